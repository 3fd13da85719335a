"""Go through the files of a large source in blocks that fit in memory, by the reader's rules."""

import gzip
import io
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from drsim.data import limits
from drsim.data.containers import is_left_out, local_path, note_skipped, parquet
from drsim.data.containers.delimited import Text, unquoted
from drsim.data.formats import format_of
from drsim.data.layouts.schema import TableLayout
from drsim.data.options import Notes
from drsim.data.reading.cutting import cut, heading_of
from drsim.data.table import NoTableError, Table
from drsim.data.text import decode, marked_encoding
from drsim.data.words.titles import read_stated
from drsim.errors import InputError
from drsim.learners.large.sorting import GROUP_COLUMNS, Slab, slabs_of
from drsim.progress import Progress
from drsim.provenance import note_input
from drsim.room import check_memory

# A source with fewer cells is read whole, in about half a gigabyte.
LARGE_CELLS = 12_000_000
BLOCK_BYTES, BLOCK_CELLS = 8 << 20, 3_000_000
_LONGEST_BLOCK_BYTES = 256 << 20
# A block has at least so many lines, however long they are.
_LEAST_LINES = 32
# About the size of a cell of text, and how much such text shrinks in an archive.
_CELL_BYTES, _PACKING = 8, 6
_FILLED = re.compile(r"[^\W_]")
_UNPACKING_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)

SORTING = "Sorting by meter"

Cutter = Callable[[Text, Notes], tuple[TableLayout, int]]
"""Finds the table in the first block of a text: its place, and the column of its times."""
WideBlock = tuple[Table, Iterator[Slab]]


class WholeOnly(Exception):
    """A source cannot be read in blocks, for the reason given."""


def _unwatched(cells: int) -> None:
    """A file's `advance` is told of the cells that were read."""


