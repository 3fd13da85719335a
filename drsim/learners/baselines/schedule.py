"""Put events on the grid of the readings, and cut the window that each may see."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import Events, read_events
from drsim.data.options import listing
from drsim.data.public_holidays import country_of, operator_holidays
from drsim.errors import InputError, Notice, spell
from drsim.learners.baselines.window import Needs, Window
from drsim.learners.clock import Clock
from drsim.learners.readings import Readings

LEAST_HISTORY_DAYS = 7
_LATER_DAYS = 7
_OFFSETS_OF_US_HOURS = (-10, -4)


@dataclass(frozen=True)
class Rules:
    """The settings that say which readings a baseline may use."""

    guard_hours: float = 2.0
    history_days: int = 56
    use_later: bool = False
    needs: Needs = field(default_factory=Needs)
    excluded: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        if not 0 <= self.guard_hours <= 24:
            raise InputError(
                f"{spell('--guard-hours', self.guard_hours)} is out of range. Give 0 to 24."
            )
        if not 2 * LEAST_HISTORY_DAYS <= self.history_days <= 366:
            raise InputError(
                f"{spell('--history-days', self.history_days)} is out of range. Give "
                f"{2 * LEAST_HISTORY_DAYS} to 366."
            )

    @classmethod
    def of(
        cls,
        needs: Needs,
        guard_hours: float,
        history_days: int,
        use_later: bool,
        excluded: tuple[date, ...] = (),
    ) -> "Rules":
        days = needs.history_days if history_days == cls.history_days else history_days
        return cls(guard_hours, days, use_later, needs, excluded)

    def left_out(self, clock: Clock) -> np.ndarray:
        """By interval: whether its day is excluded."""
        return np.asarray(clock.dates.isin(pd.DatetimeIndex(self.excluded)))[clock.day]

    def blanked(self, load_kwh: np.ndarray, clock: Clock) -> np.ndarray:
        """Loads (n, M) without the excluded days."""
        return (
            np.where(self.left_out(clock)[:, None], np.nan, load_kwh) if self.excluded else load_kwh
        )


def operator_of(readings: Readings, needs: Needs) -> str | None:
    """The operator whose holidays count, if the rule has one and the meters may be in the US."""
    if readings.country:
        return needs.holidays if country_of(readings.country)[0] == "US" else None
    hours = readings.index[0].utcoffset() / pd.Timedelta(hours=1)
    west, east = _OFFSETS_OF_US_HOURS
    return needs.holidays if readings.naive or west <= hours <= east else None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Loads (n, M), and the events (E, 2) in them as first and past-the-last intervals."""

    load_kwh: np.ndarray
    temperature_c: np.ndarray | None
    clock: Clock
    events: np.ndarray
    rules: Rules

    @classmethod
    def of(cls, readings: Readings, events: np.ndarray, rules: Rules) -> "Schedule":
        clock = readings.clock
        load = rules.blanked(np.ascontiguousarray(readings.load_kwh, dtype=float), clock)
        if operator := operator_of(readings, rules.needs):
            clock = replace(clock, holiday=operator_holidays(clock.dates, operator))
        return cls(load, readings.filled_temperature_c, clock, events, rules)

    @cached_property
    def daily_high_c(self) -> np.ndarray | None:
        air = self.temperature_c
        return None if air is None else np.maximum.reduceat(air, self.clock.day_start)

    @cached_property
    def guard(self) -> int:
        return int(np.ceil(self.rules.guard_hours / self.clock.step_hours - 1e-9))

    @cached_property
    def in_event(self) -> np.ndarray:
        return self._covered(0)

    @cached_property
    def guarded(self) -> np.ndarray:
        """The events with their guards, and the excluded days."""
        covered = self._covered(self.guard)
        return covered | self.rules.left_out(self.clock) if self.rules.excluded else covered

    def _covered(self, margin: int) -> np.ndarray:
        covered = np.zeros(len(self.load_kwh), dtype=bool)
        for start, end in self.events:
            covered[max(start - margin, 0) : max(end + margin, 0)] = True
        return covered

    def window(self, start: int, end: int, placebo_days: bool = True) -> Window:
        """For a listed event, or a made-up one."""
        whole, total = self.clock, len(self.load_kwh)
        before, after = max(start - self.guard, 0), min(end + self.guard, total)
        first = max(before - self.rules.history_days * whole.per_day, 0)
        needs, later = self.rules.needs, self.rules.use_later
        metered_to = end + round(needs.hours_after / whole.step_hours)
        last = min(max(after + later * _LATER_DAYS * whole.per_day, metered_to), total)
        clock, here = whole.during(first, last), slice(first, last)
        event, span = slice(start - first, end - first), slice(before - first, after - first)
        with_events = self.load_kwh[here].copy()
        with_events[event] = np.nan
        with_events[(last if later else metered_to) - first :] = np.nan
        metered = np.where(self.in_event[here, None], np.nan, with_events)
        load = np.where(self.guarded[here, None], np.nan, metered)
        load[span.start : span.stop if later else None] = np.nan
        others = self.in_event[here].copy()
        others[event] = False
        event_days = np.bincount(clock.day, others, len(clock.dates)) > 0

        shifts, back = [], np.arange(self.rules.history_days if placebo_days else 0, 0, -1)
        for earlier in clock.same_time(event.start, back):
            shift = int(event.start - earlier)
            spent = self.guarded[start - shift : end - shift].any()
            room = (
                span.start - shift >= LEAST_HISTORY_DAYS * whole.per_day
                and span.stop - shift <= span.start
            )
            if earlier >= 0 and room and not spent and not event_days[clock.day[earlier]]:
                shifts.append(shift)
        air, highs = self.temperature_c, self.daily_high_c
        return Window(
            load,
            metered,
            None if air is None else air[here],
            clock,
            event,
            span,
            event_days,
            shifts,
            first,
            None if highs is None else highs[whole.day[first] : whole.day[last - 1] + 1],
            with_events if needs.reads_events else None,
        )


