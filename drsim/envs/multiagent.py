"""One pricing agent per customer group, as a PettingZoo parallel environment."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from drsim.blocks import Block
from drsim.customers.cohorts import release_simulators
from drsim.engine.engine import Outcome
from drsim.engine.expectation import not_finite
from drsim.engine.usage import feeder_reports
from drsim.envs.batch import first_of
from drsim.errors import InputError
from drsim.objectives.account import Account
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import checked_action
from drsim.tasks.pricing.task import pricing_task
from drsim.tasks.task import BOUND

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
    feeder's, such as that of capacity. That is its share of the load, or of the export when the
    feeder exports. The rewards add up to the single agent's.
    Start and end: as in that environment, for all agents together.

    Args:
        scenario: what `load_scenario` takes.
        env: "real-time" or "day-ahead".
        split: "train" or "held-out".
        **changes: passed to `load_scenario`, such as `prices=` or `objective=`.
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
        self._feeder = feeder = pricing_task(self.scenario, env, "GroupPricingEnv")
        self._tasks = {
            group.name: type(feeder)(self.scenario, feeder.world.only(position))
            for position, group in enumerate(feeder.world.groups)
        }
        own = tuple(f"{name}_" for name in self.scenario.inputs.own)
        self._shared = [
            i
            for i, name in enumerate(feeder.names)
            if name.startswith("load_") and not name.startswith(own)
        ]
        feeder_names = (f"feeder_{self._feeder.names[i]}" for i in self._shared)
        self.observation_names = (*self._feeder.names, *feeder_names)
        self.possible_agents = list(self._tasks)
        self.agents: list[str] = []
        size, actions = len(self.observation_names), self._feeder.action_size
        self.observation_spaces = {a: Box(-BOUND, BOUND, (size,), np.float32) for a in self._tasks}
        self.action_spaces = {a: Box(-1, 1, (actions,), np.float32) for a in self._tasks}
        self._split, self._horizon = split, feeder.length(split)
        self.reward_scale = feeder.reward_scale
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
        # PettingZoo's own test of the API passes a key "options", which means nothing.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        chosen = self._feeder.draw(self._split, [int(self._generator.integers(2**63))], [options])
        self._episodes = {agent: task.begin(chosen) for agent, task in self._tasks.items()}
        world = self._feeder.world
        account = Account(world.objective, world.conditions, world.capacity_kwh, 1)
        self._accounts, self.agents = (account, account.copy()), list(self.possible_agents)
        infos = {
            agent: first_of(self._feeder.blank_info(False) | {"interval": chosen.start})
            for agent in self.agents
        }
        return self._observe(), infos

    def close(self) -> None:
        self._episodes, self.agents = {}, []
        release_simulators(self.scenario.groups)

    def step(self, actions: dict[str, np.ndarray]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        if set(actions) != set(self.agents):
            raise InputError(
                f"Got actions for {list(actions)}. Give one for each of {self.agents}."
            )
        checked = {a: checked_action(actions[a], (self._feeder.action_size,)) for a in self.agents}
        outcomes = {a: self._episodes[a].step(action[None]) for a, action in checked.items()}
        self._share_out(self._accounts[0], list(outcomes.values()))
        self._share_out(
            self._accounts[1], [one.baseline for one in outcomes.values() if one.baseline]
        )
        infos = {a: first_of(self._tasks[a].info(outcome)) for a, outcome in outcomes.items()}
        rewards = {
            a: float(i["baseline_cost"] - i["cost"]) / self.reward_scale for a, i in infos.items()
        }
        if not np.isfinite(list(rewards.values())).all():
            raise not_finite(self.scenario.groups, self.scenario.objective)
        ended = self._episodes[self.agents[0]].steps >= self._horizon
        observations, self.agents = self._observe(), [] if ended else self.agents
        return (
            observations,
            rewards,
            dict.fromkeys(infos, False),
            dict.fromkeys(infos, ended),
            infos,
        )

    def _share_out(self, account: Account, outcomes: list[Outcome]) -> None:
        """Replace what each group would pay if it were alone by its share of what all pay.

        A group bears its own cost, less the parts that the objective names. Those, and whatever
        else the feeder's cost exceeds the sum by, are shared.
        """
        loads, live = np.stack([one.usage.load_kwh for one in outcomes]), outcomes[0].live
        total = loads.sum(0)
        drawn = np.maximum(loads * np.where(total < 0, -1, 1), 0) + 1e-12
        shares, prices = drawn / drawn.sum(0), np.stack([one.price for one in outcomes])
        bills, flows = (prices * loads).sum(0), np.abs(total) > 1e-9 * np.abs(loads).sum(0)
        price = np.divide(bills, total, out=prices.mean(0), where=flows)
        block = Block(outcomes[0].interval[:, 0], price, self._feeder.announced, live.sum(1))
        usages = [one.usage for one in outcomes]
        reported = feeder_reports(usages, self._feeder.world.transformers)
        cost, parts = account.settle(block, total, sum(one.discomfort for one in usages), reported)
        own = [one.cost - sum(one.parts.values()) for one in outcomes]
        for outcome, alone, share in zip(outcomes, own, shares, strict=True):
            outcome.cost = alone + share * (cost - sum(own))
            outcome.parts = {name: share * part for name, part in parts.items()}

    def _observe(self) -> dict[str, np.ndarray]:
        index = self._episodes[self.agents[0]].index
        feeder = self._feeder.table[self._feeder.rows(index)[0], self._shared]
        return {
            a: np.r_[e.observe()[0], feeder].astype(np.float32) for a, e in self._episodes.items()
        }
