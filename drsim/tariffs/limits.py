"""The limits that a designed tariff must keep. Those on its prices are all linear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.optimize import nnls

from drsim.errors import InputError, Notice, spell, suggest

FORMS = ("tou", "cpp")
WEEKENDS = ("auto", "same", "off-peak")
# By form. They are round figures of the size that filed tariffs have.
_USUAL: dict[str, dict[str, Any]] = {
    "tou": {"periods": 3, "seasons": 2, "max_ratio": 5.0},
    "cpp": {"periods": 2, "seasons": 2, "max_ratio": 10.0, "max_events": 15},
}
_RANGES = {
    "periods": (1, 4, Integral),
    "min_hours": (1, 12, Integral),
    "max_peak_hours": (1, 23, Integral),
    "max_ratio": (1, math.inf, Real),
    "max_events": (1, 366, Integral),
    "max_bill_rise": (0, math.inf, Real),
    "max_fixed_charge": (0, math.inf, Real),
    "revenue_change": (-99, 1000, Real),
}
_SLACK = 1e-9
# A rise of a bill above this many percent is pointed out, unless a limit allows it.
LARGE_RISE = 10.0
# Revenue that moves by more than this many percent once customers respond is pointed out.
LARGE_DRIFT = 2.0


@dataclass(frozen=True)
class Limits:
    """What a regulator allows. Where a default depends on the form, it is given for tou and cpp.

    Attributes:
        periods: the most prices in a day, besides the critical one. Default: 3 and 2.
        seasons: how many to find (default 2), or the months of each, like ["jun-sep"]. The months
            that are not named form one more.
        weekends: "same" as weekdays, "off-peak" all day, or "auto" for whichever costs less.
        min_hours: the shortest time for which a price holds.
        max_peak_hours: the longest peak period, and the longest event.
        max_ratio: of the highest price to the lowest, over the whole year. Default: 5 and 10.
        max_events: in a calendar year, for cpp. Default: 15.
        max_bill_rise: of any customer's bill on the unchanged load, in percent.
        max_fixed_charge: the largest fixed charge or credit, per customer and month. With 0, the
            energy rates alone raise the revenue.
        revenue_change: on the unchanged load, in percent of the flat tariff's. 0 is neutral.
    """

    periods: int | None = None
    seasons: int | Sequence[Any] | None = None
    weekends: str = "auto"
    min_hours: int = 3
    max_peak_hours: int = 8
    max_ratio: float | None = None
    max_events: int | None = None
    max_bill_rise: float = math.inf
    max_fixed_charge: float = math.inf
    revenue_change: float = 0.0

    def for_form(self, form: str) -> "Limits":
        """Return these limits, checked and with a form's defaults.

        Args:
            form: "tou" or "cpp".
        """
        if form not in FORMS:
            raise InputError(f"{_spell('form')} '{form}' is unknown. {suggest(form, FORMS)}")
        if form == "tou" and self.max_events is not None:
            raise InputError(f"{_spell('max_events')} is for the form cpp. Leave it out.")
        if self.weekends not in WEEKENDS:
            remedy = suggest(self.weekends, WEEKENDS)
            raise InputError(f"{_spell('weekends')} '{self.weekends}' is unknown. {remedy}")
        given: dict[str, Any] = _USUAL[form] | {
            k: v for k, v in vars(self).items() if v is not None
        }
        counted = {"seasons": (1, 4, Integral)} if isinstance(given["seasons"], Real) else {}
        for name, (low, high, kind) in (_RANGES | counted).items():
            value = given.get(name, low)
            if not (isinstance(value, kind) and low <= given.get(name, low) <= high):
                span = f"{low} or more" if high == math.inf else f"from {low} to {high}"
                number = "a whole number" if kind is Integral else "a number"
                raise InputError(f"{_spell(name)} cannot be {value}. Give {number}, {span}.")
        for low_name, high_name in (
            ("min_hours", "max_peak_hours"),
            ("revenue_change", "max_bill_rise"),
        ):
            if given[low_name] > given[high_name]:
                raise InputError(
                    f"No tariff has a {_spell(low_name)} of {given[low_name]:g} and a "
                    f"{_spell(high_name)} of {given[high_name]:g}. Change one of them."
                )
        return Limits(**given)


@dataclass(frozen=True, eq=False)
class Region:
    """The prices `x` with `rows @ x <= bounds`, and with `energy @ x == revenue` if that is set.

    `flat` is one price for all periods that lies in the region.
    """

    rows: np.ndarray
    bounds: np.ndarray
    energy: np.ndarray
    revenue: float | None
    flat: float

    @property
    def weights(self) -> np.ndarray:
        """How much each price matters: the root of its share of the energy."""
        return np.sqrt(np.abs(self.energy) / (np.abs(self.energy).sum() or 1.0) + 0.01)

    def holds(self, prices: np.ndarray) -> bool:
        """Whether the inequalities hold."""
        return bool((self.rows @ prices <= self.bounds + _SLACK).all())

    def nearest(self, prices: np.ndarray) -> np.ndarray:
        """The nearest prices in the region, by Lawson and Hanson's least-distance programming."""
        rows, room = self.rows, self.bounds - self.rows @ prices
        if self.revenue is not None:
            size = np.abs(self.energy).sum() or 1.0
            row, gap = self.energy / size, (self.revenue - self.energy @ prices) / size
            rows, room = np.vstack([rows, row, -row]), np.r_[room, gap + _SLACK, _SLACK - gap]
        if room.min() >= -_SLACK:
            return prices
        unit = np.abs(prices - self.flat).max() or 1.0
        table = -np.vstack([(rows / self.weights).T, room / unit])
        wanted = np.r_[np.zeros(len(prices)), 1.0]
        residual = table @ nnls(table, wanted, maxiter=50 * len(room))[0] - wanted
        if abs(residual[-1]) < _SLACK:
            return np.full(len(prices), self.flat)
        return self.within(prices - unit * residual[:-1] / residual[-1] / self.weights)

    def within(self, prices: np.ndarray, decimals: int = 12) -> np.ndarray:
        """Rounded, and moved just so far towards the flat price that the inequalities hold."""
        for share in [0.0, *np.geomspace(1e-8, 1, 33)]:
            if self.holds(moved := (prices + share * (self.flat - prices)).round(decimals)):
                return moved
        return np.full(len(prices), self.flat)


def _spell(field: str) -> str:
    return spell(f"--{field.replace('_', '-')}")


def after_response(limits: Limits, rise: float, drift: float, load: str) -> list[Notice]:
    """Warn where the response breaks a limit that holds for the `load` before it.

    `rise` is that of the worst bill and `drift` the change of revenue, both in percent.
    """
    doubts = []
    if rise > limits.max_bill_rise + 0.05:
        message = (
            f"The limit on the rise of bills holds for {load}. A customer who responds by using "
            f"more pays up to {rise:.1f}% more."
        )
        doubts.append(Notice("bill_rise_after_response", message))
    if abs(drift - limits.revenue_change) > LARGE_DRIFT:
        message = (
            f"Once the customers respond, revenue changes by {drift:+.1f}%, and not by the "
            f"{limits.revenue_change:+z.1f}% that holds for {load}."
        )
        doubts.append(Notice("revenue_after_response", message))
    return doubts
