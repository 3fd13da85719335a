"""The rules that an agent has to beat. Each is a policy: it sees observations and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drsim.agents.policy import controller_of
from drsim.arrays import Array
from drsim.errors import InputError, suggest
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.observation import Observer, observer_of
from drsim.simulation.play import EpisodeSet, fixed_episodes, total_cost
from drsim.simulation.world import world_of

RULES = ("flat", "tou", "wholesale", "random")
_PEAK_HOURS = (4, 6, 8, 12)


@dataclass(frozen=True, eq=False)
class Tariff:
    """The same prices every day. `actions` has one per slot, or a row of them per environment."""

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
    """Independent prices, uniform over the range: the trial that teaches most about customers."""

    size: int
    generator: np.random.Generator = field(repr=False)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return self.generator.uniform(-1, 1, (*observation.shape[:-1], self.size))


def make_rule(
    name: str, scenario: ScenarioSource, env: str = "real-time", seed: int = 0
) -> Callable[[np.ndarray], np.ndarray]:
    """A policy for one observation or a batch of them.

    - "flat": the reference price.
    - "tou": a peak and an off-peak price, with the hours and levels that do best on training days.
    - "wholesale": the wholesale price passed through.
    - "random": uniform prices, drawn from `seed`.
    """
    return rule_for(observer_of(world_of(load_scenario(scenario)), env), name, seed)


def rule_for(observer: Observer, name: str, seed: int = 0) -> Callable[[np.ndarray], np.ndarray]:
    reference = observer.action_for(observer.world.price.reference)
    if name == "flat":
        return flat_rule(observer, observer.world.price.reference)
    if name == "tou":
        return _fit_time_of_use(observer)
    if name == "wholesale":
        first = next(i for i, label in enumerate(observer.names) if label.startswith("wholesale"))
        slope = (
            observer.action_for(observer.world.price.reference + observer.price_unit) - reference
        )
        return PassThrough(list(range(first, first + observer.action_size)), reference, slope)
    if name == "random":
        return RandomPrices(observer.action_size, np.random.default_rng([seed, 1]))
    raise InputError(f"There is no rule '{name}'. {suggest(name, RULES)}")


def flat_rule(observer: Observer, price: float) -> Tariff:
    slots = observer.world.calendar.steps_per_day
    return Tariff(np.full(slots, observer.action_for(price)), observer.names)


def best_flat_price(observer: Observer, chosen: EpisodeSet) -> float:
    """The constant price with the least cost on `chosen`, to a 2,000th of the price range."""
    world = observer.world
    capped = world.objective.kind == "profit"
    top = observer.action_for(world.objective.average_price_cap) if capped else 1.0
    flat = np.ones(world.calendar.steps_per_day)
    level = _search(lambda levels: _costs(observer, chosen, levels[:, None] * flat), -1.0, top, 4)
    return observer.price_for(level)


def _fit_time_of_use(observer: Observer) -> Tariff:
    """Improve the peak hours and the two levels in turn, starting from the best flat price."""
    chosen = fixed_episodes(observer, "train", 0)
    chosen = EpisodeSet(chosen.start, chosen.seeds, min(chosen.days, 2))
    slots = observer.world.calendar.steps_per_day
    hour = np.arange(slots) * 24 / slots
    windows = np.array([(hour - first) % 24 < n for n in _PEAK_HOURS for first in range(5, 20)])
    level, gap = observer.action_for(best_flat_price(observer, chosen)), 0.1

    def tariff(level: Array, gap: Array, peak: np.ndarray) -> np.ndarray:
        # The gap leaves the day's mean alone, so the two can be searched one at a time.
        shape = peak - peak.mean(axis=-1, keepdims=True)
        return np.clip(np.reshape(level, (-1, 1)) + np.reshape(gap, (-1, 1)) * shape, -1, 1)

    peak = windows[0]
    for _ in range(2):
        peak = windows[_costs(observer, chosen, tariff(level, gap, windows)).argmin()]
        gap = _search(lambda g, a=level, p=peak: _costs(observer, chosen, tariff(a, g, p)), 0, 2, 2)
    level = _search(
        lambda a: _costs(observer, chosen, tariff(a, gap, peak)), level - 0.2, level + 0.2, 1
    )
    return Tariff(tariff(level, gap, peak)[0], observer.names)


def _search(costs: Callable[..., np.ndarray], low: float, high: float, rounds: int) -> float:
    """Narrow a grid around its best point. Unlike a line search, it copes with plateaus."""
    for _ in range(rounds):
        grid = np.linspace(low, high, 13)
        best = int(costs(grid).argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(grid[best])


def _costs(observer: Observer, chosen: EpisodeSet, tariffs: np.ndarray) -> np.ndarray:
    """The total cost of each tariff (rows of actions by slot) on the same episodes."""
    customers = sum(group.count for group in observer.world.groups)
    costs = []
    for some in np.array_split(tariffs, min(len(tariffs), 1 + len(tariffs) * customers // 20_000)):
        rule = Tariff(some.repeat(len(chosen), axis=0), observer.names)
        repeated = chosen[np.tile(np.arange(len(chosen)), len(some))]
        each = total_cost(observer, repeated, controller_of(rule))
        costs.append(each.reshape(len(some), -1).sum(axis=1))
    return np.concatenate(costs)
