"""Excel workbooks. Each sheet that holds a table counts like a file of its own."""

import io
import warnings
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from drsim.data import limits
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.table import (
    HEAD_ROWS,
    NoTableError,
    Table,
    find_heading,
    note_heading,
    table_from_rows,
)
from drsim.errors import InputError


def read_workbook(source: str, content: bytes, options: ReadOptions, notes: Notes) -> list[Table]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = [s for s in book.worksheets if options.sheet in (None, s.title)]
            sheets = {sheet.title: _cells(source, sheet) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{source}: this workbook cannot be read ({type(error).__name__}). Save it again."
        ) from None
    if not sheets:
        raise InputError(
            f"{source}: there is no sheet '{options.sheet}'. Give --sheet one of "
            f"{listing(book.sheetnames)}."
        )
    tables = []
    for title, rows in sheets.items():
        heading = find_heading(rows[:HEAD_ROWS], options.header_line)
        if heading and heading.first_row < len(rows):
            body, lines = rows[heading.first_row :], range(heading.first_row + 1, len(rows) + 1)
            # A sheet has no ragged rows, just cells to the side of the table.
            heading.headers.extend([""] * (max(map(len, body)) - len(heading.headers)))
            table = table_from_rows(f"{source}, sheet {title}", body, lines, heading)
            tables.append((replace(table, line_word="row"), heading))
    # Beside the readings there is often a cover sheet with a date or two.
    largest = max((len(table) for table, _ in tables), default=0)
    tables = [
        (table, heading) for table, heading in tables if heading.run > 3 or len(table) == largest
    ]
    if not tables:
        raise NoTableError(source)
    for _, heading in tables:
        note_heading(heading, notes)
    if len(sheets) > 1:
        notes.guess(f"{len(tables)} of the {len(sheets)} sheets hold readings (--sheet).")
    return [table for table, _ in tables]


def _cells(source: str, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # what a sheet declares may be far larger than what it holds
    rows: list[list[str]] = []
    count = 0
    for row in sheet.iter_rows(values_only=True):
        count += len(row) + 1
        if count > limits.MOST_SHEET_CELLS or len(rows) > 1 << 20:
            raise InputError(
                f"{source}: a sheet is over the limit of {limits.MOST_SHEET_CELLS:,} cells. Save "
                "it as CSV."
            )
        rows.append([_text(cell) for cell in row])
    return rows


def _text(cell: object) -> str:
    """Times are stored as fractions of a day, and may come back a little off."""
    if isinstance(cell, datetime) and cell.year <= 1900:
        cell = cell - datetime(1899, 12, 31)
    elif isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if cell is None else str(cell)
