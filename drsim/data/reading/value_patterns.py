"""What the values of a column show, whatever its header: a register, a counter, a sum, a copy."""

from typing import Literal

import numpy as np
import pandas as pd

from drsim.data.reading.time_parsing import DAY

# Fewer readings than this show no pattern that could not be chance.
LEAST_READINGS = 24
_MOST_TERMS = 80


def known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def register_evidence(values: np.ndarray) -> Literal["sure", "likely", "resetting"] | None:
    """Whether readings in order of time are a running total.

    It is "sure" if they all but never fall, and rise unevenly from a level far above their rises
    or for two days of hours. It is "resetting" if they fall now and then, and only to near zero.
    """
    values = known(values)[:20_000]
    if len(values) > 3 and np.median(values) > 0 and values[0] > 0:
        values = values[values != 0] if (values == 0).mean() < 0.05 else values
    rises = np.diff(values)
    if len(rises) < 3 or not (up := rises[rises > 0]).size:
        return None
    falls, uneven = np.count_nonzero(rises < 0), np.ptp(up) > 1e-6 * np.abs(values).max()
    if falls:
        after = values[1:][rises < 0]
        high = np.median(values) > 200 * np.median(up) and len(up) > 50 * falls
        if high and uneven:
            return "sure"
        to_zero = after.max() <= up.max() and (after < 0.3 * values[:-1][rises < 0]).all()
        often = len(up) >= 8 * falls and len(rises) >= 2 * LEAST_READINGS - 1
        return "resetting" if to_zero and often and len(np.unique(up.round(9))) > 12 else None
    high = values[0] > 50 * up.mean() and len(rises) >= 11 and len(up) > 2
    if uneven and (high or (len(rises) >= 2 * LEAST_READINGS - 1 and len(up) > 12)):
        return "sure"
    return "likely" if len(up) >= len(rises) / 2 or values[0] > 50 * up.mean() else None


def per_interval(values: np.ndarray) -> np.ndarray:
    """The rises of a register, and any other values as they are."""
    if register_evidence(values) is None and (len(own := known(values)) < 2 or np.ptp(own)):
        return values
    return np.maximum(np.diff(values, prepend=np.nan), 0)


def exclusive(rows: list[np.ndarray]) -> bool:
    """Whether hardly any time has a reading other than zero in two of the `rows`."""
    active = np.sum([np.nan_to_num(per_interval(row)) != 0 for row in rows], axis=0)
    return bool((active > 1).sum() <= 0.15 * (active > 0).sum())


