"""What a tariff raises on the unchanged load, and what it costs once customers respond."""

from functools import cache

import numpy as np

from drsim.blocks import Block
from drsim.customers.cost import state_cost
from drsim.engine.expectation import not_finite
from drsim.errors import InputError
from drsim.objectives.account import Account
from drsim.tariffs.charges import Usage
from drsim.tariffs.layout import BASE, PEAK, Called, Events, Layout
from drsim.tariffs.limits import Limits, Region
from drsim.tariffs.shown import daily_levels, event_days, forecast_of
from drsim.tariffs.terms import CriticalPeak, Trigger
from drsim.tasks.pricing.episodes import PricingEpisodes
from drsim.tasks.pricing.refining import slow_groups
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.task import EpisodeSet, Plan

# A search runs on between so many training episodes, with about so many customers in all.
_FEWEST_EPISODES, _MOST_EPISODES, _CUSTOMER_EPISODES = 8, 40, 8000
# A search runs them about so often, as counted under the default limits.
_SEARCH_RUNS = 1100
# The peak price stands above every other of its day by this share of the day's spread. Otherwise
# another period could match it, and make the peak longer than is allowed.
_PEAK_MARGIN = 0.1
# Likewise the critical price, by this share of the year's spread, or an event might change nothing.
_CRITICAL_MARGIN = 0.25
# A ratio of prices needs a lowest price above 0: this share of the flat price.
_LEAST_PRICE = 0.001


