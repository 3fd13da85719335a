"""Whether times begin or end their intervals, and when each interval starts."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.guessing.time_columns import Dated, marks_end
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.clock_changes import by_count, with_late_spring
from drsim.data.reading.local_times import Clock, read_clock
from drsim.data.reading.time_parsing import DAY, INVALID, is_range
from drsim.data.words.units import is_price_unit, load_units
from drsim.errors import InputError, spell


def labels_end(
    dated: Dated, wall: np.ndarray, step: int, options: ReadOptions, notes: Notes
) -> bool | None:
    """Return whether times mark the ends of their intervals, or None if nothing says.

    With None, they are taken for the starts.
    """
    if dated.table.stated.starts:
        return False
    ending, reason = marks_end(dated.header), "their header says"
    first = dated.table.cell(0, dated.columns[-1])
    if is_range(first):
        ending, reason = False, "each is the first of a range"
    elif ending is None and dated.stamps.counted_seconds is not None:
        ending, reason = True, "the intervals of a day are numbered from 1"
    elif ending is None and dated.stamps.has_hour_24 and wall.min() % DAY:
        ending, reason = True, "they run to 24:00"
    elif ending is None and step > 60 and ((wall + 89) % step < 60).all() and step <= 3600:
        ending, reason = True, "they fall a minute before the full interval"
    if options.hour_ending is not None:
        if ending not in (None, options.hour_ending):
            notes.warn(
                "option_contradicts_file",
                f"{dated.table.source}: its times were read as the option says, but they seem to "
                f"{'end' if ending else 'begin'} their intervals, as {reason}.",
            )
        return options.hour_ending
    shifted = ending is None and step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0
    # Hours from 01:00 to midnight may also be another zone's whole days, unless a meter's own
    # clock wrote them. Typed times may be any slice.
    metered = (
        dated.stamps.offset_seconds is None
        and len(wall) >= 48
        and any(
            unit.factor <= 1 and not unit.power
            for header in dated.table.headers[:50]
            for unit in load_units(header)
            if not is_price_unit(header)
        )
    )
    if (
        shifted
        and (step < 3600 or metered)
        and not pa.types.is_timestamp(dated.table.columns[dated.columns[0]].type)
    ):
        ending, reason = True, "they run from one step after midnight to midnight"
        notes.warn(
            "assumed_hour_ending",
            f"{dated.table.source}: its times were taken to end their intervals, as {reason}. "
            f"{spell('--hour-ending')} confirms it, and {spell('--hour-beginning')} denies it.",
        )
    elif shifted:
        message = (
            "its days run from one step after midnight to midnight. If its times end their "
            f"intervals, pass {spell('--hour-ending')}."
        )
        notes.warn("maybe_hour_ending", f"{dated.table.source}: {message}")
    notes.guess(
        f"Times end their intervals, as {reason} ({spell('--hour-beginning')})."
        if ending
        else (f"Times begin their intervals ({spell('--hour-ending')}).")
    )
    return ending


def interval_starts(
    dated: Dated,
    wall: np.ndarray,
    step: int,
    ending: bool | None,
    options: ReadOptions,
    notes: Notes,
) -> Clock:
    """The clock of the intervals' starts."""
    if ending:
        wall = (
            np.where((wall + 89) % step < 60, (wall + 89) // step * step, wall)
            if 60 < step <= 3600
            else wall
        )
    shift = step if ending else 0
    clock = read_clock(dated, wall, options, notes, shift)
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


def check_spans_follow(dated: Dated) -> None:
    """Refuse rows like charging sessions, each of which ends before the next begins."""
    table, start = dated.table, dated.columns[-1]
    for end in (j for j in dated.timing if marks_end(table.headers[j]) and j not in dated.columns):
        starts = pc.unique(table.columns[start].cast(pa.string()))
        meets = pc.is_in(table.columns[end].cast(pa.string()), starts).to_numpy()
        if meets.mean() < 0.5:
            raise InputError(
                f"{dated.quote(int(meets.argmin()))} begins a span of its own length, and what was "
                "used between the spans is not said. Give readings at regular intervals."
            )
