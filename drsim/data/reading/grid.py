"""Put rows of readings on a regular grid: the step, strays, repeats, and a change of step."""

from collections.abc import Callable

import numpy as np

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.reading.time_parsing import DAY
from drsim.errors import InputError

Quote = Callable[[int], str]
"""The place and the time of a row, for a message."""

# Temporary arrays of this many rows stay in the cache, and need no fresh pages of memory.
_BATCH_ROWS = 1 << 18
_COARSER_MINUTES = (60, 30, 15, 10, 5)


def distinct(times: np.ndarray) -> np.ndarray:
    return times if (times[1:] > times[:-1]).all() else np.unique(times)


def find_step(times: np.ndarray, source: str) -> int:
    """The step in seconds: the shortest that is common, in whole minutes."""
    gaps, counts = np.unique((np.diff(distinct(times)) + 30) // 60 * 60, return_counts=True)
    if not len(gaps):
        raise InputError(
            f"{source}: all its readings are of one time, so it has no step. Give more."
        )
    commonest = gaps[(counts + 0.5 * (DAY % np.maximum(gaps, 1) == 0)).argmax()]
    if commonest == 0:
        return 60
    if commonest >= 28 * DAY:
        raise InputError(f"{source}: its readings are monthly. Give readings by the day or finer.")
    dividing = (
        (gaps > 0) & (commonest % np.maximum(gaps, 1) == 0) & (counts >= min(12, counts.max()))
    )
    return int(gaps[dividing][0])


def check_span(times: np.ndarray, quote: Quote) -> None:
    """Refuse a time that lies so far from the others that it must be mistyped."""
    if times.max() - times.min() <= limits.STRAY_GAP_DAYS * DAY:
        return
    days = times // DAY
    first = days.min()
    present = np.flatnonzero(np.bincount(days - first)) + first
    gaps = np.diff(present)
    for place in np.flatnonzero(gaps > limits.STRAY_GAP_DAYS):
        before = days <= present[place]
        stray = np.flatnonzero(before if 2 * before.sum() < len(days) else ~before)
        if gaps[place] > limits.LONGEST_GAP_DAYS or len(np.unique(times[stray])) <= 2:
            raise InputError(
                f"{quote(stray[0])} lies {gaps[place]:,} days from the other readings. Correct its "
                "date, or read that period by itself."
            )


def slots_of(times: np.ndarray, step: int, quote: Quote, snap: bool) -> tuple[int, np.ndarray]:
    """Return the grid's first instant, and each row's position on the grid.

    With `snap`, a time that lies off the grid goes to the nearest position.
    """
    minutes, size = (times + 30) // 60, step // 60
    phase = int(np.bincount(minutes[:: 1 + len(minutes) // 100_000] % size).argmax())
    if snap and size <= 60 and phase % 15 and phase % size:
        phase = 0  # such as an airport's reports at 53 minutes past
    slots, rest = np.divmod(minutes - phase + (size // 2 if snap else 0), size)
    if not snap and rest.any():
        raise InputError(
            f"{quote(int(np.argmax(rest != 0)))} is off the grid of {size} minutes that the other "
            "rows follow. Correct it, or remove the row."
        )
    first = int(slots.min())
    slots -= first
    return (first * size + phase) * 60, slots


def cells_of(
    slots: np.ndarray, codes: np.ndarray, keys: np.ndarray | None, count: int
) -> np.ndarray:
    """Each row's cell in a grid of `count` intervals a meter. The limits keep it within 32 bits."""
    cells, small = np.empty(len(codes), np.int32), slots.astype(np.int32)
    for start in range(0, len(codes), _BATCH_ROWS):
        part = slice(start, start + _BATCH_ROWS)
        cells[part] = small[codes[part]] + (0 if keys is None else keys[part] * np.int32(count))
    return cells


def scatter(
    values: np.ndarray, cells: np.ndarray, size: int, conflict: Callable[[int, int], InputError]
) -> tuple[np.ndarray, int]:
    """Rows (C, R) into their `cells` of an array (C, size), and the count of exact repeats."""
    if len(cells) == size and (cells[1:] > cells[:-1]).all():
        return values, 0
    grid, taken = np.full((len(values), size), np.nan), np.zeros(size, dtype=bool)
    taken[cells] = True
    shared, repeats = len(cells) > np.count_nonzero(taken), 0
    for row, own in zip(grid, values, strict=True):
        known = ~np.isnan(own) if shared else slice(None)
        row[cells[known]] = own[known]
        if shared:  # rows of different channels share a cell without repeating each other
            repeats = max(repeats, int(np.isnan(row).sum() - np.isnan(own).sum()) + len(own) - size)
        if shared and (differs := (row[cells] != own) & ~np.isnan(own)).any():
            rivals = np.flatnonzero((cells == cells[differs.argmax()]) & ~np.isnan(own))
            raise conflict(rivals[own[rivals] != own[rivals[0]]][0], rivals[0])
    return grid, repeats


def average(values: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """Like `scatter`, for readings of which several may share a cell."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.array(
            [
                np.bincount(cells[k], own[k], size) / np.bincount(cells[k], minlength=size)
                for own, k in zip(values, known, strict=True)
            ]
        )


def spread_coarse(
    grid: np.ndarray, first: int, step: int, energy: np.ndarray, ending: bool, notes: Notes
) -> tuple[np.ndarray, int, int]:
    """Where a meter reports less often than the grid for a long stretch, move all to that step.

    `energy` says which series are summed rather than averaged.
    Returns the grid (series, intervals), its first instant and its step.
    """
    if sum(np.count_nonzero(np.isnan(own)) for own in grid) < 12:
        return grid, first, step
    coarsest = step
    for coarse in (
        60 * minutes
        for minutes in _COARSER_MINUTES
        if 60 * minutes > step and 60 * minutes % step == 0
    ):
        parts = coarse // step
        lead = first % coarse // step
        grid = np.pad(
            grid, ((0, 0), (lead, -(lead + grid.shape[1]) % parts)), constant_values=np.nan
        )
        first -= lead * step
        blocks = grid.reshape(len(grid), -1, parts)
        reading = blocks[..., -1 if ending else 0]
        alone = ~np.isnan(reading) & (np.isnan(blocks).sum(axis=2) == parts - 1)
        alone = in_runs(alone, 12)
        if alone.any():
            blocks[alone] = (reading / np.where(energy, parts, 1)[:, None])[alone, None]
            coarsest = max(coarsest, coarse)
    if coarsest > step:
        notes.guess(
            f"Steps of {step // 60} and {coarsest // 60} minutes occur, so all readings were "
            "brought to the longer."
        )
        blocks = grid.reshape(len(grid), -1, coarsest // step)
        grid = blocks.sum(axis=2) / np.where(energy, 1, coarsest // step)[:, None]
    return grid, first, coarsest


def in_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """Where each row of `mask` is True for at least `length` in a row."""
    edges = np.flatnonzero(np.diff(np.pad(mask, ((0, 0), (1, 1))).ravel()))
    found = np.zeros(len(mask) * (mask.shape[1] + 2), dtype=bool)
    for start, stop in edges.reshape(-1, 2)[edges[1::2] - edges[::2] >= length].tolist():
        found[start + 1 : stop + 1] = True
    return found.reshape(len(mask), -1)[:, 1:-1]
