"""Policies that fix every price beforehand, such as tariffs."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from drsim.engine.world import World
from drsim.errors import Notice


class PriceSchedule(NamedTuple):
    """What a `Scheduled` policy charges.

    Attributes:
        price: per MWh, for each interval of the world's clock.
        fixed_per_day: what each customer pays besides.
        notices: doubts about how well the two stand for the policy.
    """

    price: np.ndarray
    fixed_per_day: float = 0.0
    notices: tuple[Notice, ...] = ()


@runtime_checkable
class Scheduled(Protocol):
    """A policy that needs no observation. It should look ahead through `world.forecast` alone."""

    def price_schedule(self, world: World) -> PriceSchedule: ...
