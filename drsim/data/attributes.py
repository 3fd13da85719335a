"""What a utility knows about each meter: a table with a column `meter`, and any others."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from drsim.data.named_columns import find_table
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.labels import labels_of, tidy_name
from drsim.data.reading.numbers import bare, read_numbers
from drsim.data.table import Table
from drsim.errors import InputError, Notice, warn_of

AttributeSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_YES = ("1", "1.0", "y", "yes", "true", "t", "x", "ja", "oui", "si", "sí", "wahr", "vrai")
_NO = ("0", "0.0", "n", "no", "false", "f", "nein", "non", "nee", "falsch", "faux")


def read_attributes(source: AttributeSource, meters: Sequence[str] | None = None) -> pd.DataFrame:
    """Return a row for each meter, indexed by its name.

    A column of numbers is float, and any other is text. A blank is NaN. Codes with leading zeros,
    such as postcodes, stay text.

    Args:
        source: a CSV or Parquet file, a workbook, or a DataFrame with `meter` as a column or as
            its index.
        meters: the rows to return, in order. A meter without one is blank, with a warning.
    """
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError("The attributes are neither a file nor a DataFrame. Give one of those.")
    label = "attributes" if isinstance(source, pd.DataFrame) else os.fspath(source)
    frame = _of_frame(source, label) if isinstance(source, pd.DataFrame) else _of_file(Path(source))
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{label}: two columns are called '{twice}'. Rename one.")
    frame = frame[frame["meter"].fillna("") != ""].drop_duplicates().set_index("meter")
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()][0]
        raise InputError(f"{label}: the meter '{twice}' has two rows that differ. Keep one.")
    return frame if meters is None else _for_meters(frame, meters, label)


def as_flags(column: pd.Series) -> np.ndarray:
    """Return a column of yes and no as 1 and 0, with NaN where it is blank or unknown."""
    words = column.astype("str").str.strip().str.casefold().fillna("")
    flags = np.select([words.isin(_YES), words.isin(_NO)], [1.0, 0.0], np.nan)
    for meter, word in words[np.isnan(flags)].items():
        if bare(word) != "":
            raise InputError(
                f"attributes: {column.name} is '{column[meter]}' for the meter '{meter}'. Write "
                "yes or no, or leave it blank if it is not known."
            )
    return flags


def _of_file(path: Path) -> pd.DataFrame:
    if path.suffix.lower() in (".parquet", ".pq"):
        try:
            return _of_frame(pd.read_parquet(path), str(path))
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read ({error}). Export it again.") from None
    table = find_table(path, ["meter"], others=True)
    columns = [_column(table, place) for place in range(len(table.headers))]
    return pd.concat(columns, axis=1).set_axis(table.headers, axis=1)


def _column(table: Table, place: int) -> pd.Series:
    labels = labels_of(table, place)
    digits = [bare(name) for name in labels.names]
    is_code = any(re.match(r"0\d", name) for name in labels.names)
    if place and None not in digits and any(digits) and not is_code:
        return pd.Series(read_numbers(table, [place], ReadOptions(), Notes())[0])
    cells = pd.Series(np.array(labels.names, object)[labels.codes], dtype="str")
    return cells.where(cells != "")


def _of_frame(frame: pd.DataFrame, label: str) -> pd.DataFrame:
    def named(headers: Sequence[object]) -> list[str]:
        return ["meter" if str(one).strip().casefold() == "meter" else str(one) for one in headers]

    if "meter" not in named(frame.columns):
        if named([frame.index.name]) != ["meter"] and frame.index.inferred_type != "string":
            raise InputError(f"{label}: the column 'meter' is missing. Add the meters' names.")
        frame = frame.rename_axis("meter").reset_index()
    headers, columns = named(frame.columns), []
    for header, (_, cells) in zip(headers, frame.reset_index(drop=True).items(), strict=True):
        if header != "meter" and cells.dtype.kind in "iuf":
            columns.append(cells.astype(float))
        else:
            text = cells.astype(object).map(_as_text, na_action="ignore").astype("str")
            columns.append(text.where(text != ""))
    return pd.concat(columns, axis=1).set_axis(headers, axis=1)


def _as_text(cell: object) -> str:
    return tidy_name(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def _for_meters(frame: pd.DataFrame, meters: Sequence[str], label: str) -> pd.DataFrame:
    # A spreadsheet drops the leading zeros of a meter's number.
    def number(name: str) -> str:
        return name.lstrip("0") if name.isdigit() else name

    wanted = set(meters)
    uses = Counter(map(number, wanted))
    spare = {number(name): name for name in frame.index if name not in wanted}
    rows = [
        name if name in frame.index or uses[number(name)] > 1 else spare.get(number(name), name)
        for name in meters
    ]
    lacking = [name for name in rows if name not in frame.index]
    if lacking and len(lacking) == len(rows):
        theirs = f", and its first is '{frame.index[0]}'" if len(frame) else ""
        raise InputError(
            f"{label} has no row for '{lacking[0]}' or any other meter{theirs}. Name the meters "
            "as in the readings."
        )
    if lacking:
        message = (
            f"{label} has no row for {len(lacking):,} of the {len(rows):,} meters, such as "
            f"'{lacking[0]}'. Their attributes are unknown."
        )
        warn_of([Notice("attributes_unmatched", message)])
    return frame.reindex(rows).set_axis(pd.Index(meters, name="meter", dtype="str"))
