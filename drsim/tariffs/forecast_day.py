"""A scenario's customers on one day, living through that day's forecasts."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from drsim.customers.conditions import Conditions
from drsim.data import TimeSeries
from drsim.data.calendar import intervals_of, make_calendar
from drsim.data.dataset import Series
from drsim.data.gaps import from_other_days
from drsim.engine.world import World, world_of
from drsim.errors import InputError, Notice
from drsim.learners.readings import aligned
from drsim.scenario import Scenario
from drsim.scenario.calendar import EpisodeCalendar, padded
from drsim.scenario.inputs import of_meters
from drsim.scenario.population import as_forecast

# A series without a forecast is the mean of so many of the scenario's most alike days.
_LIKE_DAYS = 5


def date_of(day: str | date) -> date:
    """Parse a date like "2024-07-15". Other spellings are ambiguous, and are refused."""
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        if parts := re.fullmatch(r"((?:19|2[01])\d\d)-(\d\d?)-(\d\d?)", str(day).strip()):
            return date(*map(int, parts.groups()))
    except ValueError:
        pass
    raise InputError(f"The day '{day}' is not a date. Write it like 2024-07-15.")


def on_day(series: TimeSeries, index: pd.DatetimeIndex, step_minutes: int) -> pd.DataFrame:
    """Put a forecast on the intervals of a day, and refuse it if it lacks any of them."""
    frame = aligned(series, index, step_minutes)
    if (gaps := frame.isna().any(axis=1)).any():
        start, end = (time.tz_convert(index.tz) for time in (series.start, series.end))
        raise InputError(
            f"{series.source} lacks {gaps.sum()} of the {len(index)} intervals of the day, from "
            f"{gaps.idxmax():%Y-%m-%d %H:%M} ({index.tz}). It runs from {start:%Y-%m-%d %H:%M} to "
            f"{end:%Y-%m-%d %H:%M}. Give a forecast of the whole day, and check the time zone."
        )
    return frame


@dataclass(frozen=True, eq=False)
class ForecastDay:
    """The intervals `index` of a day, with the forecasts that were `given` by a series' name.

    The customers, the capacity and every scale of an observation stay those of `trained`. Where a
    forecast does not reach the day before or after, the scenario's own series stands in, or else
    the same hours of the day itself.
    """

    trained: Scenario
    index: pd.DatetimeIndex
    given: Mapping[str, TimeSeries]

    @cached_property
    def _around(self) -> pd.DatetimeIndex:
        first = self.index[0].date() - timedelta(1)
        return intervals_of(first, 3, self.index.tz, self.trained.config.step_minutes)

    @cached_property
    def within_series(self) -> bool:
        """Whether the scenario's own series have this day, on the same clock."""
        own = self.trained.inputs.index
        return str(own.tz) == str(self.index.tz) and bool(self.index.isin(own).all())

    @cached_property
    def _grid(self) -> pd.DatetimeIndex:
        # A load that arrives by chance is expected by sampling, which then repeats the scenario's.
        return self.trained.inputs.index if self.within_series else self._around

    @cached_property
    def start(self) -> int:
        """The day's first interval in `world`."""
        return int(self._grid.get_loc(self.index[0]))

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        """Each series on the intervals of `world`."""
        return {name: self._frame(name) for name in self.trained.inputs}

    def values(self, name: str) -> np.ndarray:
        """A series on the day. That of the load is the meters' total."""
        return np.asarray(self.frames[name].loc[self.index].sum(axis=1))

    def reaches(self, name: str, hours: int) -> bool:
        """Whether a series is known for so many hours past the day."""
        end = self.index[-1] + pd.Timedelta(hours=hours)
        own = self.within_series and self._grid[-1] >= end
        return own or (name in self.given and self.given[name].end > end)

    def _frame(self, name: str) -> pd.DataFrame:
        step, own = self.trained.config.step_minutes, self.trained.inputs[name].expected.frame
        if name not in self.given:
            return own if self.within_series else self._like_days(own)
        on_day(self.given[name], self.index, step)
        frame = aligned(self.given[name], self._around, step)
        if frame.shape[1] == 1 or own.shape[1] == 1:
            frame, own = (one.sum(axis=1, skipna=False).to_frame(0) for one in (frame, own))
        frame = of_meters(frame, own.columns, self.given[name].source).reindex(self._grid)
        if self.within_series:
            return frame.fillna(own)
        return from_other_days(frame, make_calendar(self._grid, step).slot)

    def _like_days(self, own: pd.DataFrame) -> pd.DataFrame:
        """The mean of the days of the same kind that are nearest in temperature."""
        inputs, calendar = self.trained.inputs, self.trained.calendar
        day, slot = (getattr(calendar.clock, key)[: len(own)] for key in ("day", "slot"))
        air = pd.Series(inputs.temperature_c).groupby(day).mean()
        today = on_day(self.given["weather"], self.index, inputs.step_minutes).mean(axis=None)
        other_kind = calendar.weekend[calendar.day_start] != (self.index[0].day_of_week >= 5)
        alike = np.isin(day, np.lexsort([np.abs(air - today), other_kind])[:_LIKE_DAYS])
        usual = own[alike].groupby(slot[alike]).mean()
        slots = make_calendar(self._grid, inputs.step_minutes).slot
        return usual.reindex(slots).set_axis(self._grid).interpolate(limit_direction="both")

    @cached_property
    def scenario(self) -> Scenario:
        trained, calendar = self.trained, self._calendar()
        ahead = {
            name: Series(name, self.frames[name], one.quantity, one.source)
            for name, one in trained.inputs.items()
        }
        both = {name: replace(one, forecast=ahead[name]) for name, one in trained.inputs.items()}
        groups = []
        for group in as_forecast(
            trained.groups, trained.config, replace(trained.inputs, series=both), trained.calendar
        ):
            old = group.conditions
            settings = (old.series, old.reference_price, old.unknown_discomfort)
            conditions = Conditions.on(calendar.clock, old.profile, old.columns, *settings)
            groups.append(replace(group, conditions=conditions))
        own = {"forecasts": {}, "resample": None, "scales": trained.scales}
        config = trained.config.model_copy(update=own)
        inputs = replace(trained.inputs, index=self._grid, series=ahead)
        return replace(
            trained, config=config, groups=tuple(groups), inputs=inputs, calendar=calendar
        )

    @cached_property
    def world(self) -> World:
        own = world_of(self.trained)
        return replace(
            world_of(self.scenario), capacity_kwh=own.capacity_kwh, high_load_kwh=own.high_load_kwh
        )

    def _calendar(self) -> EpisodeCalendar:
        if self.within_series:
            return self.trained.calendar
        grid, step = self._grid, self.trained.config.step_minutes
        longer = pd.date_range(grid[0], periods=len(padded(grid.asi8)), freq=f"{step}min")
        clock = make_calendar(longer, step)
        return replace(
            self.trained.calendar,
            clock=clock,
            intervals=len(grid),
            dates=clock.dates[:3].to_numpy().astype("datetime64[D]"),
            day_start=clock.day_start[:3],
            held_out=np.zeros(3, dtype=bool),
        )

    def outside_training(self, names: Collection[str], margin: float) -> list[Notice]:
        """Warn of a series that leaves its training range by more than `margin` of that range."""
        calendar, found = self.trained.calendar, []
        for name in names:
            seen = self.trained.inputs[name].expected.values[calendar.training_intervals]
            now, slack = self.values(name), margin * np.ptp(seen)
            if now.min() < seen.min() - slack or now.max() > seen.max() + slack:
                found.append(
                    f"the forecast of {name} runs from {now.min():.4g} to {now.max():.4g}, and in "
                    f"training it ran from {seen.min():.4g} to {seen.max():.4g}"
                )
        if self.index[0].month not in pd.DatetimeIndex(calendar.dates[~calendar.held_out]).month:
            found.append(f"no training day lay in {self.index[0].month_name()}")
        message = (
            f"This day lies outside what the agent was trained on: {'; '.join(found)}. Check the "
            "units, and look at the prices before they are used."
        )
        return [Notice("outside_training", message)] if found else []
