"""The terms of a tariff, whatever its file. Money is per kWh and per kW, as in the files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from drsim.data import TimeSeries
from drsim.data.calendar import Calendar
from drsim.data.public_holidays import OPERATORS, holidays_among, operator_holidays
from drsim.errors import Notice

QUARTERS = 96
SCHEDULE_SHAPE = (7, 12, QUARTERS)
"""A schedule gives a period for each day of the week from Monday, month and quarter of an hour."""
SUNDAY = 6

Exports = Literal["net metering", "net billing", "net billing hourly"]
Span = Literal["day", "month", "year"]


@dataclass(frozen=True)
class Tier:
    """A block of a month's energy or demand.

    Attributes:
        rate: per kWh or per kW, with any adjustment.
        up_to: where the block ends, in kWh or kW. The last block has no end, whatever this says.
        sell: the credit per kWh exported, under net billing.
        per_kw, daily: `up_to` is multiplied by the billing demand, and by the month's days.
        anew: `up_to` is for each day alone, so what a day leaves of it is lost.
    """

    rate: float
    up_to: float = math.inf
    sell: float = 0.0
    per_kw: bool = False
    daily: bool = False
    anew: bool = False


Period = tuple[Tier, ...]


@dataclass(frozen=True, eq=False)
class Rates:
    """The tiers of each period, and a `schedule` of `SCHEDULE_SHAPE` that says when each applies.

    Attributes:
        daily: a demand rate is charged for each day of the month.
        ratcheted: the tariff's ratchets apply to this demand charge.
    """

    periods: tuple[Period, ...]
    schedule: np.ndarray
    daily: bool = False
    ratcheted: bool = False

    @property
    def varies_by_hour(self) -> bool:
        return bool((self.schedule != self.schedule[:1, :, :1]).any())


@dataclass(frozen=True)
class Ratchet:
    """Billing demand is at least a share of the peak of each of the last `months_back` months.

    `shares` has that share for a peak in January, February, and so on.
    """

    shares: tuple[float, ...]
    months_back: int = 11


@dataclass(frozen=True)
class Trigger:
    """An event is called when the forecast of a series, averaged over its hours, reaches a level.

    Attributes:
        series: "prices" (wholesale, per MWh), "load" (all customers, kW) or "weather" (°C).
        most_events: in a calendar year.
    """

    series: str
    threshold: float
    most_events: int


@dataclass(frozen=True)
class CriticalPeak:
    """On each of `dates`, `rate` replaces the first tier's rate in `hours`: (first, end).

    Attributes:
        known: the first and last day for which `dates` is complete, if that is limited.
        trigger: what calls an event on any other day.
    """

    rate: float
    hours: tuple[int, int]
    dates: tuple[date, ...] = ()
    known: tuple[date, date] | None = None
    trigger: Trigger | None = None

    def in_hours(self, calendar: Calendar) -> np.ndarray:
        return (calendar.hour >= self.hours[0]) & (calendar.hour < self.hours[1])

    def listed(self, calendar: Calendar) -> np.ndarray:
        """By day: whether it is one of `dates`."""
        return np.asarray(calendar.dates.isin(pd.to_datetime(list(self.dates))))

    def undecided(self, calendar: Calendar) -> np.ndarray:
        """By day: whether `dates` cannot say if it has an event."""
        if self.known is None:
            return ~self.listed(calendar) & (self.trigger is not None or not self.dates)
        first, last = map(pd.Timestamp, self.known)
        outside = np.asarray((calendar.dates < first) | (calendar.dates > last))
        return outside & ~self.listed(calendar)


@dataclass(frozen=True, eq=False)
class Hourly:
    """A price that varies by interval, on top of the scheduled rates.

    Attributes:
        prices: per MWh, or None to take the prices that come with the load or the scenario.
        multiplier, sell_multiplier: what the price is multiplied by for imports and for exports.
    """

    prices: TimeSeries | None = None
    multiplier: float = 1.0
    sell_multiplier: float = 0.0


@dataclass(frozen=True, eq=False)
class Terms:
    """The rates and rules of a `Tariff`, whose docstring explains each."""

    name: str
    energy: Rates
    demand: tuple[Rates, ...] = ()
    fuel: tuple[float, ...] = (0.0,) * 12
    fixed: Mapping[Span, float] = field(default_factory=dict)
    minimum: Mapping[Span, float] = field(default_factory=dict)
    ratchets: tuple[Ratchet, ...] = ()
    exports: Exports | None = None
    true_up_month: int | None = None
    holidays: str | tuple[date, ...] = ()
    demand_minutes: int | None = None
    critical_peak: CriticalPeak | None = None
    hourly: Hourly | None = None
    eligible: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    unsupported: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    remarks: Mapping[str, str] = field(default_factory=dict)

    @property
    def schedules(self) -> tuple[Rates, ...]:
        return (self.energy, *self.demand)

    @property
    def fixed_per_day(self) -> float:
        days = {"day": 1.0, "month": 365.25 / 12, "year": 365.25}
        return sum(amount / days[span] for span, amount in self.fixed.items())

    @property
    def uses_demand(self) -> bool:
        return bool(self.demand) or any(t.per_kw for tiers in self.energy.periods for t in tiers)

    @property
    def step_minutes(self) -> int:
        """The longest step, up to an hour, in which no period changes."""
        changes = [np.nonzero(np.diff(rates.schedule))[2] + 1 for rates in self.schedules]
        return 15 * math.gcd(4, *np.concatenate(changes).tolist())

    def cells(self, calendar: Calendar) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each interval's weekday, month and quarter of an hour, to look up its rates.

        Args:
            calendar: the intervals. Its holidays and the tariff's count as Sundays.
        """
        dates, own = calendar.dates, self.holidays
        if not isinstance(own, str):
            holiday = np.asarray(dates.isin(pd.to_datetime(list(own))))
        elif own in OPERATORS:
            holiday = operator_holidays(dates, own)
        else:
            holiday = holidays_among(dates, own)
        weekday = np.where(holiday | calendar.holiday, SUNDAY, dates.day_of_week)
        month = np.asarray(dates.month) - 1
        return weekday[calendar.day], month[calendar.day], (4 * calendar.hour).astype(int)

    def surcharges(
        self, calendar: Calendar, price: np.ndarray | None, event_days: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what hourly prices and events add to the import and export rates, per kWh.

        Args:
            calendar: the intervals.
            price: the hourly price per MWh in each.
            event_days: a mask of the calendar's days. By default those that the tariff lists.
        """
        buy, sell = np.zeros((2, len(calendar.day)))
        if self.hourly and price is not None:
            buy, sell = np.outer((self.hourly.multiplier, self.hourly.sell_multiplier), price / 1e3)
        if peak := self.critical_peak:
            days = peak.listed(calendar) if event_days is None else event_days
            firsts = np.array([(tiers[0].rate, tiers[0].sell) for tiers in self.energy.periods])
            rate, credit = firsts[self.energy.schedule[self.cells(calendar)]].T
            more = (peak.rate - rate) * (days[calendar.day] & peak.in_hours(calendar))
            # Exports that earn the retail rate go on earning it in an event.
            buy, sell = buy + more, sell + more * (credit == rate)
        return buy, sell


def limits_of(tiers: Period) -> tuple[tuple[object, ...], ...]:
    """Return the upper limits of the tiers. Periods with the same limits fill them together."""
    heads = headings(tiers)
    return tuple(
        (float(f"{tier.up_to:.6g}"), tier.per_kw, tier.daily, tier.anew, position in heads)
        for position, tier in enumerate(tiers[:-1])
    )


def headings(tiers: Period) -> list[int]:
    """Return the positions of the tiers in kWh per kW that only head a block of tiers in kWh.

    That is how the database holds nested blocks. A heading stands before a tier in kWh. It has no
    rate, or else the list begins with such a tier and has more of them further on.
    """
    found: list[int] = []
    for position, (tier, following) in enumerate(pairwise(tiers)):
        if tier.per_kw and not following.per_kw:
            more = tiers[0].per_kw and any(one.per_kw for one in tiers[position + 1 :])
            divided = position + 2 < len(tiers) or tier.up_to == math.inf or bool(found)
            if more or (divided and not tier.rate):
                found.append(position)
    return found


def no_energy_rates() -> Rates:
    return Rates(((Tier(0.0),),), np.zeros(SCHEDULE_SHAPE, dtype=int))
