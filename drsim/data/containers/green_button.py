"""Green Button XML (NAESB ESPI). Titles often hold an address, so none is read."""

import io
import math
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.table import NoTableError, Table
from drsim.data.words.titles import Stated
from drsim.data.zones import zone_of_standard_time
from drsim.errors import InputError, spell

# The codes of ESPI's enumerations, by the field that holds them.
_WATT_HOURS, _WATTS = "72", "38"  # uom
_FLOWS = {"0": "import", "1": "import", "4": "net", "19": "export"}  # flowDirection
_PER_INTERVAL = {"0", "4", "12"}  # accumulationBehaviour: not stated, delta, instantaneous
_ELECTRICITY = {"0", "1", "2"}  # commodity
_EXTREMES = {"8", "9", "16", "17", "23", "24", "25"}  # dataQualifier: maxima and minima
_ESTIMATED, _NOT_MEASURED = {"7", "8", "9", "15"}, {"10", "12"}  # quality: questionable, forecast
_NO_RULE, _AMERICAN_RULE = "FFFFFFFF", "360E2000"  # dstStartRule
_LATEST_SECONDS = 7.3e9


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    reading_type: dict[str, str] | None = None
    service: str | None = None
    readings: list[tuple[float, float, float, int]] = field(default_factory=list)
    """The start, the seconds, the value, and 1 for an estimate or 2 for no measurement."""

    @property
    def address(self) -> str:
        return (self.links.get("self") or self.links.get("up") or [""])[0]

    @property
    def point(self) -> str:
        found = re.match(r".*UsagePoint/[^/]+", self.address)
        return found[0] if found else ""


def read_green_button(source: str, text: str, zone_given: bool, notes: Notes) -> Table:
    entries, local_time = _parse(source, text)
    if not any(entry.readings for entry in entries):
        raise NoTableError(source)
    if not (offered := _flows(entries, notes)):
        raise InputError(
            f"{source}: it holds no electricity per interval, only gas, water, peaks or running "
            "totals. Download the electric usage."
        )
    flows = {key: _finest(channels, notes) for key, channels in offered.items()}
    for point in {point for point, _ in flows}:
        # Net is import less export already, so it is read alone, or else not at all.
        both = {(point, "import"), (point, "export")} <= set(flows)
        for flow in ("net",) if both else ("import", "export") * ((point, "net") in flows):
            notes.count("readings that another channel repeats", len(flows.pop((point, flow), ())))
    start, _, energy, quality = np.concatenate(list(flows.values())).T
    if quality.any():
        notes.warn(
            "estimated_readings",
            f"{source}: {int((quality == 1).sum())} readings are estimates, and were kept; "
            f"{int((quality == 2).sum())} are questionable or forecast, and are gaps.",
        )
    counts, names = [len(readings) for readings in flows.values()], _names({p for p, _ in flows})
    # Without a ReadingType the values may be in any unit, which a layout or an option then gives.
    typed = any(entry.reading_type is not None for entry in entries)
    named = re.search(r"unitOfMeasure>\s*([km]?wh)\s*<", text[:20_000], re.IGNORECASE)
    unit = " (Wh)" if typed else f" ({named[1]})" if named else ""
    columns = {
        "start": pd.to_datetime(start.astype(np.int64), unit="s", utc=True).tz_convert(
            _zone(source, local_time, zone_given, notes)
        ),
        "meter": np.repeat([names[point] for point, _ in flows], counts),
        "flow": np.repeat([flow for _, flow in flows], counts),
        f"energy{unit}": np.where(quality == 2, np.nan, energy),
    }
    return Table(
        source,
        list(columns),
        pa.table(columns).columns,
        line_word="reading",
        stated=Stated(starts=True),
    )


def _flows(entries: list[_Entry], notes: Notes) -> dict[tuple[str, str], list[list[np.ndarray]]]:
    """By usage point and direction, the channels of electricity in Wh, the best first."""
    types = [entry for entry in entries if entry.reading_type is not None]
    types = types or [_Entry(reading_type={})]
    services = {entry.point: entry.service for entry in entries if entry.service}
    by_link = {
        link: e
        for e in entries
        if not e.readings and e.reading_type is None
        for link in (e.address, *e.links.get("related", []))
    }
    by_address = {entry.address: entry for entry in types}
    channels: dict[tuple[str, str], dict[tuple[bool, float], list[np.ndarray]]] = {}
    latest = types[0]
    for entry in entries:
        latest = latest if entry.reading_type is None else entry
        if not entry.readings:
            continue
        # Follow the links from a block to its MeterReading and on; failing that, go by order.
        links = [entry.address.partition("/IntervalBlock")[0], *entry.links.get("up", [])]
        parents = [by_link[link] for link in links if link and link in by_link]
        linked = [
            by_address[link]
            for e in parents
            for link in e.links.get("related", [])
            if link in by_address
        ]
        kind = (linked or [latest])[0].reading_type or {}
        point = next((e.point for e in (entry, *parents) if e.point), "")
        service = services.get(point) or (
            next(iter(services.values())) if len(services) == 1 else "0"
        )
        if not _is_energy(kind, service):
            notes.count("readings that are not electricity per interval", len(entry.readings))
            continue
        readings, power = np.array(entry.readings), kind.get("uom") == _WATTS
        readings[readings[:, 1] == 0, 1] = int(kind.get("intervalLength", 0))
        readings[:, 2] *= 10.0 ** int(kind.get("powerOfTenMultiplier", 0))
        readings[:, 2] *= readings[:, 1] / 3600 if power else 1
        own = channels.setdefault((point, _FLOWS[kind.get("flowDirection", "1")]), {})
        own.setdefault((power, float(np.median(readings[:, 1]))), []).append(readings)
    return {key: [own[rank] for rank in sorted(own)] for key, own in channels.items()}


