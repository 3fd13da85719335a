"""A load that was read a chunk of meters at a time, and stays on disk."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.data import TimeSeries, limits
from drsim.learners.stored_load import PART_READINGS, StoredLoad


class StoredSeries:
    """Like a `TimeSeries` of load, whose meters come in parts.

    Attributes:
        like: has all that the meters share, such as the warnings. Its frame is not theirs.
        load: their readings, on the finest step that any of them has.
        steps: the minutes between each meter's readings.
        total: the sum of the usable readings of each interval, or NaN if it has none.
    """

    def __init__(self, like: TimeSeries) -> None:
        self.like = like
        self.steps: dict[str, int] = {}
        self._begin(like.frame.index[:0], 0)

    def _begin(self, index: pd.DatetimeIndex, step: int) -> None:
        self.load, self.step_minutes = StoredLoad(index, []), step
        self.total = pd.Series(0.0, index)
        # The times at which each meter's flagged readings begin and end, in turn.
        self._flagged: dict[str, np.ndarray] = {}

    def add(self, part: TimeSeries) -> None:
        """Take more meters."""
        self.steps |= {meter: part.step_of(meter) for meter in part.frame}
        self._put(part)

    def _put(self, part: TimeSeries) -> None:
        index = self.load.index if self.load.meters else part.frame.index
        shift = (part.start - index[0]) // pd.Timedelta(minutes=1)
        step = math.gcd(self.step_minutes, part.step_minutes, shift)
        if step < self.step_minutes:
            before = copy.copy(self)
            self._begin(index[:0], step)
            for earlier in before.parts():
                self._put(earlier)
            index = self.load.index
        self.step_minutes, part = step, _finer(part, step)
        # Meters that were read in summer alone show an offset, where others show its zone.
        zone = self.like.start.tz
        if zone.utcoffset(None) is not None and part.start.tz.utcoffset(None) is None:
            self.like = replace(self.like, frame=self.like.frame.tz_convert(zone := part.start.tz))
        times = [one.tz_convert(zone) for one in (index[0], index[-1], *part.frame.index[[0, -1]])]
        length = pd.Timedelta(minutes=step)
        limits.check_grid(part.source, (max(times) - min(times)) // length, 1)
        index = pd.date_range(min(times), max(times), freq=length, name=index.name, unit=index.unit)
        self.load.append(part.frame, index)
        total = part.usable.sum(axis=1, min_count=1).tz_convert(zone)
        self.total = self.total.tz_convert(zone).add(total, fill_value=0).reindex(index)
        if part.flagged is not None:
            marks, first = part.flagged.to_numpy().T, int(part.start.timestamp())
            for k in np.flatnonzero(marks.any(axis=1)):
                edges = np.flatnonzero(np.diff(marks[k], prepend=False, append=False))
                self._flagged[part.frame.columns[k]] = first + 60 * step * edges

    def only(self, meters: Sequence[str]) -> TimeSeries:
        frame, step, flagged = self.load.read(meters), self.step_minutes, None
        if marked := [(k, self._flagged[m]) for k, m in enumerate(meters) if m in self._flagged]:
            marks, seconds = np.zeros(frame.shape[::-1], dtype=bool), frame.index.as_unit("s").asi8
            for k, edges in marked:
                for begin, end in np.searchsorted(seconds, edges).reshape(-1, 2).tolist():
                    marks[k, begin:end] = True
            flagged = pd.DataFrame(marks.T, frame.index, frame.columns)
        longer = {meter: self.steps[meter] for meter in meters if self.steps[meter] > step}
        return replace(
            self.like, frame=frame, step_minutes=step, flagged=flagged, longer_steps=longer
        )

    def parts(self, meters: Sequence[str] | None = None) -> Iterator[TimeSeries]:
        names = self.load.meters if meters is None else meters
        size = max(1, PART_READINGS // len(self.load))
        return (self.only(names[first : first + size]) for first in range(0, len(names), size))

    def outline(self) -> TimeSeries:
        """One made-up meter, which has a reading whenever any has."""
        frame = self.total.to_frame("total")
        return replace(
            self.like, frame=frame, step_minutes=self.step_minutes, flagged=None, longer_steps={}
        )


def _finer(part: TimeSeries, step: int) -> TimeSeries:
    if (count := part.step_minutes // step) == 1:
        return part
    own = part.frame.index
    index = pd.date_range(
        own[0], periods=count * len(own), freq=f"{step}min", name=own.name, unit=own.unit
    )

    def repeated(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(frame.to_numpy().repeat(count, axis=0), index, frame.columns)

    flagged = None if part.flagged is None else repeated(part.flagged)
    return replace(part, frame=repeated(part.frame) / count, step_minutes=step, flagged=flagged)
