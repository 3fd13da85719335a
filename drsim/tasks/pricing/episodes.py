"""A batch of pricing episodes in progress: the one step behind environments, rollouts and plans."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.blocks import Block
from drsim.engine.engine import Engine, Outcome, join
from drsim.objectives import Objective
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.outlook import Outlook
from drsim.tasks.task import Controller, EpisodeSet, Plan

# Scored episodes are followed this long while the price fades to the reference, so that nobody
# gains by ending on a backlog or a warm house. A sudden return would set off a rebound that only
# the planner could see coming.
TAIL_HOURS = 12
_LOWEST, _HIGHEST = np.array(-1.0), np.array(1.0)


class PricingEpisodes:
    """The `chosen` episodes of a task. The other arguments are those of `Engine`."""

    allowance: Array = 0.0
    """(E, 1): in real time, what is left of today's allowance under the daily cap."""

    def __init__(
        self,
        task: PricingModel,
        chosen: EpisodeSet,
        backend: Backend = NUMPY,
        *,
        baseline: bool = False,
        detail: bool = False,
        parameters: Sequence[Mapping[str, Array]] | None = None,
        objective: Objective | None = None,
    ) -> None:
        self.task, self.backend = task, backend
        self.index = np.array(chosen.start, dtype=np.int64)
        self.steps, self.length = 0, task.steps_in(chosen.days)
        self.engine = Engine(
            task.world,
            self.index,
            chosen.seeds.tolist(),
            backend,
            baseline=baseline,
            detail=detail,
            parameters=parameters or task.world.population(chosen.population),
            objective=objective,
        )
        self.memory = backend.asarray(np.zeros((len(chosen), task.memory_size)))
        self._last: Block | None = None
        self._blocks: dict[tuple[bytes, int], Block] = {}
        forecaster = task.world.forecaster
        self.outlook = Outlook(task, forecaster, chosen) if forecaster else None

    def replay(self) -> Self:
        """A copy of episodes that have not begun, for trying other actions on the same noise."""
        other = copy.copy(self)
        other.engine = self.engine.replay()
        return other

    def observe(self) -> Array:
        seen = self.task.observe(self.backend, self.index, self.memory, self.engine.feeder.account)
        return seen if self.outlook is None else self.outlook.shown(self.backend, self.steps, seen)

    def step(self, action: Array) -> Outcome:
        """Apply actions (E, A)."""
        block = self.task.block(self.backend, self.index, self._prices(action)[:, None])
        outcome = self.engine.live(block)
        self.memory = self.task.remember(self.backend, self.memory, block, outcome.usage.load_kwh)
        self._last, self.index, self.steps = block, self.index + block.lengths, self.steps + 1
        return outcome

    def play(self, controller: Controller) -> Outcome:
        """All the steps. Those of a `Plan` are taken at once, and nothing is observed."""
        if not isinstance(controller, Plan):
            return join(self.backend, [self.step(controller(self)) for _ in range(self.length)])
        return self.play_prices(self._prices(controller.actions[:, : self.length]))

    def play_prices(self, prices: Array) -> Outcome:
        """All the steps at once, at prices (E, steps, slots) that lie within the range."""
        block = self.task.block(self.backend, self.index, prices)
        # Replays share what follows from the intervals alone.
        unpriced = block.at(None)
        key = self.index.tobytes(), prices.shape[1]
        block = self._blocks.setdefault(key, unpriced).at(block.prices)
        self._last, self.steps = block, self.length
        self.index = self.index + block.lengths.reshape(len(self.index), -1).sum(axis=1)
        return self.engine.live(block)

    def total_cost(self, controller: Controller) -> Array:
        """(E,): the cost of each episode with its tail."""
        return self.play(controller).cost.sum(1) + self.coast().cost.sum(1)

    @property
    def last_price(self) -> Array:
        """(E, 1)."""
        assert self._last is not None
        lengths = self._last.lengths.reshape(len(self.index), -1)[:, -1]
        rows, columns = np.arange(len(lengths)), self._last.offsets[-2] + lengths - 1
        return self._last.prices[self.backend.asarray(rows), self.backend.asarray(columns)][:, None]

    def coast(self, last_price: Array = None) -> Outcome:
        """End the episodes with a tail that fades from `last_price` (E, 1), by default the last."""
        block, fading, noise = self.tail(self.last_price if last_price is None else last_price)
        feeder = self.engine.feeder
        return feeder.settle(block, feeder.respond([block.at(fading)] * len(noise), noise))

    def tail(self, last_price: Array) -> tuple[Block, Array, Sequence[np.ndarray]]:
        """The tail's block as it is billed, the prices that customers see in it, and its noise.

        Day-ahead, the tail is a whole announced day. It is billed at the reference price, or a
        high last price would slip past a cap.
        """
        world, announced = self.task.world, self.task.announced
        intervals = round(TAIL_HOURS / world.calendar.step_hours)
        left = 1 - np.arange(1, intervals + 1) / intervals  # of the gap from the reference price
        lengths = world.calendar.steps_left[self.index] if announced else self.index * 0 + len(left)
        block = self.engine.at_reference(self.index, lengths, announced)
        left = np.r_[left, np.zeros(lengths.max() - len(left))]
        if announced and world.objective.tracks_target:
            # An announced fade is a tariff that fills the night's valley, which would reward
            # whichever policy ended lowest. Holding the price moves no load within the day.
            left = np.ones_like(left)
        block = block.at(self.backend.asarray(block.prices))
        fading = block.prices + (last_price - block.prices) * self.backend.asarray(left)
        return block, fading, self.engine.noise.draw(lengths)

    def _prices(self, action: Array) -> Array:
        xp = self.backend.xp
        clipped = (
            np.minimum(np.maximum(action, _LOWEST), _HIGHEST) if xp is np else action.clamp(-1, 1)
        )
        return self.task.checked_prices(clipped, xp)
