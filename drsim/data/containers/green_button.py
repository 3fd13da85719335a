"""Green Button XML (NAESB ESPI). Titles often hold an address, so none is read."""

import io
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.table import NoTableError, Table
from drsim.data.zones import zone_of_standard_time
from drsim.errors import InputError

_WATT_HOURS, _WATTS, _REVERSE_FLOW = "72", "38", "19"
_PER_INTERVAL = {"0", "4", "12"}  # accumulationBehaviour: not stated, delta, instantaneous


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    reading_type: dict[str, str] | None = None
    readings: list[tuple[int, int, float]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return (self.links.get("self") or self.links.get("up") or [""])[0]


def read_green_button(source: str, text: str, notes: Notes) -> Table:
    entries, local_time = _parse(source, text)
    types = [entry for entry in entries if entry.reading_type is not None]
    channels: dict[tuple[str, bool], dict[int, list[np.ndarray]]] = {}
    for position, entry in enumerate(entries):
        if not entry.readings:
            continue
        kind = _reading_type(source, entries, position, types)
        if (
            kind.get("uom", _WATT_HOURS) not in (_WATT_HOURS, _WATTS)
            or kind.get("accumulationBehaviour", "4") not in _PER_INTERVAL
        ):
            notes.guess("Readings that are not electricity per interval were left out.")
            continue
        readings = np.array(entry.readings)
        readings[:, 2] *= 10.0 ** int(kind.get("powerOfTenMultiplier", 0))
        if kind.get("uom") == _WATTS:
            readings[:, 2] *= readings[:, 1] / 3600
        point = re.search(r"UsagePoint/([^/]+)", entry.address)
        key = point[1] if point else "meter", kind.get("flowDirection") == _REVERSE_FLOW
        # Of several channels for one flow, the best has the shortest intervals, and is energy.
        rank = 2 * int(kind.get("intervalLength") or np.median(readings[:, 1])) + (
            kind.get("uom") == _WATTS
        )
        channels.setdefault(key, {}).setdefault(rank, []).append(readings)
    if not channels:
        raise NoTableError(source)
    if any(len(ranked) > 1 for ranked in channels.values()):
        notes.guess(
            "Where a flow is given in several ways, the finest readings of energy were used."
        )
    best = {key: np.concatenate(ranked[min(ranked)]) for key, ranked in channels.items()}
    start, _, energy = np.concatenate(list(best.values())).T
    counts = [len(readings) for readings in best.values()]
    zone = zone_of_standard_time(
        int(local_time.get("tzOffset", 0)), int(local_time.get("dstOffset", 0)) != 0
    )
    columns = {
        "start": pd.to_datetime(start.astype(np.int64), unit="s", utc=True).tz_convert(zone),
        "meter": np.repeat([meter for meter, _ in best], counts),
        "flow": np.repeat(["export" if reverse else "import" for _, reverse in best], counts),
        "energy (Wh)": energy,
    }
    return Table(source, list(columns), pa.table(columns).columns, line_word="reading")


def _reading_type(
    source: str, entries: list[_Entry], position: int, types: list[_Entry]
) -> dict[str, str]:
    """Follow the links from a block to its MeterReading and on; failing that, go by order."""
    if not types:
        raise InputError(
            f"{source}: it has no ReadingType, so its unit is unknown. Download it again."
        )
    block, found = entries[position], types[:1]
    if len(types) > 1:
        parents = [
            e
            for e in entries
            if "MeterReading" in e.address
            and not e.readings
            and block.address.startswith(f"{e.address}/")
        ]
        parents += [
            e for e in entries if set(block.links.get("up", [])) & set(e.links.get("related", []))
        ]
        related = {link for parent in parents for link in parent.links.get("related", [])}
        found = [kind for kind in types if kind.address in related]
        found = found or [e for e in entries[: position + 1] if e.reading_type is not None][-1:]
    if not found:
        raise InputError(
            f"{source}: a block of readings is linked to no ReadingType. Download it again."
        )
    return found[0].reading_type or {}


def _parse(source: str, text: str) -> tuple[list[_Entry], dict[str, str]]:
    entries, local_time, depth, count = [_Entry()], {}, 0, 0
    try:
        for event, element in iterparse(
            io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True
        ):
            depth += 1 if event == "start" else -1
            if depth > limits.MOST_XML_DEPTH:
                raise InputError(
                    f"{source}: its XML is nested over {limits.MOST_XML_DEPTH} deep, so it is no "
                    "Green Button file. Check the file."
                )
            name, entry = _name(element) if event == "end" else "", entries[-1]
            if name == "IntervalReading":
                count += 1
                fields = _fields(element)
                if fields.get("value"):
                    entry.readings.append(
                        (
                            int(fields["start"]),
                            int(fields.get("duration", 0)),
                            float(fields["value"]),
                        )
                    )
                element.clear()
            elif name == "link" and depth > 1:
                entry.links.setdefault(element.get("rel", ""), []).append(
                    element.get("href", "").rstrip("/")
                )
            elif name == "ReadingType":
                entry.reading_type = _fields(element)
                _check_whole_numbers(
                    entry.reading_type, powerOfTenMultiplier=12, intervalLength=10**9
                )
            elif name == "LocalTimeParameters":
                local_time = _fields(element)
                _check_whole_numbers(local_time, tzOffset=15 * 3600, dstOffset=7200)
            elif name == "entry":
                entries.append(_Entry())
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(
            f"{source}: it declares XML entities, which are never expanded. Remove its DOCTYPE."
        ) from None
    except ParseError as error:
        raise InputError(f"{source}: its XML is broken ({error}). Download it again.") from None
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{source}, at reading {count}: a field is missing or wrong ({error}). Download it "
            "again."
        ) from None
    return entries, local_time


def _check_whole_numbers(fields: dict[str, str], **largest: int) -> None:
    for name, limit in largest.items():
        if abs(int(fields.get(name, 0))) > limit:
            raise ValueError(name)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> dict[str, str]:
    return {_name(child): text for child in element.iter() if (text := (child.text or "").strip())}
