"""What drsim adds to a trivial `Simulator`, and how near its planner comes without a gradient.

python benchmarks/simulators.py           # against a bare Python loop over the same objects
python benchmarks/simulators.py planner   # surrogates against the planner with a gradient
"""

import sys
import warnings
from types import SimpleNamespace

import gymnasium
import numpy as np
from timing import median_seconds, verdict

from drsim.agents import evaluate
from drsim.customers import Simulator
from drsim.customers.registry import find_model
from drsim.scenario import load_scenario


class Trivial(Simulator):
    parameters = {"share": 0.4}

    def reset(self, parameters, signal, rng):
        self.share = parameters["share"]

    def step(self, signal):
        cut = signal.demand_kwh * self.share * signal.price / 120
        return signal.demand_kwh - cut, 0.01 * cut


def overhead(name: str, count: int) -> bool:
    """A week, with its reset. Both sides have an object for each customer and for its baseline."""
    scenario = load_scenario(
        {"groups": [{"model": Trivial, "count": count}], "series": {"days": 28}}
    )
    env = gymnasium.make(name, scenario=scenario).unwrapped
    action = np.full(env.action_space.shape, 0.5)
    demand = np.random.default_rng(0).uniform(0, 1, (168, count)).tolist()

    def in_drsim() -> None:
        env.reset(seed=0)
        for _ in range(168 // action.size):
            env.step(action)

    def bare() -> None:
        """It fills one signal in again and again, which is the least that a loop can do."""
        signal = SimpleNamespace(price=40.0, demand_kwh=1.0)
        for price in (90.0, 40.0):
            objects = [Trivial() for _ in range(count)]
            for seed, one in enumerate(objects):
                one.reset({"share": 0.4, "peak_kw": 1.0}, signal, np.random.default_rng(seed))
            for row in demand:
                signal.price, load, discomfort = price, 0.0, 0.0
                for one, signal.demand_kwh in zip(objects, row, strict=True):
                    used, felt = one.step(signal)
                    load, discomfort = load + used, discomfort + felt

    seconds = median_seconds({"drsim": in_drsim, "bare": bare}, rounds=5)
    what = f"{name}, {count} customers, over the bare loop"
    return verdict(what, seconds["drsim"] / seconds["bare"], at_most=3)


def planner(model: str, env: str) -> bool:
    class InNumpy(find_model(model)):
        compiled = False

        def step(self, parameters, state, signal, noise):
            np.asarray(signal.price)  # which a tensor with a gradient refuses
            return super().step(parameters, state, signal, noise)

    gains = []
    for kind in (model, InNumpy):
        changes = {"series": {"days": 120}, "groups": {model: {"model": kind, "name": model}}}
        results = evaluate({}, load_scenario(model, overrides=changes), env).results
        gains.append(results["best flat"].cost - results["planner"].cost)
    return verdict(f"{model}, {env}: share of the gain by gradient", gains[1] / gains[0], 0.95)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["planner"]:
        envs = ("real-time", "day-ahead")
        held = [planner(model, env) for model in ("backlog", "thermal", "qp") for env in envs]
    else:
        names = ("drsim/RealTimePricing-v0", "drsim/DayAheadPricing-v0")
        held = [overhead(name, count) for name in names for count in (100, 1000)]
    sys.exit(not all(held))
