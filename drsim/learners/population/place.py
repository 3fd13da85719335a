"""Where the meters are, which gives the sun's course."""

import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from drsim.errors import InputError, spell
from drsim.learners.readings import Readings

Location: TypeAlias = tuple[float, float]

# Between the populous parts of Europe, North America and East Asia.
_USUAL_LATITUDE = 42.0
# Exports show the sun's hour if they bunch this much about one time of day. A half sine gives 0.79.
_BUNCHED = 0.7
# Roofs that all face east or west move the exports by up to two hours, which is 30°.
_MOST_DEGREES_OFF = 45.0


def location_of(given: str | Sequence[float]) -> Location:
    """Return the latitude and longitude from a pair, or from text such as "34.1,-117.4"."""
    parts: Any = re.split(r"[,;\s]+", given.strip(" ()")) if isinstance(given, str) else given
    with suppress(TypeError, ValueError):
        latitude, longitude = (float(str(part).replace("−", "-")) for part in parts)
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    raise InputError(
        f"{spell('--location')}: {given!r} is no place. Give degrees north and east, such as "
        "34.1,-117.4. South and west are negative."
    )


def guess_location(readings: Readings) -> Location:
    """Return the city of the time zone, unless the hours of exports show another longitude."""
    city, seen = _city(str(readings.index.tz)), _longitude_of_exports(readings)
    if city and (seen is None or _apart(seen, city[1]) < 20):
        return city
    offsets = [readings.index.tz.utcoffset(datetime(2021, month, 15)) for month in (1, 7)]
    of_clock = (min(offsets).total_seconds() / 240 + 180) % 360 - 180
    latitude = city[0] if city else _USUAL_LATITUDE * (-1 if _is_southern(readings) else 1)
    return latitude, of_clock if seen is None else seen


def contradicts(readings: Readings, location: Location) -> bool:
    """Whether the meters export at hours when the sun is low or down at this place."""
    seen = _longitude_of_exports(readings)
    return seen is not None and _apart(seen, location[1]) > _MOST_DEGREES_OFF


def _apart(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)


def _longitude_of_exports(readings: Readings) -> float | None:
    exports = np.nansum(-readings.load_kwh.to_numpy().clip(max=0), axis=1)
    utc = readings.index.tz_convert("UTC")
    hours = np.asarray(utc.hour + (utc.minute + readings.step_minutes / 2) / 60)
    centre = exports @ np.exp(2j * np.pi * (12 - hours) / 24)
    if (exports > 0).sum() < 24 or abs(centre) < _BUNCHED * exports.sum():
        return None
    return float(np.degrees(np.angle(centre)))


def _is_southern(readings: Readings) -> bool:
    air, month = readings.filled_temperature_c, readings.index.month
    january, july = month.isin([12, 1, 2]), month.isin([6, 7, 8])
    if air is None or not (january.any() and july.any()):
        return False
    return bool(np.nanmean(air[january]) > np.nanmean(air[july]) + 3)


def _city(zone: str) -> Location | None:
    """From the time zone database, which gives each zone's city in degrees and minutes."""
    tables: list[Any] = [Path(folder, "zone.tab") for folder in zoneinfo.TZPATH]
    with suppress(ImportError):
        tables.append(files("tzdata").joinpath("zoneinfo/zone.tab"))
    pattern = rf"\t([+-])(\d\d)(\d\d)\d*([+-])(\d\d\d)(\d\d)\d*\t{re.escape(zone)}\s"
    for table in tables:
        with suppress(OSError):
            if found := re.search(pattern, table.read_text("utf-8")):
                north, east = (
                    float(f"{found[k]}1") * (int(found[k + 1]) + int(found[k + 2]) / 60)
                    for k in (1, 4)
                )
                return north, east
    return None
