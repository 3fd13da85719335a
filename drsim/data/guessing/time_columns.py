"""Which columns of a table tell the time, and the table with just its dated rows."""

import itertools
import math
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.guessing.day_rows import unfold_days
from drsim.data.guessing.time_parts import (
    has_late_midnights,
    holds_day_fractions,
    numbered,
    part_of_time,
    parts_by_values,
)
from drsim.data.layouts.schema import CLOCK_PARTS, DATE_PARTS, TableLayout, TimeLayout
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.dated import Dated, date_rows
from drsim.data.reading.numbers import bare
from drsim.data.reading.shaping import chosen_rows
from drsim.data.reading.time_parsing import DAY, INVALID, Form, form_of, parse_stamps
from drsim.data.reading.time_parts import MIDNIGHT, offset_of, stamps_of
from drsim.data.table import NoTableError, Table
from drsim.data.words.header_meaning import TIME, meaning_of, quantity_of
from drsim.data.words.header_words import concepts, words
from drsim.data.zones import zone_in
from drsim.errors import spell

_TIME_COLUMNS = 40
# What R, pandas and databases write for a time that they could not make.
_NO_TIME = ("NA", "NaT", "NULL", "<NA>", "#N/A")


def time_forms(table: Table) -> dict[int, str]:
    """The columns that could tell time: "datetime", "date", "time", "zone", or a part of a time."""
    forms: dict[int, str] = {}
    digits = []
    for j, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
        typed = pa.types.is_temporal(column.type)
        if j >= _TIME_COLUMNS and not typed and re.search(r"\d", header):
            continue
        is_time = bool(concepts(header) & {*TIME, "start", "end"}) or header.casefold() == "h"
        if not (is_time or typed) and (
            j >= _TIME_COLUMNS or (pa.types.is_floating(column.type) and header)
        ):
            continue
        sample = table.sample(j)
        found = [form_of(cell) for cell in sample]
        form = max(get_args(Form), key=found.count)
        if _holds_zones(header, sample):
            forms[j] = "zone"
        elif sample and sum(kind is not None for kind in found) > len(sample) / 2:
            if form != "number":
                # Spreadsheets drop the time from midnight, and add it to a bare date.
                timed = [c for c, kind in zip(sample, found, strict=True) if kind == "datetime"]
                midnight = all(MIDNIGHT.search(cell) for cell in timed)
                forms[j] = "time" if form == "time" else "date" if midnight else "datetime"
            elif (
                (is_time and not quantity_of(header))
                or (j == 0 and not words(header))
                or (not forms and _runs_like_time(table, j))
            ):
                whole = all(re.fullmatch(r"\d{5}(\.0+)?|\d{8}", cell) for cell in sample)
                forms[j] = "date" if whole else "datetime"
                digits.append(j)
        elif "date" in forms.values() and holds_day_fractions(header, sample):
            forms[j] = "time"
        elif is_time and (part := part_of_time(header, sample, set(forms.values()))):
            forms[j] = part
    # Digits that only look like a date are readings, where other columns hold real dates.
    if any(form_of(table.sample(j)[0]) in ("date", "datetime") for j in forms):
        for j in digits:
            if meaning_of(table.headers[j]).site and not concepts(table.headers[j]) & {"time"}:
                del forms[j]
    return forms | parts_by_values(table, forms)


def _runs_like_time(table: Table, j: int) -> bool:
    """Whether long numbers, such as 2024013113 or Unix seconds, follow each other at one step."""
    meaning = meaning_of(table.headers[j])
    if meaning.quantity or meaning.other or len(table.cell(0, j)) < 8:
        return False
    wall = np.unique(parse_stamps(table.columns[j][:2000]).day_first)
    gaps = np.diff(wall[wall != INVALID])
    return len(gaps) > 10 and not np.median(gaps) % 60 and (gaps == np.median(gaps)).mean() > 0.9


def _holds_zones(header: str, sample: list[str]) -> bool:
    """Whether the cells are like EST or +01:00. A price zone may be called WEST."""
    named = [cell for cell in sample if not math.isnan(offset_of(cell))]
    if 2 * len(named) <= len(sample):
        return False
    return bool(concepts(header) & {"zone", "time"}) or not any(
        cell.upper() in ("WEST", "WET", "Z") or cell[1:].isdigit() for cell in named
    )


