"""What a fitted meter says: its parameters, its response by price, and advice for a trial."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.inference import Linearised, z_scores
from drsim.learners.identify.limits import Undetermined
from drsim.learners.identify.unknowns import Unknown

Row = dict[str, Any]

MOST_PRICE_LEVELS = 6
_NO_RESPONSE = "No response to the price can be told from chance."
# An estimate within this share of its margin from a bound counts as lying on it.
_AT_BOUND = 0.02
# Three margins from an estimate the chi-square should be 35 higher. Below this rise it is flat.
_FLAT_CHI_SQUARE = 8.0
_SEARCHED_PLAINLY = ("plain", "ratio")
_TRIAL_PRECISION = 0.1
_TRIAL_SHARES = (0.25, 0.5, 1.0)


def responds(estimator: Estimator, fit: Linearised) -> bool:
    """Return whether the fitted days show a response to the price.

    QP models: some 1/alpha has a 95% interval above zero. Other models: the fitted response
    explains the residuals with z > 3.5.
    """
    free = [u for u, free in zip(estimator.meter.unknowns, estimator.free, strict=True) if free]
    centres, units = estimator.point[estimator.free] + fit.step, np.eye(len(free))
    slopes = [j for j, unknown in enumerate(free) if unknown.kind == "slope"]
    if slopes and estimator.form.is_program:
        return any(centres[j] > fit.margin(units[j]) for j in slopes)
    response = estimator.response()[:, None]
    without = estimator.residuals(estimator.point[None]) + estimator.whiten(response)
    # Stricter than 1.96, since the response was shaped to fit these very days.
    return bool(z_scores(estimator, response, without[:, 0])[0] > 3.5)


def parameter_rows(
    estimator: Estimator, fit: Linearised, held: Mapping[str, Undetermined], responsive: bool
) -> list[Row]:
    """Return each parameter with its interval, and whether the data determines it."""
    free, centre = estimator.free, estimator.point.copy()
    centre[free] += fit.step
    margin = np.zeros(len(free))
    margin[free] = [fit.margin(unit) for unit in np.eye(free.sum())]
    found = []
    for j, unknown in enumerate(estimator.meter.unknowns):
        row = _row(unknown, centre[j], margin[j], held.get(unknown.name))
        if not responsive:
            row |= {"identifiable": False, "reason": _NO_RESPONSE}
            unsure = dict.fromkeys(("estimate", "low", "high"), math.nan)
            row |= {"high": math.inf} if unknown.kind == "slope" else unsure
        found.append(row)
    kinds = [unknown.kind for unknown in estimator.meter.unknowns]
    sure = [
        j for j, row in enumerate(found) if row["identifiable"] and kinds[j] in _SEARCHED_PLAINLY
    ]
    for j, changes in zip(sure, _open_sides(estimator, sure, margin), strict=True):
        found[j] |= changes
    return found


def _open_sides(estimator: Estimator, positions: list[int], margins: np.ndarray) -> list[Row]:
    """Return changes to the rows whose estimate lies on a kink, with a flat loss on one side.

    A cap that the load only just reaches is one. Its slope there gives far too narrow an interval.
    """
    if not positions:
        return []
    point, changes = estimator.point, [Row() for _ in positions]
    steps = np.diag(np.maximum(3 * margins, 0.1 * estimator.scales))[positions]
    points = np.vstack([point - steps, point + steps, point]).clip(estimator.lows, estimator.highs)
    *losses, least = estimator.losses(points)
    for k, loss in enumerate(losses):
        upward, own = divmod(k, len(positions))
        j = positions[own]
        if abs(points[k, j] - point[j]) > 2.9 * margins[j] and loss - least < _FLAT_CHI_SQUARE:
            unknown = estimator.meter.unknowns[j]
            side, bound = ("high", unknown.high) if upward else ("low", unknown.low)
            changes[own] |= {side: float(unknown.value(bound)), "identifiable": False}
            changes[own]["reason"] = f"A {side}er value fits the data as well."
    return changes


def _row(unknown: Unknown, centre: float, margin: float, held: Undetermined | None) -> Row:
    def value(coordinate: float) -> float:
        return float(unknown.value(min(max(coordinate, unknown.low), unknown.high)))

    reason, estimate = "", value(centre)
    ends = [value(centre - margin), value(centre + margin)]
    if held:
        reason, estimate = held.reason, math.nan
        ends = [unknown.value(held.low), unknown.value(held.high)]
    elif unknown.kind == "slope":
        if centre <= margin:
            reason, ends[0] = "The data cannot rule out no response at all.", math.inf
            estimate = estimate if centre > unknown.low else math.nan
            ends[1] = 1 / (max(centre, 0) + margin) if margin else math.inf
    elif margin > 1.5 * unknown.width * unknown.scale:
        reason = "It has no effect that the baseline or another parameter could not have."
        estimate, ends = math.nan, list(map(value, unknown.plausible or (-math.inf, math.inf)))
    else:
        reason = _doubt(unknown, centre, margin)
    return {
        "parameter": unknown.name,
        "estimate": estimate,
        "low": min(ends),
        "high": max(ends),
        "identifiable": not reason,
        "reason": reason,
    }


def _doubt(unknown: Unknown, centre: float, margin: float) -> str:
    """Return why an estimate that has an effect is still not to be trusted, or ""."""
    near = _AT_BOUND * (margin + _AT_BOUND * unknown.scale)
    if not unknown.low + near < centre < unknown.high - near:
        bound = unknown.low if centre <= unknown.low + near else unknown.high
        return (
            f"It lies at its bound of {unknown.value(bound):z.3g}. The customer may be like that, "
            "or the model may be making up for something that it lacks."
        )
    if unknown.plausible and not unknown.allows(centre):
        first, last = map(unknown.value, unknown.plausible)
        return (
            f"It lies outside the range of {first:.3g} to {last:.3g} that such a customer can "
            "have, so it stands in for something that the model lacks."
        )
    if unknown.plausible:
        widest = math.log(1.5) if unknown.kind == "ratio" else 0.6 * unknown.scale
    else:
        widest = max(0.5 * abs(centre), 0.25 * unknown.scale * (unknown.kind == "plain"))
    return "The data says too little about it." if margin > widest else ""


def response_rows(estimator: Estimator, fit: Linearised, responsive: bool) -> list[Row]:
    """For a tariff with a few levels: the change at each, in percent of the baseline."""
    price = estimator.days.price[estimator.meter.usable]
    levels = np.unique(price.round(6))
    if len(levels) > MOST_PRICE_LEVELS:
        return []
    point, usual = estimator.point, estimator.days.at_reference
    gradient = estimator.jacobian(point, estimator.free) - estimator.jacobian(
        point, estimator.free, usual
    )
    response = estimator.response() + gradient @ fit.step
    rows = []
    for level in levels:
        at = price.round(6) == level
        percent = 100 / (abs(np.mean((estimator.load - response)[at])) or math.inf)
        centre, margin = response[at].mean(), fit.margin(gradient[at].mean(axis=0))
        ends = {"low": percent * (centre - margin), "high": percent * (centre + margin)}
        if not responsive:
            ends = {"low": min(ends["low"], 0.0), "high": max(ends["high"], 0.0)}
        rows.append({"price": level, "percent": percent * centre, **ends})
    return rows


def advice_rows(estimator: Estimator, fit: Linearised, rng: np.random.Generator) -> list[Row]:
    """The days that a trial needs to pin the first parameter to ±10%, by the size of its changes.

    In the trial, each hour's price is the usual one, or that size more or less, with equal odds.
    """
    days, free = estimator.days, estimator.free
    wanted = abs(estimator.point[0] + fit.step[0]) if free[0] else 0.0
    if not wanted or estimator.form.holds_chance:  # whose mean is slow to find for other prices
        return []
    usual = float(np.median(days.price[estimator.meter.usable]))
    size = max(abs(usual), float(days.price[estimator.meter.usable].std()))
    tosses = rng.choice([-1.0, 0.0, 1.0], (len(days.price), 24))
    tosses = np.take_along_axis(tosses, (days.slot * days.clock.step_hours).astype(int), axis=1)
    observed_days = len(estimator.load) / days.clock.per_day
    rows = []
    for share in _TRIAL_SHARES:
        change = float(f"{share * size:.2g}")
        trial = replace(days, price=usual + change * tosses)
        scaled = (
            estimator.whiten(estimator.jacobian(estimator.point, free, trial))
            * estimator.scales[free]
        )
        information = scaled.T @ scaled + np.diag((estimator.scales / estimator.widths)[free] ** 2)
        error = math.sqrt(np.linalg.pinv(information, rtol=1e-15)[0, 0]) * estimator.scales[0]
        needed = observed_days * (1.96 * error / (_TRIAL_PRECISION * wanted)) ** 2
        rows.append(
            {
                "parameter": estimator.meter.unknowns[0].name,
                "price_change": change,
                "days": math.ceil(needed),
            }
        )
    return rows
