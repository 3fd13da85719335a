"""Read a list of demand-response events."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.containers import Source
from drsim.data.guessing.clocks import guess_order, with_zone
from drsim.data.guessing.proposal import tables_in
from drsim.data.guessing.time_columns import (
    candidates,
    dated_by,
    duration_column,
    marks_end,
    time_forms,
)
from drsim.data.options import Notes, ReadOptions, listing, read_options
from drsim.data.reading.clock_changes import instants_of
from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import labels_of
from drsim.data.reading.local_times import read_clock
from drsim.data.reading.numbers import read_numbers
from drsim.data.reading.time_parsing import DAY
from drsim.data.table import Table
from drsim.data.words.header_words import words
from drsim.errors import InputError, Notice, spell


@dataclass(frozen=True, eq=False)
class Events:
    """A list of demand-response events.

    Attributes:
        frame: the zone-aware columns `start` and `end` (exclusive), in order of time.
        source: names the origin in messages.
        notices: the warnings, each with its code.
        guesses: all that the reader inferred, each with the option that overrides it.
        rows: each row's `start` and `end`, with its other columns, such as `meter`, as text.
    """

    frame: pd.DataFrame
    source: str
    notices: tuple[Notice, ...]
    guesses: tuple[str, ...]
    rows: pd.DataFrame | None = None


def read_events(source: Source, **options: Any) -> Events:
    """Read events from a start and an end, a date with two times, or a start and a duration.

    Args:
        source: a file, several files, a folder or a pandas object.
        **options: the reader's options, such as `timezone`. docs/data.md lists them.

    Returns:
        The `Events`.
    """
    settings, notes = read_options(options), Notes()
    if settings.layout is not None:
        raise InputError(f"A layout describes readings, not events. Leave {spell('--layout')} out.")
    tables = [_sides(table, settings, notes) for table in tables_in(source, settings, notes)]
    order = guess_order([side for sides in tables for side in sides], settings, notes)
    spans, zones = [], []
    for sides in tables:
        times = []
        for side in sides:
            wall = side.wall(order)
            zoned = replace(side, time=with_zone(side, wall, settings, notes))
            clock = read_clock(zoned, wall, notes)
            instants, codes = instants_of(zoned, clock, None, np.arange(len(side.table)), int)
            times.append(instants[codes])
            zones.append(clock.zone)
        start = times[0]
        end = times[1] if len(sides) == 2 else start + _durations(sides[0], settings, notes)
        if len(sides) == 2 and sides[0].columns[0] == sides[1].columns[0]:
            end = np.where(end < start, end + DAY, end)  # one date, and an end after midnight
        if not (end > start).all():
            raise InputError(
                f"{sides[0].quote(int(np.argmin(end > start)))} is not before the event's end. "
                "Correct one of them."
            )
        spans.append(_other_columns(sides).assign(start=start, end=end))
    listed, name = pd.concat(spans).fillna(""), tables[0][0].table.source
    rows = listed.drop_duplicates().sort_values(["start", "end"], ignore_index=True)
    if repeats := len(listed) - len(rows):
        notes.warn("repeats_dropped", f"{name}: {repeats} exact repeats were dropped.")
    for key in ("start", "end"):
        rows[key] = pd.to_datetime(rows[key].astype(int), unit="s", utc=True).dt.tz_convert(
            zones[0]
        )
    frame = rows[["start", "end"]].drop_duplicates(ignore_index=True)
    if len(late := frame["start"][frame["start"] < frame["end"].cummax().shift()]):
        starts = listing(list(late.dt.strftime("%Y-%m-%d %H:%M")))
        notes.warn("events_overlap", f"{name}: the events of {starts} overlap earlier ones.")
    return Events(frame, name, tuple(notes.notices), tuple(notes.guesses), rows)


def _other_columns(sides: list[Dated]) -> pd.DataFrame:
    table = sides[-1].table
    timing = {duration_column(table)}.union(*(side.timing for side in sides))
    others = [labels_of(table, j) for j in range(len(table.headers)) if j not in timing]
    cells = {one.header: np.array(one.names, object)[one.codes] for one in others}
    return pd.DataFrame(cells, range(len(table)))


def _sides(table: Table, options: ReadOptions, notes: Notes) -> list[Dated]:
    """The table dated by its starts, and by its ends unless it gives durations."""
    forms = time_forms(table)
    ways = candidates(table, forms)
    if options.time_column:
        ways = [(table.find(name, spell("--time-column")),) for name in options.time_column]
    said = {way: marks_end(table.headers[way[-1]]) for way in ways}
    said = {
        way: marks_end(table.headers[way[0]]) if end is None else end for way, end in said.items()
    }
    starts = [way for way in ways if said[way] is False] or [way for way in ways if not said[way]]
    ends = [way for way in ways if said[way]] or [way for way in ways if way not in starts[:1]]
    if not starts or not (ends or duration_column(table) is not None):
        raise InputError(
            f"{table.source}: no start and end were found among {listing(table.headers)}. Give it "
            "the columns start and end."
        )
    first = dated_by(table, starts[0], forms, notes)
    if not ends:
        return [first]
    last = dated_by(first.table, ends[0], forms, notes)
    if len(last.table) < len(first.table):
        raise InputError(f"{first.quote(len(last.table))} has no end. Give it one.")
    notes.guess(
        f"Events start at '{first.header}' and end at '{last.header}' ({spell('--time-column')})."
    )
    return [first, last]


def _durations(dated: Dated, options: ReadOptions, notes: Notes) -> np.ndarray:
    column = duration_column(dated.table) or 0
    header = dated.table.headers[column]
    for seconds, names in ((60, {"minutes", "min", "mins"}), (3600, {"hours", "h", "hr", "hrs"})):
        if words(header) & names:
            return read_numbers(dated.table, [column], options, notes)[0] * seconds
    raise InputError(f"{dated.table.source}: '{header}' has no unit. Add hours or minutes to it.")
