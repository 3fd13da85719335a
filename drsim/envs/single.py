"""The environments, one at a time."""

from typing import Any

import gymnasium
import numpy as np

from drsim.envs.batch import METADATA, Batch, first_of, with_baseline
from drsim.envs.specs import KnowsItsSpec
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import checked_action
from drsim.tasks.registry import TaskSource, task_of


class TaskEnv(KnowsItsSpec, gymnasium.Env[np.ndarray, np.ndarray]):
    """Any task as a Gymnasium environment.

    Args:
        scenario: a built-in name, a path, a mapping or a `Scenario`.
        task: a task's name, `module:Class` or class. Each built-in environment has its own.
        split: "train" or "held-out": the days that episodes are drawn from.
        reward: "relative" is the saving over the same customers and noise at the reference price,
            divided by `reward_scale`. "absolute" is minus the cost, in currency.
        render_mode: "rgb_array" or None.
        customer_load: whether `info` holds "customer_load_kwh", with the customers last.
        **changes: passed to `load_scenario`, such as `prices=`, `series=` or `objective=`.
    """

    kind = "real-time"
    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioSource = "backlog",
        *,
        task: TaskSource | None = None,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        customer_load: bool = False,
        **changes: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **changes)
        self.task = task_of(self.scenario, task or self.kind)
        self._batch = batch = Batch(self.task, split, reward, render_mode, customer_load)
        self.observation_space, self.action_space = batch.observation_space, batch.action_space
        self.observation_names = tuple(self.task.names)
        self.reward_scale, self.render_mode = batch.reward_scale, render_mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        observation, info = self._batch.reset([self.np_random], [options])
        return observation[0], first_of(info)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        return self._batch.step_one(checked_action(action, (self.task.action_size,)))

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn(
                'Nothing to render: make the environment with render_mode="rgb_array".'
            )
            return None
        return self._batch.frame(0)

    def close(self) -> None:
        self._batch.close()


class RealTimePricingEnv(TaskEnv):
    """Set the price of each interval as it begins.

    Action: `Box(-1, 1, (1,))`, mapped linearly to the scenario's price range.
    Observation: the clock; forecasts of wholesale price, temperature and load to the end of the day
    and 12 hours ahead; past prices and loads. `observation_names` lists the entries.
    Reward: the objective's cost at the reference price less its cost at this one, scaled.
    Start: midnight of a random day of the split, with customers settled at the reference price.
    End: truncated after `episode_days` × 24 hours. It never terminates.
    """

    kind = "real-time"


class DayAheadPricingEnv(TaskEnv):
    """Announce each day's prices at its start, so that customers can plan on them.

    Action: `Box(-1, 1, (slots,))`, a price for each slot of the wall clock: 24 at an hourly step.
    When the clock changes, a skipped slot is ignored and a repeated one applies twice.
    Observation: the day's forecasts of wholesale price, temperature and load by slot; whether it is
    a weekend; how yesterday ended. `observation_names` lists the entries.
    Reward: the day's cost at the reference price less its cost at these prices, scaled.
    Start: a random day of the split, with customers settled at the reference price.
    End: truncated after `episode_days` steps. It never terminates.
    """

    kind = "day-ahead"


class EventDispatchEnv(TaskEnv):
    """Spend a season's few events on the days when they are worth most.

    Action: `Box(-1, 1, (1 + groups,))`. The first entry calls an event if it is above 0 and one is
    left. The others set each group's incentive, from nothing to the top of the price range.
    Observation: today's temperature, grid stress and wholesale price; the stress to come; the days
    and events left; the last estimated saving; by group, who is enrolled and how hard they were
    called of late. `observation_names` lists the entries.
    Reward: the worth of the true saving, less payments for the estimated one, less a penalty for
    falling short of the commitment, scaled.
    Start: a season of the split's days, after two weeks without an event.
    End: terminated with the season.

    The scenario's table `[events]` holds the rules.

    Args:
        scenario: a built-in name, a path, a mapping or a `Scenario`.
        baseline: the method that customers are paid against. By default that of `[events]`.
        **others: as for `TaskEnv`.
    """

    kind = "events"

    def __init__(
        self, scenario: ScenarioSource = "thermal", *, baseline: str | None = None, **others: Any
    ) -> None:
        super().__init__(scenario, **with_baseline(baseline, others))