def events_for(readings: Readings, source: Any, day_first: bool | None = None) -> Events:
    """Read the events for some meters. Times without a zone are on the meters' clock."""
    zone = None if readings.naive else str(readings.index.tz)
    return read_events(source, timezone=zone, day_first=day_first)


def place_events(source: Any, readings: Readings) -> tuple[np.ndarray, np.ndarray, list[Notice]]:
    """Intervals (E, 2) in which anyone had an event, which lie in the readings, and warnings."""
    events = source if isinstance(source, Events) else events_for(readings, source)
    spans, notices = on_grid(events, readings, events.frame)
    placed = joined_spans(spans)
    return placed, (placed[:, 0] >= 0) & (placed[:, 1] <= len(readings.index)), notices


def joined_spans(spans: np.ndarray) -> np.ndarray:
    """Spans (E, 2) in order of time, of which those that overlap have become one."""
    if not len(spans):
        return spans
    starts, ends = spans.T
    heads = np.flatnonzero(np.r_[True, starts[1:] >= np.maximum.accumulate(ends)[:-1]])
    return np.c_[starts[heads], np.maximum.reduceat(ends, heads)]


def on_grid(
    events: Events, readings: Readings, rows: pd.DataFrame
) -> tuple[np.ndarray, list[Notice]]:
    """The first and past-the-last intervals of `rows` of the events, and warnings."""
    times = [pd.DatetimeIndex(rows[key]) for key in ("start", "end")]
    if readings.naive:
        times = [one.tz_localize(None).tz_localize("UTC") for one in times]
    step = pd.Timedelta(minutes=readings.step_minutes)
    starts, ends = (np.asarray((one - readings.index[0]) / step) for one in times)
    notices = [notice for notice in events.notices if notice.code != "events_overlap"]

    def name(code: str, chosen: np.ndarray, what: str) -> None:
        if chosen.any():
            local = times[0][chosen].unique().tz_convert(readings.index.tz)
            labels = listing(list(local.strftime("%Y-%m-%d %H:%M")))
            notices.append(Notice(code, f"{events.source}: the events of {labels} {what}."))

    name(
        "events_off_grid",
        (starts % 1 != 0) | (ends % 1 != 0),
        "start or end within an interval, which counts in full",
    )
    starts, ends = np.floor(starts).astype(int), np.ceil(ends).astype(int)
    outside = (starts < 0) | (ends > len(readings.index))
    period = f"{readings.index[0]:%Y-%m-%d} to {readings.index[-1]:%Y-%m-%d}"
    if outside.all():
        raise InputError(
            f"{events.source}: no event lies within the readings, which run from {period}. Give "
            "files of the same period."
        )
    name("events_outside_data", outside, f"lie outside the readings, {period}, and are left out")
    return np.c_[starts, ends], notices
