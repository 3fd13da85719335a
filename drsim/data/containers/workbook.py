"""Excel workbooks. Each sheet that holds a table counts like a file of its own."""

import io
import itertools
import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

from drsim.data import limits
from drsim.data.containers.delimited import HEAD_ROWS, Numbered
from drsim.data.options import Notes, listing
from drsim.data.reading.time_parsing import form_of
from drsim.errors import InputError, spell

_MOST_ROWS_OF_TOTALS, _MOST_EMPTY_COLUMNS = 3, 100


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a sheet that hold anything. Like a `Text`, but no delimiter matters."""

    source: str
    title: str
    numbered: Numbered

    def head(self, delimiter: str) -> Numbered:
        return self.numbered[:HEAD_ROWS]

    def rows(self, delimiter: str, first_line: int = 1) -> Numbered:
        return [(line, row) for line, row in self.numbered if line >= first_line]


def read_sheets(source: str, content: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """The cells as text of the sheet that is `wanted`, or of all."""
    import openpyxl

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


def read_workbook(source: str, content: bytes, wanted: str | None, notes: Notes) -> list[Sheet]:
    sheets = []
    for title, rows in read_sheets(source, content, wanted).items():
        numbered = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
        # A stray cell far to the side would widen every row to reach it.
        used = sorted({j for _, row in numbered for j, cell in enumerate(row) if cell} | {-1})
        far = [a for a, b in itertools.pairwise(used) if b - a > _MOST_EMPTY_COLUMNS and a >= 0]
        width = min(far, default=used[-1]) + 1
        strays = sum(sum(map(bool, row[width:])) for _, row in numbered)
        notes.count("cells far to the side of a table", strays)
        numbered = [(line, row[:width]) for line, row in numbered if any(row[:width])]
        sheets.append(Sheet(f"{source}, sheet {title}", title, numbered))
    # Formulas beside readings that are there do no harm.
    filled = max(
        sum(bool(cell) and not form_of(cell) for _, row in one.head("") for cell in row[:9])
        for one in sheets
    )
    if 2 * filled < max(len(one.head("")) for one in sheets):
        _check_formulas(source, content)
    return sheets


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
