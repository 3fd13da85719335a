"""The short episodes on which a pricing policy is trained by gradient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drsim.arrays import Array, Backend
from drsim.engine.forecasts import Course
from drsim.engine.world import World
from drsim.tasks.pricing.closed_loop import action_gradient
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import EpisodeSet, Rule

# Short episodes give more updates for the same work, and two days still hold a midnight.
_DAYS = 2
_SHUFFLED_SHARE = 0.75


class PricingPractice:
    """The `Practice` of a pricing task: `count` episodes, which are short unless `whole`."""

    def __init__(
        self, task: PricingModel, rng: np.random.Generator, count: int, whole: bool
    ) -> None:
        calendar = task.scenario.calendar
        # The worth of an objective's state, such as a peak so far, depends on the time left.
        whole = whole or bool(task.world.objective.initial_state())
        days = calendar.episode_days if whole else min(_DAYS, calendar.episode_days)
        first = np.searchsorted(calendar.day_start, calendar.training_starts)
        later = np.arange(calendar.episode_days - days + 1)
        starts = calendar.day_start[np.unique(first[:, None] + later)]
        start, seeds = rng.choice(starts, count), rng.integers(2**63, size=count)
        if task.announced and rng.random() < _SHUFFLED_SHARE:
            task = type(task)(task.scenario, _with_other_prices(task.world, rng))
        self._task, self._chosen = task, EpisodeSet(start, seeds, days, population=int(seeds[0]))
        self.steps = count * task.steps_in(days)

    def cost(self, backend: Backend, act: Callable[[Array], Array]) -> Array:
        episodes = self._task.episodes(self._chosen, backend)
        costs = [episodes.step(act(episodes.observe())).cost for _ in range(episodes.length)]
        # The tail stands in for the policy's next steps, which its last price does not set.
        costs.append(episodes.coast(episodes.last_price.detach()).cost)
        return backend.xp.concat(costs, axis=1).sum(1)

    def action_gradient(self, act: Rule, slopes: Rule, weigh: Rule) -> np.ndarray | None:
        return action_gradient(self._task, self._chosen, act, slopes, weigh)


def _with_other_prices(world: World, rng: np.random.Generator) -> World:
    """The training days with each other's wholesale prices, at another level.

    A day-ahead policy sees one example a day, and would learn a year's few hundred by heart.
    """
    rows, day = np.flatnonzero(world.calendar.training_intervals), world.calendar.steps_per_day
    shift, level = day * rng.integers(len(rows) // day), rng.lognormal(0, 0.25)

    def shuffled(course: Course) -> Course:
        prices = course.series["prices"].copy()
        prices[rows] = np.roll(prices[rows], shift) * level
        return replace(course, series={**course.series, "prices": prices})

    drawn = world.forecaster and replace(world.forecaster, centre=shuffled(world.forecaster.centre))
    return replace(
        world, actual=shuffled(world.actual), forecast=shuffled(world.forecast), forecaster=drawn
    )
