"""Read back what a command wrote, even if a spreadsheet has saved it since."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.named_columns import read_columns
from drsim.data.text import decode, read_bytes
from drsim.documents import parse_json
from drsim.errors import InputError
from drsim.folders.place import recover
from drsim.folders.results import check_result


def read_result(folder: Path, *commands: str) -> dict[str, Any]:
    """The `result.json` of a finished run of one of the `commands`, or of any."""
    path = folder / "result.json"
    remedy = f"Give the --out folder of drsim {' or '.join(commands) or 'COMMAND'}."
    recover(folder)
    if not path.is_file():
        raise InputError(f"{folder}: there is no finished run here. {remedy}")
    result = parse_json(decode(read_bytes(path), str(path)), path, "Restore the file.")
    if not isinstance(result, dict) or (commands and result.get("command") not in commands):
        raise InputError(f"{folder} holds the results of another command. {remedy}")
    if result.get("format") != 1:
        raise InputError(
            f"{path}: its format is {result.get('format')}, but this drsim reads 1. Upgrade drsim."
        )
    check_result(result, path)
    return result


def read_run_table(path: Path, numbers: Sequence[str], texts: Sequence[str] = ()) -> pd.DataFrame:
    """`start`, `meter` and some numbers of a table by event and meter. No cell may be missing.

    Rows with neither a date nor a meter, such as blank ones and totals, are passed over.
    """
    return read_columns(path, ["meter", *texts], numbers, ["start"])


def read_enrolled(folder: Path) -> list[str]:
    """The meters that a run of `drsim target` chose."""
    if not (chosen := read_result(folder, "target").get("selected")):
        raise InputError(f"{folder}: nobody was chosen. Run drsim target with other limits.")
    return list(chosen)
