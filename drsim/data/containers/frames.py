"""Typed tables: Parquet files and pandas objects."""

import pandas as pd
import pyarrow as pa

from drsim.data import limits
from drsim.data.table import NoTableError, Table
from drsim.errors import InputError


def read_parquet(source: str, content: bytes) -> Table:
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(pa.BufferReader(content))
        unpacked = sum(
            metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)
        )
        if (
            metadata.num_rows * metadata.num_columns > limits.MOST_CELLS
            or unpacked > limits.MOST_BYTES
        ):
            raise InputError(
                f"{source}: it is over the limit of {limits.MOST_CELLS:,} cells or "
                f"{limits.MOST_BYTES >> 30} GiB unpacked. Split it."
            )
        names = metadata.schema.to_arrow_schema()
        texts = [field.name for field in names if field.type in (pa.string(), pa.large_string())]
        read = pyarrow.parquet.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{source}: this Parquet file is damaged ({error}). Write it again."
        ) from None
    if not len(read):
        raise NoTableError(source)
    headers = ["" if name.startswith("__index_level_") else name for name in read.column_names]
    return Table(source, headers, read.columns, line_word="row")


def from_pandas(data: pd.DataFrame | pd.Series) -> Table:
    source = f"the {type(data).__name__}"
    frame = (
        data.to_frame("" if data.name is None else data.name)
        if isinstance(data, pd.Series)
        else data
    )
    if frame.empty:
        raise NoTableError(source)
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    named = [(level.name or "", level) for level in levels if level.name or level.dtype.kind != "i"]
    named += [(name, frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    columns = [pa.chunked_array([_array(values)]) for _, values in named]
    return Table(source, [str(name) for name, _ in named], columns, first_line=0, line_word="row")


def _array(values: pd.Series | pd.Index) -> pa.Array:
    if values.dtype == object:  # Arrow would move mixed offsets to one zone, or refuse mixed types
        return pa.array([None if pd.isna(value) else str(value) for value in values], pa.string())
    array = pa.array(values)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
