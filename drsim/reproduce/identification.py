"""Tables II to V of Shi and Xu, and their mixture of two behaviours."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.learners import Readings
from drsim.learners.identify import Identification, identify
from drsim.qp import solve
from drsim.reproduce.study import Study, synthetic_readings

TRAIN_DAYS, TEST_DAYS = 200, 60
_BUS = "bus_1004"
_PAPER_TABLE_V = {
    0: (1.23e-5, 1.021e-4),
    0.5: (0.062, 0.159),
    1: (0.119, 0.258),
    2: (0.252, 0.636),
    3: (0.38, 0.955),
    5: (0.641, 1.591),
}


def feeder(study: Study) -> Readings:
    """260 days of a feeder's transformers, the paper's first, with market prices."""
    if study.data:
        whole = study.read(
            "iowa/load_kwh_2017.csv",
            "US",
            prices="nyiso/nyc_2017.csv",
            weather="iowa/temperature_2017.csv",
        )
        whole = whole.only([_BUS, *whole.meters])
    else:
        whole = synthetic_readings(20, study.seed)
        whole = replace(whole, load_kwh=whole.load_kwh * 11.3 / whole.load_kwh.mean())
    return whole.during(0, 24 * (TRAIN_DAYS + TEST_DAYS))


def total_response(price: np.ndarray, alpha: Any, limit: Any) -> np.ndarray:
    """Model (10), for hourly prices (n,) and parameters that broadcast to (N, days, 1): (n, N)."""
    bound = np.where(np.arange(24) == 23, limit, np.inf)
    response = solve(price.reshape(1, -1, 24), alpha, energy_min=-bound, energy_max=bound)
    return np.asarray(response.reshape(len(response), -1).T)


def estimates(found: Identification, name: str = "alpha") -> pd.DataFrame:
    return found.parameters[found.parameters["parameter"] == name]


def run(study: Study) -> str:
    readings, rng = feeder(study), np.random.default_rng(study.seed)
    answer = _unknown_baseline(study, readings, rng)
    _tariff(study, readings)
    training = readings.only(readings.meters[:1]).during(0, 24 * TRAIN_DAYS)
    _known_baseline(study, training, rng)
    _mixture(study, training, rng)
    return answer


def _unknown_baseline(study: Study, readings: Readings, rng: np.random.Generator) -> str:
    bus, draws = readings.only(readings.meters[:1]), 2 if study.quick else 10
    alphas, limits = rng.uniform(10, 50, draws), rng.uniform(1, 10, draws)
    random_prices = rng.uniform(5, 150, (draws, len(bus.index)))
    others = readings.load_kwh.iloc[:, 1:]
    cases = {
        "market prices": ("end-to-end", False, None),
        "random prices": ("end-to-end", True, None),
        "market, with a control group": ("end-to-end", False, others),
        "market, the paper's training": ("paper", False, None),
        "market, two steps": ("two-step", False, None),
        "market, control group alone": ("control-group", False, others),
    }
    test = slice(24 * TRAIN_DAYS, None)
    truth, runs = bus.load_kwh.to_numpy()[test, 0], []
    for case, (method, random, control) in list(cases.items())[: 2 if study.quick else None]:
        for draw, (alpha, limit) in enumerate(zip(alphas, limits, strict=True)):
            price = random_prices[draw] if random else bus.needed("prices")
            net = bus.load_kwh + total_response(price, alpha, limit)
            seen = replace(bus, load_kwh=net, price=price, control_kwh=control)
            found = identify(
                seen,
                method=method,
                test_from=f"{bus.index[test][0]}",
                seed=study.seed,
                device=study.device,
            )
            own, baseline = estimates(found).iloc[0], found.baseline[test]
            prior, post = (
                baseline[key].to_numpy() - truth for key in ("forecast_kwh", "baseline_kwh")
            )
            runs.append(
                {
                    "case": case,
                    "α_error": abs(own["estimate"] - alpha),
                    "covered": own["low"] <= alpha <= own["high"],
                    "a_priori_kwh": np.nanmean(np.abs(prior)),
                    "a_priori_%": 100 * np.nanmean(np.abs(prior / truth)),
                    "ex_post_kwh": np.nanmean(np.abs(post)),
                    "ex_post_%": 100 * np.nanmean(np.abs(post / truth)),
                    "less_offset_%": 100 * np.nanmean(np.abs((post - np.nanmean(post)) / truth)),
                    "M_error": 24 * abs(np.nanmean(post)),
                }
            )
            study.progress(
                "Tables II and III", len(runs) / draws / (2 if study.quick else len(cases))
            )
    by_case = pd.DataFrame(runs).groupby("case", sort=False)
    mean = by_case.mean()
    errors = mean[["α_error"]].assign(
        its_sd=by_case["α_error"].std(),
        no_estimate=draws - by_case["α_error"].count(),
        M_error=mean["M_error"],
        **{"covered_%": 100 * mean["covered"]},
    )
    study.add(
        "table_2",
        "Table II: errors of the parameters",
        f"Mean absolute errors over {draws} draws of α and M. Market prices move little within a "
        "day and together with the load, so even a known baseline could not give the paper's "
        "error on them (Table V). M binds every day and cannot be told from the baseline: our "
        "error is that of assuming 2% of daily use, and the paper's is that of guessing the "
        "middle (2.25). A draw whose best fit is no response has no estimate, and is left out of "
        "the mean.",
        _under_paper(errors, {"α_error": 1.178, "its_sd": 0.574, "M_error": 2.164}),
    )
    paper = {"a_priori_kwh": 2.93, "a_priori_%": 27.1, "ex_post_kwh": 0.09, "ex_post_%": 1.01}
    study.add(
        "table_3",
        "Table III: errors of the baseline",
        f"Mean absolute errors on {TEST_DAYS} test days. Most of the ex-post error is the constant "
        "M/24 that nobody can know; the last column leaves that out. Our weather is not the "
        "site's.",
        _under_paper(mean[[*paper, "less_offset_%"]], paper),
    )
    return (
        f"α is found to within {mean['α_error']['random prices']:.2f} under random prices, and to "
        f"within {mean['α_error']['market prices']:.1f} under market prices (paper: 1.178)."
    )


def _under_paper(table: pd.DataFrame, paper: dict[str, float]) -> pd.DataFrame:
    whole = pd.concat([pd.DataFrame(paper, ["paper"]), table])[table.columns]
    return whole.rename_axis("case").reset_index()


def _tariff(study: Study, readings: Readings) -> None:
    normal, high, low = 117.6, 672.0, 39.9
    if study.data:
        tariff = study.read("london/dtou_mean.csv", "GB-ENG")
    else:
        blocks = np.random.default_rng(study.seed).choice(
            [normal, high, low], len(readings.index) // 6, p=[0.85, 0.05, 0.1]
        )
        price, mean = np.repeat(blocks, 6), readings.load_kwh.mean(axis=1)
        net = mean - (price - normal) * (mean - mean.min()) / np.where(price > normal, 6000, 800)
        tariff = replace(readings, load_kwh=net.to_frame("mean"), price=price)
    rows: list[dict[str, Any]] = [
        {"case": f"paper, {group}", "α_high": first, "α_low": second}
        for group, first, second in (
            ("affluent", 896.0, -42.0),
            ("comfortable", 730.0, -28.0),
            ("adversity", 829.0, -32.0),
        )
    ]
    for method in ("end-to-end", "two-step"):
        found = identify(tariff, "asymmetric", method=method, seed=study.seed, device=study.device)
        up, down = found.parameters["estimate"]
        percent = found.response_by_price["percent"]
        rows.append(
            {
                "case": f"ours, {method}",
                "α_high": high / 10 * down / (high - normal),
                "α_low": low / 10 * up / (low - normal),
                "high_%": percent.iloc[-1],
                "low_%": percent.iloc[0],
            }
        )
    study.add(
        "table_4",
        "Table IV: a tariff of three prices",
        "The paper takes the absolute price in p/kWh as the signal, which needs a negative α at "
        "the low price. We fit two positive ones to the price less the normal price, and convert "
        "them here. Our file has neither the income groups nor the control group.",
        rows,
    )


def _known_baseline(study: Study, bus: Readings, rng: np.random.Generator) -> None:
    draws, price, rows = 4 if study.quick else 200, bus.needed("prices"), []
    by_day = price.reshape(-1, 24)
    swing = np.sqrt(np.sum((by_day - by_day.mean(axis=1, keepdims=True)) ** 2))
    alpha, limit = rng.uniform(10, 50, draws), rng.uniform(1, 10, draws)
    baseline = pd.DataFrame({f"draw_{k}": bus.load_kwh.iloc[:, 0] for k in range(draws)})
    exact = baseline + total_response(price, alpha[:, None, None], limit[:, None, None])
    for sigma, paper in _PAPER_TABLE_V.items():
        net = exact + sigma * rng.standard_normal(exact.shape)
        found = identify(replace(bus, load_kwh=net, baseline_kwh=baseline))
        errors = [
            np.abs(estimates(found, name)["estimate"].to_numpy() - true)
            for name, true in (("alpha", alpha), ("total_limit_kwh", limit))
        ]
        # The bound holds for 1/α. Its image is the error in α of an estimator that attains it.
        ideal = 1 / alpha + sigma / swing * rng.standard_normal((1000, draws))
        slope_error = np.abs(np.nan_to_num(1 / estimates(found)["estimate"].to_numpy()) - 1 / alpha)
        mean_of_normal = np.sqrt(2 / np.pi)
        rows.append(
            {
                "σ": float(sigma),
                "α_paper": paper[0],
                "α_ours": np.nanmean(errors[0]),
                "α_median": np.nanmedian(errors[0]),
                "its_bound": np.median(np.abs(1 / ideal - alpha)),
                "1/α_over_bound": slope_error.mean() / (mean_of_normal * sigma / swing)
                if sigma
                else np.nan,
                "M_paper": paper[1],
                "M_ours": np.nanmean(errors[1]),
                "M_bound": mean_of_normal * sigma * np.sqrt(24 / len(by_day)),
            }
        )
        study.progress("Table V", len(rows) / len(_PAPER_TABLE_V))
    study.add(
        "table_5",
        "Table V: a known baseline, with noise",
        f"Absolute errors over {draws} draws. No unbiased estimate of 1/α has a standard error "
        "below σ/√Σ(price − the day's mean)². The paper's errors for α lie far below that bound "
        "on these prices, so its own must have varied more. Its errors for M agree with the bound.",
        rows,
    )


def _mixture(study: Study, bus: Readings, rng: np.random.Generator) -> None:
    kind = np.arange(TRAIN_DAYS) // 5 % 2
    truth = np.array([[20, 3], [50, 0.5]])
    response = total_response(bus.needed("prices"), *truth[kind].T[..., None])
    rows: list[dict[str, Any]] = [{"case": "paper, one fit", "α_1": 28.57, "M_1": 1.749}]
    for sigma in (0.0, 0.2):
        net = bus.load_kwh + response + sigma * rng.standard_normal(response.shape)
        found = identify(replace(bus, load_kwh=net, baseline_kwh=bus.load_kwh), mixture=True)
        values = dict(zip(("α_1", "M_1", "α_2", "M_2"), found.behaviours["estimate"], strict=False))
        right = 100 * np.mean(found.days["behaviour"] == kind + 1)
        rows.append({"case": f"ours, σ = {sigma:g}", **values, "days_right_%": right})
    study.add(
        "mixture",
        "Two behaviours",
        "Days alternate between α = 20, M = 3 and α = 50, M = 0.5, with the baseline known. The "
        "paper finds only their average.",
        rows,
    )
