"""Time zones: from a name, or from the offsets that a file's timestamps carry."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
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


_LESS_FAMILIAR = ("America/Halifax", "America/St_Johns", "America/Anchorage", "Australia/Adelaide")
_PREVAILING = {
    "Europe/Berlin": "CET CEST MEZ MESZ",
    "Europe/Helsinki": "EET EEST",
    "Europe/Lisbon": "WET WEST",
    "Europe/London": "BST",
    "America/New_York": "EST EDT EPT ET Eastern",
    "America/Chicago": "CST CDT CPT CT Central",
    "America/Denver": "MST MDT MPT MT Mountain",
    "America/Los_Angeles": "PST PDT PPT PT Pacific",
    "Australia/Sydney": "AEST AEDT",
    "Pacific/Auckland": "NZST NZDT NZT",
    "Asia/Tokyo": "JST",
    "Asia/Seoul": "KST",
}
_ABBREVIATED = {name.upper(): zone for zone, names in _PREVAILING.items() for name in names.split()}
# How files say that their clock keeps winter time all year.
STANDARD_TIME = re.compile(
    r"(?i)\bLST\b|standard[ _]?time|(normal|winter|vinter)(tid|zeit|tijd)|(normaali|talvi)aika"
    r"|heure normale|hora est[aá]ndar|ora solare|czas zimowy"
)
_WINTER_NAMES = {"CET", "MEZ", "EET", "WET", "EST", "CST", "MST", "PST", "AEST", "NZST"}


@dataclass(frozen=True)
class StatedZone:
    """The clock that a file names.

    A winter name such as CET or EST is used both for that offset and for the clock that changes.
    Then `zone` is the likelier of the two, and `otherwise` the other.
    """

    name: str
    zone: tzinfo
    otherwise: tzinfo | None = None


def zone_in(text: str) -> StatedZone | None:
    """The clock that a header or a title names, as in "Time (CET/CEST)" or "UTC+1"."""
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_/+-]+\d*", text):
        if name.lower() in _zones_by_lower_name():
            return StatedZone(name, zone_named(name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text).upper()
    if re.search(r"(?<![A-Z])NEM.?TIME", spaced):  # Australia's market keeps one offset
        return StatedZone("NEM time", timezone(timedelta(hours=10)))
    if full := re.search(
        r"(?<!\w )(EASTERN|CENTRAL|MOUNTAIN|PACIFIC) (STANDARD |PREVAILING )?TIME", spaced
    ) or re.search(r" IN (EASTERN|CENTRAL|MOUNTAIN|PACIFIC) (STANDARD |PREVAILING )?TIME", spaced):
        spaced = f"{full[1][0]}{'S' if full[2] == 'STANDARD ' else 'P'}T"
    found = re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Z])|(?<=\()[A-Z]T(?=\))", spaced)
    # In lower case these are ordinary words, unless they end a name like time_est.
    names = [
        name
        for name in found
        if name in _ABBREVIATED
        and (name in text or re.search(rf"(?i)[_(]{name}\)?$|\bcet\b|TIME$", text))
    ]
    fixed = re.search(
        r"(?<![A-Z])(?:UTC|GMT)(?: ?([+-]) ?([01]?\d(?::?[0-5]\d)?))?(?![A-Z])", spaced
    )
    if len(set(names)) < 2 and fixed and not (names and "/" in text):
        zone = zone_named(fixed[1] + fixed[2] if fixed[1] else "UTC")
        return StatedZone(fixed[0], timezone(zone.utcoffset(None) or timedelta()))
    if len({_ABBREVIATED[name] for name in names}) != 1:
        return None
    changing = ZoneInfo(_ABBREVIATED[names[0]])
    if not set(names) <= _WINTER_NAMES:
        return StatedZone("/".join(dict.fromkeys(names)), changing)
    # Europe's markets write CET for the clock on the wall. America's and Australia's mean the
    # offset.
    both = changing, standard_time(changing)
    return StatedZone(names[0], *(both if changing.key.startswith("Europe") else both[::-1]))


def zone_named(name: str) -> tzinfo:
    """The zone of an IANA name in any letter case, or of a fixed offset like UTC-06:00."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name.strip(), re.I):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    if re.fullmatch(r"UTC|[A-Z][a-z]+(?:[/_][A-Z][a-z]+)+", name):  # listing all zones is slow
        with suppress(LookupError, OSError, ValueError):
            return ZoneInfo(name)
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
            (offsets_at(instants[rows], zone) == offsets[rows]).all() for rows in (telling, spread)
        ):
            return zone
    return None


def zone_of_standard_time(offset_seconds: int) -> tzinfo | None:
    """A familiar zone whose clock changes, and has this offset in winter."""
    for zone in map(ZoneInfo, (*_FAMILIAR, *_LESS_FAMILIAR)):
        if standard_time(zone).utcoffset(None) == timedelta(seconds=offset_seconds):
            return zone
    return None


def standard_time(zone: tzinfo) -> tzinfo:
    """The fixed offset that `zone` has in winter."""
    return timezone(
        min(zone.utcoffset(datetime(2020, month, 15)) or timedelta() for month in (1, 7))
    )


def _every_zone() -> Iterator[str]:
    yield from _FAMILIAR
    yield from sorted(available_timezones())


def offsets_at(instants: np.ndarray, zone: tzinfo) -> np.ndarray:
    times = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
    return times.tz_convert(zone).tz_localize(None).as_unit("s").asi8 - instants


def iso_labels(index: pd.DatetimeIndex) -> list[str]:
    """Timestamps as drsim writes them: ISO 8601 to the minute, with the offset."""
    # A long table repeats its times for every meter, and formatting one is slow.
    position, distinct = index.factorize()
    wall = distinct.tz_localize(None)
    _, firsts, kinds = np.unique(wall.asi8 - distinct.asi8, return_index=True, return_inverse=True)
    offsets = [f"{label[:-2]}:{label[-2:]}" for label in distinct[firsts].strftime("%z")]
    times = np.datetime_as_string(wall.to_numpy(), "m").tolist()
    labels = [time + offsets[kind] for time, kind in zip(times, kinds.tolist(), strict=True)]
    return [labels[one] if one >= 0 else "" for one in position.tolist()]
