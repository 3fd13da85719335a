"""Episodes that are played again give what they would if nothing were kept."""

import numpy as np
import pytest
import torch
from helpers import ENV_IDS, small

from drsim.customers import BacklogCustomer
from drsim.simulation import compilation, rollout

pytestmark = pytest.mark.filterwarnings("error::drsim.NoticeWarning")


class Mine(BacklogCustomer):
    first_kwh, factor = 1.0, 1.0

    def initial_state(self, parameters, signal):
        return {"backlog_kwh": self.first_kwh + 0 * signal.demand_kwh}

    def step(self, parameters, state, signal, noise):
        state, used, discomfort = super().step(parameters, state, signal, noise)
        return state, self.factor * used, discomfort


def results(scenario, price, kind="real-time", compiled=True):
    prices = torch.full((48,), price, dtype=torch.float64, requires_grad=True)
    with compilation(compiled):
        done = rollout(scenario, prices, kind, episodes=2)
    found = (
        done.load_kwh,
        done.baseline_kwh,
        done.returns,
        *torch.autograd.grad(done.returns.sum(), prices),
    )
    found = [one.detach().clone() for one in found]
    done.baseline_kwh.zero_()  # it is the caller's own
    return found


@pytest.mark.parametrize("kind", ENV_IDS)
def test_each_call_has_its_own_prices_and_gradient(kind):
    scenario = small()
    for price in (10.0, 70.0, 30.0, 95.0):
        expected = results(scenario, price, kind, compiled=False)
        torch.testing.assert_close(results(scenario, price, kind), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda group: setattr(group.model, "factor", 2.0),
        lambda group: setattr(group.model, "first_kwh", 5.0),
        lambda group: group.parameters["peak_kw"].fill(7.0),
    ],
)
def test_a_change_of_the_customers_reaches_the_baseline(change):
    scenario = small(groups=[{"model": Mine, "count": 2}])
    before = [results(scenario, 70.0) for _ in range(3)][-1]
    change(scenario.groups[0])
    after = results(scenario, 70.0)
    torch.testing.assert_close(after, results(scenario, 70.0, compiled=False))
    assert not torch.equal(after[1], before[1])


def test_a_random_first_state_is_drawn_anew():
    class Restless(Mine):
        rng = np.random.default_rng(0)

        def initial_state(self, parameters, signal):
            return {"backlog_kwh": self.rng.random() + 0 * signal.demand_kwh}

    scenario = small(groups=[{"model": Restless, "count": 2}])
    assert len({rollout(scenario, 70.0).load_kwh[0, 0] for _ in range(5)}) == 5


def test_inference_mode_leaves_nothing_that_a_gradient_would_trip_over():
    scenario = small("backlog")
    with torch.inference_mode():
        for _ in range(3):
            rollout(scenario, torch.full((48,), 70.0, dtype=torch.float64), episodes=2)
    torch.testing.assert_close(results(scenario, 70.0), results(scenario, 70.0, compiled=False))
