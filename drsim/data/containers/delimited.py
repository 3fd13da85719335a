"""CSV and its relatives."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.reshaping import lacks_dates, with_date_column
from drsim.data.reading.stacked_tables import table_of_blocks
from drsim.data.table import (
    HEAD_ROWS,
    Heading,
    NoTableError,
    Table,
    find_heading,
    note_heading,
)
from drsim.errors import InputError, spell

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_DECIMAL = re.compile(r"-?\d+\.\d+")
_HEAD_CHARACTERS = 1 << 18


def read_delimited(source: str, text: str, options: ReadOptions, notes: Notes) -> Table:
    text = _unquoted(text, notes)
    head = text[:_HEAD_CHARACTERS]
    if len(head) < len(text):  # whole lines, and a few even if they are very long
        head = text[: _line_start(text, max(8, min(HEAD_ROWS, head.count("\n"))))]
    hint = re.match(r'"?sep=(.)', head, re.IGNORECASE)
    given = options.delimiter or (hint[1] if hint else None)
    candidates = []
    for delimiter in [given] if given else _DELIMITERS:
        if given or delimiter in head:
            try:
                numbered = list(itertools.islice(_rows(source, head, delimiter, 1), HEAD_ROWS))
            except InputError:
                continue
            header_line = options.header_line and sum(
                line <= options.header_line for line, _ in numbered
            )
            heading = find_heading(top := [row for _, row in numbered], header_line)
            if header_line is None and lacks_dates(heading, top) and with_date_column(top, source):
                return _reshaped(source, text, delimiter, notes)
            if heading:
                candidates.append((heading, delimiter, numbered))
    if not candidates and not given and re.search(r"\d +-?\d", head):
        # Columns may be lined up with spaces. One between a date and a time belongs to the cell.
        spaced = re.sub(r"(?m)^ +| +$", "", text)
        spaced = re.sub(r" {2,}| (?!\d\d?:\d\d)", "\t", spaced)
        return read_delimited(source, spaced, options.model_copy(update={"delimiter": "\t"}), notes)
    if not candidates:
        raise NoTableError(source)
    heading, delimiter, numbered = max(
        candidates, key=lambda c: (c[0].run, sum(map(bool, c[0].headers)))
    )
    if heading.first_row >= len(numbered):
        raise NoTableError(source)
    if delimiter != "," and not given:
        notes.guess(f"Cells are separated by {_DELIMITERS[delimiter]} ({spell('--delimiter')}).")
    note_heading(heading, notes)
    first_line = numbered[heading.first_row][0]
    start = _line_start(text, first_line - 1)
    body = memoryview(text.encode())[len(text[:start].encode()) :]
    plain = delimiter != ";" and options.decimal != "," and not options.meter_column
    decimals = _decimal_columns([row for _, row in numbered[heading.first_row :][:5]], heading)
    for floats in (decimals, set()) if plain and decimals else (set(),):
        with contextlib.suppress(pa.ArrowInvalid):
            table = _quickly(source, body, delimiter, heading, first_line, floats)
            break
    else:
        lines, rows = zip(*_rows(source, text[start:], delimiter, first_line), strict=True)
        table = table_of_blocks(source, rows, lines, heading, notes)
    return replace(table, delimiter=delimiter)


def _reshaped(source: str, text: str, delimiter: str, notes: Notes) -> Table:
    rows = [row for _, row in _rows(source, text, delimiter, 1)]
    dated, note = with_date_column(rows, source) or ([], "")
    if not (heading := find_heading(dated[:HEAD_ROWS], None)):
        raise NoTableError(source)
    notes.guess(note)
    lines = range(heading.first_row + 1, len(dated) + 1)
    table = table_of_blocks(source, dated[heading.first_row :], lines, heading, notes)
    return replace(table, delimiter=delimiter, line_word="row")


def _unquoted(text: str, notes: Notes) -> str:
    """A spreadsheet that took each line for one cell quotes it, and doubles the quotes within."""
    whole = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')
    lines = [line for line in text[:20_000].split("\n")[:-1] if line.strip()]
    inner = [match[1] for line in lines if (match := whole.fullmatch(line))]
    if 2 * sum(bool(re.search(r"\d.*[,;\t|]", line[:500])) for line in inner) < max(len(lines), 1):
        return text
    notes.guess("Each line stands in quotes as a whole, which were removed.")
    return whole.sub(lambda match: match[1].replace('""', '"'), text)


def _decimal_columns(rows: list[list[str]], heading: Heading) -> set[int]:
    """In a wide table, the columns that begin like 1.25: worth parsing as numbers straight away."""
    found = {j for row in rows for j, cell in enumerate(row) if _DECIMAL.fullmatch(cell)}
    return found - {heading.date_column} if len(found) >= 10 else set()


def _line_start(text: str, lines_before: int) -> int:
    position = 0
    for _ in range(lines_before):
        position = text.find("\n", position) + 1 or len(text)
    return position


def _rows(source: str, text: str, delimiter: str, line: int) -> Iterator[tuple[int, list[str]]]:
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


def _quickly(
    source: str,
    body: memoryview,
    delimiter: str,
    heading: Heading,
    first_line: int,
    floats: set[int],
) -> Table:
    """Arrow's reader, for rows that are all of one width and each on one line."""
    names = [str(j) for j in range(len(heading.headers))]
    if heading.date_column >= len(names):
        raise pa.ArrowInvalid("the header is narrower than the rows")
    if f'{delimiter} "'.encode() in bytes(body[:_HEAD_CHARACTERS]) or not delimiter.isascii():
        raise pa.ArrowInvalid("Arrow sees no quote after a space")
    types = {name: pa.float64() if j in floats else pa.string() for j, name in enumerate(names)}
    read = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], check_utf8=False),
    )
    content, before = cast(bytes, body.obj), first_line - 1
    if b'"' in content and before + len(read) != content.count(b"\n", 0, -1) + 1:
        raise pa.ArrowInvalid("a quoted cell spans lines")
    times = pc.unique(read.column(heading.date_column))
    titles = times.filter(pc.match_substring_regex(times, r"^\D+$"))
    if len(titles) and pc.any(pc.is_in(read.column(heading.date_column)[:-3], titles)).as_py():
        raise pa.ArrowInvalid("there may be several blocks")
    return Table(source, heading.headers, read.columns, first_line, stated=heading.stated)
