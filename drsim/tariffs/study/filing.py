"""A new tariff in the format of the Utility Rate Database, with what it keeps of today's."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drsim.data.calendar import Calendar
from drsim.errors import NoticeWarning
from drsim.tariffs.reading import read_tariff
from drsim.tariffs.study.periods import Shape
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.terms import SUNDAY, Period, Rates, Span, Terms
from drsim.tariffs.urdb import DESIGNED_BY, EXTENSION, critical_peak_fields
from drsim.tariffs.written import DAYS

_RULES = {
    "net metering": "Net Metering",
    "net billing": "Net Billing Instantaneous",
    "net billing hourly": "Net Billing Hourly",
}
_DAYS_IN: dict[Span, float] = {"day": 1.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True, eq=False)
class Form:
    """A tariff that lacks only its energy rates. `kept` has all its other terms."""

    name: str
    shape: Shape
    kept: Terms
    clock: Calendar

    def content(self, rates: np.ndarray) -> dict[str, Any]:
        kept, shape = self.kept, self.shape
        pairs = np.stack([shape.schedule, _credits(kept)], axis=-1).reshape(-1, 2)
        periods, schedule = np.unique(pairs, axis=0, return_inverse=True)
        structure = []
        for place, credit in periods.tolist():
            rate = float(rates[int(place)])
            sell = rate if credit == math.inf else credit
            structure.append([{"rate": rate, "sell": sell, "unit": "kWh"}])
        content = {
            "name": self.name,
            "source": DESIGNED_BY,
            "dgrules": _RULES[kept.exports or "net metering"],
            **_amount(kept.fixed, "fixedchargefirstmeter", "fixedchargeunits"),
            **_minimum(kept.minimum),
            "energyratestructure": structure,
            **_schedules("energy", schedule.reshape(2, 12, 24)),
        }
        holidays = (
            kept.holidays if isinstance(kept.holidays, str) else list(map(str, kept.holidays))
        )
        own = {"holidays": holidays, "true_up_month": kept.true_up_month}
        content |= _demand(kept, own)
        if events := shape.events:
            content |= critical_peak_fields(
                float(rates[-1]), events.hours, self.clock.dates, events.days, events.trigger
            )
        own = {key: value for key, value in own.items() if value} | content.pop(EXTENSION, {})
        return content | ({EXTENSION: own} if own else {})

    def tariff(self, rates: np.ndarray) -> Tariff:
        """As `read_tariff` reads the `content`, so that every figure is that of the file."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoticeWarning)  # today's tariff has given them
            return replace(read_tariff(self.content(rates)), notices=())


def _credits(kept: Terms) -> np.ndarray:
    """(2, 12, 24): today's credit for exports, or ∞ where they earn the retail rate."""
    retail = kept.exports in (None, "net metering") or (kept.hourly and kept.hourly.sell_multiplier)
    firsts = [tiers[0] for tiers in kept.energy.periods]
    credits = np.array([math.inf if retail or t.sell == t.rate else t.sell for t in firsts])
    return credits[kept.energy.schedule[[0, SUNDAY], :, ::4]]


def _schedules(kind: str, schedule: np.ndarray) -> dict[str, Any]:
    return {
        f"{kind}week{k}schedule": one.tolist()
        for k, one in zip(("day", "end"), schedule, strict=True)
    }


def _amount(amounts: Mapping[Span, float], key: str, unit_key: str) -> dict[str, Any]:
    if len(amounts) == 1:
        ((span, amount),) = amounts.items()
        return {key: amount, unit_key: f"$/{span}"}
    monthly = sum(amount * _DAYS_IN["month"] / _DAYS_IN[span] for span, amount in amounts.items())
    return {key: round(monthly, 6), unit_key: "$/month"}


def _minimum(amounts: Mapping[Span, float]) -> dict[str, Any]:
    short = {span: amount for span, amount in amounts.items() if span != "year"}
    if not short:
        return _amount(amounts, "mincharge", "minchargeunits") if amounts else {}
    span = max(short, key=lambda span: short[span] / _DAYS_IN[span])
    yearly = {"annualmincharge": amounts["year"]} if "year" in amounts else {}
    return _amount({span: short[span]}, "mincharge", "minchargeunits") | yearly


def _tiers(tiers: Period, limit: str) -> list[dict[str, float]]:
    ends = [{limit: tier.up_to} if tier.up_to < math.inf else {} for tier in tiers[:-1]]
    return [{"rate": tier.rate} | end for tier, end in zip(tiers, [*ends, {}], strict=True)]


def _demand(kept: Terms, own: dict[str, Any]) -> dict[str, Any]:
    """The database's fields. Charges that those cannot hold are added to `own` instead."""
    if not kept.demand:
        return {}
    found: dict[str, Any] = {"demandwindow": kept.demand_minutes} if kept.demand_minutes else {}
    for ratchet in kept.ratchets:
        share = max(ratchet.shares)
        if set(ratchet.shares) <= {0, share} and "lookbackpercent" not in found:
            found |= {"lookbackpercent": share, "lookbackrange": ratchet.months_back}
            found["lookbackmonths"] = [bool(one) for one in ratchet.shares]
        else:
            found["demandratchetpercentage"] = list(ratchet.shares)
    groups = [[r for r in kept.demand if r.varies_by_hour == timed] for timed in (False, True)]
    merged = [_merged(group) for group in groups if group]
    if not all(r and (r.ratcheted == (n == 0) or not kept.ratchets) for n, r in enumerate(merged)):
        own["demand"] = [_entry(rates) for rates in kept.demand]
        return found
    for rates in filter(None, merged):
        structure = [_tiers(tiers, "max") for tiers in rates.periods]
        unit = "kW daily" if rates.daily else "kW"
        if rates.varies_by_hour:
            found |= {"demandratestructure": structure, "demandrateunit": unit}
            found |= _schedules("demand", rates.schedule[[0, SUNDAY], :, ::4])
        else:
            found |= {"flatdemandstructure": structure, "flatdemandunit": unit}
            found["flatdemandmonths"] = rates.schedule[0, :, 0].tolist()
    return found


def _merged(group: Sequence[Rates]) -> Rates | None:
    """Charges that never apply together as one, if that goes by whole hours and working days."""
    whole = group[0]
    for rates in group[1:]:
        applies = rates.schedule > 0
        alike = (rates.daily, rates.ratcheted) == (whole.daily, whole.ratcheted)
        if not alike or whole.schedule[applies].any():
            return None
        schedule = np.where(applies, len(whole.periods), whole.schedule)
        whole = replace(whole, periods=(*whole.periods, rates.periods[1]), schedule=schedule)
    coarse = whole.schedule[[0] * 5 + [SUNDAY] * 2, :, ::4].repeat(4, axis=2)
    return whole if (coarse == whole.schedule).all() else None


def _entry(rates: Rates) -> dict[str, Any]:
    """A charge that was written in TOML, as it would be written there."""
    days, months, quarters = (np.unique(axis).tolist() for axis in np.nonzero(rates.schedule))
    return {
        "tiers": _tiers(rates.periods[1], "up_to"),
        "months": [month + 1 for month in months],
        "days": [DAYS[day] for day in days],
        "hours": [[quarter / 4, (quarter + 1) / 4] for quarter in quarters],
        "per": "day" if rates.daily else "month",
        "ratchet": rates.ratcheted,
    }
