"""Cells under headers, as every container delivers them, and how to find them among rows."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.options import Notes, listing
from drsim.data.reading.time_parsing import YEAR_MONTH, form_of
from drsim.data.words.header_meaning import TIME
from drsim.data.words.header_words import concepts, words
from drsim.data.words.titles import Stated, read_stated
from drsim.errors import InputError, spell

HEAD_ROWS = 300
_SAMPLE, _DATE_COLUMNS = 60, 40
_TYPES = {"string", "number", "date", "text", "integer", "int", "float", "double", "long"}
# Files of typed records open with one about the file itself, which has dates too.
_FILE_RECORD = "HDR"
_PERSONAL = {"name", "address", "account", "customer", "service"}


class NoTableError(InputError):
    """A file, or a sheet, in which no column of dates was found."""

    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: no table with a column of dates was found. Check that it is the right "
            "file, and that its rows have times like 2024-01-31 13:00."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text or of typed values. `lines` gives each row's line, if not `first_line` on."""

    source: str
    headers: list[str]
    columns: list[pa.ChunkedArray]
    first_line: int = 1
    lines: np.ndarray | None = None
    line_word: str = "line"
    delimiter: str | None = None
    stated: Stated = field(default_factory=Stated)
    meanings: list[str] | None = None
    """What to read in place of each header, where a format's specification says more."""
    streams: np.ndarray | None = None
    """For each row, the number of its run of readings, where several runs share their times."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def line(self, row: int) -> str:
        return (
            f"{self.line_word} {self.first_line + row if self.lines is None else self.lines[row]}"
        )

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line(row)}"

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][int(row)].as_py()
        return "" if value is None else str(value).strip()

    def take(self, rows: np.ndarray) -> "Table":
        lines = self.first_line + rows if self.lines is None else self.lines[rows]
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=lines,
            streams=None if self.streams is None else self.streams[rows],
        )

    def only(self, columns: Sequence[int]) -> "Table":
        return replace(
            self,
            headers=[self.headers[j] for j in columns],
            columns=[self.columns[j] for j in columns],
            meanings=self.meanings and [self.meanings[j] for j in columns],
        )

    def says(self, column: int) -> str:
        """The text that tells what a column holds."""
        text = (self.meanings or self.headers)[column]
        return self.stated.legend.get(text, text)

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not empty, from all along it."""
        cells = self._sampled[column].to_pylist()
        if len(self) > _SAMPLE and cells.count(None) + cells.count("") > _SAMPLE - 5:
            filled = self.columns[column].drop_null()
            if pa.types.is_string(filled.type):
                filled = filled.filter(pc.not_equal(filled, ""))
            cells = filled[:_SAMPLE].to_pylist()
        return [text for cell in cells if cell is not None and (text := str(cell).strip())]

    @cached_property
    def _sampled(self) -> list[pa.ChunkedArray]:
        # Even strides could meet the same hour, or the same channel, every time.
        spread = np.arange(_SAMPLE - 2) * (5**0.5 - 1) / 2 % 1 * len(self)
        rows = np.unique(np.r_[spread.astype(int), 1, len(self) - 1])
        whole = pa.Table.from_arrays(self.columns, self.headers)
        if len(self) <= _SAMPLE:
            return whole.columns
        if len(self.columns) > _SAMPLE:
            return whole.take(rows).columns
        return pa.concat_tables([whole.slice(row, 1) for row in rows]).columns

    def find(self, name: str, option: str) -> int:
        """The column that an option names, in any letter case or spacing, or like "column 3"."""
        for tidy in (str, lambda text: "".join(text.casefold().replace("_", " ").split())):
            if tidy(name) in (tidied := [tidy(header) for header in self.headers]):
                return tidied.index(tidy(name))
        place = re.fullmatch(r"(?i)column (\d{1,6})", name)
        if place and 0 < int(place[1]) <= len(self.headers):
            return int(place[1]) - 1
        raise InputError(
            f"{self.source}: there is no column '{name}'. Give {option} one of "
            f"{listing(self.headers)}."
        )


@dataclass(frozen=True)
class Heading:
    """Where the readings begin in some rows, and what stands over them."""

    first_row: int
    headers: list[str]
    run: int
    """How many dated rows follow: the longer, the surer."""
    date_column: int
    stated: Stated
    title: list[list[str]]


