"""The speed of the environments, against Pendulum and against bare NumPy. Resets are included."""

import sys
from collections.abc import Callable

import gymnasium
import numpy as np
from timing import median_seconds, verdict

from drsim.scenario import load_scenario

REAL_TIME, DAY_AHEAD = "drsim/RealTimePricing-v0", "drsim/DayAheadPricing-v0"
ENVIRONMENTS, WEEK = 256, 168
rng = np.random.default_rng(0)


def episode(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> Callable[[], None]:
    actions = rng.uniform(-1, 1, (steps, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)

    def run() -> None:
        env.reset()
        for action in actions:
            env.step(action)

    return run


def bare_numpy() -> Callable[[], None]:
    """The backlog equations and their noise, with no baseline, reward or observation."""
    parameters = load_scenario("backlog").groups[0].parameters
    peak, rate = parameters["peak_kw"], parameters["backlog_rate"]
    prices, profile = rng.uniform(0, 120, (WEEK, ENVIRONMENTS, 1)), rng.uniform(0.3, 1, WEEK)

    def run() -> None:
        backlog = np.zeros((ENVIRONMENTS, len(peak)))
        for price, share in zip(prices, profile, strict=True):
            demand = backlog + peak * share * (1 + 0.1 * rng.standard_normal(backlog.shape))
            consumption = np.maximum(demand - price * (peak / 200), demand / 2)
            backlog = rate * (demand - consumption)

    return run


def vector(name: str, scenario: str, steps: int) -> Callable[[], None]:
    return episode(gymnasium.make_vec(name, ENVIRONMENTS, scenario=scenario), steps)


seconds = median_seconds(
    {
        "pendulum": episode(gymnasium.make("Pendulum-v1"), WEEK),
        "single": episode(gymnasium.make(REAL_TIME, scenario="backlog"), WEEK),
        "bare": bare_numpy(),
        "vector": vector(REAL_TIME, "backlog", WEEK),
        **{name: vector(DAY_AHEAD, name, 7) for name in ("backlog", "thermal", "qp")},
    }
)
print(f"one environment: {WEEK / seconds['single']:,.0f} steps a second")
print(f"{ENVIRONMENTS} environments: {ENVIRONMENTS * WEEK / seconds['vector']:,.0f} steps a second")
results = [
    verdict("a step in Pendulum steps", seconds["single"] / seconds["pendulum"], at_most=2),
    verdict("vector speed over bare NumPy", seconds["bare"] / seconds["vector"], at_least=1),
    *(
        verdict(f"{name} over backlog, day-ahead", seconds["backlog"] / seconds[name], at_least=0.2)
        for name in ("thermal", "qp")
    ),
]
sys.exit(not all(results))
