"""The seasons and hours of a tariff, and how its rates stand to each other."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from drsim.errors import InputError, spell
from drsim.tariffs.layout import (
    BASE,
    MONTHS_FOR_SEASONS,
    PEAK,
    Day,
    Window,
    alike_months,
    named_seasons,
)
from drsim.tariffs.limits import Limits
from drsim.tariffs.study.costs import Costs
from drsim.tariffs.study.events import Events
from drsim.tariffs.written import MONTHS

# Round figures of the size that filed tariffs have, for when no cost says otherwise.
USUAL_RATIO, USUAL_CRITICAL_RATIO = 2.0, 5.0
# A critical rate from costs stands above the peak rate by at least this share of the spread.
_CRITICAL_MARGIN = 0.25
# A peak is not worth a customer's attention below this share of the strongest season's premium.
_SLIGHT_PEAK = 0.1


@dataclass(frozen=True, eq=False)
class Shape:
    """A tariff but for its level. Each rate is level × `factors` + `premiums`, the critical last.

    Attributes:
        schedule: (2, 12, 24), the place among the rates of each hour of working days and others.
        is_peak: by place.
        places: the place of each interval, with the events.
        costs: the mean marginal cost per kWh at each place, or None if none is known.
    """

    schedule: np.ndarray
    is_peak: np.ndarray
    places: np.ndarray
    factors: np.ndarray
    premiums: np.ndarray
    costs: np.ndarray | None
    events: Events | None


def shape_of(
    costs: Costs,
    cells: np.ndarray,
    limits: Limits,
    peak: list[int] | None,
    ratio: float | None,
    events: Events | None,
    critical_ratio: float | None,
) -> Shape:
    """`cells` has each interval's position in a flat schedule. Without a ratio, costs decide."""
    count, critical = limits.periods or 1, np.zeros(len(cells), dtype=bool)
    critical = events.inside(costs) if events else critical
    weights = costs.weights * ~critical
    mass, sums = (
        np.bincount(cells, w, minlength=2 * 12 * 24).reshape(2, 12, 24)
        for w in (weights, weights * costs.need)
    )
    season_of = _seasons(costs, cells, limits, mass.sum(axis=(0, 2)) > 0)
    named = len(limits.seasons) if isinstance(limits.seasons, list | tuple) else 12
    schedule = np.zeros((2, 12, 24), dtype=int)
    for season in np.unique(season_of).tolist():
        own = season_of == season
        day = np.zeros((2, 24), dtype=int)
        if not peak:
            day = _best_day(mass[:, own].sum(axis=1), sums[:, own].sum(axis=1), limits)
        elif not ratio or season < named:
            day[: 1 + (limits.weekends == "same"), peak] = PEAK
        schedule[:, own] = (day + season * count)[:, None]
    if not (peak or ratio):
        schedule = _without_slight_peaks(schedule, count, mass, sums)
    if ratio and count <= 2:  # the seasons then differ only in their hours
        schedule %= count
    used, schedule = np.unique(schedule, return_inverse=True)
    places = np.where(critical, len(used), schedule.ravel()[cells])
    size, is_peak = len(used) + bool(events), (used % count == PEAK) & (count > 1)
    total = np.bincount(places, costs.weights, minlength=size)
    summed = np.bincount(places, costs.weights * costs.need, minlength=size)
    overall = np.full(size, np.average(costs.need, weights=costs.weights))
    mean = np.divide(summed, total, out=overall, where=total > 0)
    usual, factors, premiums = slice(len(used)), np.ones(size), np.zeros(size)
    if not ratio:
        premiums[usual] = mean[usual] - mean[usual].min()
    elif count <= 2:
        factors[usual] = np.where(is_peak, ratio, 1.0)
    else:
        for season in np.unique(used // count):
            inside = np.flatnonzero(used // count == season)
            rise = (mean[inside] - mean[inside].min()) / (np.ptp(mean[inside]) or 1.0)
            factors[inside] = 1 + (ratio - 1) * rise
    if events and critical_ratio:
        factors[-1] = critical_ratio
    elif events:
        premiums[-1] = max(mean[-1] - mean[usual].min(), (1 + _CRITICAL_MARGIN) * premiums.max())
    is_peak = np.append(is_peak, [True] * bool(events)).astype(bool)
    known = mean if costs.parts else None
    return Shape(schedule.reshape(2, 12, 24), is_peak, places, factors, premiums, known, events)


def _without_slight_peaks(
    schedule: np.ndarray, count: int, mass: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """A season whose periods differ far less than another's gets one rate."""
    total, summed = (np.bincount(schedule.ravel(), one.ravel()) for one in (mass, sums))
    means = pd.Series(summed / np.where(total > 0, total, np.nan))
    by_season = means.groupby(means.index // count)
    gap = by_season.transform("max") - by_season.transform("min")
    slight = np.asarray(gap < _SLIGHT_PEAK * gap.max())
    return np.where(slight[schedule], schedule - schedule % count, schedule)


def _seasons(costs: Costs, cells: np.ndarray, limits: Limits, seen: np.ndarray) -> np.ndarray:
    if isinstance(limits.seasons, list | tuple):
        found = named_seasons(limits.seasons, spell("--season"))
        for season in sorted(set(found) - set(found[seen])):
            raise InputError(
                f"{spell('--season')}: the season of {MONTHS[np.argmax(found == season)]} has no "
                "readings. Join it to another, or give more readings."
            )
        return found
    if limits.seasons == 1 or seen.sum() < MONTHS_FOR_SEASONS:
        return np.zeros(12, dtype=int)
    table = pd.DataFrame({"need": costs.need, "load": costs.load_kwh})
    table = (table - table.mean()) / table.std().replace(0, 1)
    days = table.groupby([cells // 24 % 12, cells % 24]).mean().unstack()
    return alike_months(days.reindex(range(12)), int(limits.seasons or 1))  # type: ignore[arg-type]


def _best_day(mass: np.ndarray, sums: np.ndarray, limits: Limits) -> np.ndarray:
    """(2, 24): the periods whose means follow the need most closely, by weighted least squares.

    Each window in turn is tried at every hour and length, until none improves.
    """

    def periods(day: Day) -> np.ndarray:
        return np.outer([1, day.weekends], day.periods)

    def fit(day: Day) -> float:
        own = periods(day).ravel()
        total, summed = np.bincount(own, mass.ravel()), np.bincount(own, sums.ravel())
        mean = summed / np.where(total > 0, total, np.nan)
        if len(mean) > 1 and not mean[PEAK] >= np.nanmax(mean):
            return -np.inf
        if not day.weekends and mean[BASE] > np.nanmin(mean):  # they must have the lowest rate
            return -np.inf
        return float(np.nansum(summed * mean))

    choices = {"auto": (False, True), "same": (True,), "off-peak": (False,)}[limits.weekends]
    best = Day((None,) * ((limits.periods or 1) - 1), choices[0])
    most, before = fit(best), None
    while best != before:
        before = best
        for number in range(len(best.windows)):
            lengths = range(limits.min_hours, 24 if number else limits.max_peak_hours + 1)
            for first, length, weekends in product(range(24), lengths, choices):
                windows = (
                    *best.windows[:number],
                    Window(first, length),
                    *best.windows[number + 1 :],
                )
                day = Day(windows, weekends)
                if (score := fit(day)) > most * (1 + 1e-9) and day.keeps(limits):
                    best, most = day, score
    return periods(best)
