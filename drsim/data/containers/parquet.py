"""Parquet files, and folders of them as Spark, Hive, Delta Lake and pandas write them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.table import NoTableError, Table
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError
from drsim.provenance import note_input
from drsim.room import check_memory

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def parquet_parts(folder: Path) -> list[Path]:
    """The files of a folder that is one Parquet data set, or none if it holds other data too."""
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(
            part.startswith((".", "_")) and "=" not in part
            for part in path.relative_to(folder).parts
        )
    )
    parts = [
        path
        for path in files
        if path.suffix.lower() in (".parquet", ".pq", "") and is_parquet(path)
    ]
    if any(
        path.suffix.lower() not in (".md", ".json", ".crc", "") for path in set(files) - set(parts)
    ):
        return []
    if (folder / "_delta_log").is_dir():
        removed = _removed_by_log(folder / "_delta_log")
        parts = [path for path in parts if path.relative_to(folder).as_posix() not in removed]
    return parts


def is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False


def _removed_by_log(log: Path) -> set[str]:
    """The files that a Delta table has replaced. They stay on disk until it is vacuumed."""
    removed: set[str] = set()
    try:
        for path in sorted([*log.glob("*.json"), *log.glob("*.checkpoint*.parquet")]):
            if path.suffix == ".json":
                lines = decode(read_bytes(path), str(path)).splitlines()
                actions = [json.loads(line) for line in lines if line.strip()]
            else:
                actions = pq.read_table(path).to_pylist()
            for kind in ("remove", "add"):
                entries = [a[kind] for a in actions if isinstance(a.get(kind), dict)]
                names = {unquote(entry["path"]) for entry in entries}
                removed = removed | names if kind == "remove" else removed - names
                if kind == "add" and any(entry.get("deletionVector") for entry in entries):
                    raise InputError(
                        f"{log.parent}: this Delta table marks single rows as deleted. Write it "
                        "out as plain Parquet."
                    )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OSError, pa.ArrowException):
        raise InputError(
            f"{log}: this log is damaged. Write the table out as plain Parquet."
        ) from None
    return removed


def partition_of(path: Path, folder: Path) -> dict[str, str | None]:
    """The values that folders named like meter=17 give to every row of a file."""
    pairs = (part.split("=", 1) for part in path.relative_to(folder).parts[:-1] if "=" in part)
    return {
        unquote(key): None if value == _NO_PARTITION else unquote(value) for key, value in pairs
    }


def alike_parts(folder: Path, parts: list[Path]) -> dict[str, list[Path]]:
    """Parts with the same columns make one table, by the name of its source."""
    alike: dict[tuple[object, ...], list[Path]] = {}
    for path in parts:
        with refusing_damage(str(path)):
            metadata = pq.read_metadata(path)
            schema = metadata.schema.to_arrow_schema()
        if metadata.num_rows:
            columns = *schema.names, *schema.types, *partition_of(path, folder)
            alike.setdefault(columns, []).append(path)
    return {str(own[0] if len(alike) > 1 else folder): own for own in alike.values()}


def read_parquet_folder(folder: Path, parts: list[Path], notes: Notes) -> list[Table]:
    """Tables with other columns continue the first, like files of their own."""
    if not (alike := alike_parts(folder, parts)):
        raise NoTableError(str(folder))
    _check_size(str(folder), [pq.read_metadata(path) for path in parts])
    tables = []
    for source, own in alike.items():
        read = (with_partition(_read(str(p), str(p), notes, str(folder)), p, folder) for p in own)
        tables.append(as_table(source, pa.concat_tables(read, promote_options="default")))
    return tables


def with_partition(read: pa.Table, path: Path, folder: Path) -> pa.Table:
    for name, value in partition_of(path, folder).items():
        if name not in read.column_names:
            same = pa.DictionaryArray.from_arrays(np.zeros(len(read), np.int32), [value or ""])
            read = read.append_column(name, same)
    return read


def read_parquet(source: str, content: bytes | Path, notes: Notes) -> Table:
    place = str(content) if isinstance(content, Path) else pa.py_buffer(content)
    return as_table(source, _read(source, place, notes, source))


def _check_size(source: str, parts: list[pq.FileMetaData]) -> None:
    cells = sum(one.num_rows * one.num_columns for one in parts)
    groups = (one.row_group(i) for one in parts for i in range(one.num_row_groups))
    unpacked = sum(group.total_byte_size for group in groups)
    if cells > limits.MOST_CELLS or unpacked > limits.MOST_BYTES:
        raise InputError(
            f"{source}: it is over the limit of {limits.MOST_CELLS:,} cells or "
            f"{limits.MOST_BYTES >> 30} GiB unpacked. {limits.TOO_LARGE}"
        )
    check_memory(max(16 * cells, unpacked), f"{source}: reading it whole", limits.TOO_LARGE)


def legacy_times(metadata: pq.FileMetaData) -> list[str]:
    """Return the INT96 columns that state no time zone. Spark and Hive store UTC in them."""
    if b"ARROW:schema" in (metadata.metadata or {}):
        return []
    return [column.name for column in metadata.schema if column.physical_type == "INT96"]


def text_columns(metadata: pq.FileMetaData) -> list[str]:
    schema = metadata.schema.to_arrow_schema()
    return [field.name for field in schema if field.type in (pa.string(), pa.large_string())]


@contextmanager
def refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{source}: this Parquet file is damaged ({str(error)[:200]}). Write it again."
        ) from None


def _read(source: str, content: "str | pa.Buffer", notes: Notes, whole: str) -> pa.Table:
    if isinstance(content, str):
        note_input(content)
    with refusing_damage(source):
        _check_size(source, [metadata := pq.read_metadata(content)])
        texts = text_columns(metadata)
        with pq.ParquetFile(content, metadata=metadata, read_dictionary=texts) as file:
            return checked(file.read(), legacy_times(metadata), whole, notes)


def checked(read: pa.Table, legacy: list[str], whole: str, notes: Notes) -> pa.Table:
    """With the `legacy` times in UTC. It raises for a text, a date or a zone that cannot be."""
    for column in read.columns:
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            pc.min_max(column).as_py()
        else:
            column.validate(full=True)
    for name in set(legacy) & set(read.column_names):
        notes.guess(f"The times of {whole} are in UTC, as Spark and Hive store them.")
        instants = read[name].cast(pa.timestamp("ns", "UTC"))
        read = read.set_column(read.column_names.index(name), name, instants)
    return read


def is_plain(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or pa.types.is_binary(kind))


def header_of(name: str) -> str:
    return "" if name.startswith(("__index_level_", "__null_dask")) else name


def as_table(source: str, read: pa.Table) -> Table:
    read = read.select([j for j, kind in enumerate(read.schema.types) if is_plain(kind)])
    if not (len(read) and read.num_columns):
        raise NoTableError(source)
    return Table(source, list(map(header_of, read.column_names)), read.columns, line_word="row")
