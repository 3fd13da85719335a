"""Users' files as validated time series, and synthetic series to stand in for them."""

from drsim.data.events import Events, read_events
from drsim.data.formats import FileFormat, Readout
from drsim.data.guessing.proposal import RefusedError
from drsim.data.layouts.catalogue import layout_files, load_layout
from drsim.data.layouts.schema import Layout
from drsim.data.reader import guess, read_file, read_series
from drsim.data.reading.following import read
from drsim.data.series import TimeSeries
from drsim.data.sun import irradiance_on_plane

__all__ = [
    "Events",
    "FileFormat",
    "Layout",
    "Readout",
    "RefusedError",
    "TimeSeries",
    "guess",
    "irradiance_on_plane",
    "layout_files",
    "load_layout",
    "read",
    "read_events",
    "read_file",
    "read_series",
]
