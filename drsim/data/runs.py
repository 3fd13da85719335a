"""Read back what a command wrote, even if a spreadsheet has saved it since."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.containers import read_tables
from drsim.data.numbers import read_numbers
from drsim.data.options import Notes, read_options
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


def read_run_table(path: Path, texts: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
    """Some columns of a table that has a column of dates. Every number must be there."""
    options, notes = read_options({}), Notes()
    table = read_tables(path, options, notes)[0]
    headers = [header.strip().casefold() for header in table.headers]
    for name in (*texts, *numbers):
        if name not in headers:
            raise InputError(
                f"{path}: the column '{name}' is missing. Restore the file, or run again."
            )
    values = read_numbers(table, [headers.index(name) for name in numbers], options, notes)
    frame = pd.DataFrame(values.T, columns=list(numbers))
    if (lacking := frame.isna().any(axis=1)).any():
        raise InputError(
            f"{table.place(int(lacking.argmax()))}: a number is missing. Restore the file, or run "
            "again."
        )
    for position, name in enumerate(texts):
        cells = table.columns[headers.index(name)].to_pandas().fillna("").astype(str)
        frame.insert(
            position, name, cells.map({cell: from_text(cell.strip()) for cell in cells.unique()})
        )
    return frame


def read_enrolled(folder: Path) -> list[str]:
    """The meters that a run of `drsim target` chose."""
    if not (chosen := read_result(folder, "target").get("selected")):
        raise InputError(f"{folder}: nobody was chosen. Run drsim target with other limits.")
    return list(chosen)
