"""Critical peaks, called a day ahead from what is known by then."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.tariffs.limits import Limits
from drsim.tariffs.shown import daily_levels, event_days
from drsim.tariffs.study.costs import Costs
from drsim.tariffs.terms import CriticalPeak, Trigger

_USUAL_HOURS = 4
# A call is made in the morning before, when the latest whole day is two days before the event.
_LAG_DAYS = 2
# The forecast is fitted to the latest so many days, once it has the fewest.
_FITTED_DAYS, _FEWEST_DAYS = 60, 14
_HEATING_BELOW_C, _COOLING_ABOVE_C = 15.0, 20.0


@dataclass(frozen=True, eq=False)
class Events:
    """The `days` that the `trigger` calls, and how many of the highest days are among them."""

    hours: tuple[int, int]
    days: np.ndarray
    trigger: Trigger
    caught: int

    def inside(self, costs: Costs) -> np.ndarray:
        return self.days[costs.clock.day] & CriticalPeak(0.0, self.hours).in_hours(costs.clock)


def called_events(
    costs: Costs, air_c: np.ndarray | None, limits: Limits, peak: list[int] | None
) -> Events:
    """On a forecast of the load. With a cost of capacity, on prices if those find dearer days."""
    clock, priced = costs.clock, "capacity" in costs.parts
    hours = _hours(costs, costs.need if priced else costs.high_load, limits, peak)
    inside = CriticalPeak(0.0, hours).in_hours(clock)
    load_kw = daily_levels(costs.load_kwh / clock.step_hours, inside, clock)
    actual = {"load": load_kw}
    known = {"load": forecast_kw(load_kw, costs, air_c)}
    if priced and "energy" in costs.parts:
        actual["prices"] = known["prices"] = daily_levels(
            1000 * costs.parts["energy"], inside, clock
        )
    most = limits.max_events or 1
    count = int(np.clip(round(most * len(load_kw) / 365), 1, len(load_kw)))
    found = []
    for series, levels in known.items():
        level = np.sort(levels)[-count]
        level = level if np.isfinite(level) else np.abs(load_kw[np.isfinite(load_kw)]).max()
        trigger = Trigger(series, float(f"{level - 1e-5 * abs(level):.6g}"), most)
        days = event_days(CriticalPeak(0.0, hours, trigger=trigger), clock, levels[clock.day])
        highest = np.argsort(-actual[series])[: days.sum()]
        found.append(Events(hours, days, trigger, int(days[highest].sum())))
    return max(found, key=lambda one: costs.need[one.inside(costs)].sum())


def forecast_kw(load_kw: np.ndarray, costs: Costs, air_c: np.ndarray | None) -> np.ndarray:
    """Each day's level from earlier days' load and its own temperature, or −∞ without history."""
    clock = costs.clock
    level = pd.Series(np.where(np.isfinite(load_kw) & (load_kw != 0), load_kw, np.nan))
    free = (clock.dates.day_of_week >= 5) | clock.holiday
    causes = pd.DataFrame({"free": 1.0 * free})
    if air_c is not None:
        air = pd.Series(air_c).groupby(clock.day).mean().reindex(causes.index).ffill()
        causes["heating"] = (_HEATING_BELOW_C - air).clip(lower=0)
        causes["cooling"] = (air - _COOLING_ABOVE_C).clip(lower=0)
    # The load moves from the mean of the last known week as its causes move from theirs.
    recent = level.rolling(7, min_periods=1).mean().shift(_LAG_DAYS)
    moved = causes - causes.rolling(7, min_periods=1).mean().shift(_LAG_DAYS)
    x = np.column_stack([moved.fillna(0.0), (level.shift(_LAG_DAYS) - recent).fillna(0.0)])
    y, found = (level - recent).to_numpy(), recent.to_numpy(copy=True)
    for day in range(_FEWEST_DAYS, len(found)):
        past = np.arange(max(day - _FITTED_DAYS, 0), day - _LAG_DAYS + 1)
        past = past[np.isfinite(y[past])]
        gram = x[past].T @ x[past] + np.eye(x.shape[1])
        found[day] += x[day] @ np.linalg.solve(gram, x[past].T @ y[past])
    return np.nan_to_num(found, nan=-np.inf)


def _hours(
    costs: Costs, need: np.ndarray, limits: Limits, peak: list[int] | None
) -> tuple[int, int]:
    if peak and peak == list(range(peak[0], peak[-1] + 1)):
        return peak[0], peak[-1] + 1
    length = int(np.clip(_USUAL_HOURS, limits.min_hours, limits.max_peak_hours))
    # Squares let the few worst days choose the hours.
    by_hour = np.bincount(costs.clock.hour.astype(int), np.maximum(need, 0) ** 2, minlength=24)
    first = int(np.convolve(by_hour, np.ones(length), "valid").argmax())
    return first, first + length
