"""Narrow the range of the response by what a pilot or events have measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from drsim.customers.metered import AUTOMATION_GAIN, CAR_GAIN
from drsim.data.calendar import Calendar
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.population.response import Responsiveness

# A range holds this share of the belief. The prior's tails are heavy, so a precise measurement
# outside the range wins.
_LEVEL, _PRIOR_DEGREES = 0.9, 3
# A judgement: another season or another price changes an elasticity by this share of itself.
_CARRY_OVER = 0.15
_GRID = np.geomspace(1e-4, 2, 2000)


@dataclass(frozen=True)
class Measurement:
    """A relative `change` of load, with its standard `error`, at `rise` times the usual price.

    `car_share` is that of cars in the load of those hours.
    """

    change: float
    error: float
    rise: float
    car_share: float


def of_pilot(
    result: Mapping[str, Any], ratio: float | None, clock: Calendar, uses: pd.DataFrame
) -> list[Measurement]:
    """From the result of `impact`: each price level, or else the peak.

    A peak's price ratio is taken to be that of a tariff which keeps the revenue.
    """
    rows = [row for row in result["effects"] if row.get("change_percent") is not None]
    used, found = uses.drop(columns="solar").sum(axis=1).to_numpy(), []
    cars = uses["ev"].to_numpy()
    rises = [
        (row, row["price"] / row["reference_price"], cars.sum() / used.sum())
        for row in rows
        if (row.get("price") or 0) > 0 and (row.get("reference_price") or 0) > 0
        if row["period"] != "total"
    ]
    if not rises and (peaks := [row for row in rows if row["period"] == "peak"]):
        ratio, (first, last) = _needed(ratio or result.get("price_ratio")), result["hours"]
        inside = (clock.hour - first) % 24 < ((last - first) % 24 or 24)
        inside &= ~clock.day_off[clock.day] | (not result["working_days"])
        in_peak = used[inside].sum()
        rise = ratio / (1 + (ratio - 1) * in_peak / used.sum())
        rises = [(peaks[0], rise, cars[inside].sum() / (in_peak or 1))]
    for row, rise, car_share in rises:
        error = (row.get("sd_percent") or math.nan) / 100
        found.append(Measurement(row["change_percent"] / 100, error, rise, car_share))
    return found


def of_events(
    result: Mapping[str, Any], portfolio: pd.DataFrame, ratio: float | None, uses: pd.DataFrame
) -> list[Measurement]:
    """From the result of `baseline` and its events, whose price was `ratio` times as high."""
    season, expected = result["season"], portfolio["baseline_kwh"].sum()
    if not expected > 0 or None in season.values():
        return []
    error = (season["high_kwh"] - season["low_kwh"]) / 2 / ndtri((1 + result["level"]) / 2)
    car_share = uses["ev"].sum() / uses.drop(columns="solar").sum(axis=None)
    change = -season["reduction_kwh"] / expected
    return [Measurement(change, error / expected, _needed(ratio), car_share)]


def narrowed(prior: Responsiveness, measured: Sequence[Measurement], name: str) -> Responsiveness:
    """Return the central 90% of the belief after the measurements of the run called `name`."""
    usable = [one for one in measured if abs(math.log(one.rise)) > 0.05 and one.error >= 0]
    if not usable:
        raise InputError(
            f"{name} has no effect that was measured at another price than the usual one. Give a "
            "run of impact with a peak or with prices, or one of baseline."
        )
    if not 0 < prior.low < prior.middle < prior.high:
        raise InputError(
            f"{spell('--measured')} narrows a range. Give {spell('--elasticity')} a low and a high "
            "value above 0, or leave it out."
        )
    off = np.log(_GRID / prior.middle)
    reach = np.where(
        off < 0, math.log(prior.middle / prior.low), math.log(prior.high / prior.middle)
    )
    score = off / reach * stdtrit(_PRIOR_DEGREES, (1 + _LEVEL) / 2)
    belief = -(_PRIOR_DEGREES + 1) / 2 * np.log1p(score**2 / _PRIOR_DEGREES) - np.log(reach)
    misfit = np.zeros(len(_GRID))
    for one in usable:
        answer = _GRID * (1 + AUTOMATION_GAIN * prior.automation) * math.log(one.rise)
        change = (1 - one.car_share) * np.expm1(-answer)
        change += one.car_share * np.expm1(-CAR_GAIN * answer.clip(0))
        misfit += ((change - one.change) / math.hypot(one.error, 1e-4)) ** 2
    # Price levels that disagree beyond their errors have those errors widened until they agree.
    belief -= 0.5 * misfit / (max(misfit.min() / (len(usable) - 1), 1) if usable[1:] else 1)
    so_far = np.cumsum(np.exp(belief - belief.max()))
    levels = np.array([(1 - _LEVEL) / 2, 0.5, (1 + _LEVEL) / 2]) * so_far[-1]
    low, middle, high = _GRID[so_far.searchsorted(levels)]
    below, above = np.exp(
        np.hypot(np.log([low / middle, high / middle]), ndtri((1 + _LEVEL) / 2) * _CARRY_OVER)
    )
    ends = max(middle / below, min(low, prior.low)), min(middle * above, max(high, prior.high))
    low, middle, high = (float(f"{value:.3g}") for value in (ends[0], middle, ends[1]))
    if not prior.low <= middle <= prior.high:
        message = (
            f"{name} gives an elasticity of {middle:g}, outside the assumed {prior.low:g} to "
            f"{prior.high:g}. The twin follows it. Check the price ratio, and that these homes are "
            "like those that were measured."
        )
        warn_of([Notice("response_surprising", message)])
    source = f"{prior.source}, narrowed by the effect that {name} measured"
    return replace(prior, low=low, middle=middle, high=high, source=source)


def _needed(ratio: float | None) -> float:
    if ratio is None:
        raise InputError(
            "The measured run does not say how far the price rose. Give the ratio of the peak's or "
            f"the events' price to the other hours' with {spell('--measured-ratio')}."
        )
    return ratio
