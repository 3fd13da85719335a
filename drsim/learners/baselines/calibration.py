"""From a method's errors on earlier days without an event, to the spread of its next one."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from drsim.errors import InputError

LEAST_REHEARSALS = 5
_HALF_LIFE_DAYS = 10.0
QUANTILES = np.arange(0.025, 1, 0.05)
"""The middles of twenty equally likely bins."""


@dataclass(frozen=True, eq=False)
class Spread:
    """An error, observed less baseline, is its `scale` times a draw from the `pool`."""

    scale: np.ndarray
    pool: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.mean(self.pool**2)) * self.scale

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """(levels, ...). Where the pool is too small to reach, Student's t takes over."""
        count = len(self.pool)
        student = np.sqrt(np.mean(self.pool**2)) * stats.t.ppf(levels, count)
        if count < 60:
            return np.multiply.outer(student, self.scale)
        found = np.quantile(self.pool, levels, method="weibull")
        beyond = np.minimum(levels, 1 - levels) * (count + 1) < 1
        found = np.where(beyond & (np.abs(student) > np.abs(found)), student, found)
        # The baseline itself is always inside an interval.
        found = np.where(
            levels < 0.25,
            np.minimum(found, 0),
            np.where(levels > 0.75, np.maximum(found, 0), found),
        )
        return np.multiply.outer(found, self.scale)


def ends_of(level: float) -> np.ndarray:
    """The quantiles between which a central interval lies."""
    if not 0.5 <= level < 1:
        raise InputError(f"--level {level:g} is out of range. Give a share like 0.9.")
    return np.array([1 - level, 1 + level]) / 2


def expected_sizes(baselines: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """How errors should compare, for (days, H, M): they grow with the load, though more slowly."""
    size = np.abs(np.nan_to_num(baselines))
    usual = size.mean(axis=0) + 1e-12
    return sds * np.sqrt(size / usual + 0.2)


def calibrate(errors: np.ndarray, sizes: np.ndarray) -> Spread:
    """From `errors` (days, H, M), oldest first, and `sizes` (days + 1, H, M) that end with today's.

    Each meter has a scale of its own, which follows its latest days most. The shape is pooled, so
    it can be skewed. Each pooled error is scaled as today's will be: without knowing itself.
    """
    scaled = errors / np.maximum(sizes[:-1], 1e-12)
    known = np.isfinite(scaled).sum(axis=1)
    totals = np.nansum(np.abs(scaled), axis=1)
    apart = np.abs(np.arange(len(sizes))[:, None] - np.arange(len(errors)))
    weights = 0.5 ** (apart / _HALF_LIFE_DAYS) * (apart > 0)
    own = weights @ totals / np.maximum(weights @ known, 1e-12)
    with np.errstate(invalid="ignore", divide="ignore"):
        pool = (scaled / own[:-1, None]).ravel()
    pool = pool[np.isfinite(pool)]
    return Spread(sizes[-1] * own[-1], pool if len(pool) else np.zeros(1))
