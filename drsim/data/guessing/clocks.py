"""Guess the order of day and month, the zone, and whether times begin or end their intervals."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.guessing.time_columns import marks_end
from drsim.data.layouts.schema import TimeLayout
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.dated import Dated
from drsim.data.reading.local_times import readings_of
from drsim.data.reading.time_parsing import DAY, INVALID, is_range
from drsim.data.words.header_words import concepts, words
from drsim.data.words.units import is_price_unit, load_units
from drsim.data.zones import STANDARD_TIME, StatedZone, zone_in, zone_named
from drsim.errors import InputError, spell

_A_DAY = datetime(2020, 1, 15)
_LATE = "Its first time is one step late, so times may end their intervals, and not begin them."


def guess_order(tables: Sequence[Dated], options: ReadOptions, notes: Notes) -> bool | None:
    """Whether the dates of all tables are day first. None if nothing tells, or nothing differs."""
    doubtful = [
        one for one in tables if not np.array_equal(one.stamps.day_first, one.stamps.month_first)
    ]
    if not doubtful:
        return options.day_first
    failures = [
        sum(int((getattr(one.stamps, order) == INVALID).sum()) for one in tables)
        for order in ("day_first", "month_first")
    ]
    shown, why = None, "the other order gives impossible dates"
    if not any(failures):
        shown, why = _by_evidence(doubtful, options)
    elif failures[0] != failures[1] and options.day_first is None:
        shown = failures[0] < failures[1]
    order = "day first" if shown else "month first"
    if options.day_first is None and shown is not None:
        notes.guess(
            f"Dates are {order}, as {why} ({spell('--day-first')}, {spell('--month-first')}).",
            "time.day_first",
        )
    elif shown not in (None, options.day_first):
        notes.warn(
            "option_contradicts_file",
            f"{doubtful[0].table.source}: its dates were read as the option says, but they seem to "
            f"be {order}, as {why}.",
        )
    return shown if options.day_first is None else options.day_first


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
        early, late = readings_of(times, zone_named(options.timezone))
        # A time that ends its hour is written twice an hour later.
        before = readings_of(times - 3600, zone_named(options.timezone))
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


def with_zone(dated: Dated, wall: np.ndarray, options: ReadOptions, notes: Notes) -> TimeLayout:
    """The table's times with their clock. What the file says comes before the option."""
    table, given = dated.table, zone_named(options.timezone) if options.timezone else None
    flags = [j for j, text in enumerate(table.headers[:100]) if words(text) & {"dst", "repeated"}]
    time = dated.time.changed(
        timezone=given and str(given), repeated_hour=tuple(map(table.name, flags))
    )
    if dated.stamps.offset_seconds is not None:
        return time
    stated = zone_in(dated.header) or _zone_column(dated) or table.stated.zone
    # CST and PST are also China's and the Philippines'.
    if not stated or (given and stated.otherwise and given.utcoffset(_A_DAY) == timedelta(hours=8)):
        winter = bool(table.stated.standard_time or STANDARD_TIME.search(dated.header))
        if given and winter and given.utcoffset(None) is None:
            notes.guess(
                f"Times are in the standard time of {given} all year, as the file says.",
                "time.standard_time",
            )
        return time.changed(standard_time=winter)
    zone, sample = stated.zone, np.unique(wall)
    if stated.otherwise:
        changing, fixed = sorted(
            (zone, stated.otherwise), key=lambda z: z.utcoffset(None) is not None
        )
        early, late = readings_of(sample, changing)
        counts = np.bincount(np.searchsorted(sample, wall)[dated.stamps.codes])
        skips = (np.diff(early) < np.diff(sample))[(early != INVALID)[1:] & (early != INVALID)[:-1]]
        repeated = early != late
        if repeated.any():
            zone = changing if counts[repeated].max() > np.median(counts) else fixed
        elif (early == INVALID).any() or skips.any():
            zone = fixed if (early == INVALID).any() and not skips.any() else changing
        elif given and given.utcoffset(None) == fixed.utcoffset(None):
            zone = fixed
    notes.guess(
        f"Times are in {stated.name}, as the file says, and that is taken to be {zone}.",
        "time.written_in",
    )
    return time.changed(written_in=str(zone))


def _zone_column(dated: Dated) -> StatedZone | None:
    """The one zone that a column like "timezone" names on every row."""
    table = dated.table
    for j, header in enumerate(table.headers[:100]):
        if "zone" in concepts(header) and len(names := set(table.sample(j))) == 1:
            return zone_in(names.pop())
    return None


