"""Model predictive control: plan on the forecasts, take the first action, and plan again.

It knows the customers' model, their parameters and their present state. It knows neither their
noise nor what the series will be, and it plans as if the forecasts were certain. For customers
without a gradient it knows a surrogate instead, which was fitted on training days.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.blocks import Block
from drsim.customers.conditions import Conditions
from drsim.customers.cost import state_cost
from drsim.engine.engine import Feeder, Outcome
from drsim.engine.expectation import arrives_by_chance
from drsim.engine.forecasts import NOTICE_HOURS
from drsim.engine.usage import Usage
from drsim.errors import InputError, Notice
from drsim.objectives import Objective
from drsim.objectives.price_impact import USUAL_LOAD
from drsim.tasks.pricing.descent import autograd_oracle, descend, rounded_objectives
from drsim.tasks.pricing.episodes import PricingEpisodes
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.oracles import ROUGH, gradient_fault
from drsim.tasks.pricing.refining import Refinement, most_runs, opaque_groups, slow_groups
from drsim.tasks.pricing.surrogate import Surrogates

# Days that a plan covers, in real time and day-ahead. Forecasts are good for a day or two. Where
# the series are known, houses gain from prices that leave room for a spike some days away.
_DAYS_ON_FORECASTS, _DAYS_ON_KNOWN_SERIES = (1, 2), (3, 7)
# Steps of Adam and of L-BFGS, and Adam's rate. An hour later, most of a plan still holds.
_AFRESH, _FROM_LAST_PLAN = (40, 50, 0.2), (4, 8, 0.02)
# The customers may look back this many days, and the tail reaches as many past the plan.
_MARGIN_DAYS = 2
# A surrogate is fitted on at most so many training episodes.
_FITTED_EPISODES = 26


class Replanning:
    """A controller for the episodes of a pricing task. `notices` are doubts about its plans."""

    def __init__(self, task: PricingModel) -> None:
        fault, self.notices = gradient_fault(task, task.fixed("train", 0), "cpu"), []
        self._surrogates = _fitted_surrogates(task, fault) if fault else None
        if self._surrogates:
            names = " and ".join(task.world.groups[one].name for one in self._surrogates.models)
            message = (
                f"mpc plans on a surrogate that was fitted to {names}, for lack of a gradient. "
                "With the true model it might do better."
            )
            self.notices.append(Notice("mpc_on_surrogate", message))
        elif fault == ROUGH:
            self.notices.append(Notice("mpc_rough_gradient", f"mpc may plan poorly here: {fault}."))
        elif fault:
            raise InputError(f"mpc cannot plan here: {fault}, or leave mpc out.")
        self._task, world = task, task.world
        self._by_chance = [arrives_by_chance(one, world.calendar) for one in world.forecast.groups]
        on_forecasts = bool(task.scenario.config.forecasts)
        days = (_DAYS_ON_FORECASTS if on_forecasts else _DAYS_ON_KNOWN_SERIES)[task.announced]
        if world.objective.initial_state():  # such as a peak, which is settled over the episode
            days = max(days, world.calendar.episode_days)
        # A rounded peak can be followed by gradient, and leaves room for the forecasts' errors.
        rounded = rounded_objectives(world)
        self._objective = rounded[1] if rounded else world.objective
        self._horizon = task.steps_in(days)
        self._plan, self._paid = np.zeros((0, 0, 0)), np.zeros((0, 0))

    def __call__(self, episodes: PricingEpisodes) -> np.ndarray:
        task, backend = self._task, Backend("cpu")
        steps = max(min(self._horizon, episodes.length - episodes.steps), 1)
        if episodes.steps == 0:
            level = task.action_for(task.world.price.reference) if task.sets_prices else 0.0
            self._plan = np.full((len(episodes.index), steps + 1, task.action_size), level)
        start = self._plan[:, np.minimum(np.arange(1, steps + 1), self._plan.shape[1] - 1)]
        if self._surrogates:
            self._note_prices(episodes)
        guesses = self._by_chance, self._surrogates, self._paid
        imagined = _Imagined(episodes, steps, backend, self._objective, *guesses)
        oracle = autograd_oracle(imagined.cost_of, backend)
        afresh = task.announced or episodes.steps == 0
        adam_steps, polish_steps, rate = _AFRESH if afresh else _FROM_LAST_PLAN
        self._plan = descend(oracle, start, polish_steps, adam_steps=adam_steps, adam_rate=rate)
        if task.sets_prices and not task.announced:
            return task.action_for(
                imagined.capped(task.price_for(self._plan[..., 0]), NUMPY)[:, :1]
            )
        return self._plan[:, 0]

    def _note_prices(self, episodes: PricingEpisodes) -> None:
        """Keep the prices of the last days, which are all the state that a surrogate has."""
        world, last = self._task.world, episodes._last
        if episodes.steps == 0:
            shape = len(episodes.index), self._task.intervals_in(_MARGIN_DAYS)
            self._paid = np.full(shape, float(world.price.reference))
            return
        rows: Any = episodes.last_price
        if self._task.announced and last:
            rows = [prices[live] for prices, live in zip(last.prices, last.live, strict=True)]
        pairs = zip(self._paid, rows, strict=True)
        self._paid = np.array([np.r_[old, new][-len(old) :] for old, new in pairs])


def _fitted_surrogates(task: PricingModel, fault: str) -> Surrogates | None:
    """They learn from random prices, and then from plans like those that mpc will make."""
    chosen, slow = task.fixed("train", 0, _FITTED_EPISODES), slow_groups(task)
    if not (slow and (opaque := opaque_groups(task, chosen, fault))):
        return None
    runs = most_runs(task, chosen, slopes=False) * len(chosen)
    state_cost("Preparing mpc", slow, runs, task.intervals_in(chosen.days + 1), fits=True)
    search = Refinement(task, chosen, opaque, foresight=False)
    level = task.action_for(task.world.price.reference) if task.sets_prices else 0.0
    search.attempt(start := np.full(search.best.shape, level))
    search.learn(start)
    search.surrogates.fit()
    return search.surrogates


class _ForecastFeeder(Feeder):
    """Each environment lives through rows of its own, `shift` away from the calendar's."""

    shift: np.ndarray

    def _shifted(self, block: Block) -> Block:
        shift = self.shift if block.start.ndim == 1 else self.shift[:, None]
        return Block(block.start + shift, block.prices, block.announced, block.lengths)

    def respond(
        self, blocks: Sequence[Block], noise: Sequence[np.ndarray], first: int = 0
    ) -> Usage:
        return super().respond([self._shifted(blocks[0])] * len(blocks), noise, first)

    def settle(self, block: Block, usage: Usage) -> Outcome:
        return super().settle(self._shifted(block), usage)


