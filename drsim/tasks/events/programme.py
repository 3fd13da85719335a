"""What follows from a scenario's `[events]` and stays the same in every season."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.customers.cost import in_batches, simulated, state_cost
from drsim.engine.expectation import not_finite
from drsim.engine.forecasts import NOTICE_HOURS, Course, EpisodeForecasts
from drsim.engine.world import world_of
from drsim.errors import InputError, suggest
from drsim.objectives.account import Account
from drsim.scenario import Scenario
from drsim.scenario.schema import EventsConfig

LEVELS = np.linspace(0, 1, 5)
_SEASON_SHARE, _LEAST_DAYS_WITH_SEASONS = 0.4, 150
_JUMP_CHANCE = 0.15


def with_events(scenario: Scenario) -> Scenario:
    """Return the scenario with `[events]` spelled out, so that a saved run keeps its defaults.

    Args:
        scenario: a loaded `Scenario`.
    """
    if scenario.config.events:
        return scenario
    return replace(scenario, config=scenario.config.model_copy(update={"events": EventsConfig()}))


class DayForecasts(NamedTuple):
    """What an observation shows of each day's event hours. `Programme` explains the names."""

    heat: np.ndarray
    stress: np.ndarray
    wholesale: np.ndarray
    own: dict[str, np.ndarray]


