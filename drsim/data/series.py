"""The one validated time series type, and how series of different steps are aligned."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from drsim.data.layouts.schema import ColumnRole, Layout
from drsim.data.layouts.schema import Quantity as Quantity
from drsim.errors import InputError, Notice

UNITS = {"load": "kWh per interval", "price": "per MWh", "temperature": "°C", "value": "as given"}
OWN_STEPS = "Each meter keeps its own, and one that has both is brought to the longer."


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Readings on a regular grid: load in kWh per interval, price per MWh, temperature in °C.

    Attributes:
        frame: indexed by the zone-aware starts of the intervals. A gap is NaN. A load has a column
            per meter.
        quantity: "load", "price", "temperature", or "value" for a user's own series, such as wind
            speed, in whatever unit it came.
        step_minutes: the length of an interval.
        source: names the origin in messages.
        notices: the warnings, each with its code.
        guesses: all that the reader inferred, each with the option that overrides it.
        flagged: True at spikes and stuck readings, or None if there are none.
        naive: the source had no time zone, so its times are labelled UTC as they stand.
        repeats: how many exact repeats were dropped.
        columns: what each column of the source was taken for, and why.
        typical: the readings are of a typical year, so only their month, day and hour count.
        longer_steps: the step in minutes of each meter that reports less often than
            `step_minutes`. Each of its readings is shared out evenly over the intervals it spans.
        layout: the `Layout` that it was read by, whether that was given or guessed.
        left_out: how many rows, readings and files were not read, by cause.
    """

    frame: pd.DataFrame
    quantity: Quantity
    step_minutes: int
    source: str
    notices: tuple[Notice, ...] = ()
    guesses: tuple[str, ...] = ()
    flagged: pd.DataFrame | None = None
    naive: bool = False
    repeats: int = 0
    columns: tuple[ColumnRole, ...] = ()
    typical: bool = False
    longer_steps: Mapping[str, int] = field(default_factory=dict)
    layout: Layout | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)

    @property
    def usable(self) -> pd.DataFrame:
        """`frame` with a gap in place of each flagged reading: what a fit should use."""
        return self.frame if self.flagged is None else self.frame.mask(self.flagged)

    @property
    def start(self) -> pd.Timestamp:
        return self.frame.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last interval."""
        return self.frame.index[-1] + pd.Timedelta(minutes=self.step_minutes)

    def on_grid(self, index: pd.DatetimeIndex, step_minutes: int) -> "TimeSeries":
        """Return this series on another regular grid.

        Energy is summed or shared out evenly; other quantities are averaged or held. An
        interval that touches a gap or a flagged reading, or reaches past the series, is a gap.

        Args:
            index: the starts of its intervals.
            step_minutes: the length of an interval.
        """
        shift = (index[0] - self.start) // pd.Timedelta(minutes=1)
        fine = math.gcd(self.step_minutes, step_minutes, shift)
        own, parts = self.step_minutes // fine, step_minutes // fine
        rows = (shift // fine + pd.RangeIndex(len(index) * parts)) // own
        values = self.usable.reset_index(drop=True).reindex(rows).to_numpy()
        total = values.reshape(len(index), parts, -1).sum(axis=1)
        values = total / (own if self.quantity == "load" else parts)
        frame = pd.DataFrame(values, index=index, columns=self.frame.columns)
        steps = {meter: self.step_of(meter) for meter in frame}
        longer = {meter: own for meter, own in steps.items() if own > step_minutes}
        return replace(
            self, frame=frame, step_minutes=step_minutes, flagged=None, longer_steps=longer
        )

    def step_of(self, meter: str) -> int:
        """Return the minutes between the readings of one meter.

        Args:
            meter: its name.
        """
        return self.longer_steps.get(meter, self.step_minutes)


def with_steps(series: TimeSeries, steps: Mapping[str, int]) -> TimeSeries:
    """A series whose meters have these `steps`, on the longest grid that suits them all."""
    read = series.frame.notna().any() if max(steps.values()) > series.step_minutes else None
    steps = {meter: own for meter, own in steps.items() if read is None or read[meter]}
    step, frame = math.gcd(*steps.values()), series.frame
    if step > series.step_minutes:
        length = pd.Timedelta(minutes=step)
        index = pd.date_range(
            series.start, series.end, freq=length, inclusive="left", name="timestamp"
        )
        series = series.on_grid(index.as_unit(frame.index.unit), step)
    return replace(series, longer_steps={k: own for k, own in steps.items() if own > step})


def series_of(
    values: np.ndarray,
    names: list[str],
    first: int,
    step_minutes: int,
    zone: tzinfo,
    quantity: Quantity,
    source: str,
) -> TimeSeries | None:
    """A series from rows of `values` that start `first` seconds after 1970, less empty ends."""
    filled = np.flatnonzero(~np.isnan(np.fmax.reduce(values, axis=0)))
    if not len(filled):
        return None
    seconds = first + 60 * step_minutes * np.arange(filled[0], filled[-1] + 1)
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC", name="timestamp")
    frame = pd.DataFrame(
        values[:, filled[0] : filled[-1] + 1].T, index.tz_convert(zone), names, copy=False
    )
    return TimeSeries(frame, quantity, step_minutes, source)


def common_grid(series: Sequence[TimeSeries], step_minutes: int, zone: tzinfo) -> pd.DatetimeIndex:
    """The intervals that every series covers, on the clock of `zone`."""
    step = pd.Timedelta(minutes=step_minutes)
    start = max(one.start for one in series).tz_convert(zone)
    wall = start.tz_localize(None)
    start += wall.ceil(step) - wall
    count = (min(one.end for one in series) - start) // step
    if count < 1:
        spans = "; ".join(
            f"{one.source} runs from {one.start:%Y-%m-%d %H:%M} to {one.end:%Y-%m-%d %H:%M}"
            for one in series
        )
        raise InputError(f"The series do not overlap: {spans}. Give files of the same period.")
    return pd.date_range(start, periods=count, freq=step, name="timestamp")
