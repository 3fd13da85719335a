"""Whole episodes as one function, with gradients when they run in torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from drsim.arrays import Array, Backend, is_tensor, to_numpy
from drsim.customers.model import complete_parameters, declared_parameters
from drsim.devices import precise_backend
from drsim.errors import InputError, suggest
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.episodes import Episodes
from drsim.simulation.observation import observer_of
from drsim.simulation.play import (
    choose_episodes,
    episode_starts,
    gain,
    join,
    reward_scale,
    steps_in,
)
from drsim.simulation.world import world_of


@dataclass(frozen=True, eq=False)
class Rollout:
    """E episodes. `returns` (E,) sums the environment's rewards; the rest are (E, intervals).

    Day-ahead, a day that is shorter than another in the batch is padded with zeros.
    """

    returns: Array
    price: Array
    load_kwh: Array
    baseline_kwh: Array
    cost: Array


def rollout(
    scenario: ScenarioSource,
    prices: Array | Callable[[Array], Array],
    env: str = "real-time",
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
        prices: per MWh, broadcastable to (episodes, days × intervals a day), and clipped to the
            price range. Or a policy, from a batch of observations to actions.
        parameters: values in place of the scenario's, by group and then by name.
        device: where to run in torch. By default that of any tensor given, or else NumPy.
    """
    scenario = load_scenario(scenario)
    observer = observer_of(world_of(scenario), env)
    starts, longest = episode_starts(observer, split)
    if episodes < 1 or not 1 <= (longest if days is None else days) <= longest:
        raise InputError(f"Give at least 1 episode, and from 1 to {longest} days.")
    replaced = _by_group(scenario, parameters or {})
    given: list[Array] = [prices, *(value for group in replaced for value in group.values())]
    given += list(prices.parameters()) if hasattr(prices, "parameters") else []
    device = device or next((str(value.device) for value in given if is_tensor(value)), None)
    backend = precise_backend(device) if device else Backend()

    generators = [np.random.default_rng(seed + row) for row in range(episodes)]
    start, seeds = choose_episodes(scenario.calendar, starts, generators)
    running = Episodes(observer, start, seeds, backend, baseline=True, parameters=replaced)
    steps, size, xp = steps_in(observer, days or longest), observer.action_size, backend.xp
    if not callable(prices):
        try:
            planned = xp.broadcast_to(backend.asarray(prices) * 1.0, (episodes, steps * size))
        except (ValueError, RuntimeError):
            raise InputError(
                f"prices has the shape {tuple(np.shape(prices))}. Make it broadcast to "
                f"(episodes, intervals) = {(episodes, steps * size)}, or pass other `days`."
            ) from None
        actions = observer.action_for(backend.asarray(planned))
    outcomes = []
    for step in range(steps):
        if callable(prices):
            action = backend.asarray(prices(xp.astype(running.observe(), xp.float32)))
        else:
            action = actions[:, step * size : (step + 1) * size]
        if tuple(action.shape) != (episodes, size):
            raise InputError(
                f"The policy gave the shape {tuple(action.shape)}. Give {(episodes, size)}."
            )
        if device != "meta" and not bool(xp.all(xp.isfinite(action))):
            raise InputError(f"A price at step {step} is not finite. Give finite numbers.")
        outcomes.append(running.step(action))
    whole = join(backend, outcomes)
    assert whole.baseline is not None
    returns = gain(whole) / reward_scale(observer)
    return Rollout(
        returns, whole.price, whole.usage.load_kwh, whole.baseline.usage.load_kwh, whole.cost
    )


def _by_group(
    scenario: Scenario, given: Mapping[str, Mapping[str, Array]]
) -> list[dict[str, Array]]:
    names = [group.name for group in scenario.groups]
    for name in given:
        if name not in names:
            raise InputError(f"The scenario has no group '{name}'. {suggest(name, names)}")
    replaced = []
    for group, spec in zip(scenario.groups, scenario.config.groups, strict=True):
        own = dict(given.get(group.name, {}))
        for name, declared in declared_parameters(group.model).items():
            if declared.default in own and name not in spec.parameters:
                own.setdefault(name, own[str(declared.default)])
        plain = {k: to_numpy(v) for k, v in own.items() if not getattr(v, "is_meta", False)}
        checked = complete_parameters(group.model, plain, group.count)
        replaced.append(
            {k: v.expand(group.count) if is_tensor(v) else checked[k] for k, v in own.items()}
        )
    return replaced
