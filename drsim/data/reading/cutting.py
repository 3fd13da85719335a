"""Cut the table that a layout describes out of a text or a sheet."""

import contextlib
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.containers import Page
from drsim.data.containers.delimited import (
    DELIMITERS,
    Numbered,
    Text,
    quick_table,
    table_of_rows,
)
from drsim.data.containers.workbook import Sheet
from drsim.data.layouts.schema import ACROSS, VALUE, Layout, TableLayout
from drsim.data.options import Notes, listing
from drsim.data.reading.stacked_tables import Heading, Rows, table_of_blocks
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import MismatchError, NoTableError, Table, extract, loosely
from drsim.data.words.header_words import concepts
from drsim.data.words.titles import read_stated
from drsim.errors import InputError

TYPES = {"string", "number", "date", "text", "integer", "int", "float", "double", "long"}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}")
_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?!\d)")


def is_filled(row: Sequence[str]) -> bool:
    return bool("".join(row).strip("#-=_* \t"))


def table_in(page: Page, layout: Layout, notes: Notes) -> Table:
    """The table of a layout. What it leaves out is looked up by the columns that it names."""
    if isinstance(page, Table):
        return _named(page, layout.table.headers)
    spec, names = placed(page, layout), named_columns(layout)
    time = Table("", heading_of(page, spec, 0).headers, []).place_of(names[0]) if names else None
    return cut(page, spec, time or 0, notes, points=not layout.meter)


def placed(page: Text | Sheet, layout: Layout) -> TableLayout:
    """The layout's table with its `delimiter` and its `header_line`."""
    spec, errors, widths = layout.table, [], {}
    given = "" if isinstance(page, Sheet) else spec.delimiter
    for delimiter in DELIMITERS if given is None else [given]:
        with contextlib.suppress(InputError):
            widths[delimiter] = statistics.median(
                len(row) for _, row in page.head(delimiter) or [(0, [])]
            )
    # The delimiter that makes most cells is tried first. Spaces stand in any text.
    for delimiter in sorted(
        widths, key=lambda one: -min(widths[one], 1.5 if one == "spaces" else 1e9)
    ):
        try:
            return located(page, spec.changed(delimiter=delimiter), named_columns(layout))
        except _NoHeaderError as error:
            errors.append(error)
    if not errors:
        return located(page, spec.changed(delimiter=given or ","), [])
    raise min(errors, key=lambda error: error.lacking)


def named_columns(layout: Layout) -> list[str]:
    """The headers that a file must have, that of its times first."""
    time, table = layout.time, layout.table
    names = [*time.columns, *time.parts.values(), *time.across, *layout.meter, *table.split]
    names += [name for _, one in layout.channels for name in (one.columns or one.meters)[:50]]
    patterns = " ".join([table.from_name or "", *table.from_lines, *table.split.values()])
    made = {*re.findall(r"\(\?P<(\w+)>", patterns), *(ACROSS, VALUE) * bool(time.across)}
    made |= {"date"} if table.date_in else {"meter id"} if table.blocks else set()
    return [name for name in dict.fromkeys(names) if loosely(name) not in map(loosely, made)]


class _NoHeaderError(MismatchError):
    lacking = 0


def located(page: Text | Sheet, spec: TableLayout, names: list[str]) -> TableLayout:
    """With its `header_line`: the first that has all the `names`."""
    if spec.header_line is not None:
        return spec
    head = [(line, row) for line, row in page.head(spec.delimiter or "") if is_filled(row)]
    if not head:
        raise NoTableError(page.source)
    if spec.headers or all(re.fullmatch(r"(?i)column \d+(\.\..*)?", name) for name in names):
        return spec.changed(header_line=0 if spec.headers else head[0][0])
    best: tuple[list[str], int, list[str]] | None = None
    for at, (line, _) in enumerate(head):
        headers = joined([row for _, row in head[at : at + spec.header_rows]], spec.merged_headers)
        if spec.transposed and sum(form_of(cell) in ("date", "datetime") for cell in headers) > 1:
            return spec.changed(header_line=line)
        table = Table(page.source, headers, [])
        if not (lacking := [name for name in names if not table.has(name)]) and len(headers) > 1:
            return spec.changed(header_line=line)
        if best is None or (len(lacking), -len(headers)) < (len(best[0]), -len(best[2])):
            best = lacking, line, headers
    assert best is not None
    if not best[0]:
        return spec.changed(header_line=best[1])
    error = _NoHeaderError(
        f"{page.source}, line {best[1]}: the layout needs a header with {listing(best[0])}, and "
        f"the nearest line has {listing(best[2], 20)}. Correct the layout, or check the file."
    )
    error.lacking = len(best[0])
    raise error


def joined(rows: Rows, merged: bool = False) -> list[str]:
    """Rows of names, units and types as one row of headers."""
    width = max(map(len, rows), default=0)
    cells = [[*map(str.strip, row), *[""] * (width - len(row))] for row in rows]
    if merged:  # a cell that spans columns is written in the first
        for row, j in itertools.product(cells[:-1], range(1, width)):
            row[j] = row[j] or row[j - 1]
    for row in cells[1:]:
        types = TYPES if sum(cell.lower() in TYPES for cell in row) > 2 else ()
        row[:] = ["" if own.lower() in types or own == "Smp" else own.strip("-") for own in row]
    headers = [" ".join(filter(None, dict.fromkeys(own))) for own in zip(*cells, strict=True)]
    return [re.sub(r"^#\s*(?=\w)", "", header) for header in headers[:1]] + headers[1:]


