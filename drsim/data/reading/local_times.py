"""From times as written to instants, on the clock that a layout names."""

from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo

import numpy as np
import pandas as pd

from drsim.data.options import Notes
from drsim.data.reading.dated import Dated
from drsim.data.zones import offsets_at, standard_time, zone_named, zone_of_offsets
from drsim.errors import InputError, spell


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


def read_clock(dated: Dated, wall: np.ndarray, notes: Notes, earlier_by: int = 0) -> Clock:
    """The instants that the clock showed `earlier_by` seconds before the times `wall`."""
    stamps, source = dated.stamps, dated.table.source
    zone = zone_named(dated.time.timezone) if dated.time.timezone else None
    offset = stamps.offset_seconds
    if offset is None:
        own = _written_in(dated, wall, zone, notes)
        if own:
            early, late = readings_of(wall - earlier_by, own)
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
            notes.guess(
                f"The offsets are those of {zone} ({spell('--timezone')}).", "time.timezone"
            )
    return Clock(instants - earlier_by, instants - earlier_by, zone or UTC)


def _written_in(
    dated: Dated, wall: np.ndarray, shown: tzinfo | None, notes: Notes
) -> tzinfo | None:
    if not (name := dated.time.written_in):
        return standard_time(shown) if shown and dated.time.standard_time else shown
    zone, probe = zone_named(name), wall[:: 1 + len(wall) // 1000]
    local = shown and zone.utcoffset(None) != timedelta()
    if shown and local and (offsets_at(probe, zone) != offsets_at(probe, shown)).any():
        notes.warn(
            "option_contradicts_file",
            f"{dated.table.source}: it says that its times are in {name}, so they were read so, "
            f"and then put on the clock of {spell('--timezone', shown)}.",
        )
    return zone


def readings_of(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    one, other = (
        times.tz_localize(zone, np.full(len(wall), summer), "NaT").as_unit("s").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)
