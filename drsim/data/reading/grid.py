"""Put rows of readings on a regular grid: the step, strays, repeats, and a change of step."""

from collections.abc import Callable

import numpy as np

from drsim.data import limits
from drsim.data.reading.time_parsing import DAY
from drsim.errors import InputError

Quote = Callable[[int], str]
"""The place and the time of a row, for a message."""

# Temporary arrays of this many rows stay in the cache, and need no fresh pages of memory.
_BATCH_ROWS = 1 << 18
_COARSER_MINUTES = (60, 30, 15, 10, 5)
# So many lone readings in a row are a longer step, and no longer gaps by chance.
_LEAST_STRETCH = 12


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


def stride_of(readings: np.ndarray, step: int) -> int:
    """How many intervals of `step` seconds lie between the readings of a meter, as a rule."""
    gaps = np.diff(np.flatnonzero(~np.isnan(readings)))
    if len(gaps) < 3 or gaps.min() == 1:
        return 1
    stride = int(np.bincount(gaps).argmax())
    # A day is an hour shorter or longer when the clock changes.
    slack = 3600 // step if stride * step == DAY else 0
    regular = ((gaps + slack) % stride <= 2 * slack).all() and DAY % (stride * step) == 0
    return stride if regular else 1


def spread_coarse(
    grid: np.ndarray, first: int, step: int, energy: np.ndarray, ending: bool
) -> tuple[np.ndarray, int, np.ndarray]:
    """Spread the readings of series that report less often than the grid over their intervals.

    A series that does so for a long stretch has that step throughout. `energy` says which are
    shared out rather than held. Returns the grid (series, intervals), its first instant, and each
    series' own step.
    """
    steps = np.full(len(grid), step)
    spread: dict[int, np.ndarray] = {}
    lead = DAY // step + 3600 // step
    start = first - lead * step
    for row in [k for k, own in enumerate(grid) if np.count_nonzero(np.isnan(own)) >= 3]:
        known = ~np.isnan(grid[row])
        if np.count_nonzero(known[1:] > known[:-1]) < 3:
            continue
        own = np.pad(grid[row], lead, constant_values=np.nan)
        if (parts := stride_of(own, step)) > 1:
            _spread_all(own[::-1] if ending else own, parts, step, energy[row])
        else:
            parts = _spread_stretches(own, start, step, energy[row], ending)
        if parts > 1:
            spread[row], steps[row] = own, parts * step
    if not spread:
        return grid, first, steps
    grid = np.pad(grid, ((0, 0), (lead, lead)), constant_values=np.nan)
    grid[list(spread)] = list(spread.values())
    return grid, start, steps


def _spread_all(own: np.ndarray, parts: int, step: int, energy: bool) -> None:
    at = np.flatnonzero(~np.isnan(own))
    spans = np.diff(at, append=at[-1] + parts)
    spans[spans > parts + (3600 // step if parts * step == DAY else 0)] = parts
    cells = np.arange(spans.sum()) + np.repeat(at - (spans.cumsum() - spans), spans)
    own[cells] = np.repeat(own[at] / spans if energy else own[at], spans)


def _spread_stretches(own: np.ndarray, first: int, step: int, energy: bool, ending: bool) -> int:
    """Even a series out over the longest step that it keeps for a while, and return its parts."""
    longest, whole = 1, own[:, None]
    for parts in (60 * m // step for m in _COARSER_MINUTES if 60 * m > step and not 60 * m % step):
        skipped = -first // step % parts
        blocks = own[skipped : len(own) - (len(own) - skipped) % parts].reshape(-1, parts)
        reading = blocks[:, -1 if ending else 0]
        alone = ~np.isnan(reading) & (np.isnan(blocks).sum(axis=1) == parts - 1)
        if (alone := in_runs(alone[None], _LEAST_STRETCH)[0]).any():
            blocks[alone] = reading[alone, None] / (parts if energy else 1)
            longest, whole = max((longest, whole), (parts, blocks), key=lambda pair: pair[0])
    whole[:] = whole.mean(axis=1, keepdims=True)
    return longest


def in_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """Where each row of `mask` is True for at least `length` in a row."""
    edges = np.flatnonzero(np.diff(np.pad(mask, ((0, 0), (1, 1))).ravel()))
    found = np.zeros(len(mask) * (mask.shape[1] + 2), dtype=bool)
    for start, stop in edges.reshape(-1, 2)[edges[1::2] - edges[::2] >= length].tolist():
        found[start + 1 : stop + 1] = True
    return found.reshape(len(mask), -1)[:, 1:-1]
