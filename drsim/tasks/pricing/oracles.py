"""The cost of a plan with its gradient, by autograd or by differences, and whether that holds."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.customers.adapters import simulators_in
from drsim.customers.driver import Group
from drsim.devices import precise_backend
from drsim.errors import InputError
from drsim.objectives import Objective
from drsim.tasks.pricing.descent import (
    POLISH_STEPS,
    Oracle,
    autograd_oracle,
    descend,
    past_ties,
    rounded_objectives,
)
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import EpisodeSet, Plan

_NUDGE = 0.02
ROUGH = "the gradient misses the response. Smooth any jumps in the customers and the objective"
# Gradients are checked along at most so many lines, each of so many points.
_MOST_LINES, _LINE_POINTS = 80, 9

Report = Callable[[float], None]


def descended(
    task: PricingModel,
    chosen: EpisodeSet,
    start: np.ndarray,
    device: str | None,
    report: Report = lambda _: None,
) -> np.ndarray:
    """The best actions on the way down: by autograd on a `device`, or else by differences."""
    oracle = by_autograd(task, chosen, device) if device else by_differences(task, chosen)
    found = descend(oracle, start, POLISH_STEPS if device else 0, report)
    if device and (smooth := rounded_objectives(task.world)):
        other = past_ties(oracle, [by_autograd(task, chosen, device, one) for one in smooth], start)
        better = oracle(other)[0] < oracle(found)[0]
        found[better] = other[better]
    return within_cap(task, chosen, NUMPY, found)


def with_groups(task: PricingModel, groups: Sequence[Group]) -> PricingModel:
    """Return the same task, in which these groups live in place of the real ones."""
    other, world = copy.copy(task), task.world
    other.world = replace(world, actual=replace(world.actual, groups=tuple(groups)))
    return other


def runs_per_difference(task: PricingModel, chosen: EpisodeSet) -> int:
    """Return how often `by_differences` runs the episodes for one gradient."""
    return 2 * task.steps_in(min(chosen.days, 2)) * task.action_size + 1


def within_cap(task: PricingModel, chosen: EpisodeSet, backend: Backend, actions: Array) -> Array:
    """Shrink each real-time day to the cap, which would otherwise cut off its last hours."""
    if not (task.daily_cap and task.sets_prices) or task.announced:
        return actions
    # Just under the cap, so that rounding never makes the environment's own rule bind.
    prices = task.price_for(actions[..., 0])
    prices = task.daily_cap.shrink_days(backend, chosen.start, prices, margin=1e-9)
    return task.action_for(prices)[..., None]


def by_autograd(
    task: PricingModel, chosen: EpisodeSet, device: str, objective: Objective | None = None
) -> Oracle:
    backend = precise_backend(device)
    fresh = task.episodes(chosen, backend, objective=objective)

    def cost_of(actions: Array) -> Array:
        return fresh.replay().total_cost(Plan(within_cap(task, chosen, backend, actions)))

    return autograd_oracle(cost_of, backend)


def by_differences(task: PricingModel, chosen: EpisodeSet) -> Oracle:
    """Central differences, for customers that torch cannot differentiate.

    The effect of a price fades, so prices two days apart are nudged in the same run, and each is
    charged with what changes in the two days from the start of its own.
    """
    steps, size, per_day = task.steps_in(chosen.days), task.action_size, task.steps_in(1)
    period = min(steps, 2 * per_day)
    run_of = (np.arange(steps) % period)[:, None] * size + np.arange(size)
    nudges = _NUDGE * (run_of == np.arange(period * size)[:, None, None])
    day_of = np.arange(steps)[:, None] // per_day

    def daily_costs(actions: np.ndarray) -> np.ndarray:
        """From actions (runs, E, steps, A) to costs (runs, E, days + 1); the last is the tail's."""
        some = chosen[np.tile(np.arange(len(chosen)), len(actions))]
        capped = within_cap(task, some, NUMPY, actions.clip(-1, 1).reshape(-1, steps, size))
        episodes = task.episodes(some)
        costs = [episodes.step(capped[:, step]).cost.sum(1) for step in range(steps)]
        daily = np.reshape(costs, (chosen.days, per_day, -1)).sum(axis=1)
        daily = np.vstack([daily, episodes.coast().cost.sum(1)])
        return daily.T.reshape(len(actions), len(chosen), -1)

    def oracle(actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = np.array_split(nudges[:, None], max(1, len(nudges) // 12))
        rise = np.concatenate([daily_costs(actions + p) - daily_costs(actions - p) for p in parts])
        gradient = (rise[run_of, :, day_of] + rise[run_of, :, day_of + 1]) / (2 * _NUDGE)
        return daily_costs(actions[None])[0].sum(axis=1), gradient.transpose(2, 0, 1)

    return oracle


def _follows_gradient(oracle: Oracle, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether the gradients along a line add up to the changes of the cost.

    The piece that misses most is cut finer, again and again. A response that is only steep, as an
    EV's is, then shows its slope, and a jump never does.
    """
    pieces: list[tuple[float, float, np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_LINES):
        points = np.linspace(low, high, _LINE_POINTS)
        cost, gradient = oracle(points)
        slope, rise = (gradient * (points[1] - points[0])).sum(axis=(1, 2)), np.diff(cost)
        miss = np.abs(rise - (slope[1:] + slope[:-1]) / 2)
        allowed = 0.25 * np.abs(rise) + 1e-9 * np.abs(cost[1:])
        pieces += zip(miss, allowed, points[:-1], points[1:], strict=True)
        if sum(piece[0] - piece[1] for piece in pieces) <= 0:
            return True
        pieces.sort(key=lambda piece: piece[0])
        *_, low, high = pieces.pop()
    return False


def gradient_fault(task: PricingModel, chosen: EpisodeSet, device: str) -> str | None:
    """Why autograd cannot guide prices for these customers, with a remedy; None if it can.

    One who switches at a threshold runs in torch, but shows autograd none of its response.
    """
    for model in (one for group in task.world.groups for one in simulators_in(group.model)):
        return (
            f"{type(model).__name__} is a Simulator, and has no gradient. Write it as a pure step"
        )
    day = replace(chosen[:1], days=1)
    shape = (len(day), task.steps_in(1), task.action_size)
    low, high = np.random.default_rng(0).uniform(-0.9, 0.9, (2, *shape))
    try:
        oracle = by_autograd(task, day[np.zeros(_LINE_POINTS, dtype=int)], device)
        if _follows_gradient(oracle, low[0], high[0]):
            return None
    except InputError:
        raise
    except Exception as error:  # whatever a NumPy-only model raises on a tensor
        return (
            f"the customers or the objective do not run in torch ({type(error).__name__}: "
            f"{error}). Take array functions from signal.xp and step.xp"
        )
    return ROUGH
