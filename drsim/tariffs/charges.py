"""The arithmetic of a bill, for many meters at once. Arrays by month and meter are (M, N).

Where the Utility Rate Database leaves a rule open, it is that of NREL's System Advisor Model (SAM).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drsim.data.calendar import Calendar
from drsim.tariffs.cycles import Cycle, Month, months_of
from drsim.tariffs.terms import Period, Rates, Span, Terms, headings, limits_of


@dataclass(frozen=True, eq=False)
class Usage:
    """Readings `load_kwh` (T, N) on a calendar, with NaN at the gaps.

    `measured` is the share of each interval that has readings, if some have only a part.
    """

    calendar: Calendar
    load_kwh: np.ndarray
    measured: np.ndarray | None = None
    cycle: Cycle = 1

    @cached_property
    def months(self) -> list[Month]:
        return months_of(self.calendar, self.cycle)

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
    share = days / np.array([[month.days / month.length] for month in usage.months])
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


def _following(months: Sequence[Month]) -> np.ndarray:
    """The calendar month of the bill after each."""
    return np.array([*(month.number for month in months[1:]), (months[-1].number + 1) % 12])


def _year_ends(tariff: Terms, usage: Usage) -> np.ndarray:
    """The months in which credits are settled: each twelfth, and a meter's last."""
    months, served = usage.months, usage.days_served > 0
    # A few readings at the end of a month do not begin a billing year.
    first = next((m for m in months if 2 * (m.rows.stop - m.rows.start) > m.intervals), months[0])
    last = ((tariff.true_up_month or first.number) - 1) % 12
    numbers = np.array([month.number for month in months])
    ends = ((last - numbers) % 12 < (_following(months) - numbers) % 12)[:, None] & served
    return ends | (served & ~np.vstack([served[1:], np.zeros_like(served[:1])]))


def tier_ends(tiers: Period, month: Month, kw: np.ndarray, share: float = 1.0) -> np.ndarray:
    """Where each tier ends, (tiers, N), in a `share` of a month with the billing demands `kw`.

    Under one of the `headings`, the limits in kWh count from the start of its block.
    """
    none, endless = np.zeros(len(kw)), np.full(len(kw), np.inf)
    ends, start, block, heads = [none], none, endless, headings(tiers)
    for position, tier in enumerate(tiers[:-1]):
        size = 1.0 if tier.anew else share * (month.days if tier.daily else month.length)
        end = size * tier.up_to * (kw if tier.per_kw and tier.up_to < np.inf else none + 1)
        if position in heads:
            start, block, end = ends[-1], end, none
        elif tier.per_kw:
            start, block = none, endless
        else:
            end = np.minimum(start + end, block)
            start, block = (start, block) if tier.up_to < np.inf else (none, endless)
        ends.append(np.maximum(ends[-1], end))
    return np.array([*ends[1:], endless])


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
                    ends = np.maximum.accumulate([*(tier.up_to for tier in tiers[:-1]), np.inf])
                    amounts = _in_tiers(own_kw[row], ends[:, None])
                    times = usage.days_served[row] if rates.daily else month.length
                    times = times * _season_share(rates, month, [number])
                    cost[row] += times * (np.array([tier.rate for tier in tiers]) @ amounts)
    return cost * (usage.days_served > 0), peak_kw


def families(rates: Rates, month: Month) -> Iterator[tuple[list[int], float]]:
    """A bill's periods, grouped by their tier limits, with the share of its days that has them."""
    found: dict[object, list[int]] = {}
    for number in np.unique(rates.schedule[:, list(month.shares)]).tolist():
        found.setdefault(limits_of(rates.periods[number]), []).append(number)
    for family in found.values():
        yield family, _season_share(rates, month, family)


def _season_share(rates: Rates, month: Month, periods: list[int]) -> float:
    """The share of a bill's days that lie in months with any of these periods."""
    if len(month.shares) == 1:
        return 1.0
    return sum(s for m, s in month.shares.items() if np.isin(rates.schedule[:, m], periods).any())


def _fuel(tariff: Terms, month: Month) -> float:
    return sum(share * tariff.fuel[number] for number, share in month.shares.items())


def _tiered(used: np.ndarray, ends: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """(periods, N): the charges for `used`, whose total fills the tiers at `prices`."""
    total = used.sum(axis=0)
    return used / np.where(total > 0, total, 1.0) * (prices @ _in_tiers(total, ends))


def _tiered_by_day(
    kwh: np.ndarray, inside: np.ndarray, day: np.ndarray, ends: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """(periods, N): the mean rate of the rows `inside` each period, if each day fills the tiers."""
    cost, used = np.zeros((2, len(inside), kwh.shape[1]))
    for rows in np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1):
        today = np.maximum((1.0 * inside[:, rows]) @ kwh[rows], 0.0)
        cost, used = cost + _tiered(today, ends, prices), used + today
    return cost / np.where(used > 0, used, 1.0)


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
    numbers, following = np.arange(len(rates.periods)), _following(usage.months)
    banked = np.zeros((len(numbers), billing_kw.shape[1]))
    for row, month in enumerate(usage.months):
        kwh = usage.kwh[month.rows]
        inside = period[month.rows] == numbers[:, None]
        net = (1.0 * inside) @ kwh - banked
        used, surplus = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        for family, share in families(rates, month):
            tiers = rates.periods[family[0]]
            ends = tier_ends(tiers, month, billing_kw[row], share)
            prices = np.array([[tier.rate for tier in rates.periods[p]] for p in family])
            if tiers[0].anew and len(tiers) > 1:
                day = usage.calendar.day[month.rows]
                mean = _tiered_by_day(kwh, inside[family], day, ends, prices)
                cost[row] += (mean * used[family]).sum(axis=0)
            else:
                cost[row] += _tiered(used[family], ends, prices).sum(axis=0)
        cost[row] += _fuel(tariff, month) * used.sum(axis=0) + extra[month.rows] @ kwh
        lapsed[row] = surplus.sum(axis=0) * year_ends[row]
        now = rates.schedule[:, list(month.shares)]
        then = rates.schedule[:, [following[row]] * len(month.shares)]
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
            fuel = _fuel(tariff, month) if key == "rate" else 0.0
            money[side, row] = (surcharge[rows] + fuel) @ flow
            for family, share in families(rates, month) if flow.any() else ():
                inside = np.isin(period[rows], family)
                own = flow if inside.all() else flow[inside]
                table = np.array([[getattr(t, key) for t in rates.periods[p]] for p in family])
                prices = table[np.searchsorted(family, period[rows][inside])]
                money[side, row] += prices[:, 0] @ own
                tiers = rates.periods[family[0]]
                ends = tier_ends(tiers, month, billing_kw[row], share)
                so_far = own.cumsum(axis=0) if len(ends) > 1 else own
                if tiers[0].anew and len(ends) > 1:
                    day = usage.calendar.day[firsts[rows]][inside]
                    so_far = so_far - (so_far - own)[np.searchsorted(day, day)]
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
