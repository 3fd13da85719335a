"""The level of the rates that raises the revenue, and how far the limits let them differ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsim.errors import InputError, spell
from drsim.tariffs.billing import percent_change
from drsim.tariffs.limits import Limits
from drsim.tariffs.study.filing import Form
from drsim.tariffs.tariff import Tariff

Biller = Callable[[Sequence[Tariff]], np.ndarray]
"""Gives the bill of each meter under each tariff, as (tariffs, meters)."""

# Rates have five digits, which keeps the revenue within 0.005%.
_DIGITS, _NEUTRAL = 5, 1e-4
# The shares of the wanted differences between rates that are tried, and the rounds for minimums.
_SHARES, _MOST_ROUNDS = np.linspace(1, 0, 501), 12
# A rate that no export credit equals, around which the bills' slopes are taken.
_TRIAL_RATE = 1024.0


class Levelled(NamedTuple):
    """The `rates`, which keep a `share` of the wanted differences because of the `limit`."""

    rates: np.ndarray
    share: float
    limit: str


def levelled(form: Form, today: np.ndarray, limits: Limits, bills: Biller) -> Levelled:
    """Bills are linear in the rates, but for minimum charges, which take a few rounds."""
    count = len(form.shape.factors)
    trials = _TRIAL_RATE + np.vstack([np.zeros(count), np.eye(count)])
    found = bills([replace(form.tariff(rates), minimum={}) for rates in trials])
    kwh = found[1:] - found[0]
    rest = found[0] - _TRIAL_RATE * kwh.sum(axis=0)
    revenue = today.sum() + abs(today.sum()) * limits.revenue_change / 100
    for _ in range(_MOST_ROUNDS):
        best = _within_limits(form, kwh, rest, today, revenue, limits)
        if not form.kept.minimum:
            return best
        true = bills([form.tariff(best.rates)])[0]
        if abs(true.sum() / revenue - 1) < _NEUTRAL and not _broken(
            best.rates, true, today, limits
        ):
            return best
        rest = true - best.rates @ kwh
    raise InputError(
        "Minimum charges make up so much of the bills that no level of the rates raises the "
        "revenue. Lower the minimum in a copy of today's tariff."
    )


def _within_limits(
    form: Form, kwh: np.ndarray, rest: np.ndarray, today: np.ndarray, revenue: float, limits: Limits
) -> Levelled:
    energy, left, first = kwh.sum(axis=1), revenue - rest.sum(), ""
    if energy.sum() <= 0 or left <= 0:
        raise InputError(
            "No energy rate above 0 raises the revenue: the meters export as much as they use, or "
            "the fixed and demand charges raise it all. Lower those, or design for other meters."
        )
    for share in _SHARES:
        factors, premiums = 1 + share * (form.shape.factors - 1), share * form.shape.premiums
        level = (left - energy @ premiums) / (energy @ factors or math.nan)
        decimals = _DIGITS - math.ceil(math.log10(level)) if level > 0 else _DIGITS
        rates = (round(level, decimals) * factors + premiums.round(decimals)).round(decimals + 4)
        if not (broken := _broken(rates, rates @ kwh + rest, today, limits)):
            return Levelled(rates, float(share), first)
        first = first or broken
    rise = np.nanmax(percent_change(rates @ kwh + rest, today))
    raise InputError(
        f"No such tariff keeps {first}. Even one rate for all hours raises a bill by {rise:.1f}%, "
        "as happens when tiers, periods or charges of today's tariff go. Loosen the limit."
    )


def _broken(rates: np.ndarray, bills: np.ndarray, today: np.ndarray, limits: Limits) -> str:
    """The limit that these rates break, if any."""
    if not rates.min() > 0:
        return "every rate above 0"
    if rates.max() > (limits.max_ratio or math.inf) * rates.min() * (1 + 1e-9):
        return spell("--max-ratio", limits.max_ratio)
    if limits.max_bill_rise < math.inf:
        allowed = np.abs(today) * limits.max_bill_rise / 100 + 1e-6
        if (bills - today > allowed).any():
            return spell("--max-bill-rise", limits.max_bill_rise)
    return ""
