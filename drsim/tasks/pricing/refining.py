"""Plan for customers without a gradient: on surrogates, and checked on the real ones.

Only a real run can make a plan an episode's best. So a poor surrogate costs time and leaves the
ceiling low, but no cost that is reported is a surrogate's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Array
from drsim.customers.cohorts import lacks_gradient
from drsim.customers.driver import Group
from drsim.customers.model import Arrays, CustomerModel
from drsim.customers.signal import Signal
from drsim.tasks.pricing.descent import Oracle, descend, rounded_objectives
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.oracles import (
    ROUGH,
    Report,
    by_autograd,
    descended,
    gradient_fault,
    with_groups,
    within_cap,
)
from drsim.tasks.pricing.surrogate import Surrogates, first_runs, jitter, runs_per_slope, slope_lead
from drsim.tasks.task import EpisodeSet

# After each fit, the plan is also run with random changes of this size, in units of an action.
_JITTERS = (0.2, 0.15, 0.1)
# Then single prices leap by these sizes, round by round. A leap of 2 goes to an end of the range.
_LEAPS = (2.0, 1.0, 2.0, 0.5, 2.0, 1.0, 2.0, 0.25)
# Last, real slopes are measured with nudges of these sizes. The large ones see across flat
# stretches, and the small ones are exact between kinks.
_NUDGES = (0.1, 0.03, 0.015, 0.05, 0.015, 0.015, 0.03, 0.015, 0.015, 0.015)
# A stage ends when two rounds in a row add less than this share to the gain.
_WORTH_A_LEAP, _WORTH_A_NUDGE = 0.03, 0.005
_FIRST_RADIUS, _WIDER, _NARROWER = 0.3, 1.4, 0.6


class _Inert(CustomerModel):
    """Takes a group's place, to show whether the rest has a gradient."""

    compiled = False

    def __init__(self, like: CustomerModel) -> None:
        vars(self)["parameters"] = like.parameters

    def step(
        self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array
    ) -> tuple[Arrays, Array, Array]:
        return state, signal.demand_kwh * (1 - signal.price / 1000), 0 * noise


def slow_groups(task: PricingModel) -> list[Group]:
    """Return the groups that cannot run in torch."""
    minutes = task.scenario.config.step_minutes
    return [one for one in task.world.groups if lacks_gradient(one.model, one.parameters, minutes)]


def opaque_groups(task: PricingModel, chosen: EpisodeSet, fault: str | None) -> list[int]:
    """Return the positions of the groups to blame for the `gradient_fault`.

    There are none if the fault stays without them, as when it lies in the objective.
    """
    if fault is None:
        return []
    groups, slow = task.world.groups, slow_groups(task)
    own = [one for one in groups if not type(one.model).__module__.startswith("drsim.")]
    for suspects in filter(None, (slow, slow + own, groups)):
        others = [
            replace(one, model=_Inert(one.model)) if one in suspects else one for one in groups
        ]
        left = gradient_fault(with_groups(task, others), chosen, "cpu")
        if left is None or (left == ROUGH and suspects is slow):  # differences would take too long
            return [position for position, one in enumerate(groups) if one in suspects]
    return []


def most_runs(task: PricingModel, chosen: EpisodeSet, slopes: bool = True) -> int:
    """Return how often `refined` runs the episodes at most."""
    rounds = len(_NUDGES) + 3 * len(_LEAPS) if slopes else 0
    return 4 + first_runs(task, chosen) + 4 * len(_JITTERS) + rounds * (runs_per_slope(task) + 3)


