"""The form "devices": a household whose car, tank, heating, battery and appliances answer prices.

What ignores the price, such as solar panels or a car on a timer, stays in the home's demand.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.customers.homes import Household
from drsim.customers.house import plausible_building
from drsim.customers.model import Arrays, complete_parameters
from drsim.learners.identify.charging import mean_charging_kwh
from drsim.learners.identify.days import Days
from drsim.learners.identify.forms import Form
from drsim.learners.identify.simulating import Stepper, simulated_change
from drsim.learners.identify.unknowns import Unknown, ranged, slope

DEVICES = "devices"
_BUILDING = plausible_building(peak_kw=0.0)


class _Member(NamedTuple):
    """A model, the plausible range of each parameter to fit, and the others that matter most.

    The response is about in proportion to the first of the `fitted`.
    """

    model: str
    fitted: Mapping[str, tuple[float, float]]
    held: tuple[str, ...] = ()


_MEMBERS = {
    "ev": _Member(
        "ev",
        {
            "need_kwh": (1.0, 40.0),
            "power_kw": (2.0, 22.0),
            "skipped_share": (0.0, 0.9),
            "price_spread": (2.0, 72.0),
            "haste_price": (0.0, 5.0),
        },
        ("arrival_hour", "departure_hour"),
    ),
    "battery": _Member(
        "home_battery",
        {"capacity_kwh": (2.0, 40.0), "power_kw": (1.0, 15.0), "price_spread": (0.5, 72.0)},
        ("efficiency", "wear_price"),
    ),
    "water_heater": _Member(
        "water_heater",
        {"comfort_band_c": (0.0, 20.0), "daily_litres": (50.0, 600.0)},
        ("volume_litres", "power_kw", "price_scale"),
    ),
    "hvac": _Member(
        "house",
        {
            name: _BUILDING[name]
            for name in (
                "comfort_band_c",
                "resistance_c_per_kw",
                "mass_capacitance_kwh_per_c",
                "cooling_setpoint_c",
                "heating_setpoint_c",
            )
        },
        ("capacitance_kwh_per_c", "heating_cop", "cooling_cop", "price_scale", "foresight"),
    ),
    "appliances": _Member(
        "backlog", {"price_scale": (0.0, math.inf), "backlog_rate": (0.0, 1.0)}, ("flexible_share",)
    ),
}
MEMBERS = tuple(_MEMBERS)
_RANGES = {f"{m}_{name}": ends for m, one in _MEMBERS.items() for name, ends in one.fitted.items()}
# The demand holds the meter's noise already, and the chance of its hot water. Only the appliances
# take a share of it.
_SETTINGS = {"noise": 0.0, "water_heater_irregularity": 0.0, "hvac_demand_share": 0.0} | {
    f"{member}_noise": 0.0 for member in _MEMBERS
}


@dataclass(frozen=True, eq=False)
class HomeForm(Form):
    """A `Household` with some of its members, which are `owned`.

    `starts` are the values that plain detection suggests. `export_price` matters to a battery.
    """

    owned: tuple[str, ...] = MEMBERS
    starts: Mapping[str, float] = field(default_factory=dict)
    export_price: float = math.inf

    @property
    def lacks_gradient(self) -> bool:
        return False

    @property
    def difference_step(self) -> float:
        return 1e-4

    @property
    def holds_chance(self) -> bool:
        return "ev" in self.owned

    @property
    def worth_stating(self) -> tuple[str, ...]:
        return tuple(f"{member}_{name}" for member in self.owned for name in _MEMBERS[member].held)

    def owning(self, members: tuple[str, ...]) -> "HomeForm":
        """Return the form of a home with just these members."""
        return replace(self, owned=tuple(member for member in MEMBERS if member in members))

    @cached_property
    def _defaults(self) -> dict[str, float]:
        given = {**_SETTINGS, "export_price": self.export_price, **self.fixed}
        return {k: float(v[0]) for k, v in complete_parameters(self.model, given, 1).items()}

    def settings(self, load_kwh: np.ndarray, days: Days) -> dict[str, float]:
        """Every home has the same names, so that all fit into one group of a twin."""
        return {
            **{name: self._defaults[name] for name in (*_SETTINGS, "export_price", *self.fitted)},
            **super().settings(load_kwh, days),
            "hvac_normal_price": self.fixed.get("hvac_normal_price", days.reference_price),
            **{f"has_{member}": float(member in self.owned) for member in MEMBERS},
        }

    def unknowns(self, load_kwh: np.ndarray, signal: np.ndarray, hours: float) -> list[Unknown]:
        prefixes, found = tuple(f"{member}_" for member in self.owned), []
        for name in (name for name in self.fitted if name.startswith(prefixes)):
            if name == "appliances_price_scale":
                per_price = float(load_kwh.std() / signal.std() / np.abs(load_kwh).max())
                found.append(slope(name, per_price))
            elif name in _RANGES:
                start = self.starts.get(name, self._defaults[name])
                found.append(ranged(name, self._declared[name], start, _RANGES[name]))
            else:
                found += Form.unknowns(replace(self, fitted=(name,)), load_kwh, signal, hours)
        return found

    def change(
        self,
        values: Arrays,
        demand_kwh: Array,
        days: Days,
        rows: np.ndarray,
        backend: Backend = NUMPY,
    ) -> Array:
        """As for any form, but only in NumPy, and for the demand (1, D, T) of one meter."""
        change = self.on_cells(values, demand_kwh[0], days, days.live).T
        return change[:, days.interval[rows]] * days.live[rows]

    def on_cells(
        self, values: Arrays, demand_kwh: np.ndarray, days: Days, usable: np.ndarray
    ) -> np.ndarray:
        """The members' loads add up, so each is run only for the values that differ for it."""
        count = len(values["peak_kw"])
        every = {**{k: np.full(count, v) for k, v in self._defaults.items()}, **values}
        change = np.zeros((count, len(days.clock.day)))
        for member in (member for member in self.owned if member != "battery"):
            names = self.model.members[member].parameters  # type: ignore[attr-defined]
            own = {name: every[f"{member}_{name}"] for name in names} | {
                "peak_kw": every["peak_kw"]
            }
            change += self._alone(member, own, demand_kwh, days)
        if "battery" in self.owned:  # It runs last, and sees the load of the others.
            model = _stepper(days, "battery", self).model
            own = {name: every[name] for name in ("peak_kw", *model.parameters)}
            rest, rows = demand_kwh + change[:, days.interval], np.arange(len(days.live))
            own["peak_kw"] = np.ones(count)
            change += simulated_change(model, own, rest, days, rows, NUMPY)[:, days.live]
        interval = days.interval[usable]
        return (change if len(interval) == change.shape[1] else change.take(interval, axis=1)).T

    def _alone(self, member: str, own: Arrays, demand_kwh: np.ndarray, days: Days) -> np.ndarray:
        """(N or 1, intervals): what one member adds."""
        table = np.array(list(own.values()))
        same = (table == table[:, :1]).all(axis=0)
        same[0] = False
        own = {name: column[~same] for name, column in own.items()}
        if member == "ev":
            loads = mean_charging_kwh(own, days)
        else:
            loads = _stepper(days, member, self).on_cells(own, demand_kwh, days, days.live)
        return loads.T if same[1:].all() else loads.T[np.where(same, 0, np.cumsum(~same) - 1)]


def _stepper(days: Days, member: str, form: HomeForm) -> Stepper:
    if ("stepper", member) not in days.kept:
        model = form.model.members[member]  # type: ignore[attr-defined]
        # Only within a household does a battery know what exports earn.
        alone = Household({member: _MEMBERS[member].model}) if member == "battery" else model
        days.kept["stepper", member] = Stepper(alone)
    return days.kept["stepper", member]


def home_form() -> HomeForm:
    """Return the form with every member."""
    options = {"members": {name: member.model for name, member in _MEMBERS.items()}}
    return HomeForm(DEVICES, "household", options, Household(**options), tuple(_RANGES), {})
