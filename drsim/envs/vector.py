"""The environments as one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from drsim.envs.batch import METADATA, Batch, as_arrays, with_baseline
from drsim.envs.specs import KnowsItsSpec
from drsim.errors import InputError, suggest
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import checked_action
from drsim.tasks.registry import TaskSource, task_of

Seeds = int | Sequence[int | None] | None


def reseed(generators: list[np.random.Generator], seed: Seeds) -> None:
    """Seed environment i with `seed + i`, or with `seed[i]`. None leaves a stream running."""
    if seed is None:
        return
    seeds = range(seed, seed + len(generators)) if isinstance(seed, int | np.integer) else seed
    if len(seeds) != len(generators):
        raise InputError(f"{len(seeds)} seeds for {len(generators)} environments. Give one each.")
    for row, own in enumerate(seeds):
        if own is not None:
            generators[row] = seeding.np_random(int(own))[0]


def fresh_generators(count: int) -> list[np.random.Generator]:
    if count < 1:
        raise InputError(f"num_envs is {count}. Give 1 or more.")
    return np.random.default_rng().spawn(count)


class TaskVectorEnv(KnowsItsSpec, VectorEnv):
    """`num_envs` environments in one set of arrays. They all end together.

    After `reset(seed=s)`, environment i runs as the single one does after `reset(seed=s + i)`.

    Args:
        num_envs: how many.
        autoreset_mode: a `gymnasium.vector.AutoresetMode`, or its value. By default the step after
            the last one resets. With `SAME_STEP` the last step does, and its info holds "final_obs"
            and "final_info". With `DISABLED`, call `reset`.
        max_episode_steps: truncates episodes after so many steps, if they are longer.
        scenario, task, split, reward, render_mode, customer_load, **changes: as for `TaskEnv`.
    """

    kind = "real-time"
    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "backlog",
        *,
        task: TaskSource | None = None,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        customer_load: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **changes: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            nearest = suggest(autoreset_mode, [mode.value for mode in AutoresetMode])
            raise InputError(f"autoreset_mode cannot be {autoreset_mode!r}. {nearest}") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._generators = fresh_generators(num_envs)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.scenario = load_scenario(scenario, **changes)
        self.task = task_of(self.scenario, task or self.kind)
        batch = Batch(self.task, split, reward, render_mode, customer_load, max_episode_steps)
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, num_envs)
        self.action_space = batch_space(batch.action_space, num_envs)
        self.observation_names = tuple(self.task.names)
        self._batch, self.reward_scale = batch, batch.reward_scale

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("These environments start and end together. Reset all of them.")
        if isinstance(seed, int):
            super().reset(seed=seed)
        reseed(self._generators, seed)
        observation, info = self._batch.reset(self._generators, [options] * self.num_envs)
        return observation, self._masked(info)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        count, mode = self.num_envs, self.autoreset_mode
        action = checked_action(actions, (count, self.task.action_size))
        if self._batch.ended and mode is AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        observation, reward, terminated, truncated, told = self._batch.step(action)
        info = self._masked(as_arrays(told))
        if (terminated or truncated) and mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(observation, dtype=object, count=count)
            final = self._masked({"final_obs": last, "final_info": info})
            observation, info = self.reset()
            info |= final
        return observation, reward, np.full(count, terminated), np.full(count, truncated), info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self._batch.frame(row) for row in range(self.num_envs))

    def close_extras(self, **ignored: Any) -> None:
        if hasattr(self, "_batch"):  # it is also called on one that could not be made
            self._batch.close()

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium's vector wrappers expect a mask `_key` beside each key."""
        masks = np.ones((len(info), self.num_envs), dtype=bool)
        return info | {f"_{name}": mask for name, mask in zip(info, masks, strict=True)}


class RealTimePricingVectorEnv(TaskVectorEnv):
    """A batch of `RealTimePricingEnv` in one set of arrays, with `TaskVectorEnv`'s arguments."""

    kind = "real-time"


class DayAheadPricingVectorEnv(TaskVectorEnv):
    """A batch of `DayAheadPricingEnv` in one set of arrays, with `TaskVectorEnv`'s arguments."""

    kind = "day-ahead"


class EventDispatchVectorEnv(TaskVectorEnv):
    """A batch of `EventDispatchEnv` in one set of arrays.

    Args:
        num_envs, scenario, **others: as for `TaskVectorEnv`.
        baseline: the method that customers are paid against. By default that of `[events]`.
    """

    kind = "events"

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "thermal",
        *,
        baseline: str | None = None,
        **others: Any,
    ) -> None:
        super().__init__(num_envs, scenario, **with_baseline(baseline, others))