def find_heading(rows: Sequence[Sequence[str]], header_line: int | None) -> Heading | None:
    """Find the header: the row before the longest run of rows with a date in the same column."""
    filled = {
        i: [cell.strip() for cell in row]
        for i, row in enumerate(rows)
        if "".join(row).strip("#-=_* \t")
    }
    forms = {i: _forms(row[:_DATE_COLUMNS]) for i, row in filled.items()}
    tallies = {
        kinds: Counter(j for row in forms.values() for j, form in enumerate(row) if form in kinds)
        for kinds in (("date", "datetime"), ("year",), ("number",))
    }
    most = {kinds: max(tally.values(), default=0) for kinds, tally in tallies.items()}
    if not any(most.values()):
        return None
    # A date or two in a title must not outweigh a whole column of years or of serial numbers.
    accepted = next(kinds for kinds in most if 3 * most[kinds] > max(most.values()))
    counts = tallies[accepted]
    column = max(sorted(counts), key=lambda j: counts[j])
    order = list(filled)
    dated = [
        column < len(forms[i]) and forms[i][column] in accepted and filled[i][0] != _FILE_RECORD
        for i in order
    ]
    if not any(dated):
        return None
    begins = [k for k in range(len(order)) if dated[k] and not (k and dated[k - 1])]
    runs = {k: [*dated[k:], False].index(False) for k in begins}

    def heads_a_table(k: int) -> bool:
        above = filled[order[k - 1]] if k else []
        return len(above) > column and _names_time(above[column]) and sum(map(bool, above)) > 1

    longest = max(begins, key=runs.__getitem__)
    width = len(filled[order[longest]])
    # One mistyped date, or a subtotal, must not pass for the header of the rows after it.
    alike = [
        k
        for k in begins
        if k <= longest and _shape(filled[order[k]]) == _shape(filled[order[longest]])
    ]
    begin = next(
        (k for k in begins if k <= longest and heads_a_table(k) and (k in alike or runs[k] > 3)),
        alike[0],
    )
    while begin and _is_mistyped(filled[order[begin - 1]], filled[order[begin]], column):
        begin -= 1
    above = [filled[i] for i in order[:begin]]
    first_row = order[begin]
    if header_line is not None:
        above = [filled[i] for i in order if i < header_line]
        first_row = header_line
    elif above and not _is_header(above[-1], column, width):
        above.append([])
    headers = above.pop() if above and header_line != 0 else []
    # A logger may write names, then units, then how each value was formed.
    stacked = header_line is None and len(above) > 1 and headers[column : column + 1] == [""]
    if stacked and _continues(above[-2], above[-1], column):
        pairs = itertools.zip_longest(above.pop(), headers, fillvalue="")
        headers = [f"{unit} {kind}".strip().removesuffix(" Smp") for unit, kind in pairs]
    if header_line is None and above and sum(cell.lower() in _TYPES for cell in headers) > 2:
        # A row of types under the names says no more, unless it gives a unit too.
        units = ["" if cell.lower() in _TYPES else cell for cell in headers]
        named = zip(above.pop(), [*units, *[""] * width], strict=False)
        headers = [name if unit == name else f"{name} {unit}".strip() for name, unit in named]
    elif header_line is None and above and _continues(above[-1], headers, column):
        names = above.pop()
        units = [*headers, *[""] * len(names)]
        headers = [
            f"{name} {unit.strip('-')}".strip() for name, unit in zip(names, units, strict=False)
        ]
    headers += [""] * (width - len(headers))
    headers[0] = re.sub(r"^#\s*(?=\w)", "", headers[0])
    return Heading(first_row, headers, runs[longest], column, read_stated(above, headers), above)


def _names_time(cell: str) -> bool:
    return bool(concepts(cell) & TIME)


def _forms(row: list[str]) -> list[str | None]:
    """The form of each cell. A "year" has a month or a day beside it."""
    forms: list[str | None] = [form_of(cell) for cell in row]
    for j, cell in enumerate(row):
        if YEAR_MONTH.fullmatch(cell) and any(re.fullmatch(r"[0-3]?\d", c) for c in row[j : j + 4]):
            forms[j] = "year"
        elif len(cell) in (4, 6) and re.fullmatch(r"(19|20)\d\d(\.0)?", cell):
            beside = row[max(j - 1, 0) : j] + row[j + 1 : j + 2]
            if any(re.fullmatch(r"[0-3]?\d?\d(\.0)?", other) for other in beside):
                forms[j] = "year"
    return forms


def _is_mistyped(row: list[str], reading: list[str], column: int) -> bool:
    """Whether `row` is a reading too, whose date cannot be read."""
    alike = len(row) == len(reading) and _shape(row) == _shape(reading) and row[0] != _FILE_RECORD
    return alike and sum(map(str.isdigit, row[column])) >= 4 and not _names_time(row[column])


def _shape(row: list[str]) -> list[bool]:
    """Which of the first cells hold a digit."""
    return [any(map(str.isdigit, cell)) for cell in row[:2]]


def _is_header(row: list[str], column: int, width: int) -> bool:
    if len(row) <= column or (row[0] == _FILE_RECORD and form_of(row[column])):
        return False
    if words(row[column]) & _PERSONAL and not _names_time(row[column]):
        return False
    return len(row) >= min(width, 2) and any(row[1:] if width > 1 else row)


def _continues(above: list[str], row: list[str], column: int) -> bool:
    """Whether `row` is the second of two header rows, such as ",kWh,°C".

    Then it is the row above that names the time, and as wide a row, so no title.
    """
    if min(len(above), len(row)) <= column or sum(map(bool, above)) < max(2, sum(map(bool, row))):
        return False
    own = _names_time(re.sub(r"(?i)^ts$|utc|gmt|local( time)?|\b(yy|mm|dd|hh).*", "", row[column]))
    return (
        _names_time(above[column])
        and not own
        and not words(" ".join(above[:1])) & _PERSONAL - {"customer", "account"}
    )


def table_from_rows(
    source: str, rows: Sequence[Sequence[str]], lines: Sequence[int], heading: Heading
) -> Table:
    """A table of the rows after the heading. Short rows are padded; long ones are refused."""
    width = len(heading.headers)
    for line, row in zip(lines, rows, strict=True):
        dated = len(row) > heading.date_column and any(map(str.isdigit, row[heading.date_column]))
        if dated and "".join(row[width:]).strip():
            raise InputError(
                f"{source}, line {line}: {len(row)} cells under {width} headers. Remove the extra "
                "cells, or put quotes around any value that holds the delimiter."
            )
    columns = [
        pa.chunked_array([[row[j] if j < len(row) else "" for row in rows]], pa.string())
        for j in range(width)
    ]
    return Table(source, heading.headers, columns, lines=np.array(lines), stated=heading.stated)


def note_heading(heading: Heading, notes: Notes) -> None:
    if not any(heading.headers):
        notes.guess(f"There is no header row ({spell('--header-line')}).")
    elif heading.first_row > 1:
        notes.guess(
            f"The readings begin on line {heading.first_row + 1}, under a header "
            f"({spell('--header-line')})."
        )
