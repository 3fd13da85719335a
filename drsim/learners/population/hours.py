"""Readings as a table of days and clock hours, and statistics of such tables that have gaps."""

import numpy as np

from drsim.data.calendar import Calendar


def by_hour(clock: Calendar, values: np.ndarray) -> np.ndarray:
    """Return the means of `values` (T, N) as (N, days, 24), with NaN where any is missing."""
    table = clock.by_slot(values).reshape(len(clock.dates), 24, -1, values.shape[1]).mean(axis=2)
    return np.ascontiguousarray(table.transpose(2, 0, 1))


def by_interval(clock: Calendar, table: np.ndarray) -> np.ndarray:
    """Return a table (..., days, 24) as (..., T)."""
    return table[..., clock.day, clock.hour.astype(int)]


def quantile(values: np.ndarray, level: float, axis: int = -1) -> np.ndarray:
    """As `np.nanquantile`, many times faster, and NaN without a warning where all are NaN."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    ordered = np.sort(values, axis)
    place = level * np.maximum((ordered == ordered).sum(axis, keepdims=True) - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounded(place).astype(int), axis)
        for rounded in (np.floor, np.ceil)
    )
    return np.squeeze(below + (above - below) * (place % 1), axis)


def mean(values: np.ndarray, axis: int | tuple[int, ...] = -1, least: int = 1) -> np.ndarray:
    """As `np.nanmean`, and NaN without a warning where fewer than `least` are known."""
    known = values == values
    count = known.sum(axis)
    return np.where(count >= least, np.where(known, values, 0).sum(axis) / count.clip(1), np.nan)
