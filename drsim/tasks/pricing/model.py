"""What the episodes, actions and observations of a pricing task are.

Every scale of an observation comes from the scenario's price range and its customers' sizes, or is
a round number, so an observation depends on no data beyond its forecasts.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.blocks import Block
from drsim.engine.world import World
from drsim.errors import InputError, suggest
from drsim.objectives.account import Account
from drsim.scenario import Scenario
from drsim.tasks.pricing.cap import DailyCap
from drsim.tasks.task import (
    BOUND,
    EpisodeSet,
    Info,
    Task,
    check_options,
    check_split,
)

MEMORY_HOURS = 4.0
_LOAD_GAP = 0.1
_LEAST, _MOST = np.array(-BOUND), np.array(BOUND)  # NumPy is quicker with its own numbers
_TRAINING_EPISODES = 13


class PricingModel(Task):
    """An action sets prices. An observation is a row of `table`, then a memory of the past.

    This is all that running episodes, rules and planners know of a `PricingTask`.

    Attributes:
        announced: whether a step is a day, whose prices customers know from its start.
        slots: the prices of one step.
        sets_prices: whether an action is the prices themselves, as the rules and tariffs need.
        daily_cap: the objective's cap on a day's mean price, if it has one.
        takes_shortcuts: whether quicker code may stand in for the built-in observation, memory,
            reward and info. It is not inherited, so whatever a subclass overrides is called. One
            that writes only `prices` may set it.
    """

    announced: ClassVar[bool]
    memory_names: ClassVar[tuple[str, ...]]
    takes_shortcuts: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.takes_shortcuts = vars(cls).get("takes_shortcuts", False)

    def __init__(self, scenario: Scenario, world: World | None = None) -> None:
        super().__init__(scenario, world)
        world, price, seen = self.world, self.world.price, self.world.forecast
        self.slots = world.calendar.steps_per_day if self.announced else 1
        self.action_size = getattr(self, "action_size", self.slots)
        self.price_unit, self._middle_price = (
            (price.max - price.min) / 4,
            (price.max + price.min) / 2,
        )
        self.load_unit = _LOAD_GAP * world.size_kwh
        self.kept = float(np.exp(-world.calendar.step_hours / MEMORY_HOURS))
        forecasts = self.scaled(seen.series, seen.load_kwh) | self.own_forecasts
        self.forecast_names, (names, table) = list(forecasts), self._tabulate(forecasts)
        self.table, self.memory_size = table.clip(-BOUND, BOUND), len(self.memory_names)
        self.names = [*names, *self.memory_names]
        self.names += [f"objective_{name}" for name in world.objective.observed]
        self.sets_prices = self.keeps(PricingModel, "prices")
        cap, clock = world.objective.average_price_cap, world.calendar.clock
        self.daily_cap = None if cap is None else DailyCap(price.min, cap - price.min, clock)

    @property
    def acts_by_slot(self) -> bool:
        return self.announced and self.sets_prices

    def scaled(self, series: Mapping[str, np.ndarray], load_kwh: np.ndarray) -> Info:
        """Forecasts of the series and of the load, as an observation names and scales them."""
        world = self.world
        forecasts = {
            "wholesale": (series["prices"] - world.price.reference) / self.price_unit,
            "temperature": (series["weather"] - 15) / 15,
            "load": 2 * load_kwh / world.size_kwh - 1,
        }
        if world.objective.tracks_target:
            forecasts["excess"] = (load_kwh - series["target"]) / self.load_unit
        return forecasts | self._own_scaled(series)

    def prices(self, action: Array, xp: Any) -> Array:
        """The prices (..., slots) per MWh for actions (..., action_size), each from −1 to 1."""
        return self.price_for(action)

    @abstractmethod
    def _tabulate(self, forecasts: Mapping[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
        """The part of an observation that no action changes: its names, and its rows."""

    @abstractmethod
    def rows(self, index: np.ndarray) -> np.ndarray:
        """The rows of `table` for steps that start at these intervals."""

    @abstractmethod
    def block(self, backend: Backend, index: np.ndarray, prices: Array) -> Block:
        """Steps at prices (E, steps, slots), from the starts of days, and held to any cap.

        One announced day has the form of a single span.
        """

    @abstractmethod
    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        """The memory after one step."""

    def spread_over_observation(self, values: Mapping[str, float]) -> np.ndarray:
        """(D,): the value of a forecast's name at each entry that shows it, and 0 elsewhere."""
        ones = np.ones_like(self.world.forecast.load_kwh)
        given, blank = (
            self._tabulate({name: own.get(name, 0.0) * ones for name in self.forecast_names})[1][0]
            for own in (values, {})
        )
        return np.r_[given - blank, np.zeros(len(self.names) - len(given))]

    def price_for(self, action: Array) -> Array:
        """Actions from −1 to 1 span the price range."""
        return self._middle_price + 2 * self.price_unit * action

    def action_for(self, price: Array) -> Array:
        return (price - self._middle_price) / (2 * self.price_unit)

    def checked_prices(self, action: Array, xp: Any) -> Array:
        prices, shape = self.prices(action, xp), (*action.shape[:-1], self.slots)
        try:
            return (
                prices if getattr(prices, "shape", ()) == shape else xp.broadcast_to(prices, shape)
            )
        except (ValueError, RuntimeError):
            raise InputError(
                f"{type(self).__name__}.prices gave the shape {tuple(prices.shape)} for actions of "
                f"{tuple(action.shape)}. Give {shape}: index an action as action[..., :1]."
            ) from None

    @cached_property
    def units_of_observed(self) -> list[float]:
        """What each entry of the objective's state is divided by in an observation."""
        size_kwh, observed = self.world.size_kwh, self.world.objective.observed
        sizes = {"kw": size_kwh / self.world.calendar.step_hours, "kwh": size_kwh}
        return [sizes.get(name.rpartition("_")[2], 1.0) for name in observed]

    def observe(
        self, backend: Backend, index: np.ndarray, memory: Array, account: Account
    ) -> Array:
        xp, world = backend.xp, self.world
        if world.objective.observed:
            pairs = zip(world.objective.observed, self.units_of_observed, strict=True)
            state = account.state
            memory = xp.concat([memory, *(state[name] / unit for name, unit in pairs)], axis=1)
        if xp is np:
            memory = np.minimum(np.maximum(memory, _LEAST), _MOST)
            return np.concatenate([self.table.take(self.rows(index), 0), memory], axis=1)
        ahead = backend.asarray(self.table.take(self.rows(index), 0))
        return xp.concat([ahead, memory.clamp(-BOUND, BOUND)], axis=1)

    def intervals_in(self, days: float) -> int:
        return round(days * self.world.calendar.steps_per_day)

    def steps_in(self, days: int) -> int:
        """Real-time episodes have 24 hours a day even over a clock change, so all end together."""
        return days * self.world.calendar.steps_per_day // self.slots

    def starts(self, split: str) -> tuple[np.ndarray, int]:
        """Where the episodes of a split may start, and how many days they last."""
        check_split(split)
        calendar = self.world.calendar
        if split == "train":
            return calendar.training_starts, calendar.episode_days
        return calendar.held_out_starts, calendar.held_out_episode_days

    def length(self, split: str) -> int:
        return self.steps_in(self.starts(split)[1])

    def draw(self, split: str, seeds: Sequence[int], options: Sequence[Mapping]) -> EpisodeSet:
        check_options(options, ["day"])
        (starts, days), calendar = self.starts(split), self.world.calendar
        start = starts[[seed % len(starts) for seed in seeds]]
        for row, day in enumerate(own.get("day") for own in options):
            if day is not None:
                dates = calendar.dates[np.isin(calendar.day_start, starts)].astype(str)
                if str(day) not in dates:
                    raise InputError(
                        f"No episode of this split starts on {day}. {suggest(day, dates)}"
                    )
                start[row] = starts[dates == str(day)][0]
        population = seeds[0] if split == "train" else None
        return EpisodeSet(start, np.array(seeds), days, split, population)

    def fixed(self, split: str, seed: int, most: int | None = None) -> EpisodeSet:
        """Every held-out episode, or 13 training episodes; or `most`, spread over the series."""
        start, days = self.starts(split)
        most = most or (_TRAINING_EPISODES if split == "train" else len(start))
        if len(start) > most:
            start = start[((np.arange(most) + 0.5) * len(start) / most).astype(int)]
        seeds = np.random.default_rng(seed).integers(2**63, size=len(start))
        return EpisodeSet(start, seeds, days, split)

    @cached_property
    def memory_filter(self) -> np.ndarray:
        """The terms (3, T, memory) with which `filtered` gives the real-time memory.

        The sums over today are wiped by the day's last interval.
        """
        world, calendar = self.world, self.world.calendar
        goes_on = calendar.steps_left[:, None] > 1
        decay = np.where(goes_on, [0, self.kept, 1], [0, self.kept, 0]).repeat(2, axis=1)
        rates = [1, 1 - self.kept, calendar.step_hours / 8]
        gain = np.where(goes_on, rates, [*rates[:2], 0]).repeat(2, axis=1)
        gain = gain / np.tile([self.price_unit, self.load_unit], 3)
        usual = np.c_[np.full(len(gain), world.price.reference), world.forecast.load_kwh]
        return np.stack([decay, gain, gain * np.tile(usual, 3)])

    @abstractmethod
    def episodes(self, chosen: EpisodeSet, backend: Backend = NUMPY, **more: Any) -> Any:
        """The `PricingEpisodes` of `chosen`. The other arguments are those of `Engine`."""


def filtered(terms: Array, memory: Array, signals: Array) -> Array:
    """One step of the real-time memory, a linear filter of the price and the load."""
    decay, gain, offset = terms
    return decay * memory + gain * signals - offset
