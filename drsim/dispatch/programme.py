"""What follows from a scenario's `[events]` and stays the same in every season."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from drsim.arrays import Backend
from drsim.customers.signal import Block
from drsim.errors import InputError, suggest
from drsim.scenario import Scenario
from drsim.scenario.schema import EventsConfig
from drsim.simulation.crowd import Crowd
from drsim.simulation.world import not_finite, world_of

LEVELS = np.linspace(0, 1, 5)
_SEASON_SHARE, _LEAST_DAYS_WITH_SEASONS = 0.4, 150
_JUMP_CHANCE = 0.15


def with_events(scenario: Scenario) -> Scenario:
    """With the table `[events]` spelled out, so that a saved run keeps today's defaults."""
    if scenario.config.events:
        return scenario
    return replace(scenario, config=scenario.config.model_copy(update={"events": EventsConfig()}))


class Programme:
    """Series are by day of the scenario's calendar. Prices are per MWh.

    Attributes:
        hours: the event's intervals within a day.
        heat: the temperature in those hours, in standard units of the season. Cold counts as heat
            in a heating season.
        stress: the load to expect then: 0 up to the median training day, 1 at the 95th percentile.
        saving_kwh, energy_value: (`LEVELS` of incentive, groups, days), for fresh customers without
            noise: the saving in the event, and the wholesale worth of the whole day's change.
    """

    kind: Literal["events"] = "events"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.rules = scenario, scenario.config.events or EventsConfig()
        self.world = world = world_of(scenario)
        calendar, price, rules = world.calendar, world.price, self.rules
        self.per_day, self.incentive = calendar.steps_per_day, price.max - price.reference
        if self.incentive <= 0:
            raise InputError(
                "An event raises the price above price.reference. Put price.max above that."
            )
        self.hours = slice(*(hour * self.per_day // 24 for hour in rules.hours))
        self.intervals = calendar.day_start[:, None] + np.arange(self.per_day)
        self.whole = np.diff(calendar.day_start, append=calendar.intervals) == self.per_day
        self.weekday = calendar.day_of_week[calendar.day_start]
        during = self.intervals[:, self.hours]
        self.temperature_c = world.temperature_c[during].mean(axis=1)
        heat = self.temperature_c * (1 if rules.season == "cooling" else -1)
        self.climate = pd.Series(heat).rolling(31, min_periods=1, center=True).mean().to_numpy()
        harsh = self.climate >= np.quantile(self.climate, 1 - _SEASON_SHARE)
        harsh |= len(heat) < _LEAST_DAYS_WITH_SEASONS
        splits = {
            "train": self.whole & ~calendar.held_out,
            "held-out": self.whole & calendar.held_out,
        }
        self.pools = {
            name: np.flatnonzero(days & harsh if (days & harsh).any() else days)
            for name, days in splits.items()
        }
        if not all(map(len, self.pools.values())):
            raise InputError(
                "A split has no day of 24 hours. Give a longer series, or change [holdout]."
            )

        training, load = self.pools["train"], world.forecast_kwh[during].sum(axis=1)
        self.heat = (heat - heat[training].mean()) / max(heat[training].std(), 1)
        usual, high = np.quantile(load[training], [0.5, 0.95])
        self.stress = np.clip((load - usual) / max(high - usual, 1e-6 * world.size_kwh), 0, 2)
        self.level_price = abs(price.reference) or self.incentive / 2
        self.wholesale = world.wholesale_price[during].mean(axis=1) / self.level_price - 1
        self.saving_kwh, self.energy_value = self._potential()
        tight = training[load[training] >= np.quantile(load[training], 0.75)]
        fresh_kwh = max(self.saving_kwh[-1][:, tight].sum(axis=0).mean(), 0)
        self.commitment_kwh = rules.commitment * fresh_kwh
        self.reward_scale = fresh_kwh * rules.scarcity * self.level_price / 1000 or 1.0

        groups = range(1, len(world.groups) + 1)
        self.action_size = 1 + len(groups)
        self.names = [
            "heat",
            "stress",
            "wholesale",
            "stress_in_1_day",
            "stress_in_2_days",
            "days_left",
            "events_left",
            "last_delivery",
        ]
        self.names += [
            f"{name}_{number}" for name in ("enrolled", "recent_calls") for number in groups
        ]

    def prices(self, intensity: np.ndarray) -> np.ndarray:
        """(E, intervals) for intensities (E,) from 0 to 1."""
        prices = np.full((len(intensity), self.per_day), self.world.price.reference)
        prices[:, self.hours] += self.incentive * intensity[:, None]
        return prices

    def block(self, days: np.ndarray, intensity: np.ndarray) -> Block:
        return Block(
            self.intervals[days, 0], self.prices(intensity), True, np.full(len(days), self.per_day)
        )

    def _potential(self) -> tuple[np.ndarray, np.ndarray]:
        days = np.union1d(*self.pools.values())
        change = np.zeros((len(LEVELS), len(self.world.groups), len(self.whole), self.per_day))
        for number, group in enumerate(self.world.groups):
            for level, intensity in enumerate(LEVELS):
                crowd = Crowd([group], Backend(), self.intervals[days, 0])
                quiet = np.zeros((len(days), self.per_day, group.count), dtype=np.float32)
                for called in (0.0, intensity):  # the same day twice, the first time to settle
                    usage = crowd.advance(self.block(days, np.full(len(days), called)), [quiet])
                change[level, number, days] = usage.load_kwh
        if not np.isfinite(change).all():
            raise not_finite(self.world.groups)
        change = change[0] - change
        return change[..., self.hours].sum(axis=-1), (
            change * self.world.wholesale_price[self.intervals]
        ).sum(axis=-1) / 1000

    def pool(self, split: str) -> np.ndarray:
        if split not in self.pools:
            raise InputError(f"There is no split '{split}'. {suggest(split, self.pools)}")
        return self.pools[split]

    def draw_days(self, split: str, count: int, rng: np.random.Generator) -> list[int]:
        """Runs of consecutive days of a split, joined so that the weekdays stay in order."""
        pool = self.pool(split)
        members, days = set(pool.tolist()), [int(rng.choice(pool))]
        for jump, draw in rng.random((count - 1, 2)).tolist():
            if jump > _JUMP_CHANCE and days[-1] + 1 in members:
                days.append(days[-1] + 1)
            else:
                fitting = pool[self.weekday[pool] == (self.weekday[days[0]] + len(days)) % 7]
                fitting = fitting if len(fitting) else pool
                days.append(int(fitting[int(draw * len(fitting))]))
        return days


@lru_cache(2)
def programme_of(scenario: Scenario) -> Programme:
    return Programme(scenario)
