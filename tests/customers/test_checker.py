import copy
from contextlib import nullcontext
from typing import ClassVar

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


class Building:
    owed = 0.0


class OnSelf(CustomerModel):
    compiled = False

    def initial_state(self, parameters, signal):
        self.owed = 0 * signal.demand_kwh
        return {}

    def step(self, parameters, state, signal, noise):
        self.owed = 0.5 * self.owed + signal.price
        return state, self.owed, 0 * noise


def test_a_state_on_self_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"second environment.*self.owed.*line \d+.*Simulator"):
        check_customer_model(OnSelf)


def test_a_draw_too_rare_to_show_is_refused_with_its_line():
    model = model_with(lambda x, s, n: (x, n * (np.random.rand() > 1e-12), 0 * n))  # noqa: NPY002
    model.compiled = False
    with pytest.raises(InputError, match=r"np.random \(.*test_checker.py, line \d+.*`noise`"):
        check_customer_model(model)


def test_the_two_paths_are_compared_over_the_whole_range_of_prices():
    def step(state, signal, noise):
        window = (signal.price > 640) & (signal.price < 650)
        return state, signal.demand_kwh + window * isinstance(noise, np.ndarray), 0 * noise

    with pytest.raises(InputError, match=r"compiled and of .* at a price of 64\d"):
        check_customer_model(model_with(step))


@pytest.mark.filterwarnings("ignore:.*in torch")
@pytest.mark.parametrize("copies", [True, False])
def test_objects_in_the_state_are_accused_only_if_they_are_changed(copies):
    def step(state, signal, noise):
        buildings = copy.deepcopy(state["x"]) if copies else state["x"]
        for building in buildings.flat:
            building.owed += 1
        return {"x": buildings}, signal.demand_kwh, 0 * noise

    model = model_with(step, lambda s: {"x": np.vectorize(lambda _: Building())(s.demand_kwh)})
    model.compiled = False
    with nullcontext() if copies else pytest.raises(InputError, match="changed an object"):
        check_customer_model(model)


@pytest.mark.parametrize("unknown", [np.inf, np.nan])
def test_a_state_may_hold_infinity_or_nan_for_none_yet(unknown):
    def step(state, signal, noise):
        seen = signal.xp.where(signal.price > 500, signal.price, state["x"])
        return {"x": seen}, signal.xp.where(seen < 1e9, seen, 1.0), 0 * noise

    check_customer_model(model_with(step, lambda s: {"x": 0 * s.demand_kwh + unknown}))


def test_a_model_with_a_whole_parameter_and_a_log_passes():
    class Logs(CustomerModel):
        parameters: ClassVar = {"rooms": 3}
        compiled, calls = False, 0

        def step(self, parameters, state, signal, noise):
            assert (parameters["rooms"] % 1 == 0).all()
            self.calls += 1
            return state, signal.demand_kwh * parameters["rooms"], 0 * noise

    check_customer_model(Logs)
