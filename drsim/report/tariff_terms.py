"""A tariff's terms as a table, so that a reader can check how its file was understood."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from drsim.money import currency, per_kwh, per_mwh, unit, with_sign
from drsim.report.page import Section
from drsim.tariffs.limits import Limits
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.terms import Period, Rates, headings
from drsim.tariffs.written import DAYS, MONTHS

_LONGEST_REMARK = 600


def terms_section(tariff: Tariff, title: str) -> Section:
    """Every charge of a tariff, with when it applies."""
    rows = list(_rows(tariff.energy, "energy", "kWh", tariff))
    for rates in tariff.demand:
        rows += _rows(rates, "demand", "kW and day" if rates.daily else "kW", tariff)
    if peak := tariff.critical_peak:
        hours = f"{peak.hours[0]}–{peak.hours[1]}"
        rows.append(("critical peak", "", "event days", hours, per_kwh(peak.rate)))
    if hourly := tariff.hourly:
        rows.append(("energy", "all", "all", "all", f"plus {hourly.multiplier:g} × hourly price"))
    if any(tariff.fuel):
        fuel = f"plus {per_kwh(min(tariff.fuel))} to {per_kwh(max(tariff.fuel))}"
        rows.append(("fuel", "by month", "", "", fuel))
    for kind, amounts in (("fixed", tariff.fixed), ("minimum", tariff.minimum)):
        rows += [(kind, "", "", "", _per(value, span)) for span, value in amounts.items()]
    note = f"Hours are on the local clock. Exports: {tariff.exports or 'net metering, assumed'}."
    note += " Holidays are billed as Sundays." * bool(tariff.holidays)
    for ratchet in tariff.ratchets:
        note += f" Ratchet: {max(ratchet.shares):.0%} over {ratchet.months_back} months."
    remarks = [
        f"{key}: {text[:_LONGEST_REMARK]}{'…' * (len(text) > _LONGEST_REMARK)}"
        for key, text in tariff.remarks.items()
    ]
    table = pd.DataFrame(rows, columns=["charge", "months", "days", "hours", "rate"])
    return Section(title, note, table, items=remarks)


def trigger_text(tariff: Tariff) -> str:
    if not ((peak := tariff.critical_peak) and peak.trigger):
        return ""
    level, on_load = peak.trigger.threshold, peak.trigger.series == "load"
    rule = (
        f"load reaches {level:,.6g} kW" if on_load else f"wholesale price reaches {per_mwh(level)}"
    )
    return (
        f"An event is called when the forecast mean {rule} in its hours, at most "
        f"{peak.trigger.most_events} times a year. The series has {len(peak.dates)}."
    )


def limits_table(
    tariff: Tariff, limits: Limits, rise: float, revenue_change: float
) -> pd.DataFrame:
    """What a design was allowed and what it uses. The `rise` of a bill is in percent."""
    rates = [tiers[0].rate for tiers in tariff.energy.periods]
    rates += [tariff.critical_peak.rate] if tariff.critical_peak else []
    days = tariff.energy.schedule.reshape(-1, tariff.energy.schedule.shape[-1])
    rows = [
        ("prices in a day", limits.periods, max(len(set(np.take(rates, day))) for day in days)),
        ("highest price over lowest", limits.max_ratio, max(rates) / (min(rates) or math.nan)),
        ("rise of a bill, %", limits.max_bill_rise, rise),
        (
            f"fixed charge or credit, {unit('a month')}",
            limits.max_fixed_charge,
            tariff.fixed_per_day * 365.25 / 12,
        ),
        ("change of revenue, %", limits.revenue_change, revenue_change),
    ]
    if peak := tariff.critical_peak:
        years = pd.Series([day.year for day in peak.dates]).value_counts()
        rows.append(("events in a year", limits.max_events, max(years, default=0)))
    texts = [
        (name, "none" if limit == math.inf else f"{limit:g}", f"{round(value, 2):z,.10g}")
        for name, limit, value in rows
    ]
    texts.append(("hours of a peak", f"{limits.min_hours} to {limits.max_peak_hours}", "see above"))
    return pd.DataFrame(texts, columns=["", "limit", "this tariff"])


def times_of(applies: np.ndarray) -> str:
    """A mask of the shape of a schedule as text, such as "Jun–Sep, Mon–Fri, 17–20 h"."""
    texts = [
        ", ".join(part for part in (months, days, f"{hours} h") if not part.startswith("all"))
        for months, days, hours in _times(applies)
    ]
    return "; ".join(texts)


def _times(applies: np.ndarray) -> Iterator[tuple[str, str, str]]:
    for months in _alike(applies.transpose(1, 0, 2)):
        week = applies[:, months.argmax()]
        for days in _alike(week):
            yield _named(months, MONTHS), _named(days, DAYS), _hours(week[days.argmax()])


def _rows(rates: Rates, kind: str, per: str, tariff: Tariff) -> Iterator[tuple[str, ...]]:
    sells = kind == "energy" and tariff.exports not in (None, "net metering")
    for number, tiers in enumerate(rates.periods):
        if not any(tier.rate for tier in tiers) and (kind == "demand" or tariff.hourly):
            continue
        applies = rates.schedule == number
        texts = list(_tiers(tiers, per, sells))
        yield from ((kind, *when, texts[0]) for when in _times(applies))
        if applies.any():
            yield from (("", "", "", "", text) for text in texts[1:])


def _tiers(tiers: Period, per: str, sells: bool) -> Iterator[str]:
    heads = headings(tiers)
    for position, tier in enumerate(tiers):
        text = "then " * (position > 0 and position - 1 not in heads)
        text += "within the block" if position in heads else _per(tier.rate, per)
        if position < len(tiers) - 1 and tier.up_to < math.inf:
            text += f" up to {tier.up_to:,g}{' per kW' * tier.per_kw}"
            text += " a day, pooled over the month" * tier.daily + " on each day" * tier.anew
        if position in heads:
            yield f"{text}:"
            continue
        yield text + f" (export {per_kwh(tier.sell)})" * (sells and tier.sell != tier.rate)


def _per(rate: float, per: str) -> str:
    text = f"{rate:,.2f}" if round(rate, 2) == rate and currency() else f"{rate:,.6g}"
    return per_kwh(rate) if per == "kWh" else f"{with_sign(text)} per {per}"


def _alike(rows: np.ndarray) -> list[np.ndarray]:
    """Masks of the rows that equal each other and are not blank, in order of appearance."""
    keys = [row.tobytes() for row in rows]
    masks = [np.array([key == own for own in keys]) for key in dict.fromkeys(keys)]
    return [mask for mask in masks if rows[mask.argmax()].any()]


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first and last position of each run of True, which may wrap around."""
    firsts = np.flatnonzero(mask & ~np.roll(mask, 1))
    lasts = np.flatnonzero(mask & ~np.roll(mask, -1))
    return list(zip(firsts, np.roll(lasts, -int(lasts[0] < firsts[0])), strict=True))


def _named(mask: np.ndarray, names: Sequence[str]) -> str:
    if mask.all():
        return "all"
    return ", ".join(names[a][:3] + f"–{names[b][:3]}" * int(a != b) for a, b in _runs(mask))


def _hours(mask: np.ndarray) -> str:
    def time(quarter: int) -> str:
        return f"{quarter // 4}" + f":{quarter % 4 * 15}" * int(quarter % 4 > 0)

    return "all" if mask.all() else ", ".join(f"{time(a)}–{time(b + 1)}" for a, b in _runs(mask))