def candidates(table: Table, forms: dict[int, str]) -> list[tuple[int, ...]]:
    """Each way to tell a row's time, from one column or from several, left to right."""

    def having(*kinds: str) -> list[int]:
        return [j for kind in kinds for j, form in forms.items() if form == kind]

    def first(*kinds: str) -> tuple[int, ...]:
        return tuple(j for kind in kinds for j in having(kind)[:1])

    dates: list[tuple[int, ...]] = [(j,) for j in having("date")]
    dates = [way for way in dates if not _is_bookkeeping(table, way)] or dates
    if not dates:
        parts = (
            first("year", "month", "day"),
            first("year", "day_of_year"),
            first("year_month", "day"),
        )
        dates = [way for way, size in zip(parts, (3, 2, 2), strict=True) if len(way) == size][:1]
    ways: list[tuple[int, ...]] = [(j,) for j in having("datetime")]
    clocks: list[tuple[int, ...]] = [
        (j,) for j in having("time", "hhmm") if "duration" not in concepts(table.headers[j])
    ]
    if not clocks and all(_is_bookkeeping(table, way) for way in ways):
        # A period that never changes is the length of an interval, and not its number.
        period = tuple(j for j in first("period") if len(set(table.sample(j))) > 1)
        finer = first("minute") or period
        clocks = [(j, *finer) for j in having("hour")] or [period] * len(period)
    if dates and clocks:
        # With a date for the start and one for the end, each time goes with the date before it.
        paired = dates if len(dates) == len(clocks) else [dates[0]] * len(clocks)
        ways += [date + clock for date, clock in zip(paired, clocks, strict=True)]
    if all(_is_bookkeeping(table, way) for way in ways):
        ways = [date for date in dates if not (ways and _is_bookkeeping(table, date))] or ways
    return [way + first("zone") for way in sorted(ways)]


def _is_bookkeeping(table: Table, way: tuple[int, ...]) -> bool:
    """Whether these are the times of something else, such as a revision, a sunrise or a peak."""
    return bool(concepts(table.headers[way[-1]]) & {"bookkeeping", "extreme"})


def marks_end(header: str) -> bool | None:
    """Whether a header says that its times end their intervals, begin them, or neither."""
    found = concepts(header)
    return False if "start" in found else True if "end" in found else None


