"""The tables of a chunk on disk, and a table that stays there in parts."""

import io
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.writing import write_atomically, write_table
from drsim.errors import InputError
from drsim.provenance import file_digest, sealed

INDEX = "tables.json"
_DIGITS = 10


@dataclass(frozen=True)
class StoredTable:
    """A table that stays on disk, in the parts that workers wrote.

    Attributes:
        files: its Parquet files, in the order of the chunks.
        rows: how many it has in all.
    """

    files: tuple[Path, ...]
    rows: int

    def __len__(self) -> int:
        return self.rows

    def parts(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Return an iterator over the table, one chunk's rows at a time.

        Args:
            columns: those to read. By default all.
        """
        return (pd.read_parquet(file, columns=columns, use_threads=False) for file in self.files)

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the whole table in memory.

        Args:
            columns: those to read. By default all.
        """
        return pd.concat(self.parts(columns), ignore_index=True)

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as one CSV file, without reading it into memory.

        Args:
            path: the file to write.
        """
        with drafting(Path(path)) as draft, draft.open("wb") as whole:
            for number, file in enumerate(self.files):
                with file.with_suffix(".csv").open("rb") as part:
                    if number:
                        part.readline()
                    shutil.copyfileobj(part, whole)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A file to write in parts, which takes the place of `path` once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def in_memory(
    table: pd.DataFrame | StoredTable, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    if isinstance(table, StoredTable):
        return table.read(columns)
    return table if columns is None else table[list(columns)]


def save_chunk(folder: Path, tables: Mapping[str, pd.DataFrame], large: Collection[str]) -> None:
    """Write a chunk's tables. Their index is written last, and marks the chunk as complete."""
    for name, table in tables.items():
        table.to_parquet(content := io.BytesIO())
        write_atomically(folder / f"{name}.parquet", content.getvalue())
        if name in large:
            write_table(folder / f"{name}.csv", table, _DIGITS)
    names = [f"{name}.parquet" for name in tables] + [f"{k}.csv" for k in tables if k in large]
    index = {"rows": {name: len(one) for name, one in tables.items()}}
    write_atomically(folder / INDEX, _sealed(folder, index, names))


def is_whole(folder: Path) -> bool:
    """Whether a chunk was finished, and neither its index nor any table has changed since."""
    try:
        text = (folder / INDEX).read_text("utf-8")
        index = json.loads(text)
        return text == _sealed(folder, {"rows": index["rows"]}, index["files"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return False


def _sealed(folder: Path, index: dict[str, Any], names: Iterable[str]) -> str:
    return json.dumps(sealed(index | {"files": {n: file_digest(folder / n) for n in names}}))


def load_chunk(folder: Path, large: Collection[str]) -> dict[str, pd.DataFrame | StoredTable]:
    """Read a chunk's tables, except the `large` ones, which stay on disk as `StoredTable`s."""
    tables = {}
    for name, rows in json.loads((folder / INDEX).read_text("utf-8"))["rows"].items():
        stored = StoredTable((folder / f"{name}.parquet",), rows)
        tables[name] = stored if name in large else next(stored.parts())
    return tables
