"""Time zones: from a name, or from the offsets that a file's timestamps carry."""

import re
from datetime import timedelta, timezone, tzinfo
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
    known = {zone.lower(): zone for zone in available_timezones()}
    if (key := name.strip().lower().replace(" ", "_")) in known:
        return ZoneInfo(known[key])
    nearest = suggest(key, known) if "/" in key else "Use a name like America/New_York."
    raise InputError(f"'{name}' is not a time zone. {nearest}")


def zone_of_offsets(instants: pd.DatetimeIndex, offset_minutes: np.ndarray) -> tzinfo | None:
    """A zone that has these offsets at these instants, if there is one."""
    if (offset_minutes == offset_minutes[0]).all():
        return timezone(timedelta(minutes=int(offset_minutes[0])))
    changes = np.flatnonzero(np.diff(offset_minutes))[:20]
    telling = np.r_[0, changes, changes + 1]
    for name in (*_FAMILIAR, *sorted(available_timezones())):
        zone = ZoneInfo(name)
        if all(
            (_offsets(instants[rows], zone) == offset_minutes[rows]).all()
            for rows in (telling, slice(None))
        ):
            return zone
    return None


def _offsets(instants: pd.DatetimeIndex, zone: tzinfo) -> np.ndarray:
    wall = instants.tz_convert(zone).tz_localize(None)
    return np.asarray((wall - instants.tz_convert(None)) // pd.Timedelta(minutes=1))


def iso_labels(index: pd.DatetimeIndex) -> list[str]:
    """Timestamps as drsim writes them: ISO 8601 to the minute, with the offset."""
    return [f"{label[:-2]}:{label[-2:]}" for label in index.strftime("%Y-%m-%dT%H:%M%z")]
