"""The environments, one at a time."""

from typing import Any

import gymnasium
import numpy as np

from drsim.envs.engine import METADATA, checked_action
from drsim.envs.events import make_engine, with_baseline
from drsim.scenario.loading import ScenarioSource, load_scenario


class PricingEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """What the environments have in common.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        split: "train" or "held-out": the days that episodes are drawn from.
        reward: "relative" is the saving over the same customers and noise at the reference price,
            divided by `reward_scale`. "absolute" is minus the cost, in currency.
        render_mode: "rgb_array" or None.
        **changes: passed to `load_scenario`, such as `prices=` or `objective=`.
    """

    kind: str
    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioSource = "backlog",
        *,
        split: str = "train",
        reward: str = "relative",
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **changes)
        self._engine = engine = make_engine(self.kind, self.scenario, split, reward, render_mode)
        self.observation_space, self.action_space = engine.observation_space, engine.action_space
        self.observation_names = tuple(engine.observer.names)
        self.reward_scale = engine.reward_scale
        self.render_mode = render_mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        observation = self._engine.reset([self.np_random], options)[0]
        return observation, {"interval": int(self._engine.episodes.index[0])}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        engine = self._engine
        step = engine.step(checked_action(action, engine.action_space.shape)[None])
        info = {name: values[0] for name, values in step.info.items()}
        return step.observation[0], float(step.reward[0]), step.terminated, step.truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn(
                'Nothing to render: make the environment with render_mode="rgb_array".'
            )
            return None
        return self._engine.frame(0)


class RealTimePricingEnv(PricingEnv):
    """Set the price of each interval as it begins.

    Action: `Box(-1, 1, (1,))`, mapped linearly to the scenario's price range.
    Observation: the clock; forecasts of wholesale price, temperature and load to the end of the day
    and 12 hours ahead; past prices and loads. `observation_names` lists the entries.
    Reward: the objective's cost at the reference price less its cost at this one, scaled.
    Start: midnight of a random day of the split, with customers settled at the reference price.
    End: truncated after `episode_days` × 24 hours. It never terminates.
    """

    kind = "real-time"


class DayAheadPricingEnv(PricingEnv):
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


class EventDispatchEnv(PricingEnv):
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

    The scenario's table `[events]` holds the rules. `baseline` replaces its method.
    """

    kind = "events"

    def __init__(
        self, scenario: ScenarioSource = "thermal", *, baseline: str | None = None, **others: Any
    ) -> None:
        super().__init__(scenario, **with_baseline(baseline, others))
