"""The hours of a designed tariff, apart from its prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.engine.world import World
from drsim.errors import InputError
from drsim.tariffs.limits import Limits
from drsim.tariffs.terms import Trigger
from drsim.tariffs.written import MONTHS, months_in

BASE, PEAK = 0, 1
_SHORTEST_SEASON_MONTHS = 3
# Seasons are looked for only if so many calendar months have training days.
MONTHS_FOR_SEASONS = 10


class Window(NamedTuple):
    """`length` hours from the hour `first`. It may run past midnight."""

    first: int
    length: int

    @property
    def hours(self) -> np.ndarray:
        return (np.arange(24) - self.first) % 24 < self.length

    def neighbours(self) -> Iterator["Window"]:
        """With one end or both moved by an hour."""
        for start, end in ((-1, -1), (1, 1), (-1, 0), (1, 0), (0, -1), (0, 1)):
            yield Window((self.first + start) % 24, self.length + end - start)


@dataclass(frozen=True)
class Day:
    """A season's periods: the base, then the peak and any others, each in its window.

    Where windows overlap the earlier one holds, so the second can be shoulders around the peak.
    """

    windows: tuple[Window | None, ...]
    weekends: bool = True

    @property
    def periods(self) -> np.ndarray:
        """The period of each hour."""
        found = np.full(24, BASE)
        for number, window in reversed(list(enumerate(self.windows, PEAK))):
            found[window.hours if window else []] = number
        return found

    def keeps(self, limits: Limits) -> bool:
        periods, peak = self.periods, self.windows[0]
        changes = np.flatnonzero(periods != np.roll(periods, 1))
        runs = np.diff(changes, append=changes[:1] + 24)
        return (
            len(set(periods) | {BASE}) == len(set(periods)) == 1 + sum(map(bool, self.windows))
            and (peak.length <= limits.max_peak_hours if peak else not any(self.windows))
            and bool((runs >= limits.min_hours).all())
        )


class Events(NamedTuple):
    """Critical peaks in `window`, on up to `most` days a year that are highest in `series`."""

    window: Window
    series: str
    most: int

    def keeps(self, limits: Limits) -> bool:
        first, length = self.window
        return limits.min_hours <= length <= limits.max_peak_hours and first + length <= 24


@dataclass(frozen=True)
class Layout:
    """A `Day` for each season, and any events. Prices go by season, and the critical last."""

    days: tuple[Day, ...]
    events: Events | None = None

    @property
    def periods(self) -> int:
        return 1 + len(self.days[0].windows)

    @property
    def critical(self) -> int:
        return len(self.days) * self.periods

    def with_day(self, season: int, day: Day) -> "Layout":
        return replace(self, days=(*self.days[:season], day, *self.days[season + 1 :]))

    def with_window(self, season: int, number: int, window: Window | None) -> "Layout":
        windows = list(self.days[season].windows)
        windows[number - PEAK] = window
        return self.with_day(season, replace(self.days[season], windows=tuple(windows)))

    def schedules(self, season_of: np.ndarray) -> np.ndarray:
        """(2, 12, 24): the place among the prices of each hour of weekdays and of weekends."""
        weekday = np.array([day.periods for day in self.days])
        weekend = weekday * np.array([[day.weekends] for day in self.days])
        return np.stack([weekday, weekend])[:, season_of] + (season_of * self.periods)[:, None]


class Called(NamedTuple):
    """The days that have a critical-peak event, and the rule that called them."""

    days: np.ndarray
    trigger: Trigger


def seasons_of(world: World, seasons: Any, name: str) -> np.ndarray:
    """The season of each month, from `Limits.seasons`, which a message calls `name`."""
    calendar, clock = world.calendar, world.calendar.clock
    training = np.flatnonzero(calendar.training_intervals)
    month = np.asarray(clock.dates.month)[clock.day[training]] - 1
    if not isinstance(seasons, int | np.integer):
        found = named_seasons([seasons] if isinstance(seasons, str) else seasons, name)
        for season in sorted(set(found) - set(found[month])):
            raise InputError(
                f"{name}: the season of {MONTHS[np.argmax(found == season)]} has no training day "
                "in the series. Join it to another, or give a longer series."
            )
        return found
    if seasons == 1 or len(set(month)) < MONTHS_FOR_SEASONS:
        return np.zeros(12, dtype=int)
    known = {"price": world.forecast.series["prices"], "load": world.forecast.load_kwh}
    table = pd.DataFrame(known).iloc[training]
    table = (table - table.mean()) / table.std().replace(0, 1)
    days = table.groupby([month, clock.hour[training].astype(int)]).mean().unstack()
    return alike_months(days.reindex(range(12)), int(seasons))


def alike_months(days: pd.DataFrame, count: int) -> np.ndarray:
    """The runs of months within which the average days of price and load differ least."""
    splits = [
        np.searchsorted(firsts, np.arange(12), side="right") % count
        for firsts in combinations(range(12), count)
        if np.diff(firsts, append=firsts[0] + 12).min() >= _SHORTEST_SEASON_MONTHS
    ]
    spread = [np.nansum((days - days.groupby(one).transform("mean")) ** 2) for one in splits]
    return splits[int(np.argmin(spread))]


def named_seasons(seasons: Sequence[Any], name: str) -> np.ndarray:
    found = np.full(12, len(seasons))
    for number, given in enumerate(seasons):
        try:
            months = months_in(given)
        except ValueError as error:
            raise InputError(f"{name}: {error}.") from None
        if (found[months] < len(seasons)).any():
            raise InputError(f"{name}: {given} overlaps another season. Name each month once.")
        found[months] = number
    return found
