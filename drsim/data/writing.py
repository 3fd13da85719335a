"""Write files whole or not at all, and keep users' text as text."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.zones import iso_labels
from drsim.errors import InputError
from drsim.folders.commit import replace, sync

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that no reader sees half a file."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            sync(draft)
            replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). If another program has it open, close "
            "that. Otherwise choose another folder."
        ) from None


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(
        path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    )


def _as_text(cell: object) -> object:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    """Undo the escaping that `write_table` applies to a name."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_table(path: Path, table: pd.DataFrame, digits: int | None = None) -> None:
    """Write CSV. An index of times becomes the column `timestamp`; any other is left out."""
    table = table.rename(columns=_as_text)
    for name in table.select_dtypes(exclude="number"):
        dated = isinstance(table[name].dtype, pd.DatetimeTZDtype)
        table[name] = (
            iso_labels(pd.DatetimeIndex(table[name])) if dated else table[name].map(_as_text)
        )
    timed = isinstance(table.index, pd.DatetimeIndex)
    if timed:
        table.index = pd.Index(iso_labels(table.index), name="timestamp")
    style = f"%.{digits}g" if digits else None
    write_atomically(path, table.to_csv(index=timed, float_format=style, lineterminator="\n"))
