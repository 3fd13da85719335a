"""From times as written to instants: the order of day and month, the zone, and clock changes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data.options import Notes, ReadOptions
from drsim.data.stamps import DAY, INVALID
from drsim.data.time_columns import Dated
from drsim.data.zones import zone_named, zone_of_offsets
from drsim.errors import InputError


def settle_order(tables: Sequence[Dated], options: ReadOptions, notes: Notes) -> list[np.ndarray]:
    """Each table's wall clock by distinct cell, with one order of day and month for all."""
    both = {
        first: [getattr(one.stamps, name) for one in tables]
        for first, name in ((True, "day_first"), (False, "month_first"))
    }
    doubtful = [
        one for one in tables if not np.array_equal(one.stamps.day_first, one.stamps.month_first)
    ]
    if not doubtful:
        return both[True]
    failures = {
        first: sum(int((wall == INVALID).sum()) for wall in walls) for first, walls in both.items()
    }
    day_first, reason = options.day_first, ""
    if day_first is None and failures[True] != failures[False]:
        day_first, reason = (
            failures[True] < failures[False],
            "the other order gives impossible dates",
        )
    if day_first is None and not any(failures.values()):
        day_first, reason = _by_evidence(doubtful, options)
    if day_first is None:
        stamps = doubtful[0].stamps
        row = int(np.argmax((stamps.day_first != stamps.month_first)[stamps.codes]))
        raise InputError(
            f"{doubtful[0].quote(row)} could be day first or month first, and the other dates do "
            "not tell. Pass --day-first or --month-first."
        )
    order = "day first" if day_first else "month first"
    for one, wall in zip(tables, both[day_first], strict=True):
        if (wall == INVALID).any():
            row = int(np.argmax(wall[one.stamps.codes] == INVALID))
            raise InputError(
                f"{one.quote(row)} is no date when read {order}. Correct it, or check --day-first "
                "and --month-first."
            )
    if reason:
        notes.guess(f"Dates are {order}, as {reason} (--day-first, --month-first).")
    return both[day_first]


