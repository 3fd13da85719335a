"""Turn a baseline's errors into ones that are about independent and of one size."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.ndimage import convolve1d

from drsim.learners.clock import harmonics
from drsim.learners.identify.days import Days

_TAILS = (3.0, 5.0, 10.0, 30.0, 1000.0)


@dataclass(frozen=True, eq=False)
class Whitener:
    """`matrix` maps errors to weighted innovations, whose squares add up like a chi-square.

    Robust weights make the loss flatter than its weighted squares, by the factor `curvature`.
    """

    matrix: sparse.csr_array
    curvature: float = 1.0


def uniform_whitener(residual: np.ndarray, least: float) -> Whitener:
    scale = max(float(np.sqrt(np.mean(residual**2))), least)
    return Whitener(sparse.eye_array(len(residual), format="csr") / scale)


def fit_whitener(
    residual: np.ndarray,
    demand: np.ndarray,
    usable: np.ndarray,
    days: Days,
    lags: tuple[int, ...],
    least: float,
    robust: bool = True,
) -> Whitener:
    """Scale each error, take off what the errors `lags` earlier predict, and weigh down outliers.

    `residual` and `demand` hold the `usable` cells. Errors below `least` count as rounding.
    """
    if np.sqrt(np.mean(residual**2)) <= least:
        return uniform_whitener(residual, least)
    count, interval = len(residual), days.interval[usable]
    scale = _scale(residual, demand, usable, days)
    position = np.full(len(days.clock.index) + max(lags, default=0), -1)
    position[interval] = np.arange(count)
    sources = np.array([position[interval - lag] for lag in lags], dtype=int).reshape(-1, count)
    known, scaled = sources >= 0, residual / scale
    past = (scaled[sources] * known).T
    weights = np.linalg.solve(past.T @ past + 5 * np.eye(len(lags)), past.T @ scaled)
    which, row = np.nonzero(known)
    predicted = sparse.csr_array((weights[which], (row, sources[known])), shape=(count, count))
    matrix = (sparse.eye_array(count) - predicted) @ sparse.diags_array(1 / scale)

    innovation = matrix @ residual
    size = _scale(innovation, demand, usable, days)
    innovation = innovation / size
    typical = max(np.median(np.abs(innovation)), 0.1 * np.abs(innovation).mean())
    widths = {tail: typical / stats.t.ppf(0.75, tail) for tail in _TAILS[0 if robust else -1 :]}
    sample = innovation[:: 1 + count // 2000]
    tail = max(widths, key=lambda tail: stats.t.logpdf(sample, tail, scale=widths[tail]).sum())
    square = (innovation / widths[tail]) ** 2
    weight = tail / (tail + square)
    bend = np.mean(weight * (tail - square) / (tail + square))
    curvature = float(bend / weight.mean())
    unit = curvature * bend / np.mean(weight**2 * innovation**2)
    return Whitener(
        sparse.csr_array(sparse.diags_array(np.sqrt(weight * unit) / size) @ matrix), curvature
    )


def _scale(residual: np.ndarray, demand: np.ndarray, usable: np.ndarray, days: Days) -> np.ndarray:
    """The expected size of each error, from the time of day, the load and the days around it."""
    size = np.abs(residual)
    table = np.zeros(usable.shape)
    table[usable] = size

    def around(values: np.ndarray) -> np.ndarray:
        other_days = convolve1d(values, [1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1], axis=0, mode="constant")
        width = 2 * round(1 / days.clock.step_hours) + 1
        return convolve1d(other_days, np.ones(width), axis=1, mode="wrap")[usable]

    nearby = (around(table) + size.mean()) / (around(usable.astype(float)) + 1)
    clock = harmonics(days.slot[usable] / days.clock.per_day, 2)
    columns = np.c_[
        np.ones(len(size)), clock, demand / (np.abs(demand).mean() or 1), nearby / size.mean()
    ]
    expected = np.full(len(size), size.mean())
    for _ in range(2):
        weighted = columns.T / expected**2
        fit = np.linalg.lstsq(weighted @ columns, weighted @ size, rcond=None)[0]
        expected = np.maximum(columns @ fit, 0.25 * size.mean())
    return expected
