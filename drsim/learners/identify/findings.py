"""What a fitted meter says: its parameters, its response by price, and advice for a trial."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drsim.learners.identify.estimator import PRIOR_WIDTH, Estimator
from drsim.learners.identify.inference import Linearised, z_scores
from drsim.learners.identify.limits import Undetermined
from drsim.learners.identify.noise import fit_whitener, uniform_whitener
from drsim.learners.identify.unknowns import Unknown

Row = dict[str, Any]

MOST_PRICE_LEVELS = 6
_NO_RESPONSE = "No response to the price can be told from chance."
_TRIAL_PRECISION = 0.1
_TRIAL_SHARES = (0.25, 0.5, 1.0)


def responds(estimator: Estimator, fit: Linearised) -> bool:
    """Whether a slope is clear of zero. For a model with none, whether its response shows."""
    free = [u for u, free in zip(estimator.meter.unknowns, estimator.free, strict=True) if free]
    centres, units = estimator.point[estimator.free] + fit.step, np.eye(len(free))
    slopes = [j for j, unknown in enumerate(free) if unknown.kind == "slope"]
    if slopes and estimator.form.is_program:
        return any(centres[j] > fit.margin(units[j]) for j in slopes)
    point = estimator.point[None]
    response = estimator.change(point) - estimator.change(point, estimator.days.at_reference)
    without = estimator.residuals(point) + estimator.whiten(response)
    # Stricter than 1.96, since the response was shaped to fit these very days.
    return bool(z_scores(estimator, response, without[:, 0])[0] > 3.5)


def misfits(estimator: Estimator) -> bool:
    """Whether what is left of the load still follows the present, the last or the later prices."""
    days = estimator.days
    signal, usable = days.signal, estimator.meter.usable
    last = np.nan_to_num(days.fold(np.roll(signal[days.live], 1)))
    later = signal[:, ::-1].cumsum(axis=1)[:, ::-1] - signal
    columns = np.stack([signal[usable], last[usable], later[usable]], axis=1)
    residual = estimator.residuals(estimator.point[None])[:, 0]
    scores = [z_scores(estimator, column[:, None], residual)[0] for column in columns.T]
    return bool(np.mean(residual**2) > 0.1 and np.abs(scores).max() > 5)


def bic(estimator: Estimator) -> float:
    """The Bayesian information criterion, for normal errors of the whitener's size and memory."""
    residual, usable = (
        estimator.load - estimator.predicted(estimator.point[None])[:, 0],
        estimator.meter.usable,
    )
    if estimator.lags is None:
        whitener = uniform_whitener(residual, estimator.least)
    else:
        whitener = fit_whitener(
            residual,
            estimator.demand_kwh[usable],
            usable,
            estimator.days,
            estimator.lags,
            estimator.least,
            robust=False,
        )
    # The matrix is triangular, so its diagonal gives its determinant.
    matrix = whitener.matrix
    deviance = np.sum((matrix @ residual) ** 2) - 2 * np.log(matrix.diagonal()).sum()
    return float(deviance + estimator.free.sum() * math.log(len(residual)))


def parameter_rows(
    estimator: Estimator,
    fit: Linearised,
    held: Mapping[str, Undetermined],
    responsive: bool,
    rng: np.random.Generator,
) -> list[Row]:
    """Each parameter with its interval, and a `draw` from the joint uncertainty for the twin."""
    free, centre = estimator.free, estimator.point.copy()
    centre[free] += fit.step
    margin, draw = np.zeros(len(free)), np.clip(centre, estimator.lows, estimator.highs)
    margin[free] = [fit.margin(unit) for unit in np.eye(free.sum())]
    found = [
        _row(u, centre[j], margin[j], held.get(u.name))
        for j, u in enumerate(estimator.meter.unknowns)
    ]

    # What the data leaves open stays at the fitted point: a draw would be all prior.
    sure = np.array([row["identifiable"] for row in found])
    covariance = (fit.covariance + fit.bias.T @ fit.bias / 4)[np.ix_(sure[free], sure[free])]
    if sure.any():
        draw[sure] += rng.multivariate_normal(
            np.zeros(sure.sum()), covariance, check_valid="ignore"
        )
    draw = draw.clip(centre - margin, centre + margin).clip(estimator.lows, estimator.highs)
    draw = np.where(sure, draw, estimator.point)
    for row, unknown, coordinate in zip(found, estimator.meter.unknowns, draw, strict=True):
        row["draw"] = unknown.value(coordinate)
        if not responsive:
            row |= {"identifiable": False, "reason": _NO_RESPONSE}
            if unknown.kind != "slope":
                row |= {"estimate": math.nan, "low": math.nan, "high": math.nan}
    return found


def _row(unknown: Unknown, centre: float, margin: float, held: Undetermined | None) -> Row:
    def clipped(coordinate: float) -> float:
        return min(max(coordinate, unknown.low), unknown.high)

    reason, estimate = "", unknown.value(clipped(centre))
    ends = [unknown.value(clipped(end)) for end in (centre - margin, centre + margin)]
    if held:
        reason, estimate = held.reason, math.nan
        ends = [unknown.value(held.low), unknown.value(held.high)]
    elif unknown.kind == "slope":
        if centre <= margin:
            reason, ends[0] = "The data cannot rule out no response at all.", math.inf
            estimate = estimate if centre > unknown.low else math.nan
            ends[1] = 1 / (max(centre, 0) + margin) if margin else math.inf
    elif margin > PRIOR_WIDTH * unknown.scale:
        reason = "It has no effect that the baseline or another parameter could not have."
        estimate, ends = math.nan, [unknown.value(unknown.low), unknown.value(unknown.high)]
    elif margin > max(0.5 * abs(centre), 0.25 * unknown.scale * (unknown.kind == "plain")):
        reason = "The data says too little about it."
    return {
        "parameter": unknown.name,
        "estimate": estimate,
        "low": min(ends),
        "high": max(ends),
        "identifiable": not reason,
        "reason": reason,
    }


def response_rows(estimator: Estimator, fit: Linearised) -> list[Row]:
    """For a tariff with a few levels: the change at each, in percent of the baseline."""
    price = estimator.days.price[estimator.meter.usable]
    levels = np.unique(price.round(6))
    if len(levels) > MOST_PRICE_LEVELS:
        return []
    point, usual = estimator.point, estimator.days.at_reference
    response = (estimator.change(point[None]) - estimator.change(point[None], usual))[:, 0]
    gradient = estimator.jacobian(point, estimator.free) - estimator.jacobian(
        point, estimator.free, usual
    )
    response = response + gradient @ fit.step
    rows = []
    for level in levels:
        at = price.round(6) == level
        percent = 100 / (abs(np.mean((estimator.load - response)[at])) or math.inf)
        centre, margin = response[at].mean(), fit.margin(gradient[at].mean(axis=0))
        ends = {"low": percent * (centre - margin), "high": percent * (centre + margin)}
        rows.append({"price": level, "percent": percent * centre, **ends})
    return rows


def advice_rows(estimator: Estimator, fit: Linearised, rng: np.random.Generator) -> list[Row]:
    """The days that a trial needs to pin the first parameter to ±10%, by the size of its changes.

    In the trial, each hour's price is the usual one, or that size more or less, with equal odds.
    """
    days, free = estimator.days, estimator.free
    wanted = abs(estimator.point[0] + fit.step[0]) if free[0] else 0.0
    if not wanted:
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
        information = scaled.T @ scaled + np.eye(free.sum()) / PRIOR_WIDTH**2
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
