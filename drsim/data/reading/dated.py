"""A table whose every row has a time."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from drsim.data.layouts.schema import DATE_PARTS, TimeLayout
from drsim.data.options import Notes
from drsim.data.reading.numbers import bare
from drsim.data.reading.time_parsing import INVALID, Stamps, form_of
from drsim.data.reading.time_parts import stamps_of
from drsim.data.table import NoTableError, Table
from drsim.data.words.header_words import concepts
from drsim.errors import InputError, spell

_EARLIEST, _LATEST = (np.datetime64(year, "s").astype(np.int64) for year in ("1900", "2200"))


@dataclass(frozen=True, eq=False)
class Dated:
    """A table with the times that its `columns` give together, as `time` says.

    `timing` holds every column that only tells time, used or not.
    """

    table: Table
    columns: tuple[int, ...]
    stamps: Stamps
    timing: frozenset[int]
    time: TimeLayout = TimeLayout()  # noqa: RUF009

    @property
    def header(self) -> str:
        return " ".join(self.table.headers[j] for j in self.columns)

    def quote(self, row: int) -> str:
        """The place of a row, and its time as it was written."""
        written = " ".join(self.table.cell(row, j) for j in self.columns)
        return f"{self.table.place(row)}: '{written.strip()[:60]}'"

    def wall(self, day_first: bool | None) -> np.ndarray:
        """The wall clock of each distinct time. Without an order, only one may be possible."""
        both = {True: self.stamps.day_first, False: self.stamps.month_first}
        if day_first is None:
            failures = {first: int((own == INVALID).sum()) for first, own in both.items()}
            differ = (both[True] != both[False])[self.stamps.codes]
            if failures[True] == failures[False] and differ.any():
                raise InputError(
                    f"{self.quote(int(differ.argmax()))} could be day first or month first, and "
                    f"the other dates do not tell. Pass {spell('--day-first')} or "
                    f"{spell('--month-first')}."
                )
            day_first = failures[True] < failures[False]
        if (wrong := both[day_first] == INVALID).any():
            raise InputError(
                f"{self.quote(int(wrong[self.stamps.codes].argmax()))} is no date when read "
                f"{'day' if day_first else 'month'} first. Correct it, or check "
                f"{spell('--day-first')} and {spell('--month-first')}."
            )
        return both[day_first]


def date_rows(
    table: Table,
    time: TimeLayout,
    notes: Notes,
    skip_undated: bool = False,
    readings: Collection[int] | None = None,
) -> Dated:
    """Parse the times, and drop the rows that are no readings: empty ones, totals and footnotes.

    `readings` are the columns that are read, if not all.
    """
    dates = [name for part, name in time.parts.items() if part in DATE_PARTS]
    names = dict.fromkeys((*dates, *time.columns, *time.parts.values()))
    stamps, columns = stamps_of(table, time), tuple(table.find(name, "time") for name in names)
    latest = np.maximum(stamps.day_first, stamps.month_first)
    dated = Dated(table, columns, stamps, frozenset(columns), time)
    if not (wrong := (latest < _EARLIEST) | (latest > _LATEST)).any():
        return dated
    kept, undated = np.flatnonzero(~wrong[stamps.codes]), np.flatnonzero(wrong[stamps.codes])
    own = range(len(table.headers)) if readings is None else [*columns, *readings]
    for row in undated.tolist() if not (skip_undated and len(kept)) else ():
        if "".join(table.cell(row, j) for j in own).strip("-=_*# "):
            if latest[stamps.codes[row]] != INVALID:
                raise InputError(
                    f"{dated.quote(row)} is not between the years 1900 and 2200. Correct it."
                )
            if not (columns and _is_remark(table, row, columns[0], len(kept) and row > kept[-1])):
                raise InputError(
                    f"{dated.quote(row)} is not a date and time. Correct it, or remove the row."
                )
            notes.count("rows of totals or remarks")
    if not len(kept):
        raise NoTableError(table.source)
    notes.count("rows without a time", len(undated) * skip_undated)
    table = table.take(kept)
    return Dated(table, columns, stamps_of(table, time), dated.timing, time)


def _is_remark(table: Table, row: int, column: int, at_foot: object) -> bool:
    cells = [table.cell(row, j) for j in range(len(table.headers))]
    text, said = cells[column], concepts(" ".join(c for c in cells[:6] if not form_of(c)))
    return bool(
        (said & {"total", "mean", "extreme"} and not re.search(r"\d:\d\d", text))
        or text.casefold() == "count"
        or cells[0].startswith("#")
        or text == table.headers[column] != ""
        or (at_foot and not (re.search(r"\d", text) and any(map(bare, cells))))
    )
