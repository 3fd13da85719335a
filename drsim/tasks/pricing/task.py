"""A pricing task: its rewards and figures, scored between a flat price and a planner."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from drsim.arrays import NUMPY, Backend
from drsim.blocks import Block
from drsim.customers.cost import simulated, state_cost
from drsim.customers.model import EXTRA_BILL
from drsim.engine.engine import Outcome
from drsim.engine.expectation import not_finite
from drsim.engine.usage import Reporting, Usage
from drsim.engine.world import World
from drsim.errors import InputError, Notice
from drsim.objectives.account import Account
from drsim.progress import Progress
from drsim.scenario import Scenario
from drsim.tasks.policies import observing
from drsim.tasks.pricing import planner, refining, results, rules
from drsim.tasks.pricing.episodes import PricingEpisodes
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.mpc import Replanning
from drsim.tasks.pricing.oracles import gradient_fault
from drsim.tasks.pricing.practice import PricingPractice
from drsim.tasks.pricing.schedules import playable
from drsim.tasks.pricing.view import translation
from drsim.tasks.registry import TaskSource, task_of
from drsim.tasks.schedule import Scheduled
from drsim.tasks.task import (
    Controller,
    Episodes,
    EpisodeSet,
    Info,
    Plan,
    Playable,
    Played,
    References,
    Rule,
    Start,
)
from drsim.tasks.view import Translation, View, lacks_only_series

FLAT, PLANNER = "best flat", "planner"
# Scales are measured on as many episodes as hold about this many customers in all.
_SAMPLED_CUSTOMERS = 50_000


class PricingTask(PricingModel):
    """What real-time and day-ahead pricing share.

    To change what an action means, subclass `RealTimePricing` or `DayAheadPricing`, set
    `action_size`, and write `prices`.
    """

    reference_names = (FLAT, PLANNER)
    episodes_class: ClassVar[type[PricingEpisodes]] = PricingEpisodes

    def __init__(self, scenario: Scenario, world: World | None = None) -> None:
        super().__init__(scenario, world)
        if self.sets_prices:
            self.rules, self.rivals = rules.RULES, ("tou", "wholesale")
        else:
            self.rules = ("random",)

    @abstractmethod
    def _by_step(self, outcome: Outcome, series: Info, money: Info) -> Info:
        """The info of a step, from arrays (E, K) of prices and energies, and of money."""

    def episodes(
        self, chosen: EpisodeSet, backend: Backend = NUMPY, **more: Any
    ) -> PricingEpisodes:
        return self.episodes_class(self, chosen, backend, **more)

    def begin(self, chosen: EpisodeSet, detail: bool = False) -> PricingEpisodes:
        return self.episodes(chosen, baseline=True, detail=detail)

    @cached_property
    def reward_scale(self) -> float:
        """A step's typical loss or gain under random prices."""
        most = np.clip(_SAMPLED_CUSTOMERS // self.world.customer_count, 1, 12)
        size = 2 * most, self.intervals_in(1)
        state_cost("Scaling the reward", simulated(self.world.groups), *size, always=False)
        episodes, rng = self.begin(self.fixed("train", 0, most)), np.random.default_rng(0)
        shape = (len(episodes.index), self.action_size)
        gains = [episodes.step(rng.uniform(-1, 1, shape)).gain for _ in range(self.steps_in(1))]
        if not np.isfinite(gains).all():
            raise not_finite(self.world.groups, self.world.objective)
        return float(np.sqrt(np.mean(np.square(gains)))) or 1.0

    def reward(self, outcome: Outcome, relative: bool) -> np.ndarray:
        return outcome.gain / self.reward_scale if relative else -outcome.cost.sum(1)

    def info(self, outcome: Outcome) -> Info:
        known, baseline, usage = self.world.actual.series, outcome.baseline, outcome.usage
        assert baseline is not None
        wholesale = self.world.wholesale_price(outcome.interval, usage.load_kwh)
        load_mwh = usage.load_kwh / 1000
        series = {
            "price": outcome.price,
            "wholesale_price": wholesale,
            "load_kwh": usage.load_kwh,
            "baseline_kwh": baseline.usage.load_kwh,
        }
        if self.world.objective.tracks_target:
            series["target_kwh"] = known["target"][outcome.interval]
        if usage.customer_load_kwh is not None:
            series["customer_load_kwh"] = usage.customer_load_kwh
        money = {
            **outcome.parts,
            "cost": outcome.cost,
            "baseline_cost": baseline.cost,
            "wholesale_cost": wholesale * load_mwh,
            "discomfort": usage.discomfort,
            "bill": outcome.price * load_mwh,
        }
        if usage.reported:
            series |= usage.reported
            if EXTRA_BILL in series:
                money[EXTRA_BILL] = series.pop(EXTRA_BILL)
                money["bill"] = money["bill"] + money[EXTRA_BILL]
        return self._by_step(outcome, series, money)

    def blank_info(self, detail: bool) -> Info:
        """From an interval without customers, since there may be a great many."""
        world, zero, start = self.world, np.zeros((1, 1)), np.zeros(1, dtype=np.int64)
        block = Block(start, zero, self.announced, start + 1)
        account = Account(world.objective, world.conditions, world.capacity_kwh, 1)
        with np.errstate(all="ignore"):
            parts = account.settle(block, zero, zero)[1]
        usage = Usage(zero, zero, np.zeros((1, 1, world.customer_count)) if detail else None)
        reporting = Reporting(world.groups, world.transformers, None, False)
        usage = usage._replace(reported=reporting.blank(world.customer_count))
        outcome = Outcome(block.interval, block.live, zero, usage, zero, parts)
        outcome.baseline = Outcome(block.interval, block.live, zero, usage, zero, parts)
        return {name: np.zeros_like(values) for name, values in self.info(outcome).items()}

    def cost(self, chosen: EpisodeSet, controller: Controller) -> np.ndarray:
        return self.episodes(chosen).total_cost(controller)

    def play(self, chosen: EpisodeSet, controller: Controller) -> Played:
        size = 2 * len(chosen), self.intervals_in(chosen.days)
        state_cost("Scoring a policy", simulated(self.world.groups), *size, always=False)
        episodes = self.begin(chosen, detail=True)
        outcome = episodes.play(controller)
        cost = outcome.cost.sum(1) + episodes.coast().cost.sum(1)
        if not np.isfinite(cost).all():
            raise not_finite(self.world.groups, self.world.objective)
        return results.played(self, outcome, cost, chosen.days)

    def result(
        self, scores: tuple[float, float, float], own: Played, zero: Played | None
    ) -> results.PolicyResult:
        assert zero is not None
        return results.summarise(scores, own, zero)

    def rule(self, name: str, seed: int = 0) -> Rule:
        return rules.make(self, name, seed) if name in self.rules else super().rule(name)

    def constant(self, chosen: EpisodeSet, level: float) -> Plan:
        return Plan(np.full((len(chosen), self.steps_in(chosen.days), self.action_size), level))

    def references(self, chosen: EpisodeSet, progress: Progress, device: str) -> References:
        runs = (rules.FLAT_RUNS + refining.most_runs(self, chosen)) * len(chosen)
        size = runs, self.intervals_in(chosen.days + 1)
        work = "Finding the scores 0 and 1, if the search runs every round,"
        state_cost(work, refining.slow_groups(self), *size, fits=True)
        level = rules.best_constant(self, chosen)
        flat, rivals = (
            self.constant(chosen, level),
            [observing(self, self.rule(n)) for n in self.rivals],
        )
        plan = Plan(planner.plan(self, chosen, [flat, *rivals], progress, device))
        price = float(self.checked_prices(flat.actions[0, 0], np).mean())
        return References({FLAT: flat, PLANNER: plan}, FLAT, PLANNER, price)

    def ceiling_notices(self, chosen: EpisodeSet, device: str) -> list[Notice]:
        if (fault := gradient_fault(self, chosen, device)) is None:
            return []
        message = (
            f"'{PLANNER}' is only the best plan that a search has found, because "
            f"{fault.rpartition('. ')[0]}. Better prices may exist, and all scores would then be "
            "lower. The costs are exact."
        )
        return [Notice("ceiling_best_found", message)]

    def start(self) -> Start:
        watched = self.fixed("train", 0)
        level = rules.best_constant(self, watched)
        zero = float(self.cost(watched, self.constant(watched, level)).mean())
        return Start(level, watched, zero, watched.days)

    def sample_observations(self) -> np.ndarray:
        """Under prices that wander about the reference."""
        most = np.clip(_SAMPLED_CUSTOMERS // self.world.customer_count, 4, 64)
        chosen, rng, seen = self.fixed("train", 0, most), np.random.default_rng(0), []
        episodes, reference = self.episodes(chosen), self.action_for(self.world.price.reference)
        for _ in range(self.steps_in(min(chosen.days, 3))):
            episodes.step(rng.normal(reference, 0.3, (len(chosen), self.action_size)))
            seen.append(episodes.observe())
        return np.concatenate(seen)

    def gradient_fault(self, device: str) -> str | None:
        return gradient_fault(self, self.fixed("train", 0), device)

    def practice_episodes(
        self, rng: np.random.Generator, count: int, whole: bool, remembered: bool
    ) -> PricingPractice:
        # Two announced days would leave nothing to remember.
        return PricingPractice(self, rng, count, whole or (remembered and self.announced))

    def replanning(self) -> tuple[Controller, list[Notice]]:
        controller = Replanning(self)
        return controller, controller.notices

    def playable(self, name: str, policy: Scheduled) -> Playable:
        return playable(self, name, policy) if self.sets_prices else super().playable(name, policy)

    @property
    def twin_view(self) -> View | None:
        return View.of(self.scenario, self.world) if self.scenario.config.twin else None

    def twin_translation(self, view: View, names: Sequence[str]) -> Translation | None:
        differs = list(names) == self.names and view != View.of(self.scenario, self.world)
        if differs or lacks_only_series(names, self.names, self.scenario):
            return translation(self, view, names)
        return None

    def frame(self, outcomes: Sequence[Outcome], episodes: Episodes, row: int) -> np.ndarray:
        from drsim.tasks.rendering import draw_frame

        start = outcomes[0].interval[row, 0] if outcomes else episodes.index[row]
        return draw_frame(self.scenario, outcomes, row, start, episodes.length * self.slots)


def pricing_task(scenario: Scenario, source: TaskSource, caller: str) -> PricingTask:
    task = task_of(scenario, source)
    if not isinstance(task, PricingTask):
        raise InputError(
            f"{caller} needs a task that sets prices, and '{task.kind}' is none. Use real-time or "
            "day-ahead."
        )
    return task
