"""What the operator sees: the clock, forecasts, and its own past prices and loads.

Every scale comes from the scenario's price range and its customers' sizes, never from a series, so
an observation depends on no data beyond its forecasts.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Literal

import numpy as np

from drsim.arrays import Array, Backend
from drsim.customers.signal import Block
from drsim.errors import InputError, suggest
from drsim.simulation.world import World

Kind = Literal["real-time", "day-ahead"]

BOUND = 10.0
_LEADS_HOURS = (2, 3, 4, 6, 9, 12)
_MEMORY_HOURS = 4.0
_LOAD_GAP = 0.1


class Observer(ABC):
    """Builds observations: a row of `table`, then a memory of the prices and loads so far."""

    kind: Kind
    action_size: int
    names: list[str]
    table: np.ndarray
    memory_size: int

    def __init__(self, world: World) -> None:
        self.world = world
        self.price_unit = (world.price.max - world.price.min) / 4
        self._middle_price = (world.price.max + world.price.min) / 2
        self._load_unit = _LOAD_GAP * world.size_kwh
        self._kept = float(np.exp(-world.calendar.step_hours / _MEMORY_HOURS))
        self._forecasts = {
            "wholesale": (world.wholesale_price - world.price.reference) / self.price_unit,
            "temperature": (world.temperature_c - 15) / 15,
            "load": 2 * world.forecast_kwh / world.size_kwh - 1,
        }
        if world.objective.kind == "tracking":
            self._forecasts["excess"] = (world.forecast_kwh - world.target_kwh) / self._load_unit

    def price_for(self, action: Array) -> Array:
        """Actions from −1 to 1 span the price range."""
        return self._middle_price + 2 * self.price_unit * action

    def action_for(self, price: Array) -> Array:
        return (price - self._middle_price) / (2 * self.price_unit)

    def observe(self, backend: Backend, index: np.ndarray, memory: Array) -> Array:
        xp = backend.xp
        bounded = xp.minimum(xp.maximum(memory, -BOUND), BOUND)
        return xp.concat([backend.asarray(self.table.take(self.rows(index), 0)), bounded], axis=1)

    @abstractmethod
    def rows(self, index: np.ndarray) -> np.ndarray:
        """The rows of `table` for steps that start at these intervals."""

    @abstractmethod
    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        """The memory after `block`."""


class RealTimeObserver(Observer):
    kind: Kind = "real-time"
    action_size = 1
    memory_size = 6

    def __init__(self, world: World) -> None:
        super().__init__(world)
        calendar, day = world.calendar, world.calendar.steps_per_day
        count = len(calendar.hour) - day
        angle = 2 * np.pi * calendar.hour[:count] / 24
        hours_left = calendar.steps_left[:count] * calendar.step_hours
        columns = {
            "hour_sin": np.sin(angle),
            "hour_cos": np.cos(angle),
            "day_left": hours_left / 12 - 1,
            "weekend": calendar.weekend[:count],
        }
        leads = {"now": 0, "next": 1} | {f"+{h}h": h * day // 24 for h in _LEADS_HOURS}
        for name, series in self._forecasts.items():
            windows = np.lib.stride_tricks.sliding_window_view(series, day)[:count]
            for label, lead in leads.items():
                columns[f"{name}_{label}"] = windows[:, lead]
            today = np.arange(day) < calendar.steps_left[:count, None]
            columns[f"{name}_rest_of_day"] = (windows * today).sum(1) / today.sum(1)
        self.table = np.stack(list(columns.values()), axis=1).clip(-BOUND, BOUND)
        spans = ("last", "recent", "today")
        self.names = [*columns, *(f"{of}_{span}" for span in spans for of in ("price", "surprise"))]

        # The memory is a linear filter: decay × memory + gain × (price, load) − offset. The sums
        # over today are wiped by the day's last interval.
        goes_on = calendar.steps_left[:, None] > 1
        decay = np.where(goes_on, [0, self._kept, 1], [0, self._kept, 0]).repeat(2, axis=1)
        rates = [1, 1 - self._kept, calendar.step_hours / 8]
        gain = np.where(goes_on, rates, [*rates[:2], 0]).repeat(2, axis=1)
        gain = gain / np.tile([self.price_unit, self._load_unit], 3)
        usual = np.c_[np.full(len(gain), world.price.reference), world.forecast_kwh]
        self._filter = np.stack([decay, gain, gain * np.tile(usual, 3)])

    def rows(self, index: np.ndarray) -> np.ndarray:
        return index

    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        rows = backend.asarray(self._filter.take(block.start, 1))
        signals = backend.xp.concat([block.prices, load_kwh] * 3, axis=1)
        return rows[0] * memory + rows[1] * signals - rows[2]


class DayAheadObserver(Observer):
    """Forecasts and actions go by slots of the wall clock, so a slot is the same hour every day."""

    kind: Kind = "day-ahead"
    memory_size = 4

    def __init__(self, world: World) -> None:
        super().__init__(world)
        calendar = world.calendar
        self.action_size = slots = calendar.steps_per_day
        self.slot = (calendar.hour / calendar.step_hours).astype(int)
        self._day = np.cumsum(calendar.starts_day) - 1
        start = np.flatnonzero(calendar.starts_day)
        # A slot that the clock skips shows the interval after it; one that it repeats, the first.
        place = self._day * slots + self.slot
        shown = np.searchsorted(np.maximum.accumulate(place), np.arange(len(start) * slots))
        shown = shown.reshape(-1, slots).clip(max=len(place) - 1)
        blocks = [series[shown] for series in self._forecasts.values()]
        self.table = np.hstack([*blocks, calendar.weekend[start, None]]).clip(-BOUND, BOUND)
        minutes = np.arange(slots) * round(calendar.step_hours * 60)
        clock = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
        self.names = [f"{name}_{time}" for name in self._forecasts for time in clock]
        self.names += ["weekend", "price_last", "surprise_last", "price_recent", "surprise_recent"]

    def rows(self, index: np.ndarray) -> np.ndarray:
        return self._day[index]

    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        steps = np.arange(block.prices.shape[1])
        age = block.lengths[:, None] - 1 - steps
        forecast = backend.asarray(self.world.forecast_kwh[block.start[:, None] + steps])
        signals = [
            (block.prices - self.world.price.reference) / self.price_unit,
            (load_kwh - forecast) / self._load_unit,
        ]
        spans = (1.0 * (age == 0), (age >= 0) * (1 - self._kept) * self._kept ** np.abs(age))
        sums = [
            (signal * backend.asarray(weights)).sum(1) for weights in spans for signal in signals
        ]
        return backend.xp.stack(sums, axis=1)


@lru_cache(4)
def observer_of(world: World, kind: str) -> Observer:
    observers = {"real-time": RealTimeObserver, "day-ahead": DayAheadObserver}
    if kind not in observers:
        raise InputError(f"There is no pricing environment '{kind}'. {suggest(kind, observers)}")
    return observers[kind](world)
