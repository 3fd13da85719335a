"""Read several files that belong together, on one clock."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo

import pandas as pd

from drsim.data import TimeSeries
from drsim.data.layouts.catalogue import load_layout
from drsim.data.layouts.edits import on_its_own_clock
from drsim.data.reader import read_named
from drsim.data.series import Quantity
from drsim.data.typical_year import on_calendar
from drsim.data.zones import standard_time
from drsim.errors import InputError, Notice, spell
from drsim.scenario.schema import FileConfig

QUANTITY_OF: dict[str, Quantity] = {
    "load": "load",
    "prices": "price",
    "weather": "temperature",
    "target": "load",
}

Files = Mapping[str, FileConfig | None]


def read_together(
    files: Files,
    timezone: str | None,
    quantities: Mapping[str, Quantity] | None = None,
    period: tuple[date, date] | None = None,
) -> dict[str, TimeSeries]:
    """The series by key. A key that neither `quantities` nor `QUANTITY_OF` lists holds a load.

    The file of "load", which comes first, stands in for prices and weather that have none.
    It stands in for no key of `quantities`. Where a file has several columns that could hold a
    series, its key chooses: "carbon" takes the column of that name, "forecast:load" a forecast.
    A typical year is laid on the calendar of the other files or, if there are none, on `period`:
    its first day, and the day after its last.
    """
    return _on_one_calendar(_on_one_clock(files, timezone, quantities or {}), period)


def _on_one_calendar(
    given: dict[str, TimeSeries], days: tuple[date, date] | None
) -> dict[str, TimeSeries]:
    if dated := [one for one in given.values() if not one.typical]:
        start, end = min(one.start for one in dated), max(one.end for one in dated)
    elif given and days:
        zone = local_zone([one.start.tz for one in given.values()])
        start, end = (pd.Timestamp(day).tz_localize(zone, True, "shift_forward") for day in days)
    else:
        return given
    return {key: on_calendar(one, start, end) if one.typical else one for key, one in given.items()}


def _on_one_clock(
    files: Files, timezone: str | None, quantities: Mapping[str, Quantity]
) -> dict[str, TimeSeries]:
    given = _read_in(files, timezone, quantities)
    naive = [one.source for one in given.values() if one.naive]
    zones = [one.start.tz for one in given.values() if not one.naive]
    if not (naive and zones):
        return given
    # Taken as UTC, a file without a zone would lie hours off the others. It is far likelier to
    # share their clock, or to keep their winter time all year.
    zone = local_zone(zones)
    try:
        given = _read_in(files, str(zone), quantities)
    except InputError:
        given = _read_in(files, str(zone := standard_time(zone)), quantities)
    message = (
        f"{naive[0]} gives no time zone, and was read in {zone} to match the other files. "
        f"{spell('--timezone')} names another."
    )
    key = next(iter(given))
    notices = (*given[key].notices, Notice("assumed_timezone", message))
    return given | {key: replace(given[key], notices=notices)}


def _read_in(
    files: Files, timezone: str | None, quantities: Mapping[str, Quantity]
) -> dict[str, TimeSeries]:
    given: dict[str, TimeSeries] = {}
    beside_load: dict[Quantity, TimeSeries] = {}
    for key, file in files.items():
        quantity = quantities.get(key) or QUANTITY_OF.get(key, "load")
        if file:
            options = dict(file, timezone=file.timezone or timezone)
            source = options.pop("path")
            if file.layout is not None and timezone and not file.timezone:
                options["layout"] = on_its_own_clock(load_layout(file.layout))
            if isinstance(source, TimeSeries):
                if source.quantity != quantity:
                    raise InputError(
                        f"{key}: this is a series of {source.quantity}. Give one of {quantity}."
                    )
                found = {quantity: source}
            else:
                found = read_named(source, quantity, key, options)
            given[key], beside_load = found[quantity], found if key == "load" else beside_load
        elif key not in quantities and quantity != "load" and quantity in beside_load:
            given[key] = beside_load[quantity]
    return given


def local_zone(zones: list[tzinfo]) -> tzinfo:
    """The clock of the first of `zones` that is not UTC, which is often just a convention.

    If that is a fixed offset, another zone that has it in winter or summer adds its clock changes.
    """

    def offsets(zone: tzinfo) -> set[timedelta | None]:
        return {zone.utcoffset(datetime(2020, month, 15)) for month in (1, 7)}

    first = next((zone for zone in zones if any(offsets(zone))), zones[0])
    return next((zone for zone in zones if offsets(zone) > offsets(first)), first)
