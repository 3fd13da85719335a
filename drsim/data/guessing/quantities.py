"""Sort a table's columns of numbers into loads, a price and a temperature."""

import re
from collections.abc import Callable
from typing import Any

from drsim.data.guessing import single_column
from drsim.data.guessing.cell_types import has_readings, is_filler
from drsim.data.guessing.columns import NOT_READ, Column, Roles, Sample
from drsim.data.guessing.findings import Findings, Request
from drsim.data.guessing.meter_screening import holds_readings, one_family
from drsim.data.guessing.sites import chosen_sites, find_sites
from drsim.data.options import listing
from drsim.data.series import Quantity
from drsim.data.table import Table
from drsim.data.words.header_words import concepts, words
from drsim.data.words.units import has_foreign_unit, load_units
from drsim.errors import InputError, spell


def assign_quantities(
    numbers: list[Column],
    chosen: list[Column],
    bands: Column | None,
    findings: Findings,
    request: Request,
    sample: Sample,
    roles: Roles,
) -> None:
    table, wanted, options = sample.dated.table, request.quantity, sample.options
    found: dict[Quantity | None, list[Column]] = {
        None: [],
        "load": [],
        "price": [],
        "temperature": [],
    }
    weather = sum(bool(c.meaning.other and c.says("weather", "not_air")) for c in numbers)
    weather += any("station" in concepts(header) for header in table.headers[:10])
    # Beside coordinates, a column T is a weather station's.
    located = weather or table.stated.quantity == "temperature"
    located = located or any(words(header) & {"lat", "latitude"} for header in table.headers[:10])
    picked, doubted = set(chosen), []
    for column in numbers:
        meaning = column.meaning
        if column in picked:
            continue
        if not column.name and is_filler(table, column.index):
            roles.set([column], NOT_READ, "it is empty, or numbers the rows")
        elif weather > 2 and meaning.flow == "production" and not column.unit_of("load"):
            roles.rule_out([column], "this is a file of weather, and it has no unit of energy")
        elif meaning.other:
            roles.rule_out([column], f"by its header it is {meaning.other}")
            doubted.append(column)
        elif (
            meaning.quantity is None and located and re.fullmatch(r"(?i)t[ag]?(\W.*)?", column.text)
        ):
            found["temperature"].append(column)
            weather += 1
        else:
            found[meaning.quantity].append(column)
    if found["price"] and not request.firm:
        market = any(column.says("traded") for column in numbers)
        traded = [c for c in found["load"] if _is_volume(c, market)]
        roles.set(traded, NOT_READ, "it is the volume traded at a price")
        found["load"] = [c for c in found["load"] if c not in traded]
    unknown = [
        c
        for c in found.pop(None)
        if has_readings(table, c) or c.says("premises") or re.search(r"\d", c.name)
    ]
    if chosen:
        if not request.firm:
            wanted = next((c.meaning.quantity for c in chosen if c.meaning.quantity), wanted)
        roles.set([*found[wanted], *unknown], NOT_READ, f"{spell('--column')} names another")
        # A header that stands for several kinds of rows leaves the choice among them open.
        open_choice = any(
            c.rows is not None
            and c.name.casefold() not in map(str.casefold, options.column + options.export_column)
            for c in chosen
        )
        if open_choice:
            chosen = roles.keep(
                chosen, [c for c in chosen if not c.meaning.other], "its rows hold another quantity"
            )
        found[wanted], unknown = chosen, []
        chosen = [] if open_choice else chosen
    elif (
        unknown
        and (found["price"] or found["temperature"])
        and not request.firm
        and not any(c.says("premises") or holds_readings(c, sample) for c in unknown[:50])
    ):
        roles.set(unknown, NOT_READ, "it never changes, or is an id or a count")
        unknown = []
    elif unknown and (why := _against_unknown(found, unknown, weather, request, table)):
        roles.rule_out(unknown, why)
        unknown = []
    if table.stated.foreign and not chosen:
        roles.rule_out(
            [c for c in found["load"] if not c.unit_of("load")],
            "the title says that it is no electricity",
        )
        found["load"] = [c for c in found["load"] if c.unit_of("load")]

    loads, spare = found["load"], unknown if wanted == "load" else []
    if wanted == "load" and chosen:
        findings.sites = chosen_sites(chosen, sample, roles)
    elif loads or spare:
        kept = single_column.by_forecast([*loads, *spare], request.name, roles)
        if not (wanted == "load" and request.firm) and (found["price"] or found["temperature"]):
            real = [c for c in kept if c.meaning.flow not in ("production", "internal")]
            roles.set(kept if not real else [], NOT_READ, "it is generation, and no load")
            kept = kept if real else []
        held = set(kept)
        try:
            findings.sites = (
                find_sites(
                    [c for c in loads if c in held], [c for c in spare if c in held], sample, roles
                )
                if kept
                else []
            )
        except InputError as error:
            findings.faults["load"] = error
        _warn_of_doubts(findings, doubted, request, sample, roles)
    for quantity in ("price", "temperature"):
        own = found[quantity]
        if (
            quantity == "price"
            and bands
            and (options.bands or not own or bands.index in [c.index for c in chosen])
        ):
            findings.banded = True
            choose_or_note_fault(
                findings, "price", single_column.priced_bands, bands, table, options, roles
            )
        elif own or (quantity == wanted and unknown):
            spare = unknown if quantity == wanted else []
            choose_or_note_fault(
                findings,
                quantity,
                single_column.one_column,
                quantity,
                own,
                spare,
                request.name,
                sample,
                roles,
            )


