"""Flag readings that cannot be true. They stay in the series, and out of what is fitted to it."""

import numpy as np

from drsim.data.reading.grid import in_runs
from drsim.data.series import Quantity, TimeSeries

_SPIKE_TIMES_USUAL, _SPIKE_INTERVALS = 4, 3
_STUCK_HOURS, _STUCK_INTERVALS = 24, 12
_AIR_C = (-90, 60)


def flag(values: np.ndarray, quantity: Quantity, step_minutes: int) -> dict[str, np.ndarray]:
    """Masks like `values` (series, intervals), by warning code, for the faults that occur.

    Prices have no faults: their spikes are real.
    """
    masks = {}
    if quantity == "temperature":
        masks["spikes"] = (values < _AIR_C[0]) | (values > _AIR_C[1])
    elif quantity == "load":
        masks = {code: np.zeros(values.shape, dtype=bool) for code in ("spikes", "stuck_meter")}
        run = max(_STUCK_INTERVALS, _STUCK_HOURS * 60 // step_minutes)
        for own, spikes, stuck in zip(values, *masks.values(), strict=True):
            spikes[:] = _spikes(own)
            same = (own[1:] == own[:-1]) & (own[1:] != 0)
            # One reading other than zero, all day. A load that never varies is taken to be
            # meant, like a street light's.
            if np.count_nonzero(same) >= run - 1 and np.nanmin(own) < np.nanmax(own):
                stuck[1:] = in_runs(same[None], run - 1)[0]
                stuck[:-1] |= stuck[1:].copy()
    return {code: mask for code, mask in masks.items() if mask.any()}


def flag_series(series: TimeSeries) -> dict[str, np.ndarray]:
    """Like `flag`, with each meter judged at its own step."""
    values = series.frame.to_numpy().T
    masks = flag(values, series.quantity, series.step_minutes)
    for meter, step in series.longer_steps.items():
        own = values[row := series.frame.columns.get_loc(meter)]
        # The shares of one reading are equal, so a new one begins at a change or after a step.
        at = np.arange(len(own))
        since = at - np.maximum.accumulate(at * (np.diff(own, prepend=np.nan) != 0))
        begins = since % (step // series.step_minutes) == 0
        begins &= ~np.isnan(own) | (at == 0)
        found = flag(own[begins][None], series.quantity, step)
        for code in {*masks, *found}:
            marks = found[code][0, begins.cumsum() - 1] & ~np.isnan(own) if code in found else False
            masks.setdefault(code, np.zeros(values.shape, dtype=bool))[row] = marks
    return {code: mask for code, mask in masks.items() if mask.any()}


def _spikes(load: np.ndarray) -> np.ndarray:
    """Brief readings far above the meter's usual highs, or above them by an unheard-of jump."""
    size, change = np.abs(load), np.abs(np.diff(load))
    known = len(load) - int(np.isnan(load).sum())
    found, rank = np.zeros(len(load), dtype=bool), max(_SPIKE_INTERVALS + 1, known // 200)
    if known < 12:
        return found
    if usual := _usual_if_exceeded(size, rank):
        high = size > _SPIKE_TIMES_USUAL * usual
        found = high & ~in_runs(high[None], _SPIKE_INTERVALS + 1)[0]
    # A sum of many homes is smooth, so there a lesser spike is just as impossible.
    if known >= 1000 and (jump := _usual_if_exceeded(change, rank)):
        lone = np.maximum(change[:-1], change[1:]) > _SPIKE_TIMES_USUAL * jump
        found[1:-1] |= lone & (size[1:-1] > 2 * np.partition(np.nan_to_num(size), -rank)[-rank])
    return found


def _usual_if_exceeded(sizes: np.ndarray, rank: int) -> float:
    """The `rank`-th largest, or 0 if nothing is far above it. Most meters need no sorting."""
    if np.count_nonzero(sizes > np.fmax.reduce(sizes) / _SPIKE_TIMES_USUAL) >= rank:
        return 0.0
    return float(np.partition(np.nan_to_num(sizes), -rank)[-rank])
