"""What counts as a policy, and how one is put in charge of episodes."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from drsim.envs.engine import checked_action
from drsim.errors import InputError
from drsim.simulation.play import Controller

Policy: TypeAlias = Any
"""A function from observations (E, D) to actions (E, A), or a Stable-Baselines3 model."""


def acting(policy: Policy) -> Callable[[np.ndarray, int], np.ndarray]:
    """`policy` as a function from a batch of observations to checked actions of some size."""
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"{policy!r} is not a policy. Give a function from observations to actions, "
            "or a model with `predict`."
        )

    def act(observation: np.ndarray, action_size: int) -> np.ndarray:
        observation = observation.astype(np.float32)
        if hasattr(policy, "predict"):
            action = policy.predict(observation, deterministic=True)[0]
        else:
            action = policy(observation)
        return checked_action(action, (len(observation), action_size))

    return act


def controller_of(policy: Policy) -> Controller:
    """Let `policy` act on what an environment would show it, and on nothing else."""
    act = acting(policy)
    return lambda episodes: act(episodes.observe(), episodes.observer.action_size)