def _is_volume(column: Column, market: bool) -> bool:
    unit = column.unit_of("load")
    wholesale = unit is not None and unit.factor > 1
    return (
        wholesale
        and (market or column.says("value"))
        and not column.says("load", "consumption", "import")
    )


def choose_or_note_fault(
    findings: Findings, quantity: Quantity, choose: Callable[..., Column | None], *arguments: Any
) -> None:
    try:
        if column := choose(*arguments):
            findings.single[quantity] = column
    except InputError as error:
        findings.faults[quantity] = error


def _against_unknown(
    found: dict[Quantity | None, list[Column]],
    unknown: list[Column],
    weather: int,
    request: Request,
    table: Table,
) -> str | None:
    """Why columns whose headers say nothing are no loads, going by the rest of the file."""
    if request.quantity != "load" or found["load"]:
        return None
    if table.stated.foreign:
        return "the title says that it is no electricity"
    if any(c.says("premises") or c.meaning.is_generic for c in unknown) or (
        len(unknown) > 2 and one_family([c.name for c in unknown])
    ):
        return None
    if weather + len(found["temperature"]) > (3 if request.firm else 1) and weather:
        return "this is a file of weather, and nothing says that it is a load"
    market = len(found["price"]) > 1 or any(
        concepts(h) & {"component"} for h in table.headers[:100]
    )
    if found["price"] and market and not request.firm:
        return "this is a file of prices, and nothing says that it is a load"
    return None


def _warn_of_doubts(
    findings: Findings, doubted: list[Column], request: Request, sample: Sample, roles: Roles
) -> None:
    read = [column for site in findings.sites for column in site.plus]
    table = sample.dated.table
    # Among meters with names of their own, "Water Works" may be one more.
    names = [
        c.name
        for c in doubted
        if len(findings.sites) > 1
        and not findings.key
        and not has_foreign_unit(c.text)
        and any(not concepts(w) for w in words(c.text))
        and not c.says("id")
    ]
    if names:
        roles.notes.warn(
            "column_not_read",
            f"{table.source}: {listing(names)} not read, as by the header it is no meter. To read "
            f"every column as a meter, pass {spell('--column', '*')}.",
        )
    named = concepts(table.source[-40:])
    told = bool(
        request.firm
        or sample.options.load_unit
        or table.stated.units.get("load")
        or load_units(table.source[-60:])
        or (named & {"load", "consumption"} and not named & {"cost", "price"})
    )
    if read and len(table.headers) > len(read) + len(sample.dated.timing):
        told = told and any(c.meaning.is_generic or holds_readings(c, sample) for c in read[:50])
    if (
        read
        and not told
        and not any(c.meaning.quantity or c.says("premises") for c in read)
        and not one_family([c.name for c in read])
    ):
        roles.notes.warn(
            "assumed_quantity",
            f"{table.source}: nothing says what {listing([c.name for c in read], 3)} holds, so it "
            f"was taken for a load. {spell('--quantity')} settles it.",
        )
