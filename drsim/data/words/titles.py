"""What a file says of its readings outside their columns: units, a time zone, the quantity.

The lines above a header often hold a name and an address, so nothing else of them is kept.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone

from drsim.data.layouts.schema import Quantity
from drsim.data.words.header_meaning import TIME, meaning_of
from drsim.data.words.header_words import concepts
from drsim.data.words.units import Unit, is_price_unit, load_units, names_degrees, unit_in
from drsim.data.zones import STANDARD_TIME, StatedZone, zone_in

_LONGEST_CELL = 500
_AMOUNT = re.compile(r"(?i)\d ?[kmg]?wh?\b")
_MOMENT = re.compile(r"\d:\d\d(:\d\d)?( ?[AaPp][Mm])? ?\(?[A-Z]{3,4}([+-][\d:]+)?")
# A code, then its meaning up to the end of the unit in brackets.
_LEGEND = re.compile(r"\W{0,4}(\w{1,30})(?: *[=:] *| {2,})([^\W\d][^();]{3,100}(?:\([^()]*\))?)")
_NO_ELECTRICITY = re.compile(r"(?i)\b(therms?|ccf|gallons|cubic (feet|met(er|re)s)|m3)\b|m³")


@dataclass(frozen=True)
class Stated:
    """Statements that hold for a whole table.

    Attributes:
        quantity: what columns hold whose own header does not say.
        foreign: the readings are of gas or water.
        starts: the times are known to begin their intervals, whatever an option says.
        standard_time: the clock keeps the winter time of its zone all year.
        legend: what a header's code stands for, where a line such as "T = Temperature" says so.
        typical: the months may be of different years, and stand for any year.
    """

    units: Mapping[Quantity, Unit] = field(default_factory=dict)
    zone: StatedZone | None = None
    quantity: Quantity | None = None
    foreign: bool = False
    starts: bool = False
    standard_time: bool = False
    typical: bool = False
    legend: Mapping[str, str] = field(default_factory=dict)


def read_stated(rows: Sequence[Sequence[str]], headers: Sequence[str] = ()) -> Stated:
    """Return the units, time zone and quantity that the `rows` above the `headers` state."""
    cells = [cell.strip()[:_LONGEST_CELL] for row in rows for cell in row[:50] if cell.strip()]
    prices = [cell for cell in cells if is_price_unit(cell)]
    # "Contract: 6 kW" gives an amount. Only one of energy, such as a total, hints at the unit.
    plain = [cell for cell in cells if cell not in prices and not _AMOUNT.search(cell)]
    amounts = {u for cell in cells if cell not in prices for u in load_units(cell) if not u.power}
    found: dict[Quantity, set[Unit | None]] = {
        "load": {unit for cell in plain for unit in load_units(cell)} or set(amounts),
        "price": {unit_in(cell, "price") for cell in prices},
        "temperature": {unit_in(cell, "temperature") for cell in cells if names_degrees(cell)},
    }
    units = {key: unit for key, own in found.items() if len(own) == 1 and (unit := next(iter(own)))}
    said = frozenset().union(*map(concepts, cells))
    quantity: Quantity | None = None
    if not (found["load"] or said & {"load", "consumption", "import"}):
        if found["price"] or "price" in said:
            quantity = "price"
        elif found["temperature"] or said & {"temperature", "weather"}:
            quantity = "temperature"
    foreign = not found["load"] and any(map(_NO_ELECTRICITY.search, cells))
    winter = any(STANDARD_TIME.search(cell) and not _MOMENT.search(cell) for cell in cells)
    return Stated(
        units, _zone(rows), quantity, foreign, standard_time=winter, legend=_legend(rows, headers)
    )


def _legend(rows: Sequence[Sequence[str]], headers: Sequence[str]) -> dict[str, str]:
    found, codes = {}, set(headers)
    for row in rows:
        match = _LEGEND.match(" ".join(row[:10])[:_LONGEST_CELL])
        if match and match[1] in codes and not meaning_of(match[1]).quantity:
            meaning = meaning_of(match[2])
            if meaning.quantity or (meaning.other and not meaning.concepts & TIME):
                found[match[1]] = match[2]
    return found


def _zone(rows: Sequence[Sequence[str]]) -> StatedZone | None:
    pairs = list(_pairs(rows))
    for name, value in pairs:
        # Open-Meteo names a zone too, but keeps this one offset through a clock change.
        if name.casefold() == "utc_offset_seconds" and re.fullmatch(r"-?\d{1,5}", value):
            fixed = timezone(timedelta(seconds=max(-50_400, min(int(value), 50_400))))
            return StatedZone(str(fixed), fixed)
    lines = [" ".join(row[:50])[:_LONGEST_CELL] for row in rows]
    texts = [value for name, value in pairs if "zone" in concepts(name)]
    texts += [_MOMENT.sub("", line) for line in lines if concepts(line) & {"zone", "time", "hour"}]
    return next((zone for text in texts if (zone := zone_in(text))), None)


def _pairs(rows: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    """Names with their values, whether a value stands below its name or beside it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        yield from zip(row[:50], below, strict=False)
        yield from itertools.pairwise(row)
