import numpy as np
import pytest

from drsim import InputError
from drsim.customers import (
    BacklogCustomer,
    CustomerModel,
    QPCustomer,
    ThermalCustomer,
    check_customer_model,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (BacklogCustomer, {}),
        (ThermalCustomer, {}),
        (QPCustomer, {}),
        (QPCustomer, {"energy_min_kwh": -3, "power_max_kw": 1, "total_limit_kwh": 0, "leak": 0.1}),
        (QPCustomer(demand_dependent=True), {"alpha_decrease": 300, "flexible_share": 0.5}),
    ],
)
def test_the_built_in_models_pass(model, parameters):
    assert check_customer_model(model, parameters) is None


def model_with(step, initial=lambda s: {"x": 0 * s.demand_kwh}):
    class Faulty(CustomerModel):
        def initial_state(self, parameters, signal):
            return initial(signal)

        def step(self, parameters, state, signal, noise):
            return step(state, signal, noise)

    return Faulty


def edits_state(state, signal, noise):
    state["x"] += 1
    return state, signal.demand_kwh, 0 * noise


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, s, n: (s.demand_kwh, 0 * n), "Return three things"),
        (lambda x, s, n: (x, s.demand_kwh.sum(1), 0 * n), r"shape \(3,\).*Do not sum"),
        (lambda x, s, n: (x, s.demand_kwh, 0.0), "discomfort of shape.*zeros_like"),
        (lambda x, s, n: ({"y": x["x"]}, s.demand_kwh, 0 * n), "same keys"),
        (lambda x, s, n: ({"x": s.price}, s.demand_kwh, 0 * n), "state 'x'.*must start with"),
        (lambda x, s, n: (x, s.demand_kwh / s.price, 0 * n), "not finite, at a price of 0"),
        (lambda x, s, n: (x, np.random.default_rng().random(n.shape), 0 * n), "two results"),
        (lambda x, s, n: (x, s.demand_kwh * s.price.mean(), 0 * n), "other environments"),
        (lambda x, s, n: (x, n - n.mean(1, keepdims=True), 0 * n), "other customers"),
        (lambda x, s, n: (x, n if s.price > 5 else -n, 0 * n), "raised ValueError.*where"),
        (edits_state, "changed its argument `state`"),
    ],
)
def test_each_fault_is_named_with_its_remedy(step, message):
    with pytest.raises(InputError, match=message):
        check_customer_model(model_with(step))


def test_a_numpy_only_model_passes_with_a_warning():
    with pytest.warns(UserWarning, match="does not run in torch.*signal.xp"):
        check_customer_model(model_with(lambda x, s, n: (x, np.exp(-s.price / 99) + n, 0 * n)))


def test_something_else_is_no_model():
    with pytest.raises(InputError, match="Subclass"):
        check_customer_model(dict)
