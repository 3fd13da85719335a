"""Which columns of a table tell the time, and the table with just its dated rows."""

import re
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data import words as vocabulary
from drsim.data.numbers import bare
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.stamps import INVALID, ZONE_OFFSETS, Form, Stamps, form_of, parse_stamps
from drsim.data.table import NoTableError, Table
from drsim.data.words import words
from drsim.errors import InputError

_EARLIEST, _LATEST = (np.datetime64(year, "s").astype(np.int64) for year in ("1900", "2200"))


@dataclass(frozen=True, eq=False)
class Dated:
    """A table whose every row has a time, which the `columns` give together."""

    table: Table
    columns: tuple[int, ...]
    stamps: Stamps

    @property
    def header(self) -> str:
        return " ".join(self.table.headers[j] for j in self.columns)

    def quote(self, row: int) -> str:
        """The place of a row, and its time as it was written."""
        written = " ".join(self.table.cell(row, j) for j in self.columns)
        return f"{self.table.place(row)}: '{written[:60]}'"


def time_forms(table: Table) -> dict[int, str]:
    """The columns that could tell time, each as "datetime", "date", "time", "hour" or "zone"."""
    forms = {}
    for j, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
        named, is_time = words(header), bool(words(header) & vocabulary.TIME)
        if not is_time and (
            pa.types.is_floating(column.type) or (j >= 20 and not pa.types.is_temporal(column.type))
        ):
            continue
        sample = table.sample(j)
        found = [form_of(cell) for cell in sample]
        form = max(get_args(Form), key=found.count)
        if sample and sum(cell.lower() in ZONE_OFFSETS for cell in sample) > len(sample) / 2:
            forms[j] = "zone"
        elif sample and sum(kind is not None for kind in found) > len(sample) / 2:
            if form != "number":
                # Spreadsheets drop the time from midnight, and add it to a bare date.
                timed = [c for c, kind in zip(sample, found, strict=True) if kind == "datetime"]
                midnight = all(re.search(r"[ T]0?0:00(:00)?$", cell) for cell in timed)
                forms[j] = "time" if form == "time" else "date" if midnight else "datetime"
            elif is_time or (j == 0 and not named):
                forms[j] = "date" if all(len(cell) in (5, 8) for cell in sample) else "datetime"
        elif (
            named & vocabulary.HOUR
            and named <= vocabulary.TIME | vocabulary.START | vocabulary.END | {"of"}
        ):
            forms[j] = "hour"
    return forms


def candidates(table: Table, forms: dict[int, str]) -> list[tuple[int, ...]]:
    """Each way to tell a row's time, from one column or from a date and a time, left to right."""
    dates = [j for j, form in forms.items() if form == "date"]
    zone = tuple(j for j, form in forms.items() if form == "zone")[:1]
    ways: list[tuple[int, ...]] = [(j,) for j, form in forms.items() if form == "datetime"]
    for kind in ("time", "hour"):
        clocks = [
            j
            for j, form in forms.items()
            if form == kind and "duration" not in words(table.headers[j])
        ]
        if dates and clocks and (kind == "time" or not ways):
            # With a date for the start and one for the end, each time goes with the date before it.
            paired = dates if len(dates) == len(clocks) else [dates[0]] * len(clocks)
            ways += zip(paired, clocks, strict=True)
    return [way + zone for way in sorted(ways)] or [(j,) for j in dates]


def marks_end(header: str) -> bool | None:
    """Whether a header says that its times end their intervals, begin them, or neither."""
    found = words(header)
    return False if found & vocabulary.START else True if found & vocabulary.END else None


def date_table(table: Table, options: ReadOptions, notes: Notes) -> tuple[Dated, set[int]]:
    """The table by its best column of times, and all the columns that only tell time."""
    table = _unfold_days(table, notes)
    forms = time_forms(table)
    if options.time_column:
        chosen = tuple(table.find(name, "--time-column") for name in options.time_column)
    elif not (ways := candidates(table, forms)):
        raise NoTableError(table.source)
    else:

        def merit(way: tuple[int, ...]) -> tuple[bool, ...]:
            header, sample = " ".join(table.headers[j] for j in way), table.sample(way[0])
            exact = "utc" in words(header) or bool(
                re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", sample[0])
            )
            return len(way) > 1 or len(set(sample)) > 1, not marks_end(header), exact

        chosen = max(ways, key=merit)
        notes.guess(
            f"Times come from {listing([table.headers[j] or f'column {j + 1}' for j in chosen])} "
            "(--time-column)."
        )
    return dated_by(table, chosen, notes), {*forms, *chosen}


