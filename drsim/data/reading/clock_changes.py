"""Rows to instants, through the many ways in which files spell a change of the clock."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import in_use, labels_of
from drsim.data.reading.local_times import Clock
from drsim.data.reading.time_parsing import DAY, INVALID
from drsim.data.zones import offsets_at, standard_time
from drsim.errors import InputError, spell

_HOUR = 3600
_YES = ("y", "yes", "true", "1")


def by_count(clock: Clock, dated: Dated, wall: np.ndarray, step: int) -> Clock:
    """Where intervals are numbered through a day of 23 or 25 hours, count them from midnight."""
    ends, zone = dated.stamps.counted_seconds, clock.written_in
    if ends is None or zone is None or zone.utcoffset(None) is not None:
        return clock
    midnights, day = np.unique(wall - ends, return_inverse=True)
    first, last = (
        local - offsets_at(local - offsets_at(local, zone), zone)
        for local in (midnights, midnights + DAY)
    )
    early, late = clock.early.copy(), clock.late.copy()
    for k in np.flatnonzero(last - first != DAY).tolist():
        cells, length = np.flatnonzero(day == k), last[k] - first[k]
        if ends[cells].max() != length:
            continue
        extra = ends[cells] > DAY
        # Cells are in the order of the file. Some put "hour 25" where the repeated hour belongs.
        if 0 < extra.argmax() < len(cells) // 2 and ends[cells[0]] == step:
            twice = cells[early[cells] != late[cells]][: extra.sum()]
            if len(twice) == extra.sum():
                early[cells[extra]] = late[cells[extra]] = late[twice]
                late[twice] = early[twice]
                continue
        early[cells] = late[cells] = first[k] + ends[cells] - step
    return replace(clock, early=early, late=late)


def with_late_spring(clock: Clock, wall: np.ndarray) -> Clock:
    """Read 02:00 as 03:00 where a file has the hour that the clock skipped, and lacks the next."""
    skipped = np.flatnonzero(clock.early == INVALID)
    if not len(skipped) or clock.written_in is None:
        return clock
    instants = wall[skipped] - offsets_at(wall[skipped] - DAY, clock.written_in)
    free = ~np.isin(instants, clock.early)
    early, late = clock.early.copy(), clock.late.copy()
    early[skipped[free]] = late[skipped[free]] = instants[free]
    return replace(clock, early=early, late=late)


def instants_of(
    dated: Dated,
    clock: Clock,
    rows: np.ndarray | None,
    keys: np.ndarray | None,
    content: Callable[[int], object],
    starts: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Some instants, and the place among them of each of `rows` (default all).

    In a repeated hour a flag decides, or else the file's order. `keys` and `content` go by position
    among the rows: whose reading it is, and what it says. `starts` says that the times are known
    to begin their intervals.
    """
    codes = dated.stamps.codes if rows is None else dated.stamps.codes[rows]
    skipped = clock.early == INVALID
    if skipped.any() and skipped[codes].any():
        row = int(np.argmax(skipped[codes]))
        raise InputError(
            f"{dated.quote(row if rows is None else rows[row])} does not exist in "
            f"{clock.written_in}: the clock skipped it. {_remedy(dated, clock)}"
        )
    repeated = clock.early != clock.late
    if not repeated.any():
        return in_use(clock.early, codes)
    codes, doubtful = codes.copy(), np.flatnonzero(repeated[codes])
    order = -1 if np.sign(np.diff(clock.early[codes[:100_000]])).sum() < 0 else 1
    second = _flagged_second(dated, clock, doubtful if rows is None else rows[doubtful])
    if second is None:
        second = _second_by_order(clock.early[codes[doubtful]], doubtful, order, keys, content)
    codes[doubtful[second]] += len(clock.early)
    if starts:
        _move_early_autumn(codes, clock, order, keys)
    return in_use(np.r_[clock.early, clock.late], codes)


def _remedy(dated: Dated, clock: Clock) -> str:
    """Only the options that fit: a file that keeps one offset has the next hour as well."""
    assert clock.written_in is not None
    walls = (dated.stamps.day_first, dated.stamps.month_first)
    if any(
        (with_late_spring(clock, wall).early != INVALID).all()
        for wall in walls
        if (wall != INVALID).all()
    ):
        return (
            f"If its times end their intervals, pass {spell('--hour-ending')}. If they begin "
            f"them, pass {spell('--hour-beginning')}."
        )
    return (
        "If the file keeps one offset all year, give that, as in "
        f"{spell('--timezone', standard_time(clock.written_in))}."
    )


def _flagged_second(dated: Dated, clock: Clock, rows: np.ndarray) -> np.ndarray | None:
    """Which `rows` a column like "Repeated Hour Flag" or "is_dst" puts in the second pass."""
    table = dated.table
    for j in table.select(dated.time.repeated_hour, "time.repeated_hour"):
        flags = labels_of(table, j)
        raised = np.array([name.casefold() in _YES for name in flags.names])[flags.codes]
        if 2 * raised[rows].sum() == len(rows):
            # A flag that is raised outside the repeated hour too means summer time.
            outside = raised & (clock.early == clock.late)[dated.stamps.codes]
            return raised[rows] != outside.any()
    return None


def _second_by_order(
    early: np.ndarray,
    positions: np.ndarray,
    order: int,
    keys: np.ndarray | None,
    content: Callable[[int], object],
) -> np.ndarray:
    second = np.zeros(len(positions), dtype=bool)
    seen: dict[tuple[int, int], list[object]] = {}
    furthest: dict[tuple[int, int], int] = {}
    for k in range(len(positions))[::order]:
        time, said = int(early[k]), content(int(positions[k]))
        key = 0 if keys is None else int(keys[positions[k]])
        before, night = seen.setdefault((key, time), []), (key, time // (DAY // 2))
        if len(before) >= 2:  # a row given once more
            second[k] = said != before[0]
        else:
            second[k] = bool(before) or time < furthest.get(night, time)
        before.append(said)
        furthest[night] = max(time, furthest.get(night, time))
    return second


def _move_early_autumn(
    codes: np.ndarray, clock: Clock, order: int, keys: np.ndarray | None
) -> None:
    """Some files begin the repeated hour at 02:00, the time that the clock is put back from.

    That time then occurs twice, and the first is moved. `codes` is changed in place.
    """
    size, again = len(clock.early), np.flatnonzero(clock.early != clock.late)
    for cell in again.tolist():
        change = int(clock.late[cell])
        if ((clock.late[again] < change) & (clock.late[again] > change - DAY)).any():
            continue
        after = np.flatnonzero(np.isin(codes, np.flatnonzero(clock.early == change + _HOUR)))[
            ::order
        ]
        present = np.flatnonzero(codes == size + cell)
        owners = np.zeros(len(codes), int) if keys is None else keys
        found, first, counts = np.unique(owners[after], return_index=True, return_counts=True)
        moved = (counts == 2) & ~np.isin(found, owners[present])
        codes[after[first[moved]]] = size + cell
