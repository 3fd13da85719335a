"""The exact search, for independent customers under a limit on their number.

A quasi-convex value of (Σμ, Σσ²) is highest at a vertex of the hull of all portfolios, and each
vertex holds the top customers by μ − sσ² for some slope s. Between two known vertices, the slope of
their chord finds another or shows that there is none. Their two tangents bound all that is left.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drsim.learners.targeting.problem import Point, Problem, top

Value = Callable[[float, float], float]


class _Vertex(NamedTuple):
    slope: float
    least_score: float
    mean: float
    variance: float
    parts: tuple[np.ndarray, ...]


class _Pool(NamedTuple):
    """The customers still in doubt within a range of slopes, and those who are `sure` to be in."""

    indices: np.ndarray
    mean: np.ndarray
    own: np.ndarray
    room: int
    sure: _Vertex

    def scores(self, slope: float) -> np.ndarray:
        return self.mean * (self.own == 0) if math.isinf(slope) else self.mean - slope * self.own

    def vertex(self, slope: float) -> _Vertex:
        return self._with(slope, *top(self.scores(slope), self.room))

    def _with(self, slope: float, chosen: np.ndarray, least: float) -> _Vertex:
        mean, variance = (
            self.sure.mean + self.mean[chosen].sum(),
            self.sure.variance + self.own[chosen].sum(),
        )
        return _Vertex(slope, least, mean, variance, (*self.sure.parts, self.indices[chosen]))

    def between(self, safe: _Vertex, bold: _Vertex) -> "_Pool":
        """Every score, and so the least that is needed, falls as the slope rises."""
        best, sure = self.scores(bold.slope), self.scores(safe.slope) > bold.least_score
        doubt = np.flatnonzero((best >= safe.least_score) & (best > 0) & ~sure)
        chosen = np.flatnonzero(sure)
        return _Pool(
            self.indices[doubt],
            self.mean[doubt],
            self.own[doubt],
            self.room - len(chosen),
            self._with(0, chosen, 0),
        )


def best_vertex(problem: Problem, value: Value) -> Point:
    pool = _Pool(
        np.arange(len(problem.mean)),
        problem.mean,
        problem.own,
        problem.count,
        _Vertex(0, 0, 0, 0, ()),
    )
    ends = pool.vertex(math.inf), pool.vertex(0.0)

    def worth(vertex: _Vertex) -> float:
        return value(vertex.mean, vertex.variance)

    best, order = max(ends, key=worth), itertools.count()
    waiting = [(-value(*_apex(*ends)), next(order), *ends, pool)]
    while waiting and -waiting[0][0] > worth(best):
        _, _, safe, bold, pool = heapq.heappop(waiting)
        if bold.variance <= safe.variance:
            continue
        slope = (bold.mean - safe.mean) / (bold.variance - safe.variance)
        if not bold.slope < slope < safe.slope:
            continue
        pool = pool if math.isinf(safe.slope) else pool.between(safe, bold)
        found = pool.vertex(slope)
        if (found.mean - safe.mean) - slope * (found.variance - safe.variance) <= 1e-14 * bold.mean:
            continue
        best = max(best, found, key=worth)
        for pair in ((safe, found), (found, bold)):
            heapq.heappush(waiting, (-value(*_apex(*pair)), next(order), *pair, pool))
    return Point(np.concatenate(best.parts), best.mean, best.variance)


def _apex(safe: _Vertex, bold: _Vertex) -> tuple[float, float]:
    rise = bold.mean - safe.mean - bold.slope * (bold.variance - safe.variance)
    variance = safe.variance + max(rise, 0) / (safe.slope - bold.slope)
    return bold.mean - bold.slope * (bold.variance - variance), variance
