"""Learn customers from meter data: `identify`, `dynamics`, `baselines` and `targeting`."""

from drsim.learners.chunks import Meters, Workers, over_chunks
from drsim.learners.clock import Clock
from drsim.learners.large.meters import open_meters
from drsim.learners.readings import Readings, read_meters
from drsim.learners.stored_load import StoredLoad
from drsim.learners.stored_tables import StoredTable

__all__ = [
    "Clock",
    "Meters",
    "Readings",
    "StoredLoad",
    "StoredTable",
    "Workers",
    "open_meters",
    "over_chunks",
    "read_meters",
]
