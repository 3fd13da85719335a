"""The batch of pricing environments as Stable-Baselines3 wants it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from drsim.envs.engine import checked_action
from drsim.envs.events import make_engine
from drsim.envs.vector import fresh_generators, reseed
from drsim.errors import InputError
from drsim.scenario.loading import ScenarioSource, load_scenario


class PricingVecEnv(VecEnv):
    """`num_envs` environments in one batch. `env` is "real-time", "day-ahead" or "events".

    Each run of `copies` neighbours lives through the same days with the same noise, so that their
    actions can be compared. The other arguments are the single environment's.

    The last step of an episode resets at once,
    and its info holds `terminal_observation`, `TimeLimit.truncated` and a Monitor's `episode`.
    """

    def __init__(
        self,
        scenario: ScenarioSource = "backlog",
        env: str = "real-time",
        num_envs: int = 32,
        *,
        copies: int = 1,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        self._generators = fresh_generators(num_envs)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.scenario = load_scenario(scenario, **changes)
        self._engine = make_engine(env, self.scenario, split, reward, render_mode)
        self._returns = np.zeros(num_envs)
        super().__init__(num_envs, self._engine.observation_space, self._engine.action_space)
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
        observation = self._engine.reset(self._generators, self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._returns = np.zeros(self.num_envs)
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._action = checked_action(actions, (self.num_envs, self._engine.observer.action_size))

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, truncated, info, terminated = self._engine.step(self._action)
        self._returns += reward
        columns = [values.tolist() if values.ndim == 1 else values for values in info.values()]
        infos = [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
        if ended := truncated or terminated:
            for own, last, total in zip(infos, observation, self._returns.tolist(), strict=True):
                own["terminal_observation"], own["TimeLimit.truncated"] = last, truncated
                own["episode"] = {"r": total, "l": self._engine.episodes.steps}
            self._returns = np.zeros(self.num_envs)
            observation = self._engine.reset(self._generators)
        return observation, reward.astype(np.float32), np.full(self.num_envs, ended), infos

    def get_images(self) -> Sequence[np.ndarray]:
        return [self._engine.frame(row) for row in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""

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
