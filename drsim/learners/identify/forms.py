"""The forms that a customer's response may take: the paper's programs, or any customer model."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from drsim.arrays import Array, Backend
from drsim.customers import (
    BacklogCustomer,
    CustomerModel,
    HouseCustomer,
    Parameter,
    QPCustomer,
    ThermalCustomer,
)
from drsim.customers.cohorts import lacks_gradient
from drsim.customers.house import plausible_building
from drsim.customers.model import Arrays, complete_parameters, declared_parameters
from drsim.customers.networks import all_weights, networks_of
from drsim.customers.optimiser import LEAST_RESPONSIVE_KWH
from drsim.customers.registry import ModelClass, find_model, make_model, model_class
from drsim.errors import InputError, spell, suggest
from drsim.learners.identify.days import Days
from drsim.learners.identify.simulating import Stepper, simulated_change
from drsim.learners.identify.unknowns import Unknown, limit, plain, ranged, slope
from drsim.qp import solve

Model: TypeAlias = str | ModelClass | CustomerModel

_GENERAL = ("alpha", "power_min_kw", "power_max_kw", "energy_min_kwh", "energy_max_kwh")
_PROGRAMS = {
    "total": ("alpha", "total_limit_kwh"),
    "general": _GENERAL,
    "asymmetric": ("alpha", "alpha_decrease"),
    "qp": (*_GENERAL, "total_limit_kwh"),
}
_LIMITS = _PROGRAMS["qp"][1:]
AUTO = "auto"
# What "auto" tries. A model with a simpler one beside it is tried only if that one leaves room.
_AUTO = {
    "total": None,
    "backlog": None,
    "thermal": None,
    "asymmetric": "total",
    "qp": "total",
    "house": "thermal",
}
NEVER_FITTED = ("peak_kw", "noise", "normal_price")
_NUMPY = Backend()


@dataclass(frozen=True, eq=False)
class Form:
    """A customer model, the parameters of it to fit, and values for some of the others.

    `refines` names a simpler form, whose fit shows whether this one is worth trying.
    """

    name: str
    customer: Model
    options: Mapping[str, Any]
    model: CustomerModel
    fitted: tuple[str, ...]
    fixed: Mapping[str, float]
    refines: str | None = None

    @property
    def is_program(self) -> bool:
        return type(self.model) is QPCustomer

    @property
    def uses_demand(self) -> bool:
        """Whether the response may depend on the baseline."""
        capped = "flexible_share" in (*self.fitted, *self.fixed)
        return not self.is_program or capped or bool(self.options.get("demand_dependent"))

    @property
    def needs_weather(self) -> bool:
        return isinstance(self.model, ThermalCustomer)

    @property
    def is_convex(self) -> bool:
        # By its method, so that CVXPY is imported only for those who use it.
        return hasattr(self.model, "formulate")

    @cached_property
    def lacks_gradient(self) -> bool:
        return lacks_gradient(self.model, complete_parameters(self.model, self.fixed, 1))

    @cached_property
    def difference_step(self) -> float:
        """How far a parameter is moved to find its effect, as a share of its scale.

        It has to stand out from a solver's tolerance, from rounding in single precision, and from
        the small jumps of a black box.
        """
        if self.lacks_gradient:
            return 2e-2
        single = any(one.element_size() < 8 for one in all_weights(self.model))
        return 1e-3 if self.is_convex or single else 1e-7

    @property
    def holds_chance(self) -> bool:
        """Whether `change` is the mean of a load that a twin draws at random."""
        return False

    @property
    def worth_stating(self) -> tuple[str, ...]:
        """The parameters on which the estimates rest, if they are not fitted."""
        return () if self.is_program else tuple(self._declared)

    @property
    def is_resizable(self) -> bool:
        """Whether `peak_kw` is ours to set, and matters at most over a fitted `price_scale`."""
        held: dict[type, tuple[str, ...]] = {BacklogCustomer: ("price_scale",)}
        held |= {QPCustomer: (), ThermalCustomer: (), HouseCustomer: ()}
        names = held.get(type(self.model))
        return names is not None and not {"peak_kw", *names} & set(self.fixed)

    def is_solved_at_once(self, days: Days) -> bool:
        """Return whether one plan a day is exact. Without limits on energy, any plan is."""
        coupled = {"energy_min_kwh", "energy_max_kwh", "total_limit_kwh"}
        return self.is_program and (
            days.announced or coupled.isdisjoint({*self.fitted, *self.fixed})
        )

    def settings(self, load_kwh: np.ndarray, days: Days) -> dict[str, float]:
        """The parameters that are not fitted, for a meter with these readings."""
        hours = days.clock.step_hours
        given = {"peak_kw": float(np.abs(load_kwh).max()) / hours}
        if "normal_price" in self.model.parameters:
            given["normal_price"] = days.reference_price
        if self.options.get("demand_dependent"):
            given["ghost_load_kw"] = float(load_kwh.min()) / hours
        return given | dict(self.fixed)

    def unknowns(self, load_kwh: np.ndarray, signal: np.ndarray, hours: float) -> list[Unknown]:
        """The fitted parameters, scaled to a meter's readings and the prices that it saw."""
        swing, declared = float(load_kwh.std()), declared_parameters(self.model)
        per_price = swing / float(signal.std())
        defaults = complete_parameters(self.model, self.fixed, 1)
        plausible, found = self._plausible(float(np.quantile(np.abs(load_kwh), 0.99)) / hours), []
        for name in self.fitted:
            default = float(defaults[name][0])
            if self.is_program and name.startswith("alpha"):
                responsive = float(load_kwh.mean() - load_kwh.min())
                dependent = self.options.get("demand_dependent")
                found.append(slope(name, per_price / (responsive if dependent else 1.0)))
            elif isinstance(self.model, BacklogCustomer) and name == "price_scale":
                found.append(slope(name, 2 * per_price / float(np.abs(load_kwh).max())))
            elif name in plausible:
                found.append(ranged(name, declared[name], default, plausible[name]))
            elif math.isinf(default):
                sizes = {"kw": swing / hours, "kwh": 6 * swing / hours}
                size = sizes.get(name.rpartition("_")[2], 1.0)
                found.append(limit(name, size, math.copysign(1, default)))
            else:
                found.append(plain(name, declared[name], default))
        return found

    def _plausible(self, peak_kw: float) -> Mapping[str, tuple[float, float]]:
        usual = plausible_building if type(self.model) is ThermalCustomer else lambda peak_kw: {}
        return getattr(self.model, "plausible", usual)(peak_kw)

    def change(
        self,
        values: Arrays,
        demand_kwh: Array,
        days: Days,
        rows: np.ndarray,
        backend: Backend = _NUMPY,
    ) -> Array:
        """What N customers add to their demand on the days `rows`: (N, rows, T).

        Each of `values` is (N,), and `demand_kwh` is (N or 1, D, T).
        """
        complete = self._completed(values, backend)
        if self.is_solved_at_once(days):
            return self.planned(complete, demand_kwh[:, rows], days, rows, backend)
        return simulated_change(self.model, complete, demand_kwh, days, rows, backend, days.series)

    def on_cells(
        self, values: Arrays, demand_kwh: np.ndarray, days: Days, usable: np.ndarray
    ) -> np.ndarray:
        """(cells, N): the `change` of one meter's demand (D, T) in the `usable` cells (D, T)."""
        if not (self.is_program or self.is_convex):
            return self._stepper.on_cells(self._completed(values, _NUMPY), demand_kwh, days, usable)
        rows = np.flatnonzero(usable.any(axis=1))
        change, cells = self.change(values, demand_kwh[None], days, rows), usable[rows].ravel()
        change = change.reshape(len(change), -1)
        return (change if cells.all() else change.compress(cells, axis=1)).T

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.model)

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        return declared_parameters(self.model)

    def _completed(self, values: Arrays, backend: Backend) -> Arrays:
        complete = dict(values)
        for name, declared in self._declared.items():
            if name not in complete:
                copied = isinstance(declared.default, str)
                complete[name] = (
                    complete[str(declared.default)]
                    if copied
                    else backend.xp.full_like(values["peak_kw"], declared.default)
                )
        return complete

    def planned(
        self, values: Arrays, demand_kwh: Array, days: Days, rows: np.ndarray, backend: Backend
    ) -> Array:
        """`QPCustomer` under announced prices is one call of the solver, with no loop over time."""
        xp, hours = backend.xp, days.clock.step_hours
        each = {name: value[:, None, None] for name, value in values.items()}
        up, down = each["alpha"], each["alpha_decrease"]
        least, most = each["power_min_kw"] * hours, each["power_max_kw"] * hours
        if self.options.get("demand_dependent"):
            responsive = demand_kwh - each["ghost_load_kw"] * hours
            responsive = xp.maximum(responsive, LEAST_RESPONSIVE_KWH)
            up, down = up / responsive, down / responsive
        capped = "flexible_share" in (*self.fitted, *self.fixed)
        limits = {name for name in _LIMITS if not bool(xp.all(xp.isinf(values[name])))}
        if not (limits or capped):  # which needs no solver
            signal = backend.asarray(days.price[rows]) - each["normal_price"]
            return -signal * backend.asarray(days.live[rows]) / xp.where(signal > 0, down, up)
        even = values["alpha_decrease"] is values["alpha"] and not self.uses_demand
        if (
            limits == {"total_limit_kwh"}
            and even
            and not bool(xp.any(values["leak"]))
            and "leak" not in self.fitted
        ):
            # What the day's total has beyond its limit is spread evenly over the day.
            live, limit = backend.asarray(days.live[rows] * 1.0), each["total_limit_kwh"]
            wanted = (each["normal_price"] - backend.asarray(days.price[rows])) * live / up
            total = xp.sum(wanted, axis=2, keepdims=True)
            beyond = total - xp.minimum(xp.maximum(total, -limit), limit)
            return wanted - beyond * (live / xp.sum(live, axis=1, keepdims=True))
        if capped:
            share = xp.minimum(each["flexible_share"], 1e9)
            least = xp.maximum(least, -share * xp.maximum(demand_kwh, 0.0))
        if not days.live[rows].all():
            live = backend.asarray(days.live[rows])
            least, most = xp.where(live, least, 0.0), xp.where(live, most, 0.0)
        steps = days.live.shape[1]
        last = backend.asarray(np.arange(steps) == steps - 1)
        total = xp.where(last, each["total_limit_kwh"], math.inf)
        return solve(
            backend.asarray(days.price[rows]) - each["normal_price"],
            up,
            least,
            most,
            xp.maximum(each["energy_min_kwh"], -total),
            xp.minimum(each["energy_max_kwh"], total),
            alpha_decrease=down,
            leak=each["leak"],
        )