def dated_by(table: Table, columns: tuple[int, ...], notes: Notes) -> Dated:
    """Parse the times, and drop the rows that are no readings: empty ones, totals and footnotes."""
    stamps = parse_stamps(_joined(table, columns))
    latest = np.maximum(stamps.day_first, stamps.month_first)
    dated, wrong = Dated(table, columns, stamps), (latest < _EARLIEST) | (latest > _LATEST)
    if not wrong.any():
        return dated
    kept = np.flatnonzero(~wrong[stamps.codes])
    skipped = []
    for row in np.flatnonzero(wrong[stamps.codes]).tolist():
        cells = [table.cell(row, j) for j in range(len(table.headers))]
        text, foot = cells[columns[0]], len(kept) and row > kept[-1]
        if not any(cells):
            continue
        said = words(" ".join(cells[:6]))
        aside = (
            said & vocabulary.TOTAL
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
    return Dated(table, columns, parse_stamps(_joined(table, columns)))


def _joined(table: Table, columns: tuple[int, ...]) -> pa.ChunkedArray:
    if len(columns) == 1:
        return table.columns[columns[0]]
    parts = [
        pc.utf8_trim_whitespace(pc.fill_null(table.columns[j].cast(pa.string()), ""))
        for j in columns
    ]
    if any(cell.lower() not in ZONE_OFFSETS for cell in table.sample(columns[1])[:1]):
        parts[0] = pc.replace_substring_regex(parts[0], r"[ T]0?0:00(:00(\.0+)?)?$", "")
        parts[1] = pc.replace_substring_regex(
            parts[1], r"(?i)^(?:h[eb]? ?)?(\d\d?)(?:\.0)?$", r"\1:00"
        )
        if (
            not pc.any(pc.match_substring(parts[1], "+")).as_py()
            and len({c.partition("-")[2] for c in table.sample(columns[1])}) > 2
        ):
            parts[1] = pc.replace_substring_regex(parts[1], "-.*", "")  # a range, not an offset
    return pc.binary_join_element_wise(*parts, " ")


def _unfold_days(table: Table, notes: Notes) -> Table:
    """Turn a row per day, with a column per time of day, into a row per reading."""
    slots = [
        j
        for j, header in enumerate(table.headers)
        if form_of(header) == "time" or re.fullmatch(r"(?i)(h[eb]?|hour|hr)[ _]?\d\d?", header)
    ]
    if len(slots) < 12 or {"datetime", "time"} & set(time_forms(table).values()):
        return table
    notes.guess("Each row is a day, with a column per time of day.")
    labels = [
        header if form_of(header) else re.sub(r"\D", "", header) + ":00"
        for header in (table.headers[j] for j in slots)
    ]
    others = [
        j
        for j, header in enumerate(table.headers)
        if j not in slots and not words(header) & vocabulary.TOTAL
    ]
    order = np.arange(len(table) * len(slots)).reshape(len(slots), -1).T.ravel()
    values = pa.chunked_array(
        [c for j in slots for c in table.columns[j].cast(pa.string()).chunks]
    ).take(order)
    days = replace(
        table,
        headers=[table.headers[j] for j in others],
        columns=[table.columns[j] for j in others],
    )
    days = days.take(np.repeat(np.arange(len(table)), len(slots)))
    ending = form_of(labels[-1]) and re.fullmatch("(24|0?0):00", labels[-1])
    times = [*labels[:-1], "24:00" if ending else labels[-1]] * len(table)
    columns = [*days.columns, pa.chunked_array([times]), values]
    return replace(
        days, headers=[*days.headers, "end time" if ending else "time", "value"], columns=columns
    )
