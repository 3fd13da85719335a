"""What an analyst has decided of a tariff, and the defaults for the rest."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from drsim.errors import InputError, Notice, spell, warn_of
from drsim.tariffs.limits import Limits
from drsim.tariffs.reading import TariffSource
from drsim.tariffs.study.periods import USUAL_CRITICAL_RATIO, USUAL_RATIO, Shape
from drsim.tariffs.terms import Rates, Terms, Tier
from drsim.tariffs.written import quarters_in

_LEAST = {"ratio": 1, "critical_ratio": 1, "fixed_charge": 0, "demand_charge": 0}
_LEAST |= {"capacity_cost": 0, "carbon_price": 0}


@dataclass(frozen=True)
class Choices:
    """What is decided. Each pair of a peak and a ratio is a candidate, and the first is the design.

    Attributes:
        form: "tou" for time-of-use rates, or "cpp" for those with critical-peak events on top.
        peak: the peak hours of working days, such as "17-20" or "7-9,17-20", or a list of such.
        ratio: the peak rate over the off-peak rate, or a list. By default costs decide.
        critical_ratio: the critical rate over the lowest. By default the cost of capacity decides.
        fixed_charge: per customer and month. By default today's stays.
        demand_charge: per kW of a month's highest demand in the peak hours, in place of today's
            demand charges. By default those stay.
        capacity_cost: what a kW of peak load costs a year.
        carbon_price: per tonne.
        compare: other tariffs, which are shown beside the design as they stand.
    """

    form: str = "tou"
    peak: str | Sequence[str] | None = None
    ratio: float | Sequence[float] | None = None
    critical_ratio: float | None = None
    fixed_charge: float | None = None
    demand_charge: float | None = None
    capacity_cost: float = 0.0
    carbon_price: float = 0.0
    compare: Sequence[TariffSource] = ()

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            for value in _listed(getattr(self, name)):
                if not (isinstance(value, Real) and least <= float(value) < math.inf):
                    flag = spell(f"--{name.replace('_', '-')}")
                    raise InputError(f"{flag} cannot be {value}. Give a number, {least} or more.")
        if self.critical_ratio and self.form != "cpp":
            raise InputError(f"{spell('--critical-ratio')} is for the form cpp. Leave it out.")
        object.__setattr__(self, "compare", tuple(_listed(self.compare)))

    @property
    def ratios(self) -> list[float]:
        return list(dict.fromkeys(map(float, _listed(self.ratio))))

    @property
    def peak_hours(self) -> list[list[int]]:
        """The hours of the day in each peak."""
        given = _listed(self.peak)
        pair = len(given) == 2 and all(isinstance(one, int) for one in given)
        return [_hours(one) for one in dict.fromkeys([f"{given[0]}-{given[1]}"] if pair else given)]


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _hours(text: Any) -> list[int]:
    try:
        quarters = list(dict.fromkeys(quarters_in(re.sub(r"\s*h\b", "", str(text)))))
    except ValueError:
        quarters = []
    hours = list(dict.fromkeys(quarter // 4 for quarter in quarters))
    if not 0 < len(hours) < 24 or len(quarters) != 4 * len(hours):
        raise InputError(
            f"{spell('--peak', text)} is not a part of the day in whole hours. Write it like "
            "17-20, or 7-9,17-20."
        )
    return hours


def settled(choices: Choices, limits: Limits, has_costs: bool) -> tuple[Choices, Limits]:
    """Both with their defaults. A default limit gives way to what was decided."""
    has_costs, events = has_costs or bool(choices.capacity_cost), choices.form == "cpp"
    peaks, ratios, critical = choices.peak_hours, choices.ratios, choices.critical_ratio
    only_events = events and not (ratios or has_costs)
    periods = limits.periods or (1 if only_events else 2)
    if peaks and periods > 2:
        raise InputError(
            f"{spell('--peak')} gives a day two periods. Leave it out, and the hours of all "
            f"{periods} are found."
        )
    if periods == 1 and (ratios or (peaks and not events)):
        raise InputError(f"{spell('--periods', 1)} has no peak and no ratio. Leave one out.")
    seasons = [limits.seasons] if isinstance(limits.seasons, str) else limits.seasons
    if seasons is None and (ratios or not has_costs):
        seasons = 1
    most = limits.max_ratio
    limits = replace(limits, periods=periods, seasons=seasons).for_form(choices.form)
    assumed = []
    if not (ratios or has_costs):
        ratios = [min(USUAL_RATIO, most or math.inf) if periods > 1 else 1.0]
        assumed += [f"a peak rate of {ratios[0]:g} times the off-peak one ({spell('--ratio')})"] * (
            periods > 1
        )
    if events and not critical and (ratios or not choices.capacity_cost):
        critical = min(max(USUAL_CRITICAL_RATIO, 2 * max(ratios, default=1)), most or math.inf)
        assumed.append(
            f"a critical rate of {critical:g} times the lowest ({spell('--critical-ratio')})"
        )
    if critical and critical <= max(ratios, default=1):
        raise InputError(f"{spell('--critical-ratio')} must be above the ratio. Raise it.")
    if assumed:
        message = (
            f"No cost says how far the rates should differ, so drsim assumes "
            f"{' and '.join(assumed)}. To follow costs, give {spell('--prices')} and "
            f"{spell('--capacity-cost')}."
        )
        warn_of([Notice("ratio_assumed", message)])
    if not (ratios or choices.capacity_cost) and periods > 1:
        message = (
            "The rates follow the cost of energy alone, so they may differ too little, and their "
            f"peak may miss that of the load. Give {spell('--capacity-cost')} too."
        )
        warn_of([Notice("capacity_unpriced", message)])
    if most is None:
        limits = replace(limits, max_ratio=max(limits.max_ratio or 1, critical or 1, *ratios))
    if (choices.fixed_charge or 0) > limits.max_fixed_charge:
        raise InputError(
            f"{spell('--fixed-charge')} is above {spell('--max-fixed-charge')}. Leave one out."
        )
    return replace(choices, ratio=ratios or None, critical_ratio=critical), limits


def kept_terms(
    today: Terms, choices: Choices, limits: Limits, shape: Shape, country: str | None
) -> Terms:
    """Today's terms, with the fixed and demand charges that were asked for."""
    fixed = choices.fixed_charge
    if fixed is None and today.fixed_per_day * 365.25 / 12 > limits.max_fixed_charge + 1e-9:
        fixed = limits.max_fixed_charge
    kept = replace(today, holidays=today.holidays or country or ())
    if fixed is not None:
        kept = replace(kept, fixed={"month": fixed})
    if choices.demand_charge is None:
        return kept
    inside = shape.is_peak[shape.schedule]
    week = (inside | ~inside.any())[[0] * 5 + [1] * 2].repeat(4, axis=2).astype(int)
    charge = Rates(((Tier(0.0),), (Tier(choices.demand_charge),)), np.asarray(week))
    return replace(kept, demand=(charge,) * bool(choices.demand_charge), ratchets=())
