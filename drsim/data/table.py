"""Cells under headers, and how a layout's names and patterns find its columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.options import listing
from drsim.data.words.titles import Stated
from drsim.errors import InputError

_SAMPLE = 60


class MismatchError(InputError):
    """A file lacks a column that its layout, or an option, names."""


class NoReadingsError(MismatchError):
    """A layout fits a table, and leaves none of its readings."""


class NoTableError(InputError):
    """A file, or a sheet, in which no column of dates was found."""

    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: no table with a column of dates was found. Check that it is the right "
            "file, and that its rows have times like 2024-01-31 13:00."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text or of typed values. `lines` gives each row's line, if not `first_line` on."""

    source: str
    headers: list[str]
    columns: list[pa.ChunkedArray]
    first_line: int = 1
    lines: np.ndarray | None = None
    line_word: str = "line"
    delimiter: str | None = None
    stated: Stated = field(default_factory=Stated)
    meanings: list[str] | None = None
    """What to read in place of each header, where a format's specification says more."""
    streams: np.ndarray | None = None
    """For each row, the number of its run of readings, where several runs share their times."""
    in_memory: bool = False
    """It is a program's own object, and so follows drsim's conventions unless it says not."""
    names: list[str] | None = None
    """What a layout calls each column, where these are only some of the table's."""
    decimal_marks: set[str] = field(default_factory=set)
    """Those that were met in its numbers so far."""
    labelled: dict[int, object] = field(default_factory=dict, init=False)
    """The columns that `labels_of` has read."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def line(self, row: int) -> str:
        return (
            f"{self.line_word} {self.first_line + row if self.lines is None else self.lines[row]}"
        )

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line(row)}"

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][int(row)].as_py()
        return "" if value is None else str(value).strip()

    def take(self, rows: np.ndarray) -> "Table":
        lines = self.first_line + rows if self.lines is None else self.lines[rows]
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=lines,
            streams=None if self.streams is None else self.streams[rows],
        )

    def only(self, columns: Sequence[int]) -> "Table":
        return replace(
            self,
            headers=[self.headers[j] for j in columns],
            columns=[self.columns[j] for j in columns],
            meanings=self.meanings and [self.meanings[j] for j in columns],
            names=self.names and [self.names[j] for j in columns],
        )

    def with_column(self, header: str, cells: pa.Array | pa.ChunkedArray) -> "Table":
        whole = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
        return replace(
            self,
            headers=[*self.headers, header],
            columns=[*self.columns, whole],
            meanings=self.meanings and [*self.meanings, header],
            names=self.names and [*self.names, header],
        )

    def text(self, column: int) -> pa.ChunkedArray:
        return pc.utf8_trim_whitespace(pc.fill_null(self.columns[column].cast(pa.string()), ""))

    def says(self, column: int) -> str:
        """The text that tells what a column holds."""
        text = (self.meanings or self.headers)[column]
        return self.stated.legend.get(text, text)

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not empty, from all along it."""
        cells = self._sampled[column].to_pylist()
        if len(self) > _SAMPLE and cells.count(None) + cells.count("") > _SAMPLE - 5:
            filled = self.columns[column].drop_null()
            if pa.types.is_string(filled.type):
                filled = filled.filter(pc.not_equal(filled, ""))
            cells = filled[:_SAMPLE].to_pylist()
        return [text for cell in cells if cell is not None and (text := str(cell).strip())]

    @cached_property
    def _sampled(self) -> list[pa.ChunkedArray]:
        # Even strides could meet the same hour, or the same channel, every time.
        spread = np.arange(_SAMPLE - 2) * (5**0.5 - 1) / 2 % 1 * len(self)
        rows = np.unique(np.r_[spread.astype(int), 1, len(self) - 1])
        whole = pa.Table.from_arrays(self.columns, self.headers)
        if len(self) <= _SAMPLE:
            return whole.columns
        if len(self.columns) > _SAMPLE:
            return whole.take(rows).columns
        return pa.concat_tables([whole.slice(row, 1) for row in rows]).columns

    @cached_property
    def _places(self) -> dict[str, int]:
        own = [*enumerate(self.names or ()), *enumerate(self.headers)][::-1]
        return {loosely(name): j for j, name in own} | {name: j for j, name in own}

    def name(self, column: int) -> str:
        """What a layout calls a column: its header, or its place if that is not its own."""
        if self.names:
            return self.names[column]
        header = self.headers[column]
        return header if header and self._places[header] == column else f"column {column + 1}"

    def place_of(self, name: str) -> int | None:
        """The column of a name in any letter case or spacing, or like "column 3"."""
        if (found := self._places.get(name, self._places.get(loosely(name)))) is not None:
            return found
        place = re.fullmatch(r"(?i)column (\d{1,6})", name)
        return int(place[1]) - 1 if place and 0 < int(place[1]) <= len(self.headers) else None

    def find(self, name: str, key: str) -> int:
        """The column that an option, or the `key` of a layout, names."""
        if (found := self.place_of(name)) is None:
            raise MismatchError(
                f"{self.source}: there is no column '{name}'. Give {key} one of "
                f"{listing([self.name(j) for j in range(len(self.headers))], 30)}."
            )
        return found

    def has(self, name: str) -> bool:
        """Whether a name, a pattern or a range finds any column."""
        try:
            return bool(self.select([name], ""))
        except MismatchError:
            return False

    def select(self, names: Iterable[str], key: str, taken: Iterable[int] = ()) -> list[int]:
        """The columns of names, of patterns like "home_*", and of ranges like "H1..H24".

        Patterns and ranges pass over the columns that are `taken`.
        """
        found, skipped, last = [], set(taken), len(self.headers) - 1
        for name in names:
            if self.place_of(name) is not None or not ("*" in name or ".." in name):
                found.append(self.find(name, key))
            elif "*" in name:
                own = matching(name, self.names or self.headers) or [self.find(name, key)]
                found += [j for j in own if j not in skipped and self.headers[j]]
            else:
                first, _, end = name.partition("..")
                ends = self.find(first, key) if first else 0, self.find(end, key) if end else last
                found += [j for j in range(ends[0], ends[1] + 1) if j not in skipped]
        return list(dict.fromkeys(found))


def loosely(text: str) -> str:
    """A name without its letter case, and without what stands between its words."""
    return re.sub(r"[\s_]|(?<=\w)-(?=[^\W\d])", "", unicodedata.normalize("NFKC", text).casefold())


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The places of the `names` that equal `pattern`; or else, in any case, with * for any text."""
    if exact := [k for k, name in enumerate(names) if name == pattern]:
        return exact
    escaped = re.sub(r"([%_\\])", r"\\\1", pattern.casefold()).replace("*", "%")
    found = pc.match_like(pa.array([name.casefold() for name in names], pa.string()), escaped)
    return list(np.flatnonzero(found.to_numpy(zero_copy_only=False)).tolist())


def extract(
    cells: "Sequence[str] | pa.ChunkedArray", pattern: str, source: str
) -> dict[str, pa.Array]:
    """What each named group of a pattern matches in the `cells`. Arrow's engine never stalls."""
    texts = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells], pa.string())
    try:
        found = pc.extract_regex(texts, pattern).combine_chunks()
        if not found.type.num_fields:
            raise pa.ArrowInvalid("it has no named group")
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{source}{source and ': '}'{pattern}' is no pattern that can be used ({error}). Write "
            "each group as (?P<name>...), or as (?:...) if it is not needed."
        ) from None
    return {group.name: own for group, own in zip(found.type, found.flatten(), strict=True)}
