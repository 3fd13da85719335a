"""Which meters make up the comparison group of a chunk, and how much each counts."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell
from drsim.learners.baselines.assessment import Assessor
from drsim.learners.baselines.calibration import LEAST_PLACEBO_DAYS
from drsim.learners.baselines.schedule import LEAST_HISTORY_DAYS, Rules, Schedule
from drsim.learners.baselines.window import BaselineMethod
from drsim.learners.chunks import Meters
from drsim.learners.clock import Clock
from drsim.learners.readings import Readings

_POOL_AT_ONCE = 8192
_LEAST_DAYS = LEAST_HISTORY_DAYS + LEAST_PLACEBO_DAYS


@dataclass(frozen=True)
class Comparison:
    """The meters of `Readings.control_kwh` that may be used.

    With `match`, each enrolled meter gets so many of them: those most like it before the interval
    `before`.
    """

    pool: tuple[str, ...]
    match: int | None
    before: int


def comparison_for(
    readings: Meters, match: int | None, events: np.ndarray, clock: Clock
) -> tuple[Comparison | None, list[Notice]]:
    """Choose the comparison group. Enrolled meters are taken out, so one file may hold both."""
    control = readings.sample().control_kwh
    if control is None:
        if match is not None:
            raise InputError(
                f"{spell('--match')} chooses from a pool of meters. Give that with "
                f"{spell('--control')}."
            )
        return None, []
    enrolled = set(map(str, readings.meters))
    both = [name for name in control if str(name) in enrolled]
    if isinstance(readings, Readings):
        # Two exports may each call their meter "load_kwh".
        both = [
            name
            for name in both
            if not (control[name] - readings.load_kwh[name]).abs().max() > 1e-9
        ]
    pool = tuple(control.columns.difference(both, sort=False))
    if not pool:
        raise InputError(
            f"{spell('--control')} holds only meters that are enrolled. Give meters that had no "
            f"event, or name the enrolled ones with {spell('--meter')}."
        )
    if match is not None and not 1 <= match <= len(pool):
        raise InputError(
            f"{spell('--match', match)} is out of range. Give 1 to {len(pool):,}, the size of the "
            "pool."
        )
    # Events in the first weeks would leave too little to match on, and have no baseline anyway.
    late = events[:, 0] >= _LEAST_DAYS * clock.per_day
    before = events[late.argmax() if late.any() else -1, 0]
    message = f"Enrolled, and so left out of the comparison group: {listing(both)}."
    return Comparison(pool, match, int(before)), [Notice("control_enrolled", message)] * bool(both)


@dataclass(frozen=True, eq=False)
class Grouping:
    """An assessor for a chunk and its comparison group, whose meters are the `controls`."""

    assessor: Assessor
    controls: np.ndarray
    matches: pd.DataFrame


def with_comparison(
    method: BaselineMethod,
    readings: Readings,
    events: np.ndarray,
    rules: Rules,
    comparison: Comparison | None,
) -> Grouping:
    """Add the comparison group to a chunk, so that the method makes like errors for both."""
    schedule = Schedule.of(readings, events, rules)
    matches = pd.DataFrame(columns=["meter", "control_meter", "distance"])
    if comparison is None or readings.control_kwh is None:
        return Grouping(Assessor(method, schedule), np.array([], dtype=object), matches)
    names = np.array(comparison.pool, dtype=object)
    pool = rules.blanked(readings.control_kwh[names].to_numpy(dtype=float), schedule.clock)
    weights = np.ones(len(names))
    if comparison.match:
        own, theirs = (
            _traits(schedule, one, comparison.before) for one in (schedule.load_kwh, pool)
        )
        nearest, distance = _nearest(own, theirs, comparison.match)
        found = np.isfinite(distance)
        meters = np.array(readings.meters, dtype=object)[np.nonzero(found)[0]]
        matches = pd.DataFrame(
            {"meter": meters, "control_meter": names[nearest[found]], "distance": distance[found]}
        )
        weights = np.bincount(nearest[found], minlength=len(names)).astype(float)
    used = weights > 0
    schedule = replace(schedule, load_kwh=np.c_[schedule.load_kwh, pool[:, used]])
    return Grouping(Assessor(method, schedule, weights[used]), names[used], matches)


def _traits(schedule: Schedule, load_kwh: np.ndarray, before: int) -> np.ndarray:
    """(M, traits): a meter's size, its shape over the day, and its changes from day to day.

    They come from the days before the interval `before`. A meter with too few readings has NaN.
    """
    clock = schedule.clock
    last = clock.day[before]
    first = max(last - schedule.rules.history_days, 0)
    table = clock.by_slot(np.where(schedule.guarded[:, None], np.nan, load_kwh))[first:last]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a meter may have no reading
        size = np.nanmean(np.abs(table), axis=(0, 1))
        hourly = np.nanmean(
            table.reshape(len(table), 24, clock.per_day // 24, load_kwh.shape[1]), axis=(0, 2)
        )
        parts = [
            np.nan_to_num(one / size - np.nanmean(one / size, axis=0)) / np.sqrt(max(len(one), 1))
            for one in (hourly, np.nanmean(table, axis=1))
        ]
        enough = (np.isfinite(table).mean(axis=(0, 1)) >= 0.25) & (size > 0)
        # A meter of twice the size is as far off as one whose shape differs by a third.
        return np.where(enough, np.vstack([np.log(size) / 2, *parts]), np.nan).T


def _nearest(own: np.ndarray, pool: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `own`, the `count` nearest rows of `pool` and their distances, NaN if unknown."""
    best, squares = np.zeros((len(own), 0), dtype=int), np.zeros((len(own), 0))
    for first in range(0, len(pool), _POOL_AT_ONCE):
        some = pool[first : first + _POOL_AT_ONCE]
        squares = np.c_[squares, (own**2).sum(1)[:, None] + (some**2).sum(1) - 2 * own @ some.T]
        best = np.c_[best, np.tile(np.arange(first, first + len(some)), (len(own), 1))]
        order = squares.argsort(axis=1, kind="stable")[:, :count]
        best, squares = (np.take_along_axis(one, order, 1) for one in (best, squares))
    return best, np.sqrt(np.maximum(squares, 0))
