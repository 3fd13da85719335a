"""From plain meters to a population: each home's devices, and its change under other prices."""

from drsim.learners.population.devices import Devices, find_devices
from drsim.learners.population.response import Responsiveness, load_change
from drsim.learners.population.twin import Population, population_of

__all__ = [
    "Devices",
    "Population",
    "Responsiveness",
    "find_devices",
    "load_change",
    "population_of",
]