def _by_evidence(tables: Sequence[Dated], options: ReadOptions) -> tuple[bool | None, str]:
    orders = [
        np.concatenate([getattr(one.stamps, name)[one.stamps.codes] for one in tables])
        for name in ("day_first", "month_first")
    ]
    names = re.sub("[-_]", "", " ".join(Path(one.table.source).name for one in tables))

    def days_follow(wall: np.ndarray) -> bool:
        times = np.unique(wall)
        days = np.unique(times // DAY)
        # Whole days of readings tell, but one row a month looks just like one a day.
        return len(times) >= 4 * len(days) > 4 and bool(np.median(np.diff(days)) == 1)

    def named(wall: np.ndarray) -> bool:
        return str(np.datetime64(int(wall.min()), "s"))[:10].replace("-", "") in names

    def fits_clock_change(wall: np.ndarray) -> bool:
        if not options.timezone:
            return False
        times, counts = np.unique(wall, return_counts=True)
        early, late = _readings_of(times, zone_named(options.timezone))
        repeats = ((early != late) & (counts > np.median(counts))).any()
        return bool(
            repeats
            or ((early != INVALID).all() and len(set(np.diff(early))) < len(set(np.diff(times))))
        )

    for test, reason in (
        (days_follow, "the days then follow each other"),
        (fits_clock_change, "the clock change then falls on the right day"),
        (named, "the file's name has that date"),
    ):
        if (verdict := test(orders[0])) != test(orders[1]):
            return verdict, reason
    if all(re.match(r"\s*\d\d?\. ?\d\d?\.", one.table.cell(0, one.columns[0])) for one in tables):
        return True, "they are written with dots"
    return None, ""


@dataclass(frozen=True, eq=False)
class Clock:
    """Times by distinct cell, in seconds since 1970: the earlier and later reading of each.

    They differ in the hour that a clock repeats, and are INVALID in the one that it skips.
    """

    early: np.ndarray
    late: np.ndarray
    zone: tzinfo
    naive: bool = False


def read_clock(dated: Dated, wall: np.ndarray, options: ReadOptions, notes: Notes) -> Clock:
    stamps, source = dated.stamps, dated.table.source
    zone = zone_named(options.timezone) if options.timezone else None
    offset = stamps.offset_seconds
    stated = re.search(
        r"(?i)(?<![a-z])(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)?(?![a-z/])", dated.header
    )
    if offset is None and stated:
        fixed = zone_named(stated[1] or "UTC").utcoffset(None)
        offset = np.full(len(wall), fixed.total_seconds() if fixed else 0.0)
        notes.guess(f"Times are in {stated[0].strip().upper()}, as their header says.")
    if offset is None:
        if zone:
            return Clock(*_readings_of(wall, zone), zone)
        notes.warn(
            "no_timezone",
            f"{source}: no time zone was given, so times are taken as they stand. --timezone names "
            "one.",
        )
        return Clock(wall, wall, UTC, naive=True)
    if np.isnan(offset).any():
        row = int(np.argmax(np.isnan(offset)[stamps.codes]))
        raise InputError(f"{dated.quote(row)} has no offset from UTC, while other rows do. Add it.")
    instants = wall - offset.astype(np.int64)
    zone = zone or stamps.zone
    if zone is None:
        zone = zone_of_offsets(instants, offset.astype(np.int64))
        if zone is None:
            notes.warn(
                "no_timezone",
                f"{source}: its offsets fit no one time zone, so days are those of UTC. --timezone "
                "names another.",
            )
        elif zone.utcoffset(None) is None:
            notes.guess(f"The offsets are those of {zone} (--timezone).")
    return Clock(instants, instants, zone or UTC)


def _readings_of(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    one, other = (
        times.tz_localize(zone, np.full(len(wall), summer), "NaT").as_unit("s").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def instants_of(
    dated: Dated,
    clock: Clock,
    rows: np.ndarray | None,
    keys: np.ndarray | None,
    content: Callable[[int], object],
) -> tuple[np.ndarray, np.ndarray]:
    """Some instants, and the place among them of each of `rows` (default all).

    In a repeated hour the file's order decides. `keys` and `content` go by position among the rows:
    whose reading it is, and what it says.
    """
    codes = dated.stamps.codes if rows is None else dated.stamps.codes[rows]
    skipped = clock.early == INVALID
    if skipped.any() and skipped[codes].any():
        row = int(np.argmax(skipped[codes]))
        raise InputError(
            f"{dated.quote(row if rows is None else rows[row])} does not exist in {clock.zone}: "
            "the clock skipped it. If the file keeps one offset all year, give that, as in "
            "--timezone UTC-05:00. If its times end their intervals, pass --hour-ending."
        )
    repeated = clock.early != clock.late
    if not repeated.any():
        return in_use(clock.early, codes)
    codes, doubtful = codes.copy(), np.flatnonzero(repeated[codes])
    if np.sign(np.diff(clock.early[codes[:100_000]])).sum() < 0:
        doubtful = doubtful[::-1]
    seen: dict[tuple[int, int], list[object]] = {}
    furthest: dict[tuple[int, int], int] = {}
    for position in doubtful.tolist():
        key, early, said = (
            0 if keys is None else int(keys[position]),
            int(clock.early[codes[position]]),
            content(position),
        )
        before, night = seen.setdefault((key, early), []), (key, early // (DAY // 2))
        if len(before) >= 2:  # a row given once more
            second = said != before[0]
        else:
            second = bool(before) or early < furthest.get(night, early)
        before.append(said)
        furthest[night] = max(early, furthest.get(night, early))
        if second:
            codes[position] += len(clock.early)
    return in_use(np.r_[clock.early, clock.late], codes)


def in_use(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `values` that some code points to, and the codes to match."""
    used = np.zeros(len(values), dtype=bool)
    used[codes] = True
    if used.all():
        return values, codes
    return values[used], (np.cumsum(used, dtype=codes.dtype) - 1)[codes]
