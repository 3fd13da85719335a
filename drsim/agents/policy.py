"""What counts as a policy, and how one is put in charge of episodes as it was trained."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import gymnasium
import numpy as np

from drsim.agents.agent import Agent
from drsim.agents.trained_view import normaliser_for, training_task
from drsim.envs.scripted import ScriptedEnv
from drsim.errors import InputError, Notice
from drsim.tasks.policies import checked_action, observing
from drsim.tasks.schedule import Scheduled
from drsim.tasks.task import MPC, Controller, Episodes, EpisodeSet, Plan, Playable, Task

Policy: TypeAlias = Any
"""A function from observations (E, D) to actions (E, A), or a model with `predict`."""

Wrap: TypeAlias = Callable[[gymnasium.Env], Any]
"""From an environment to the same inside the wrappers that a model was trained behind."""


def in_charge(
    task: Task,
    chosen: EpisodeSet,
    name: str,
    policy: Policy | str,
    wrap: Wrap | None = None,
    seed: int = 0,
) -> Playable:
    """Return what plays `policy` in the `chosen` episodes, whether it observes or is a schedule."""
    if isinstance(policy, Scheduled):
        return task.playable(name, policy)
    return Playable(task, *make_controller(task, chosen, name, policy, wrap, seed))


def make_controller(
    task: Task,
    chosen: EpisodeSet,
    name: str,
    policy: Policy | str,
    wrap: Wrap | None = None,
    seed: int = 0,
) -> tuple[Controller, list[Notice]]:
    """Return a controller that plays `policy` in the `chosen` episodes, and any warnings."""
    if isinstance(policy, str) and policy == MPC:
        return task.replanning()
    if isinstance(policy, str):
        return observing(task, task.rule(policy, seed)), []
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"{policy!r} is not a policy. Give a function from observations to actions, "
            "or a model with `predict`."
        )
    if isinstance(policy, Agent) and wrap is None:
        notices, card = policy.check_fit(task), policy.card
        twin = task.twin_translation(card.twin, card.observation_names) if card.twin else None
        if twin is None:
            return observing(task, policy.for_episodes()), notices
        return observing(task, twin.around(policy.for_episodes())), twin.notices
    inner = ScriptedEnv(task, chosen)
    outer = inner if wrap is None else wrap(inner)
    if not (hasattr(outer, "step") and hasattr(outer, "action_space")):
        raise InputError(
            f"wrap returned {outer!r}, which is no environment. Write it like "
            "wrap=lambda env: FrameStackObservation(env, 4)."
        )
    normalise, notices = normaliser_for(name, policy, inner, outer)
    actor = _Actor(policy, normalise)
    if outer is not inner:
        return _through_wrappers(actor, inner, outer), notices

    trained = training_task(policy)
    view = trained.twin_view if trained else None
    if seen := task.twin_translation(view, task.names) if view else None:
        notices = [one for one in notices if one.code != "other_price_range"] + seen.notices

    def control(episodes: Episodes) -> np.ndarray:
        observation = episodes.observe().astype(np.float32)
        observation = seen.observation(observation) if seen else observation
        action = actor(observation, len(observation), episodes.steps == 0)
        action = checked_action(action, (len(observation), task.action_size))
        return seen.action(action) if seen else action

    return control, notices


def is_own(policy: Policy | str) -> bool:
    """Whether drsim made the policy, so that it expects an environment without wrappers."""
    return isinstance(policy, str | Agent) or type(policy).__module__.startswith("drsim.")


class _Actor:
    """Calls a policy with a batch of observations, and carries a recurrent model's state."""

    def __init__(self, policy: Policy, normalise: Callable[[Any], Any]) -> None:
        self._policy, self._normalise, self._state = policy, normalise, None
        self._takes = {"deterministic", "state", "episode_start"}
        if hasattr(policy, "predict"):
            named = inspect.signature(policy.predict).parameters
            if not any(one.kind is one.VAR_KEYWORD for one in named.values()):
                self._takes &= set(named)

    def __call__(self, observation: Any, count: int, first: bool) -> Any:
        observation = self._normalise(observation)
        if not hasattr(self._policy, "predict"):
            return self._policy(observation)
        offered = {
            "deterministic": True,
            "state": None if first else self._state,
            "episode_start": np.full(count, first),
        }
        result = self._policy.predict(observation, **{key: offered[key] for key in self._takes})
        action, self._state = result if isinstance(result, tuple) else (result, None)
        return action


def _through_wrappers(actor: _Actor, inner: ScriptedEnv, outer: Any) -> Plan:
    """Play each episode from the outside, and keep the actions that reach the inside."""
    batched = hasattr(outer, "num_envs")
    if batched and (outer.num_envs != 1 or isinstance(outer, gymnasium.vector.VectorEnv)):
        raise InputError(
            "wrap returned a vector environment that drsim cannot score. Use Gymnasium's wrappers "
            "for a single environment, or Stable-Baselines3's around DummyVecEnv([lambda: env])."
        )
    for row in range(len(inner.chosen)):
        inner.queue(row)
        observation = outer.reset() if batched else _as_batch(outer.reset(seed=row)[0])
        first = True
        while not inner.finished(row):
            action = _one_action(actor(observation, 1, first), outer.action_space)
            if batched:
                observation, _, (ended,), _ = outer.step(np.array([action]))
            else:
                observation, _, terminated, truncated, _ = outer.step(action)
                observation, ended = _as_batch(observation), terminated or truncated
            if ended and not inner.finished(row):
                raise InputError(
                    "A wrapper ended an episode early, and scores are for whole episodes. Leave "
                    "TimeLimit and its like out of wrap, or set the scenario's episode_days."
                )
            first = False
    return Plan(inner.actions())


def _as_batch(observation: Any) -> Any:
    if isinstance(observation, Mapping):
        return {key: _as_batch(part) for key, part in observation.items()}
    return np.asarray(observation)[None]


def _one_action(batch: Any, space: gymnasium.Space) -> Any:
    action, shape = np.asarray(batch), space.shape or ()
    if action.size != np.prod(shape):
        raise InputError(
            f"The policy gave an action of the shape {action.shape}, and the wrapped environment "
            f"takes {space}. Give a batch of one: {(1, *shape)}."
        )
    return action.reshape(shape)[()]