class _GuessedNoise:
    """No noise, or for customers whose load arrives by chance, a draw that is not the true one."""

    def __init__(self, counts: Sequence[int], by_chance: Sequence[bool]) -> None:
        self._groups = list(zip(counts, by_chance, strict=True))
        self._drawn: dict[tuple[int, int], list[np.ndarray]] = {}

    def draw(self, lengths: np.ndarray) -> list[np.ndarray]:
        shape = len(lengths), int(lengths.reshape(len(lengths), -1).max(axis=0).sum())
        if shape not in self._drawn:
            rng = np.random.default_rng(shape)
            self._drawn[shape] = [
                rng.standard_normal((*shape, count), np.float32) * np.float32(chance)
                for count, chance in self._groups
            ]
        return self._drawn[shape]


class _Imagined(PricingEpisodes):
    """The next `steps` of running episodes, as they would be if the forecasts came true."""

    def __init__(
        self,
        running: PricingEpisodes,
        steps: int,
        backend: Backend,
        objective: Objective,
        by_chance: Sequence[bool],
        surrogates: Surrogates | None,
        paid: np.ndarray,
    ) -> None:
        task, world, real = running.task, running.task.world, running.engine.feeder
        self.task, self.backend, self._now = task, backend, running.index
        margin = _MARGIN_DAYS * world.calendar.steps_per_day
        ahead = np.arange(-margin, steps * task.slots + margin)
        known = _forecast_conditions(running, ahead)
        groups = [
            replace(one.group, conditions=c) for one, c in zip(real.cohorts, known, strict=True)
        ]
        start = np.arange(len(self._now)) * len(ahead) + margin
        if surrogates:
            at = (self._now[:, None] + ahead).clip(0, len(world.forecast.load_kwh) - 1)
            loads = [load[at] for load in world.forecast.group_load_kwh]
            groups = surrogates.ahead(groups, start - margin, loads, paid)
        seen = replace(
            world, actual=replace(world.actual, groups=tuple(groups), series=known[0].series)
        )
        feeder = _ForecastFeeder(
            seen, groups, objective, start, backend, False, world.costed_reports
        )
        feeder.shift = start - self._now
        pairs = zip([*feeder.cohorts, feeder.account], [*real.cohorts, real.account], strict=True)
        for position, (mine, theirs) in enumerate(pairs):
            if not (surrogates and position in surrogates.models):
                mine._state = {k: backend.asarray(np.array(v)) for k, v in theirs.state.items()}
        self._feeder, self.engine = feeder, copy.copy(running.engine)
        noise: Any = _GuessedNoise([group.count for group in groups], by_chance)
        self.engine.noise, self.allowance = noise, running.allowance

    def cost_of(self, actions: Array) -> Array:
        """(E,), with the same tail as a scored episode has."""
        prices, engine = self._prices(actions), self.engine
        if self.task.announced:
            block = self.task.block(self.backend, self._now, prices)
        else:
            lengths = np.full_like(self._now, prices.shape[1])
            block = Block(self._now, self.capped(prices[..., 0], self.backend), False, lengths)
        engine.feeder, self._last = self._feeder.copy(), block
        self.index = self._now + block.live.sum(axis=1)
        lived = engine.feeder.live(block, engine.noise.draw(block.lengths))
        return lived.cost.sum(1) + self.coast().cost.sum(1)

    def capped(self, prices: Array, backend: Backend) -> Array:
        """Real-time prices (E, steps), with each day shrunk to what is left of its allowance."""
        cap = self.task.daily_cap
        return cap.shrink_days(backend, self._now, prices, self.allowance) if cap else prices


def _forecast_conditions(running: PricingEpisodes, ahead: np.ndarray) -> list[Conditions]:
    """For each group, the intervals `ahead` of now as they are forecast, episode after episode."""
    task, course = running.task, running.task.world.forecast
    at = (running.index[:, None] + ahead).clip(0, len(course.load_kwh) - 1)
    if running.outlook is None:
        series = {name: values[at] for name, values in course.series.items()}
        load, factor = course.load_kwh[at], np.ones(at.shape)
    else:
        drawn = running.outlook.forecasts
        lead_hours = ahead * task.world.calendar.step_hours + NOTICE_HOURS * task.announced
        position = np.maximum(at - running.outlook.start[:, None], 0)
        course, (series, load, factor) = (
            drawn.forecaster.centre,
            drawn.issued(at, position, lead_hours),
        )
    series = {name: values.ravel() for name, values in (series | {USUAL_LOAD: load}).items()}
    clock, rows = ("hour", "day_of_week", "steps_left", "starts_day"), at.ravel()
    return [
        replace(
            known,
            profile=known.profile[rows] * factor.reshape(-1, 1),
            series=series,
            **{name: getattr(known, name)[rows] for name in clock},
        )
        for known in (group.conditions for group in course.groups)
    ]
