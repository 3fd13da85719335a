"""How a policy is put in charge of episodes, and the checks on what it returns."""

import math

import numpy as np

from drsim.arrays import to_numpy
from drsim.errors import InputError
from drsim.tasks.task import Controller, Episodes, Rule, Task


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """Return `action` as floats, or refuse it before the environment has changed."""
    try:
        values = np.asarray(action if type(action) is np.ndarray else to_numpy(action), float, "C")
    except (TypeError, ValueError):
        raise InputError(
            f"The action {action!r} is not numeric. Give an array of {shape}."
        ) from None
    if values.shape != shape:
        raise InputError(f"The action has the shape {values.shape}. Give it the shape {shape}.")
    if not (math.isfinite(values.item()) if values.size == 1 else np.isfinite(values).all()):
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(
            f"action{index} is {values[tuple(index)]}, which is not finite. Give numbers in "
            "[-1, 1]; if a network gave this, its training has diverged."
        )
    return values


def observing(task: Task, rule: Rule) -> Controller:
    """Let `rule` act on what an environment would show it, and on nothing else."""

    def control(episodes: Episodes) -> np.ndarray:
        observation = episodes.observe().astype(np.float32)
        return checked_action(rule(observation), (len(observation), task.action_size))

    return control
