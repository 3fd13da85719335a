"""Customers who change: a mixture of two behaviours over days, and a rolling fit."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.features import Design
from drsim.learners.identify.findings import Row, parameter_rows, responds
from drsim.learners.identify.inference import linearise
from drsim.learners.identify.limits import hold_unseen_limits
from drsim.learners.identify.noise import fit_whitener
from drsim.learners.identify.projection import Projection

_MOST_ROUNDS = 25


def _on_days(
    whole: Estimator, chosen: np.ndarray, point: np.ndarray, responsive: bool
) -> list[Row]:
    """The parameters on some days alone. A fitted baseline keeps its shape, but not its level.

    Some days of any meter seem to respond by chance. They count only if the whole is `responsive`.
    """
    meter = replace(whole.meter, usable=whole.meter.usable & chosen[:, None])
    level = whole.design and Design(np.ones((1, len(whole.days.clock.day))), 1)
    part = Estimator(
        whole.form, whole.days, meter, whole.demand_kwh, level, whole.baseline_kwh, whole.lags
    )
    part.search([np.where(np.isfinite(point), point, part.starts)])
    part.settle(2)
    held = hold_unseen_limits(part)
    fit = linearise(part, confounded=False)
    return parameter_rows(part, fit, held, responsive and responds(part, fit))


def rolling_rows(whole: Estimator, window_days: int, responsive: bool) -> list[Row]:
    """The parameters in windows that move by a quarter of their length."""
    dates, rows = whole.days.clock.dates, []
    last = max(len(whole.rows) - window_days, 0)
    for first in sorted({*range(0, last, max(window_days // 4, 1)), last}):
        inside = whole.rows[first : first + window_days]
        chosen = np.isin(np.arange(len(dates)), inside)
        if whole.days.signal[whole.meter.usable & chosen[:, None]].std() > 0:
            span = {
                "first_day": f"{dates[inside[0]]:%Y-%m-%d}",
                "last_day": f"{dates[inside[-1]]:%Y-%m-%d}",
            }
            rows += [span | row for row in _on_days(whole, chosen, whole.point, responsive)]
    return rows


def mixture_rows(whole: Estimator, responsive: bool) -> tuple[list[Row], list[Row]]:
    """Two behaviours by expectation maximisation, the more responsive first; and each day's odds.

    `distinct` says whether they beat one behaviour by the Bayesian information criterion.
    """
    days, usable = whole.days, whole.meter.usable
    both = Estimator(whole.form, days, whole.meter, whole.demand_kwh, None, whole.baseline_kwh)
    day = np.nonzero(both.cells)[0]
    start = np.where(np.isfinite(whole.point), whole.point, both.starts)

    def reweigh(residual: np.ndarray) -> None:
        demand = both.demand_kwh[usable]
        whitener = fit_whitener(residual, demand, usable, days, (1,), both.least, robust=False)
        both.project = Projection(whitener, both.blocks, None)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return -0.5 * np.array([np.bincount(day, r**2) for r in both.residuals(points).T]).T

    # The first split: days that follow the pooled response more than it predicts, and less.
    pooled = both.load - both.predicted(whole.point[None])[:, 0]
    reweigh(pooled)
    shape = both.whiten(both.change(whole.point[None]))[:, 0]
    excess = np.bincount(day, shape * both.whiten(pooled[:, None])[:, 0]) / (
        np.bincount(day, shape**2) + 1e-12
    )
    odds = np.eye(2)[(excess < np.median(excess)).astype(int)]
    points = np.array([start, start])
    for _ in range(_MOST_ROUNDS):
        for k in range(2):
            tried = [both.descend(p, both.free, 10, odds[day, k]) for p in (points[k], start)]
            points[k] = min(tried, key=lambda outcome: outcome[1])[0]
        errors = both.load[:, None] - both.predicted(points)
        reweigh(errors[np.arange(len(day)), odds.argmax(axis=1)[day]])
        joint = log_likelihood(points) + np.log(np.clip(odds.mean(axis=0), 1e-6, 1))
        odds, before = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)), odds
        if np.abs(odds - before).max() < 1e-3:
            break
    single = both.descend(start, both.free)[0]
    gain = logsumexp(joint, axis=1).sum() - log_likelihood(single[None]).sum()
    distinct = bool(2 * gain > (len(start) + 1) * np.log(len(both.load)))
    order = np.argsort(-both.change(points).std(axis=0))
    odds, points = odds[:, order], points[order]

    behaviours = []
    for k in range(2):
        chosen = np.isin(np.arange(len(usable)), both.rows[odds.argmax(axis=1) == k])
        if chosen.sum() >= 3:
            about = {"behaviour": k + 1, "share": odds[:, k].mean(), "distinct": distinct}
            behaviours += [about | row for row in _on_days(whole, chosen, points[k], responsive)]
    assigned = [
        {"date": f"{date:%Y-%m-%d}", "behaviour": int(row.argmax()) + 1, "probability": row.max()}
        for date, row in zip(days.clock.dates[both.rows], odds, strict=True)
    ]
    return behaviours, assigned
