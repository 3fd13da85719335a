"""What a run holds: plain figures, tables in memory or on disk, and other files."""

import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.writing import from_text, write_table
from drsim.errors import InputError
from drsim.folders.ownership import check_name
from drsim.learners import StoredLoad, StoredTable

STORED = StoredTable | StoredLoad
_DIGITS = 10
# What the columns hold in a run that does not say.
_TEXTS = ("meter", "tariff", "policy", "month", "task")
_TIMES = ("timestamp", "start", "end", "origin")


def plain(value: Any, place: str = "result") -> Any:
    """What JSON can hold. An unknown or unbounded number becomes None."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item, f"{place}[{key!r}]") for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Index) or np.ndim(value) == 1:
        return [plain(item, place) for item in value]
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, date | os.PathLike):
        return value.isoformat() if isinstance(value, date) else os.fspath(value)
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist(), place)
    if value is None or isinstance(value, str | int | float):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    raise InputError(
        f"{place} is a {type(value).__name__}, which JSON cannot hold. Give numbers, text, lists "
        "and mappings, and put a table under `tables`."
    )


@dataclass(frozen=True)
class OnDisk:
    """A file that is read when it is needed. For a table, `kinds` says what its columns hold."""

    path: Path
    kinds: Mapping[str, Any] | None = None
    stamp: tuple[int, int] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stamp", _stamp(self.path))

    def checked(self) -> Path:
        if _stamp(self.path) != self.stamp:
            raise InputError(f"{self.path} has changed since its run was opened. Load it again.")
        return self.path


def _stamp(path: Path) -> tuple[int, int]:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else (-1, -1)


def write_file(path: Path, content: str | bytes | OnDisk) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, OnDisk):
        shutil.copyfile(content.checked(), path)
        os.utime(path, ns=(content.stamp[1], content.stamp[1]))
    else:
        path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


class Tables(Mapping[str, pd.DataFrame]):
    """A run's tables by name. One that lies on disk is read when it is asked for."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        held = given.held if isinstance(given, Tables) else given
        self.held: dict[str, Any] = {}
        for name, table in held.items():
            check_name(name)
            self.held[name.removesuffix(".csv")] = _as_written(name, table)

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self.held[name]
        if isinstance(table, OnDisk):
            return _read(table)
        return table.read() if isinstance(table, STORED) else table

    def __contains__(self, name: object) -> bool:
        return name in self.held

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self.held)}>"

    def first_part(self, name: str) -> pd.DataFrame:
        """The table, or as much of a large one as a chunk of meters gave."""
        table = self.held[name]
        return next(table.parts()) if isinstance(table, STORED) else self[name]

    def write(self, folder: Path) -> dict[str, Any]:
        """Write each as CSV. Return which columns hold text, and the zone of those with times."""
        kinds = {}
        for name, table in self.held.items():
            (path := folder / f"{name}.csv").parent.mkdir(parents=True, exist_ok=True)
            if isinstance(table, OnDisk):
                write_file(path, table)
            elif isinstance(table, STORED):
                table.write_csv(path)
            else:
                write_table(path, table, _DIGITS)
            kinds[name] = (
                table.kinds if isinstance(table, OnDisk) else _kinds(self.first_part(name))
            )
        return kinds


def _as_written(name: str, table: Any) -> Any:
    """With its labels in a column, unless they are times: CSV has no place for another index."""
    if isinstance(table, OnDisk | STORED):
        return table
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The table '{name}' is a {type(table).__name__}. Give a DataFrame.")
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis(["_".join(map(str, parts)) for parts in table.columns], axis=1)
    index = table.index
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        return table.rename_axis("timestamp")
    counted = pd.api.types.is_integer_dtype(index) and index.name is None
    return table.reset_index(drop=counted or index.empty or index.name in table.columns)


def _kinds(table: pd.DataFrame) -> dict[str, Any]:
    others = table.select_dtypes(exclude=["number", "bool"])
    times = {str(k): kind for k, kind in others.dtypes.items() if hasattr(kind, "tz")}
    flags = [k for k in others if pd.api.types.infer_dtype(others[k]) == "boolean"]
    texts = [str(name) for name in others if str(name) not in times and name not in flags]
    if indexed := isinstance(table.index, pd.DatetimeIndex):
        times["timestamp"] = table.index.dtype
    zones = {name: (kind.unit, str(kind.tz)) for name, kind in times.items()}
    return {"texts": texts, "zones": zones, "indexed": indexed}


def _read(file: OnDisk) -> pd.DataFrame:
    path = file.checked()
    try:
        raw = list(pd.read_csv(path, nrows=0).columns)
        names = [from_text(name) for name in raw]
        kinds = file.kinds or {
            "texts": _TEXTS,
            "zones": dict.fromkeys(_TIMES, ("s", "UTC")),
            "indexed": names[0] == "timestamp" and "meter" not in names,
        }
        texts = [name for name in names if name in kinds["texts"]]
        table = pd.read_csv(
            path,
            header=0,
            names=names,
            dtype=dict.fromkeys(texts, str),
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in texts},
            float_precision="round_trip",
        )
        for name in texts:
            table[name] = table[name].map(from_text)
        for name in set(kinds["zones"]) & set(names):
            unit, zone = kinds["zones"][name]
            table[name] = pd.to_datetime(table[name], format="ISO8601", utc=True).dt.as_unit(unit)
            with suppress(LookupError, ValueError):  # a zone that has no name stays in UTC
                table[name] = table[name].dt.tz_convert(zone)
        return table.set_index("timestamp") if kinds["indexed"] else table
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (ValueError, LookupError, TypeError) as error:
        fault = str(error).partition("\n")[0]
        raise InputError(
            f"{path} is not as its run wrote it ({fault}). Restore the file, or run again."
        ) from None
