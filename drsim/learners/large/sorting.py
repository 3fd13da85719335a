"""The cells of large tables on disk, so that all the rows of a few meters can be fetched at once.

Nothing is interpreted here. Each table comes back with the cells and lines that its file had.
"""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.layouts.schema import Layout
from drsim.data.table import Table
from drsim.room import Scratch

# So many cells are sorted in memory at a time, into one run.
RUN_CELLS = 12_000_000
# A chunk of meters has about so many cells. On a grid, an interval counts as three.
CHUNK_CELLS = 9_000_000
# The least that is read of a run: rows of a long table, or columns of a wide one.
BATCH_ROWS, GROUP_COLUMNS = 4096, 128
# A column with more distinct cells is stored as it is, and not as codes.
_MOST_CODES = 1 << 18
# A column with no more distinct cells may label channels, each of which a guess has to see.
_MOST_LABELS = 32


@dataclass(frozen=True, eq=False)
class Chunk:
    """The tables of some meters, and the layout for them.

    Attributes:
        done: the share of the source that is read once this is.
        same_rows: the chunk before had other columns of the same rows.
    """

    tables: list[Table]
    layout: Layout
    done: float
    same_rows: bool = False


def _stored(file: Scratch, batch: pa.RecordBatch) -> tuple[int, int]:
    content = batch.serialize()
    return file.append(content), len(content)


def _fetched(file: Scratch, place: Sequence[int], schema: pa.Schema) -> pa.RecordBatch:
    return pa.ipc.read_record_batch(pa.py_buffer(file.read(*place)), schema)


class Codes:
    """Numbers the distinct cells of a column in the order in which they appear."""

    def __init__(self, kind: pa.DataType) -> None:
        self.cells = pa.array([], kind.value_type if pa.types.is_dictionary(kind) else kind)

    def of(self, column: pa.ChunkedArray) -> np.ndarray:
        if not pa.types.is_dictionary(column.type):
            return self._of_plain(column)
        parts = []
        for chunk in column.chunks:
            cells, indices = chunk.dictionary, chunk.indices
            if indices.null_count:
                indices = pc.fill_null(indices.cast(pa.int32()), len(cells))
                cells = pa.concat_arrays([cells, pa.nulls(1, cells.type)])
            parts.append(self._of_plain(pa.chunked_array([cells]))[indices.to_numpy()])
        return np.concatenate(parts)

    def _of_plain(self, column: pa.ChunkedArray) -> np.ndarray:
        found = pc.index_in(column, self.cells)
        if not found.null_count:
            return np.asarray(found.to_numpy())
        fresh = found.is_null()
        new = pc.dictionary_encode(column.filter(fresh).combine_chunks(), "encode")
        new = new.chunk(0) if isinstance(new, pa.ChunkedArray) else new
        codes = pc.fill_null(found, 0).to_numpy().copy()
        codes[fresh.to_numpy()] = new.indices.to_numpy() + len(self.cells)
        self.cells = pa.concat_arrays([self.cells, new.dictionary])
        return codes

    def decoded(self, codes: np.ndarray) -> pa.Array:
        """Text stays coded, so that the reader parses each distinct cell once."""
        used = np.zeros(len(self.cells), dtype=bool)
        used[codes] = True
        cells = self.cells.filter(used)
        if cells.null_count or not pa.types.is_string(cells.type):
            return self.cells.take(codes)
        return pa.DictionaryArray.from_arrays((used.cumsum(dtype=np.int32) - 1)[codes], cells)


@dataclass(frozen=True, eq=False)
class _Run:
    """Rows of one table in the order of their meters: a meter, a line, and then the cells."""

    table: int
    schema: pa.Schema
    first_line: int
    codes: list[Codes | None]


