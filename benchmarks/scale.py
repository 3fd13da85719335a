"""A million customers: peak memory, and time against 100,000. Each size has its own process."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gymnasium
from timing import peak_gigabytes, verdict

from drsim.scenario import load_scenario


def measure(env_id: str, name: str, customers: int) -> tuple[float, float]:
    """Seconds to build the environment and run two days (the best of two), and peak gigabytes."""
    groups = load_scenario(name).config.model_dump(exclude_none=True)["groups"]
    times = []
    for size in (100, customers, customers):  # the first loads the kernels
        scaled = [group | {"count": group["count"] * size // 100} for group in groups]
        start = time.perf_counter()
        env = gymnasium.make(env_id, scenario=name, overrides={"groups": scaled})
        env.reset(seed=0)
        env.action_space.seed(0)
        for _ in range(48 // env.action_space.shape[0]):
            env.step(env.action_space.sample())
        times.append(time.perf_counter() - start)
        del env
    return min(times[1:]), peak_gigabytes()


if __name__ == "__main__":
    results = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for env_id, name in [
            ("drsim/RealTimePricing-v0", "backlog"),
            ("drsim/RealTimePricing-v0", "thermal"),
            ("drsim/DayAheadPricing-v0", "qp"),
            ("drsim/DayAheadPricing-v0", "mixed"),
        ]:
            (small, _), (large, memory) = (
                pool.submit(measure, env_id, name, size).result() for size in (10**5, 10**6)
            )
            print(f"{name} in {env_id}: {small:.2f} s and {large:.2f} s")
            results.append(verdict("gigabytes for a million", memory, at_most=2))
            results.append(verdict("time for ten times as many", large / small, at_most=12))
    sys.exit(not all(results))
