"""Tables I to III of Xu, Sun and Nikovski, our models beside them, and their future work."""

from typing import Any

import numpy as np
import pandas as pd

from drsim import agents
from drsim.data import TimeSeries, synthetic
from drsim.learners import Readings
from drsim.learners.dynamics import FittedDynamics, fit_dynamics
from drsim.report.dynamics import by_lead, pulse_figure
from drsim.reproduce.study import Study
from drsim.scenario import Scenario, load_scenario

TEST_FROM = "2017-11-01"
# Test MAPE and SDAPE, by order.
_PAPER = {
    "linear": [(16.46, 13.91), (6.02, 4.8), (4.35, 3.55), (4.16, 3.38), (4.29, 3.43), (4.1, 3.31)],
    "fnn": [(15.48, 11.74), (5.26, 3.77), (3.46, 2.74), (3.47, 2.64), (3.48, 2.64), (3.34, 2.63)],
    "rnn": [(3.25, 2.55)],
    "lstm": [(3.16, 2.47)],
}


def population(study: Study, seed: int, zone: str = "pjme") -> Scenario:
    """The paper's 100 customers, on one zone's profile."""
    if study.data:
        profile = study.read("pjm/zone_load_mw_2017.csv").load_kwh[[zone]]
    else:
        index = pd.date_range("2017-01-01", periods=8760, freq="h", tz="UTC")
        profile = synthetic.load_kw(index, seed)[["home"]]
    return load_scenario(
        "backlog", load=TimeSeries(profile, "load", 60, zone), overrides={"seed": seed}
    )


def logged(scenario: Scenario, low: float, high: float, seed: int) -> Readings:
    """The total load under prices that are uniform between `low` and `high`."""
    narrow = load_scenario(scenario, overrides={"price": {"min": low, "max": high}})
    trace = agents.simulate(narrow, "random", seed=seed).trace
    return Readings(trace[["load_kwh"]], 60, "simulated", trace["price"].to_numpy(), country="US")


def _tested(
    study: Study, readings: Readings, name: str, order: int | None, steps: int | None, seed: int
) -> tuple[FittedDynamics, pd.DataFrame]:
    """A model that trained on forecasts of so many `steps`, and its test errors by steps ahead."""
    settings: dict[str, Any] = {"test_from": TEST_FROM, "seed": seed, "device": study.device}
    fitted = fit_dynamics(readings, name, order=order, train_steps=steps, **settings)
    return fitted, by_lead(fitted.backtest(readings, TEST_FROM)).set_index("steps_ahead")


def run(study: Study) -> str:
    seeds = [study.seed + k for k in range(1 if study.quick else 3)]
    cases: list[tuple[str, int | None, Any]] = [
        (name, order if len(figures) > 1 else None, paper)
        for name, figures in _PAPER.items()
        for order, paper in enumerate(figures)
    ]
    cases = [
        *cases[: 6 if study.quick else None],
        *(
            (name, None, (np.nan, np.nan))
            for name in ["seasonal", "hybrid", "auto"][: 1 if study.quick else None]
        ),
    ]
    rows = []
    for seed in seeds:
        readings = logged(population(study, seed), 20, 50, seed)
        for name, order, paper in cases:
            steps = 1 if name in _PAPER else None
            fitted, leads = _tested(study, readings, name, order, steps, seed)
            rows.append(
                {
                    "model": name if order is None else f"{name} {order}",
                    "paper_MAPE": paper[0],
                    "MAPE": leads["mape_percent"][1],
                    "paper_SDAPE": paper[1],
                    "SDAPE": leads["sdape_percent"][1],
                    **{f"MAPE_at_{lead}": leads["mape_percent"][lead] for lead in (24, 48)},
                    **{
                        f"covered_at_{lead}": leads["covered_percent"][lead] for lead in (1, 24, 48)
                    },
                }
            )
            study.progress("Tables I to III", len(rows) / len(cases) / len(seeds))
    table = pd.DataFrame(rows).groupby("model", sort=False).mean().reset_index()
    study.add(
        "tables_1_to_3",
        "Tables I to III: one step ahead",
        f"Test errors in percent, as means of {len(seeds)} seeds: 7,296 hours to train and 1,464 "
        "to test. The paper does not name its zone. Our models of its kinds are given the time as "
        "harmonics and the kind of day, where it gives the hour as one number. The last rows are "
        "ours.",
        table.iloc[:, :5],
    )
    note = (
        "MAPE in percent under the prices that came, and the share that the 90% intervals covered."
    )
    study.add("steps_ahead", "Many steps ahead", note, table.drop(columns=table.columns[1:5]))
    note = "The last model's response to one dear hour: the drop, then the rebound."
    study.add("pulse", "A price pulse", note, figure=pulse_figure(fitted.pulse(readings)))
    _training(study, readings, seed)
    _policy(study, seeds)
    best = table.iloc[-1]
    return (
        f"Our model errs by {best['MAPE']:.2f}% one step ahead (paper: 3.16%), and by "
        f"{best['MAPE_at_24']:.1f}% at 24 steps."
    )


def _training(study: Study, readings: Readings, seed: int) -> None:
    rows = []
    for name, order in [
        ("linear", 5),
        ("fnn", 5),
        ("rnn", None),
        ("lstm", None),
        ("seasonal", None),
    ][: 1 if study.quick else None]:
        row: dict[str, Any] = {"model": name}
        for steps in (1, 24):
            errors = _tested(study, readings, name, order, steps, seed)[1]["mape_percent"]
            row |= {f"trained_on_{steps}:_at_{lead}": errors[lead] for lead in (1, 24)}
        rows.append(row)
    note = "MAPE in percent at 1 and 24 steps, by the length of the forecasts that it trained on."
    study.add("training", "Training on many steps", note, rows)


def _policy(study: Study, seeds: list[int]) -> None:
    rows = []
    for seed in seeds:
        truth = load_scenario(population(study, seed), objective="tracking")
        prices = truth.config.price
        readings = logged(truth, prices.min, prices.max, seed)
        fitted = fit_dynamics(
            readings, "seasonal" if study.quick else "hybrid", seed=seed, device=study.device
        )
        worlds = {"true": truth, "learned": fitted.scenario(readings, prices.reference)}
        steps = 2000 if study.quick else None
        trained = {
            key: agents.train(one, "gradient", steps=steps, seed=seed, device=study.device).agent
            for key, one in worlds.items()
        }
        results = agents.evaluate(trained, truth, device=study.device).results
        scores = {f"score_trained_on_{key}": results[key].score for key in worlds}
        rows.append(
            {
                "seed": seed,
                **scores,
                "gain_kept_%": 100 * results["learned"].score / results["true"].score,
            }
        )
        study.progress("A policy from history", len(rows) / len(seeds))
    note = (
        "Gradient agents for the tracking objective, scored on the true customers. One never met "
        "them: it trained on a model of one year of logged random prices."
    )
    study.add("policy", "A policy from history", note, rows)
