"""The names of `reading.grid_filling` that a release exported from here."""

from drsim.data.reading.grid_filling import Placed, Rows, Spacing, find_spacing, place
from drsim.data.reading.resampling import Kind

__all__ = ["Kind", "Placed", "Rows", "Spacing", "find_spacing", "place"]
