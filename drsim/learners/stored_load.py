"""A table of intervals by meters that is too large for memory, in a temporary file."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.tidy_tables import as_tidy_table
from drsim.data.writing import write_table
from drsim.data.zones import iso_labels
from drsim.errors import InputError, suggest
from drsim.learners.stored_tables import drafting
from drsim.room import Scratch, check_disk, check_memory

# So many readings are in memory at a time.
PART_READINGS = 2_000_000
# Printing is twice as fast in slices that stay in the processor's cache.
_PRINTED_READINGS = 50_000
_DIGITS = 10
CSV_BYTES_PER_READING = _DIGITS + 3


class _Tile(NamedTuple):
    """Some intervals of some meters. Its longer side is the outer one, and so is read in part."""

    row: int
    column: int
    rows: int
    columns: int
    offset: int


class StoredLoad:
    """Readings in kWh with a column per meter, which stay on disk for as long as this object lives.

    Args:
        index: the starts of the intervals.
        meters: the names of the columns.
    """

    def __init__(self, index: pd.DatetimeIndex, meters: Sequence[str]) -> None:
        self.index, self.meters = index, list(meters)
        self._file, self._tiles = Scratch(), list[_Tile]()
        self._places = {name: place for place, name in enumerate(meters)}

    def __len__(self) -> int:
        return len(self.index)

    def put(self, values: np.ndarray, row: int, column: int) -> None:
        """Store a part of the table. What no part covers is a gap.

        Args:
            values: intervals by meters.
            row, column: the position of its first interval, and of its first meter.
        """
        outer = values if values.shape[0] >= values.shape[1] else values.T
        offset = self._file.append(np.ascontiguousarray(outer, float).data)
        self._tiles.append(_Tile(row, column, values.shape[0], values.shape[1], offset))

    def append(self, frame: pd.DataFrame, index: pd.DatetimeIndex) -> None:
        """Store more meters.

        Args:
            frame: their readings, at the table's step.
            index: the table's intervals from now on, which include its own and theirs.
        """
        if self._tiles and (earlier := index.get_loc(self.index[0])):
            self._tiles = [tile._replace(row=tile.row + earlier) for tile in self._tiles]
        self.index = index
        self.put(frame.to_numpy(), index.get_loc(frame.index[0]), len(self.meters))
        self._places |= {name: k for k, name in enumerate(frame.columns, len(self.meters))}
        self.meters += frame.columns.tolist()

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return all the intervals of some meters, in memory.

        Args:
            columns: the names of the meters. By default all.
        """
        names = self.meters if columns is None else list(columns)
        for name in (name for name in names if name not in self._places):
            raise InputError(f"There is no meter '{name}'. {suggest(name, self.meters[:5000])}")
        what = f"Holding {len(names):,} meters of {len(self):,} intervals"
        check_memory(8 * len(names) * len(self), what, "Name fewer, or go through parts().")
        places = np.array([self._places[name] for name in names], dtype=int)
        return pd.DataFrame(self._values(0, len(self), places, "F"), self.index, names, copy=False)

    def parts(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Return an iterator over the table, with all the intervals of a few meters at a time.

        Args:
            columns: the names of the meters. By default all.
        """
        names = self.meters if columns is None else list(columns)
        size = max(1, PART_READINGS // len(self))
        return (self.read(names[first : first + size]) for first in range(0, len(names), size))

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as one CSV file, without reading it into memory.

        Args:
            path: the file to write.
        """
        path, count = Path(path), len(self.meters)
        check_disk(CSV_BYTES_PER_READING * count * len(self), f"Writing {path}", path.parent)
        head = pd.DataFrame(np.empty((0, count)), self.index[:0], self.meters)
        size = max(1, PART_READINGS // count)
        with drafting(path) as draft:
            write_table(draft, as_tidy_table(head, "load"))
            with draft.open("ab") as file:
                for first in range(0, len(self), size):
                    times = iso_labels(self.index[first : first + size])
                    values = self._values(first, first + len(times), np.arange(count), "C")
                    for row in range(0, len(times), rows := max(1, _PRINTED_READINGS // count)):
                        for k, line in enumerate(_lines(values[row : row + rows]), row):
                            file.writelines([times[k].encode(), b",", line.as_buffer(), b"\n"])

    def close(self) -> None:
        """Give the disk back now, and not only when this object is dropped."""
        self._file.close()

    def _values(
        self, first: int, last: int, columns: np.ndarray, memory_order: Literal["C", "F"]
    ) -> np.ndarray:
        found = np.full((last - first, len(columns)), np.nan, order=memory_order)
        order = np.argsort(columns, kind="stable")
        columns, spans = columns[order], np.array([tile[1:4:2] for tile in self._tiles])
        ranges = np.searchsorted(columns, spans.reshape(-1, 2).cumsum(axis=1)).tolist()
        for tile, (begin, end) in zip(self._tiles, ranges, strict=True):
            top, bottom = max(first, tile.row), min(last, tile.row + tile.rows)
            if begin < end and top < bottom:
                own = self._cut(tile, top, bottom, columns[begin:end] - tile.column)
                found[top - first : bottom - first, order[begin:end]] = own
        return found

    def _cut(self, tile: _Tile, top: int, bottom: int, columns: np.ndarray) -> np.ndarray:
        def outer(first: int, last: int, width: int) -> np.ndarray:
            content = self._file.read(tile.offset + 8 * first * width, 8 * (last - first) * width)
            return np.frombuffer(content).reshape(-1, width)

        top, bottom = top - tile.row, bottom - tile.row
        if tile.rows >= tile.columns:
            return outer(top, bottom, tile.columns)[:, columns]
        low, high = int(columns[0]), int(columns[-1]) + 1
        return outer(low, high, tile.rows)[columns - low, top:bottom].T


def _lines(values: np.ndarray) -> pa.Array:
    """Each row as text. Arrow prints the shortest exact form, so the numbers are rounded first."""
    flat = values.ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        decimals = np.nan_to_num(_DIGITS - 1 - np.floor(np.log10(np.abs(flat))))
    # Only up to the 22nd is a power of ten exact.
    scale = (10.0 ** np.arange(23))[decimals.clip(0, 22).astype(int)]
    rounded = np.where(decimals > 22, flat, np.rint(flat * scale) / scale)
    cells = pc.fill_null(pa.array(rounded, from_pandas=True).cast(pa.string()), "")
    ends = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
    return pc.binary_join(pa.ListArray.from_arrays(ends, cells), ",")
