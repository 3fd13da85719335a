"""Turn a baseline's errors into ones that are about independent and of one size."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import stats
from scipy.ndimage import convolve1d

from drsim.learners.clock import harmonics
from drsim.learners.identify.days import Days
from drsim.threads import compiled

_TAILS = np.array([3.0, 5.0, 10.0, 30.0, 1000.0])
# Beyond so many standard deviations an error is a fault of the meter, even of an erratic one.
_WILD = 12.0
_QUARTILES, _LOG_PEAKS = stats.t.ppf(0.75, _TAILS), stats.t.logpdf(0, _TAILS)


@dataclass(frozen=True, eq=False)
class Whitener:
    """Maps errors to weighted innovations, whose squares add up like a chi-square.

    Each cell, which lies at an `interval` of the readings, is scaled by `before`. The `weights`
    times the cells `lags` earlier are taken off, and the rest is scaled by `after`.

    Robust weights make the loss flatter than its weighted squares, by the factor `curvature`.
    They belong to the errors that they were fitted to, and `loss` is fair to other errors too.
    """

    interval: np.ndarray
    before: np.ndarray
    after: np.ndarray
    lags: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    curvature: float = 1.0
    robust_weight: np.ndarray | float = 1.0
    knee: float | None = None

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Return the innovations of `vectors` (cells, N)."""
        at, after = self.interval[None], self.after[None]
        return self.filtered(vectors.T, self.interval, self.before, at, after)[0].T

    def filtered(
        self,
        rows: np.ndarray,
        interval: np.ndarray,
        before: np.ndarray,
        at: np.ndarray,
        after: np.ndarray,
        slots: np.ndarray | None = None,
    ) -> np.ndarray:
        """Filter `rows` (N, n), and return them at the intervals `at` (B, R), as (B, N, R).

        `slots` (B, N) packs them: it says where each row goes in each block, or -1 for nowhere.
        """
        if slots is None:
            slots = np.arange(len(rows))[None].repeat(len(at), axis=0)
        found = np.zeros((len(at), slots.max() + 1, at.shape[1]))
        rows = np.ascontiguousarray(rows, dtype=float)
        _filter(rows, interval, before, self.lags, self.weights, at, after, slots, found)
        return found

    def loss(self, white: np.ndarray) -> np.ndarray:
        """Return the deviance of Student's t for each of the weighted innovations `white`."""
        squares = white**2 / self.robust_weight
        return squares if self.knee is None else self.knee * np.log1p(squares / self.knee)


@partial(compiled, fastmath={"contract"})  # a model that fails gives NaN
def _filter(
    rows: np.ndarray,
    interval: np.ndarray,
    before: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    at: np.ndarray,
    after: np.ndarray,
    slots: np.ndarray,
    found: np.ndarray,
) -> None:
    # Unsigned indices spare numba its test for negative ones, so that the loops are vectorised.
    index, reach = np.uint64, 0
    for lag in lags:
        reach = max(reach, lag)
    scaled, left = np.zeros(reach + interval[-1] + 1), np.zeros(interval[-1] + 1)
    has_gaps = interval[-1] - interval[0] >= len(interval)
    for j in range(len(rows)):
        row, offset = rows[j], reach + interval[0]
        if has_gaps:
            for i in range(len(row)):
                scaled[index(reach + interval[i])] = row[i] * before[i]
        else:
            for i in range(len(row)):
                scaled[index(offset + i)] = row[i] * before[i]
        for b in range(len(at)):
            if slots[b, j] < 0:
                continue
            first, span = at[b, 0], at[b, -1] + 1 - at[b, 0]
            for t in range(span):
                left[t] = scaled[index(reach + first + t)]
            for k in range(len(lags)):
                weight, start = weights[k], reach + first - lags[k]
                for t in range(span):
                    left[t] -= weight * scaled[index(start + t)]
            out, own, scale = found[b, slots[b, j]], at[b], after[b]
            for t in range(len(out)):
                out[t] = left[index(own[t] - first)] * scale[t]


