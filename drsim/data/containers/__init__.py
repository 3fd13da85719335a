"""Open files, folders, archives and pandas objects. A file is known by its content."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd

from drsim.data import limits
from drsim.data.containers.delimited import Text, unquoted
from drsim.data.containers.pandas_objects import from_pandas
from drsim.data.containers.parquet import (
    is_parquet,
    parquet_parts,
    read_parquet,
    read_parquet_folder,
)
from drsim.data.containers.workbook import Sheet, read_workbook
from drsim.data.formats import read_format
from drsim.data.options import Notes
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import NoTableError, Table
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError

Source: TypeAlias = (
    str
    | os.PathLike[str]
    | Sequence[str | os.PathLike[str]]
    | pd.DataFrame
    | pd.Series
    | Sequence[Table]
)
Page: TypeAlias = Text | Sheet | Table

_DATA = ".csv .tsv .txt .tab .dat .xlsx .xlsm .xls .parquet .pq .xml .epw .nem12 .zip .gz"
# Documents, programs and spare copies. A file with any other ending is tried by its content.
_NO_DATA = """.md .rst .pdf .doc .docx .html .htm .png .jpg .jpeg .svg .json .toml .yaml .yml .py
    .ipynb .r .crc .npz .pt .log .bak .old .orig .tmp .part"""


@dataclass(frozen=True, eq=False)
class Member:
    """One file or sheet of a source.

    Attributes:
        name: its place within the source, by which a layout names it.
        among_others: it is one of a folder, an archive or a workbook.
        doubtful: it is a sheet, or its name does not say that it holds data.
        has_longer_rival: it is a sheet, and another of its workbook has more dated rows.
    """

    page: Page
    name: str
    among_others: bool = False
    doubtful: bool = False
    has_longer_rival: bool = False


@dataclass(frozen=True)
class Opener:
    """Opens a source. With `raw`, text is not given to the named formats."""

    notes: Notes
    encoding: str | None = None
    sheet: str | None = None
    zone_given: bool = False
    raw: bool = False

    def members(self, source: Source) -> Iterator[Member]:
        if isinstance(source, pd.DataFrame | pd.Series):
            yield Member(from_pandas(source), "")
            return
        paths: Any = [source] if isinstance(source, str | os.PathLike) else source
        if not (
            isinstance(paths, Sequence)
            and paths
            and all(isinstance(p, str | os.PathLike | Table) for p in paths)
        ):
            raise InputError(
                "Give a path, a list of paths, or a pandas DataFrame or Series to read."
            )
        names = [Path(p.source if isinstance(p, Table) else p).name for p in paths]
        for given, name in zip(paths, names, strict=True):
            if isinstance(given, Table):
                yield Member(given, name)
            else:
                own = name if names.count(name) == 1 else Path(given).as_posix()
                yield from self._at(local_path(given), own)

    def _at(self, path: Path, name: str) -> Iterator[Member]:
        if path.is_dir() and (parts := parquet_parts(path)):
            for table in read_parquet_folder(path, parts, self.notes):
                yield Member(table, table.source.removeprefix(str(path.parent)).lstrip("/\\"))
        elif path.is_file() and is_parquet(path):
            yield Member(read_parquet(str(path), path, self.notes), name)
        elif path.is_dir():
            inside = sorted(p for p in path.rglob("*") if p.is_file())
            files = {p.relative_to(path).as_posix(): partial(_content, p) for p in inside}
            yield from self._gather(str(path), name, files, 0)
        else:
            yield from self._open(str(path), name, _content(path), 0)

    def _gather(
        self, source: str, name: str, files: Mapping[str, Callable[[], bytes]], depth: int
    ) -> Iterator[Member]:
        for inner, content in files.items():
            if is_left_out(inner, self.notes):
                continue
            own, doubtful = f"{source}/{inner}", Path(inner).suffix.lower() not in _DATA.split()
            try:
                for one in self._open(own, f"{name}/{inner}", content(), depth):
                    yield replace(one, among_others=True, doubtful=one.doubtful or doubtful)
            except InputError as error:
                if not (doubtful or isinstance(error, NoTableError)):
                    raise
                note_skipped(own, error, self.notes)

    def _open(self, source: str, name: str, content: bytes, depth: int) -> Iterator[Member]:
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            if depth >= limits.MOST_ARCHIVE_DEPTH:
                raise InputError(
                    f"{source}: archives are nested over {depth} deep. Unpack it first."
                )
            try:
                yield from self._unpack(source, name, content, depth + 1)
            except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
                raise InputError(
                    f"{source}: it cannot be unpacked ({error}). Download it again, or unpack it "
                    "yourself."
                ) from None
        elif content.startswith(b"PAR1"):
            yield Member(read_parquet(source, content, self.notes), name)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{source}: this is an old or a locked Excel file. Save it as .xlsx or CSV."
            )
        else:
            limits.check_text(source, len(content))
            page = self._page(source, decode(content, source, self.encoding, self.notes))
            del content
            yield Member(page, name)

    def _page(self, source: str, text: str) -> Page:
        start = text[:2000].lstrip()
        if start.startswith(("<?xml", "<!", "<feed")) or (start[:1] == "<" and "xmlns" in start):
            from drsim.data.containers.green_button import read_green_button

            return read_green_button(source, text, self.zone_given, self.notes)
        known = None if self.raw else read_format(source, text, self.notes)
        return known or Text(source, unquoted(text, self.notes))

    def _unpack(self, source: str, name: str, content: bytes, depth: int) -> Iterator[Member]:
        def bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
            parts = []
            while part := stream.read(1 << 24):
                parts.append(part)
                limits.check_unpacked(source, sum(map(len, parts)), len(content), depth)
            return b"".join(parts)

        if content.startswith(b"\x1f\x8b"):
            inner = bounded(gzip.GzipFile(fileobj=io.BytesIO(content)))
            yield from self._open(source, name, inner, depth)
            return
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(source, unpacked, len(content), depth)
        if "xl/workbook.xml" in archive.namelist():
            sheets = read_workbook(source, content, self.sheet, self.notes)
            several, longest = len(sheets) > 1, max(map(_dated_rows, sheets))
            for one in sheets:
                yield Member(
                    one, f"{name}/{one.title}", several, several, _dated_rows(one) < longest
                )
            return
        inside = sorted(one.filename for one in archive.infolist() if not one.is_dir())
        files = {one: partial(lambda own: bounded(archive.open(own)), one) for one in inside}
        yield from self._gather(source, name, files, depth)


def _dated_rows(sheet: Sheet) -> int:
    return sum(any(map(form_of, row[:40])) for _, row in sheet.head(""))


def note_skipped(source: str, error: InputError, notes: Notes) -> None:
    notes.count("files or sheets that hold no readings")
    why = "it holds no table with dates." if isinstance(error, NoTableError) else error
    notes.warn("file_skipped", f"{source} was left out: {why}")


def name_of(source: Source) -> str:
    """What messages call a whole source."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return f"the {type(source).__name__}"
    if isinstance(source, str | os.PathLike):
        return str(source)
    first = source[0].source if isinstance(source[0], Table) else source[0]
    return f"{first} and the files after it" if len(source) > 1 else str(first)


def local_path(path: str | os.PathLike[str]) -> Path:
    if isinstance(path, str) and re.match(r"[a-z][a-z\d+]+://", path):
        raise InputError(
            f"{path}: drsim reads no URLs. Copy the data to a disk, and give its path."
        )
    return Path(path)


def is_left_out(name: str, notes: Notes) -> bool:
    """Whether a file of a folder or an archive is not even opened. It is then counted."""
    path, starts = PurePosixPath(name), (".", "~$", "__MACOSX", "_delta_log", "_temporary")
    hidden = any(part.startswith(starts) and part != ".." for part in path.parts)
    left_out = hidden or path.suffix.lower() in _NO_DATA.split() or name.endswith("~")
    notes.count("files that are hidden, or are documents or spare copies", left_out)
    return left_out


def _content(path: Path) -> bytes:
    if path.is_file():
        if (size := path.stat().st_size) > limits.MOST_BYTES:
            raise InputError(
                f"{path}: it is over the limit of {limits.MOST_BYTES >> 30} GiB. {limits.TOO_LARGE}"
            )
        limits.check_text(str(path), size)
    return read_bytes(path)
