"""CSV and its relatives."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drsim.data.options import Notes
from drsim.data.table import Table
from drsim.errors import InputError

Numbered = Sequence[tuple[int, list[str]]]
"""Rows of cells, each with its line."""

HEAD_ROWS = 300
DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", "spaces": "spaces"}
_DECIMAL = re.compile(r"-?\d+\.\d+")
_HEAD_CHARACTERS = 1 << 18


@dataclass(frozen=True, eq=False)
class Text:
    """A file of text, which a delimiter cuts into rows."""

    source: str
    text: str

    @cached_property
    def start(self) -> str:
        """Its first lines, and a few even if they are very long."""
        if len(self.text) <= _HEAD_CHARACTERS:
            return self.text
        lines = self.text.count("\n", 0, _HEAD_CHARACTERS)
        return self.text[: _line_start(self.text, max(8, min(HEAD_ROWS, lines)))]

    def head(self, delimiter: str) -> Numbered:
        return list(itertools.islice(_rows(self.source, self.start, delimiter, 1), HEAD_ROWS))

    def rows(self, delimiter: str, first_line: int = 1) -> Numbered:
        return list(_rows(self.source, self.after(first_line), delimiter, first_line))

    def after(self, first_line: int) -> str:
        return self.text[_line_start(self.text, first_line - 1) :]


def table_of_lines(
    source: str, text: str, delimiter: str, headers: list[str], first_line: int, time_column: int
) -> Table:
    """A table of lines that are all readings, the first of which is `first_line` of its file."""
    table = quick_table(source, text, delimiter, headers, first_line, time_column)
    if table is None:
        rows = list(_rows(source, text, delimiter, first_line))
        table = table_of_rows(source, rows, headers, time_column)
    return replace(table, delimiter=delimiter)


def table_of_rows(source: str, rows: Numbered, headers: list[str], time_column: int) -> Table:
    """Short rows are padded. A long one is refused if it has a time."""
    width = len(headers)
    for line, row in rows:
        dated = len(row) > time_column and any(map(str.isdigit, row[time_column]))
        if dated and "".join(row[width:]).strip():
            raise InputError(
                f"{source}, line {line}: {len(row)} cells under {width} headers. Remove the extra "
                "cells, or put quotes around any value that holds the delimiter."
            )
    columns = [
        pa.chunked_array([[row[j] if j < len(row) else "" for _, row in rows]], pa.string())
        for j in range(width)
    ]
    return Table(source, headers, columns, lines=np.array([line for line, _ in rows]))


def unquoted(text: str, notes: Notes) -> str:
    """A spreadsheet that took each line for one cell quotes it, and doubles the quotes within."""
    whole = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')
    lines = [line for line in text[:20_000].split("\n")[:-1] if line.strip()]
    inner = [match[1] for line in lines if (match := whole.fullmatch(line))]
    if 2 * sum(bool(re.search(r"\d.*[,;\t|]", line[:500])) for line in inner) < max(len(lines), 1):
        return text
    notes.guess("Each line stands in quotes as a whole, which were removed.")
    return whole.sub(lambda match: match[1].replace('""', '"'), text)


def _line_start(text: str, lines_before: int) -> int:
    position = 0
    for _ in range(lines_before):
        position = text.find("\n", position) + 1 or len(text)
    return position


def _rows(source: str, text: str, delimiter: str, line: int) -> Iterator[tuple[int, list[str]]]:
    if delimiter == "spaces":  # one between a date and a time belongs to the cell
        text = re.sub(r" {2,}| (?!\d\d?:\d\d)", "\t", re.sub(r"(?m)^ +| +$", "", text))
        delimiter = "\t"
    reader, read = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            if reader.line_num - read > 20:
                raise csv.Error("a quoted cell runs on for many lines")
            yield line + read, row
            read = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line + read}: {error}. Look for an unclosed quote."
        ) from None


def quick_table(
    source: str,
    text: str,
    delimiter: str,
    headers: list[str],
    first_line: int,
    time_column: int,
    points: bool = True,
) -> Table | None:
    """Arrow's reading, or None unless the rows are of one width, and each is on one line.

    With `points`, the columns of a wide table that begin like 1.25 are parsed straight away.
    """
    # Arrow sees no quote after a space.
    odd = len(delimiter.encode()) > 1 or f'{delimiter} "' in text[:_HEAD_CHARACTERS]
    if odd or time_column >= len(headers):
        return None
    first = _rows(source, text[: _line_start(text, 5)].replace('"', ""), delimiter, first_line)
    found = {j for _, row in first for j, cell in enumerate(row) if _DECIMAL.fullmatch(cell)}
    wide = len(found) >= 10 and points and delimiter != ";"
    names, content = [str(j) for j in range(len(headers))], text.encode()
    # Arrow's threads may outlive a failed read, and must not be left to free a Python object.
    buffer, quoted = pa.allocate_buffer(len(content)), b'"' in content
    memoryview(buffer).cast("B")[:] = content
    del content
    for floats in (found - {time_column}, set()) if wide else (set(),):
        types = {name: pa.float64() if j in floats else pa.string() for j, name in enumerate(names)}
        with contextlib.suppress(pa.ArrowInvalid):
            read = pyarrow.csv.read_csv(
                pa.BufferReader(buffer),
                pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
                pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], check_utf8=False),
            )
            if quoted and len(read) != text.count("\n", 0, -1) + 1:
                return None
            # A word among the times may be the header of another block.
            times = pc.unique(read.column(time_column)[:-3])
            if pc.any(pc.match_substring_regex(times, r"^\D+$")).as_py():
                return None
            return Table(source, headers, read.columns, first_line)
    return None
