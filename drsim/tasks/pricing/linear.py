"""The best simple rule: each price is a weighted sum of a few forecasts, tuned on training days."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.planner import oracle_of

# Many short episodes cover the seasons better than a few long ones.
_EPISODES, _DAYS, _EVALUATIONS = 64, 2, 40
_WHOLE_EPISODES = 26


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
    first, oracle = reference * np.eye(len(basis))[0], oracle_of(task, chosen)

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        actions = features @ (first + basis @ steps)
        costs, gradient = oracle(actions.clip(-1, 1))
        return costs.sum(), (gradient * (np.abs(actions) < 1)).ravel() @ rows @ basis

    origin, slope = cost(np.zeros(len(basis)))
    unit = float(np.linalg.norm(slope)) or 1.0

    def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
        total, gradient = cost(steps)
        return (total - origin) / unit, gradient / unit

    options = {"maxfun": _EVALUATIONS, "ftol": 1e-4}
    found = minimize(scaled, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options)
    return replace(rule, weights=first + basis @ found.x)
