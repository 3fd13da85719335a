"""The error of a sum over events, part of which the events share and so does not average out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.like_days import (
    LEAST_LIKE_DAYS,
    Days,
    effective_count,
    weighted_moments,
)

_MOST_PERSISTENCE = 0.9
_UNSEEN, _UNSEEN_WITHOUT_LIKE_DAYS = 0.2, 0.5
"""Events are called on unusual days, so they may share an error that no placebo day shows. This is
the allowance for it, in standard deviations of one event's error. It is a judgement, which
docs/benchmarks.md tests on real homes."""


@dataclass(frozen=True, eq=False)
class SeasonError:
    """By meter, in kWh: the error of the season's sum, observed less baseline.

    Attributes:
        bias: what the placebo days like the events lead one to expect, with its `bias_sd`.
        sd: of the error around that, which includes `bias_sd`.
        freedom: the degrees of freedom of both.
    """

    bias: np.ndarray
    bias_sd: np.ndarray
    sd: np.ndarray
    freedom: np.ndarray

    def margins(self, level: float) -> np.ndarray:
        """(2, M), to add to a reduction. The reduction itself is always inside its interval."""
        low, high = self.bias + stdtrit(self.freedom, ends_of(level)[:, None]) * self.sd
        return np.array([np.minimum(low, 0), np.maximum(high, 0)])


class Season:
    """Gathers the placebo days of each event, for M meters or for one portfolio.

    An event's error is the mean error of its like days, plus a part that fades from day to day.
    Events draw on the same placebo days, so what is unsure about those means adds up too.
    """

    def __init__(self, calendar_days: int, meters: int) -> None:
        self._events, self._placebos = np.zeros((2, calendar_days, meters))
        self._bias, self._unseen, self._lagged, self._squares = np.zeros((4, meters))

    def add(self, days: Days, errors: np.ndarray, sizes: np.ndarray, meters: np.ndarray) -> None:
        """`errors` (days, m) and their expected `sizes` (days + 1, m), of the `meters` (m,)."""
        errors = errors * sizes[-1] / np.maximum(sizes[:-1], 1e-12)
        weights, mean, variance = weighted_moments(errors, days.weights)
        left, sd = np.nan_to_num(errors - mean), np.sqrt(variance)
        self._bias[meters] += mean
        tested = days.like_count >= LEAST_LIKE_DAYS
        self._unseen[meters] += sd * (_UNSEEN if tested else _UNSEEN_WITHOUT_LIKE_DAYS)
        self._events[days.day[-1], meters] += sd
        self._placebos[np.ix_(days.day[:-1], meters)] += weights * sd
        pairs = np.sqrt(weights[1:] * weights[:-1]) * (np.diff(days.day[:-1]) == 1)[:, None]
        self._lagged[meters] += (pairs * left[1:] * left[:-1]).sum(axis=0)
        self._squares[meters] += (pairs * (left[1:] ** 2 + left[:-1] ** 2) / 2).sum(axis=0)

    @property
    def summed_sd(self) -> np.ndarray:
        """The standard deviations of the events' errors, added up."""
        return self._events.sum(axis=0)

    def error(self) -> SeasonError:
        count = np.maximum(effective_count(self._placebos, 0), 3)
        found = self._lagged / np.maximum(self._squares, 1e-300)
        # Measured around its own mean, a short series seems less persistent than it is.
        persistence = np.clip(found + (1 + 3 * found) / count, 0, _MOST_PERSISTENCE)
        of_events, of_bias = (_variance(one, persistence) for one in (self._events, self._placebos))
        freedom = np.maximum(count * (1 - persistence**2) / (1 + persistence**2) - 1, 2)
        return SeasonError(
            self._bias, np.sqrt(of_bias), np.sqrt(of_events + of_bias + self._unseen**2), freedom
        )


def _variance(sds: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """Of a sum over days (days, M), where two days correlate by `persistence` ** days apart."""
    total, carried = np.zeros((2, sds.shape[1]))
    for today in sds:
        total += today * (today + 2 * carried)
        carried = persistence * (carried + today)
    return total
