"""Local days, times of day and holidays, for a regular grid of intervals."""

import re
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from drsim.data.public_holidays import holidays_among
from drsim.errors import InputError


@dataclass(frozen=True, eq=False)
class Calendar:
    """Where each of n intervals lies on the local calendar.

    Attributes:
        index: the starts of the intervals, with a time zone.
        step_minutes: the length of an interval.
        day: (n,), the position of its date in `dates`.
        slot: (n,), its time of day in steps. A slot is absent or doubled when the clock changes.
        dates, holiday: by day.
    """

    index: pd.DatetimeIndex
    step_minutes: int
    day: np.ndarray
    slot: np.ndarray
    dates: pd.DatetimeIndex
    holiday: np.ndarray

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def per_day(self) -> int:
        return 24 * 60 // self.step_minutes

    @cached_property
    def hour(self) -> np.ndarray:
        return self.slot * self.step_hours

    @cached_property
    def day_off(self) -> np.ndarray:
        """By day: a weekend or a holiday."""
        return np.asarray(self.dates.day_of_week >= 5) | self.holiday

    @cached_property
    def day_start(self) -> np.ndarray:
        """By day: its first interval."""
        return np.searchsorted(self.day, np.arange(len(self.dates)))

    @cached_property
    def day_of_week(self) -> np.ndarray:
        """(n,). Monday is 0."""
        return np.asarray(self.dates.day_of_week, dtype=np.int64)[self.day]

    @cached_property
    def starts_day(self) -> np.ndarray:
        """(n,): whether the interval is the first of its day."""
        return np.diff(self.day, prepend=-1) != 0

    @cached_property
    def steps_left(self) -> np.ndarray:
        """(n,): the intervals to the end of the day, this one included."""
        return np.searchsorted(self.day, self.day, side="right") - np.arange(len(self.day))

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        """Return values as (days, slots, ...). An absent slot is NaN; a doubled one is its first.

        Args:
            values: (n, ...), by interval.
        """
        table = np.full((len(self.dates), self.per_day, *values.shape[1:]), np.nan)
        _, first = np.unique(self.day * self.per_day + self.slot, return_index=True)
        table[self.day[first], self.slot[first]] = values[first]
        return table

    def during(self, first: int, last: int) -> "Calendar":
        """Return the calendar of a part of the intervals.

        Args:
            first, last: the position of its first interval, and the one after its last.
        """
        day, days = self.day[first:last], slice(self.day[first], self.day[last - 1] + 1)
        index, slot = self.index[first:last], self.slot[first:last]
        return Calendar(
            index, self.step_minutes, day - day[0], slot, self.dates[days], self.holiday[days]
        )

    def same_time(self, interval: int | np.ndarray, days_back: np.ndarray) -> np.ndarray:
        """Return the interval at the same wall-clock time on an earlier day, or −1 if none.

        A time that the clock skips gives the interval after it; one that it repeats, the first.

        Args:
            interval: its position, or an array of them.
            days_back: how many days earlier.
        """
        wanted = (self.day[interval] - days_back) * self.per_day + self.slot[interval]
        return np.where(wanted >= self._place[0], np.searchsorted(self._place, wanted), -1)

    @cached_property
    def _place(self) -> np.ndarray:
        return np.maximum.accumulate(self.day * self.per_day + self.slot)

    def first_at(self, moment: str | date, option: str) -> int:
        """Return the position of the first interval that starts at or after a moment.

        Args:
            moment: a local date, or a date and time.
            option: the argument that gave it, for messages.
        """
        try:
            if isinstance(moment, str) and not re.match(r"\d{4}-\d\d?-\d\d?", moment):
                raise ValueError
            stamp = pd.Timestamp(moment)
        except ValueError:
            raise InputError(
                f"{option} {moment} is not a date. Write it like 2024-03-31."
            ) from None
        if stamp.tz is None:
            stamp = stamp.tz_localize(self.index.tz, ambiguous=True, nonexistent="shift_forward")
        position = int(np.sum(self.index < stamp))
        if not 0 < position < len(self.index):
            raise InputError(
                f"{option} {moment} leaves nothing on one side: the readings run from "
                f"{self.index[0]:%Y-%m-%d} to {self.index[-1]:%Y-%m-%d}. Give a date between them."
            )
        return position


def make_calendar(
    index: pd.DatetimeIndex, step_minutes: int, country: str | None = None
) -> Calendar:
    wall = index.tz_localize(None)
    # Where the clock goes back over midnight, the date must not follow it.
    days = np.maximum.accumulate(wall.to_numpy().astype("datetime64[D]"))
    dates = pd.date_range(days[0], days[-1])
    slot = np.asarray(wall.hour * 60 + wall.minute, dtype=int) // step_minutes
    day = (days - days[0]).astype(int)
    return Calendar(index, step_minutes, day, slot, dates, holidays_among(dates, country))


def intervals_of(first: date, days: int, zone: tzinfo, step_minutes: int) -> pd.DatetimeIndex:
    """Return the intervals of whole local days, of which one may have 23 or 25 hours."""
    start, end = (
        pd.Timestamp(day).tz_localize(zone, True, "shift_forward")
        for day in (first, first + timedelta(days))
    )
    return pd.date_range(start, end, freq=f"{step_minutes}min", inclusive="left", name="timestamp")
