"""The conformance suite for customer models."""

import copy
import warnings
from typing import Any

import numpy as np

from drsim.arrays import Array, to_numpy
from drsim.compiler import compilation
from drsim.customers.conditions import AnySeries
from drsim.customers.driver import check_response, series_read_by
from drsim.customers.model import (
    Arrays,
    CustomerModel,
    complete_parameters,
    declared_parameters,
)
from drsim.customers.registry import model_of
from drsim.customers.signal import Signal
from drsim.customers.simulators.checker import check_simulator
from drsim.customers.simulators.courses import Simulated
from drsim.customers.trial import run_trial
from drsim.errors import InputError

# All different, so that a swapped axis cannot broadcast by luck.
_ENVIRONMENTS, _CUSTOMERS, _STEPS = 3, 5, 48


def check_customer_model(
    model: CustomerModel | type[CustomerModel] | str,
    parameters: Arrays | None = None,
    series: Arrays | None = None,
) -> None:
    """Test shapes, purity, finite values, determinism and batch independence.

    The model runs for two days under real-time and announced prices, from −50 to 1000 per MWh. The
    first fault raises an `InputError` that says how to mend it. A model that runs only in NumPy,
    or cannot be compiled, passes with a warning.

    Args:
        model: an instance, a class that takes no arguments, or a name.
        parameters: a number each, in place of the model's defaults.
        series: values for the series that it reads, each a number or 48 of them. Any other series
            is drawn between 0.2 and 1.
    """
    model = model_of(model)
    if isinstance(model, Simulated):
        return check_simulator(model, parameters, series)
    name, rng = type(model).__name__, np.random.default_rng(0)
    values = complete_parameters(model, {"peak_kw": 3.0, **(parameters or {})}, _CUSTOMERS)
    for key, declared in declared_parameters(model).items():
        values[key] = np.clip(
            values[key] * rng.uniform(0.9, 1, _CUSTOMERS), declared.low, declared.high
        )
    shape = (_ENVIRONMENTS, _STEPS)
    given: dict[str, Any] = {
        "prices": rng.uniform(0, 150, shape),
        "profile": rng.uniform(0.2, 1, shape),
        "temperature_c": rng.normal([[-15], [15], [35]], 3, shape),
        "noise": rng.standard_normal((*shape, _CUSTOMERS)),
    }
    given["prices"][:, [5, 11, 17]] = 0, -50, 1000
    given["profile"][:, 8] = 0
    made_up = AnySeries(_STEPS)
    named = {key: made_up[key] for key in series_read_by(model, values, 60) if key != "weather"}
    given["series"] = named | dict(series or {})

    def run(announced: bool, rows: slice = slice(None), who: slice = slice(None)) -> np.ndarray:
        inputs = {key: one if key == "series" else one[rows] for key, one in given.items()}
        inputs["noise"] = inputs["noise"][..., who]
        chosen = {key: value[who] for key, value in values.items()}
        trial = run_trial(_Watched(model), parameters=chosen, announced=announced, **inputs)
        return np.stack([trial.consumption_kwh, trial.discomfort])

    for announced in (False, True):
        whole = run(announced)
        if not np.array_equal(whole, run(announced)):
            raise InputError(
                f"{name} gave two results for the same input. Take all randomness from `noise`, "
                "and keep what changes in the state, not on self."
            )
        for what, part, expected in (
            ("environment", run(announced, rows=slice(1, 2)), whole[:, 1:2]),
            ("customer", run(announced, who=slice(3, 4)), whole[..., 3:4]),
        ):
            if not np.allclose(part, expected, rtol=1e-5, atol=1e-6):
                raise InputError(
                    f"{name}: one {what}'s result depends on the other {what}s in the batch. "
                    f"Remove any sum, mean, maximum or fixed index across the {what} axis."
                )
        # Compiled, or else with the notice that says why not.
        run_trial(model, parameters=values, announced=announced, **given)
    if problem := _torch_problem(model, values, given, whole[0]):
        warnings.warn(
            f"{name} {problem}. It works in every environment, but has gradients only where it "
            "is compiled, and none on a GPU. Take array functions from signal.xp.",
            stacklevel=2,
        )


def _torch_problem(
    model: CustomerModel, values: Arrays, series: dict[str, Any], expected: np.ndarray
) -> str | None:
    import torch

    series = dict(series, prices=torch.tensor(series["prices"], requires_grad=True))
    try:
        with compilation(False):
            found = run_trial(model, parameters=values, **series).consumption_kwh
    except Exception as error:
        return f"does not run in torch ({type(error).__name__}: {error})"
    same = np.allclose(to_numpy(found), expected, rtol=1e-5, atol=1e-6)
    return None if same else "gives other results in torch than in NumPy"


class _Watched(CustomerModel):
    """A model with every call inspected."""

    compiled = False

    def __init__(self, model: CustomerModel) -> None:
        self._model, self._name = model, type(model).__name__
        vars(self)["parameters"] = model.parameters

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        state = self._call("initial_state", parameters, signal)
        self._check_state("initial_state", state, signal)
        return state

    def step(
        self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array
    ) -> tuple[Arrays, Array, Array]:
        noise = noise.copy()  # writable, so that an edit is reported as one
        arguments = {
            "parameters": parameters,
            "state": state,
            "signal": {"price": signal.price, "demand_kwh": signal.demand_kwh},
            "noise": {"noise": noise},
        }
        before = copy.deepcopy(arguments)
        response = self._call("step", parameters, state, signal, noise)
        for what, old in before.items():
            new = arguments[what]
            if old.keys() != new.keys() or not all(np.array_equal(old[k], new[k]) for k in old):
                raise InputError(
                    f"{self._name}.step changed its argument `{what}`. Build new arrays and a new "
                    "dict: write x = x + 1, not x += 1."
                )
        after, consumption, discomfort = check_response(self._name, response, noise.shape)
        self._check_state("step", after, signal)
        if after.keys() != state.keys():
            raise InputError(
                f"{self._name}.step returned a state with the keys {sorted(after)}, but was given "
                f"{sorted(state)}. Return the same keys from initial_state and from step."
            )
        for what, value in {"consumption": consumption, "discomfort": discomfort, **after}.items():
            if not np.isfinite(value).all():
                row = np.argwhere(~np.isfinite(value))[0][0]
                raise InputError(
                    f"{self._name}.step gave a {what} that is not finite, at a price of "
                    f"{signal.price[row, 0]:g} and a demand of {signal.demand_kwh[row, 0]:.3g} "
                    "kWh. Guard divisions, logarithms and powers with signal.xp.maximum."
                )
        return after, consumption, discomfort

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            with np.errstate(all="ignore"):
                return getattr(self._model, method)(*arguments)
        except Exception as error:
            raise InputError(
                f"{self._name}.{method} raised {type(error).__name__}: {error}. Parameters have "
                "the shape (customers,), signal.price (environments, 1), and noise "
                "(environments, customers). Use signal.xp.where in place of `if`."
            ) from error

    def _check_state(self, method: str, state: object, signal: Signal) -> None:
        shape = signal.demand_kwh.shape
        if not isinstance(state, dict):
            raise InputError(
                f"{self._name}.{method} gave no dict as its state. Return one, or {{}}."
            )
        for key, value in state.items():
            if np.shape(value)[:2] != shape:
                raise InputError(
                    f"{self._name}.{method} gave the state '{key}' the shape {np.shape(value)}. It "
                    f"must start with (environments, customers) = {shape}: add "
                    "signal.xp.zeros_like(signal.demand_kwh)."
                )
