"""Find an electric car: blocks of several kW that last for hours, at changing times."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from drsim.learners.population.hours import mean, quantile

# A home's usual day changes with the season, so it is found anew for about so many days.
WINDOW_DAYS = 49
LEAST_DAYS = 14
# The chargers of homes, and the size that is assumed if a known car shows none.
_CHARGER_KW, USUAL_CHARGER_KW = (2.3, 11.0), 7.2
# A logistic regression on `signs`, for homes of which 12% have a car. It is fitted by
# benchmarks/population_cars.py, to real charging sessions that are laid on real homes.
_INTERCEPT = 1.82
_WEIGHTS = np.array([0.59, 3.09, -1.23, 0.88, 0.91, -1.57, -2.42, 1.51, 0.73, 0.22, 0.88])

_HOUR = np.arange(24)
_MORNING, _EVENING, _LATE = (_HOUR >= 6) & (_HOUR < 14), (_HOUR >= 14) & (_HOUR < 22), _HOUR >= 15


@dataclass(frozen=True)
class Cars:
    """What N meters show of a car.

    Attributes:
        probability: (N,). It is NaN with too few days.
        charger_kw: (N,), the power at which a car would charge.
        charging_kw: (N, days, 24), what would be its load.
    """

    probability: np.ndarray
    charger_kw: np.ndarray
    charging_kw: np.ndarray


def find_cars(used_kw: np.ndarray) -> Cars:
    """Look for a car in `used_kw` (N, days, 24)."""
    windows = np.array_split(used_kw, max(round(used_kw.shape[1] / WINDOW_DAYS), 1), axis=1)
    odds = np.array([_INTERCEPT + signs(one) @ _WEIGHTS for one in windows])
    # A car may be away for a season, or be bought during the readings.
    probability = expit(mean(np.where(odds >= quantile(odds, 0.3, axis=0), odds, np.nan), axis=0))

    above = np.concatenate([one - quantile(one, 0.5, axis=1)[:, None] for one in windows], axis=1)
    # A cold or a hot day lifts all of its hours.
    above = (above - quantile(above, 0.4)[..., None].clip(0)).reshape(len(above), -1)
    height = _daily_most(_blocks(above, 2), _HOUR >= 0)
    charger = quantile(np.where(height > _CHARGER_KW[0], height, np.nan), 0.75)
    charger = np.nan_to_num(charger, nan=USUAL_CHARGER_KW).clip(*_CHARGER_KW)[:, None]
    high = above > 0.7 * charger
    full = high & (_later(high, 1) | _later(high, -1) | (above > 0.9 * charger))
    # A session begins and ends within an hour.
    during = full | _later(full, 1) | _later(full, -1)
    charging = np.where(during, np.nan_to_num(above).clip(0, charger), 0.0).reshape(used_kw.shape)
    return Cars(probability.clip(0.005, 0.995), charger[:, 0], charging)


def signs(used_kw: np.ndarray) -> np.ndarray:
    """Return (N, signs) for some weeks of `used_kw` (N, days, 24), or NaN with too few days."""
    count = len(used_kw)
    load = used_kw.reshape(count, -1)
    above, unusual = (
        (used_kw - quantile(used_kw, level, axis=1)[:, None]).reshape(count, -1)
        for level in (0.5, 0.8)
    )
    # A water heater on a timer keeps its hour, and so is never unusual.
    unusual = np.minimum(unusual, _later(unusual, 1))
    two = np.minimum(above, _later(above, 1))
    three, step = np.minimum(two, _later(above, 2)), np.abs(load - _later(load, 1))
    long = _blocks(above, 3)
    mornings = _daily_most(long, _MORNING)

    def days_over(daily: np.ndarray, kw: float) -> np.ndarray:
        return np.log(mean(expit((daily - kw) / 0.25), least=LEAST_DAYS) + 0.02)

    def hours_of(happens: np.ndarray, hours: np.ndarray) -> np.ndarray:
        known = np.where(np.isnan(three), np.nan, happens).reshape(used_kw.shape)
        return np.log(24 * mean(known[..., hours], axis=(1, 2)) + 0.03)

    def size(daily: np.ndarray, level: float) -> np.ndarray:
        return np.log(quantile(daily, level).clip(0, 7) + 0.5)

    columns = [
        days_over(_daily_most(unusual, _LATE), 2.0),
        days_over(_daily_most(unusual, _HOUR >= 0), 2.7),
        hours_of(three > 4.5, _HOUR >= 0),
        hours_of((two > 2.8) & (step < 0.5), _EVENING),
        days_over(_daily_most(np.minimum(_blocks(load, 2), two + 0.5), _EVENING), 1.0),
        days_over(mornings, 2.0),
        size(mornings, 0.9),
        size(mornings, 0.97),
        size(_daily_most(long, _LATE), 0.5),
        size(_daily_most(long, _LATE), 0.9),
        np.log(mean(step.reshape(used_kw.shape)[..., _EVENING], axis=(1, 2)).clip(0, 3) + 0.1),
    ]
    return np.stack(columns, axis=1)


def _later(values: np.ndarray, hours: int) -> np.ndarray:
    return np.roll(values, -hours, axis=1)


def _blocks(load: np.ndarray, least_hours: int) -> np.ndarray:
    """For each hour, how far the best block that starts there stands above both of its sides."""
    side = np.minimum(load, _later(load, 1))
    before, inside, height = _later(side, -2).clip(0), load, np.full(load.shape, np.nan, load.dtype)
    for hours in range(2, 8):
        inside = np.minimum(inside, _later(load, hours - 1))
        if hours >= least_hours:
            height = np.fmax(height, inside - np.maximum(before, _later(side, hours)))
    return height


def _daily_most(values: np.ndarray, hours: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values.reshape(len(values), -1, 24)[..., hours], axis=2)