def heading_of(page: Text | Sheet, spec: TableLayout, time_column: int) -> Heading:
    line, delimiter = spec.header_line or 0, spec.delimiter or ""
    head = page.head(delimiter)
    if head and max(line + spec.header_rows + 5, spec.first_line or 0) > head[-1][0]:
        head = page.rows(delimiter)
    head = [(number, row) for number, row in head if is_filled(row)]
    above = sum(number <= line for number, _ in head)
    at = max(above - 1, 0) if line else sum(number < (spec.first_line or 0) for number, _ in head)
    end = at + spec.header_rows * bool(line)
    body = [(number, row) for number, row in head[end:] if number >= (spec.first_line or 0)]
    if not body:
        raise NoTableError(page.source)
    headers = joined([row for _, row in head[at:end]], spec.merged_headers)
    widths = Counter(len(row) for _, row in body if any(map(str.isdigit, "".join(row))))
    width = max(widths, key=widths.__getitem__, default=0)
    headers += [""] * (max(width, len(spec.headers)) - len(headers))
    headers[: len(spec.headers)] = spec.headers
    return Heading([row for _, row in head[:at]], headers, body[0][0], time_column)


def cut(
    page: Text | Sheet, spec: TableLayout, time_column: int, notes: Notes, points: bool = True
) -> Table:
    """The table under the `header_line` of `spec`, with the columns that come from outside it."""
    heading, source, delimiter = (
        heading_of(page, spec, time_column),
        page.source,
        spec.delimiter or "",
    )
    headers, line, table = heading.headers, heading.first_line, None
    ragged = bool(spec.from_lines or spec.keep or spec.skip_undated)
    if isinstance(page, Text) and not (spec.transposed or spec.from_lines or spec.date_in):
        points = points and spec.decimal != ","
        table = quick_table(source, page.after(line), delimiter, headers, line, time_column, points)
    if table is None:
        rows = page.rows(delimiter, line)
        if spec.from_lines:
            rows = [(number, row) for number, row in rows if is_filled(row)]
        if isinstance(page, Sheet) or ragged:  # then there are cells to the side of the table
            headers += [""] * (max(len(row) for _, row in rows) - len(headers))
        if spec.transposed:
            table = _transposed(source, headers, rows)
        elif spec.blocks and not spec.date_in:
            table = table_of_blocks(source, rows, heading, notes)
        else:
            table = table_of_rows(source, rows, headers, time_column)
        if spec.date_in:
            date = one_date(heading.title, source, spec.date_in)
            if date is None:
                raise MismatchError(f"{source}: its {spec.date_in} has no one date. Check it.")
            cells = [date if sum(map(bool, row)) > 1 else "" for _, row in rows]
            table = table.with_column("date", pa.array(cells)).only([-1, *range(len(headers))])
        if spec.from_lines:
            table = _with_carried(table, heading.title, rows, spec.from_lines, notes)
    return replace(
        table,
        delimiter=None if isinstance(page, Sheet) else "\t" if delimiter == "spaces" else delimiter,
        line_word="column" if spec.transposed else "row" if isinstance(page, Sheet) else "line",
        stated=read_stated(heading.title, table.headers),
    )


def one_date(title: Rows, source: str, where: str) -> str | None:
    """The date in a file's "name" or its "title", if there is just one."""
    dates = {"-".join(parts) for parts in _DATE_IN_NAME.findall(Path(source).name)}
    if where == "title":
        lines = [" ".join(row[:20])[:500] for row in title]
        own = [line for line in lines if "bookkeeping" not in concepts(line)]
        dates = {date for line in own for date in _DATE.findall(line) if form_of(date)}
    return dates.pop() if len(dates) == 1 else None


def _named(table: Table, names: Sequence[str]) -> Table:
    headers = [*names, *table.headers[len(names) :]][: len(table.headers)]
    return replace(table, headers=headers) if names else table


def _transposed(source: str, times: list[str], rows: Numbered) -> Table:
    """The cells before the first time name each row."""
    first = next((j for j, cell in enumerate(times) if form_of(cell) in ("date", "datetime")), 1)
    body = [row for _, row in rows if any(row[first:])]
    names = [" ".join(filter(None, map(str.strip, row[:first]))) for row in body]
    cells = itertools.zip_longest(*(row[first:] for row in (times, *body)), fillvalue="")
    numbered = [(line, list(row)) for line, row in enumerate(cells, first + 1)]
    return table_of_rows(source, numbered, ["time", *names], 0)


def _with_carried(
    table: Table, title: Rows, rows: Numbered, patterns: Sequence[str], notes: Notes
) -> Table:
    """A line that matches a pattern gives its groups to the rows below it, and is no reading."""
    if len(table) != len(rows):
        raise InputError(f"{table.source}: table.from_lines goes without blocks and transposed.")
    texts = [",".join(map(str.strip, row)) for row in (*title, *(row for _, row in rows))]
    matched = np.zeros(len(table), dtype=bool)
    for pattern in patterns:
        for name, cells in extract(texts, pattern, table.source).items():
            if cells.null_count == len(cells):
                raise MismatchError(
                    f"{table.source}: no line matches '{pattern}'. Correct table.from_lines."
                )
            matched |= cells.is_valid().to_numpy(zero_copy_only=False)[len(title) :]
            table = table.with_column(name, pc.fill_null_forward(cells)[len(title) :])
    notes.count("lines between blocks", matched.sum())
    if matched.all():
        raise NoTableError(table.source)
    return table.take(np.flatnonzero(~matched))
