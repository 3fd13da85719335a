"""What to pay for reductions that are known only roughly."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drsim.errors import InputError, Notice, spell, suggest, warn_of
from drsim.learners.baselines.calibration import QUANTILES
from drsim.learners.baselines.learner import Baselines
from drsim.learners.baselines.measuring import QUANTILE_COLUMNS
from drsim.learners.baselines.portfolio import SeasonTotal
from drsim.learners.baselines.saved_runs import recorded
from drsim.learners.unused_inputs import unused
from drsim.money import money

RULES = ("mean", "quantile", "accumulate")
_MONEY = ["payment", "expected_overpayment", "expected_underpayment"]
_LEAST_LIKELY_RATE = 20
_MOST_FOR_NOTHING = 0.5


@dataclass(frozen=True, eq=False)
class Settlement:
    """The outcome of `settle`. Money is in the currency of the rate.

    Attributes:
        rule: the name of the chosen rule.
        rate: per MWh.
        payments: a row for each under that rule. Its `start` is that of the last of its `events`,
            and it is `open` if they ran out before it was sure enough.
        rules: the totals under each of the three rules.
        notices: the warnings, each with its code.
        placebo_payment: what the rule "mean" would pay for one event on the placebo days, when
            nothing was saved. It is None if the run did not record them.
        season_total: the net reduction with its interval, or None likewise.
        increase_total: the same for the events that asked for more load, if there were any.
    """

    rule: str
    rate: float
    payments: pd.DataFrame
    rules: pd.DataFrame
    notices: tuple[Notice, ...]
    placebo_payment: float | None = None
    season_total: SeasonTotal | None = None
    increase_total: SeasonTotal | None = None


def settle(
    baselines: Baselines | str | os.PathLike[str],
    rate: float,
    rule: str = "mean",
    *,
    quantile: float = 0.25,
    threshold: float = 0.25,
    together: float | None = None,
) -> Settlement:
    """Pay for the reductions that were measured, and for increases where an event asked for them.

    Nobody is charged for going the other way.

    Args:
        baselines: what `estimate_baselines` gave, or the folder of `drsim baseline`.
        rate: in currency per MWh of reduction.
        rule: pay each event on its "mean" or its "quantile", or "accumulate" a meter's events.
        quantile: of the reduction, under the rule "quantile".
        threshold: under "accumulate", pay once the standard deviation of the sum is at most this
            share of it.
        together: under "accumulate", pay everyone at once when this share of meters is so sure.

    Returns:
        A `Settlement`.
    """
    if rule not in RULES:
        raise InputError(f"{spell('--rule', rule)} is unknown. {suggest(rule, RULES)}")
    for option, value, low, high in (
        (spell("--rate"), rate, 0, 1e12),
        (spell("--quantile"), quantile, 0.025, 0.975),
        (spell("--threshold"), threshold, 0.001, 10),
        (spell("--together"), together, 0.01, 1),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} {value:g} is out of range. Give {low:g} to {high:g}.")
    run = recorded(baselines)
    table, correlation = _as_delivered(run.distribution()), run.error_correlation
    notices = [*run.cautions] + [
        unused(
            option,
            f"it belongs to {spell('--rule', own)}, and changes only that row of the comparison",
        )
        for option, given, own in (
            (spell("--quantile"), quantile != 0.25, "quantile"),
            (spell("--threshold"), threshold != 0.25, "accumulate"),
            (spell("--together"), together is not None, "accumulate"),
        )
        if given and rule != own
    ]
    draws = table[QUANTILE_COLUMNS].to_numpy()
    weights = [np.interp(quantile, QUANTILES, one) for one in np.eye(len(QUANTILES))]
    single = table[["start", "meter", "reduction_kwh", "up"]].assign(events=1, open=False)
    sums = pd.concat(
        [
            _accumulated(own, correlation, threshold, together).assign(up=up)
            for up, own in table.groupby("up")
        ],
        ignore_index=True,
    )
    normal = sums["reduction_kwh"].to_numpy()[:, None] + np.outer(
        sums.pop("sd_kwh"), ndtri(QUANTILES)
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
    if 0 < rate < _LEAST_LIKELY_RATE:
        notices.append(
            Notice(
                "rate_per_mwh",
                f"{spell('--rate')} is per MWh. If you meant {rate:g} per kWh, give "
                f"{1000 * rate:g}.",
            )
        )
    if rule == "accumulate" and sums["open"].any():
        message = (
            f"For {sums['open'].sum():,} of {table['meter'].nunique():,} meters the events end "
            "before the last sum is sure enough. Those payments are marked open."
        )
        notices.append(Notice("payments_open", message))
    for_nothing, each = (
        _placebo_payment(run.placebo(), rate, table["up"].mean()),
        paid["mean"]["payment"].sum() / table["start"].nunique(),
    )
    if rule == "mean" and for_nothing and for_nothing > _MOST_FOR_NOTHING * each:
        message = (
            f"This rule pays {money(each)} for an event, and would pay {money(for_nothing)} on a "
            "placebo day, when nothing was saved: chance reductions are paid and chance "
            f"increases are free. {spell('--rule', 'accumulate')} or "
            f"{spell('--rule', 'quantile')} pays less for chance."
        )
        notices.append(Notice("pays_for_chance", message))
    warn_of(notices)
    measured = (for_nothing, run.season_total, run.increase_total)
    return Settlement(rule, rate, paid[rule], pd.DataFrame(totals), tuple(notices), *measured)


def _as_delivered(table: pd.DataFrame) -> pd.DataFrame:
    """With the increase in the place of the reduction, where an event asked for more load."""
    up, mirrored = table["up"], ["reduction_kwh", *QUANTILE_COLUMNS[::-1]]
    table.loc[up, ["reduction_kwh", *QUANTILE_COLUMNS]] = -table.loc[up, mirrored].to_numpy()
    return table


def _placebo_payment(placebo: pd.DataFrame | None, rate: float, share_up: float) -> float | None:
    if placebo is None:
        return None
    found = placebo["reduction_kwh"]
    days = placebo.assign(paid=found.clip(lower=0) - share_up * found).groupby("start")
    return float(np.average(days["paid"].sum(), weights=days["weight"].mean())) * rate / 1000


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
    table = table[["start", "meter", "reduction_kwh", "paid_kwh", *_MONEY, "events", "open"]]
    if not (up := rows["up"]).any():
        return table
    reduction = table["reduction_kwh"] * np.where(up, -1, 1)
    return table.assign(reduction_kwh=reduction, direction=np.where(up, "up", "down"))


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