class Refinement:
    """Each episode's `best` actions so far, their cost `least`, and the `surrogates`."""

    def __init__(
        self, task: PricingModel, chosen: EpisodeSet, positions: Sequence[int], foresight: bool
    ) -> None:
        self._task, self._chosen = task, chosen
        self.surrogates = Surrogates(task, chosen, positions, foresight)
        self.best = np.zeros((len(chosen), task.steps_in(chosen.days), task.action_size))
        self.least, self._run = np.full(len(chosen), np.inf), np.zeros(len(chosen), dtype=int)
        self._radius = np.full((len(chosen), 1, 1), _FIRST_RADIUS)
        self._by_interval = np.zeros((1, 1))
        self._earlier: np.ndarray | None = None

    def attempt(self, actions: np.ndarray) -> np.ndarray:
        """Run the actions for real, and return in which episodes they are the best so far."""
        actions = within_cap(self._task, self._chosen, NUMPY, actions.clip(-1, 1))
        by_interval = self.surrogates.run(actions)
        cost = by_interval.sum(axis=1)
        better = cost < self.least
        self._by_interval = np.where(better[:, None], by_interval, self._by_interval)
        self.best[better], self.least[better] = actions[better], cost[better]
        self._run[better] = self.surrogates.runs - 1
        return better

    def learn(self, start: np.ndarray, report: Report = lambda _: None) -> None:
        """Fit the surrogates, plan on them from `start`, run the plan and around it, and repeat."""
        task, rng = self._task, np.random.default_rng(1)
        self.surrogates.explore()
        for done, size in enumerate(_JITTERS):
            report(done / len(_JITTERS))
            self.surrogates.fit()
            before, exact = self.best.copy(), self.surrogates.task_at(self._run)
            found = descended(exact, self._chosen, before if done else start, "cpu")
            self.attempt(found)
            self.attempt((before + found) / 2)
            centre, change = self.best.copy(), size * jitter(task, found.shape, rng)
            self.attempt(centre + change)
            self.attempt(centre - change)

    def leap(self, size: float) -> None:
        """Move each price far up and far down for real, and keep the moves that pay.

        No slope leads across a jump in the response. Prices a period apart move in the same run,
        and each is charged with what changes in the period about it.
        """
        task, shape, period = self._task, self.best.shape, runs_per_slope(self._task)
        place = np.arange(self.best[0].size).reshape(shape[1:])
        first, last = (
            (place - slope_lead(task) + end).clip(0, self._by_interval.shape[1])
            for end in (0, period)
        )
        for phase in range(min(period, place.size)):
            saving, moved = np.zeros(shape), self.best.copy()
            for way in (-size, size):
                trial = (self.best + way * (place % period == phase)).clip(-1, 1)
                cost = self.surrogates.run(within_cap(task, self._chosen, NUMPY, trial), kept=False)
                saved = np.pad((self._by_interval - cost).cumsum(1), ((0, 0), (1, 0)))
                own = (saved[:, last] - saved[:, first]) * (trial != self.best)
                moved, saving = np.where(own > saving, trial, moved), np.maximum(own, saving)
            if saving.any():
                self.attempt(moved)

    def polish(self, nudge: float) -> None:
        """Make the surrogates' slopes true at the best plan, and step within a trust region."""
        start, rounded = self.best.copy(), rounded_objectives(self._task.world)
        corrected = self.surrogates.task_at(self._run, nudge)
        oracle = by_autograd(corrected, self._chosen, "cpu", rounded[-2] if rounded else None)
        step = _step_within(oracle, start, self._radius)
        whole, part = self.attempt(start + step), self.attempt(start + step / 3)
        self._radius *= np.where(whole & ~part, _WIDER, _NARROWER)[:, None, None]
        # Steps zigzag down a valley, which the last two together point along.
        self.attempt(1.5 * self.best - 0.5 * (start if self._earlier is None else self._earlier))
        self._earlier = start


def _step_within(oracle: Oracle, start: np.ndarray, radius: np.ndarray) -> np.ndarray:
    def of_shares(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions = start + radius * shares
        cost, gradient = oracle(actions.clip(-1, 1))
        return cost, gradient * radius * ((np.abs(actions) < 1) | (gradient * actions > 0))

    return radius * descend(of_shares, np.zeros_like(start), 15, adam_steps=15, adam_rate=0.4)


def refined(
    task: PricingModel,
    chosen: EpisodeSet,
    starts: Sequence[np.ndarray],
    positions: Sequence[int],
    report: Report,
) -> np.ndarray:
    """Return actions (E, steps, A) that cost no more than any of `starts`."""
    search = Refinement(task, chosen, positions, foresight=True)
    search.attempt(starts[0])
    first = search.least.sum()
    for actions in starts[1:]:
        search.attempt(actions)
    search.learn(starts[0], lambda done: report(done / 3))
    stages = (
        (search.leap, _LEAPS if task.sets_prices else (), _WORTH_A_LEAP),
        (search.polish, _NUDGES, _WORTH_A_NUDGE),
    )
    for stage, (move, sizes, worthwhile) in enumerate(stages, 1):
        costs = [search.least.sum()]
        for done, size in enumerate(sizes):
            report((stage + done / len(sizes)) / 3)
            move(size)
            costs.append(search.least.sum())
            if done and costs[-3] - costs[-1] <= worthwhile * (first - costs[-1]):
                break
    return search.best
