"""From plain meters to a population: each home's devices, and its change under other prices."""

from drsim.learners.population.devices import Devices, find_devices
from drsim.learners.population.response import Responsiveness, load_change

__all__ = ["Devices", "Responsiveness", "find_devices", "load_change"]
