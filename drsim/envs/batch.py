"""What all the environments share: spaces, the choice of episodes, and one step of a batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from drsim.customers.cohorts import release_simulators
from drsim.engine.expectation import not_finite
from drsim.errors import InputError, suggest, warn_of
from drsim.tasks.task import BOUND, Episodes, EpisodeSet, Info, InfoTable, Task

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}
Options = Mapping[str, Any] | None


class Transition(NamedTuple):
    """One step of E environments. They all end together."""

    observation: np.ndarray
    reward: np.ndarray
    terminated: bool
    truncated: bool
    info: Info | InfoTable


def spaces_of(task: Task) -> tuple[Box, Box]:
    """The observation space and the action space."""
    return (
        Box(-BOUND, BOUND, (len(task.names),), np.float32),
        Box(-1, 1, (task.action_size,), np.float32),
    )


def as_arrays(info: Info | InfoTable) -> Info:
    if isinstance(info, InfoTable):
        return dict(zip(info.names, info.values, strict=True), interval=info.interval)
    return info


def first_of(info: Info | InfoTable) -> dict[str, Any]:
    """Return the info of a batch of one environment, with Python's own types for single numbers."""
    if isinstance(info, InfoTable):
        numbers = info.values.ravel().tolist()
        return dict(zip(info.names, numbers, strict=True), interval=info.interval.item())
    return {name: values.item() if values.ndim == 1 else values[0] for name, values in info.items()}


def with_baseline(baseline: str | None, arguments: dict[str, Any]) -> dict[str, Any]:
    """An environment's arguments, with `baseline` among the `overrides` of the scenario."""
    if baseline is None:
        return arguments
    overrides = dict(arguments.get("overrides") or {})
    overrides["events"] = {**overrides.get("events", {}), "baseline": baseline}
    return arguments | {"overrides": overrides}


class Batch:
    """E environments of one task, stepped together. `limit` cuts their episodes short."""

    def __init__(
        self,
        task: Task,
        split: str,
        reward: str,
        render_mode: str | None,
        customer_load: bool,
        limit: int | None = None,
    ) -> None:
        for name, value, known in (
            ("reward", reward, ["relative", "absolute"]),
            ("render_mode", render_mode or "rgb_array", ["rgb_array"]),
        ):
            if value not in known:
                raise InputError(f"{name} cannot be '{value}'. {suggest(value, known)}")
        if limit is not None and limit < 1 and limit != -1:
            raise InputError(f"max_episode_steps is {limit}. Give 1 or more.")
        warn_of(task.notices)
        self.task, self._split, self._detail = task, split, customer_load
        self.length = task.length(split) if limit in (None, -1) else min(task.length(split), limit)
        self.observation_space, self.action_space = spaces_of(task)
        self._relative, self._renders = reward == "relative", render_mode is not None
        self.reward_scale = task.reward_scale if self._relative else 1.0
        self._episodes: Episodes | None = None
        self._history: list[Any] = []
        self._blank: Info | None = None
        self._lone: Any = None

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._episodes

    @property
    def ended(self) -> bool:
        return self.episodes.steps >= self.length

    def reset(
        self, generators: Sequence[np.random.Generator], options: Sequence[Options] = ()
    ) -> tuple[np.ndarray, Info]:
        """Begin an episode for each generator, with the options for each."""
        seeds = [int(generator.integers(2**63)) for generator in generators]
        return self.begin(self.task.draw(self._split, seeds, [own or {} for own in options]))

    def begin(self, chosen: EpisodeSet) -> tuple[np.ndarray, Info]:
        """The first observation, and an info with a step's keys: "interval", and zeros."""
        self._episodes, self._history, self._lone = (
            None,
            [],
            None,
        )  # a large crowd should not be held twice
        self._blank = self._blank or self.task.blank_info(self._detail)
        self._episodes = episodes = self.task.begin(chosen, self._detail)
        if len(chosen) == 1 and not self._renders:
            self._lone = self.task.lone_step(episodes, self._relative)
        info = {name: values.repeat(len(chosen), axis=0) for name, values in self._blank.items()}
        return episodes.observe().astype(np.float32), info | {"interval": episodes.index.copy()}

    def step(self, action: np.ndarray) -> Transition:
        episodes, task = self._running(), self.task
        info: Info | InfoTable
        if self._renders:
            self._history.append(outcome := episodes.step(action))
            reward, info = task.reward(outcome, self._relative), task.info(outcome)
        else:
            reward, info = task.transition(episodes, action, self._relative)
        ends = self._ends(episodes, reward[0] if len(reward) == 1 else reward.sum())
        return Transition(episodes.observe().astype(np.float32), reward, *ends, info)

    def step_one(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """The step of a batch of one, without the axis of environments."""
        if self._lone is None:
            observation, rewards, terminated, truncated, table = self.step(action[None])
            return observation[0], rewards.item(), terminated, truncated, first_of(table)
        episodes = self._running()
        observation, reward, info = self._lone(action.item())
        return observation, reward, *self._ends(episodes, reward), info

    def _running(self) -> Episodes:
        episodes = self.episodes
        if episodes.steps >= self.length:
            raise ResetNeeded("The episode has ended. Call reset() before the next step().")
        return episodes

    def _ends(self, episodes: Episodes, reward: float) -> tuple[bool, bool]:
        """Whether they are terminated and truncated. A reward that is not finite is refused."""
        if not math.isfinite(reward):
            raise not_finite(self.task.world.groups, self.task.world.objective)
        terminated = self.task.terminates and episodes.steps >= episodes.length
        return terminated, episodes.steps >= self.length and not terminated

    def close(self) -> None:
        """End the episodes, so that any simulators are closed, and stop their idle workers."""
        self._episodes, self._history, self._lone = None, [], None
        release_simulators(self.task.world.groups)

    def frame(self, row: int) -> np.ndarray:
        """An image of one environment's episode so far."""
        return self.task.frame(self._history, self.episodes, row)
