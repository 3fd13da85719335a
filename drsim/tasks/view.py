"""Show a scenario to a policy as the twin that it was trained on would have shown it.

An observation gives loads relative to the sum of the customers' `peak_kw`, and prices relative to
the price range. A twin knows neither: its peaks hold the meters' noise, and its range is that of a
trial. So the same load and the same price would look different there and on the real customers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from drsim.engine.world import World
from drsim.errors import Notice
from drsim.scenario import Scenario
from drsim.scenario.schema import PriceConfig


class View(BaseModel):
    """The scales of a twin's observations.

    Attributes:
        price: its table [price].
        size_kw: what its loads are shown relative to.
        high_load_kw: the 99th percentile of its load, which can be measured on any scenario.
        capacity_kw: its capacity, if one was given.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    price: PriceConfig
    size_kw: float
    high_load_kw: float
    capacity_kw: float | None = None

    @classmethod
    def of(cls, scenario: Scenario, world: World) -> Self:
        return cls(
            price=world.price,
            size_kw=world.size_kwh / world.calendar.step_hours,
            high_load_kw=world.high_load_kwh / world.calendar.step_hours,
            capacity_kw=scenario.config.objective.capacity_kw,
        )


def lacks_only_series(names: Sequence[str], shown: Sequence[str], scenario: Scenario) -> bool:
    """Whether `names` are the observations `shown` without some whole series of the user's own."""
    absent = [name for name in shown if name not in names]
    own = tuple(f"{series}_" for series in scenario.inputs.own)
    lacked = tuple(start for start in own if not any(name.startswith(start) for name in names))
    in_order = [name for name in shown if name in names] == list(names)
    return bool(absent) and in_order and all(name.startswith(lacked) for name in absent)


@dataclass(frozen=True, eq=False)
class Translation:
    """From the observations of a task to those of a twin, and back for actions.

    Attributes:
        shown: the entries that the twin has too.
        price: the range that the twin's actions span.
        action_for: the task's action for a price.
    """

    shown: list[int]
    scale: np.ndarray
    shift: np.ndarray
    bound: float
    price: PriceConfig
    action_for: Callable[[np.ndarray], np.ndarray]
    notices: list[Notice]

    def observation(self, observation: np.ndarray) -> np.ndarray:
        """Return the task's `observation` as the twin would have given it."""
        scaled = observation * self.scale + self.shift
        return scaled[..., self.shown].clip(-self.bound, self.bound).astype(np.float32)

    def action(self, action: np.ndarray) -> np.ndarray:
        """Return the task's action that sets the prices which `action` sets on the twin."""
        share = (np.clip(action, -1, 1) + 1) / 2
        return self.action_for(self.price.min + share * (self.price.max - self.price.min))

    def around(self, rule: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        """Return a rule for the task that does what `rule` does on the twin."""
        return lambda observation: self.action(rule(self.observation(observation)))
