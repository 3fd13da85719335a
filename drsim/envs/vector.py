"""The environments as one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from drsim.envs.engine import METADATA, checked_action
from drsim.envs.events import make_engine, with_baseline
from drsim.errors import InputError
from drsim.scenario.loading import ScenarioSource, load_scenario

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


class PricingVectorEnv(VectorEnv):
    """`num_envs` environments in one set of arrays. The other arguments are the single one's.

    After `reset(seed=s)`, environment i runs as the single one does after `reset(seed=s + i)`. All
    reach their time limit together, and the step after that resets them.
    """

    kind: str
    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "backlog",
        *,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        self._generators = fresh_generators(num_envs)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.scenario = load_scenario(scenario, **changes)
        self._engine = engine = make_engine(self.kind, self.scenario, split, reward, render_mode)
        self.single_observation_space = engine.observation_space
        self.single_action_space = engine.action_space
        self.observation_space = batch_space(engine.observation_space, num_envs)
        self.action_space = batch_space(engine.action_space, num_envs)
        self.observation_names = tuple(engine.observer.names)
        self.reward_scale = engine.reward_scale

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("These environments start and end together. Reset all of them.")
        if isinstance(seed, int):
            super().reset(seed=seed)
        reseed(self._generators, seed)
        observation = self._engine.reset(self._generators, options)
        return observation, self._masked({"interval": self._engine.episodes.index.copy()})

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        action = checked_action(actions, (self.num_envs, self._engine.observer.action_size))
        never = np.zeros(self.num_envs, dtype=bool)
        if self._engine.ended:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), never, never.copy(), info
        step = self._engine.step(action)
        return (
            step.observation,
            step.reward,
            never | step.terminated,
            never | step.truncated,
            self._masked(step.info),
        )

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self._engine.frame(row) for row in range(self.num_envs))

    def _masked(self, info: dict[str, np.ndarray]) -> dict[str, Any]:
        """Gymnasium's vector wrappers expect a mask `_key` beside each key."""
        return info | {f"_{name}": np.ones(self.num_envs, dtype=bool) for name in info}


class RealTimePricingVectorEnv(PricingVectorEnv):
    """The native vector twin of `RealTimePricingEnv`."""

    kind = "real-time"


class DayAheadPricingVectorEnv(PricingVectorEnv):
    """The native vector twin of `DayAheadPricingEnv`."""

    kind = "day-ahead"


class EventDispatchVectorEnv(PricingVectorEnv):
    """The native vector twin of `EventDispatchEnv`."""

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
