"""Customers that hold a torch module, as their authors would write them."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import torch
from torch import nn

from drsim import InputError
from drsim.customers import CustomerModel, Parameter, check_customer_model, run_trial
from drsim.scenario import load_scenario
from drsim.simulation import rollout


class Neural(CustomerModel):
    """In single precision, with dropout, and with `xp` for tensors."""

    parameters = {"share": Parameter(0.3, low=0, high=1)}

    def __init__(self, width=4, cost=0.02):
        self.cost = cost
        self.net = nn.Sequential(nn.Linear(2, width), nn.Dropout(), nn.Tanh(), nn.Linear(width, 1))

    def step(self, parameters, state, signal, noise):
        seen = signal.xp.stack([signal.price / 40 + 0 * noise, signal.demand_kwh], axis=-1)
        cut = signal.demand_kwh * parameters["share"] * torch.sigmoid(self.net(seen)[..., 0])
        return state, signal.demand_kwh - cut, self.cost * cut


class Recurrent(CustomerModel, nn.Module):
    """It is a module itself, in double precision."""

    def __init__(self):
        nn.Module.__init__(self)
        self.cell, self.gain = nn.GRUCell(1, 3).double(), nn.Parameter(torch.ones(3).double())

    def initial_state(self, parameters, signal):
        return {"hidden": signal.demand_kwh[..., None] * signal.xp.zeros_like(self.gain)}

    def step(self, parameters, state, signal, noise):
        price = (signal.price / 40 + 0 * noise).reshape(-1, 1)
        hidden = self.cell(price, state["hidden"].flatten(0, 1)).reshape(*noise.shape, 3)
        change = hidden @ self.gain
        return {"hidden": hidden}, signal.demand_kwh + change, 0.01 * change**2


class ThroughNumPy(CustomerModel):
    compiled = False

    def __init__(self):
        self.parts = {"nets": [nn.Linear(1, 1)]}

    def step(self, parameters, state, signal, noise):
        price = torch.from_numpy(signal.price.astype(np.float32))
        return state, signal.demand_kwh * self.parts["nets"][0](price).numpy(), 0 * noise


def scenario_of(model, **group):
    torch.manual_seed(0)
    groups = [{"model": model, "count": 2} | group, {"model": "backlog", "count": 2}]
    return load_scenario({"groups": groups, "series": {"days": 16}, "episode_days": 1})


@pytest.mark.parametrize("kind", [Neural, Recurrent])
def test_it_passes_the_checker_and_runs_in_numpy_as_in_torch(kind):
    check_customer_model(kind)
    scenario, prices = scenario_of(kind), np.linspace(0, 120, 24)
    env = gymnasium.make("drsim/DayAheadPricing-v0", scenario=scenario)
    env.reset(seed=0)
    load = env.step(prices / 60 - 1)[4]["load_kwh"]
    there = rollout(scenario, torch.tensor(prices), "day-ahead").load_kwh[0]
    assert type(load) is np.ndarray
    np.testing.assert_allclose(load, there.detach(), rtol=1e-5)
    copy.deepcopy(env).reset(seed=0)


def test_the_result_is_that_of_the_network_called_by_hand():
    model, other = Neural(), ThroughNumPy()
    used = run_trial(model, [80.0], {"peak_kw": 3}).consumption_kwh.item()
    assert model.net.training
    by_hand = 3 - 0.9 * torch.sigmoid(model.net.eval()(torch.tensor([2.0, 3.0])))
    assert used == pytest.approx(by_hand.item(), rel=1e-6)
    line = other.parts["nets"][0]
    used = run_trial(other, [80.0]).consumption_kwh.item()
    assert used == pytest.approx((80 * line.weight + line.bias).item(), rel=1e-5)


def test_the_weights_get_the_gradient_of_the_return_with_its_baseline():
    scenario, prices = scenario_of(Recurrent), torch.linspace(0, 120, 24, dtype=torch.float64)
    gain = scenario.groups[0].model.gain
    rollout(scenario, prices).returns.sum().backward()
    returns = []
    for change in (1e-5, -2e-5):
        gain.data[0] += change
        returns.append(rollout(scenario, prices.numpy()).returns.sum())
    assert gain.grad[0].item() == pytest.approx((returns[0] - returns[1]) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("kind", [Neural, Recurrent])
def test_it_runs_on_another_device_and_leaves_the_weights_where_they_are(kind):
    model = kind()
    used = run_trial(model, torch.full((3,), 50.0, device="meta")).consumption_kwh
    assert used.is_meta and used.requires_grad
    assert np.isfinite(run_trial(model, [50.0]).consumption_kwh).all()


@pytest.mark.parametrize("member", [False, True])
def test_trained_weights_are_saved_without_pickles_and_outlast_changes(tmp_path, member):
    if member:
        scenario = scenario_of("household", options={"members": {"own": Neural}})
        model = scenario.groups[0].model.members["own"]
    else:
        scenario = scenario_of(model := Neural(width=3), options={"width": 3})
    model.net[3].bias.data += 2
    expected = rollout(scenario, 90.0).load_kwh
    saved = scenario.save(tmp_path)
    again = load_scenario(load_scenario(saved).save(tmp_path / "again"))
    for other in (
        again,
        load_scenario(scenario, objective="tracking"),
        pickle.loads(pickle.dumps(scenario)),
    ):
        np.testing.assert_allclose(rollout(other, 90.0).load_kwh, expected, rtol=1e-6)
    (file,) = (tmp_path / "inputs").glob("*.npz")
    assert np.load(file, allow_pickle=False)["net.3.bias"] == model.net[3].bias.item()
    file.write_bytes(pickle.dumps(print))
    with pytest.raises(InputError, match="cannot be read"):
        load_scenario(saved)


@pytest.mark.parametrize(("made", "fault"), [({"width": 3}, "net.0.bias"), ({"cost": 1}, "cost")])
def test_an_instance_that_would_come_back_otherwise_is_not_saved(tmp_path, made, fault):
    with pytest.raises(InputError, match=f"cannot be saved.*{fault}.*give the options"):
        scenario_of(Neural(**made)).save(tmp_path)


def test_a_module_among_the_options_runs_and_is_not_pickled(tmp_path):
    class Given(Neural):
        def __init__(self, net):
            self.net, self.cost = net, 0.02

    scenario = scenario_of(Given, options={"net": nn.Linear(2, 1)})
    assert np.isfinite(rollout(scenario, 90.0).returns).all()
    with pytest.raises(InputError, match=r"'net' is a torch module\. Build the module in __init__"):
        scenario.save(tmp_path)