def displaces(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` is near zero whenever `one` is high, as an import is during export."""
    high = (one > 0.5 * np.nanmax(one)) & ~np.isnan(other)
    return bool(high.any() and np.quantile(other[high], 0.8) < 0.1 * np.nanmean(other))


def is_sum_of(total: np.ndarray, rows: np.ndarray, least: int) -> bool:
    """Whether `total` is the sum of `least` or more of the `rows`. Neither may have gaps."""
    if not 0 < len(rows) <= min(_MOST_TERMS, len(total) // 2):
        return False
    total, rows = total[:1000], rows[:, :1000]
    if least == 1 and any(agree(total, row, 0.005) for row in rows):
        return True
    sizes = np.abs(rows).mean(axis=1) + 1e-12
    weights = (np.linalg.lstsq(rows.T / sizes, total)[0] / sizes).round()
    plain = bool(np.isin(weights, (0, 1)).all() and weights.sum() >= least)
    return plain and agree(total, weights @ rows, 0.005)


def agree(one: np.ndarray, other: np.ndarray, tolerance: float = 0.01) -> bool:
    """Whether two rows are equal where both have a value, but for rounding and a few slips."""
    both = ~np.isnan(one + other)
    if not both.any():
        return False
    scale = np.abs(one[both]).mean()
    return bool(np.quantile(np.abs(one - other)[both], 0.95) <= tolerance * scale)


def find_totals(rows: np.ndarray) -> list[int]:
    """The rows that are the sum, or the mean, of two or more of the others."""
    if len(rows) < 3:
        return []
    filled = np.nan_to_num(rows)
    filled = (
        filled[:, ~np.isnan(rows).any(axis=0)]
        if (~np.isnan(rows).any(axis=0)).sum() >= 12
        else filled
    )
    totals: list[int] = []
    sizes, whole = np.abs(filled).mean(axis=1), filled.sum(axis=0)
    varying = np.ptp(filled, axis=1) > 0
    if filled.shape[1] < 4:
        return []
    for k in np.argsort(-sizes, kind="stable").tolist():
        others = whole - filled[k]
        if not varying[k] or np.count_nonzero(varying) - len(totals) < 3:
            continue
        count = len(rows) - len(totals) - 1
        found = agree(filled[k], others) or agree(filled[k], others / count, 0.003)
        if not found and len(rows) <= _MOST_TERMS:
            terms = [i for i in np.flatnonzero(varying) if i != k and i not in totals]
            found = is_sum_of(filled[k], filled[terms], 2)
        if found:
            totals.append(k)
            whole = others
    return totals


def are_ids(values: np.ndarray) -> bool:
    own = known(values)
    return bool(len(own) and own.min() >= 1e9 and (own == own.round()).all())


def bookkeeping(values: np.ndarray, times: np.ndarray) -> str | None:
    """Return why values are not readings, if they are row numbers, dates, ids or flags."""
    own, times = known(values), times[~np.isnan(values)]
    if not len(own) or (own != own.round()).any():
        return None
    if are_ids(own):
        return "its long whole numbers are ids"
    if len(own) < LEAST_READINGS // 2 or not np.ptp(own):
        return None
    if np.isin(own, (0, 1)).all():
        return "it is a flag of 0 and 1"
    if (np.abs(np.diff(own)) == 1).all() and np.ptp(own) == len(own) - 1:
        return "it counts the rows"
    when = pd.DatetimeIndex(times.astype("datetime64[s]"))
    slot = np.unique(times % DAY, return_inverse=True)[1]
    parts = (when.hour, when.day, when.month, when.year, when.day_of_week, when.day_of_year, slot)
    if any(np.ptp(own - part) == 0 and abs(own[0] - part[0]) <= 1 for part in parts):
        return "it is a part of the date or time"
    return None


def decimals(values: np.ndarray) -> int:
    """How many decimals the values are written with, up to 6."""
    own = known(values)
    return next((n for n in range(6) if np.allclose(own, own.round(n), 1e-7, 1e-9)), 6)


def follows_the_sun(values: np.ndarray, times: np.ndarray) -> bool:
    """Whether values are zero for a third of each day, and rise smoothly to one peak in between."""
    kept = ~np.isnan(values)
    hours, own = times[kept] % DAY // 3600, np.abs(values[kept])
    counts = np.bincount(hours, minlength=24)
    if counts.min() < 2 or not own.any():
        return False
    mean = np.bincount(hours, own) / counts
    dark = mean <= 0.003 * mean.max()
    middle = (
        6 <= dark.sum() <= 18 and mean[10:16].sum() > 0.4 * mean.sum() and dark[[0, 1, 2, 23]].all()
    )
    # A tariff's day register begins and ends at full strength.
    tapers = middle and mean[~dark][[0, -1]].max() < 0.65 * np.sort(mean)[-4:].mean()
    return bool(tapers and len(np.unique(own)) > 8)


def distance(one: np.ndarray, other: np.ndarray) -> float:
    """Return the mean difference of two rows, relative to the spread of the first.

    It is 0 for a copy, and about 1 for unrelated series.
    """
    both = ~np.isnan(one + other)
    if both.sum() < LEAST_READINGS // 2:
        return np.inf
    # The standard deviation of normal values, which a single spike does not inflate.
    spread = 1.25 * np.abs(one[both] - np.median(one[both])).mean()
    return float(np.abs(one - other)[both].mean() / spread) if spread else np.inf


def roughness(values: np.ndarray) -> float:
    """The spread of the changes over that of the values: 1.4 for noise, far less for weather."""
    own = known(values)
    return float(np.diff(own).std() / own.std()) if len(own) > 2 and own.std() else 0.0