@dataclass(eq=False)
class ParquetFiles:
    """Parquet files that make one table. The folders between `folder` and each add columns."""

    source: str
    paths: list[Path]
    folder: Path
    cells: int
    width: int
    advance: Callable[[int], None] = _unwatched

    def rows(self, notes: Notes) -> Iterator[Table]:
        line = 1
        for path in self.paths:
            with self._opened(path, coded=True) as file:
                size = max(1, BLOCK_CELLS // file.metadata.num_columns)
                legacy = parquet.legacy_times(file.metadata)
                for batch in file.iter_batches(size, use_threads=False):
                    read = parquet.checked(pa.table(batch), legacy, self.source, notes)
                    read = parquet.with_partition(read, path, self.folder)
                    yield replace(parquet.as_table(self.source, read), first_line=line)
                    line += len(batch)
                    self.advance(len(batch) * self.width)

    def columns(self, notes: Notes) -> Iterator[WideBlock]:
        line = 1
        for path in self.paths:
            with self._opened(path, coded=False) as file:
                names = [one.name for one in file.schema_arrow if parquet.is_plain(one.type)]
                if len(set(names)) < len(names):
                    raise WholeOnly("two of its columns have one name")
                given = parquet.partition_of(path, self.folder)
                constants = {name: given[name] or "" for name in given if name not in names}
                headers = list(map(parquet.header_of, [*names, *constants]))
                lines = line + np.arange(file.metadata.num_rows)
                heading = Table(self.source, headers, [], lines=lines, line_word="row")
                yield heading, self._slabs(path, file, names, list(constants.values()), notes)
                line += len(lines)

    def _slabs(
        self, path: Path, file: pq.ParquetFile, names: list[str], constants: list[str], notes: Notes
    ) -> Iterator[Slab]:
        rows, legacy = file.metadata.num_rows, parquet.legacy_times(file.metadata)
        what = f"{path}: reading its columns of {rows:,} rows"
        check_memory(24 * rows * min(len(names), GROUP_COLUMNS), what, "Split it by time.")
        with parquet.refusing_damage(str(path)):
            for first in range(0, len(names), GROUP_COLUMNS):
                read = file.read(names[first : first + GROUP_COLUMNS], use_threads=False)
                read = parquet.checked(read, legacy, self.source, notes)
                yield from slabs_of(read.columns, first)
                self.advance(rows * read.num_columns)
        yield from slabs_of([pa.chunked_array([pa.repeat(c, rows)]) for c in constants], len(names))

    @contextmanager
    def _opened(self, path: Path, coded: bool) -> Iterator[pq.ParquetFile]:
        with parquet.refusing_damage(str(path)):
            metadata = pq.read_metadata(path)
            texts = parquet.text_columns(metadata) if coded else None
            # Without a buffer, a whole row group would be in memory, however large.
            options = {"pre_buffer": False, "buffer_size": (1 << 16) * coded}
            with pq.ParquetFile(path, metadata=metadata, read_dictionary=texts, **options) as file:
                yield file


@dataclass(eq=False)
class TextFile:
    """A file of delimited text, perhaps packed. `spec` places its table, once that is found."""

    source: str
    open: Callable[[], IO[bytes] | gzip.GzipFile]
    cells: int
    encoding: str | None
    cutter: Cutter
    among_others: bool = False
    most_bytes: float = math.inf
    advance: Callable[[int], None] = _unwatched
    spec: TableLayout | None = None
    _time_column: int = 0

    def rows(self, notes: Notes) -> Iterator[Table]:
        first = None
        for head, text, skipped in self._texts(notes):
            if _FILLED.search(text):
                table = self._cut(head, text, skipped, first, notes)
                first = first or table.headers
                yield table

    def columns(self, notes: Notes) -> Iterator[WideBlock]:
        """If the table is transposed, each block has other columns, and all the times."""
        first = None
        for head, text, skipped in self._texts(notes):
            if first is None and self.spec and not (self.transposed or self.spec.date_in):
                top = heading_of(Text(self.source, head + text), self.spec, self._time_column)
                stated = read_stated(top.title, top.headers)
                first = Table(
                    self.source, top.headers, [], delimiter=self.spec.delimiter, stated=stated
                )
            if first is not None and (cells := self._split(text, len(first.headers))):
                count, width = len(cells) // len(first.headers), len(first.headers)
                sizes = {j: min(GROUP_COLUMNS, width - j) for j in range(0, width, GROUP_COLUMNS)}
                slabs = iter(
                    [Slab(j, n, cells.slice(j * count, n * count)) for j, n in sizes.items()]
                )
                lines = head.count("\n") + skipped + 1 + np.arange(count)
                yield replace(first, lines=lines), slabs
            elif _FILLED.search(text):
                headers = None if first is None else first.headers
                table = self._cut(head, text, skipped, headers, notes)
                lines = table.first_line + np.arange(len(table))
                heading = replace(table, columns=[], streams=None)
                heading = replace(heading, lines=lines if table.lines is None else table.lines)
                first = None if self.transposed else heading
                yield heading, slabs_of(table.columns)

    @property
    def width(self) -> int:
        """About how many columns its table has."""
        _, text, _ = next(self._texts(Notes()), ("", "", 0))
        return text[: text.find("\n")].count((self.spec and self.spec.delimiter) or ",") + 1

    @property
    def transposed(self) -> bool:
        return bool(self.spec and self.spec.transposed)

    def _cut(
        self, head: str, text: str, skipped: int, headers: list[str] | None, notes: Notes
    ) -> Table:
        """The table of a block under the file's `head`, from which `skipped` lines part it."""
        assert self.spec is not None
        page, own = Text(self.source, head + text), Notes()
        try:
            table = cut(page, self.spec, self._time_column, own, points=False)
        except InputError as error:
            if isinstance(error, NoTableError):
                raise
            moved = re.sub(
                r"(?<=, line )\d+", lambda n: str(int(n[0]) + skipped), str(error), count=1
            )
            raise InputError(moved) from None
        notes.left_out += own.left_out
        if self.transposed:
            return table
        if (headers or table.headers) != table.headers or np.any(table.streams):
            raise WholeOnly("it holds several tables")
        lines = None if table.lines is None else table.lines + skipped
        return replace(table, first_line=table.first_line + skipped, lines=lines)

    def _split(self, text: str, width: int) -> pa.Array | None:
        """The cells of plain lines, one column after the other. None if any line is not plain.

        A table of 100,000 columns would cost more for its columns than for a block's cells.
        """
        assert self.spec is not None
        if len(delimiter := self.spec.delimiter or "") != 1 or self.spec.date_in:
            return None
        rows = pc.split_pattern(pa.array(text.removesuffix("\n").split("\n")), delimiter)
        if (pc.list_value_length(rows).to_numpy() != width).any():
            return None
        cells = rows.flatten().take(np.arange(len(rows) * width).reshape(-1, width).T.ravel())
        if quotes := text.count('"'):
            whole = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
            whole = pc.and_(whole, pc.greater(pc.binary_length(cells), 1))
            if 2 * whole.true_count != quotes:
                return None
            cells = pc.ascii_trim(cells, '"')
        times = cells.slice(self._time_column * len(rows), len(rows))
        return cells if pc.all(pc.match_substring_regex(times, r"\d")).as_py() else None

    def _texts(self, notes: Notes) -> Iterator[tuple[str, str, int]]:
        """The lines above the readings, a block of lines, and how many lie between the two."""
        head, skipped = None, 0
        for content, encoding in self._contents():
            text = decode(content, self.source, encoding, notes)
            if head is None:
                if format_of(text) or text[:2000].lstrip().startswith("<"):
                    raise WholeOnly("it is no plain table")
                page = Text(self.source, unquoted(text, notes))
                in_quotes = len(page.text) != len(text)
                try:
                    spec, self._time_column = self.cutter(page, notes)
                except NoTableError as error:
                    if not self.among_others:
                        raise
                    note_skipped(self.source, error, notes)
                    return
                if spec.from_lines or spec.fill_down:
                    raise WholeOnly("its rows take cells from the lines above them")
                self.spec, text = spec, page.after(heading_of(page, spec, 0).first_line)
                head = page.text[: len(page.text) - len(text)]
            elif in_quotes:
                text = unquoted(text, notes)
            yield head, text, skipped
            skipped += text.count("\n")
            self.advance(len(content) // _CELL_BYTES)

    def _contents(self) -> Iterator[tuple[bytes, str | None]]:
        """Whole rows, and their encoding."""
        encoding = self.encoding
        try:
            with self.open() as stream:
                start = stream.read(200)
            with self.open() as stream:
                read: Callable[[int], bytes] = stream.read
                marked = marked_encoding(start)
                encoding = encoding or (None if marked == "utf-8-sig" else marked)
                if encoding and not "a\n".encode(encoding).endswith(b"a\n"):
                    text = io.TextIOWrapper(stream, encoding)
                    read, encoding = partial(_as_utf8, text), "utf-8"
                for content in _whole_rows(read, self.source):
                    if stream.tell() > self.most_bytes:
                        raise InputError(
                            f"{self.source}: it unpacks to over {limits.MOST_PACKING_RATIO} times "
                            "its size. If it is genuine, unpack it yourself."
                        )
                    yield content, encoding
        except (UnicodeError, LookupError):
            raise InputError(
                f"{self.source}: it is not text in {encoding}. Save it as UTF-8."
            ) from None
        except _UNPACKING_FAULTS as error:
            raise InputError(
                f"{self.source}: it cannot be read to its end ({error}). Download it again."
            ) from None


def _as_utf8(text: io.TextIOWrapper, size: int) -> bytes:
    return text.read(size).encode()


def _whole_rows(read: Callable[[int], bytes], source: str) -> Iterator[bytes]:
    """Blocks that end with a line, outside any quotes."""
    content, least = b"", _LEAST_LINES
    while more := read(BLOCK_BYTES):
        content += more
        if len(content) > _LONGEST_BLOCK_BYTES:
            raise InputError(
                f"{source}: it has no line breaks, or lines too long to be rows. Check it."
            )
        mark = b"\n" if b"\n" in content else b"\r"
        end = content.rfind(mark) + 1
        if not _has_lines(content, mark, least):
            continue
        if b'"' in content and content.count(b'"', 0, end) % 2:
            # A quoted cell may span a few lines. Further back, the quote is a stray one.
            opening = content.rfind(b'"', 0, end)
            if content.count(mark, opening, end) < least // 2:
                end = content.rfind(mark, 0, opening) + 1 or end
        yield content[:end]
        content = content[end:]
    if content:
        yield content


def _has_lines(content: bytes, mark: bytes, count: int) -> bool:
    return next(islice(re.finditer(mark, content), count - 1, None), None) is not None


File = ParquetFiles | TextFile


def watch(files: Sequence[File], progress: Progress) -> None:
    """Report the next pass over the files. The cells of a text are an estimate."""
    total, done = sum(file.cells for file in files), 0

    def advance(cells: int) -> None:
        nonlocal done
        progress(SORTING, min((done := done + cells) / total, 0.99))

    for file in files:
        file.advance = advance


def large_files(
    paths: Sequence[Any], encoding: str | None, cutter: Cutter, notes: Notes
) -> list[File]:
    """The files of a source, or none if it is small, or has any but text and Parquet.

    Whatever is wrong with such a source is left for the reader to say.
    """
    text_file = partial(TextFile, encoding=encoding, cutter=cutter)
    try:
        files = [file for path in paths for file in _at(local_path(path), text_file, notes)]
    except (WholeOnly, InputError, *_UNPACKING_FAULTS):
        return []
    return files if sum(file.cells for file in files) > LARGE_CELLS else []


def _at(path: Path, text_file: Callable[..., TextFile], notes: Notes) -> Iterator[File]:
    note_input(path)
    if path.is_dir() and (parts := parquet.parquet_parts(path)):
        for source, own in parquet.alike_parts(path, parts).items():
            yield _parquet(source, own, path)
    elif path.is_dir():
        for inner in sorted(one for one in path.rglob("*") if one.is_file()):
            if not is_left_out(inner.relative_to(path).as_posix(), notes):
                yield from _at(inner, partial(text_file, among_others=True), notes)
    elif not path.is_file():  # a pipe can be read only once
        raise WholeOnly
    elif parquet.is_parquet(path):
        yield _parquet(str(path), [path], path.parent)
    elif (start := _start(partial(path.open, "rb"))).startswith(b"PK"):
        archive = zipfile.ZipFile(path)
        unpacked = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.xml" in archive.namelist() or unpacked > _most_unpacked(path):
            raise WholeOnly
        for member in sorted(archive.infolist(), key=lambda one: one.filename):
            if not (member.is_dir() or is_left_out(member.filename, notes)):
                opener = _of_text(partial(archive.open, member))
                yield text_file(
                    f"{path}/{member.filename}",
                    opener,
                    member.file_size // _CELL_BYTES,
                    among_others=True,
                )
    elif start.startswith(b"\x1f\x8b"):
        cells = path.stat().st_size * _PACKING // _CELL_BYTES
        yield text_file(
            str(path), _of_text(partial(gzip.open, path)), cells, most_bytes=_most_unpacked(path)
        )
    else:
        cells = path.stat().st_size // _CELL_BYTES
        yield text_file(str(path), _of_text(partial(path.open, "rb")), cells)


def _most_unpacked(path: Path) -> int:
    return limits.MOST_PACKING_RATIO * path.stat().st_size


def _parquet(source: str, paths: list[Path], folder: Path) -> ParquetFiles:
    rows = 0
    for path in paths:
        note_input(path)
        with parquet.refusing_damage(str(path)):
            rows += (metadata := pq.read_metadata(path)).num_rows
    width = metadata.num_columns + len(parquet.partition_of(paths[0], folder))
    return ParquetFiles(source, paths, folder, rows * width, width)


def _start(opener: Callable[[], Any]) -> bytes:
    with opener() as stream:
        return bytes(stream.read(4))


def _of_text(opener: Callable[[], Any]) -> Callable[[], Any]:
    if _start(opener).startswith((b"PK", b"\x1f\x8b", b"PAR1", b"\xd0\xcf")):
        raise WholeOnly
    return opener
