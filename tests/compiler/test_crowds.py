"""The loops for large crowds and for each kind of profile give what the plain step gives."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from drsim.arrays import Backend
from drsim.blocks import Block
from drsim.compiler import autograd
from drsim.customers import QPCustomer, run_trial
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Cohort, Group
from drsim.customers.model import complete_parameters
from drsim.simulation import compilation

pytestmark = pytest.mark.filterwarnings("error::drsim.NoticeWarning")
PRICES = np.random.default_rng(0).uniform(-20, 120, 30)


def both_ways(function):
    with compilation(False):
        expected = function()
    for ours, theirs in zip(function(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("announced", [True, False])
def test_a_crowd_with_shared_parameters_and_runs_of_equal_problems(announced):
    rng, count = np.random.default_rng(1), 1003
    own = {"capacity_kwh": rng.choice([0, 5, 13.5], count, p=[0.1, 0.1, 0.8]), "peak_kw": 2.0}
    noise = rng.standard_normal((30, count))

    def run():
        trial = run_trial("home_battery", PRICES, own, noise=noise, announced=announced)
        return trial.consumption_kwh, trial.state["stored_kwh"]

    both_ways(run)


@pytest.mark.parametrize("function", ["_Native", "_Portable"])
def test_the_gradient_of_such_a_crowd(function, monkeypatch):
    monkeypatch.setattr(autograd, "_Native", getattr(autograd, function))

    def run():
        prices = torch.tensor(PRICES, requires_grad=True)
        trial = run_trial("backlog", prices, {"peak_kw": np.linspace(1, 2, 1001)})
        return torch.autograd.grad((trial.consumption_kwh**2).sum(), prices)

    both_ways(run)


@pytest.mark.parametrize(("meters", "shuffled"), [(3, True), (11, False), (11, True)])
def test_each_customer_follows_its_own_meter(meters, shuffled):
    rng, model = np.random.default_rng(2), QPCustomer(demand_dependent=True)
    columns = rng.integers(meters, size=11) if shuffled else np.arange(11)
    profile = rng.uniform(0.2, 1, (24, meters))
    conditions = replace(Conditions.of_days(24, {}), profile=profile, columns=columns)
    limits = {"total_limit_kwh": 0.0, "flexible_share": 0.5}
    group = Group("all", model, complete_parameters(model, limits, 11), conditions)

    def run():
        prices, start = torch.tensor(PRICES[None, :24], requires_grad=True), np.zeros(1, np.int64)
        cohort = Cohort(group, start, Backend("cpu"))
        load, _ = cohort.advance(Block(start, prices, True, start + 24), detail=True)
        return load.detach(), *torch.autograd.grad((load**2).sum(), prices)

    both_ways(run)
