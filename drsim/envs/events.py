"""The engine of the event environment, and the choice between it and that of the others."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from drsim.dispatch import Seasons, programme_of
from drsim.envs.engine import Engine, Transition, check_choices, spaces_of
from drsim.errors import InputError, suggest
from drsim.scenario import Scenario

ENVS = ("real-time", "day-ahead", "events")


class EventEngine:
    """E seasons of one scenario, stepped as a batch. Its methods are those of `Engine`."""

    def __init__(
        self, scenario: Scenario, split: str, reward: str, render_mode: str | None
    ) -> None:
        check_choices(reward, render_mode)
        self.observer, self._split = programme_of(scenario), split
        self.observer.pool(split)
        self.observation_space, self.action_space = spaces_of(self.observer)
        self.reward_scale = self.observer.reward_scale if reward == "relative" else 1.0
        self._seasons: Seasons | None = None
        self._history: list[dict[str, np.ndarray]] = []

    @property
    def episodes(self) -> Seasons:
        if self._seasons is None:
            raise ResetNeeded("There is no season yet. Call reset() first.")
        return self._seasons

    @property
    def ended(self) -> bool:
        return self.episodes.steps >= self.episodes.length

    def reset(
        self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        seeds = [int(generator.integers(2**63)) for generator in generators]
        self._seasons, self._history = None, []  # a large ledger should not be held twice
        self._seasons = Seasons.drawn(self.observer, self._split, seeds)
        return self._seasons.observe()

    def step(self, action: np.ndarray) -> Transition:
        if self.ended:
            raise ResetNeeded("The season has ended. Call reset() before the next step().")
        self._history.append(info := self.episodes.step(action))
        return Transition(
            self.episodes.observe(), info["profit"] / self.reward_scale, False, info, self.ended
        )

    def frame(self, row: int) -> np.ndarray:
        from drsim.envs.frames import draw_season

        return draw_season(self._history, row, self.episodes.length)


def make_engine(
    kind: str, scenario: Scenario, split: str, reward: str, render_mode: str | None
) -> Engine | EventEngine:
    if kind not in ENVS:
        raise InputError(f"There is no environment '{kind}'. {suggest(kind, ENVS)}")
    if kind == "events":
        return EventEngine(scenario, split, reward, render_mode)
    return Engine(kind, scenario, split, reward, render_mode)


def with_baseline(baseline: str | None, arguments: dict[str, Any]) -> dict[str, Any]:
    """An environment's arguments, with `baseline` among the `overrides` of the scenario."""
    if baseline is None:
        return arguments
    overrides = dict(arguments.get("overrides") or {})
    overrides["events"] = {**overrides.get("events", {}), "baseline": baseline}
    return arguments | {"overrides": overrides}