def make_forms(
    models: Sequence[Model],
    fix: Mapping[str, float],
    free: Sequence[str],
    options: Mapping[str, Any],
    has_weather: bool = True,
    more: Sequence[Form] = (),
) -> list[Form]:
    """Return a form for each model. Each of `fix` and `free` applies to the models that have it.

    "auto" stands for the built-in models that the readings allow, each with the `options` it has.
    The forms `more` come last.
    """
    made = {model: _made(model, options) for model in models if model != AUTO}
    if AUTO in models:
        made = _automatic(options, has_weather) | made
    made |= {form.name: form for form in more if form.name not in made}
    if both := [name for name in free if name in fix]:
        raise InputError(
            f"{spell('--fix')} and {spell('--free')} both name '{both[0]}'. Leave one of them out."
        )
    names = [form.name for form in made.values()]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"{spell('--model')}: got {names}. Give one model or more, each with its own name."
        )
    declared = dict.fromkeys(k for form in made.values() for k in declared_parameters(form.model))
    for option, asked in ((spell("--fix"), fix), (spell("--free"), free)):
        for given in asked:
            if given not in declared or (option == spell("--free") and given in NEVER_FITTED[:2]):
                choices = [key for key in declared if key not in NEVER_FITTED[:2]]
                raise InputError(
                    f"{option}: {' or '.join(names)} fits no '{given}'. {suggest(given, choices)}"
                )
    return [_with_unknowns(form, fix, free) for form in made.values()]


