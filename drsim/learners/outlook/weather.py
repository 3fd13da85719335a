"""Temperatures by hour of the wall clock, on which people keep their habits."""

from dataclasses import dataclass
from datetime import date, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import TimeSeries
from drsim.errors import InputError
from drsim.learners.readings import file_config
from drsim.scenario.sources import read_together

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_MEMORY_HOURS = 8.0
"""The half-life of a building's memory of the weather."""
_BRIDGED_HOURS = 6


@dataclass(frozen=True, eq=False)
class Weather:
    """`air` has every hour from the first to the last, without a zone. A long gap is NaN."""

    air: pd.Series
    source: str

    @classmethod
    def of(cls, values: pd.Series, source: str) -> "Weather":
        hourly = values.groupby(values.index.tz_localize(None).floor("h")).mean().asfreq("h")
        gap = hourly.isna().groupby(hourly.notna().cumsum()).transform("sum")
        bridged = hourly.interpolate(limit_area="inside").where(gap <= _BRIDGED_HOURS)
        return cls(hourly.fillna(bridged), source)

    @cached_property
    def _both(self) -> np.ndarray:
        recent = self.air.ewm(halflife=_MEMORY_HOURS).mean().where(self.air.notna())
        return np.vstack([np.c_[self.air, recent], [np.nan, np.nan]])

    def at(self, wall: Any) -> np.ndarray:
        """(n, 2): the temperature in the hours of these times, and its recent mean."""
        return self._both[self.air.index.get_indexer(pd.DatetimeIndex(wall).floor("h"))]

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.air.dropna().index.normalize().unique())

    @property
    def period(self) -> str:
        return f"{self.air.index[0]:%Y-%m-%d %H:%M} to {self.air.index[-1]:%Y-%m-%d %H:%M}"


def read_weather(source: Any, timezone: str | None, period: tuple[date, date]) -> TimeSeries:
    """Times without a zone are in `timezone`, and a typical year is laid on the `period`."""
    found = read_together({"weather": file_config(source)}, timezone, period=period)["weather"]
    if found.step_minutes > 60 * _BRIDGED_HOURS:
        raise InputError(
            f"{found.source}: temperatures {found.step_minutes / 60:g} hours apart cannot show an "
            "event's hours. Give them by the hour."
        )
    return found


def on_clock(series: TimeSeries, zone: tzinfo) -> Weather:
    values = series.usable.iloc[:, 0]
    return Weather.of(values if series.naive else values.tz_convert(zone), series.source)


def hours_of(starts: Any, ends: Any) -> pd.DataFrame:
    """A row for each hour of the clock that each span touches.

    It has the span's position `event`, the hour's `timestamp`, and the `hours` of it that count.
    """
    starts, ends = pd.DatetimeIndex(starts), pd.DatetimeIndex(ends)
    firsts = starts - (starts.tz_localize(None) - starts.tz_localize(None).floor("h"))
    counts = np.ceil((ends - firsts) / HOUR).to_numpy().astype(int)
    event = np.repeat(np.arange(len(starts)), counts)
    later = np.arange(len(event)) - np.repeat(counts.cumsum() - counts, counts)
    since, until = ((one - firsts)[event].total_seconds() / 3600 for one in (starts, ends))
    hours = np.minimum(until, later + 1) - np.maximum(since, later)
    stamps = firsts[event] + pd.to_timedelta(later, unit="h")
    return pd.DataFrame({"event": event, "timestamp": stamps, "hours": np.asarray(hours)})