def uniform_whitener(residual: np.ndarray, interval: np.ndarray, least: float) -> Whitener:
    scale = max(float(np.sqrt(np.mean(residual**2))), least)
    return Whitener(interval, np.full(len(residual), 1 / scale), np.ones(len(residual)))


def fit_whitener(
    residual: np.ndarray,
    demand: np.ndarray,
    usable: np.ndarray,
    days: Days,
    lags: tuple[int, ...],
    least: float,
    robust: bool = True,
    erratic: bool = False,
) -> Whitener:
    """Scale each error, take off what the errors `lags` earlier predict, and weigh down outliers.

    `residual` and `demand` hold the `usable` cells. Errors below `least` count as rounding.
    Rare large errors of an `erratic` meter keep their weight, and set the scale.
    """
    count, interval = len(residual), days.interval[usable]
    if np.sqrt(np.mean(residual**2)) <= least:
        return uniform_whitener(residual, interval, least)
    # A fitted demand holds a little of each spike, and would weigh just those cells down.
    expected_size = _Sizes(demand * (not erratic), usable, days)
    if erratic:
        wild = _WILD * np.sqrt(np.mean(residual**2))
        kept, residual = wild / np.maximum(np.abs(residual), wild), residual.clip(-wild, wild)
    scale = np.sqrt(expected_size(residual**2)) if erratic else expected_size(residual)
    steps = np.array(lags, dtype=np.int64)
    scaled, padded = residual / scale, np.zeros(len(days.clock.index) + max(lags, default=0))
    padded[interval] = scaled
    past = padded[interval - steps[:, None]]
    weights = np.linalg.solve(past @ past.T + 5 * np.eye(len(lags)), past @ scaled)

    innovation = scaled - weights @ past
    if erratic:
        even = np.full(count, 1 / np.sqrt(np.mean(innovation**2)))
        return Whitener(interval, kept / scale, even, steps, weights)
    size = expected_size(innovation)
    innovation = innovation / size
    typical = max(np.median(np.abs(innovation)), 0.1 * np.abs(innovation).mean())
    widths, sample = typical / _QUARTILES, innovation[:: 1 + count // 2000, None]
    spread = np.log1p((sample / widths) ** 2 / _TAILS).mean(axis=0)
    likeliest = np.argmax(_LOG_PEAKS - np.log(widths) - (_TAILS + 1) / 2 * spread) if robust else -1
    tail, square = _TAILS[likeliest], (innovation / widths[likeliest]) ** 2
    weight = tail / (tail + square)
    bend = np.mean(weight * (tail - square) / (tail + square))
    curvature = float(bend / weight.mean())
    unit = curvature * bend / np.mean(weight**2 * innovation**2)
    after, knee = np.sqrt(weight * unit) / size, unit * tail * widths[likeliest] ** 2
    return Whitener(interval, 1 / scale, after, steps, weights, curvature, weight, knee)


class _Sizes:
    """The expected size of each error, from the time of day, the load and the days around it."""

    def __init__(self, demand: np.ndarray, usable: np.ndarray, days: Days) -> None:
        self._usable, self._width = usable, 2 * round(1 / days.clock.step_hours) + 1
        self._neighbours = self._around(np.ones(len(demand))) + 1
        clock = harmonics(np.arange(days.clock.per_day) / days.clock.per_day, 2).T
        level = demand / (np.abs(demand).mean() or 1)
        self._rows = np.vstack([np.ones(len(demand)), clock.take(days.slot[usable], 1), level])

    def _around(self, values: np.ndarray) -> np.ndarray:
        table = np.zeros(self._usable.shape)
        table[self._usable] = values
        other_days = convolve1d(table, [1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1], axis=0, mode="constant")
        return convolve1d(other_days, np.ones(self._width), axis=1, mode="wrap")[self._usable]

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        size = np.abs(residual)
        nearby = (self._around(size) + size.mean()) / self._neighbours
        rows = np.vstack([self._rows, nearby / size.mean()])
        expected = np.full(len(size), size.mean())
        for _ in range(2):
            weighted = rows * expected**-2
            fit = np.linalg.lstsq(weighted @ rows.T, weighted @ size, rcond=None)[0]
            expected = np.maximum(fit @ rows, 0.25 * size.mean())
        return expected
