"""What a baseline is explained by: calendar, holidays, weather, own series and earlier load."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from drsim.learners.clock import harmonics
from drsim.learners.identify.days import Days

_DAYS_PER_KNOT = 28
_RECENT_DAYS = 7


@dataclass(frozen=True, eq=False)
class Design:
    """The q regressors of a linear baseline, as `rows` (q, intervals of the readings).

    The first `basic` know only the time of day.
    """

    rows: np.ndarray
    basic: int

    @cached_property
    def spans(self) -> np.ndarray:
        """(2, q): the first and the last interval at which each regressor is not 0."""
        used = self.rows != 0
        return np.array([used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)])

    def joined(self, days: Days, *tables: np.ndarray) -> "Design":
        """Return the design with more regressors (D, T)."""
        return Design(np.vstack([self.rows, *(table[days.live] for table in tables)]), self.basic)


def linear_design(days: Days, fitted: np.ndarray) -> Design:
    """A daily shape that moves with the kind of day, the weather and the season."""
    clock, count = days.clock, int(fitted.sum())
    hour = days.slot * clock.step_hours
    ones = np.ones((*hour.shape, 1))

    def shapes(order: int) -> np.ndarray:
        return np.dstack([ones, harmonics(hour / 24, order)])

    def crossed(levels: np.ndarray, order: int) -> np.ndarray:
        return (levels[..., None] * shapes(order)[:, :, None]).reshape(*hour.shape, -1)

    by_time = np.eye(clock.per_day)[days.slot]
    parts = [by_time, crossed(clock.day_off[:, None, None], 4 if count >= 28 else 1)]
    if count >= 56:
        parts.append(np.eye(7)[clock.dates.day_of_week][:, None, [0, 4, 6]] * ones)
    if days.temperature_c is not None:
        air = days.temperature_c
        knots = np.quantile(air[fitted], [0.15, 0.4, 0.6, 0.75, 0.9] if count >= 56 else [0.5])
        slow = days.fold(
            np.asarray(pd.Series(air[days.live]).ewm(halflife=clock.per_day / 3).mean())
        )
        for series, order in ((air, 1 if count >= 56 else 0), (np.nan_to_num(slow), 0)):
            hinges = np.dstack([series, np.maximum(series[..., None] - knots, 0)])
            parts.append(crossed(hinges, order))
    for values in _own_series(days, fitted):
        parts.append(crossed(values[..., None], 1 if count >= 56 else 0))
    if count >= 2 * _DAYS_PER_KNOT:
        knots = np.quantile(np.flatnonzero(fitted), np.linspace(0, 1, count // _DAYS_PER_KNOT + 1))
        tents = [np.interp(np.arange(len(hour)), knots, row) for row in np.eye(len(knots))[1:]]
        parts.append(crossed(np.transpose(tents)[:, None], 4))
    return Design(np.ascontiguousarray(np.dstack(parts)[days.live].T), clock.per_day)


def _own_series(days: Days, fitted: np.ndarray) -> list[np.ndarray]:
    """Each of the user's series (D, T), standardised on the `fitted` days."""
    tables = [values[days.interval] for values in days.series.values()]
    return [(one - one[fitted].mean()) / (one[fitted].std() or 1.0) for one in tables]


def neighbouring_prices(days: Days) -> list[np.ndarray]:
    """The prices of the days and weeks around each day, by (D, T).

    Nobody responds to them, but they share the season and the weather with the day's own. Among the
    columns of a baseline, they take up much of what would otherwise bias the response.
    """
    known = pd.DataFrame(days.by_slot(np.where(days.priced[:, None], days.signal, np.nan)))
    tables = []
    for shifts in ((1,), (2, 3), (4, 5, 6, 8, 9, 10), (7, 14, 21)):
        around = pd.concat([known.shift(way * shift) for shift in shifts for way in (1, -1)])
        mean = around.groupby(level=0).mean().fillna(known.mean()).fillna(0).to_numpy()
        tables += [
            days.from_slots(mean),
            mean.mean(axis=1, keepdims=True) * np.ones(days.live.shape),
        ]
    return tables


def earlier(days: Days, table: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By (D, slots): the latest earlier value at that time, and the mean of the last week.

    Before the first reading, both are the mean of the `fitted` days.
    """
    by_slot = pd.DataFrame(days.by_slot(table))
    usual = by_slot[fitted].mean().fillna(float(np.nanmean(by_slot[fitted])))
    before = by_slot.shift()
    recent = before.rolling(_RECENT_DAYS, min_periods=1).mean()
    latest, week = before.ffill().to_numpy(), recent.ffill().to_numpy()
    return np.where(np.isnan(latest), usual, latest), np.where(np.isnan(week), usual, week)


def daily_features(days: Days, fitted: np.ndarray) -> np.ndarray:
    """(D, F): what the network knows of a day, apart from the meter's earlier load."""
    clock = days.clock
    season = harmonics(np.asarray(clock.dates.day_of_year) / 365.25, 1)
    parts = [
        np.eye(7)[clock.dates.day_of_week],
        clock.holiday[:, None],
        clock.day_off[:, None],
        season,
    ]
    if days.temperature_c is not None:
        air = days.by_slot(days.temperature_c).reshape(len(clock.dates), 8, -1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the first and last day may be partial
            air = pd.DataFrame(np.nanmean(air, axis=2)).ffill().bfill().fillna(0)
        air = (air - air[fitted].mean(axis=None)) / (np.std(air[fitted].to_numpy()) or 1.0)
        mean = air.mean(axis=1)
        past = [mean.shift().bfill(), mean.shift().bfill().rolling(_RECENT_DAYS, 1).mean()]
        parts += [np.asarray(air), np.transpose(past)]
    for values in _own_series(days, fitted):
        parts.append(np.nan_to_num(days.by_slot(values)).reshape(len(values), 8, -1).mean(axis=2))
    return np.hstack(parts)
