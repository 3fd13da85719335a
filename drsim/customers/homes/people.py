"""People between the price and any model: they may not notice, override, tire and opt out."""

import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from drsim.arrays import Array, copied
from drsim.customers.adapters import simulators_in
from drsim.customers.driver import check_response
from drsim.customers.homes.draws import normal, uniform
from drsim.customers.homes.members import SignalView, fingerprint_of, stored_member
from drsim.customers.model import Arrays, CustomerModel, Parameter, Response
from drsim.customers.registry import model_of
from drsim.customers.signal import Signal
from drsim.errors import InputError

# All of these defaults are assumptions.
_PARAMETERS = {
    "notices": Parameter(1.0, low=0, high=1),
    "override_chance": Parameter(0.1, low=0, high=1),
    "tiring_per_hour": Parameter(0.02, low=0, high=1),
    "recovery_per_day": Parameter(0.3, low=0, high=24),
    "opt_out_chance": Parameter(0.005, low=0, high=1),
}
_STATE = ("attention", "fatigue", "enrolled")
# What a household asks of a device.
_OF_DEVICES = ("sees_household", "size", "forecasts", "expected_kwh")


class People(CustomerModel):
    """Any model, in the hands of people who answer a price less than it would.

    They react to a price's being high more than to how high. For a gap g from the reference price
    they feel `salience` × `noticed_gap` × asinh(g / `noticed_gap`).

    The model takes each step twice, at the felt price and at the reference price, and the customer
    goes the share `attention` of the way from the second outcome to the first. Attention is set
    each midnight to `notices` × (1 − fatigue). It is 0 on a day of override, which comes with
    `override_chance`, and for good once the customer has opted out, which happens with
    `opt_out_chance` × fatigue each night. Fatigue grows towards 1 by up to `tiring_per_hour` while
    the price is high, and fades by `recovery_per_day`. The model's own parameters keep their names.

    Args:
        model: a name such as "house" or "module:Class", a class, or an instance.
        options: that model's options.
        noticed_gap: per MWh. Smaller gaps are felt nearly in full.
        salience: how many times larger than it is a small gap feels.
        folder: where the model's module is looked for first.
    """

    def __init__(
        self,
        model: Any = "backlog",
        options: Mapping[str, Any] | None = None,
        noticed_gap: float = 40.0,
        salience: float = 1.0,
        folder: str = "",
    ) -> None:
        if not (0 < noticed_gap < math.inf and 0 <= salience < math.inf):
            raise InputError("Give a finite noticed_gap above 0, and a salience of 0 or more.")
        self._given = {"model": model, "options": options or {}, "folder": folder}
        self.model = model_of(self._given)
        for one in simulators_in(self.model):
            raise InputError(
                f"model: people blend two states of their model, which the Simulator "
                f"{type(one).__name__} cannot give. Put their inattention into its own step."
            )
        self.noticed_gap, self.salience = noticed_gap, salience
        for name in _PARAMETERS.keys() & self.model.parameters.keys():
            raise InputError(
                f"model: {type(self.model).__name__} has a parameter '{name}', as people do. "
                "Rename it."
            )
        self.reported = self.model.reported
        vars(self)["parameters"] = {**self.model.parameters, **_PARAMETERS}
        vars(self)["compiled"] = self.model.compiled
        vars(self).update(
            {k: getattr(self.model, k) for k in _OF_DEVICES if hasattr(self.model, k)}
        )

    @property
    def members(self) -> dict[str, CustomerModel]:
        """The one model that it holds."""
        return {"model": self.model}

    @property
    def fingerprint(self) -> Hashable:
        """Equal for two models whose steps are sure to be the same, or else None."""
        return fingerprint_of(self, self.members)

    def store(self, folder: Path, name: str) -> Mapping[str, Any]:
        return stored_member(self._given, self.model, folder, name)

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        zeros = signal.xp.zeros_like(signal.demand_kwh)
        own = dict(zip(_STATE, (zeros + parameters["notices"], zeros, zeros + 1), strict=True))
        state = self.model.initial_state(parameters, signal)
        for name in own.keys() & state.keys():
            raise InputError(
                f"{type(self.model).__name__} has a state '{name}', as people do. Rename it."
            )
        return {**state, **own}

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp, p, (attention, fatigue, enrolled) = (
            signal.xp,
            parameters,
            map(state.__getitem__, _STATE),
        )
        if signal.plan_step == 0:

            def spared(chance: Array, stream: int) -> Array:
                """1 or 0. In a run without noise it is the mean of the two."""
                drawn = xp.astype(uniform(xp, noise, stream) >= chance, noise.dtype)
                return xp.where(noise == 0, 1 - chance, drawn)

            stays = enrolled * spared(p["opt_out_chance"] * fatigue, 1)
            fresh = p["notices"] * stays * (1 - fatigue) * spared(p["override_chance"], 2)
            enrolled = xp.where(signal.starts_day, stays, enrolled)
            attention = xp.where(signal.starts_day, fresh, attention)

        def fresh_state() -> Arrays:
            """The model may change its arrays in place, and takes the step twice."""
            return {name: copied(value) for name, value in state.items() if name not in _STATE}

        name = type(self.model).__name__
        unmoved, moved = (
            check_response(
                name, self.model.step(p, fresh_state(), view, normal(xp, noise, 0)), noise.shape
            )
            for view in (self._seen(signal, 0.0), self._seen(signal, self.salience))
        )
        after = {
            key: _between(xp, unmoved[0][key], one, attention) for key, one in moved[0].items()
        }
        used, discomfort = (_between(xp, unmoved[i], moved[i], attention) for i in (1, 2))

        high = xp.maximum(signal.price - signal.reference_price, 0.0)
        tiring = p["tiring_per_hour"] * p["notices"] * (high / (high + self.noticed_gap))
        change = tiring * (1 - fatigue) - p["recovery_per_day"] / 24 * fatigue
        own = (attention, fatigue + signal.step_hours * change, enrolled)
        return Response(after | dict(zip(_STATE, own, strict=True)), used, discomfort)

    def _seen(self, signal: Signal, salience: float) -> Any:
        """The signal with prices as they are felt. At a salience of 0, all are the reference."""
        xp, reference = signal.xp, signal.reference_price

        def felt(price: Array) -> Array:
            if not salience:
                return xp.full_like(price, reference)
            gap = (price - reference) / self.noticed_gap
            size = xp.where(gap < 0, -gap, gap)
            damped = xp.log(size + xp.sqrt(size * size + 1))
            return reference + salience * self.noticed_gap * xp.where(gap < 0, -damped, damped)

        return SignalView(
            signal,
            price=lambda: felt(signal.price),
            prices_ahead=lambda: felt(signal.prices_ahead),
            upcoming_price=lambda: lambda hours: felt(signal.upcoming_price(hours)),
        )


def _between(xp: Any, start: Array, end: Array, share: Array) -> Array:
    """The `share` (E, N) of the way from `start` to `end`. A flag takes the nearer one."""
    if start is end:  # as a plan is, while it is followed
        return end
    share = share[(..., *[None] * (end.ndim - 2))]
    if "bool" in str(end.dtype):
        return xp.where(share >= 0.5, end, start)
    return xp.where(share >= 1, end, start + share * (end - start))