def _is_energy(kind: dict[str, str], service: str | None) -> bool:
    return (
        service == "0"
        and kind.get("commodity", "0") in _ELECTRICITY
        and kind.get("uom", _WATT_HOURS) in (_WATT_HOURS, _WATTS)
        and kind.get("accumulationBehaviour", "4") in _PER_INTERVAL
        and kind.get("flowDirection", "1") in _FLOWS
        and not (kind.get("uom") == _WATTS and kind.get("dataQualifier") in _EXTREMES)
    )


def _finest(channels: list[list[np.ndarray]], notes: Notes) -> np.ndarray:
    """The best channel, and the others for the times that it lacks, as when a meter was changed."""
    found = np.concatenate(channels[0])
    for blocks in channels[1:]:
        other, starts = np.concatenate(blocks), np.sort(found[:, 0])
        new = np.searchsorted(starts, other[:, 0]) == np.searchsorted(
            starts, other[:, 0] + np.maximum(other[:, 1], 1)
        )
        # Daily or monthly totals would bring every reading to their step.
        found = np.r_[found, other[used := new & (other[:, 1] <= 3600)]]
        notes.count("readings that another channel repeats", (~used).sum())
        notes.guess(
            "Where a flow is given in several ways, the finest readings of energy were used."
        )
    lengths = {int(seconds) for seconds in found[:, 1]}
    longest = max(lengths)
    if len(lengths) == 1 or 0 in lengths or longest > 3600 or math.lcm(*lengths) != longest:
        return found
    found = np.unique(found, axis=0)
    phase = found[found[:, 1].argmax(), 0] % longest
    slots, places = np.unique((found[:, 0] - phase) // longest, return_inverse=True)
    seconds, energy = (np.bincount(places, found[:, j]) for j in (1, 2))
    quality = np.zeros(len(slots))
    np.maximum.at(quality, places, found[:, 3])
    notes.guess(f"Its step changes, so all readings were brought to {longest // 60} minutes.")
    notes.count("readings in intervals that are not whole", (seconds != longest)[places].sum())
    return np.c_[slots * longest + phase, seconds, energy, quality][seconds == longest]


def _names(points: set[str]) -> dict[str, str]:
    """Each usage point's number, after its customer's where two share one."""
    short = {point: point.rpartition("/")[2] or "meter" for point in points}
    counts = Counter(short.values())
    return {
        point: name
        if counts[name] == 1
        else f"{point.rpartition('/UsagePoint')[0].rpartition('/')[2]}/{name}"
        for point, name in short.items()
    }


def _zone(source: str, local_time: dict[str, str], zone_given: bool, notes: Notes) -> tzinfo:
    """The instants are in UTC whatever this says. It gives the clock that days are counted on."""
    offset, rule = int(local_time.get("tzOffset", 0)), local_time.get("dstStartRule", "").upper()
    changes = int(local_time.get("dstOffset", 0)) != 0 and rule != _NO_RULE
    zone: tzinfo | None = timezone(timedelta(seconds=offset))
    doubt = None if "tzOffset" in local_time else "it gives no local time, so days are those of UTC"
    if (
        changes
        and rule == _AMERICAN_RULE
        and offset > 0
        and (turned := zone_of_standard_time(-offset))
    ):
        zone, doubt = (
            turned,
            f"its offset is east of UTC and its clock changes as America's, so it was taken for "
            f"{turned}",
        )
    elif changes and not (zone := zone_of_standard_time(offset)):
        zone, doubt = (
            timezone(timedelta(seconds=offset)),
            "its summer time fits no known zone, so it was left out",
        )
    if doubt and not zone_given:
        notes.warn("no_timezone", f"{source}: {doubt}. {spell('--timezone')} names the zone.")
    return zone or UTC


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
                if (fields := _fields(element)).get("value"):
                    entry.readings.append(_reading(fields))
                element.clear()
            elif name == "link" and depth > 1:
                entry.links.setdefault(element.get("rel", ""), []).append(
                    element.get("href", "").rstrip("/")
                )
            elif name == "ServiceCategory":
                entry.service = _fields(element).get("kind")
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
                element.clear()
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


def _reading(fields: dict[str, str]) -> tuple[float, float, float, int]:
    start, seconds = float(fields["start"]), float(fields.get("duration", 0))
    if not (0 <= start < _LATEST_SECONDS and 0 <= seconds < _LATEST_SECONDS):
        raise ValueError("timePeriod")
    quality = fields.get("quality")
    grade = 2 if quality in _NOT_MEASURED else int(quality in _ESTIMATED)
    return start, seconds, float(fields["value"]), grade


def _check_whole_numbers(fields: dict[str, str], **largest: int) -> None:
    for name, limit in largest.items():
        if abs(int(fields.get(name, 0))) > limit:
            raise ValueError(name)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> dict[str, str]:
    return {_name(child): text for child in element.iter() if (text := (child.text or "").strip())}
