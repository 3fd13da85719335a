"""Savings from measured events, less the baseline's own error and the luck of being chosen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from drsim.learners.baselines.like_days import effective_count, weighted_moments
from drsim.learners.targeting.pooling import LEAST_POOL, TAIL_FREEDOM, posterior_cuts, stands_out

_PLACEBO_FREEDOM = 8
"""In a meter's spread, the placebo days count as so many events: they are less like the next."""
_OWN_UNSEEN, _SHARED_UNSEEN = 0.3, 0.5
"""The errors that all events share and no placebo day shows, in standard deviations of one day's:
the least for a meter, and that of the pool. The second is what the season's interval allows."""
_LEAST_BELOW = 5
"""The spread that theory expects counts as so many meters, against what the pool itself shows."""
_TAIL_FROM, _TAIL_TO = 1.5, 4.5
"""The part of the upper and of the lower tail that are compared, in standard errors."""
_USUAL_SKEW = 0.1
"""Errors are never quite symmetric, and a large pool would take that for a response."""
_TOGETHER, _ALONE = 2.33, 3.3
"""Standard scores that chance exceeds once in 100, and once in 2,000."""
_FOLDS = 5
_LARGEST_DAY = 4.0
"""In a mean over meters, one counts up to so many of its standard deviations."""


@dataclass(frozen=True, eq=False)
class Measured:
    """Reductions in kWh, with NaN for a gap.

    Attributes:
        events, placebos: (days, meters), in events and on placebo days.
        weights: (placebo days,), how like the events each is.
        load: (meters,), the baseline in an event.
    """

    events: np.ndarray
    placebos: np.ndarray
    weights: np.ndarray
    load: np.ndarray

    def mock(self) -> "Measured":
        """The placebo days most like the events in their place, judged by the other ones."""
        order = np.argsort(-self.weights, kind="stable")
        mock, rest = np.split(order, [min(len(self.events), len(order) // 2)])
        return replace(
            self,
            events=self.placebos[mock],
            placebos=self.placebos[rest],
            weights=self.weights[rest],
        )

    def folds(self) -> Iterator[tuple["Measured", np.ndarray]]:
        """Without some events, and what those delivered beyond the bias (events, meters)."""
        bias = weighted_moments(self.placebos, self.weights)[1]
        fold = np.arange(len(self.events)) % _FOLDS
        for own in np.unique(fold):
            delivered = np.nan_to_num(self.events[fold == own] - bias)
            yield replace(self, events=self.events[fold != own]), delivered


@dataclass(frozen=True, eq=False)
class Corrected:
    """Each meter's saving with bias and luck taken out. Unless the pool `responds`, all are 0."""

    raw: np.ndarray
    mean: np.ndarray
    own_variance: np.ndarray
    loadings: np.ndarray
    sensitive: np.ndarray
    responds: bool


def corrected(found: Measured) -> Corrected:
    """What each meter can be expected to save in the next event, and how surely."""
    of_events, raw, event_variance = weighted_moments(found.events, np.ones(len(found.events)))
    of_placebos, bias, placebo_variance = weighted_moments(found.placebos, found.weights)
    count, days = effective_count(of_events, 0), effective_count(of_placebos, 0)
    trust = np.clip(days - 1, 0, _PLACEBO_FREEDOM)
    variance = (trust * placebo_variance + (count - 1) * event_variance) / np.maximum(
        trust + count - 1, 1
    )
    sd = np.sqrt(variance) + 1e-6 * found.load + 1e-12
    # From here on, reductions are in each meter's standard deviations of one day.
    events, placebos = (found.events - raw) / sd, (found.placebos - bias) / sd
    effect = (raw - bias) / sd
    chance = 1 / np.maximum(count, 1) + 1 / np.maximum(days, 1)
    everyone = np.ones(len(sd))
    shared = _daily_sd(placebos, found.weights, everyone) * np.sqrt(
        np.median(chance) + _SHARED_UNSEEN**2
    )
    middle = float(np.median(effect))
    error = _error(effect - min(middle, 2 * shared), np.sqrt(chance + _OWN_UNSEEN**2))
    # An event does not make most people use more, so there the baseline was too low for all.
    lifted = effect - np.clip(middle, -2 * shared, 0) * (len(sd) >= LEAST_POOL)
    # A response shows in the pool's mean, in a long upper tail, or in one meter far beyond chance.
    signs = (
        np.clip(effect, -_LARGEST_DAY, _LARGEST_DAY).mean() / max(shared, 1e-9),
        _lopsidedness((effect - middle) / error),
    )
    responds = (
        sum(signs) / np.sqrt(2) > _TOGETHER
        or max(signs) > _ALONE
        or stands_out(lifted / np.hypot(error, shared))
    )
    mean, doubt = posterior_cuts(lifted * sd, error * sd, found.load)
    saves = np.clip(mean / (error * sd), 0, 2) + 1e-9
    daily = max(
        _daily_sd(events, np.ones(len(events)), saves), _daily_sd(placebos, found.weights, saves)
    )
    # Those means over meters hold some of each meter's own error, which must not count twice.
    own = 1 / effective_count(saves)
    daily = np.sqrt(np.clip((daily**2 - own) / max(1 - own, 0.5), 0, 1))
    return Corrected(
        raw,
        mean * responds,
        doubt + np.maximum(variance, event_variance) - daily**2 * variance,
        np.c_[daily * sd, np.sqrt(max(shared**2 - np.median(chance) / len(sd), 0)) * sd],
        responds & (lifted > stdtrit(TAIL_FREEDOM, 0.975) * error),
        bool(responds),
    )


def _daily_sd(scaled: np.ndarray, day_weights: np.ndarray, meter_weights: np.ndarray) -> float:
    """How much the mean over meters varies from day to day."""
    tamed = np.clip(np.nan_to_num(scaled), -_LARGEST_DAY, _LARGEST_DAY)
    means = tamed @ meter_weights / meter_weights.sum()
    return float(np.sqrt(weighted_moments(means[:, None], day_weights)[2].item()))


def _error(centred: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The `expected` standard errors, widened to the spread of the meters that seem to use more.

    Nobody is asked to use more, so those meters show the error on the very days of the events.
    """
    below = np.minimum(-(centred / expected)[centred < 0], _TAIL_TO)
    ratio = ((below**2).sum() + _LEAST_BELOW) / (len(below) + _LEAST_BELOW)
    return expected * np.sqrt(max(ratio, 1))


def _lopsidedness(scores: np.ndarray) -> float:
    """By how much the upper tail outweighs the lower, as a standard score under random signs."""
    tails = np.sign(scores) * (np.clip(np.abs(scores), _TAIL_FROM, _TAIL_TO) - _TAIL_FROM)
    skew = _USUAL_SKEW * np.abs(tails).sum()
    return float(tails.sum() / np.sqrt((tails**2).sum() + skew**2 + 1e-12))
