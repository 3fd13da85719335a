"""From times as written to instants: the order of day and month, the zone, and clock changes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data.guessing.time_columns import Dated
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.time_parsing import DAY, INVALID
from drsim.data.words.header_words import concepts
from drsim.data.zones import (
    STANDARD_TIME,
    StatedZone,
    offsets_at,
    standard_time,
    zone_in,
    zone_named,
    zone_of_offsets,
)
from drsim.errors import InputError, spell

_A_DAY = datetime(2020, 1, 15)


def settle_order(tables: Sequence[Dated], options: ReadOptions, notes: Notes) -> list[np.ndarray]:
    """Choose one order of day and month for all tables, and parse their times with it.

    The result has each table's wall-clock times, one for each distinct cell.
    """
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
    if not any(failures.values()):
        shown, why = _by_evidence(doubtful, options)
        if day_first is None:
            day_first, reason = shown, why
        elif shown not in (None, day_first):
            notes.warn(
                "option_contradicts_file",
                f"{doubtful[0].table.source}: its dates were read as the option says, but they "
                f"seem to be {'day' if shown else 'month'} first, as {why}.",
            )
    if day_first is None:
        stamps = doubtful[0].stamps
        row = int(np.argmax((stamps.day_first != stamps.month_first)[stamps.codes]))
        raise InputError(
            f"{doubtful[0].quote(row)} could be day first or month first, and the other dates do "
            f"not tell. Pass {spell('--day-first')} or {spell('--month-first')}."
        )
    order = "day first" if day_first else "month first"
    for one, wall in zip(tables, both[day_first], strict=True):
        if (wall == INVALID).any():
            row = int(np.argmax(wall[one.stamps.codes] == INVALID))
            raise InputError(
                f"{one.quote(row)} is no date when read {order}. Correct it, or check "
                f"{spell('--day-first')} and {spell('--month-first')}."
            )
    if reason:
        notes.guess(
            f"Dates are {order}, as {reason} ({spell('--day-first')}, {spell('--month-first')})."
        )
    return both[day_first]


def _by_evidence(tables: Sequence[Dated], options: ReadOptions) -> tuple[bool | None, str]:
    orders = [
        np.concatenate([getattr(one.stamps, name)[one.stamps.codes] for one in tables])
        for name in ("day_first", "month_first")
    ]
    names = re.sub("[-_]", "", " ".join(Path(one.table.source).name for one in tables))

    if said := re.search(r"(?i)\b(dd?|tt|jj)[-/.]mm?\b|\bmm?[-/.]dd?[-/.]", tables[0].header):
        return bool(said[1]), "their header says"

    def days_follow(wall: np.ndarray) -> bool:
        times = np.unique(wall)
        days, counts = np.unique(times // DAY, return_counts=True)
        # A lone midnight may end the day before.
        days = days[counts > 1] if np.count_nonzero(counts > 1) > 1 else days
        # Whole days of readings tell, but one row a month looks just like one a day.
        return len(times) >= 4 * len(days) > 4 and bool(np.median(np.diff(days)) == 1)

    def named(wall: np.ndarray) -> bool:
        return str(np.datetime64(int(wall.min()), "s"))[:10].replace("-", "") in names

    def fits_clock_change(wall: np.ndarray) -> bool:
        if not options.timezone:
            return False
        times, counts = np.unique(wall, return_counts=True)
        early, late = _readings_of(times, zone_named(options.timezone))
        # A time that ends its hour is written twice an hour later.
        before = _readings_of(times - 3600, zone_named(options.timezone))
        repeats = (
            ((early != late) | (before[0] != before[1])) & (counts > np.median(counts))
        ).any()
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
    written_in: tzinfo | None = None
    """The zone of times that came without an offset. They are shown in `zone`."""


def read_clock(
    dated: Dated, wall: np.ndarray, options: ReadOptions, notes: Notes, earlier_by: int = 0
) -> Clock:
    """The instants that the clock showed `earlier_by` seconds before the times `wall`."""
    stamps, source = dated.stamps, dated.table.source
    zone = zone_named(options.timezone) if options.timezone else None
    offset = stamps.offset_seconds
    if offset is None:
        own = _own_zone(dated, wall - earlier_by, zone, notes)
        if own:
            early, late = _readings_of(wall - earlier_by, own)
            return Clock(early, late, zone or own, written_in=own)
        notes.warn(
            "no_timezone",
            f"{source}: no time zone was given, so times are taken as they stand. "
            f"{spell('--timezone')} names one.",
        )
        return Clock(wall - earlier_by, wall - earlier_by, UTC, naive=True)
    if np.isnan(offset).any():
        row = int(np.argmax(np.isnan(offset)[stamps.codes]))
        raise InputError(f"{dated.quote(row)} has no offset from UTC, while other rows do. Add it.")
    seconds = offset.astype(np.int64)
    instants = wall - seconds
    zone = zone or stamps.zone
    if zone is None:
        # The end of the last interval before a clock change is written with either offset.
        zone = zone_of_offsets(instants, seconds) or zone_of_offsets(instants - 1, seconds)
        if zone is None:
            notes.warn(
                "no_timezone",
                f"{source}: its offsets fit no one time zone, so days are those of UTC. "
                f"{spell('--timezone')} names another.",
            )
        elif zone.utcoffset(None) is None:
            notes.guess(f"The offsets are those of {zone} ({spell('--timezone')}).")
    return Clock(instants - earlier_by, instants - earlier_by, zone or UTC)


def _own_zone(dated: Dated, wall: np.ndarray, given: tzinfo | None, notes: Notes) -> tzinfo | None:
    """The clock on which times without an offset are written. What the file says comes first."""
    table = dated.table
    stated = zone_in(dated.header) or _zone_column(dated) or table.stated.zone
    # CST and PST are also China's and the Philippines'.
    if not stated or (given and stated.otherwise and given.utcoffset(_A_DAY) == timedelta(hours=8)):
        winter = table.stated.standard_time or STANDARD_TIME.search(dated.header)
        if given and winter and given.utcoffset(None) is None:
            notes.guess(f"Times are in the standard time of {given} all year, as the file says.")
            return standard_time(given)
        return given
    zone, sample = stated.zone, np.unique(wall)
    if stated.otherwise:
        changing, fixed = sorted(
            (zone, stated.otherwise), key=lambda z: z.utcoffset(None) is not None
        )
        early, late = _readings_of(sample, changing)
        counts = np.bincount(np.searchsorted(sample, wall)[dated.stamps.codes])
        skips = (np.diff(early) < np.diff(sample))[(early != INVALID)[1:] & (early != INVALID)[:-1]]
        repeated = early != late
        if repeated.any():
            zone = changing if counts[repeated].max() > np.median(counts) else fixed
        elif (early == INVALID).any() or skips.any():
            zone = fixed if (early == INVALID).any() and not skips.any() else changing
        elif given and given.utcoffset(None) == fixed.utcoffset(None):
            zone = fixed
    notes.guess(f"Times are in {stated.name}, as the file says, and that is taken to be {zone}.")
    if given and zone.utcoffset(None) != timedelta():
        probe = sample[:: 1 + len(sample) // 1000]
        if (offsets_at(probe, zone) != offsets_at(probe, given)).any():
            notes.warn(
                "option_contradicts_file",
                f"{table.source}: it says that its times are in {stated.name}, so they were read "
                f"so, and then put on the clock of {spell('--timezone', given)}.",
            )
    return zone


def _zone_column(dated: Dated) -> StatedZone | None:
    """The one zone that a column like "timezone" names on every row."""
    table = dated.table
    for j, header in enumerate(table.headers[:100]):
        if "zone" in concepts(header) and len(names := set(table.sample(j))) == 1:
            return zone_in(names.pop())
    return None


def _readings_of(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    one, other = (
        times.tz_localize(zone, np.full(len(wall), summer), "NaT").as_unit("s").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def in_use(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the `values` that no code points to, and renumber the codes to match."""
    used = np.zeros(len(values), dtype=bool)
    used[codes] = True
    if used.all():
        return values, codes
    return values[used], (np.cumsum(used, dtype=codes.dtype) - 1)[codes]
