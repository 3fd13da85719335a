"""The mean meter's load without an event: a shape by hour and weather, times a drifting level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.public_holidays import holidays_among
from drsim.learners.outlook.weather import DAY, Weather

_KNOTS_C = np.array([2.0, 12.0, 17.0, 22.0, 27.0])
_LEAST_BEYOND_KNOT = 0.06
"""The line bends at a knot only if this share of the hours lies on either side of it."""
_NEIGHBOUR_HOURS, _RIDGE = 1.2, 20.0
_LIKE_WITHIN_C, _HALF_LIFE_DAYS, _LONG_MEMORY = 6.0, 21.0, 0.02
_LONG_HALF_LIFE_DAYS = 60.0
"""After a pause, the level is that of the last season as a whole, and not of its last weeks."""
_MONTH_DAYS, _YEAR_DAYS = 30, 365
ASSUMED_DRIFT = 0.2
"""Of the level in a year, where the readings cannot show it. It counts as one month's evidence."""
_MOST_DRIFT = 0.35
SAME_SEASON_DAYS = 45


@dataclass(frozen=True, eq=False)
class Reference:
    """`slopes` (24, terms) give the shape. `days` has the `load`, its `shape` and its `air`."""

    knots: np.ndarray | None
    centre: float
    slopes: np.ndarray
    days: pd.DataFrame
    country: str | None
    floor_kw: float

    def days_off(self, wall: Any) -> np.ndarray:
        places, dates = pd.factorize(pd.DatetimeIndex(wall).normalize())
        return (np.asarray(dates.day_of_week >= 5) | holidays_among(dates, self.country))[places]

    def terms(self, air: np.ndarray, off: np.ndarray) -> np.ndarray:
        columns = [np.ones(len(off)), off]
        if self.knots is not None:
            columns += [air - self.centre, *(np.maximum(air - knot, 0) for knot in self.knots)]
        return np.column_stack(columns)

    def shape_kw(self, wall: Any, air: np.ndarray, off: np.ndarray) -> np.ndarray:
        """The load at a level of 1, in the hours `wall` with `air` (n, 2) as `Weather.at` gives."""
        found = (self.terms(air, off) * self.slopes[pd.DatetimeIndex(wall).hour]).sum(axis=1)
        return np.maximum(found, self.floor_kw)

    def level(self, when: Any, air: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level at these times from the earlier days of like weather, and their mean age."""
        age = (pd.DatetimeIndex(when).to_numpy()[:, None] - self.days.index.to_numpy()) / DAY
        past = np.abs(age)
        weights = 0.5 ** (past / _HALF_LIFE_DAYS) + _LONG_MEMORY * 0.5 ** (
            past / _LONG_HALF_LIFE_DAYS
        )
        weights *= np.where(age >= 1, 1, 1e-9) * self._likeness(air[:, None])
        return self._ratio(weights), (weights * past).sum(axis=1) / weights.sum(axis=1)

    def yearly_drift(self, air: float) -> float:
        """By how much the level may change in a year, as a random walk through its months."""
        month = np.asarray((self.days.index[-1] - self.days.index).days // _MONTH_DAYS)
        months, counts = np.unique(month, return_counts=True)
        months = months[counts >= _MONTH_DAYS / 2]
        levels = np.log(self._ratio((month == months[:, None]) * self._likeness(air) ** 0.25))
        # Months that lie far apart tell most, since each level is also a little wrong by chance.
        squares, lags = (levels[:, None] - levels) ** 2, np.abs(months[:, None] - months)
        yearly = squares.sum() / max(lags.sum(), 1) * _YEAR_DAYS / _MONTH_DAYS
        steps = max(len(months) - 1, 0)
        return min(float(np.sqrt((ASSUMED_DRIFT**2 + steps * yearly) / (steps + 1))), _MOST_DRIFT)

    def _likeness(self, air: Any) -> np.ndarray:
        apart = np.nan_to_num(air - self.days["air"].to_numpy()) / _LIKE_WITHIN_C
        return np.asarray(np.exp(-0.5 * apart**2) + 1e-3)

    def _ratio(self, weights: np.ndarray) -> np.ndarray:
        # Behind solar panels the load can be near zero, so the level is set against its size.
        missed = weights @ (self.days["load"] - self.days["shape"]).to_numpy()
        return np.clip(1 + missed / (weights @ self.days["size"].to_numpy() + 1e-12), 0.2, 5)


def fit_reference(load_kw: pd.Series, weather: Weather | None, country: str | None) -> Reference:
    """A regression for each hour of the day, whose slopes lean on those of the hours beside it."""
    air = weather.at(load_kw.index) if weather else np.zeros((len(load_kw), 2))
    known = np.isfinite(air).all(axis=1)
    wall, load, air = load_kw.index[known], load_kw.to_numpy()[known], air[known]
    below = (air[:, :1] < _KNOTS_C).mean(axis=0)
    knots = _KNOTS_C[np.minimum(below, 1 - below) >= _LEAST_BEYOND_KNOT] if weather else None
    floor = 0.0 if load.min() >= 0 else -np.inf
    found = Reference(knots, air.mean(), np.zeros(0), pd.DataFrame(), country, floor)
    off, level = found.days_off(wall), np.ones(len(load))
    day, dates = pd.factorize(wall.normalize())
    apart = (dates.to_numpy()[:, None] - dates.to_numpy()) / DAY
    # A change of the level would be taken for an effect of the weather, so they take turns.
    for _ in range(3):
        slopes = _slopes(found.terms(air, off), load / level, np.asarray(wall.hour))
        found = replace(found, slopes=slopes)
        shape = found.shape_kw(wall, air, off)
        table = pd.DataFrame(
            {"load": load, "shape": shape, "size": np.abs(shape), "air": air[:, 1]}
        )
        days = table.groupby(day).agg({"load": "sum", "shape": "sum", "size": "sum", "air": "mean"})
        found = replace(found, days=days.set_axis(dates))
        level = found._ratio(np.exp(-0.5 * (apart / _MONTH_DAYS) ** 2))[day]
    return found


def _slopes(terms: np.ndarray, load: np.ndarray, hour: np.ndarray) -> np.ndarray:
    table = np.c_[terms[:, 1:], load]
    means = pd.DataFrame(table).groupby(hour).mean()
    # An hour without readings takes those of the hours on either side, round the clock.
    means = np.transpose([np.interp(range(24), means.index, means[k], period=24) for k in means])
    centred = table - means[hour]
    squares = np.array([centred[hour == one].T @ centred[hour == one] for one in range(24)])
    apart = (np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12
    pooled = np.tensordot(np.exp(-0.5 * (apart / _NEIGHBOUR_HOURS) ** 2) + 1e-3, squares, 1)
    ridge = np.diag([1.0, *[_RIDGE] * (terms.shape[1] - 2)])
    slopes = np.linalg.solve(pooled[:, :-1, :-1] + ridge, pooled[:, :-1, -1:])[..., 0]
    return np.c_[means[:, -1] - (means[:, :-1] * slopes).sum(axis=1), slopes]
