"""Learn customers from meter data: `identify`, `dynamics`, `baselines` and `targeting`."""

from drsim.learners.chunks import Workers
from drsim.learners.clock import Clock
from drsim.learners.readings import Readings, read_meters

__all__ = ["Clock", "Readings", "Workers", "read_meters"]
