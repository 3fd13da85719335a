"""One pricing agent per customer group, as a PettingZoo parallel environment."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from drsim.envs.engine import checked_action, describe
from drsim.errors import InputError
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.episodes import Episodes, Outcome
from drsim.simulation.observation import BOUND, observer_of
from drsim.simulation.play import choose_episodes, episode_starts, reward_scale, steps_in
from drsim.simulation.world import not_finite, world_of

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(
        "drsim.envs.multiagent needs PettingZoo: pip install pettingzoo, or install drsim with "
        "the extra 'multiagent'."
    ) from error

__all__ = ["GroupPricingEnv"]


class GroupPricingEnv(ParallelEnv):
    """Each agent, named after its group, prices that group. They share the cost of capacity.

    Action: as in the environment `env`, "real-time" or "day-ahead".
    Observation: that environment's, for the agent's own group, then the feeder's load forecast.
    Reward: the fall, from the reference price, in the group's own cost and in its share of the
    capacity cost, which is its share of the load. The rewards add up to the single agent's.
    Start and end: as in that environment, for all agents together.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "drsim_group_pricing_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: ScenarioSource = "mixed",
        env: str = "real-time",
        *,
        split: str = "train",
        **changes: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **changes)
        world = world_of(self.scenario)
        self._feeder = observer_of(world, env)
        self._observers = {
            group.name: type(self._feeder)(world.only(position))
            for position, group in enumerate(world.groups)
        }
        self._shared = [i for i, name in enumerate(self._feeder.names) if name.startswith("load_")]
        feeder_names = (f"feeder_{self._feeder.names[i]}" for i in self._shared)
        self.observation_names = (*self._feeder.names, *feeder_names)
        self.possible_agents = list(self._observers)
        self.agents: list[str] = []
        size, actions = len(self.observation_names), self._feeder.action_size
        self.observation_spaces = {
            a: Box(-BOUND, BOUND, (size,), np.float32) for a in self._observers
        }
        self.action_spaces = {a: Box(-1, 1, (actions,), np.float32) for a in self._observers}
        self._starts, days = episode_starts(self._feeder, split)
        self._horizon, self.reward_scale = steps_in(self._feeder, days), reward_scale(self._feeder)
        self._generator = np.random.default_rng()

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        if seed is not None:
            self._generator = np.random.default_rng(seed)
        day = (options or {}).get("day")
        start, seeds = choose_episodes(self.scenario.calendar, self._starts, [self._generator], day)
        self._episodes = {
            agent: Episodes(observer, start, seeds, baseline=True)
            for agent, observer in self._observers.items()
        }
        self.agents = list(self.possible_agents)
        return self._observe(), {agent: {"interval": int(start[0])} for agent in self.agents}

    def step(self, actions: dict[str, np.ndarray]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        if set(actions) != set(self.agents):
            raise InputError(
                f"Got actions for {list(actions)}. Give one for each of {self.agents}."
            )
        checked = {a: checked_action(actions[a], (self._feeder.action_size,)) for a in self.agents}
        outcomes = {a: self._episodes[a].step(action[None]) for a, action in checked.items()}
        self._share_out(list(outcomes.values()))
        self._share_out([outcome.baseline for outcome in outcomes.values() if outcome.baseline])
        infos = {
            agent: {k: v[0] for k, v in describe(self._observers[agent], outcome).items()}
            for agent, outcome in outcomes.items()
        }
        rewards = {
            a: float(i["baseline_cost"] - i["cost"]) / self.reward_scale for a, i in infos.items()
        }
        if not np.isfinite(list(rewards.values())).all():
            raise not_finite(self.scenario.groups)
        ended = self._episodes[self.agents[0]].steps >= self._horizon
        observations, self.agents = self._observe(), [] if ended else self.agents
        return (
            observations,
            rewards,
            dict.fromkeys(infos, False),
            dict.fromkeys(infos, ended),
            infos,
        )

    def _share_out(self, outcomes: list[Outcome]) -> None:
        """Replace what each group would pay if it were alone by its share of what all pay."""
        world, first = self._feeder.world, outcomes[0]
        loads = np.stack([outcome.usage.load_kwh for outcome in outcomes])
        shared = first.live * world.objective.shared_cost(
            np, loads.sum(0), world.target_kwh[first.interval]
        )
        drawn = np.maximum(loads, 0) + 1e-12
        for outcome, part in zip(outcomes, shared * drawn / drawn.sum(0), strict=True):
            outcome.cost, outcome.shared_cost = outcome.cost - outcome.shared_cost + part, part

    def _observe(self) -> dict[str, np.ndarray]:
        index = self._episodes[self.agents[0]].index
        feeder = self._feeder.table[self._feeder.rows(index)[0], self._shared]
        return {
            a: np.r_[e.observe()[0], feeder].astype(np.float32) for a, e in self._episodes.items()
        }
