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

from drsim.data import read_series
from drsim.data.layout import quantity_of
from drsim.data.words import words
from drsim.errors import InputError
from drsim.learners.readings import Readings, aligned, file_config, read_meters
from drsim.scenario.loading import SeriesSource

_LEAST_METERS = 512
_NAMES_A_METER = {"meter", "customer", "account", "household", "id"}


@dataclass(frozen=True, eq=False)
class ParquetMeters:
    """`keys` are values of the column `key`, or else the names of the meters' own columns."""

    path: str
    modified: int
    time: str
    key: str | None
    keys: Sequence[Any]
    options: dict[str, Any]
    context: Readings

    @property
    def meters(self) -> list[Any]:
        return list(self.keys)

    def only(self, meters: Sequence[Any]) -> "ParquetMeters":
        return replace(self, keys=list(meters))

    def sample(self) -> Readings:
        return self.context

    def read(self) -> Readings:
        if not os.path.exists(self.path):
            raise InputError(
                f"{self.path} is missing on a worker. Put it on a disk that all share."
            )
        data = ds.dataset(self.path)
        if self.key is None:
            table = data.to_table([self.time, *self.keys], use_threads=False)
        else:
            # The range lets the reader skip row groups by their statistics.
            key = ds.field(self.key)
            wanted = (key >= min(self.keys)) & (key <= max(self.keys)) & key.isin(self.keys)
            table = data.to_table(filter=wanted, use_threads=False)
        try:
            series = read_series(table.to_pandas(ignore_metadata=True), **self.options)
        except InputError as error:
            raise InputError(f"{self.path}, meters from '{self.keys[0]}': {error}") from None
        load = aligned(series, self.context.index, self.context.step_minutes)
        return replace(self.context, load_kwh=load, notices=self.context.notices + series.notices)


def open_meters(load: SeriesSource, **others: Any) -> Readings | ParquetMeters:
    """Like `read_meters`, but a Parquet file of many meters stays on disk until it is needed.

    It needs one column of timestamps, and either a column per meter or one that names the meters.
    """
    options = dict(file_config(load))
    path = options.pop("path")
    path = path[0] if isinstance(path, list | tuple) and len(path) == 1 else path
    selective = others.get("meters") or others.get("baseline") or options["column"]
    if selective or not isinstance(path, str | os.PathLike) or Path(path).suffix != ".parquet":
        return read_meters(load, **others)
    try:
        data = ds.dataset(path)
    except (OSError, pa.ArrowException):
        return read_meters(load, **others)
    times = [field.name for field in data.schema if pa.types.is_timestamp(field.type)]
    rest = [name for name in data.schema.names if name not in times]
    shared = [name for name in rest if quantity_of(name) in ("price", "temperature")]
    key = None
    if len(rest) < _LEAST_METERS:
        named = [name for name in rest if words(name) & _NAMES_A_METER and not quantity_of(name)]
        key = options["meter_column"] or next(iter(named), None)
    if len(times) != 1 or (key not in rest and len(rest) < _LEAST_METERS):
        return read_meters(load, **others)
    keys = sorted(_distinct(data, key)) if key else [name for name in rest if name not in shared]
    if len(keys) < _LEAST_METERS:
        return read_meters(load, **others)

    # A stand-in meter with a reading at every time gives the grid, the prices and the weather.
    parts = [
        batch.to_pandas(ignore_metadata=True).drop_duplicates(times)
        for batch in data.to_batches([*times, *shared])
        if shared or not key
    ] or [pd.DataFrame({times[0]: _distinct(data, times[0])})]
    frame = pd.concat(parts).drop_duplicates(times).sort_values(times).assign(load_kwh=1.0)
    clock = {
        name: options[name]
        for name in ("timezone", "hour_ending", "price_unit", "temperature_unit")
    }
    context = read_meters(
        {"path": frame, **clock, "keep_flagged": True, "cumulative": False}, **others
    )
    context = replace(context, source=str(path))
    options |= {"meter_column": key, "timezone": None if context.naive else str(context.index.tz)}
    return ParquetMeters(
        os.path.abspath(path), os.stat(path).st_mtime_ns, times[0], key, keys, options, context
    )


def _distinct(data: ds.Dataset, column: str) -> list[Any]:
    seen = None
    for batch in data.to_batches([column], batch_readahead=1):
        fresh = pc.unique(batch[0])
        fresh = fresh.dictionary_decode() if pa.types.is_dictionary(fresh.type) else fresh
        seen = [fresh] if seen is None else [*seen, fresh]
        if len(seen) > 256:
            seen = [pc.unique(pa.concat_arrays(seen))]
    return pc.unique(pa.concat_arrays(seen)).drop_null().to_pylist() if seen else []