class Programme:
    """A demand-response programme: what a scenario's `[events]` imply for every season.

    Series are by day of the scenario's calendar. Prices are per MWh.

    Args:
        scenario: its customers, its series and its table `[events]`.

    Attributes:
        hours: the event's intervals within a day.
        heat: the temperature in those hours, in standard units of the season. Cold counts as heat
            in a heating season. Like `wholesale`, it is the forecast.
        stress: the load to expect then: 0 up to the median training day, 1 at the 95th percentile.
        forecast_stress, own: the same, and the user's own series, as they are forecast.
        saving_kwh, energy_value: (`LEVELS` of incentive, groups, days), for fresh customers without
            noise: the saving in the event, and the objective's worth of the whole day's change.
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
        self.temperature_c = world.actual.series["weather"][during].mean(axis=1)
        heat = world.forecast.series["weather"][during].mean(axis=1)
        heat = heat * (1 if rules.season == "cooling" else -1)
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

        training, seen = self.pools["train"], world.forecast
        self._heat_scale = heat[training].mean(), max(heat[training].std(), 1)
        self._forecast_kwh = load = seen.load_kwh[during].sum(axis=1)
        true_kwh = world.actual.load_kwh[during].sum(axis=1)
        self.stress = self._stress(true_kwh, true_kwh)
        self.level_price = abs(price.reference) or self.incentive / 2
        self.heat, self.forecast_stress, self.wholesale, self.own = self._shown(
            {name: values[during] for name, values in seen.series.items()}, seen.load_kwh[during]
        )
        self.objective, loads = world.objective.for_events(), self._potential(world.actual)
        self.saving_kwh, self.energy_value = self._saving(loads), self._worth(loads)
        # The commitment is made beforehand, and so rests on the forecasts.
        expected = self.saving_kwh if seen is world.actual else self._saving(self._potential(seen))
        tight = training[load[training] >= np.quantile(load[training], 0.75)]
        fresh_kwh = max(expected[-1][:, tight].sum(axis=0).mean(), 0)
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
        self.names += [f"{name}_today" for name in self.own]

    def prices(self, intensity: np.ndarray) -> np.ndarray:
        """Return the prices of an event's day, as (E, intervals) per MWh.

        Args:
            intensity: (E,), the incentive as a share of the highest.
        """
        prices = np.full((len(intensity), self.per_day), self.world.price.reference)
        prices[:, self.hours] += self.incentive * intensity[:, None]
        return prices

    def block(self, days: np.ndarray, intensity: np.ndarray) -> Block:
        """Return a day with its announced prices, as the engine takes it.

        Args:
            days: (E,), positions in the calendar.
            intensity: (E,), the incentive as a share of the highest.
        """
        return Block(
            self.intervals[days, 0], self.prices(intensity), True, np.full(len(days), self.per_day)
        )

    def forecasts(self, days: np.ndarray, seeds: Sequence[int]) -> DayForecasts:
        """Return what a policy is told of each day. Drawn errors differ from season to season.

        Args:
            days: (E, days), positions in the calendar.
            seeds: one for each season.
        """
        if self.world.forecaster is None:
            own = {name: values[days] for name, values in self.own.items()}
            return DayForecasts(
                self.heat[days], self.forecast_stress[days], self.wholesale[days], own
            )
        slots, count = np.arange(self.per_day)[self.hours], days.shape[1]
        drawn = EpisodeForecasts(self.world.forecaster, seeds, count * self.per_day).issued(
            self.intervals[days][..., self.hours],
            np.arange(count)[:, None] * self.per_day + slots,
            NOTICE_HOURS + slots * self.world.calendar.step_hours,
        )
        return self._shown(drawn.series, drawn.load_kwh)

    def _shown(self, series: Mapping[str, np.ndarray], load_kwh: np.ndarray) -> DayForecasts:
        """From forecasts whose last axis has the event's intervals."""
        heat = series["weather"].mean(axis=-1) * (1 if self.rules.season == "cooling" else -1)
        return DayForecasts(
            (heat - self._heat_scale[0]) / self._heat_scale[1],
            self._stress(load_kwh.sum(axis=-1), self._forecast_kwh),
            series["prices"].mean(axis=-1) / self.level_price - 1,
            {
                name: (series[name].mean(axis=-1) - centre) / unit
                for name, (centre, unit) in self.scenario.scales.items()
            },
        )

    def _stress(self, load_kwh: np.ndarray, by_day_kwh: np.ndarray) -> np.ndarray:
        usual, high = np.quantile(by_day_kwh[self.pools["train"]], [0.5, 0.95])
        return np.clip((load_kwh - usual) / max(high - usual, 1e-6 * self.world.size_kwh), 0, 2)

    def _potential(self, course: Course) -> np.ndarray:
        """The load (levels, groups, days, intervals) of fresh customers without noise."""
        days = np.union1d(*self.pools.values())
        loads = np.zeros((len(LEVELS), len(course.groups), len(self.whole), self.per_day))
        size = len(LEVELS) * len(days), 2 * self.per_day
        state_cost("Measuring the savings to expect", simulated(course.groups), *size, always=False)
        for number, group in enumerate(course.groups):
            for some in in_batches(group, days):
                settled = cohort_of(group, self.intervals[some, 0])
                settled.advance(self.block(some, np.zeros(len(some))))  # the same day, once before
                for level, intensity in enumerate(LEVELS):
                    block = self.block(some, np.full(len(some), intensity))
                    loads[level, number, some] = settled.copy().advance(block)[0]
        if not np.isfinite(loads).all():
            raise not_finite(course.groups)
        return loads

    def _saving(self, loads: np.ndarray) -> np.ndarray:
        return (loads[0] - loads)[..., self.hours].sum(axis=-1)

    def _worth(self, loads: np.ndarray) -> np.ndarray:
        """By how much each group's change alone lowers the objective, day by day."""
        world, days = self.world, np.union1d(*self.pools.values())
        totals = (loads[0].sum(axis=0) + loads - loads[0])[:, :, days]
        every = np.tile(days, totals.size // (len(days) * self.per_day))
        block, load = self.block(every, np.zeros(len(every))), totals.reshape(len(every), -1)
        account = Account(self.objective, world.conditions, world.capacity_kwh, len(every))
        cost = (
            account.settle(block, load, np.zeros_like(load))[0].reshape(totals.shape).sum(axis=-1)
        )
        worth = np.zeros(loads.shape[:-1])
        worth[..., days] = cost[0] - cost
        return worth

    def pool(self, split: str) -> np.ndarray:
        """Return the positions in the calendar of the days that seasons are made of.

        Args:
            split: "train" or "held-out".
        """
        if split not in self.pools:
            raise InputError(f"There is no split '{split}'. {suggest(split, self.pools)}")
        return self.pools[split]

    def draw_days(self, split: str, count: int, rng: np.random.Generator) -> list[int]:
        """Return a season: runs of consecutive days, joined so that the weekdays stay in order.

        Args:
            split: "train" or "held-out".
            count: how many days.
            rng: the source of random numbers.
        """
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
    """Return the `Programme` of a scenario's table `[events]`.

    Args:
        scenario: a loaded `Scenario`.
    """
    return Programme(scenario)
