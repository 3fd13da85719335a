"""When each interval starts, where times may mark its end."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np

from drsim.data.options import Notes
from drsim.data.reading.clock_changes import by_count, with_late_spring
from drsim.data.reading.dated import Dated
from drsim.data.reading.local_times import Clock, read_clock
from drsim.data.reading.time_parsing import INVALID


def interval_starts(
    dated: Dated, wall: np.ndarray, step: int, ending: bool | None, notes: Notes
) -> Clock:
    """The clock of the intervals' starts."""
    if ending:
        wall = (
            np.where((wall + 89) % step < 60, (wall + 89) // step * step, wall)
            if 60 < step <= 3600
            else wall
        )
    shift = step if ending else 0
    clock = read_clock(dated, wall, notes, shift)
    if ending is False:
        clock = with_late_spring(clock, wall)
    if (
        step > 3600
        and clock.zone.utcoffset(None) is None
        and (clock.early != INVALID).all()
        and len(np.unique((clock.early - wall) % step)) > 1
        and len(np.unique(wall % step)) == 1
    ):
        # Long steps that follow the wall clock are regular only at one offset.
        offset = int((wall - shift - clock.early)[wall.argmin()])
        starts = wall - shift - offset
        return Clock(starts, starts, timezone(timedelta(seconds=offset)))
    if not ending or dated.stamps.offset_seconds is not None or clock.naive:
        return clock
    if dated.stamps.counted_seconds is not None:
        counted = by_count(clock, dated, wall, step)
        if (counted.early != INVALID).all():
            return counted
    # At a clock change, some label an interval by its start plus a step, and others by the clock's
    # reading as it ends. The right way has no skipped time, and two rows in each repeated one.
    ends = read_clock(dated, wall, notes)
    other = replace(
        ends,
        early=np.where(ends.early == INVALID, INVALID, ends.early - step),
        late=np.where(ends.early == INVALID, INVALID, ends.late - step),
    )
    rows = np.bincount(dated.stamps.codes, minlength=len(wall))
    return min(
        (clock, other),
        key=lambda c: (
            (c.early == INVALID).sum()
            - rows[c.early != c.late].sum()
            + np.median(rows) * (c.early != c.late).sum()
        ),
    )
