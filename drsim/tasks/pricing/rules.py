"""The rules that an agent has to beat. Each is a policy: it sees observations and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from drsim.arrays import Array
from drsim.customers.cost import simulated, state_cost
from drsim.tasks.pricing.linear import fit_linear
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import EpisodeSet, Plan, Rule

RULES = ("flat", "tou", "wholesale", "linear", "random")
# A step that is not compiled costs about as much for many customers as for few, so tariffs are then
# tried side by side, up to this many customers in all.
_PLAIN_CUSTOMERS_AT_ONCE = 1000
_PEAK_HOURS = (4, 6, 8, 12)
_GRID, _FLAT_ROUNDS = 13, 4
FLAT_RUNS = _GRID * _FLAT_ROUNDS


@dataclass(frozen=True, eq=False)
class Tariff:
    """The same prices every day. `actions` has one for each slot of the day."""

    actions: np.ndarray
    names: list[str]

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        slots = self.actions.shape[-1]
        actions = np.broadcast_to(self.actions, (*observation.shape[:-1], slots))
        if "hour_sin" not in self.names:
            return actions.copy()
        sin, cos = (observation[..., [self.names.index(f"hour_{f}")]] for f in ("sin", "cos"))
        slot = np.rint(np.arctan2(sin, cos) / (2 * np.pi) * slots).astype(int) % slots
        return np.take_along_axis(actions, slot, axis=-1)


@dataclass(frozen=True, eq=False)
class PassThrough:
    """The wholesale price, as far as the price range allows."""

    columns: list[int]
    offset: float
    slope: float

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return np.clip(self.offset + self.slope * observation[..., self.columns], -1, 1)


@dataclass(frozen=True, eq=False)
class RandomPrices:
    """Independent prices, uniform over the range, as in a randomised price trial."""

    size: int
    generator: np.random.Generator = field(repr=False)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return self.generator.uniform(-1, 1, (*observation.shape[:-1], self.size))


def make(task: PricingModel, name: str, seed: int) -> Rule:
    """Return the rule of this name, which is one of `RULES`."""
    reference = task.action_for(task.world.price.reference)
    if name == "flat":
        return Tariff(np.full(task.world.calendar.steps_per_day, reference), task.names)
    if name == "tou":
        return _fit_time_of_use(task)
    if name == "linear":
        return fit_linear(task)
    if name == "wholesale":
        first = next(i for i, label in enumerate(task.names) if label.startswith("wholesale"))
        slope = task.action_for(task.world.price.reference + task.price_unit) - reference
        return PassThrough(list(range(first, first + task.action_size)), reference, slope)
    return RandomPrices(task.action_size, np.random.default_rng([seed, 1]))


def best_constant(task: PricingModel, chosen: EpisodeSet) -> float:
    """The constant action with the least cost on `chosen`, to a 2,000th of the range."""
    cap = task.world.objective.average_price_cap
    top = task.action_for(cap) if cap is not None and task.sets_prices else 1.0
    costs = _TariffCosts(task, chosen, "Finding the best flat price", FLAT_RUNS)
    return _search(lambda levels: costs(levels[:, None]), -1.0, top, _FLAT_ROUNDS)


@lru_cache(4)
def _fit_time_of_use(task: PricingModel) -> Tariff:
    """Improve the peak hours and the two levels in turn, starting from the best flat price."""
    chosen = task.fixed("train", 0)
    if not task.world.objective.initial_state():  # one with state is judged by whole episodes
        chosen = replace(chosen, days=min(chosen.days, 2))
    slots = task.world.calendar.steps_per_day
    hour = np.arange(slots) * 24 / slots
    windows = np.array([(hour - first) % 24 < n for n in _PEAK_HOURS for first in range(5, 20)])
    level, gap = best_constant(task, chosen), 0.1
    costs = _TariffCosts(task, chosen, "Fitting time-of-use prices", 2 * len(windows) + 5 * _GRID)

    def tariff(level: Array, gap: Array, peak: np.ndarray) -> np.ndarray:
        # The gap leaves the day's mean alone, so the two can be searched one at a time.
        shape = peak - peak.mean(axis=-1, keepdims=True)
        return np.clip(np.reshape(level, (-1, 1)) + np.reshape(gap, (-1, 1)) * shape, -1, 1)

    peak = windows[0]
    for _ in range(2):
        peak = windows[costs(tariff(level, gap, windows)).argmin()]
        gap = _search(lambda g, a=level, p=peak: costs(tariff(a, g, p)), 0, 2, 2)
    level = _search(lambda a: costs(tariff(a, gap, peak)), level - 0.2, level + 0.2, 1)
    return Tariff(tariff(level, gap, peak)[0], task.names)


def _search(costs: Callable[..., np.ndarray], low: float, high: float, rounds: int) -> float:
    """Narrow a grid around its best point. Unlike a line search, it copes with plateaus."""
    for _ in range(rounds):
        grid = np.linspace(low, high, _GRID)
        best = int(costs(grid).argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(grid[best])


class _TariffCosts:
    """The total cost of tariffs on the same episodes and noise. The `work` tries `runs` of them."""

    def __init__(self, task: PricingModel, chosen: EpisodeSet, work: str, runs: int) -> None:
        self._slow = simulated(task.world.groups)
        state_cost(work, self._slow, runs * len(chosen), task.intervals_in(chosen.days + 1), False)
        self._task, self._chosen, self._episodes = task, chosen, task.episodes(chosen)
        self._shape = (len(chosen), self._episodes.length, task.action_size)
        intervals = chosen.start[:, None] + np.arange(self._episodes.length)
        self._slots = task.world.calendar.clock.slot[intervals][..., None]
        self._at_once = 1

    def __call__(self, tariffs: np.ndarray) -> np.ndarray:
        """Each row has an action for each slot of the day, or one for them all."""
        by_clock = tariffs.shape[1] > 1 and not self._task.announced
        plans = [
            np.broadcast_to(one[self._slots] if by_clock else one, self._shape) for one in tariffs
        ]
        costs: list[float] = []
        while some := plans[len(costs) : len(costs) + self._at_once]:
            costs += [self._alone(some[0])] if len(some) == 1 else self._together(some)
        return np.array(costs)

    def _alone(self, plan: np.ndarray) -> float:
        episodes = self._episodes.replay()
        cost = episodes.total_cost(Plan(plan)).sum()
        plain = not all(cohort.ran_compiled for cohort in episodes.engine.feeder.cohorts)
        if plain and not self._slow:
            self._at_once = max(1, _PLAIN_CUSTOMERS_AT_ONCE // self._task.world.customer_count)
        return cost

    def _together(self, plans: list[np.ndarray]) -> list[float]:
        repeated = self._chosen[np.tile(np.arange(len(self._chosen)), len(plans))]
        costs = self._task.cost(repeated, Plan(np.concatenate(plans)))
        return costs.reshape(len(plans), -1).sum(axis=1).tolist()
