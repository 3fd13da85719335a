"""What every face shares: spaces, checks on actions, the choice of episodes, reward and info."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from drsim.arrays import to_numpy
from drsim.dispatch import Programme
from drsim.errors import InputError, suggest
from drsim.scenario import Scenario
from drsim.simulation.episodes import Episodes, Outcome
from drsim.simulation.observation import BOUND, Observer, observer_of
from drsim.simulation.play import choose_episodes, episode_starts, gain, reward_scale, steps_in
from drsim.simulation.world import not_finite, world_of

METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}


class Transition(NamedTuple):
    """One step of E environments. They all reach their time limit together."""

    observation: np.ndarray
    reward: np.ndarray
    truncated: bool
    info: dict[str, np.ndarray]
    terminated: bool = False


def spaces_of(observer: Observer | Programme) -> tuple[Box, Box]:
    """The observation space and the action space."""
    return (
        Box(-BOUND, BOUND, (len(observer.names),), np.float32),
        Box(-1, 1, (observer.action_size,), np.float32),
    )


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """`action` as floats, or an error before anything has changed."""
    try:
        values = np.asarray(to_numpy(action), dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"The action {action!r} is not numeric. Give an array of {shape}."
        ) from None
    if values.shape != shape:
        raise InputError(f"The action has the shape {values.shape}. Give it the shape {shape}.")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(
            f"action{index} is {values[tuple(index)]}, which is not finite. Give numbers in "
            "[-1, 1]; if a network gave this, its training has diverged."
        )
    return values


def check_choices(reward: str, render_mode: str | None) -> None:
    for name, value, known in (
        ("reward", reward, ["relative", "absolute"]),
        ("render_mode", render_mode or "rgb_array", ["rgb_array"]),
    ):
        if value not in known:
            raise InputError(f"{name} cannot be '{value}'. {suggest(value, known)}")


class Engine:
    """E pricing environments of one scenario, stepped as a batch."""

    def __init__(
        self, kind: str, scenario: Scenario, split: str, reward: str, render_mode: str | None
    ) -> None:
        check_choices(reward, render_mode)
        self.scenario = scenario
        self.observer = observer_of(world_of(scenario), kind)
        self.observation_space, self.action_space = spaces_of(self.observer)
        self._starts, days = episode_starts(self.observer, split)
        self._horizon = steps_in(self.observer, days)
        self._relative = reward == "relative"
        self.reward_scale = reward_scale(self.observer) if self._relative else 1.0
        if not math.isfinite(self.reward_scale):
            raise not_finite(scenario.groups)
        self._episodes: Episodes | None = None
        self._renders = render_mode is not None
        self._history: list[Outcome] = []

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._episodes

    @property
    def ended(self) -> bool:
        return self.episodes.steps >= self._horizon

    def reset(
        self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        day = (options or {}).get("day")
        start, seeds = choose_episodes(self.scenario.calendar, self._starts, generators, day)
        self._episodes, self._history = None, []  # a large crowd should not be held twice
        self._episodes = Episodes(self.observer, start, seeds, baseline=True)
        return self._episodes.observe().astype(np.float32)

    def step(self, action: np.ndarray) -> Transition:
        if self.ended:
            raise ResetNeeded("The episode has ended. Call reset() before the next step().")
        episodes = self.episodes
        outcome = episodes.step(action)
        reward = gain(outcome) / self.reward_scale if self._relative else -outcome.cost.sum(1)
        if not math.isfinite(reward.sum()):
            raise not_finite(self.scenario.groups)
        if self._renders:
            self._history.append(outcome)
        observation = episodes.observe().astype(np.float32)
        return Transition(observation, reward, self.ended, describe(self.observer, outcome))

    def frame(self, row: int) -> np.ndarray:
        """An image of one environment's episode so far."""
        from drsim.envs.frames import draw_frame

        start = self._history[0].interval[row, 0] if self._history else self.episodes.index[row]
        span = self._horizon * self.observer.action_size
        return draw_frame(self.scenario, self._history, row, start, span)


def describe(observer: Observer, outcome: Outcome) -> dict[str, np.ndarray]:
    """The info of a step. Costs are (E,); series are (E,) too, or by slot of the day (E, A)."""
    world, baseline = observer.world, outcome.baseline
    assert baseline is not None
    load, wholesale = outcome.usage.load_kwh, world.wholesale_price[outcome.interval]
    series = {
        "price": outcome.price,
        "wholesale_price": wholesale,
        "load_kwh": load,
        "baseline_kwh": baseline.usage.load_kwh,
    }
    tracking = world.objective.kind == "tracking"
    if tracking:
        series["target_kwh"] = world.target_kwh[outcome.interval]
    load_mwh = load / 1000
    costs = {
        "cost": outcome.cost,
        "baseline_cost": baseline.cost,
        "wholesale_cost": wholesale * load_mwh,
        "tracking_cost" if tracking else "capacity_cost": outcome.shared_cost,
        "discomfort": outcome.usage.discomfort,
        "bill": outcome.price * load_mwh,
    }
    info = {"interval": outcome.interval[:, 0]}
    if observer.kind == "real-time":
        return info | {name: values[:, 0] for name, values in (series | costs).items()}
    info |= {name: values.sum(1) for name, values in costs.items()}
    return info | _by_slot(observer, outcome, series)


def _by_slot(
    observer: Observer, outcome: Outcome, series: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """A repeated hour adds its energies and averages its prices. A skipped one holds 0."""
    count, slots = len(outcome.live), observer.action_size
    hour = observer.world.calendar.hour[outcome.interval]
    place = (np.arange(count)[:, None] * slots + (hour * slots / 24).astype(int))[outcome.live]

    def add_up(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(place, values, count * slots).reshape(count, slots)

    intervals = add_up(None)
    return {"intervals": intervals} | {
        name: add_up(values[outcome.live]) / (np.maximum(intervals, 1) if "price" in name else 1)
        for name, values in series.items()
    }
