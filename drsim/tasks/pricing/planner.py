"""The planner that knows the future, the customers and their noise: the score's 1.

It optimises every price of an episode at once, by gradient through the simulation.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.devices import precise_backend
from drsim.errors import InputError
from drsim.objectives import Objective
from drsim.progress import Progress, quiet
from drsim.tasks.pricing.descent import (
    POLISH_STEPS,
    Oracle,
    autograd_oracle,
    descend,
    past_ties,
    rounded_objectives,
)
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import Controller, EpisodeSet, Plan

# Autograd keeps every step, so episodes are planned in batches of about this many customer-steps.
_BATCH_CUSTOMER_STEPS = 1_000_000
_NUDGE = 0.02
ROUGH = "the gradient misses the response. Smooth any jumps in the customers and the objective"
# Gradients are checked along at most so many lines, each of so many points.
_MOST_LINES, _LINE_POINTS = 80, 9


def plan(
    task: PricingModel,
    chosen: EpisodeSet,
    rivals: Sequence[Controller],
    progress: Progress = quiet,
    device: str = "cpu",
) -> np.ndarray:
    """Actions (E, steps, A) that cost no more in any episode than the best of `rivals`.

    The search starts from the first rival, which should be a flat price: one that follows the
    market starts many hours on a plateau, where the customers have no more to give.
    """
    exact = gradient_fault(task, chosen, device) is None
    oracle_for = partial(_by_autograd, device=device) if exact else _by_differences
    polish, smooth = (POLISH_STEPS, rounded_objectives(task.world)) if exact else (0, [])
    best = _actions_of(task, chosen, rivals[0])
    batch = max(1, _BATCH_CUSTOMER_STEPS // (task.world.customer_count * best[0].size))

    def improve(rows: np.ndarray, report: Progress) -> None:
        parts = [rows[first : first + batch] for first in range(0, len(rows), batch)]
        for number, some in enumerate(parts):
            oracle = oracle_for(task, chosen[some])
            found = descend(
                oracle,
                best[some],
                polish,
                lambda done, before=number: report("Planning", (before + done) / len(parts)),
            )
            if smooth:
                rounded = [_by_autograd(task, chosen[some], device, one) for one in smooth]
                other = past_ties(oracle, rounded, best[some])
                better = oracle(other)[0] < oracle(found)[0]
                found[better] = other[better]
            best[some] = _within_cap(task, chosen[some], NUMPY, found)

    improve(np.arange(len(chosen)), progress)
    for rival in rivals[1:]:
        theirs = _actions_of(task, chosen, rival)
        costs = [task.cost(chosen, Plan(actions)) for actions in (theirs, best)]
        beaten = np.flatnonzero(costs[0] < costs[1])
        best[beaten] = theirs[beaten]
        improve(beaten, quiet)
    progress("Planning", 1.0)
    return best


def oracle_of(task: PricingModel, chosen: EpisodeSet) -> Oracle:
    """Return the source of costs and gradients: autograd on the CPU, or else finite differences."""
    exact = gradient_fault(task, chosen, "cpu") is None
    return _by_autograd(task, chosen, "cpu") if exact else _by_differences(task, chosen)


def _actions_of(task: PricingModel, chosen: EpisodeSet, controller: Controller) -> np.ndarray:
    if isinstance(controller, Plan):
        return controller.actions.copy()
    episodes, taken = task.episodes(chosen), []
    cut = task.daily_cap and task.sets_prices and not task.announced
    for _ in range(episodes.length):
        action = np.clip(controller(episodes), -1, 1).astype(np.float64)
        price = episodes.step(action).price
        # In real time the cap may have held the price below what was asked.
        taken.append(task.action_for(price) if cut else action)
    return np.stack(taken, axis=1)


def _within_cap(task: PricingModel, chosen: EpisodeSet, backend: Backend, actions: Array) -> Array:
    """Shrink each real-time day to the cap, which would otherwise cut off its last hours."""
    if not (task.daily_cap and task.sets_prices) or task.announced:
        return actions
    # Just under the cap, so that rounding never makes the environment's own rule bind.
    prices = task.price_for(actions[..., 0])
    prices = task.daily_cap.shrink_days(backend, chosen.start, prices, margin=1e-9)
    return task.action_for(prices)[..., None]


def _by_autograd(
    task: PricingModel, chosen: EpisodeSet, device: str, objective: Objective | None = None
) -> Oracle:
    backend = precise_backend(device)
    fresh = task.episodes(chosen, backend, objective=objective)

    def cost_of(actions: Array) -> Array:
        return fresh.replay().total_cost(Plan(_within_cap(task, chosen, backend, actions)))

    return autograd_oracle(cost_of, backend)


def _by_differences(task: PricingModel, chosen: EpisodeSet) -> Oracle:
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
        capped = _within_cap(task, some, NUMPY, actions.clip(-1, 1).reshape(-1, steps, size))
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
    day = replace(chosen[:1], days=1)
    shape = (len(day), task.steps_in(1), task.action_size)
    low, high = np.random.default_rng(0).uniform(-0.9, 0.9, (2, *shape))
    try:
        oracle = _by_autograd(task, day[np.zeros(_LINE_POINTS, dtype=int)], device)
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
