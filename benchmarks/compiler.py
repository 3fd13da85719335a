"""The gradient of `rollout` through 13 weeks of 100 customers, beside a bare loop in torch.

The bare loop's noise is drawn beforehand. drsim keeps the noise and the baseline of episodes that
are played again, so the figures "new seeds" show what it takes when every call has other episodes.

Run it with one thread: OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1.
"""

import itertools
import os
import sys
import tempfile
import time
from typing import ClassVar

import numpy as np
import torch
from timing import median_seconds, verdict

from drsim.customers import BacklogCustomer, CustomerModel, Parameter
from drsim.scenario import load_scenario
from drsim.simulation import rollout

os.environ["DRSIM_CACHE"] = tempfile.mkdtemp()
torch.set_num_threads(1)
WEEKS, WEEK, CUSTOMERS = 13, 168, 100
rng = np.random.default_rng(0)
prices = torch.tensor(rng.uniform(0, 120, (WEEKS, WEEK)), requires_grad=True)


class Small(CustomerModel):
    """A user's plug-in with the equations of `bare_torch`."""

    parameters: ClassVar = {"rate": Parameter(0.5)}

    def initial_state(self, parameters, signal):
        return {"backlog": signal.xp.zeros_like(signal.demand_kwh)}

    def step(self, parameters, state, signal, noise):
        demand = state["backlog"] + signal.demand_kwh * (1 + 0.1 * noise)
        unmet = signal.xp.minimum(signal.price * (parameters["peak_kw"] / 200), demand / 2)
        return {"backlog": parameters["rate"] * unmet}, demand - unmet, unmet * unmet / 10


class Copy(BacklogCustomer):
    """To drsim, a user's class like any other."""

    def step(self, parameters, state, signal, noise):
        return super().step(parameters, state, signal, noise)


def bare_torch():
    """Its noise is drawn beforehand, and it has no baseline and no objective to speak of."""
    peak, rate = torch.tensor(rng.uniform(0.3, 0.9, (2, CUSTOMERS)))
    new = peak * torch.tensor(1 + 0.1 * rng.standard_normal((WEEK, WEEKS, CUSTOMERS)))

    def run():
        backlog, cost = torch.zeros(WEEKS, CUSTOMERS, dtype=torch.float64), 0
        for hour in range(WEEK):
            demand = backlog + new[hour]
            unmet = torch.minimum(prices[:, hour, None] * (peak / 200), demand / 2)
            backlog = rate * unmet
            cost = cost + (0.04 * (demand - unmet) + unmet * unmet / 10).sum()
        torch.autograd.grad(cost, prices)

    return run


def gradient(model, new_seeds=False):
    content = {"groups": [{"model": model, "count": CUSTOMERS}]}
    scenario = load_scenario(model if isinstance(model, str) else content)
    seeds = itertools.count(0, WEEKS * new_seeds)
    return lambda: torch.autograd.grad(
        rollout(scenario, prices, episodes=WEEKS, seed=next(seeds)).returns.sum(), prices
    )


copy = {"groups": [load_scenario("backlog").config.groups[0].model_dump() | {"model": Copy}]}
copied = load_scenario(copy)
rivals = {
    "bare": bare_torch(),
    "plug-in": gradient(Small),
    "copy": lambda: torch.autograd.grad(
        rollout(copied, prices, episodes=WEEKS).returns.sum(), prices
    ),
    **{name: gradient(name) for name in ("backlog", "thermal", "qp")},
    **{f"{name}, new seeds": gradient(name, new_seeds=True) for name in ("backlog", "thermal")},
}
first = {}
for name, function in rivals.items():
    started = time.perf_counter()
    function()
    first[name] = time.perf_counter() - started
seconds = median_seconds(rivals)
for name, taken in seconds.items():
    print(
        f"{name}: {1000 * taken:.1f} ms; the first call, with an empty cache, {first[name]:.2f} s"
    )

for name in ("backlog, new seeds", "thermal, new seeds"):
    print(f"{name} over the bare loop: {seconds['bare'] / seconds[name]:.3g}")
results = [
    *(
        verdict(f"{name} over the bare loop", seconds["bare"] / seconds[name], at_least=goal)
        for name, goal in (("plug-in", 15), ("backlog", 15), ("thermal", 9))
    ),
    verdict(
        "a user's copy over backlog, in time", seconds["copy"] / seconds["backlog"], at_most=1.2
    ),
]
sys.exit(not all(results))