def date_tables(
    table: Table, spec: TableLayout, options: ReadOptions, notes: Notes
) -> list[tuple[Dated, TableLayout]]:
    """The table by its best column of times; or several, where each series has its own times."""
    forms, time = time_forms(table), TimeLayout()
    if options.meter_column:
        forms.pop(table.find(options.meter_column, spell("--meter-column")), None)
    if not any(
        form in ("datetime", "time")
        for j, form in forms.items()
        if not _is_bookkeeping(table, (j,))
    ):
        unfolded, time = unfold_days(table, notes)
        table, forms = unfolded, forms if unfolded is table else time_forms(unfolded)
    if options.time_column:
        chosen = tuple(table.find(name, spell("--time-column")) for name in options.time_column)
        if len(chosen) > 1 and chosen[1] not in forms:
            forms[chosen[1]] = part_of_time("hour period", table.sample(chosen[1]), set()) or "time"
        return [_without_lost_times(table, spec, chosen, forms, time, notes)]
    if not (ways := candidates(table, forms)):
        raise NoTableError(table.source)
    if parts := _side_by_side(table, ways):
        notes.guess(f"{len(parts)} series stand side by side, each with its own times.")
        return [dated for part in parts for dated in date_tables(part, spec, options, notes)]

    def header(way: tuple[int, ...]) -> str:
        return " ".join(table.headers[j] for j in way)

    variety = {way: len(set(zip(*(table.sample(j) for j in way), strict=False))) for way in ways}

    any_start = any(marks_end(header(way)) is False for way in ways)

    def merit(way: tuple[int, ...]) -> tuple[bool, ...]:
        first, zone = table.sample(way[0])[0], zone_in(header(way))
        exact = bool(zone and zone.zone.utcoffset(None) is not None and not zone.otherwise)
        return (
            not _is_bookkeeping(table, way),
            2 * variety[way] > max(variety.values()),
            # Times that say which end they are, on a known clock, beat times that say nothing.
            (marks_end(header(way)) is not None and exact and not any_start)
            or (bool(marks_end(header(way))) == bool(options.hour_ending)),
            exact or bool(re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$", first)),
        )

    chosen = max(ways, key=merit)
    for j in chosen:
        if forms[j] in ("hour", "period") and not (
            concepts(table.headers[j]) & TIME or table.headers[j].casefold() == "h"
        ):
            notes.warn(
                "assumed_time_column",
                f"{table.source}: by its values '{table.headers[j]}' numbers the intervals of "
                f"each day. If it numbers meters, pass {spell('--meter-column')}.",
            )
    notes.guess(
        f"Times come from {listing([table.headers[j] or f'column {j + 1}' for j in chosen])} "
        f"({spell('--time-column')}).",
        "time.columns",
    )
    return [
        _without_lost_times(table, spec, _with_its_clock(table, chosen, forms), forms, time, notes)
    ]


def _side_by_side(table: Table, ways: list[tuple[int, ...]]) -> list[Table]:
    """The parts of a table like "time, kWh, time, °C", whose columns of times differ."""
    starts = [way[0] for way in ways if len(way) == 1 and not _is_bookkeeping(table, way)]
    edges = [*starts, len(table.headers)]
    if len(starts) < 2 or min(np.diff(edges)) < 2 or starts[0] > 1:
        return []
    said = {(marks_end(table.headers[j]), zone_in(table.headers[j])) for j in starts}
    if len(said) > 1 or all(table.columns[j].equals(table.columns[starts[0]]) for j in starts):
        return []
    table = replace(table, names=[table.name(j) for j in range(len(table.headers))])
    parts = [table.only(range(a, b)) for a, b in itertools.pairwise([0, *edges[1:]])]
    named = len({re.sub(r"[\W\d_]", "", table.headers[j]) for j in starts}) == 1
    if not named and any(
        not any(quantity_of(header) for header in part.headers)
        or "time" not in concepts(table.headers[j])
        for j, part in zip(starts, parts, strict=True)
    ):
        return []
    return parts


def _with_its_clock(table: Table, way: tuple[int, ...], forms: dict[int, str]) -> tuple[int, ...]:
    """In a file put together by hand, some rows have their clock in the next column."""
    if len(way) == 1 and forms[way[0]] == "datetime" and forms.get(after := way[0] + 1) == "time":
        own, clocks = table.text(way[0]), table.text(after)
        if not pc.any(pc.and_(pc.match_substring(own, ":"), pc.not_equal(clocks, ""))).as_py():
            return way[0], after
    return way


def _without_lost_times(
    table: Table,
    spec: TableLayout,
    way: tuple[int, ...],
    forms: dict[int, str],
    time: TimeLayout,
    notes: Notes,
) -> tuple[Dated, TableLayout]:
    cells = table.columns[way[0]]
    if pa.types.is_string(cells.type):
        lost = cells.filter(pc.is_in(cells, pa.array(_NO_TIME)))
        if 0 < len(lost) <= 0.05 * len(table):
            spec = spec.changed(skip=({table.name(way[0]): tuple(pc.unique(lost).to_pylist())},))
            notes.warn(
                "rows_skipped",
                f"{table.place(pc.index(cells, lost[0]).as_py())}: its time is '{lost[0]}'. "
                f"{len(lost)} such row(s) were left out, with their readings.",
            )
            table = chosen_rows(table, spec, notes)
    return dated_by(table, way, forms, notes, time), spec


def dated_by(
    table: Table,
    way: tuple[int, ...],
    forms: dict[int, str],
    notes: Notes,
    time: TimeLayout = TimeLayout(),  # noqa: B008
) -> Dated:
    """The table by the times that the columns `way` give together. `forms` says what each is."""
    keys = {j: "offset" if forms.get(j) == "zone" else forms.get(j, "") for j in way}
    known = (*DATE_PARTS, *CLOCK_PARTS, "offset") if len(way) > 1 else ()
    parts = {key: table.name(j) for j, key in keys.items() if key in known}
    time = time.changed(columns=tuple(table.name(j) for j in way if keys[j] not in known), **parts)
    dated = date_rows(table, numbered(table, time), notes)
    time = numbered(dated.table, time)
    if has_late_midnights(dated.stamps):
        time = time.changed(midnight_ends_day=True)
    stamps = dated.stamps if time == dated.time else stamps_of(dated.table, time)
    return Dated(dated.table, way, stamps, frozenset({*forms, *way}), time)


def lists_events(dated: Dated) -> bool:
    """Whether a table has starts with ends or durations, and no series of readings beside them."""
    table = dated.table
    forms = {j: form for j, form in time_forms(table).items() if j in dated.timing}
    if len(candidates(table, forms)) < 2 and duration_column(table) is None:
        return False
    others = [j for j in range(len(table.headers)) if j not in forms]
    named = any("event" in header.casefold() for header in table.headers)
    dense = len(table) >= 4 * len(np.unique(dated.stamps.day_first // DAY))
    if named and not dense:
        return True
    return not any(
        meaning_of(table.headers[j]).quantity
        or (
            not meaning_of(table.headers[j]).other
            and (table.headers[j] or dense)
            and any(map(bare, table.sample(j)))
        )
        for j in others
    )


def duration_column(table: Table) -> int | None:
    return next(
        (j for j, header in enumerate(table.headers) if "duration" in concepts(header)), None
    )
