"""Tables whose columns are known by name, such as drsim's own, however they were saved since."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from drsim.data.containers.workbook import read_sheets
from drsim.data.guessing.clocks import guess_order
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import labels_of
from drsim.data.reading.numbers import read_numbers
from drsim.data.reading.time_parsing import INVALID, parse_stamps
from drsim.data.table import Table
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError

_TITLE_ROWS = 20
Rows = list[tuple[int, list[str]]]


def read_columns(
    path: Path, texts: Sequence[str] = (), numbers: Sequence[str] = (), times: Sequence[str] = ()
) -> pd.DataFrame:
    """Some columns of a CSV file or a workbook, found by name in any order, case or spacing.

    The delimiter, the decimal mark, titles and other columns do not matter. A row without any of
    the `texts` and `times`, such as a blank one or a total, is passed over. Any other empty cell is
    an error. `times` come back as ISO 8601 text, with their offset if they still have one.
    """
    table = find_table(path, [*times, *texts, *numbers])
    named = len(times) + len(texts)
    frame = pd.DataFrame(index=range(len(table)))
    for j, name in enumerate([*times, *texts]):
        labels = labels_of(table, j)
        cells = pd.Series(np.array(labels.names, object)[labels.codes], dtype="str")
        frame[name] = cells.where(cells.str.contains(r"\d" if name in times else "."))
    if named:
        frame = frame.dropna(how="all")
        table = table.take(frame.index.to_numpy())
    if numbers and len(table):
        columns = range(named, named + len(numbers))
        frame[list(numbers)] = read_numbers(table, columns, ReadOptions(), Notes()).T
    if frame.empty or (lacking := frame.isna()).any(axis=None):
        row = 0 if frame.empty else int(lacking.any(axis=1).argmax())
        fault = (
            f"{path}: it has no rows"
            if frame.empty
            else f"{table.place(row)}: '{lacking.iloc[row].idxmax()}' is missing"
        )
        raise InputError(f"{fault}. Restore the file, or run again.")
    for j, name in enumerate(times):
        frame[name] = _as_iso(table, j)
    return frame.reset_index(drop=True)


def _as_iso(table: Table, j: int) -> np.ndarray:
    dated = Dated(table, (j,), stamps := parse_stamps(table.columns[j]), frozenset())
    if (wrong := np.maximum(stamps.day_first, stamps.month_first) == INVALID).any():
        row = int(wrong[stamps.codes].argmax())
        raise InputError(
            f"{dated.quote(row)} is not a date and time. Restore the file, or run again."
        )
    try:
        wall = dated.wall(guess_order([dated], ReadOptions(), Notes()))
    except InputError:
        # Cells that are equal stay equal and others apart, which is all that can be known.
        return np.array([table.cell(row, j) for row in range(len(table))])
    labels = np.datetime_as_string(wall.astype("datetime64[s]"), "m").astype(object)
    for k, offset in enumerate(() if stamps.offset_seconds is None else stamps.offset_seconds):
        if not np.isnan(offset):
            hours, minutes = divmod(int(abs(offset)) // 60, 60)
            labels[k] += f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
    return np.asarray(labels[stamps.codes])


def find_table(path: Path, names: Sequence[str], others: bool = False) -> Table:
    """The columns `names` of the first table in a file that has them all, in that order.

    With `others`, its other columns follow, under their headers as they are written.
    """
    lacking = list(names)
    for delimiter, rows in _readings_of(path):
        for position, (_, header) in enumerate(rows[:_TITLE_ROWS]):
            headers = ["_".join(cell.casefold().split()) for cell in header]
            lacking = min(lacking, [name for name in names if name not in headers], key=len)
            if set(names) <= set(headers) and (body := rows[position + 1 :]):
                headers = [
                    key if key in names else cell.strip()
                    for key, cell in zip(headers, header, strict=True)
                ]
                rest = [cell for cell in headers if others and cell and cell not in names]
                return _table(path, headers, [*names, *rest], body, delimiter)
    fault = f"the column '{lacking[0]}' is missing" if lacking else "it has no rows"
    *first, last = names[:6]
    headers = [", ".join(first), last] if first else [last]
    raise InputError(
        f"{path}: {fault}. It needs rows under the headers {' and '.join(headers)}. Restore the "
        "file, or write it again."
    )


def _table(
    path: Path, headers: list[str], names: Sequence[str], body: Rows, delimiter: str | None
) -> Table:
    for line, row in body if delimiter else ():
        if any(map(str.strip, row[len(headers) :])):
            raise InputError(
                f"{path}, line {line}: it has more cells than the header. Put quotes around a cell "
                f"that holds '{delimiter}'."
            )
    columns = [
        pa.chunked_array([[row[j] if j < len(row) else "" for _, row in body]], pa.string())
        for j in map(headers.index, names)
    ]
    lines = np.array([line for line, _ in body])
    return Table(str(path), list(names), columns, lines=lines, delimiter=delimiter)


def _readings_of(path: Path) -> Iterator[tuple[str | None, Rows]]:
    """The rows of each sheet, or of the text under each delimiter."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        for sheet in read_sheets(str(path), content, None).values():
            yield None, [(line, row) for line, row in enumerate(sheet, 1) if any(row)]
        return
    text = decode(content, str(path))
    for delimiter in ",;\t|" if "\0" not in text else "":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield delimiter, [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
        except csv.Error:
            continue
