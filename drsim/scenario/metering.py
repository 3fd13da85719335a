"""A scenario's meters under a tariff that is fixed beforehand."""

import numpy as np

from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.scenario.scenario import Scenario


def metered(scenario: Scenario, price: np.ndarray, seed: int) -> np.ndarray:
    """Each customer's load (T, N) through the whole series. Prices are announced day by day."""
    rng, start = np.random.default_rng(seed), scenario.calendar.day_start[None]
    block = Block(start, price[None], True, np.diff(start, append=len(price)))
    loads = []
    for group in scenario.groups:
        noise = rng.standard_normal((1, len(price), group.count), dtype=np.float32)
        loads.append(cohort_of(group, start[:, 0]).advance(block, noise, detail=True)[0][0])
    return np.hstack(loads)