class ByRows:
    """Long tables, as runs that are each sorted by meter, like those of an external merge sort.

    Attributes:
        cells: how many each meter has.
    """

    def __init__(self) -> None:
        self.cells, self._labelled = np.zeros(0, np.int64), dict[Codes, dict[int, int]]()
        self._file, self._runs = Scratch(), list[_Run]()
        self._headings: dict[int, Table] = {}
        self._codes: dict[tuple[str, int, pa.DataType], Codes] = {}
        # For each batch: its run, its first and last meter, its offset and its size.
        self._batches = array("q")
        self._waiting: list[pa.Table] = []
        self._open: _Run | None = None

    def add(self, number: int, block: Table, meters: np.ndarray) -> None:
        """Take more rows of the table `number`, with the number of each row's meter."""
        if number not in self._headings:
            self._headings[number] = replace(block, columns=[], lines=None, streams=None)
        coders: list[Codes | None] = []
        columns = []
        for j, column in enumerate(block.columns):
            key = block.headers[j], j if not block.headers[j] else 0, column.type
            coder = self._codes.get(key) or self._codes.setdefault(key, Codes(column.type))
            if len(coder.cells) > _MOST_CODES:
                coders.append(None)
                columns.append(column.cast(coder.cells.type))
                continue
            codes = coder.of(column)
            if len(seen := self._labelled.setdefault(coder, {})) < len(coder.cells) <= _MOST_LABELS:
                for code in set(np.flatnonzero(np.bincount(codes)).tolist()) - set(seen):
                    seen[code] = int(meters[np.argmax(codes == code)])
            coders.append(coder)
            columns.append(codes)
        lines = block.first_line + np.arange(len(block)) if block.lines is None else block.lines
        names = [str(j) for j in range(len(columns) + 2)]
        table = pa.table([meters.astype(np.int32), np.asarray(lines, np.int64), *columns], names)
        if self._open and (self._open.table, self._open.codes) != (number, coders):
            self.flush()
        self._open = self._open or _Run(number, table.schema, int(lines[0]), coders)
        self._waiting.append(table)
        if sum(map(len, self._waiting)) * max(len(columns), 3) >= RUN_CELLS:
            self.flush()

    @property
    def unusual(self) -> list[int]:
        """The meters in whose rows a label first appears."""
        labels = [own for coder, own in self._labelled.items() if len(coder.cells) <= _MOST_LABELS]
        return [meter for own in sorted(labels, key=len) for meter in own.values()]

    def flush(self) -> None:
        if self._open is None:
            return
        run, table = self._open, pa.concat_tables(self._waiting)
        self._open, self._waiting = None, []
        meters = table[0].to_numpy()
        counts = np.bincount(meters, minlength=len(self.cells)) * len(run.codes)
        self.cells = counts + np.pad(self.cells, (0, len(counts) - len(self.cells)))
        order = _order(meters)
        columns = [_narrow(meters)[order], _narrow(table[1].to_numpy() - run.first_line)[order]]
        for column, coder in zip(table.columns[2:], run.codes, strict=True):
            own = (
                _narrow(column.to_numpy())[order] if coder else column.take(order).combine_chunks()
            )
            columns.append(own)
        whole, meters = pa.record_batch(columns, table.column_names), columns[0]
        for first in range(0, len(whole), BATCH_ROWS):
            ends = meters[first], meters[min(first + BATCH_ROWS, len(whole)) - 1]
            place = _stored(self._file, whole.slice(first, BATCH_ROWS))
            self._batches.extend((len(self._runs), *map(int, ends), *place))
        self._runs.append(replace(run, schema=whole.schema))

    def tables(self, meters: np.ndarray) -> list[Table]:
        """All the rows of some `meters`, given in order, as a table for each that has any."""
        batches = np.frombuffer(self._batches, np.int64).reshape(-1, 5)
        near = batches[(batches[:, 1] <= meters[-1]) & (batches[:, 2] >= meters[0])]
        needed = np.searchsorted(meters, near[:, 1]) < np.searchsorted(meters, near[:, 2], "right")
        places = np.full(len(self.cells), -1, np.int32)
        places[meters] = np.arange(len(meters))
        by_table: dict[int, list[tuple[_Run, pa.Table]]] = {}
        for number, own in groupby(near[needed].tolist(), lambda batch: batch[0]):
            run = self._runs[number]
            rows = pa.Table.from_batches([_fetched(self._file, at[3:], run.schema) for at in own])
            if len(rows := rows.filter(places[rows[0].to_numpy()] >= 0)):
                by_table.setdefault(run.table, []).append((run, rows))
        return [self._merged(number, parts, places) for number, parts in by_table.items()]

    def _merged(self, number: int, parts: list[tuple[_Run, pa.Table]], places: np.ndarray) -> Table:
        order = _order(np.concatenate([places[rows[0].to_numpy()] for _, rows in parts]))
        lines = [rows[1].to_numpy().astype(np.int64) + run.first_line for run, rows in parts]
        columns = []
        for j, coder in enumerate(parts[0][0].codes):
            own = [(run.codes[j], rows[j + 2]) for run, rows in parts]
            if coder and all(used for used, _ in own):
                codes = np.concatenate([cells.to_numpy() for _, cells in own])
                columns.append(pa.chunked_array([coder.decoded(codes[order])]))
            else:
                plain = [used.cells.take(cells) if used else cells for used, cells in own]
                columns.append(pa.chunked_array([c for p in plain for c in p.chunks]).take(order))
        return replace(self._headings[number], columns=columns, lines=np.concatenate(lines)[order])


