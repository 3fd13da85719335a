"""Scores on held-out days: 4 scenarios × 2 environments × 2 rules and 3 agents, 3 seeds each.

    python benchmarks/agents.py --prices nyc_2017.csv

Every agent has its default settings. Each cell runs on one thread, as many at once as there are
cores, and the time to train is CPU time.
"""

import argparse
import itertools
import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

SCENARIOS, ENVS = ("mixed", "qp", "thermal", "backlog"), ("real-time", "day-ahead")
RULES, AGENTS = ("tou", "wholesale"), ("ppo", "sac", "gradient")


def row(name: str, env: str, arguments: argparse.Namespace) -> str:
    from drsim.agents import evaluate, train
    from drsim.scenario import load_scenario

    scenario = load_scenario(name, prices=arguments.prices, objective=arguments.objective)
    results = evaluate({rule: rule for rule in RULES}, scenario, env, device="cpu").results
    cells = [f"{results[rule].score:.2f}" for rule in RULES]
    for agent in arguments.agents:
        scores, seconds = [], []
        for seed in range(arguments.seeds):
            start = time.process_time()
            trained = train(scenario, agent, env, seed=seed, device="cpu").agent
            seconds.append(time.process_time() - start)
            result = evaluate({agent: trained}, scenario, env, device="cpu").results[agent]
            scores.append(result.score)
            interval = f"{result.score_low:.3f} to {result.score_high:.3f}"
            print(
                f"{name} {env} {agent} {seed}: {result.score:.3f} ({interval})",
                file=sys.stderr,
            )
        spread = f"{min(scores):.2f} to {max(scores):.2f}"
        cells.append(f"{statistics.mean(scores):.2f} ({spread}), {statistics.mean(seconds):.0f} s")
    return f"| `{name}` | {env} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", help="wholesale prices; synthetic ones by default")
    parser.add_argument("--objective", default="welfare")
    parser.add_argument("--agents", nargs="+", default=AGENTS)
    parser.add_argument("--envs", nargs="+", default=ENVS)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    columns = ("scenario", "environment", *RULES, *arguments.agents)
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        cells = itertools.product(arguments.envs, SCENARIOS)
        for job in [pool.submit(row, name, env, arguments) for env, name in cells]:
            print(job.result(), flush=True)
