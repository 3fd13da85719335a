"""A seed gives the same households in float32, which Apple's GPUs use, as in float64."""

import numpy as np
import pytest
import torch
from helpers import small

from drsim.arrays import Backend
from drsim.compiler import autograd
from drsim.simulation import compilation, differentiable, rollout

# People hand their model a draw of a draw of the household's noise.
MEMBERS = {
    "ev": {"model": "people", "options": {"model": "ev"}},
    "water_heater": "water_heater",
    "battery": "home_battery",
}


@pytest.mark.parametrize(
    ("kind", "path"), [("real-time", "plain"), ("day-ahead", "plain"), ("real-time", "for a GPU")]
)
def test_the_loads_are_those_of_numpy(kind, path, monkeypatch):
    scenario = small(groups=[{"model": "household", "count": 20, "options": {"members": MEMBERS}}])
    prices = np.random.default_rng(0).uniform(0, 120, 48)
    expected = rollout(scenario, prices, kind, episodes=2).load_kwh
    monkeypatch.setattr(differentiable, "precise_backend", lambda _: Backend("cpu", "float32"))
    monkeypatch.setattr(autograd, "_Native", autograd._Portable)
    with compilation(path != "plain"):
        found = rollout(scenario, torch.tensor(prices), kind, episodes=2).load_kwh
    assert found.dtype == torch.float32
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
