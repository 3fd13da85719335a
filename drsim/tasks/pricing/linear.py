"""The best simple rule: each price is a weighted sum of a few forecasts, tuned on training days."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drsim.arrays import NUMPY
from drsim.customers.cost import state_cost
from drsim.tasks.pricing.descent import Oracle
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.oracles import (
    by_autograd,
    by_differences,
    gradient_fault,
    runs_per_difference,
    within_cap,
)
from drsim.tasks.pricing.refining import opaque_groups, slow_groups
from drsim.tasks.pricing.surrogate import Surrogates, first_runs, runs_per_slope

# Many short episodes cover the seasons better than a few long ones.
_EPISODES, _DAYS, _EVALUATIONS = 64, 2, 40
_WHOLE_EPISODES = 26
# The rounds of a fit on surrogates, each with the nudge that measures the real slopes, or none.
_NUDGES = (0.0, 0.05, 0.03)


@dataclass(frozen=True, eq=False)
class LinearRule:
    """A constant, and a weight for each forecast now, one interval later, and over the day.

    Attributes:
        columns: (forecasts, ·): where each forecast is in an observation. Day-ahead these are its
            slots; in real time its values now, next, and over the rest of the day.
        wholesale_range: the price range, as an observation shows it. A spike counts up to there.
    """

    columns: np.ndarray
    announced: bool
    wholesale_range: tuple[float, float]
    weights: np.ndarray

    def features(self, observation: np.ndarray) -> np.ndarray:
        """(..., slots, features)."""
        values = np.array(observation[..., self.columns], dtype=float)
        values[..., 0, :] = values[..., 0, :].clip(*self.wholesale_range)
        if self.announced:
            later = np.concatenate([values[..., 1:], values[..., -1:]], axis=-1)
            day = np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)
            values = np.concatenate([values, later, day], axis=-2).swapaxes(-1, -2)
        else:
            values = values.reshape(*values.shape[:-2], 1, -1)
        return np.concatenate([np.ones_like(values[..., :1]), values], axis=-1)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return np.clip(self.features(observation) @ self.weights, -1, 1)


@lru_cache(4)
def fit_linear(task: PricingModel) -> LinearRule:
    """Fit the weights of the `linear` rule on training days.

    Prices do not change the rule's inputs, so the weights' gradient follows from that of the
    prices.
    """
    from scipy.optimize import minimize

    world = task.world
    if world.objective.initial_state():  # one with state is judged by whole episodes
        chosen = task.fixed("train", 0, _WHOLE_EPISODES)
    else:
        chosen = task.fixed("train", 0, _EPISODES)
        chosen = replace(chosen, days=min(chosen.days, _DAYS))
    fault = gradient_fault(task, chosen, "cpu")
    slow = slow_groups(task) if fault else []
    opaque = opaque_groups(task, chosen, fault)
    runs = _EVALUATIONS * runs_per_difference(task, chosen)
    if opaque:
        runs = 6 + first_runs(task, chosen) + 2 * runs_per_slope(task)
    state_cost(
        "Fitting the linear rule",
        slow,
        runs * len(chosen),
        task.intervals_in(chosen.days + 1),
        fits=bool(opaque),
    )
    ends = getattr(task, "slot_times", ("now", "next", "rest_of_day"))
    shown = [name for name in task.forecast_names if name != "temperature"]
    columns = np.array([[task.names.index(f"{name}_{end}") for end in ends] for name in shown])
    low, high = (
        (p - world.price.reference) / task.price_unit for p in (world.price.min, world.price.max)
    )
    rule = LinearRule(columns, task.announced, (low, high), np.zeros(0))
    reference, episodes, seen = task.action_for(world.price.reference), task.episodes(chosen), []
    for _ in range(episodes.length):
        seen.append(rule.features(episodes.observe()))
        episodes.step(np.full((len(chosen), task.action_size), reference))
    features = np.stack(seen, axis=1)

    # The features are much alike, so the search goes along their principal axes.
    rows = features.reshape(-1, features.shape[-1])
    variance, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    basis = 0.1 * axes / np.sqrt(variance + 1e-4)
    first = reference * np.eye(len(basis))[0]

    def actions_at(steps: np.ndarray) -> np.ndarray:
        return features @ (first + basis @ steps)

    def fitted(oracle: Oracle, start: np.ndarray) -> np.ndarray:
        def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
            actions = actions_at(steps)
            costs, gradient = oracle(actions.clip(-1, 1))
            return costs.sum(), (gradient * (np.abs(actions) < 1)).ravel() @ rows @ basis

        origin, slope = cost(start)
        unit = float(np.linalg.norm(slope)) or 1.0

        def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
            total, gradient = cost(steps)
            return (total - origin) / unit, gradient / unit

        options = {"maxfun": _EVALUATIONS, "ftol": 1e-4}
        return minimize(scaled, start, jac=True, method="L-BFGS-B", options=options).x

    steps = np.zeros(len(basis))
    if not (opaque and slow):
        steps = fitted(
            by_differences(task, chosen) if fault else by_autograd(task, chosen, "cpu"), steps
        )
    if not opaque:
        return replace(rule, weights=first + basis @ steps)

    # Each fit is on surrogates that are exact for the best rule so far, and is then run for real.
    surrogates, tried, costs = Surrogates(task, chosen, opaque, foresight=True), [], []
    surrogates.explore()
    for nudge in (*_NUDGES, None):
        tried.append((steps, surrogates.runs))
        actions = within_cap(task, chosen, NUMPY, actions_at(steps).clip(-1, 1))
        costs.append(surrogates.run(actions).sum())
        steps, run = tried[int(np.argmin(costs))]
        if nudge is not None:
            surrogates.fit()
            exact = surrogates.task_at(np.full(len(chosen), run), nudge)
            steps = fitted(by_autograd(exact, chosen, "cpu"), steps)
    return replace(rule, weights=first + basis @ steps)
