"""Carry one group of customers through a block of intervals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drsim.arrays import Array, Backend
from drsim.customers.fused import FUSED
from drsim.customers.model import Arrays, CustomerModel
from drsim.customers.signal import Block, Conditions, Signal
from drsim.errors import InputError


class Advance(NamedTuple):
    """The state after a block, with its load and discomfort: (E, K), or (E, K, N) in detail."""

    state: Arrays
    load_kwh: Array
    discomfort: Array


@dataclass(frozen=True, eq=False)
class Group:
    """N customers of one model, with their parameters on the back end that will step them."""

    name: str
    model: CustomerModel
    parameters: Arrays
    conditions: Conditions

    @property
    def count(self) -> int:
        return len(self.conditions.columns)

    def initial_state(self, backend: Backend, start: np.ndarray) -> Arrays:
        prices = backend.asarray(np.full((len(start), 1), self.conditions.reference_price))
        block = Block(start, prices, announced=False, lengths=np.ones_like(start))
        signal = Signal(self.conditions, backend, self.parameters["peak_kw"], block, 0)
        return self.model.initial_state(self.parameters, signal)

    def advance(
        self,
        backend: Backend,
        state: Arrays,
        block: Block,
        noise: np.ndarray,
        first: int = 0,
        detail: bool = False,
    ) -> Advance:
        """Step through `block`, taking noise (E, ·, N) from the column `first` on.

        Intervals past an environment's length change nothing, and give zeros.
        """
        # By exact type: a subclass with a step of its own must not inherit the kernel.
        fused = FUSED.get(type(self.model))
        if fused and backend.device is None and not detail:
            series = self.conditions
            return Advance(*fused(self.model, self.parameters, state, series, block, noise, first))

        xp, shortest = backend.xp, block.lengths.min()
        loads, discomforts = [], []
        for step in range(block.prices.shape[1]):
            signal = Signal(self.conditions, backend, self.parameters["peak_kw"], block, step)
            draw = backend.asarray(noise[:, first + step])
            after, load, discomfort = check_response(
                type(self.model).__name__,
                self.model.step(self.parameters, state, signal, draw),
                draw.shape,
            )
            if step >= shortest:
                live = backend.asarray(step < block.lengths)[:, None]
                after = {
                    name: xp.where(live[(..., *[None] * (value.ndim - 2))], value, state[name])
                    for name, value in after.items()
                }
                load, discomfort = xp.where(live, load, 0.0), xp.where(live, discomfort, 0.0)
            state = after
            loads.append(load if detail else load.sum(1))
            discomforts.append(discomfort if detail else discomfort.sum(1))
        return Advance(state, xp.stack(loads, axis=1), xp.stack(discomforts, axis=1))


def check_response(
    name: str, response: object, shape: tuple[int, ...]
) -> tuple[Arrays, Array, Array]:
    """What the step of the model `name` returned, if it has the right form."""
    if not (isinstance(response, tuple) and len(response) == 3):
        raise InputError(
            f"{name}.step returned a {type(response).__name__}. "
            "Return three things: state, consumption_kwh, discomfort."
        )
    if not isinstance(response[0], dict):
        raise InputError(
            f"{name}.step returned a {type(response[0]).__name__} as its state. "
            "Return a dict of arrays, or {} if it has no state."
        )
    for what, value in (("consumption", response[1]), ("discomfort", response[2])):
        if getattr(value, "shape", ()) != shape:
            raise InputError(
                f"{name}.step returned {what} of shape {tuple(np.shape(value))}, not "
                f"(environments, customers) = {tuple(shape)}. Do not sum over customers; "
                "to widen a value, add signal.xp.zeros_like(noise)."
            )
    return response
