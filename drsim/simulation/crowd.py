"""All the customers of a batch of environments: their state, and their noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drsim.arrays import Array, Backend
from drsim.customers.signal import Block
from drsim.customers.stepping import Group


class Usage(NamedTuple):
    """Totals of shape (E, K). In detail, also each customer's part: (E, K, N)."""

    load_kwh: Array
    discomfort: Array
    customer_load_kwh: Array = None
    customer_discomfort: Array = None


class Noise:
    """Standard normal draws, from one stream per environment and group.

    An environment's noise is thus a function of its seed alone, whatever batch it runs in. It is
    drawn a day at a time, which keeps the loop over streams off the hot path.
    """

    def __init__(self, groups: Sequence[Group], seeds: Sequence[int]) -> None:
        self._counts = [group.count for group in groups]
        self._streams = [
            [np.random.Generator(np.random.SFC64([seed, *group.name.encode()])) for seed in seeds]
            for group in groups
        ]

    def draw(self, lengths: np.ndarray) -> list[np.ndarray]:
        """Per group, an array (E, K, N) with `lengths[e]` fresh steps for environment e."""
        drawn = []
        for count, streams in zip(self._counts, self._streams, strict=True):
            noise = np.zeros((len(streams), lengths.max(), count), dtype=np.float32)
            for row, stream, length in zip(noise, streams, lengths.tolist(), strict=True):
                stream.standard_normal(dtype=np.float32, out=row[:length])
            drawn.append(noise)
        return drawn


class Crowd:
    """The state of some groups of customers, from the intervals `start` on."""

    def __init__(
        self, groups: Sequence[Group], backend: Backend, start: np.ndarray, detail: bool = False
    ) -> None:
        self._groups, self._backend, self._detail = groups, backend, detail
        self._states = [group.initial_state(backend, start) for group in groups]

    def advance(self, block: Block, noise: Sequence[np.ndarray], first: int = 0) -> Usage:
        """Step every group through `block`, with the noise from the column `first` on."""
        states, loads, discomforts = zip(
            *[
                group.advance(self._backend, state, block, draws, first, self._detail)
                for group, state, draws in zip(self._groups, self._states, noise, strict=True)
            ],
            strict=True,
        )
        self._states = list(states)
        if not self._detail:
            return Usage(sum(loads[1:], loads[0]), sum(discomforts[1:], discomforts[0]))
        load, discomfort = (self._backend.xp.concat(part, axis=2) for part in (loads, discomforts))
        return Usage(load.sum(2), discomfort.sum(2), load, discomfort)
