"""Time zones: from a name, or from the offsets that a file's timestamps carry."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from drsim.errors import InputError, suggest

# Many zones share their rules. Any of them gives the same clock; these have the familiar names.
_FAMILIAR = (
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def zone_named(name: str) -> tzinfo:
    """The zone of an IANA name in any letter case, or of a fixed offset like UTC-06:00."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name.strip(), re.I):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    known = _zones_by_lower_name()
    if (key := name.strip().lower().replace(" ", "_")) in known:
        return ZoneInfo(known[key])
    nearest = suggest(name, known.values()) if "/" in key else "Use a name like America/New_York."
    raise InputError(f"'{name}' is not a time zone. {nearest}")


@cache
def _zones_by_lower_name() -> dict[str, str]:
    return {zone.lower(): zone for zone in available_timezones()}


def zone_of_offsets(instants: np.ndarray, offsets: np.ndarray) -> tzinfo | None:
    """A zone that has these offsets at these instants, both in seconds, if there is one."""
    if (offsets == offsets[0]).all():
        return timezone(timedelta(seconds=int(offsets[0]))) if abs(offsets[0]) < 86_400 else None
    changes = np.flatnonzero(np.diff(offsets))[:20]
    telling = np.r_[changes, changes + 1]
    spread = np.r_[telling, np.linspace(0, len(offsets) - 1, 20_000).astype(int)]
    for zone in map(ZoneInfo, _every_zone()):
        if all(
            (_offsets(instants[rows], zone) == offsets[rows]).all() for rows in (telling, spread)
        ):
            return zone
    return None


def zone_of_standard_time(offset_seconds: int, summer_time: bool) -> tzinfo:
    """A familiar zone with this offset in winter if the clock changes, or else the bare offset."""
    for zone in map(ZoneInfo, _FAMILIAR if summer_time else ()):
        if standard_time(zone).utcoffset(None) == timedelta(seconds=offset_seconds):
            return zone
    return timezone(timedelta(seconds=offset_seconds))


def standard_time(zone: tzinfo) -> tzinfo:
    """The fixed offset that `zone` has in winter."""
    return timezone(
        min(zone.utcoffset(datetime(2020, month, 15)) or timedelta() for month in (1, 7))
    )


def _every_zone() -> Iterator[str]:
    yield from _FAMILIAR
    yield from sorted(available_timezones())


def _offsets(instants: np.ndarray, zone: tzinfo) -> np.ndarray:
    times = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
    return times.tz_convert(zone).tz_localize(None).as_unit("s").asi8 - instants


def iso_labels(index: pd.DatetimeIndex) -> list[str]:
    """Timestamps as drsim writes them: ISO 8601 to the minute, with the offset."""
    return [f"{label[:-2]}:{label[-2:]}" for label in index.strftime("%Y-%m-%dT%H:%M%z")]
