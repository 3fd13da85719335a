"""A wrapper for policies that were trained on a twin."""

from typing import Any

import gymnasium
import numpy as np

from drsim.envs.batch import spaces_of
from drsim.errors import InputError, warn_of
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.pricing.view import translation
from drsim.tasks.registry import task_of
from drsim.tasks.view import View, lacks_only_series


class TwinView(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    """Shows loads and prices on a twin's scales, and reads actions as the twin would.

    `evaluate` and `simulate` do this by themselves for an `Agent`, and for a Stable-Baselines3
    model that still holds its environment. Use the wrapper for other policies and in your own loop.

    Args:
        env: a pricing environment, before any wrapper that changes observations or actions.
        twin: the scenario that the policy was trained on, or the folder of that run.
    """

    def __init__(self, env: gymnasium.Env, twin: ScenarioSource) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, twin=twin)
        gymnasium.ObservationWrapper.__init__(self, env)
        task = getattr(env.unwrapped, "task", None)
        if not isinstance(task, PricingTask):
            raise InputError("TwinView needs one of drsim's environments that set prices.")
        trained = task_of(load_scenario(twin), type(task))
        fewer = lacks_only_series(trained.names, task.names, task.scenario)
        if trained.names != task.names and not fewer:
            raise InputError(
                "TwinView: the twin and the environment observe different things. Give both the "
                "same step, objective and series of your own."
            )
        self._translation = translation(
            task, View.of(trained.scenario, trained.world), trained.names
        )
        self.observation_space = spaces_of(trained)[0]
        warn_of(self._translation.notices)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return self._translation.observation(observation)

    def step(self, action: np.ndarray) -> Any:
        return super().step(self._translation.action(action))
