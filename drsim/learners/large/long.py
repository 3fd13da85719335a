"""Large tables in which each row says whose it is."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.guessing.meter_screening import family_of
from drsim.data.layouts.schema import Layout
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.labels import combined, labels_of
from drsim.data.table import Table, extract
from drsim.errors import spell
from drsim.learners.large.blocks import File, WholeOnly
from drsim.learners.large.sorting import CHUNK_CELLS, ByRows, Chunk, Codes
from drsim.room import check_memory

SAMPLED_METERS = 200
# A guess that skips more meters by name would skip others too, if it saw them.
_MOST_TOTALS = 3
# The reader's peak, with the numbers, times and positions of every row.
_BYTES_PER_CELL = 40


@dataclass(frozen=True)
class Key:
    """What keeps the rows of a meter together: some `columns`, or else the name of their file.

    Attributes:
        split: the pattern by which a layout takes the meter out of one of the columns.
        groups: the names in such patterns that say whose a row is.
    """

    columns: tuple[str, ...] = ()
    split: tuple[tuple[str, str], ...] = ()
    from_name: str | None = None
    groups: tuple[str, ...] = ()

    @classmethod
    def of(cls, layout: Layout) -> "Key | None":
        """None if the meters stand side by side."""
        spec, names = layout.table, layout.meter
        split = {k: v for k, v in spec.split.items() if any(f"(?P<{n}>" in v for n in names)}
        patterns = " ".join([spec.from_name or "", *split.values()])
        groups = tuple(name for name in names if f"(?P<{name}>" in patterns)
        columns = (*(name for name in names if name not in groups), *split)
        if layout.meter_per_file or not names:
            return cls() if layout.meter_per_file else None
        return cls(columns, tuple(split.items()), spec.from_name if groups else None, groups)


class _Meters:
    """Numbers the meters in the order in which they appear. Only a new cell costs any Python."""

    def __init__(self, key: Key) -> None:
        self.key, self.numbers = key, dict[str, int]()
        self._known: dict[pa.DataType, tuple[Codes, np.ndarray]] = {}

    def of(self, block: Table) -> np.ndarray:
        key = self.key
        if not key.columns:
            return np.full(len(block), self._number(self._of_file(block)), np.int32)
        if None in (places := list(map(block.place_of, key.columns))):
            raise WholeOnly(f"{block.source} lacks the column that names the meters")
        part = block.only([j for j in places if j is not None])
        cells = part.columns[0]
        if len(places) > 1:
            cells = pc.binary_join_element_wise(*map(part.text, range(len(places))), "\x1f")
        coder, numbers = self._known.get(cells.type) or (Codes(cells.type), np.zeros(0, np.int32))
        codes = coder.of(cells)
        if len(coder.cells) > len(numbers):
            numbers = np.pad(numbers, (0, len(coder.cells) - len(numbers)), constant_values=-1)
        if (fresh := np.flatnonzero(numbers[codes] < 0)).size:
            rows = fresh[np.unique(codes[fresh], return_index=True)[1]]
            numbers[codes[rows]] = list(map(self._number, self._names(part.take(rows))))
        self._known[cells.type] = coder, numbers
        return np.asarray(numbers[codes])

    def _number(self, name: str) -> int:
        return self.numbers.setdefault(name, len(self.numbers))

    def _of_file(self, block: Table) -> str:
        if not self.key.from_name:
            return Path(block.source.removesuffix(".gz")).stem
        found = extract([Path(block.source).as_posix()], self.key.from_name, block.source)
        return " ".join(str(found[name][0]) for name in self.key.groups if name in found)

    def _names(self, part: Table) -> list[str]:
        split = dict(self.key.split)
        labels = []
        for j, name in enumerate(self.key.columns):
            if name not in split:
                labels.append(labels_of(part, j))
                continue
            for group, cells in extract(part.text(j), split[name], part.source).items():
                if group in self.key.groups:
                    labels.append(labels_of(part.with_column(group, cells), len(part.headers)))
        codes, names = combined(labels)
        return [" ".join(names[code]) for code in codes.tolist()]


class LongTables:
    """The rows of `files`, sorted by meter."""

    def __init__(self, files: Sequence[File], key: Key, notes: Notes) -> None:
        self.key, self._rows, meters = key, ByRows(), _Meters(key)
        for number, file in enumerate(files):
            for block in file.rows(notes):
                self._rows.add(number, block, meters.of(block))
        self._rows.flush()
        self._names, self._source = list(meters.numbers), files[0].source
        self._added = self._last = np.zeros(0, int)

    def sample(self) -> list[Table]:
        """All the rows of some meters: of each kind of label and of name, and from all along."""
        cells, families = self._rows.cells, list(map(family_of, self._names))
        counts, count = Counter(families), len(cells)
        odd = [k for k, family in enumerate(families) if counts[family] == 1]
        spread = np.arange(min(count, SAMPLED_METERS)) * (5**0.5 - 1) / 2 % 1 * count
        few = min(SAMPLED_METERS // 4, count)
        wanted = [*range(min(2, count)), int(cells.argmax()), *self._rows.unusual[:SAMPLED_METERS]]
        wanted += odd * (len(odd) < few) + [count - 1, *spread.astype(int).tolist()]
        chosen = np.array(list(dict.fromkeys(wanted)))
        fitting = max(2, np.searchsorted(cells[chosen].cumsum(), CHUNK_CELLS))
        return self._tables(np.union1d(chosen[:fitting], self._added))

    def widen_sample(self) -> bool:
        """Add the chunk that was read last. False if the sample had it."""
        before, self._added = len(self._added), np.union1d(self._added, self._last)
        return len(self._added) > before

    def suits(self, layout: Layout) -> bool:
        """Whether the rows of each of the layout's meters are together."""
        if (own := Key.of(layout)) is None:
            return False
        by_columns = self.key.columns and set(self.key.columns) <= set(own.columns)
        return own == self.key or bool(by_columns and not own.split)

    def options_for(self, stated: Layout | None, options: ReadOptions) -> dict[str, Any]:
        """The reader's options for the sample."""
        return dict(options)

    def whole(self, layout: Layout, stated: Layout | None) -> Layout:
        """A layout that was guessed from the sample, for all the meters."""
        if not stated:
            spec = layout.table
            rules = [*spec.other_rows, *(own for one in layout.load for own in one.where)]
            skipped = [
                name for own in spec.skip for key in layout.meter for name in own.get(key, ())
            ]
            if any(set(own) & set(layout.meter) for own in rules) or len(skipped) > _MOST_TOTALS:
                raise WholeOnly("its meters are read in different ways")
        return layout

    def without(self, meter: str, layout: Layout) -> Layout:
        if len(layout.meter) != 1:
            raise WholeOnly("one of its meters sums the others")
        skip = (*layout.table.skip, {layout.meter[0]: (meter,)})
        return layout.changed(table=layout.table.changed(skip=skip))

    def chunks(self, layout: Layout, intervals: int) -> Iterator[Chunk]:
        """Chunks of about one size. A meter takes `intervals` on the grid, however few its rows."""
        sizes = np.maximum(self._rows.cells, 3 * intervals).cumsum()
        count = -(-int(sizes[-1]) // CHUNK_CELLS)
        ends = np.unique(np.searchsorted(sizes, np.arange(1, count + 1) * sizes[-1] // count) + 1)
        for first, end in zip([0, *ends], ends, strict=False):
            self._last = np.arange(first, end)
            yield Chunk(self._tables(self._last), layout, float(end / len(sizes)))

    def _tables(self, meters: np.ndarray) -> list[Table]:
        largest = self._names[meters[self._rows.cells[meters].argmax()]]
        check_memory(
            _BYTES_PER_CELL * int(self._rows.cells[meters].sum()),
            f"{self._source}: reading the rows of '{largest}'",
            f"If they are of several meters, pass {spell('--meter-column')}. Otherwise split it.",
        )
        return self._rows.tables(meters)
