"""The customer who is a fitted model."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from drsim.arrays import Array, to_numpy
from drsim.customers import CustomerModel, Parameter, Response, Signal
from drsim.customers.model import Arrays
from drsim.errors import InputError
from drsim.learners.dynamics.fitted import FittedDynamics, load_dynamics
from drsim.learners.dynamics.models import ResponseModel


class LearnedCustomer(CustomerModel):
    """A fitted dynamical model as a customer. In a scenario it is `learned`.

    The scenario's demand is its load at the reference price. The model runs on two histories, the
    real one and one at that price, and the customer adds the difference. `peak_kw` scales it.
    `noise` is in units of the model's one-step error. It is not fed back: the lasting part of the
    surprises is in the demand already.

    Meter data holds no discomfort. The objective's `unknown_discomfort` says what stands in:

    - "myopic": what this step's price cuts at once, valued halfway between it and the reference.
      That is exact for a customer like the paper's, who does not look ahead.
    - "surplus": the same for the whole change, so that a rebound gives value back.
    - "none": 0. The operator then gains from any cut, however it hurts.

    Args:
        path: the folder of a saved model, or a `FittedDynamics`.
    """

    parameters: ClassVar = {"noise": Parameter(1.0, low=0)}
    path_options: ClassVar = ("path",)
    compiled = False
    runs_torch_itself = True

    def __init__(self, path: str | os.PathLike[str] | FittedDynamics) -> None:
        self.fitted = path if isinstance(path, FittedDynamics) else load_dynamics(path)
        self._copies: dict[tuple[torch.device, torch.dtype], ResponseModel] = {}

    def store(self, folder: Path, name: str) -> Mapping[str, str]:
        self.fitted.save(folder / name)
        return {"path": name}

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        if round(signal.step_hours * 60) != self.fitted.step_minutes:
            raise InputError(
                f"The learned model takes steps of {self.fitted.step_minutes} minutes. Set "
                "step_minutes to that."
            )
        demand, context = self._seen(parameters, signal, max(self.fitted.model.memory, 1) + 2)
        usual = torch.full_like(demand[..., 2:, None], self._scaled(signal.reference_price))
        rows = torch.cat([usual, usual, demand[..., :-2, None], context[:, :, 1:-1]], dim=3)
        memory = self._run(rows, None)[1]
        last = torch.stack([usual[..., 0, 0], demand[..., -2], demand[..., -2]], dim=2)
        return self._back(signal, {"real": memory, "usual": memory, "last": last})

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        prices = to_numpy(signal.price)
        self.fitted.check_prices(prices.min(), prices.max())
        demand, context = self._seen(parameters, signal, 1)
        last, real, usual = (torch.as_tensor(state[key]) for key in ("last", "real", "usual"))
        price = self._scaled(torch.as_tensor(signal.price)).expand(demand.shape[:2])
        reference = torch.full_like(price, self._scaled(signal.reference_price))
        # As it is; at the reference price throughout; and at that price from now on.
        heads = [
            (price, last[..., 0], last[..., 1]),
            (reference, reference, last[..., 2]),
            (reference, last[..., 0], last[..., 1]),
        ]
        rows = torch.cat(
            [torch.cat([torch.stack(head, 2)[:, :, None], context], 3) for head in heads]
        )
        loads, memories = self._run(rows, torch.cat([real, usual, real]))
        now, undisturbed, unpriced = loads[..., 0].chunk(3)
        real, usual, _ = memories.chunk(3)
        last = torch.stack([price, demand[..., 0] + now - undisturbed, demand[..., 0]], dim=2)
        after = self._back(
            signal,
            {
                "real": real,
                "usual": usual,
                "last": last,
                "change": now - undisturbed,
                "cut": unpriced - now,
            },
        )
        size = parameters["peak_kw"] / self.fitted.peak_kw
        change, cut = (
            after.pop(key) * size * self.fitted.scaling.load[1] for key in ("change", "cut")
        )
        given_up = {"myopic": cut, "surplus": -change, "none": 0 * cut}[signal.unknown_discomfort]
        load = (
            signal.demand_kwh + change + parameters["noise"] * size * self.fitted.noise_kwh * noise
        )
        return Response(after, load, given_up * (signal.price + signal.reference_price) / 2000)

    def _scaled(self, price: Array) -> Array:
        return (price - self.fitted.scaling.price[0]) / self.fitted.scaling.price[1]

    def _seen(self, parameters: Arrays, signal: Signal, steps: int) -> tuple[Tensor, Tensor]:
        """The last demands (E, N, S) in the model's units, and their context (E, N, S, C)."""
        past, scaling = signal.past(steps), self.fitted.scaling
        size = torch.as_tensor(parameters["peak_kw"]).clamp(min=1e-12) / self.fitted.peak_kw
        demand = (
            torch.as_tensor(past.demand_kwh) / size[:, None] - scaling.load[0]
        ) / scaling.load[1]
        context = scaling.context(
            past.hour, past.day_of_week, np.zeros(2, bool), past.temperature_c
        )
        return demand, torch.as_tensor(context, dtype=demand.dtype).to(demand.device)[
            :, None
        ].expand(*demand.shape, -1)

    def _run(self, rows: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        key = rows.device, rows.dtype
        if key not in self._copies:
            # The type comes first, since MPS has no float64.
            self._copies[key] = copy.deepcopy(self.fitted.model).to(rows.dtype).to(rows.device)
            for layer in self._copies[key].modules():
                # cuDNN differentiates a recurrent layer only in training mode, as planners need.
                # Without dropout, it computes the same in both modes.
                if isinstance(layer, torch.nn.RNNBase):
                    layer.train().dropout = 0.0
        results = self._copies[key](
            rows.flatten(0, 1), None if memory is None else memory.flatten(0, 1)
        )
        return results[0].unflatten(0, rows.shape[:2]), results[1].unflatten(0, rows.shape[:2])

    @staticmethod
    def _back(signal: Signal, tensors: dict[str, Tensor]) -> dict[str, Array]:
        return (
            tensors if signal.backend.device else {k: v.numpy().copy() for k, v in tensors.items()}
        )