class Market:
    """The customers of `task`, who use `load_kwh` (T, N) at the flat reference price.

    Attributes:
        season_of: the season of each calendar month.
        months: the length of that load, in monthly bills.
    """

    def __init__(
        self, task: PricingTask, load_kwh: np.ndarray, season_of: np.ndarray, seed: int
    ) -> None:
        self.task, self.season_of = task, season_of
        world, clock = task.world, task.world.calendar.clock
        self._load_mwh = load_kwh / 1000
        self._flat_bills = world.price.reference * self._load_mwh.sum(axis=0)
        usage = Usage(clock.during(0, len(load_kwh)), load_kwh[:, :1])
        self.months = sum(usage.days_served[:, 0] / [month.days for month in usage.months])
        month = np.asarray(clock.dates.month)[clock.day] - 1
        self._cell = ((clock.day_of_week >= 5) * 12 + month) * 24 + clock.hour.astype(int)
        self._cell_mwh = np.zeros((2 * 12 * 24, load_kwh.shape[1]))
        np.add.at(self._cell_mwh, self._cell[: len(load_kwh)], self._load_mwh)
        chosen = training_episodes(task, seed)
        size = _SEARCH_RUNS * len(chosen), task.intervals_in(chosen.days + 1)
        state_cost("Searching for a tariff", slow_groups(task), *size)
        self._parts = _training_parts(task, chosen, season_of[month])
        self._costs: dict[tuple[int, int], float] = {}
        self.called = cache(self._called)

    def _called(self, events: Events) -> Called:
        """The threshold is that which training days reach as often as the events allow."""
        calendar, (first, length) = self.task.world.calendar, events.window
        clock, forecast = calendar.clock, forecast_of(self.task.world, events.series)
        hours, days = (first, first + length), len(calendar.dates)
        levels = daily_levels(forecast, CriticalPeak(0.0, hours).in_hours(clock), clock)
        training = np.sort(levels[:days][~calendar.held_out])[::-1]
        rank = min(max(events.most * len(training) // min(days, 365), 1), len(training))
        trigger = Trigger(events.series, float(f"{training[rank - 1]:.6g}"), events.most)
        return Called(
            event_days(CriticalPeak(0.0, hours, trigger=trigger), clock, forecast), trigger
        )

    def places(self, layout: Layout) -> np.ndarray:
        """Each interval's place among the prices."""
        found = layout.schedules(self.season_of).ravel()[self._cell]
        if layout.events:
            days = self.called(layout.events).days[self.task.world.calendar.clock.day]
            found[days & layout.events.window.hours[self._cell % 24]] = layout.critical
        return found

    def cost(self, places: np.ndarray, prices: np.ndarray) -> float:
        """The objective on training days. A season whose prices are unchanged is not run again."""
        actions, total = self.task.action_for(prices)[places], 0.0
        for number, (episodes, where) in enumerate(self._parts):
            plan = actions[where]
            if (key := (number, hash(plan.tobytes()))) not in self._costs:
                self._costs[key] = float(episodes.replay().total_cost(Plan(plan)).sum())
            total += self._costs[key]
        if not np.isfinite(total):
            raise not_finite(self.task.world.groups, self.task.world.objective)
        return total

    def revenue(self, limits: Limits) -> float:
        """What the tariff must raise on the unchanged load."""
        flat = float(self._flat_bills.sum())
        return flat + abs(flat) * limits.revenue_change / 100

    def energy_mwh(self, layout: Layout, places: np.ndarray) -> np.ndarray:
        """(prices, N): each customer's unchanged load at each price."""
        schedule = layout.schedules(self.season_of).ravel()
        own = np.eye(layout.critical + 1)
        found = own[schedule].T @ self._cell_mwh
        rows = np.flatnonzero(places[: len(self._load_mwh)] == layout.critical)
        return found + (own[-1] - own[schedule[self._cell[rows]]]).T @ self._load_mwh[rows]

    def region(self, layout: Layout, places: np.ndarray, limits: Limits) -> Region:
        """The prices that keep the limits. A fixed charge raises what they leave of the revenue."""
        world, revenue = self.task.world, self.revenue(limits)
        each, own = self.energy_mwh(layout, places), np.eye(layout.critical + 1)
        energy, count = each.sum(axis=1), each.shape[1]
        flat = revenue / energy.sum() if energy.sum() else world.price.reference
        used = np.flatnonzero(np.bincount(places, minlength=len(own)))
        least, ratio = world.price.min, limits.max_ratio or np.inf
        blocks: list[tuple[np.ndarray, np.ndarray | float]] = []
        if ratio < np.inf:
            least = max(least, _LEAST_PRICE * flat)
            blocks.append(((own[used, None] - ratio * own[used]).reshape(-1, len(own)), 0.0))
        blocks += [(own, world.price.max), (-own, -least)]
        for season, day in enumerate(layout.days):
            first, periods = season * layout.periods, set(day.periods)
            if PEAK in periods:
                below = own[[first + p for p in periods - {PEAK}]] - own[first + PEAK]
                blocks += [(below, 0.0), *((below - _PEAK_MARGIN * row, 0.0) for row in below)]
            if not day.weekends:  # they have the base price, which must then be the off-peak one
                blocks.append((own[first + BASE] - own[[first + p for p in periods]], 0.0))
        if layout.events:
            below = own[used[used != layout.critical]] - own[-1]
            blocks += [(below, 0.0), *((below - _CRITICAL_MARGIN * row, 0.0) for row in below)]
        if 0 < (most := limits.max_fixed_charge * self.months * count) < np.inf:
            blocks.append((np.array([energy, -energy]), np.array([revenue, -revenue]) + most))
        if limits.max_bill_rise < np.inf:
            allowed = self._flat_bills + np.abs(self._flat_bills) * limits.max_bill_rise / 100
            blocks.append((each.T - energy / count, allowed - revenue / count))
        if (cap := world.objective.average_price_cap) is not None:
            clock = world.calendar.clock
            shares = np.add.reduceat(own[places], clock.day_start)[:-1]
            blocks.append((np.unique(shares / shares.sum(axis=1, keepdims=True), axis=0), cap))
        rows = np.vstack([rows for rows, _ in blocks])
        bounds = np.concatenate([np.broadcast_to(bound, len(rows)) for rows, bound in blocks])
        size = np.abs(rows).sum(axis=1)
        kept = size > 1e-12 * np.abs(energy).sum()
        rows, bounds = rows[kept] / size[kept, None], bounds[kept] / size[kept]
        region = Region(rows, bounds, energy, None if limits.max_fixed_charge else revenue, flat)
        if not region.holds(np.full(len(own), flat)):
            raise InputError(
                f"Even a flat price of {flat:.4g} per MWh, which raises the revenue, breaks a "
                f"limit: the price range {world.price.min:g} to {world.price.max:g}, the "
                "objective's cap, the largest rise of a bill, or a ratio, which needs prices above "
                "0. Change the scenario's [price], the revenue or the limit."
            )
        return region


def counts_bills(task: PricingTask) -> bool:
    """Whether the objective depends on the price itself, as profit does."""
    world, start, costs = task.world, np.zeros(1, dtype=np.int64), []
    load = np.full((1, 1), world.capacity_kwh / 2)
    for price in (world.price.min, world.price.max):
        account = Account(world.objective, world.conditions, world.capacity_kwh, 1)
        block = Block(start, np.full((1, 1), float(price)), False, start + 1)
        costs.append(account.settle(block, load, 0 * load)[0].item())
    return not np.isclose(costs[0], costs[1], rtol=1e-9, atol=0)


def training_episodes(task: PricingTask, seed: int) -> EpisodeSet:
    """Episodes that cover the training days with little overlap, or an even sample of those."""
    calendar = task.world.calendar
    starts, days = task.starts("train")
    first, chosen = calendar.clock.day[starts], [0]
    for row, ends_run in enumerate(np.diff(first, append=-1) != 1):
        if first[row] - first[chosen[-1]] >= (days / 2 if ends_run else days):
            chosen.append(row)
    most = np.clip(
        _CUSTOMER_EPISODES // task.world.customer_count, _FEWEST_EPISODES, _MOST_EPISODES
    )
    spread = np.linspace(0, len(chosen) - 1, min(most, len(chosen))).round().astype(int)
    seeds = np.random.default_rng([seed, 2]).integers(2**63, size=len(spread))
    return EpisodeSet(starts[chosen][spread], seeds, days)


def _training_parts(
    task: PricingTask, chosen: EpisodeSet, season: np.ndarray
) -> list[tuple[PricingEpisodes, np.ndarray]]:
    """The training episodes by season, each with the interval that every entry of a plan prices."""
    clock = task.world.calendar.clock
    steps = np.arange(task.steps_in(chosen.days))
    where = (chosen.start[:, None] + steps)[..., None]
    if task.announced:
        by_slot = np.nan_to_num(clock.by_slot(np.arange(len(clock.day))), nan=-1).astype(int)
        by_slot = np.where(by_slot < 0, clock.day_start[:, None], by_slot)
        where = by_slot[clock.day[chosen.start, None] + steps]
    seasons = season[where].reshape(len(chosen), -1)
    part = np.where(np.ptp(seasons, axis=1) == 0, seasons[:, 0], -1)
    return [(task.episodes(chosen[part == one]), where[part == one]) for one in np.unique(part)]
