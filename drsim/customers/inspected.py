"""A customer model with every call inspected, for the checker."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drsim.arrays import Array
from drsim.compiler.footprint import Footprint
from drsim.customers.driver import check_response
from drsim.customers.model import Arrays, CustomerModel
from drsim.customers.networks import steppable
from drsim.customers.signal import Signal
from drsim.errors import InputError


class Inspected(CustomerModel):
    """Refuses a call of `model` that fails, changes its arguments or gives the wrong form.

    `before_step` is called with the number of each step of an episode.
    """

    compiled = False

    def __init__(
        self, model: CustomerModel, before_step: Callable[[int], None] = lambda _: None
    ) -> None:
        self._model, self._name = steppable(model), type(model).__name__
        self._before_step = before_step
        vars(self)["parameters"] = model.parameters

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        state = self._call("initial_state", parameters, signal)
        self._check_state("initial_state", state, signal)
        self._steps = 0
        return state

    def step(
        self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array
    ) -> tuple[Arrays, Array, Array]:
        self._before_step(self._steps)
        self._steps += 1
        arguments = {
            "parameters": parameters,
            "state": state,
            "signal": {"price": signal.price, "demand_kwh": signal.demand_kwh},
            "noise": {"noise": noise},
        }
        before = {what: _contents(arrays) for what, arrays in arguments.items()}
        objects = [one for one in state.values() if np.asarray(one).dtype == object]
        held = Footprint(objects, None) if objects else None
        response = self._call("step", parameters, state, signal, noise)
        for what, arrays in arguments.items():
            if _contents(arrays) != before[what]:
                raise InputError(
                    f"{self._name}.step changed its argument `{what}`. Build new arrays and a new "
                    "dict: write x = x + 1, not x += 1."
                )
        if held and held.changed():
            raise InputError(
                f"{self._name}.step changed an object in its argument `state`, which the true "
                "baseline shares. Change a deep copy of it, or subclass drsim.customers.Simulator."
            )
        after, consumption, discomfort = check_response(self._name, response, noise.shape)
        self._check_state("step", after, signal)
        if after.keys() != state.keys():
            raise InputError(
                f"{self._name}.step returned a state with the keys {sorted(after)}, but was given "
                f"{sorted(state)}. Return the same keys from initial_state and from step."
            )
        # A state may hold infinity or NaN for "none yet". It is the results that must be finite.
        for what, value in (("consumption", consumption), ("discomfort", discomfort)):
            for row, _ in np.argwhere(~np.isfinite(np.asarray(value, float)))[:1]:
                spoilt = [f"'{name}'" for name, one in state.items() if _has_nan(one)]
                raise InputError(
                    f"{self._name}.step gave a {what} that is not finite, at a price of "
                    f"{signal.price[row, 0]:g} and a demand of {signal.demand_kwh[row, 0]:.3g} "
                    f"kWh{f', from NaN in its state {spoilt[0]}' if spoilt else ''}. Guard "
                    "divisions, logarithms and powers with signal.xp.maximum."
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


def _contents(arrays: Mapping[str, Array]) -> dict[str, bytes]:
    """As bytes, in which NaN equals itself, and an object is its address."""
    return {name: np.asarray(value).tobytes() for name, value in arrays.items()}


def _has_nan(value: Array) -> bool:
    return np.asarray(value).dtype.kind == "f" and bool(np.isnan(value).any())