def _narrow(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.min_scalar_type(numbers.max()))


def _order(numbers: np.ndarray) -> np.ndarray:
    """A stable order, in linear time: NumPy sorts numbers of 16 bits by their digits."""
    if (numbers[1:] >= numbers[:-1]).all():
        return np.arange(len(numbers))
    order = np.argsort(numbers.astype(np.uint16), kind="stable")
    if numbers.max() >> 16:
        order = order[np.argsort((numbers >> 16).astype(np.uint16)[order], kind="stable")]
    return order


@dataclass(frozen=True, eq=False)
class Slab:
    """Some rows of neighbouring columns of one type. `cells` has one column after the other."""

    first: int
    columns: int
    cells: pa.Array


def slabs_of(columns: Sequence[pa.ChunkedArray], first: int = 0) -> Iterator[Slab]:
    """`columns` as slabs. The first of them has the place `first` in its table."""
    plain = [
        one.cast(one.type.value_type) if pa.types.is_dictionary(one.type) else one
        for one in columns
    ]
    for _, group in groupby(
        enumerate(plain, first), lambda at: (at[0] // GROUP_COLUMNS, at[1].type)
    ):
        places, own = zip(*group, strict=True)
        yield Slab(places[0], len(own), pa.concat_arrays([c for one in own for c in one.chunks]))


@dataclass(frozen=True, eq=False)
class _Group:
    columns: int
    schema: pa.Schema
    places: "array[int]" = field(default_factory=lambda: array("q"))


class ByColumns:
    """Wide tables, as groups of columns.

    Attributes:
        headings: each table without its cells.
    """

    def __init__(self) -> None:
        self.headings: dict[int, Table] = {}
        self._file = Scratch()
        self._groups: dict[int, dict[int, _Group]] = {}

    def add(self, number: int, heading: Table, slabs: Iterator[Slab]) -> None:
        """Take more rows of the table `number`. The `lines` of `heading` are theirs."""
        if (before := self.headings.get(number)) is not None:
            assert before.lines is not None and heading.lines is not None
            heading = replace(before, lines=np.concatenate([before.lines, heading.lines]))
        self.headings[number] = heading
        groups = self._groups.setdefault(number, {})
        for slab in slabs:
            batch = pa.record_batch([slab.cells], ["cells"])
            if slab.first not in groups:
                groups[slab.first] = _Group(slab.columns, batch.schema)
            groups[slab.first].places.extend(_stored(self._file, batch))

    def rows(self, number: int) -> int:
        return len(np.asarray(self.headings[number].lines))

    def table(self, number: int, columns: Sequence[int]) -> Table:
        """All the rows of some `columns`, given in order."""
        heading, groups = self.headings[number], self._groups[number]
        firsts, found = list(groups), list[pa.ChunkedArray]()
        owners = np.searchsorted(firsts, columns, "right") - 1
        for owner in np.unique(owners).tolist():
            wanted = np.asarray(columns)[owners == owner] - firsts[owner]
            found += self._columns(groups[firsts[owner]], wanted)
        headers = [heading.headers[j] for j in columns]
        names = [heading.name(j) for j in columns]
        return replace(heading, headers=headers, names=names, columns=found)

    def _columns(self, group: _Group, wanted: np.ndarray) -> list[pa.ChunkedArray]:
        places = np.frombuffer(group.places, np.int64).reshape(-1, 2).tolist()
        slabs = [_fetched(self._file, place, group.schema)[0] for place in places]
        rows = np.array([len(slab) // group.columns for slab in slabs])
        above = np.repeat(rows.cumsum() - rows, rows)
        first_column = above * group.columns + np.arange(len(above)) - above
        at = first_column + wanted[:, None] * np.repeat(rows, rows)
        cells = pa.concat_arrays(slabs).take(at.ravel())
        return [pa.chunked_array([cells.slice(k * len(above), len(above))]) for k in range(len(at))]
