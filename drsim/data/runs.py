"""Read back what a command wrote, even if a spreadsheet has saved it since."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.containers import read_tables
from drsim.data.layout import tidy_name
from drsim.data.numbers import read_numbers
from drsim.data.options import Notes, read_options
from drsim.data.table import Table
from drsim.data.text import decode, read_bytes
from drsim.data.writing import from_text
from drsim.errors import InputError


def read_result(folder: Path, *commands: str) -> dict[str, Any]:
    """The `result.json` of a finished run of one of the `commands`."""
    path, remedy = (
        folder / "result.json",
        f"Give the --out folder of drsim {' or '.join(commands)}.",
    )
    if not path.is_file():
        raise InputError(f"{folder}: there is no finished run here. {remedy}")
    try:
        result = json.loads(decode(read_bytes(path), str(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Restore the file.") from None
    if not isinstance(result, dict) or result.get("command") not in commands:
        raise InputError(f"{folder} holds the results of another command. {remedy}")
    if result.get("format") != 1:
        raise InputError(
            f"{path}: its format is {result.get('format')}, but this drsim reads 1. Upgrade drsim."
        )
    return result


def read_run_table(path: Path, numbers: Sequence[str]) -> pd.DataFrame:
    """`start`, `meter` and some numbers of a table by event and meter. No cell may be missing.

    Rows with neither a date nor a meter, such as blank ones and totals, are passed over.
    """
    options, notes = read_options({}), Notes()
    table = read_tables(path, options, notes)[0]
    start, meter, *others = (_column(table, name) for name in ("start", "meter", *numbers))
    frame = pd.DataFrame({"start": _texts(table, start), "meter": _texts(table, meter)})
    dated = frame["start"].str.contains(r"\d")
    frame = frame.mask(frame == "").assign(start=frame["start"].where(dated))
    frame = frame.dropna(how="all")
    table = table.take(frame.index.to_numpy())
    frame[list(numbers)] = read_numbers(table, others, options, notes).T
    if (lacking := frame.isna()).any(axis=None):
        row = int(lacking.any(axis=1).argmax())
        raise InputError(
            f"{table.place(row)}: '{lacking.iloc[row].idxmax()}' is missing. Restore the file, or "
            "run again."
        )
    return frame.reset_index(drop=True)


def _column(table: Table, name: str) -> int:
    headers = ["_".join(header.casefold().split()) for header in table.headers]
    if name not in headers:
        raise InputError(
            f"{table.source}: the column '{name}' is missing. Restore the file, or run again."
        )
    return headers.index(name)


def _texts(table: Table, column: int) -> pd.Series:
    cells = table.columns[column].to_pandas().fillna("").astype(str)
    return cells.map({cell: from_text(tidy_name(cell)) for cell in cells.unique()})


def read_enrolled(folder: Path) -> list[str]:
    """The meters that a run of `drsim target` chose."""
    if not (chosen := read_result(folder, "target").get("selected")):
        raise InputError(f"{folder}: nobody was chosen. Run drsim target with other limits.")
    return list(chosen)
