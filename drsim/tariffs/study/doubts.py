"""What a reader of a rate study must be told."""

import math

import numpy as np
import pandas as pd

from drsim.errors import Notice, spell
from drsim.money import amount
from drsim.tariffs.limits import LARGE_RISE, Limits, after_response
from drsim.tariffs.study.outcome import Candidate
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.written import MONTHS

# Rates that differ by less than this share are flat, for a customer.
_FLAT = 0.05
# A peak that falls by less than this many percent has not fallen.
_LEAST_CUT = 0.1
# One meter decides the peak if it has this share of it, and five times an even share.
_LARGE_SHARE = 0.1
# Events within so many days of each other are one spell of weather or of prices.
_ONE_SPELL_DAYS = 14


def verdict(found: Candidate) -> str:
    """Why the tariff is not worth filing, or nothing if it may be."""
    prices, cost = found.offer.prices, found.cost_avoided.get("total")
    if np.ptp(prices) < _FLAT * np.abs(prices).mean() and not found.tariff.demand:
        return f"This tariff is flat, or nearly so: its rates differ by under {_FLAT:.0%}."
    if found.peak_change_percent.estimate > -_LEAST_CUT and not (cost and cost.estimate > 0):
        why = "it does not lower the peak" + ", and avoids no cost" * bool(cost)
        return f"This tariff is no better than today's: {why}."
    return ""


def about_result(found: Candidate, limits: Limits, at_peak_kwh: pd.Series) -> list[Notice]:
    doubts, load = [Notice("no_gain", said) for said in [verdict(found)] if said], found.load_kw
    old, new = load["today"].argmax(), load["middle"].argmax()
    if not found.offer.peak[new] and (found.offer.peak[old] or found.peak_change_kw.estimate > 0):
        message = (
            f"Once customers respond, the highest load is {amount(load['middle'].max())} kW at "
            f"{load.index[new]:%H:%M on %d %b %Y}, outside the peak period. Today's is "
            f"{amount(load['today'].max())} kW at {load.index[old]:%H:%M on %d %b %Y}. Other hours "
            f"({spell('--peak')}) or a cost of capacity ({spell('--capacity-cost')}) may do better."
        )
        doubts.append(Notice("new_peak", message))
    share = at_peak_kwh / at_peak_kwh.abs().sum()
    if share.max() > max(_LARGE_SHARE, 5 / len(share)):
        message = (
            f"The meter '{share.idxmax()}' draws {share.max():.0%} of today's peak, so the peak's "
            "time and change are largely its own. If it is not of this class, leave it out."
        )
        doubts.append(Notice("meter_dominates", message))
    rise = found.impacts["change_before_percent"] - limits.revenue_change
    if limits.max_bill_rise == math.inf and (large := (rise > LARGE_RISE).sum()):
        message = (
            f"{large:,} of {len(rise):,} customers pay over {LARGE_RISE:g}% more if they do not "
            f"respond, and one pays {rise.max() + limits.revenue_change:.0f}% more. "
            f"{spell('--max-bill-rise')} limits that."
        )
        doubts.append(Notice("large_bill_rise", message))
    after = found.impacts["change_after_percent"].max()
    doubts += after_response(limits, after, found.revenue_change_after_percent, "the metered load")
    seen = set(load.index.month[load["today"] != 0])
    if unseen := [name[:3] for number, name in enumerate(MONTHS, 1) if number not in seen]:
        message = (
            f"There are no readings from {', '.join(unseen)}. The tariff keeps the revenue of the "
            "other months, and may not keep a year's. Give a whole year before it is filed."
        )
        doubts.append(Notice("months_unseen", message))
    return doubts + bunched_events(found.tariff)


def bunched_events(tariff: Tariff) -> list[Notice]:
    peak = tariff.critical_peak
    if not (peak and peak.known and len(peak.dates) > 1):
        return []
    first, last = min(peak.dates), max(peak.dates)
    if (last - first).days > min(_ONE_SPELL_DAYS, (peak.known[1] - peak.known[0]).days / 10):
        return []
    message = (
        f"All {len(peak.dates)} critical peaks fall between {first} and {last}. One spell decides "
        "their threshold and their revenue, so another year may differ widely."
    )
    return [Notice("events_bunched", message)]


def about_dropped_terms(today: Tariff) -> list[Notice]:
    terms = {
        "tiers": any(len(tiers) > 1 for tiers in today.energy.periods),
        "hourly prices": today.hourly,
        "critical peaks": today.critical_peak,
        "fuel adjustments": any(today.fuel),
    }
    if not (dropped := [name for name, present in terms.items() if present]):
        return []
    message = (
        f"The new energy rates replace the {' and '.join(dropped)} of {today.name}, and raise "
        "their revenue too. Part of each change of a bill comes from that."
    )
    return [Notice("terms_replaced", message)]
