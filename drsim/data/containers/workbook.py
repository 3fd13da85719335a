"""Excel workbooks. Each sheet that holds a table counts like a file of its own."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from drsim.data import limits
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.reshaping import lacks_dates, with_date_column
from drsim.data.reading.stacked_tables import table_of_blocks
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import (
    HEAD_ROWS,
    NoTableError,
    Table,
    find_heading,
    note_heading,
)
from drsim.errors import InputError, spell

_MOST_ROWS_OF_TOTALS = 3


def read_sheets(source: str, content: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """The cells as text of the sheet that is `wanted`, or of all."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limits.check_unpacked(source, sum(m.file_size for m in archive.infolist()), len(content), 1)
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = [sheet for sheet in book.worksheets if wanted in (None, sheet.title)]
            sheets = {sheet.title: _cells(source, sheet, book.epoch) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{source}: this workbook cannot be read ({type(error).__name__}). Save it again."
        ) from None
    if not sheets:
        raise InputError(
            f"{source}: there is no sheet '{wanted}'. Give {spell('--sheet')} one of "
            f"{listing(book.sheetnames)}."
        )
    return sheets


def read_workbook(source: str, content: bytes, options: ReadOptions, notes: Notes) -> list[Table]:
    sheets = read_sheets(source, content, options.sheet)
    # Formulas beside readings that are there do no harm.
    filled = max(
        sum(bool(cell) and not form_of(cell) for row in rows[:HEAD_ROWS] for cell in row[:9])
        for rows in sheets.values()
    )
    if 2 * filled < min(HEAD_ROWS, max(map(len, sheets.values()))):
        _check_formulas(source, content)
    tables = []
    for title, rows in sheets.items():
        heading = find_heading(rows[:HEAD_ROWS], options.header_line)
        undated = options.header_line is None and lacks_dates(heading, rows)
        if undated and (dated := with_date_column(rows, source)):
            rows, note = dated
            notes.guess(note)
            heading = find_heading(rows[:HEAD_ROWS], None)
        if heading and heading.first_row < len(rows):
            body, lines = rows[heading.first_row :], range(heading.first_row + 1, len(rows) + 1)
            # A sheet has no ragged rows, just cells to the side of the table.
            heading.headers.extend([""] * (max(map(len, body)) - len(heading.headers)))
            table = table_of_blocks(f"{source}, sheet {title}", body, lines, heading, notes)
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
        notes.guess(
            f"{len(tables)} of the {len(sheets)} sheets hold readings ({spell('--sheet')})."
        )
    return [table for table, _ in tables]


def _check_formulas(source: str, content: bytes) -> None:
    """A workbook that a program wrote has formulas without their results, which look empty."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/sheet"):
            cells = re.findall(
                rb'<c r="(\w+)"[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>', archive.read(name)
            )
            if len({re.sub(rb"\D", b"", cell) for cell in cells}) > _MOST_ROWS_OF_TOTALS:
                raise InputError(
                    f"{source}, cell {cells[0].decode()}: it holds a formula without its result. "
                    "Open the workbook in a spreadsheet, and save it again."
                )


def _cells(source: str, sheet: Any, epoch: datetime) -> list[list[str]]:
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
        rows.append([_text(cell, epoch) for cell in row])
    return rows


def _text(cell: object, epoch: datetime) -> str:
    """Times are stored as fractions of a day, and may come back a little off."""
    if isinstance(cell, datetime) and cell < epoch + timedelta(4):  # such as 24:00
        cell = cell - max(epoch, datetime(1899, 12, 31))
    elif isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, float) and re.search(r"\.\d{3}$", text := str(cell)):
        return f"{text}0"  # beside text like 1,5 a true number must not pass for thousands
    return "" if cell is None else str(cell)
