"""What to pay for reductions that are known only roughly."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from drsim.data.runs import read_result, read_run_table
from drsim.errors import InputError, Notice, suggest
from drsim.learners.baselines.calibration import QUANTILES
from drsim.learners.baselines.learner import Baselines
from drsim.learners.baselines.measuring import QUANTILE_COLUMNS

RULES = ("mean", "quantile", "accumulate")
_MONEY = ["payment", "expected_overpayment", "expected_underpayment"]
_LEAST_LIKELY_RATE = 20


@dataclass(frozen=True, eq=False)
class Settlement:
    """`payments` follow the chosen `rule`; `rules` has the totals under each of the three.

    A payment's `start` is that of the last of its `events`. It is `open` if they ran out before it
    was sure enough.
    """

    rule: str
    rate: float
    payments: pd.DataFrame
    rules: pd.DataFrame
    notices: tuple[Notice, ...]


def settle(
    baselines: Baselines | str | os.PathLike[str],
    rate: float,
    rule: str = "mean",
    *,
    quantile: float = 0.25,
    threshold: float = 0.25,
    together: float | None = None,
) -> Settlement:
    """Pay `rate` per MWh of reduction. Nobody is charged for using more.

    Args:
        baselines: what `estimate_baselines` gave, or the folder of `drsim baseline`.
        rule: pay each event on its "mean" or its `quantile`, or "accumulate" a meter's events until
            the standard deviation of their sum is at most `threshold` times that sum.
        together: under "accumulate", pay everyone at once when this share of meters is so sure.
    """
    if rule not in RULES:
        raise InputError(f"--rule {rule} is unknown. {suggest(rule, RULES)}")
    for option, value, low, high in (
        ("--rate", rate, 0, 1e12),
        ("--quantile", quantile, 0.025, 0.975),
        ("--threshold", threshold, 0.001, 10),
        ("--together", together, 0.01, 1),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} {value:g} is out of range. Give {low:g} to {high:g}.")
    if isinstance(baselines, Baselines):
        table, correlation = baselines.distribution, baselines.error_correlation
    else:
        correlation = read_result(Path(baselines), "baseline").get("error_correlation") or 0.0
        table = read_distribution(Path(baselines))
    draws = table[QUANTILE_COLUMNS].to_numpy()
    weights = [np.interp(quantile, QUANTILES, one) for one in np.eye(len(QUANTILES))]
    single = table[["start", "meter", "reduction_kwh"]].assign(events=1, open=False)
    sums = _accumulated(table, correlation, threshold, together)
    normal = sums["reduction_kwh"].to_numpy()[:, None] + np.outer(
        sums.pop("sd_kwh"), stats.norm.ppf(QUANTILES)
    )
    paid = {
        "mean": _paid(single, single["reduction_kwh"], draws, rate),
        "quantile": _paid(single, draws @ weights, draws, rate),
        "accumulate": _paid(sums, sums["reduction_kwh"], normal, rate),
    }
    totals = [
        {
            "rule": name,
            "payments": int((one["payment"] > 0).sum()),
            "paid_kwh": one["paid_kwh"].sum(),
            **one[_MONEY].sum(),
        }
        for name, one in paid.items()
    ]
    notices = []
    if 0 < rate < _LEAST_LIKELY_RATE:
        notices.append(
            Notice(
                "rate_per_mwh",
                f"--rate is per MWh. If you meant {rate:g} per kWh, give {1000 * rate:g}.",
            )
        )
    if rule == "accumulate" and sums["open"].any():
        message = (
            f"For {sums['open'].sum():,} of {table['meter'].nunique():,} meters the events end "
            "before the last sum is sure enough. Those payments are marked open."
        )
        notices.append(Notice("payments_open", message))
    return Settlement(rule, rate, paid[rule], pd.DataFrame(totals), tuple(notices))


def read_distribution(folder: Path) -> pd.DataFrame:
    path = folder / "distribution.csv"
    table = read_run_table(path, ["reduction_kwh", "sd_kwh", *QUANTILE_COLUMNS])
    if (twice := table.duplicated(["start", "meter"])).any():
        start, meter = table[twice].iloc[0, :2]
        raise InputError(f"{path}: '{meter}' occurs twice in the event of {start}. Remove one row.")
    moments = pd.to_datetime(table["start"], format="ISO8601", utc=True, errors="coerce")
    return (
        table
        if moments.isna().any()
        else table.iloc[moments.argsort(kind="stable")].reset_index(drop=True)
    )


def _paid(
    rows: pd.DataFrame, reduction_kwh: np.ndarray, draws: np.ndarray, rate: float
) -> pd.DataFrame:
    """`draws` are equally likely true reductions. What is owed is the rate times the true one."""
    paid = np.maximum(np.asarray(reduction_kwh), 0)
    excess = (paid[:, None] - np.maximum(draws, 0)) * rate / 1000
    money = (
        paid * rate / 1000,
        np.maximum(excess, 0).mean(axis=1),
        np.maximum(-excess, 0).mean(axis=1),
    )
    table = rows.assign(paid_kwh=paid, **dict(zip(_MONEY, money, strict=True)))
    return table[["start", "meter", "reduction_kwh", "paid_kwh", *_MONEY, "events", "open"]]


def _accumulated(
    table: pd.DataFrame, correlation: float, threshold: float, together: float | None
) -> pd.DataFrame:
    codes, meters = pd.factorize(table["meter"])
    held, last = np.zeros((4, len(meters))), np.full(len(meters), None)
    total, squares, sds, count = held
    groups, paid = table.assign(code=codes).groupby("start", sort=False), []
    for number, (start, rows) in enumerate(groups, 1):
        sd = rows["sd_kwh"].to_numpy()
        held[:, rows["code"]] += rows["reduction_kwh"], sd**2, sd, np.ones(len(sd))
        last[rows["code"]] = start
        spread = np.sqrt((1 - correlation) * squares + correlation * sds**2)
        sure = (count > 0) & (spread <= threshold * total)
        if together is not None:
            sure = (count > 0) & (sure[count > 0].mean() >= together)
        due = sure | ((count > 0) & (number == len(groups)))
        columns = {
            "start": last,
            "meter": meters,
            "reduction_kwh": total,
            "sd_kwh": spread,
            "events": count.astype(int),
            "open": ~sure,
        }
        if due.any():
            paid.append(pd.DataFrame({name: list(values[due]) for name, values in columns.items()}))
        held[:, due] = 0
    return pd.concat(paid, ignore_index=True)
