"""A comparison group: meters that saw the same days without an event, and so show the error."""

import warnings
from dataclasses import dataclass

import numpy as np

from drsim.learners.baselines.calibration import LEAST_PLACEBO_DAYS

_LARGEST_OVER_MEDIAN = 5.0
"""A larger meter counts only as much as one of this size."""
_WILD_OVER_OWN, _WILD_OVER_GROUP = 6.0, 2.5
"""A meter is wild on a day when its error is so many times both its usual one and the group's.

Lower limits would also drop such errors as the enrolled meters have too, and bias the correction.
"""
_DEAD_SHARE = 0.1
"""In an outage, this much more of the group reads zero than is usual at that time of day."""
_FAR, _LEAST_DEPARTURE = 5.0, 0.1
"""A departure is so many standard deviations of the placebo days, and this share of the load."""
_CREDIBLE = (-0.6, 1.5)
"""No weather takes a group so far from its baseline, as a share of it."""


@dataclass(frozen=True, eq=False)
class Correction:
    """For the placebo days and, last, the event.

    Attributes:
        added_kwh: (days + 1, span, M), to the baselines of the enrolled meters that are served.
        group_kwh: (days + 1,), the group's mean load in the event's hours, without wild meters.
        wild: (C,), the meters of the group that were left out of the event.
        surprises: (C,), each meter's own error in the event. On a placebo day, their squares
            add up to 1 on average.
        dead: (C,), the meters that read zero in the event with many others, and were left out.
        departure: the group's relative error in the event, if it is far beyond those of the placebo
            days and begins and ends with the event. Otherwise 0.
        failed: nothing can be learned from the group in this event, so nothing is to be added.
    """

    added_kwh: np.ndarray
    group_kwh: np.ndarray
    wild: np.ndarray
    surprises: np.ndarray
    dead: np.ndarray
    departure: float = 0.0
    failed: bool = False


def correct(
    observed: np.ndarray,
    baselines: np.ndarray,
    inside: slice,
    served: np.ndarray,
    weights: np.ndarray,
) -> Correction | None:
    """Scale the enrolled meters' baselines by the group's relative error in each interval.

    Loads and baselines are (days + 1, span, enrolled + C), and `weights` (C,) are 0 for a meter of
    the group that has no baseline. It is None if the group has too few readings.
    """
    if not weights.any():
        return None
    used = np.flatnonzero(weights)
    group, weights, wild = len(served) + used, weights[used], np.zeros(len(weights), dtype=bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a day may have no reading at all
        # Behind solar panels a baseline can be near zero, and still err as much as ever.
        exports = (observed < 0).any(axis=(0, 1))
        sizes = np.where(exports, np.nanmean(np.abs(observed), axis=(0, 1)), np.abs(baselines))
        error, size = observed[..., group] - baselines[..., group], sizes[..., group]
        dead, outage = np.zeros(len(wild), dtype=bool), _outages(observed[..., group], inside)
        error[outage], dead[used] = np.nan, outage[-1, inside].any(axis=0)
        size[np.isnan(error)] = np.nan
        daily_error, daily_size = (np.nanmean(one[:, inside], axis=1) for one in (error, size))
        limit = _LARGEST_OVER_MEDIAN * np.nanmedian(
            np.where(daily_size > 0, daily_size, np.nan), axis=1, keepdims=True
        )
        daily = weights * np.fmin(1, limit / daily_size)
        out = _wild(daily_error, daily_size, daily)
        counted = np.where(out, 0, daily)[:, None]
        ratio = np.nansum(counted * error, axis=2) / np.nansum(counted * size, axis=2)
        own = np.nansum((counted * (error - ratio[..., None] * size))[:, inside], axis=1)
        # As in `expected_sizes`, errors may grow with the root of the load.
        own /= np.sqrt(np.nansum((counted * size)[:, inside], axis=(1, 2)))[:, None]
        usual = np.sqrt(np.nanmean((own[:-1] ** 2).sum(axis=1)))
        steady = weights * ~out.any(axis=0) if not out.any(axis=0).all() else weights
        load = np.nanmean(np.where(outage, np.nan, observed[..., group])[:, inside], axis=1)
        departure, absurd = _departure(ratio, inside)
        group_kwh = np.nansum(steady * load, axis=1) / (steady * np.isfinite(load)).sum(axis=1)
    whole = np.isfinite(ratio[:, inside]).all(axis=1)
    if absurd or (dead.any() and (not whole[-1] or 2 * dead.sum() > len(used))):
        return Correction(np.zeros(0), group_kwh, wild, np.zeros(len(wild)), dead, departure, True)
    if not whole[-1] or whole[:-1].sum() < LEAST_PLACEBO_DAYS:
        return None
    surprises = np.zeros(len(wild))
    wild[used], surprises[used] = out[-1], own[-1] / usual if usual > 1e-9 else 0
    # An enrolled meter may be as wild, so such a one counts like the whole group on a placebo day.
    surprises[wild] = 1
    added = ratio[..., None] * sizes[..., np.flatnonzero(served)]
    return Correction(added, group_kwh, wild, surprises, dead, departure)


def _outages(observed: np.ndarray, inside: slice) -> np.ndarray:
    """(days, span, C): zeros of meters that seldom read zero then, where many do so at once.

    A meter that was cut off makes up for it afterwards, so its whole span is marked.
    """
    zero, read = observed == 0, np.isfinite(observed)
    seldom = zero[:-1].sum(axis=0) <= 0.1 * read[:-1].sum(axis=0)
    share = (zero & seldom).sum(axis=2) / np.maximum((read & seldom).sum(axis=2), 1)
    struck = share > np.median(share[:-1], axis=0) + _DEAD_SHARE if len(share) > 1 else share > 1
    cut = (zero & seldom & struck[..., None])[:, : inside.stop].any(axis=1, keepdims=True)
    return np.broadcast_to(cut, observed.shape)


def _departure(ratio: np.ndarray, inside: slice) -> tuple[float, bool]:
    """The group's relative error in the event if it is suspect, and whether it is beyond belief."""

    def far(values: np.ndarray) -> bool:
        apart = np.abs(values - np.nanmedian(values[:-1]))
        return bool(apart[-1] > max(_FAR * np.nanquantile(apart[:-1], 0.68), _LEAST_DEPARTURE))

    if len(ratio) <= LEAST_PLACEBO_DAYS:
        return 0.0, False
    within = np.nanmean(ratio[:, inside], axis=1)
    step = within - np.nanmean(np.delete(ratio, inside, axis=1), axis=1)
    absurd = far(within) and not _CREDIBLE[0] < within[-1] < _CREDIBLE[1]
    suspect = far(within) and far(step) and step[-1] / within[-1] > 0.6
    return float(within[-1]) if absurd or suspect else 0.0, absurd


def _wild(error: np.ndarray, size: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(days, C): errors that the day does not explain, and that are large enough to matter."""
    shared = np.nan_to_num(np.nanmedian(error / size, axis=1, keepdims=True))
    own = np.abs(error - shared * size)
    usual = np.nanquantile(own[:-1], 0.68, axis=0)
    noise = np.sqrt(np.nansum((weights * usual) ** 2, axis=1, keepdims=True))
    wild = (own > _WILD_OVER_OWN * usual) & (weights * own > _WILD_OVER_GROUP * noise)
    # What half of the group does is no exception, and of two meters neither can be outvoted.
    return wild & (
        2 * wild.sum(axis=1, keepdims=True) < np.isfinite(own).sum(axis=1, keepdims=True)
    )
