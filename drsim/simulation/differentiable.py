"""Whole episodes as one function, with gradients when they run in torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drsim.arrays import Array, Backend, copied, is_tensor, to_numpy
from drsim.customers.model import complete_parameters, declared_parameters
from drsim.devices import precise_backend
from drsim.engine.engine import Outcome
from drsim.errors import InputError, suggest
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.repeats import played
from drsim.tasks.pricing.episodes import PricingEpisodes
from drsim.tasks.pricing.task import pricing_task
from drsim.tasks.registry import TaskSource
from drsim.tasks.task import Plan


@dataclass(frozen=True, eq=False)
class Rollout:
    """The outcome of `rollout`, for E episodes.

    Day-ahead, a day that is shorter than another in the batch is padded with zeros.

    Attributes:
        returns: (E,), the sum of the environment's rewards.
        price: (E, intervals), per MWh.
        load_kwh, baseline_kwh: (E, intervals), the customers' total and its true baseline.
        cost: (E, intervals), the objective, in currency.
    """

    returns: Array
    price: Array
    load_kwh: Array
    baseline_kwh: Array
    cost: Array


def rollout(
    scenario: ScenarioSource,
    prices: Array | Callable[[Array], Array],
    env: TaskSource = "real-time",
    *,
    episodes: int = 1,
    days: int | None = None,
    parameters: Mapping[str, Mapping[str, Array]] | None = None,
    split: str = "train",
    seed: int = 0,
    device: str | None = None,
) -> Rollout:
    """Run the episodes that a vector environment would after `reset(seed=seed)`, or their `days`.

    Args:
        scenario: what `load_scenario` takes.
        prices: per MWh, broadcastable to (episodes, days × intervals a day), and clipped to the
            price range. Or a policy, from a batch of observations to actions.
        env: a pricing task, such as "real-time" or "day-ahead".
        episodes: how many run side by side.
        days: the length of each. By default that of the split's episodes.
        parameters: values in place of the scenario's, by group and then by name.
        split: "train" or "held-out".
        seed: fixes the episodes and their noise.
        device: where to run in torch. By default that of any tensor given, or else NumPy.

    Returns:
        A `Rollout`: of tensors with gradients in torch, and otherwise of NumPy arrays.
    """
    scenario = load_scenario(scenario)
    task = pricing_task(scenario, env, "rollout")
    _, longest = task.starts(split)
    if episodes < 1 or not 1 <= (longest if days is None else days) <= longest:
        raise InputError(f"Give at least 1 episode, and from 1 to {longest} days.")
    replaced = _by_group(scenario, parameters or {})
    given: list[Array] = [prices, *(value for group in replaced for value in group.values())]
    given += list(prices.parameters()) if hasattr(prices, "parameters") else []
    device = device or next((str(value.device) for value in given if is_tensor(value)), None)
    backend = precise_backend(device) if device else Backend()

    def begin() -> PricingEpisodes:
        seeds = [_seed_of_episode(seed + row) for row in range(episodes)]
        chosen = replace(task.draw(split, seeds, []), days=days or longest)
        return task.episodes(chosen, backend, baseline=True, parameters=replaced)

    if callable(prices):
        whole = begin().play(_following(prices))
    elif any(replaced) or not task.takes_shortcuts:
        whole = _play(begin(), prices)
    else:
        key = task, split, seed, episodes, days
        whole = played(key, task.world, backend, begin, lambda running: _play(running, prices))
    assert whole.baseline is not None
    returns = whole.gain / task.reward_scale
    baseline_kwh = copied(whole.baseline.usage.load_kwh)
    return Rollout(returns, whole.price, whole.usage.load_kwh, baseline_kwh, whole.cost)


@lru_cache(1024)
def _seed_of_episode(seed: int) -> int:
    """That which an environment draws after `reset(seed=seed)`."""
    return int(np.random.default_rng(seed).integers(2**63))


def _play(running: PricingEpisodes, prices: Array) -> Outcome:
    task, backend, count = running.task, running.backend, len(running.index)
    if not task.sets_prices:
        raise InputError(f"The actions of {type(task).__name__} are not prices. Give a policy.")
    shape = (count, running.length * task.slots)
    try:
        planned = backend.asarray(prices)
        if "float" not in str(planned.dtype):
            planned = backend.asarray(planned * 1.0)
        planned = planned if planned.shape == shape else backend.xp.broadcast_to(planned, shape)
    except (ValueError, RuntimeError):
        raise InputError(
            f"prices has the shape {tuple(np.shape(prices))}. Make it broadcast to "
            f"(episodes, intervals) = {shape}, or pass other `days`."
        ) from None
    planned = _finite(running, planned.reshape(count, running.length, -1))
    if not task.takes_shortcuts:
        return running.play(Plan(task.action_for(planned)))
    return running.play_prices(planned.clip(task.world.price.min, task.world.price.max))


def _following(policy: Callable[[Array], Array]) -> Callable[[PricingEpisodes], Array]:
    def control(running: PricingEpisodes) -> Array:
        xp, shape = running.backend.xp, (len(running.index), running.task.action_size)
        action = running.backend.asarray(policy(xp.astype(running.observe(), xp.float32)))
        if tuple(action.shape) != shape:
            raise InputError(f"The policy gave the shape {tuple(action.shape)}. Give {shape}.")
        return _finite(running, action[:, None])[:, 0]

    return control


def _finite(running: PricingEpisodes, actions: Array) -> Array:
    """`actions` (E, steps, A), the first of them for the next step, if all are finite."""
    if (
        running.backend.device != "meta"
        and not (fine := running.backend.xp.isfinite(actions)).all()
    ):
        step = running.steps + np.array(fine.tolist()).all(axis=(0, 2)).argmin()
        raise InputError(f"A price at step {step} is not finite. Give finite numbers.")
    return actions


def _by_group(
    scenario: Scenario, given: Mapping[str, Mapping[str, Array]]
) -> list[dict[str, Array]]:
    names = [group.name for group in scenario.groups]
    for name in given:
        if name not in names:
            raise InputError(f"The scenario has no group '{name}'. {suggest(name, names)}")
    replaced: list[dict[str, Array]] = []
    for group, spec in zip(scenario.groups, scenario.config.groups, strict=True):
        if not (own := dict(given.get(group.name, {}))):
            replaced.append(own)
            continue
        for name, declared in declared_parameters(group.model).items():
            if declared.default in own and name not in spec.parameters:
                own.setdefault(name, own[str(declared.default)])
        plain = {k: to_numpy(v) for k, v in own.items() if not getattr(v, "is_meta", False)}
        checked = complete_parameters(group.model, plain, group.count)
        replaced.append(
            {k: v.expand(group.count) if is_tensor(v) else checked[k] for k, v in own.items()}
        )
    return replaced
