"""Which columns of a table tell the time, and the table with just its dated rows."""

import itertools
import math
import re
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pyarrow as pa

from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.day_rows import unfold_days
from drsim.data.reading.numbers import bare
from drsim.data.reading.time_parsing import INVALID, Form, Stamps, form_of, parse_stamps
from drsim.data.reading.time_parts import (
    holds_day_fractions,
    offset_of,
    part_of_time,
    parts_by_values,
    stamps_of,
)
from drsim.data.table import NoTableError, Table
from drsim.data.words.header_meaning import TIME, meaning_of, quantity_of
from drsim.data.words.header_words import concepts, words
from drsim.data.zones import zone_in
from drsim.errors import InputError, spell

_TIME_COLUMNS = 40
_MIDNIGHT = re.compile(r"(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$")
_EARLIEST, _LATEST = (np.datetime64(year, "s").astype(np.int64) for year in ("1900", "2200"))


@dataclass(frozen=True, eq=False)
class Dated:
    """A table whose every row has a time, which the `columns` give together.

    `timing` holds every column that only tells time, used or not.
    """

    table: Table
    columns: tuple[int, ...]
    stamps: Stamps
    timing: frozenset[int]

    @property
    def header(self) -> str:
        return " ".join(self.table.headers[j] for j in self.columns)

    def quote(self, row: int) -> str:
        """The place of a row, and its time as it was written."""
        written = " ".join(self.table.cell(row, j) for j in self.columns)
        return f"{self.table.place(row)}: '{written[:60]}'"


def time_forms(table: Table) -> dict[int, str]:
    """The columns that could tell time: "datetime", "date", "time", "zone", or a part of a time."""
    forms: dict[int, str] = {}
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
                midnight = all(_MIDNIGHT.search(cell) for cell in timed)
                forms[j] = "time" if form == "time" else "date" if midnight else "datetime"
            elif (
                (is_time and not quantity_of(header))
                or (j == 0 and not words(header))
                or (not forms and _runs_like_time(table, j))
            ):
                whole = all(re.fullmatch(r"\d{5}(\.0+)?|\d{8}", cell) for cell in sample)
                forms[j] = "date" if whole else "datetime"
        elif "date" in forms.values() and holds_day_fractions(header, sample):
            forms[j] = "time"
        elif is_time and (part := part_of_time(header, sample, set(forms.values()))):
            forms[j] = part
    # Digits that only look like a date are readings, where other columns hold real dates.
    if any(form_of(table.sample(j)[0]) in ("date", "datetime") for j in forms):
        for j in [j for j in forms if form_of(table.sample(j)[0]) == "number"]:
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


def date_tables(table: Table, options: ReadOptions, notes: Notes) -> list[Dated]:
    """The table by its best column of times; or several, where each series has its own times."""
    forms = time_forms(table)
    if options.meter_column:
        forms.pop(table.find(options.meter_column, spell("--meter-column")), None)
    if not any(
        form in ("datetime", "time")
        for j, form in forms.items()
        if not _is_bookkeeping(table, (j,))
    ):
        unfolded = unfold_days(table, notes)
        table, forms = unfolded, forms if unfolded is table else time_forms(unfolded)
    if options.time_column:
        chosen = tuple(table.find(name, spell("--time-column")) for name in options.time_column)
        if len(chosen) > 1 and chosen[1] not in forms:
            forms[chosen[1]] = part_of_time("hour period", table.sample(chosen[1]), set()) or "time"
        return [dated_by(table, chosen, forms, notes)]
    if not (ways := candidates(table, forms)):
        raise NoTableError(table.source)
    if parts := _side_by_side(table, ways):
        notes.guess(f"{len(parts)} series stand side by side, each with its own times.")
        return [dated for part in parts for dated in date_tables(part, options, notes)]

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
        f"({spell('--time-column')})."
    )
    return [dated_by(table, chosen, forms, notes)]


def _side_by_side(table: Table, ways: list[tuple[int, ...]]) -> list[Table]:
    """The parts of a table like "time, kWh, time, °C", whose columns of times differ."""
    starts = [way[0] for way in ways if len(way) == 1 and not _is_bookkeeping(table, way)]
    edges = [*starts, len(table.headers)]
    if len(starts) < 2 or min(np.diff(edges)) < 2 or starts[0] > 1:
        return []
    said = {(marks_end(table.headers[j]), zone_in(table.headers[j])) for j in starts}
    if len(said) > 1 or all(table.columns[j].equals(table.columns[starts[0]]) for j in starts):
        return []
    parts = [table.only(range(a, b)) for a, b in itertools.pairwise([0, *edges[1:]])]
    named = len({re.sub(r"[\W\d_]", "", table.headers[j]) for j in starts}) == 1
    if not named and any(
        not any(quantity_of(header) for header in part.headers)
        or "time" not in concepts(table.headers[j])
        for j, part in zip(starts, parts, strict=True)
    ):
        return []
    return parts


def dated_by(table: Table, columns: tuple[int, ...], forms: dict[int, str], notes: Notes) -> Dated:
    """Parse the times, and drop the rows that are no readings: empty ones, totals and footnotes."""
    stamps, timing = stamps_of(table, columns, forms), frozenset({*forms, *columns})
    latest = np.maximum(stamps.day_first, stamps.month_first)
    dated, wrong = Dated(table, columns, stamps, timing), (latest < _EARLIEST) | (latest > _LATEST)
    if not wrong.any():
        return dated
    kept = np.flatnonzero(~wrong[stamps.codes])
    skipped = []
    for row in np.flatnonzero(wrong[stamps.codes]).tolist():
        cells = [table.cell(row, j) for j in range(len(table.headers))]
        text, foot = cells[columns[0]], len(kept) and row > kept[-1]
        if not "".join(cells).strip("-=_*# "):
            continue
        said = concepts(" ".join(cell for cell in cells[:6] if not form_of(cell)))
        aside = (
            (said & {"total", "mean", "extreme"} and not re.search(r"\d:\d\d", text))
            or text.casefold() == "count"
            or cells[0].startswith("#")
            or text == table.headers[columns[0]] != ""
        )
        if latest[stamps.codes[row]] != INVALID:
            raise InputError(
                f"{dated.quote(row)} is not between the years 1900 and 2200. Correct it."
            )
        footnote = foot and not (re.search(r"\d", text) and any(map(bare, cells)))
        if not (aside or footnote):
            raise InputError(
                f"{dated.quote(row)} is not a date and time. Correct it, or remove the row."
            )
        skipped.append(row)
    if not len(kept):
        raise NoTableError(table.source)
    if skipped:
        notes.guess(
            f"{len(skipped)} row(s) of totals or remarks were skipped, the first on "
            f"{table.line(skipped[0])}."
        )
    table = table.take(kept)
    return Dated(table, columns, stamps_of(table, columns, forms), timing)
