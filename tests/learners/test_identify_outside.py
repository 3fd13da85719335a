"""`identify` on customers that have no gradient, or that hold a torch module."""

import numpy as np
import pytest
import torch
from outside_models import Building, Switching

from drsim import InputError, NoticeWarning
from drsim.agents import simulate
from drsim.customers import CustomerModel, Parameter
from drsim.learners import read_meters
from drsim.learners.identify import identify
from drsim.scenario import load_scenario


class Neural(CustomerModel):
    parameters = {"share": Parameter(0.3, low=0, high=1), "noise": 0.0}

    def __init__(self):
        self.net = torch.nn.Linear(1, 1)

    def step(self, parameters, state, signal, noise):
        cut = parameters["share"] * torch.tanh(self.net(signal.price / 40 - 1))
        return state, signal.demand_kwh * (1 - cut + parameters["noise"] * noise), 0 * noise


def readings_of(model):
    group = {"model": model, "count": 1, "parameters": {"peak_kw": 10, "share": 0.55, "noise": 0.1}}
    trial = simulate({"groups": [group], "series": {"days": 32}}, "random", "real-time")
    return read_meters(trial.load_kwh, prices=trial.trace["price"])


@pytest.mark.parametrize("model", [Building, Switching])
def test_it_states_its_cost_and_finds_the_parameter(model):
    readings = readings_of(model)
    with pytest.warns(NoticeWarning, match=f"Identifying takes about .* steps of {model.__name__}"):
        found = identify(readings, model, reference_price=40, env="real-time")
    share = found.parameters.iloc[0]
    assert share["estimate"] == pytest.approx(0.55, abs=0.03)
    assert share["low"] < 0.55 < share["high"]
    assert found.scenario().groups[0].parameters["share"] == pytest.approx(0.55, abs=0.05)
    with pytest.raises(InputError, match="has no gradient"):
        identify(readings, model, method="paper")


def test_a_trained_network_is_held_and_goes_into_the_twin(tmp_path):
    model = Neural()
    model.net.load_state_dict({"weight": torch.tensor([[0.8]]), "bias": torch.zeros(1)})
    found = identify(readings_of(model), model, reference_price=40, env="real-time")
    assert found.parameters["estimate"].item() == pytest.approx(0.55, abs=0.03)
    assert model.net.weight.grad is None
    twin = load_scenario(found.save_scenario(tmp_path))
    assert twin.groups[0].model.net.weight.item() == np.float32(0.8)


class Shaky(Building):
    def step(self, signal):
        used, discomfort = super().step(signal)
        return used * self.rng.uniform(0.9, 1.1), discomfort


class Moody(Building):
    def step(self, signal):
        return super().step(signal) if self.rng.random() < 0.7 else (signal.demand_kwh, 0.0)


def test_chance_is_fitted_at_its_mean_or_else_warned_of():
    shaky, moody = (
        identify(readings_of(model), model, reference_price=40, env="real-time")
        for model in (Shaky, Moody)
    )
    assert shaky.parameters["estimate"].item() == pytest.approx(0.55, abs=0.03)
    for found in (shaky, moody):
        assert ("chance_not_fitted" in [one.code for one in found.notices]) == (found is moody)
