"""A batch of episodes in progress: the one step behind every environment, rollout and planner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drsim.arrays import Array, Backend
from drsim.customers.signal import Block
from drsim.simulation.crowd import Crowd, Noise, Usage
from drsim.simulation.observation import DayAheadObserver, Observer

# Scored episodes are followed this long while the price fades to the reference, so that nobody
# gains by ending on a backlog or a warm house. A sudden return would set off a rebound that only
# the planner could see coming.
TAIL_HOURS = 12


@dataclass(eq=False, slots=True)
class Outcome:
    """What happened in K intervals of E environments. Arrays are (E, K), and 0 where not `live`."""

    interval: np.ndarray
    live: np.ndarray
    price: Array
    usage: Usage
    cost: Array
    shared_cost: Array
    """The part of the cost that is for capacity, or for missing the target."""
    baseline: "Outcome | None" = None
    """The same customers with the same noise under the reference price."""

    def column(self, k: int) -> "Outcome":
        """Interval `k` alone."""
        at, (load, discomfort, *detail) = (slice(None), slice(k, k + 1)), self.usage
        usage = Usage(load[at], discomfort[at], *[part[at] for part in detail if part is not None])
        return Outcome(
            self.interval[at],
            self.live[at],
            self.price[at],
            usage,
            self.cost[at],
            self.shared_cost[at],
        )


class Episodes:
    """E episodes that begin at the intervals `start`, each with the noise of its seed.

    With `baseline`, a second copy of the customers lives under the reference price. With `detail`,
    each customer's load is kept. `parameters` replaces the groups' own, group by group.
    """

    def __init__(
        self,
        observer: Observer,
        start: np.ndarray,
        seeds: Sequence[int],
        backend: Backend | None = None,
        *,
        baseline: bool = False,
        detail: bool = False,
        parameters: Sequence[dict[str, Array]] | None = None,
    ) -> None:
        self.observer, self.world = observer, observer.world
        self.backend = backend = backend or Backend()
        self.index = np.array(start, dtype=np.int64)
        self.steps = 0
        self.last_price: Array = self.world.price.reference
        groups = [
            replace(group, parameters={k: backend.asarray(v) for k, v in values.items()})
            for position, group in enumerate(self.world.groups)
            for values in [{**group.parameters, **(parameters[position] if parameters else {})}]
        ]
        self._noise = Noise(groups, seeds)
        self._crowd = Crowd(groups, backend, self.index, detail)
        self._twin = Crowd(groups, backend, self.index, detail) if baseline else None
        self._memory = backend.asarray(np.zeros((len(start), observer.memory_size)))
        self._ones = np.ones_like(self.index)
        self._all_live = np.ones((len(start), 1), dtype=bool)
        # Real time only: the day's noise and baseline, and what is left under the price cap.
        self._draws: list[np.ndarray] = []
        self._baseline: Outcome | None = None
        self._allowance = backend.asarray(np.zeros((len(start), 1)))

    def observe(self) -> Array:
        return self.observer.observe(self.backend, self.index, self._memory)

    def step(self, action: Array) -> Outcome:
        """Apply actions (E, A), clipped to [−1, 1] and mapped to the price range."""
        xp = self.backend.xp
        prices = self.observer.price_for(xp.minimum(xp.maximum(action, -1.0), 1.0))
        if isinstance(self.observer, DayAheadObserver):
            block, outcome = self._step_day(prices, self.observer.slot)
        else:
            block, outcome = self._step_interval(prices)
        self._memory = self.observer.remember(self.backend, self._memory, block, outcome.usage[0])
        self.last_price = block.prices
        if block.announced:
            final = np.arange(block.prices.shape[1]) == block.lengths[:, None] - 1
            self.last_price = (block.prices * self.backend.asarray(final)).sum(1)[:, None]
        self.index = self.index + block.lengths
        self.steps += 1
        return outcome

    def coast(self, last_price: Array = None) -> Outcome:
        """End the episodes with a tail that fades from `last_price` (E, 1), by default the last.

        Day-ahead, the tail is a whole announced day. It is billed at the reference price, or a
        high last price would slip past the cap.
        """
        intervals = round(TAIL_HOURS / self.world.calendar.step_hours)
        announced = self.observer.kind == "day-ahead"
        lengths = (
            self.world.calendar.steps_left[self.index] if announced else self._ones * intervals
        )
        block = self._at_reference(lengths, announced)
        gap = (self.last_price if last_price is None else last_price) - block.prices
        if announced and self.world.objective.kind == "tracking":
            # An announced fade is a tariff that fills the night's valley, which would reward
            # whichever policy ended lowest. Holding the price moves no load within the day.
            held = replace(block, prices=block.prices + gap)
            return self._settle(block, self._crowd.advance(held, self._noise.draw(block.lengths)))
        left = self.backend.asarray(np.maximum(1 - np.arange(1, lengths.max() + 1) / intervals, 0))
        fading = replace(block, prices=block.prices + gap * left)
        usage = self._crowd.advance(fading, self._noise.draw(block.lengths))
        return self._settle(block, usage)

    def _step_interval(self, price: Array) -> tuple[Block, Outcome]:
        backend, calendar, objective = self.backend, self.world.calendar, self.world.objective
        column = self.steps % calendar.steps_per_day
        if column == 0:
            day = self._at_reference(self._ones * calendar.steps_per_day, announced=False)
            self._draws = []  # let go of yesterday's before drawing today's
            self._draws = self._noise.draw(day.lengths)
            if self._twin:
                self._baseline = self._settle(day, self._twin.advance(day, self._draws))
        if objective.kind == "profit":
            now = self.index[:, None]
            fresh = calendar.steps_left[now] * (objective.average_price_cap - objective.price_min)
            starts = backend.asarray(calendar.starts_day[now])
            left = backend.xp.where(starts, backend.asarray(fresh), self._allowance)
            price = objective.cap_step(backend.xp, price, left)
            self._allowance = left - (price - objective.price_min)
        block = Block(self.index, price, False, self._ones)
        outcome = self._settle(block, self._crowd.advance(block, self._draws, column))
        outcome.baseline = self._baseline and self._baseline.column(column)
        return block, outcome

    def _step_day(self, by_slot: Array, slot: np.ndarray) -> tuple[Block, Outcome]:
        backend, objective = self.backend, self.world.objective
        reference = self._at_reference(self.world.calendar.steps_left[self.index], announced=True)
        steps, lengths = np.arange(reference.prices.shape[1]), reference.lengths[:, None]
        rows = np.arange(len(self.index))[:, None]
        prices = by_slot[backend.asarray(rows), backend.asarray(slot[self.index[:, None] + steps])]
        if objective.kind == "profit":
            mean = (prices * backend.asarray((steps < lengths) / lengths)).sum(1)
            prices = objective.cap_day(backend.xp, prices, mean[:, None])
        block, draws = replace(reference, prices=prices), self._noise.draw(reference.lengths)
        outcome = self._settle(block, self._crowd.advance(block, draws))
        if self._twin:
            outcome.baseline = self._settle(reference, self._twin.advance(reference, draws))
        return block, outcome

    def _at_reference(self, lengths: np.ndarray, announced: bool) -> Block:
        prices = np.full((len(lengths), lengths.max()), self.world.price.reference)
        return Block(self.index, self.backend.asarray(prices), announced, lengths)

    def _settle(self, block: Block, usage: Usage) -> Outcome:
        backend, world, prices = self.backend, self.world, block.prices
        interval, live = block.start[:, None], self._all_live
        if prices.shape[1] > 1:
            steps = np.arange(prices.shape[1])
            interval, live = interval + steps, steps < block.lengths[:, None]
        wholesale = backend.asarray(world.wholesale_price[interval])
        target = backend.asarray(world.target_kwh[interval])
        own = world.objective.own_cost(prices, usage.load_kwh, usage.discomfort, wholesale)
        shared = world.objective.shared_cost(backend.xp, usage.load_kwh, target)
        if block.announced:
            counts = backend.asarray(live)
            shared, prices = shared * counts, prices * counts
        return Outcome(interval, live, prices, usage, own + shared, shared)