def _automatic(options: Mapping[str, Any], has_weather: bool) -> dict[Model, Form]:
    forms: dict[Model, Form] = {}
    unused = set(options)
    for name, simpler in _AUTO.items():
        known = inspect.signature(type(_made(name, {}).model)).parameters
        form = _made(name, {key: value for key, value in options.items() if key in known})
        if has_weather or not form.needs_weather:
            forms[name] = replace(form, refines=simpler)
            unused -= set(known)
    if unused:
        raise InputError(
            f"No model of {spell('--model', 'auto')} has the option '{min(unused)}'. Remove it."
        )
    return forms


def _made(model: Model, options: Mapping[str, Any]) -> Form:
    if isinstance(model, CustomerModel) and networks_of(model):  # with the weights that it has
        return Form(type(model).__name__, model, dict(options), model, (), {})
    name = model if isinstance(model, str) else model_class(model).__name__
    customer = "qp" if name in _PROGRAMS else model
    options = {"demand_dependent": True, **options} if name == "asymmetric" else dict(options)
    try:
        kind = find_model(customer, [Path.cwd()]) if isinstance(customer, str) else customer
        made = make_model(model_class(kind), options)
    except InputError as error:
        forms = ", ".join(_PROGRAMS)
        raise InputError(
            f"{spell('--model', name)}: {error} The paper's forms are {forms}; auto chooses."
        ) from None
    # A network made again would have other weights, so the twin gets this one.
    return Form(name, made if networks_of(made) else customer, options, made, (), {})


def _with_unknowns(form: Form, fix: Mapping[str, float], free: Sequence[str]) -> Form:
    declared = declared_parameters(form.model)
    fixed = {key: value for key, value in fix.items() if key in declared}
    complete_parameters(form.model, fixed, 1)
    usual = (
        form.fitted
        or _PROGRAMS.get(form.name)
        or form.model.identified
        or [key for key in declared if key not in NEVER_FITTED]
    )
    wanted = dict.fromkeys([*usual, *(key for key in free if key in declared)])
    fitted = tuple(key for key in wanted if key not in fix)
    if not fitted:
        raise InputError(
            f"No parameter of {form.name} is left to fit. Name one with {spell('--free')}."
        )
    return replace(form, fitted=fitted, fixed=fixed)
