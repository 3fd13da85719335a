"""Which days of a scenario are held out, and where episodes may start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.calendar import Calendar, make_calendar
from drsim.errors import InputError, Notice
from drsim.scenario.schema import HoldoutConfig, ScenarioConfig

# Enough for forecasts and for a last block to reach past the end, at the shortest step.
_PADDING_INTERVALS = 3 * 96


def padded(series: np.ndarray) -> np.ndarray:
    """`series` continued by repeating its last 96 intervals, which are whole days at any step."""
    tail = series[-96:] if len(series) >= 96 else series[-24:]
    return np.concatenate([series, tail[np.arange(_PADDING_INTERVALS) % len(tail)]])


@dataclass(frozen=True, eq=False)
class EpisodeCalendar:
    """The days of a scenario's series. `clock` runs on past their end, like a `padded` series."""

    clock: Calendar
    intervals: int
    dates: np.ndarray
    day_start: np.ndarray
    held_out: np.ndarray
    episode_days: int
    training_starts: np.ndarray
    """The first interval of each training episode. Not even its forecasts touch a held-out day."""
    held_out_episode_days: int
    held_out_starts: np.ndarray
    notices: tuple[Notice, ...]

    def __getattr__(self, name: str) -> Any:
        if name not in ("step_hours", "hour", "day_of_week", "steps_left", "starts_day"):
            raise AttributeError(name)
        return getattr(self.clock, name)

    @property
    def weekend(self) -> np.ndarray:
        return self.day_of_week >= 5

    @property
    def steps_per_day(self) -> int:
        return self.clock.per_day

    @property
    def training_intervals(self) -> np.ndarray:
        """A mask over the series: True outside the held-out days."""
        return np.repeat(~self.held_out, np.diff(self.day_start, append=self.intervals))


def build_calendar(
    config: ScenarioConfig, index: pd.DatetimeIndex, measured: np.ndarray, source: str
) -> EpisodeCalendar:
    step = pd.Timedelta(minutes=config.step_minutes)
    longer = pd.date_range(index[0], periods=len(index) + _PADDING_INTERVALS, freq=step)
    clock = make_calendar(longer, config.step_minutes)
    date = clock.dates.to_numpy().astype("datetime64[D]")[clock.day]
    start = np.flatnonzero(clock.starts_day[: len(index)])
    usable = start + clock.steps_left[start] <= len(index)
    usable[0] &= (index[0] - step).date() < index[0].date()
    usable &= np.logical_and.reduceat(measured, start)

    notices, days = [], min(config.episode_days, len(index))
    while True:
        held_out = _held_out(config.holdout, date[start], usable, days)
        # The day after an episode is in its forecasts, so it may not be held out.
        training = (
            _runs_of(usable & ~held_out, days) & ~np.r_[held_out, np.zeros(days, bool)][days:]
        )
        if (training.any() and (held_out & usable).any()) or days == 1:
            break
        days -= 1
    if not training.any() or not (held_out & usable).any():
        lacking = "is held out" if training.any() else "is left to train on"
        raise InputError(
            f"{source}: of {usable.sum()} whole days from {date[0]} to {date[len(index) - 1]}, "
            f"none {lacking}. Give a longer series (4 whole days at the least), or change "
            "[holdout]."
        )
    if days < config.episode_days:
        message = f"The series has room for episodes of {days} days, not {config.episode_days}."
        notices.append(Notice("short_episodes", message))
    test_days, test_starts = _tile(held_out & usable, days)
    return EpisodeCalendar(
        clock=clock,
        intervals=len(index),
        dates=date[start],
        day_start=start,
        held_out=held_out,
        episode_days=days,
        training_starts=start[training],
        held_out_episode_days=test_days,
        held_out_starts=start[test_starts],
        notices=tuple(notices),
    )


def _held_out(spec: HoldoutConfig, dates: np.ndarray, usable: np.ndarray, days: int) -> np.ndarray:
    if spec.since:
        return dates >= np.datetime64(spec.since)
    if spec.days:
        ranges = np.array(spec.days, dtype="datetime64[D]")
        return np.asarray(((dates >= ranges[:, :1]) & (dates <= ranges[:, 1:])).any(axis=0))
    every = spec.every or 4
    block = (np.arange(len(dates)) - usable.argmax()) // days
    whole_blocks = (np.flatnonzero(usable).max(initial=0) + 1 - usable.argmax()) // days
    return (block % every == every - 1) & (block >= 0) & (block < whole_blocks)


def _runs_of(mask: np.ndarray, length: int) -> np.ndarray:
    """Where `length` True values in a row begin."""
    extended = np.r_[mask, np.zeros(length - 1, dtype=bool)]
    return np.convolve(extended, np.ones(length), "valid") == length


def _tile(mask: np.ndarray, longest: int) -> tuple[int, list[int]]:
    """Equal episodes, as long as can be, that cover at least 80% of the days in `mask`."""
    for length in range(longest, 0, -1):
        starts: list[int] = []
        for day in np.flatnonzero(_runs_of(mask, length)).tolist():
            if not starts or day >= starts[-1] + length:
                starts.append(day)
        if len(starts) * length >= 0.8 * mask.sum():
            break
    return length, starts
