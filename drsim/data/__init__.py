"""Users' files as validated time series, and synthetic series to stand in for them."""

from drsim.data.reader import read_file, read_series
from drsim.data.series import TimeSeries

__all__ = ["TimeSeries", "read_file", "read_series"]
