"""DataFrames and Series as tables."""

import pandas as pd
import pyarrow as pa

from drsim.data.table import NoTableError, Table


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
    headers = [str(name) for name, _ in named]
    return Table(source, headers, columns, first_line=0, line_word="row", in_memory=True)


def _array(values: pd.Series | pd.Index) -> pa.Array:
    if values.dtype == object:  # Arrow would move mixed offsets to one zone, or refuse mixed types
        return pa.array([None if pd.isna(value) else str(value) for value in values], pa.string())
    array = pa.array(values)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
