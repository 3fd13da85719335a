"""The customer model around a user's daily problem."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import torch
from torch import Tensor

from drsim.arrays import Array, Backend, to_numpy
from drsim.customers.convex.program import CARRIED, CompiledDay, Day, Program
from drsim.customers.model import Arrays, CustomerModel, Response, declared_parameters
from drsim.customers.signal import Signal, WholeDay
from drsim.errors import InputError, NoticeWarning

_SOLVING = Backend("cpu")
_LONGEST_DAY_HOURS = 26
# In the state, what today's plan will carry to tomorrow.
_CARRY = "carry_"


class ConvexCustomer(CustomerModel):
    """Subclass this, list the `parameters`, and write `formulate`.

    Each day the customer chooses the change in its demand that minimises its bill plus its
    discomfort. Under real-time prices it solves the day again at each step, with its past held
    fixed and the reference price expected ahead. The discomfort is booked when a plan is made or
    revised. A parameter `noise` sets the relative noise of demand.

    A customer whose problem has no solution keeps to its last plan, or else changes nothing, and
    is named in a `NoticeWarning`.
    """

    # Its solver's layer is a torch module, but holds no weights of the customer's.
    runs_torch_itself = True
    compiled = False

    carried: ClassVar[tuple[str, ...]] = ()
    """The numbers that carry over midnight: from `Program.carry` to tomorrow's `day.carried`."""

    def formulate(self, parameters: Mapping[str, cp.Parameter], day: Day) -> Program:
        """Return one customer's day as a `Program`. It must follow CVXPY's DPP rules.

        Args:
            parameters: a CVXPY parameter for each of the model's, by name.
            day: the variable `change_kwh`, and what is known of the day.
        """
        raise InputError(
            f"{type(self).__name__} has no formulate(self, parameters, day). Write one."
        )

    def derive(self, parameters: Arrays, hour: Array, xp: ModuleType) -> Arrays:
        """Compute more parameters for `formulate`, where DPP forbids it: a product of two, say.

        Args:
            parameters: by name, each (N, 1).
            hour: (T,), the local time of each interval.
            xp: the array API namespace.

        Returns:
            Arrays of (N, 1) or (N, T), by name.
        """
        return {}

    def first_carried(self, parameters: Arrays, xp: ModuleType) -> Arrays:
        """Return what is carried into the first day: a number or (N,) by name. By default 0.

        Args:
            parameters: by name, each of shape (N,).
            xp: the array API namespace.
        """
        return {}

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        zeros = signal.xp.zeros_like(signal.demand_kwh)
        slots = signal.backend.asarray(np.zeros(round(_LONGEST_DAY_HOURS / signal.step_hours)))
        state = {"plan_kwh": zeros[..., None] + slots, "booked": zeros}
        first = self.first_carried(parameters, signal.xp)
        for name in self.carried:
            state[CARRIED + name] = state[_CARRY + name] = zeros + first.get(name, 0.0)
        return state

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp, here = signal.xp, signal.backend.asarray
        plan = xp.where(signal.starts_day[..., None], 0.0, state["plan_kwh"])
        booked = xp.where(signal.starts_day, 0.0, state["booked"])
        carry = {_CARRY + name: state[_CARRY + name] for name in self.carried}
        carried = {
            CARRIED + name: xp.where(signal.starts_day, carry[_CARRY + name], state[CARRIED + name])
            for name in self.carried
        }
        totals = xp.stack([booked, *carry.values()], axis=2)
        if signal.plan_step == 0:
            planned = self._plan(
                parameters, signal, carried, *map(_SOLVING.asarray, (plan, totals))
            )
            plan, totals = (
                here(part if signal.backend.device else to_numpy(part)) for part in planned
            )
        now = here(np.arange(plan.shape[2]) == signal.steps_done[:, None, None])
        demand = signal.demand_kwh * xp.maximum(1 + parameters.get("noise", 0.1) * noise, 0.0)
        sums = {name: totals[..., place] for place, name in enumerate(["booked", *carry])}
        state = {"plan_kwh": plan, **sums, **carried}
        return Response(state, demand + (plan * now).sum(2), sums["booked"] - booked)

    def _plan(
        self, parameters: Arrays, signal: Signal, carried: Arrays, plan: Tensor, total: Tensor
    ) -> tuple[Tensor, Tensor]:
        given = {name: _SOLVING.asarray(value)[:, None] for name, value in parameters.items()}
        plan, total, count = plan.clone(), total.clone(), total.shape[1]
        for day in signal.whole_days():
            rows, steps = torch.from_numpy(day.rows), len(day.hour)
            values = given | dict(self.derive(given, _SOLVING.asarray(day.hour), _SOLVING.xp))
            compiled = self._compiled(values, day, signal.step_hours)
            ahead = _SOLVING.asarray(signal.prices_ahead)[rows, None, : steps - day.done]
            past = (day.done, 0)
            series = {
                "demand_kwh": _SOLVING.asarray(day.demand_kwh),
                "temperature_c": _SOLVING.asarray(day.temperature_c)[:, None],
                "_price": torch.nn.functional.pad(ahead, past),
                "expected_price": torch.nn.functional.pad(ahead, past, value=signal.reference_price)
                if signal.announced
                else torch.full((1, 1, steps), float(signal.reference_price), dtype=ahead.dtype),
                "_past": plan[rows, :, : day.done],
            }
            values |= {key: _SOLVING.asarray(one)[rows, :, None] for key, one in carried.items()}
            batch = {}
            for name in compiled.inputs:
                value = (values | series)[name]
                if not value.isfinite().all():
                    raise InputError(
                        f"{type(self).__name__}: {name} is not finite. Give it a value."
                    )
                value = value.expand(len(rows), count, -1).flatten(0, 1)
                batch[name] = value if name in series or value.shape[1] > 1 else value[:, 0]
            change, sums, failed = compiled.solve(batch)
            solved = torch.ones(len(rows), count, dtype=torch.bool)
            solved.view(-1)[list(failed)] = False
            change = change.reshape(len(rows), count, steps)
            plan[rows, :, :steps] = change.where(solved[..., None], plan[rows, :, :steps])
            total[rows] = sums.reshape(len(rows), count, -1).where(solved[..., None], total[rows])
            # In mid-day the last plan still meets the limits, so "infeasible" is only rounding.
            real = {
                r % count: why for r, why in failed.items() if not day.done or "infeas" not in why
            }
            for customer, reason in real.items():
                message = (
                    f"{type(self).__name__}: the problem of customer {customer + 1} {reason} on "
                    "some day, so it does not respond there. Check its parameters against its "
                    "constraints."
                )
                warnings.warn(NoticeWarning("customer_unsolved", message), stacklevel=1)
        return plan, total

    def _compiled(self, values: dict[str, Tensor], day: WholeDay, step_hours: float) -> CompiledDay:
        declared = declared_parameters(self)
        forms = {}
        for name, value in values.items():
            if value.ndim != 2 or value.shape[1] not in (1, len(day.hour)):
                raise InputError(
                    f"{type(self).__name__}.derive gave '{name}' the shape {tuple(value.shape)}. "
                    "Give it (customers, 1) or (customers, intervals)."
                )
            positive = declared[name].low >= 0 if name in declared else bool((value >= 0).all())
            forms[name] = (() if value.shape[1] == 1 else (value.shape[1],), positive)
        cache = vars(self).setdefault("_cache", {})
        key = (day.hour.tobytes(), day.done, step_hours, *forms.items())
        if key not in cache:
            symbols = {k: cp.Parameter(shape, k, nonneg=sign) for k, (shape, sign) in forms.items()}
            name = type(self).__name__
            cache[key] = CompiledDay(
                name, self.formulate, symbols, day.hour, step_hours, day.done, self.carried
            )
        return cache[key]

    def __getstate__(self) -> dict[str, Any]:
        """Solvers cannot be copied, and are made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_cache"}
