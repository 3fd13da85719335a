"""The batch of pricing environments as Stable-Baselines3 wants it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from drsim.envs.batch import Batch, as_arrays
from drsim.envs.vector import fresh_generators, reseed
from drsim.errors import InputError
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import checked_action
from drsim.tasks.registry import TaskSource, task_of
from drsim.tasks.task import Info


class PricingVecEnv(VecEnv):
    """A batch of environments in one set of arrays, as a Stable-Baselines3 `VecEnv`.

    The last step of an episode resets at once, and its info holds `terminal_observation`,
    `TimeLimit.truncated` and a Monitor's `episode`.

    Args:
        scenario, split, reward, render_mode, customer_load, **changes: as for `TaskEnv`.
        env: a task, such as "real-time", "day-ahead" or "events".
        num_envs: how many environments.
        copies: so many neighbours live through the same days with the same noise, so that their
            actions can be compared.
    """

    def __init__(
        self,
        scenario: ScenarioSource = "backlog",
        env: TaskSource = "real-time",
        num_envs: int = 32,
        *,
        copies: int = 1,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        customer_load: bool = False,
        **changes: Any,
    ) -> None:
        self._generators = fresh_generators(num_envs)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.scenario = load_scenario(scenario, **changes)
        self.task = task_of(self.scenario, env)
        self._batch = Batch(self.task, split, reward, render_mode, customer_load)
        self.observation_names = tuple(self.task.names)
        self._returns = np.zeros(num_envs)
        super().__init__(num_envs, self._batch.observation_space, self._batch.action_space)
        if copies < 1 or num_envs % copies:
            raise InputError(f"copies is {copies}. Give a divisor of num_envs, {num_envs}.")
        self._copies = copies
        self.seed(int(self._generators[0].integers(2**31)))

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        first = super().seed(seed)[0] or 0
        self._seeds = [first + row // self._copies for row in range(self.num_envs)]
        return self._seeds

    def reset(self) -> np.ndarray:
        reseed(self._generators, self._seeds)
        observation = self._begin(self._options)
        self._reset_seeds()
        self._reset_options()
        return observation

    def _begin(self, options: Sequence[dict[str, Any]] = ()) -> np.ndarray:
        observation, info = self._batch.reset(self._generators, options)
        self.reset_infos, self._returns = _by_environment(info), np.zeros(self.num_envs)
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._action = checked_action(actions, (self.num_envs, self.task.action_size))

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self._batch.step(self._action)
        self._returns += reward
        infos = _by_environment(as_arrays(info))
        if ended := truncated or terminated:
            for own, last, total in zip(infos, observation, self._returns.tolist(), strict=True):
                own["terminal_observation"], own["TimeLimit.truncated"] = last, truncated
                own["episode"] = {"r": total, "l": self._batch.episodes.steps}
            observation = self._begin()
        return observation, reward.astype(np.float32), np.full(self.num_envs, ended), infos

    def get_images(self) -> Sequence[np.ndarray]:
        return [self._batch.frame(row) for row in range(self.num_envs)]

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError(
            f"There are no separate environments to call {method_name} on. Call it on the batch."
        )

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        # The batch does a Monitor's work itself.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _by_environment(info: Info) -> list[dict[str, Any]]:
    columns = [values.tolist() if values.ndim == 1 else values for values in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
