"""Ask about each choice of columns that could change the load."""

import re

import numpy as np

from drsim.data.guessing.columns import Column, Roles, Sample
from drsim.data.guessing.findings import Findings
from drsim.data.guessing.meter_screening import holds_readings, one_family
from drsim.data.options import Notes, listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.time_parsing import DAY
from drsim.data.words.header_meaning import MARKED, meaning_of
from drsim.data.words.header_words import METER_WORDS, concepts, words
from drsim.errors import Notice, spell

# The warnings that tell of such a guess, and the option that answers each.
_ANSWERED_BY = {
    **dict.fromkeys(("assumed_meter", "similar_meters", "assumed_export", "not_a_load"), "column"),
    "maybe_hour_ending": "hour_ending",
    **dict.fromkeys(("assumed_day_rows", "assumed_time_column"), "time_column"),
    "assumed_quantity": "quantity",
    "decimal_mark": "decimal",
    "maybe_cumulative": "cumulative",
}
_OF_PARTS = {"within", "part", "channel", "tariff", "register", "total", "grid", "period", "hour"}
_OF_LOADS = {"load", "consumption", "energy", "value", "import", "export", "production"}
_CHANNEL = re.compile(r"(?i)(ch|chan|ct|leg|line|port|[lpet])[ _.-]?\d\d?")
_FACTORS = {"factor", "faktor", "facteur", "multiplier", "mult", "constant", "scaler", "scale"}
_OF_CONNECTIONS = set(METER_WORDS[: METER_WORDS.index("household")])
_FEW, _MOST_COMPARED = 8, 50


def questions_in(notices: list[Notice]) -> dict[str, str]:
    """The questions that some warnings ask, without the name of the file."""
    found: dict[str, str] = {}
    for notice in notices:
        if option := _ANSWERED_BY.get(notice.code):
            text = re.sub(r"^.*?: ", "", notice.message, count=1)
            found.setdefault(option, text[:1].upper() + text[1:])
    return found


def ask_of_columns(findings: Findings, numbers: list[Column], sample: Sample, roles: Roles) -> None:
    if not (sites := findings.sites):
        return
    notes, options = findings.load_notes, sample.options
    read = [column for site in sites for column in (*site.plus, *site.minus)]
    left = [column for column in numbers if roles.left_out(column)][:_MOST_COMPARED]
    leads = list(dict.fromkeys((site.plus or site.minus)[0] for site in sites))
    one_each = len(sites) == len({id(site.meters) for site in sites})
    # Beside generation, a site uses more than it takes from the grid.
    behind = read[0].says("grid") and any(c.meaning.flow == "production" for c in left)
    if not options.column and not one_each and not _are_meters(leads, findings, sample):
        notes.ask(
            "column",
            f"{listing([c.shown for c in leads], 5)} were read as {len(leads)} meters. If they are "
            f"parts, totals or channels of one site, name its load with {spell('--column')}; "
            f"{spell('--column', '*')} confirms them.",
        )
    elif not (options.column or behind) and (
        rivals := [c for c in left if _is_rival(c, read, sample)]
    ):
        notes.ask(
            "column",
            f"{listing([c.shown for c in read], 3)} was read as the load, and "
            f"{listing([c.shown for c in rivals], 5)}, which could be it, was left out. Name the "
            f"load with {spell('--column')}.",
        )
    if not options.meter_column:
        _ask_of_key(findings, notes)
    else:
        _ask_of_flows(findings, notes)
    for column in left:
        said, values = words(column.text), patterns.known(sample.values(column))
        named = said & _FACTORS and not said & {"power", "load", "capacity", "emission", "carbon"}
        if named and (values != 1).any() and (np.ptp(values) or not options.load_unit):
            notes.ask(
                "factor",
                f"'{column.shown}' was not applied to the readings. If it scales them, give it as "
                "factor_column in a layout.",
            )


def _are_meters(leads: list[Column], findings: Findings, sample: Sample) -> bool:
    """Whether several columns of loads are beyond doubt as many meters."""
    names, said = [c.name for c in leads], frozenset().union(*(c.meaning.concepts for c in leads))
    if all(map(MARKED.fullmatch, names)) or (sample.dated.table.in_memory and not said):
        return True
    daily = (
        len(sample.times) > 1 and np.diff(np.unique(sample.times)).min(initial=DAY) >= DAY - 3600
    )
    if any(c.rows is not None for c in leads) or (findings.key and len(findings.key.names) > 1):
        return False
    if not one_family(names):
        return len(names) > _MOST_COMPARED and not (said & (_OF_LOADS | {"total"}) or daily)
    if "premises" in said and not said & {"within", "part"}:
        return True
    few = len(names) <= _FEW and (said & _OF_LOADS or _CHANNEL.fullmatch(names[0]))
    return not (few or said & _OF_PARTS or (daily and len(names) > _FEW))


def _is_rival(column: Column, read: list[Column], sample: Sample) -> bool:
    """Whether a column that was left out has as good a claim, and no reason to be passed over."""
    lead, own = read[0], column.meaning
    if own.quantity not in (None, "load") or not holds_readings(column, sample):
        return False
    if not (lead.meaning.quantity or lead.unit_of("load") or lead.says("premises")):
        return bool(column.unit_of("load") or not own.other) and not column.says("total", "mean")
    if own.other or column.says("forecast", "extreme") or lead.meaning.flow in ("net", "import"):
        return False
    if own.flow in ("export", "production", "internal", "net") or len(read) > _MOST_COMPARED:
        return False
    unit, lead_unit, values = column.unit_of("load"), lead.unit_of("load"), sample.values(column)
    if lead_unit and not (unit.power == lead_unit.power if unit else own.quantity):
        return False
    total = np.nansum([np.abs(patterns.per_interval(sample.values(c))) for c in read], axis=0)
    scale = unit.factor / lead_unit.factor if unit and lead_unit else 1
    return bool(scale * np.nansum(np.abs(patterns.per_interval(values))) > 1.05 * total.sum())


def _ask_of_key(findings: Findings, notes: Notes) -> None:
    if not (key := findings.key) or len(key.names) < 2:
        return
    said, numbered = concepts(key.header), sum(bool(re.search(r"\d", n)) for n in key.names)
    coded = len(key.names) <= _FEW and max(map(len, key.names)) <= 2 and "id" not in said
    unlike = "premises" not in said and (2 * numbered <= len(key.names) or coded)
    if unlike or said & {"channel", "within"}:
        notes.ask(
            "meter_column",
            f"The rows of {listing(key.names, 5)} were read as {len(key.names)} meters, and may be "
            f"channels or parts of one. {spell('--meter-column', key.header)} confirms them; "
            "otherwise give each channel its rows in a layout.",
        )


def _ask_of_flows(findings: Findings, notes: Notes) -> None:
    """A column that was named to tell two readings of one time apart may hold their directions."""
    if not (key := findings.key) or not 1 < len(key.names) <= _FEW:
        return
    sent = any(meaning_of(key.says(name)).flow in ("export", "production") for name in key.names)
    one_id = any(
        len(one.names) == 1 and one.names != [""] and words(one.header) & _OF_CONNECTIONS
        for one in findings.labels
    )
    if sent or (one_id and "premises" not in concepts(key.header)):
        notes.ask(
            "export_column",
            f"{listing(key.names)} were each read as a load, though they seem to be channels of "
            f"one meter. If one is sent to the grid, name it with {spell('--export-column')} in "
            f"place of {spell('--meter-column')}. Otherwise confirm them in a layout.",
        )
