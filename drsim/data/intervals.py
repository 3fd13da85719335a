"""Whether times begin or end their intervals, and when each interval starts."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np

from drsim.data.clock import Clock, read_clock
from drsim.data.options import Notes, ReadOptions
from drsim.data.stamps import DAY, INVALID
from drsim.data.time_columns import Dated, marks_end


def labels_end(
    dated: Dated, wall: np.ndarray, step: int, options: ReadOptions, notes: Notes
) -> bool:
    if options.hour_ending is not None:
        return options.hour_ending
    ending, reason = marks_end(dated.header), "their header says"
    whole_days = step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0
    if ending is None and dated.stamps.has_hour_24 and wall.min() % DAY:
        ending, reason = True, "they run to 24:00"
    elif ending is None and step > 60 and ((wall + 89) % step < 60).all() and step <= 3600:
        ending, reason = True, "they fall a minute before the full interval"
    elif ending is None and whole_days:
        message = (
            "its days run from one step after midnight to midnight. If its times end their "
            "intervals, pass --hour-ending."
        )
        notes.warn("maybe_hour_ending", f"{dated.table.source}: {message}")
    notes.guess(
        f"Times end their intervals, as {reason} (--hour-beginning)."
        if ending
        else "Times begin their intervals (--hour-ending)."
    )
    return bool(ending)


def interval_starts(
    dated: Dated, wall: np.ndarray, step: int, ending: bool, options: ReadOptions, notes: Notes
) -> Clock:
    """The clock of the intervals' starts."""
    if ending:
        wall = (
            np.where((wall + 89) % step < 60, (wall + 89) // step * step, wall)
            if 60 < step <= 3600
            else wall
        )
    clock = read_clock(dated, wall - step * ending, options, notes)
    if (
        step > 3600
        and clock.zone.utcoffset(None) is None
        and len(np.unique((clock.early - wall) % step)) > 1
        and len(np.unique(wall % step)) == 1
    ):
        # Long steps that follow the wall clock are regular only at one offset.
        offset = int((wall - step * ending - clock.early)[wall.argmin()])
        starts = wall - step * ending - offset
        return Clock(starts, starts, timezone(timedelta(seconds=offset)))
    if not ending or dated.stamps.offset_seconds is not None or clock.naive:
        return clock
    # At a clock change, some label an interval by its start plus a step, and others by the clock's
    # reading as it ends. The right way has no skipped time, and two rows in each repeated one.
    ends = read_clock(dated, wall, options, notes)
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
