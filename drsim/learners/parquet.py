"""A Parquet file of many meters, read a chunk at a time by whoever computes the chunk."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from drsim.data import read_series
from drsim.data.containers.parquet import is_parquet, legacy_times, parquet_parts, partition_of
from drsim.data.guessing.meter_screening import one_family
from drsim.data.words.header_meaning import key_rank, meaning_of, quantity_of
from drsim.errors import InputError, warn_of
from drsim.learners.readings import (
    Readings,
    aligned,
    file_config,
    on_one_grid,
    read_meters,
    read_sources,
)
from drsim.scenario.loading import SeriesSource

_LEAST_METERS = 512
_SAMPLED_ROWS = 200


@dataclass(frozen=True, eq=False)
class _Files:
    """The parts of a data set, with the size and time of each, so that a change is noticed.

    `schema` has the columns of all parts, and `partitions` those that the folders' names give.
    """

    folder: str
    parts: tuple[tuple[str, int, int], ...]
    schema: pa.Schema
    partitions: pa.Schema

    def open(self, more: Sequence[str] = ()) -> ds.Dataset:
        """`more` are columns of numbers besides those of the schema."""
        paths = [path for path, _, _ in self.parts]
        if missing := [path for path in paths if not os.path.exists(path)]:
            raise InputError(
                f"{missing[0]} is missing on a worker. Put it on a disk that all share."
            )
        return ds.dataset(
            paths,
            pa.schema([*self.schema, *(pa.field(name, pa.float64()) for name in more)]),
            "parquet",
            partitioning=ds.partitioning(self.partitions, flavor="hive"),
            partition_base_dir=self.folder,
        )


@dataclass(frozen=True, eq=False)
class ParquetMeters:
    """Meters in a Parquet file, which are read only when they are needed.

    `keys` are values of the column `key`, or else the names of the meters' own columns.
    """

    path: str
    files: _Files
    time: str
    key: str | None
    keys: Sequence[Any]
    options: dict[str, Any]
    context: Readings

    @property
    def meters(self) -> list[Any]:
        return list(self.keys)

    @property
    def longer_steps(self) -> dict[str, int]:
        return {}

    def only(self, meters: Sequence[Any]) -> "ParquetMeters":
        return replace(self, keys=list(meters))

    def sample(self) -> Readings:
        return self.context

    def read(self) -> Readings:
        if self.key is None:
            table = self.files.open(self.keys).to_table([self.time, *self.keys], use_threads=False)
        else:
            # The range lets the reader skip row groups by their statistics.
            key = ds.field(self.key)
            wanted = (key >= min(self.keys)) & (key <= max(self.keys)) & key.isin(self.keys)
            table = self.files.open().to_table(filter=wanted, use_threads=False)
        try:
            series = read_series(table.to_pandas(ignore_metadata=True), **self.options)
        except InputError as error:
            raise InputError(f"{self.path}, meters from '{self.keys[0]}': {error}") from None
        load = aligned(series, self.context.index, self.context.step_minutes)
        return replace(self.context, load_kwh=load, notices=self.context.notices + series.notices)


def open_meters(load: SeriesSource, **others: Any) -> Readings | ParquetMeters:
    """Like `read_meters`, but a Parquet file of many meters stays on disk until it is needed.

    It needs one column of timestamps, and either a column per meter or one that names the meters.

    Args:
        load: the meters, as for `read_meters`.
        **others: the other arguments of `read_meters`.

    Returns:
        `Readings`, or for a large Parquet file an object that `identify`, `estimate_baselines` and
        `estimate_savings` take in their place.
    """
    options = dict(file_config(load))
    path = options.pop("path")
    path = path[0] if isinstance(path, list | tuple) and len(path) == 1 else path
    selective = others.get("meters") or others.get("baseline")
    selective = selective or options["column"] or options["export_column"]
    if selective or not isinstance(path, str | os.PathLike) or not (files := _files(Path(path))):
        return read_meters(load, **others)
    data = files.open()
    times = [field.name for field in data.schema if pa.types.is_timestamp(field.type)]
    rest = [name for name in data.schema.names if name not in times]
    shared = [name for name in rest if quantity_of(name) in ("price", "temperature")]
    key = None
    if len(rest) < _LEAST_METERS:
        ranks = {name: rank for name in rest if (rank := key_rank(name)) is not None}
        key = options["meter_column"] or min(ranks, key=ranks.__getitem__, default=None)
    if len(times) != 1 or (key not in rest and len(rest) < _LEAST_METERS):
        return read_meters(load, **others)
    keys = sorted(_distinct(data, key)) if key else _meter_columns(data, times[0], shared, options)
    if len(keys) < _LEAST_METERS:
        return read_meters(load, **others)

    # A stand-in meter with a reading at every time gives the grid, the prices and the weather.
    if shared or not key:
        frame = pd.DataFrame()
        for batch in data.to_batches([*times, *shared], batch_readahead=1):
            frame = pd.concat([frame, batch.to_pandas(ignore_metadata=True)]).drop_duplicates(times)
    else:
        frame = pd.DataFrame({times[0]: _distinct(data, times[0])})
    frame = frame.sort_values(times).assign(load_kwh=1.0)
    clock = {
        name: options[name]
        for name in ("timezone", "hour_ending", "price_unit", "temperature_unit")
    }
    context = read_meters(
        {"path": frame, **clock, "keep_flagged": True, "cumulative": False}, **others
    )
    context = replace(context, source=str(path))
    options |= {"meter_column": key, "timezone": None if context.naive else str(context.index.tz)}
    if key is None:
        options["column"] = ("*",)
        files = replace(files, schema=pa.schema([files.schema.field(times[0]), *files.partitions]))
    return ParquetMeters(os.path.abspath(path), files, times[0], key, keys, options, context)


def opened(
    load: SeriesSource,
    every_reading: bool,
    *,
    timezone: str | None = None,
    country: str | None = None,
    meters: Sequence[str] | None = None,
    prices: SeriesSource | None = None,
) -> Readings | ParquetMeters:
    given = read_sources(load, timezone, None, prices=prices)
    readings = on_one_grid(given, timezone, country, every_reading)
    warn_of(readings.notices)
    return readings.only(meters) if meters else readings


def _files(path: Path) -> _Files | None:
    """None if `path` is no sound Parquet. The reader then says what is wrong with it."""
    path = path.absolute()
    parts = parquet_parts(path) if path.is_dir() else [path] * is_parquet(path)
    folder = path if path.is_dir() else path.parent
    try:
        schemas = [_plain_schema(pq.read_metadata(part)) for part in parts]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except (OSError, pa.ArrowException):
        return None
    names = dict.fromkeys(name for part in parts for name in partition_of(part, folder))
    partitions = pa.schema([(name, pa.string()) for name in names if name not in schema.names])
    stamps = tuple((str(part), (stat := part.stat()).st_size, stat.st_mtime_ns) for part in parts)
    return _Files(folder.as_posix(), stamps, pa.schema([*schema, *partitions]), partitions)


def _plain_schema(metadata: pq.FileMetaData) -> pa.Schema:
    """With categories as their values, decimals as floats, and Spark's times in UTC."""
    fields, legacy = [], legacy_times(metadata)
    for field in metadata.schema.to_arrow_schema():
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        kind = pa.float64() if pa.types.is_decimal(kind) else kind
        fields.append((field.name, pa.timestamp("ns", "UTC") if field.name in legacy else kind))
    return pa.schema(fields)


def _meter_columns(
    data: ds.Dataset, time: str, shared: list[str], options: dict[str, Any]
) -> list[str]:
    """The columns of a wide table that are meters; none if some are channels of one site."""
    names = [field.name for field in data.schema if field.name not in (time, *shared)]
    if any(meaning_of(name).flow in ("export", "net") for name in names):
        return []
    if one_family(names):
        return names
    head = data.head(_SAMPLED_ROWS, [time, *names]).to_pandas(ignore_metadata=True)
    roles = read_series(head, **options).columns
    return [role.column for role in roles if role.taken_for == "load"]


def _distinct(data: ds.Dataset, column: str) -> list[Any]:
    seen = None
    for batch in data.to_batches([column], batch_readahead=1):
        fresh = pc.unique(batch[0])
        fresh = fresh.dictionary_decode() if pa.types.is_dictionary(fresh.type) else fresh
        seen = [fresh] if seen is None else [*seen, fresh]
        if len(seen) > 256:
            seen = [pc.unique(pa.concat_arrays(seen))]
    return pc.unique(pa.concat_arrays(seen)).drop_null().to_pylist() if seen else []