def labels_end(
    dated: Dated, wall: np.ndarray, step: int, options: ReadOptions, notes: Notes
) -> bool | None:
    """Return whether times mark the ends of their intervals, or None if nothing says.

    With None, they are taken for the starts.
    """
    if dated.table.stated.starts:
        return False
    ending, reason = marks_end(dated.header), "their header says"
    first = dated.table.cell(0, dated.columns[-1])
    if is_range(first):
        ending, reason = False, "each is the first of a range"
    elif ending is None and dated.stamps.counted_seconds is not None:
        ending, reason = True, "the intervals of a day are numbered from 1"
    elif ending is None and dated.stamps.has_hour_24 and wall.min() % DAY:
        ending, reason = True, "they run to 24:00"
    elif ending is None and step > 60 and ((wall + 89) % step < 60).all() and step <= 3600:
        ending, reason = True, "they fall a minute before the full interval"
    if options.hour_ending is not None:
        if ending not in (None, options.hour_ending):
            notes.warn(
                "option_contradicts_file",
                f"{dated.table.source}: its times were read as the option says, but they seem to "
                f"{'end' if ending else 'begin'} their intervals, as {reason}.",
            )
        return options.hour_ending
    shifted = ending is None and step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0
    # Hours from 01:00 to midnight may also be another zone's whole days, unless a meter's own
    # clock wrote them. Typed times may be any slice.
    metered = (
        dated.stamps.offset_seconds is None
        and len(wall) >= 48
        and any(
            unit.factor <= 1 and not unit.power
            for header in dated.table.headers[:50]
            for unit in load_units(header)
            if not is_price_unit(header)
        )
    )
    bare = (
        not (any(dated.table.headers) or dated.table.in_memory)
        and dated.stamps.offset_seconds is None
    )
    kind = dated.table.columns[dated.columns[0]].type
    if (
        shifted
        and (step < 3600 or metered)
        and not (dated.table.in_memory and pa.types.is_timestamp(kind))
    ):
        ending, reason = True, "they run from one step after midnight to midnight"
        notes.warn(
            "assumed_hour_ending",
            f"{dated.table.source}: its times were taken to end their intervals, as {reason}. "
            f"{spell('--hour-ending')} confirms it, and {spell('--hour-beginning')} denies it.",
        )
        if step >= 3600:  # finer times that do so on the dot leave no real doubt
            _ask_which_end(notes)
    elif shifted:
        message = (
            "its days run from one step after midnight to midnight. If its times end their "
            f"intervals, pass {spell('--hour-ending')}."
        )
        notes.warn("maybe_hour_ending", f"{dated.table.source}: {message}")
    elif ending is None and _starts_late(dated, wall, step):
        _ask_which_end(notes)
    elif ending is None and step < DAY and bare:
        _ask_which_end(notes, "No header says whether its times begin or end their intervals.")
    notes.guess(
        f"Times end their intervals, as {reason} ({spell('--hour-beginning')})."
        if ending
        else (f"Times begin their intervals ({spell('--hour-ending')})."),
        "time.marks",
    )
    return ending


def _starts_late(dated: Dated, wall: np.ndarray, step: int) -> bool:
    """Whether times begin one step after midnight, on their own clock or another zone's."""
    if dated.table.in_memory or step > 3600 or np.ptp(wall) < DAY - step:
        return False
    whole_hours = (np.ptp(wall) + step) % 3600 == 0 and step < 1800 and wall.min() % 3600 == step
    return bool(
        whole_hours
        or (wall.min() % DAY == step and (step < 3600 or dated.stamps.offset_seconds is None))
    )


def _ask_which_end(notes: Notes, doubt: str = _LATE) -> None:
    flags = f"{spell('--hour-ending')} or {spell('--hour-beginning')}"
    notes.ask("hour_ending", f"{doubt} Say which, with {flags}.")


def check_spans_follow(dated: Dated) -> None:
    """Refuse rows like charging sessions, each of which ends before the next begins."""
    table, start = dated.table, dated.columns[-1]
    for end in (j for j in dated.timing if marks_end(table.headers[j]) and j not in dated.columns):
        starts = pc.unique(table.columns[start].cast(pa.string()))
        meets = pc.is_in(table.columns[end].cast(pa.string()), starts).to_numpy()
        if meets.mean() < 0.5:
            raise InputError(
                f"{dated.quote(int(meets.argmin()))} begins a span of its own length, and what was "
                "used between the spans is not said. Give readings at regular intervals."
            )
