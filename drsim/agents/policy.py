"""What counts as a policy, and how one is put in charge of episodes."""

from typing import Any, TypeAlias

import numpy as np

from drsim.envs.engine import checked_action
from drsim.errors import InputError
from drsim.simulation.episodes import Episodes
from drsim.simulation.play import Controller

Policy: TypeAlias = Any
"""A function from observations (E, D) to actions (E, A), or a Stable-Baselines3 model."""


def controller_of(policy: Policy) -> Controller:
    """Let `policy` act on what an environment would show it, and on nothing else."""
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"{policy!r} is not a policy. Give a function from observations to actions, "
            "or a model with `predict`."
        )

    def control(episodes: Episodes) -> np.ndarray:
        observation = episodes.observe().astype(np.float32)
        if hasattr(policy, "predict"):
            action = policy.predict(observation, deterministic=True)[0]
        else:
            action = policy(observation)
        return checked_action(action, (len(observation), episodes.observer.action_size))

    return control
