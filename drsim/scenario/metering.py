"""A scenario's meters under a tariff that is fixed beforehand."""

import numpy as np

from drsim.arrays import Backend
from drsim.customers.signal import Block
from drsim.scenario.scenario import Scenario


def metered(scenario: Scenario, price: np.ndarray, seed: int) -> np.ndarray:
    """Each customer's load (T, N) through the whole series. Prices are announced day by day."""
    backend, rng, start = Backend(), np.random.default_rng(seed), np.zeros(1, dtype=int)
    firsts, columns = scenario.calendar.day_start, []
    for group in scenario.groups:
        state, days = group.initial_state(backend, start), []
        for first, prices in zip(firsts, np.split(price, firsts[1:]), strict=True):
            block = Block(start + first, prices[None], True, start + len(prices))
            noise = rng.standard_normal((1, len(prices), group.count), dtype=np.float32)
            state, load, _ = group.advance(backend, state, block, noise, detail=True)
            days.append(load[0])
        columns.append(np.concatenate(days))
    return np.hstack(columns)
