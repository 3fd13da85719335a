"""The arithmetic of a bill, for many meters at once. Arrays by month and meter are (M, N).

Where the Utility Rate Database leaves a rule open, it is that of NREL's System Advisor Model (SAM).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsim.data.calendar import Calendar
from drsim.tariffs.terms import Period, Rates, Span, Terms, limits_of


class Month(NamedTuple):
    """A calendar month: its number from 0, its length, and its rows among the readings."""

    label: str
    number: int
    days: int
    intervals: int
    rows: slice


@dataclass(frozen=True, eq=False)
class Usage:
    """Readings `load_kwh` (T, N) on a calendar, with NaN at the gaps.

    `measured` is the share of each interval that has readings, if some have only a part.
    """

    calendar: Calendar
    load_kwh: np.ndarray
    measured: np.ndarray | None = None

    @cached_property
    def months(self) -> list[Month]:
        calendar = self.calendar
        by_day = calendar.dates.to_numpy().astype("datetime64[M]")
        months = np.arange(by_day[0], by_day[-1] + 2)
        firsts = months.astype("datetime64[D]")
        rows = np.searchsorted(calendar.day, np.searchsorted(by_day, months)).tolist()
        earlier = np.ones(len(firsts), dtype=bool)
        starts = pd.DatetimeIndex(firsts).tz_localize(calendar.index.tz, earlier, "shift_forward")
        intervals = np.diff(starts.as_unit("s").asi8) // (60 * calendar.step_minutes)
        days = np.diff(firsts).astype(int)
        return [
            Month(
                str(month),
                int(month.astype(int)) % 12,
                days[n],
                intervals[n],
                slice(*rows[n : n + 2]),
            )
            for n, month in enumerate(months[:-1])
        ]

    @cached_property
    def read(self) -> np.ndarray:
        return ~np.isnan(self.load_kwh)

    @cached_property
    def kwh(self) -> np.ndarray:
        """With 0 at the gaps."""
        return self.load_kwh if self.read.all() else np.where(self.read, self.load_kwh, 0.0)

    @cached_property
    def coverage(self) -> np.ndarray:
        """The share of each month's intervals that have a reading."""
        shares = self.read if self.measured is None else self.measured
        return np.array([shares[m.rows].sum(axis=0) / m.intervals for m in self.months])

    @cached_property
    def days_served(self) -> np.ndarray:
        """The days of each month from a meter's first reading to its last."""
        day = self.calendar.day
        first, last = day[self.read.argmax(axis=0)], day[::-1][self.read[::-1].argmax(axis=0)]
        spans = [(day[m.rows.start], day[m.rows.stop - 1]) for m in self.months]
        days = [np.minimum(last, end) - np.maximum(first, start) + 1 for start, end in spans]
        return np.maximum(days, 0) * self.read.any(axis=0)

    def summed(self, minutes: int) -> tuple[np.ndarray, np.ndarray]:
        """The readings added up over spans of the clock: each span's first row, and its energy."""
        parts = max(minutes // self.calendar.step_minutes, 1)
        if parts == 1:
            return np.arange(len(self.kwh)), self.kwh
        firsts = np.union1d([0], np.flatnonzero(self.calendar.slot % parts == 0))
        return firsts, np.add.reduceat(self.kwh, firsts)

    def by_month(self, firsts: np.ndarray) -> Iterator[tuple[Month, slice]]:
        """Each month with its rows among the spans that begin at `firsts`."""
        for month in self.months:
            yield month, slice(*np.searchsorted(firsts, [month.rows.start, month.rows.stop]))


class Charges(NamedTuple):
    """The parts of the bills, and the quantities behind them.

    Attributes:
        minimum: what lifts a bill to the minimum charge.
        true_up: the credit paid out when a billing year ends, as a negative amount.
        lapsed_kwh: the net-metering credit that is lost then.
    """

    energy: np.ndarray
    demand: np.ndarray
    fixed: np.ndarray
    minimum: np.ndarray
    true_up: np.ndarray
    peak_kw: np.ndarray
    lapsed_kwh: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.energy + self.demand + self.fixed + self.minimum + self.true_up


def charges(tariff: Terms, usage: Usage, price: np.ndarray | None = None) -> Charges:
    """The monthly bills. `price` is the hourly price per MWh, for a tariff that has one."""
    cells, year_ends = tariff.cells(usage.calendar), _year_ends(tariff, usage)
    demand, peak_kw = _demand(tariff, usage, cells)
    billing_kw = _ratcheted(tariff, usage.months, peak_kw)
    period, extra = tariff.energy.schedule[cells], tariff.surcharges(usage.calendar, price)
    true_up, lapsed_kwh = np.zeros((2, *peak_kw.shape))
    if tariff.exports in (None, "net metering"):
        energy, lapsed_kwh = _net_metering(tariff, usage, period, billing_kw, extra[0], year_ends)
    else:
        energy, credit = _net_billing(tariff, usage, period, billing_kw, extra)
        if tariff.exports == "net billing":
            energy = energy - credit
        else:
            energy, true_up = _carried(energy, credit, year_ends)
    days = usage.days_served
    share = days / np.array([[month.days] for month in usage.months])
    spans: dict[Span, np.ndarray] = {"day": days, "month": share, "year": share / 12}
    fixed = sum((spans[span] * amount for span, amount in tariff.fixed.items()), 0.0 * share)
    least = {span: tariff.minimum.get(span, 0.0) * count for span, count in spans.items()}
    owed = np.maximum(energy + demand + fixed, 0.0)
    minimum = np.maximum(np.maximum(least["day"], least["month"]) - owed, 0.0)
    short = np.zeros(share.shape[1])
    for row, ends in enumerate(year_ends):
        short += least["year"][row] - owed[row] - minimum[row]
        minimum[row] += np.maximum(short, 0.0) * ends
        short *= ~ends
    return Charges(energy, demand, fixed, minimum, true_up, peak_kw, lapsed_kwh)


def _year_ends(tariff: Terms, usage: Usage) -> np.ndarray:
    """The months in which credits are settled: each twelfth, and a meter's last."""
    months, served = usage.months, usage.days_served > 0
    # A few readings at the end of a month do not begin a billing year.
    first = next((m for m in months if 2 * (m.rows.stop - m.rows.start) > m.intervals), months[0])
    last = ((tariff.true_up_month or first.number) - 1) % 12
    ends = np.array([[month.number == last] for month in months]) & served
    return ends | (served & ~np.vstack([served[1:], np.zeros_like(served[:1])]))


def tier_ends(tiers: Period, days: int, kw: np.ndarray) -> np.ndarray:
    """Where each tier ends, (tiers, N), in a month of `days` with the billing demands `kw`.

    A first tier in kWh per kW that is followed by tiers in kWh, and then by more in kWh per kW,
    only heads a block, which the tiers in kWh divide. That is how the database holds such rates.
    """
    ends, block = [], np.full(len(kw), np.inf)
    for position, tier in enumerate(tiers[:-1]):
        end = np.full(len(kw), tier.up_to * (days if tier.daily else 1))
        end = end * kw if tier.per_kw and tier.up_to < np.inf else end
        later = tiers[position + 1 :]
        heads = tiers[0].per_kw and not later[0].per_kw and any(one.per_kw for one in later)
        if tier.per_kw and heads:
            block, end = end, np.zeros(len(kw))
        elif tier.per_kw:
            block = np.full(len(kw), np.inf)
        ends.append(np.minimum(end, block))
    return np.maximum.accumulate([*ends, np.full(len(kw), np.inf)])


def _in_tiers(amount: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(tiers, N): how much of `amount` (N,) lies in each."""
    return np.diff(np.minimum(amount, ends), axis=0, prepend=0.0)


def _ratcheted(tariff: Terms, months: Sequence[Month], peak_kw: np.ndarray) -> np.ndarray:
    billed = peak_kw.copy()
    for ratchet in tariff.ratchets:
        floor = peak_kw * np.array([[ratchet.shares[month.number]] for month in months])
        for back in range(1, min(ratchet.months_back + 1, len(months))):
            billed[back:] = np.maximum(billed[back:], floor[:-back])
    return billed


def _demand(
    tariff: Terms, usage: Usage, cells: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The demand charges, and each month's peak."""
    minutes = max(tariff.demand_minutes or 0, usage.calendar.step_minutes)
    firsts, kwh = usage.summed(minutes)
    months = list(usage.by_month(firsts))
    peak_kw = np.array([kwh[rows].max(axis=0, initial=0.0) for _, rows in months]) * 60 / minutes
    cost = np.zeros(peak_kw.shape)
    for rates in tariff.demand:
        period = rates.schedule[cells][firsts]
        for number in np.unique(period).tolist():
            tiers = rates.periods[number]
            if not any(tier.rate for tier in tiers):
                continue
            inside = period == number
            own_kw = peak_kw
            if rates.varies_by_hour:
                peaks = [kwh[rows][inside[rows]].max(axis=0, initial=0.0) for _, rows in months]
                own_kw = np.array(peaks) * 60 / minutes
            own_kw = _ratcheted(tariff, usage.months, own_kw) if rates.ratcheted else own_kw
            for row, (month, rows) in enumerate(months):
                if inside[rows].any():
                    amounts = _in_tiers(own_kw[row], tier_ends(tiers, month.days, own_kw[row]))
                    days = usage.days_served[row] if rates.daily else 1
                    cost[row] += days * (np.array([tier.rate for tier in tiers]) @ amounts)
    return cost * (usage.days_served > 0), peak_kw


def families(rates: Rates, month: int) -> list[list[int]]:
    """A month's periods, grouped by their tier limits."""
    found: dict[object, list[int]] = {}
    for number in np.unique(rates.schedule[:, month]).tolist():
        found.setdefault(limits_of(rates.periods[number]), []).append(number)
    return list(found.values())


def _net_metering(
    tariff: Terms,
    usage: Usage,
    period: np.ndarray,
    billing_kw: np.ndarray,
    extra: np.ndarray,
    year_ends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The energy charges, and the credit in kWh that lapses.

    Each period is netted over the month, and a surplus goes on to the period that takes most of its
    hours in the next. The tiers are filled by the month's total, of which each period has its
    share.
    """
    rates, (cost, lapsed) = tariff.energy, np.zeros((2, *billing_kw.shape))
    numbers = np.arange(len(rates.periods))
    banked = np.zeros((len(numbers), billing_kw.shape[1]))
    for row, month in enumerate(usage.months):
        kwh = usage.kwh[month.rows]
        net = (1.0 * (period[month.rows] == numbers[:, None])) @ kwh - banked
        used, surplus = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        for family in families(rates, month.number):
            total = used[family].sum(axis=0)
            ends = tier_ends(rates.periods[family[0]], month.days, billing_kw[row])
            prices = np.array([[tier.rate for tier in rates.periods[p]] for p in family])
            shares = used[family] / np.where(total > 0, total, 1.0)
            cost[row] += (shares * (prices @ _in_tiers(total, ends))).sum(axis=0)
        cost[row] += tariff.fuel[month.number] * used.sum(axis=0) + extra[month.rows] @ kwh
        lapsed[row] = surplus.sum(axis=0) * year_ends[row]
        now, then = (rates.schedule[:, m % 12] for m in (month.number, month.number + 1))
        banked = np.zeros_like(banked)
        for number in np.unique(now).tolist():
            banked[np.bincount(then[now == number]).argmax()] += surplus[number] * ~year_ends[row]
    return cost, lapsed


def _net_billing(
    tariff: Terms,
    usage: Usage,
    period: np.ndarray,
    billing_kw: np.ndarray,
    extra: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The charges for imports and the credits for exports. Each fills the tiers as time goes."""
    hourly = tariff.exports == "net billing hourly" and tariff.step_minutes == 60
    firsts, kwh = usage.summed(60 if hourly else 0)
    rates, period, money = tariff.energy, period[firsts], np.zeros((2, *billing_kw.shape))
    counts = np.diff(firsts, append=len(usage.kwh))
    for side, (key, sign) in enumerate((("rate", 1.0), ("sell", -1.0))):
        surcharge = np.add.reduceat(extra[side], firsts) / counts
        for row, (month, rows) in enumerate(usage.by_month(firsts)):
            flow = np.maximum(sign * kwh[rows], 0.0)
            fuel = tariff.fuel[month.number] if key == "rate" else 0.0
            money[side, row] = (surcharge[rows] + fuel) @ flow
            for family in families(rates, month.number) if flow.any() else ():
                inside = np.isin(period[rows], family)
                own = flow if inside.all() else flow[inside]
                table = np.array([[getattr(t, key) for t in rates.periods[p]] for p in family])
                prices = table[np.searchsorted(family, period[rows][inside])]
                money[side, row] += prices[:, 0] @ own
                ends = tier_ends(rates.periods[family[0]], month.days, billing_kw[row])
                so_far = own.cumsum(axis=0) if len(ends) > 1 else own
                for end, rise in zip(ends[:-1], np.diff(prices).T, strict=True):
                    money[side, row] += rise @ np.clip(so_far - end, 0.0, own)
    return money[0], money[1]


def _carried(
    energy: np.ndarray, credit: np.ndarray, year_ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Set credits against the energy charges of later months, and pay out what a year leaves."""
    energy, true_up, banked = energy.copy(), np.zeros_like(energy), np.zeros(energy.shape[1])
    for row, ends in enumerate(year_ends):
        balance = energy[row] - banked
        energy[row], banked = np.maximum(balance, 0.0), np.maximum(-balance, 0.0) + credit[row]
        true_up[row], banked = 0.0 - banked * ends, banked * ~ends
    return energy, true_up
