"""From a file or a mapping to a `Tariff`."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from drsim.data import read_series
from drsim.data.text import decode
from drsim.documents import parse_json, parse_toml
from drsim.errors import InputError, Notice, warn_of
from drsim.tariffs.bulk import PACKED, is_table_of_rates, rates_in_table, unpacked
from drsim.tariffs.charges import tier_ends
from drsim.tariffs.cycles import Month
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.terms import Hourly, Period, headings, limits_of, no_energy_rates
from drsim.tariffs.urdb import from_urdb
from drsim.tariffs.written import from_toml

TariffSource: TypeAlias = Tariff | str | os.PathLike[str] | Mapping[str, Any]

_PRICE_FILES = (".csv", ".tsv", ".xlsx", ".parquet")
# In dollars, euros or pounds, no retail tariff's usual rate comes near this per kWh.
_HIGHEST_LIKELY_RATE = 3.0


def read_tariff(source: TariffSource) -> Tariff:
    """Read a tariff, and issue a `NoticeWarning` for each of its `notices`.

    Args:
        source: a JSON file or a bulk download of OpenEI's Utility Rate Database, with `#LABEL`
            after its name if it holds several rates; a TOML file; a mapping with the keys of
            either; a folder written by `drsim design`; or a table of prices by interval, at which
            every kWh is billed.

    Returns:
        The `Tariff`.
    """
    if isinstance(source, Tariff):
        return source
    if isinstance(source, Mapping):
        tariff, name = _from_content(source, "tariff", None, Path()), "tariff"
    elif isinstance(source, str | os.PathLike):
        tariff, name = _from_file(*split_label(source)), os.fspath(source)
    else:
        raise InputError(f"{source!r} is not a tariff. Give a JSON or TOML file, or a mapping.")
    prices = tariff.hourly and tariff.hourly.prices
    notices = (*tariff.notices, *(prices.notices if prices else ()), *_doubts(tariff, name))
    warn_of(notices)
    return replace(tariff, notices=notices)


def split_label(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the label of one of its rates if the name ends in `#LABEL`."""
    stem, _, label = os.fspath(source).rpartition("#")
    if stem and not Path(source).exists() and Path(stem).is_file():
        return Path(stem), label
    return Path(source), None


def _from_file(path: Path, label: str | None) -> Tariff:
    path = path / "tariff.json" if path.is_dir() else path
    suffix = Path(path.stem if path.suffix.lower() in PACKED else path).suffix.lower()
    packed, source = unpacked(path), str(path)
    if is_table_of_rates(packed):
        rates = rates_in_table(decode(packed, source), label, source)
        return from_urdb(rates, source, label, path.parent)
    if suffix in _PRICE_FILES:
        hourly = Hourly(read_series(path, "price"), sell_multiplier=1.0)
        return Tariff(path.stem, no_energy_rates(), exports="net billing", hourly=hourly)
    # Text that was pasted from a page often has no-break spaces, which neither format takes.
    text = decode(packed, source).replace("\xa0", " ")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise InputError(f"{path}: {key} is given twice, with two values. Remove one.")
        return found

    if suffix == ".json" or re.match(r"\s*\[?\s*\{", text):
        if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):  # a rate on each line
            text = "[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text) + "]"
        remedy = "Mend that line, or download the rate again with format=json."
        content = parse_json(text, path, remedy, object_pairs_hook=without_repeats, strict=False)
        return _from_content(content, source, label, path.parent)
    remedy = "Mend that line; text goes in straight quotes, and a number has a point and no unit."
    return from_toml(parse_toml(text, path, remedy), source, path.parent)


def _from_content(content: Any, source: str, label: str | None, folder: Path) -> Tariff:
    own = ("energy", "demand", "hourly", "fixed_per_day", "fixed_per_month", "fixed_per_year")
    if isinstance(content, Mapping) and any(key in content for key in own):
        return from_toml(content, source, folder)
    return from_urdb(content, source, label, folder)


def _doubts(tariff: Tariff, source: str) -> list[Notice]:
    energy, doubts = tariff.energy, []
    if (usual := np.median([tiers[0].rate for tiers in energy.periods])) > _HIGHEST_LIKELY_RATE:
        message = (
            f"{source}: energy costs about {usual:g} per kWh. If that is in cents or per MWh, "
            "divide the rates by 100 or 1,000."
        )
        doubts.append(Notice("tariff_unit", message))
    assumed = []
    months = (np.unique(energy.schedule[:, month]) for month in range(12))
    if any(len({limits_of(energy.periods[p]) for p in used}) > 1 for used in months):
        assumed.append(
            "periods of one month have different tier limits, so those with the same limits fill "
            "their tiers together, and apart from the others"
        )
    every = [tiers for rates in tariff.schedules for tiers in rates.periods]
    if any(tiers[-1].up_to < math.inf for tiers in every):
        assumed.append("a last tier has a max, and its rate is also charged beyond that")
    for tiers in every:
        assumed += _about_tiers(tiers)
    return doubts + [Notice("tariff_assumption", f"{source}: {s}.") for s in dict.fromkeys(assumed)]


def _about_tiers(tiers: Period) -> Iterator[str]:
    """What had to be assumed of one period's limits."""
    heads, limited = headings(tiers), tiers[:-1]
    units = {(tier.per_kw, tier.daily) for tier in limited}
    ends = [tier.up_to for tier in limited]
    if len(units) == 1 and not heads and (ends != sorted(set(ends)) or math.inf in ends):
        yield "a tier's max is missing or not above the last, so a tier is never used"
    elif len(units) > 1 or heads:
        usual = Month("", 0, 30, 720, slice(0), {0: 1.0})
        if (lost := np.isinf(tier_ends(tiers, usual, np.ones(1))[:-1]).sum()) > 0:
            yield (
                f"a tier before the last has no max, so the {lost} after it are never used. If "
                "the tiers in kWh divide a block in kWh per kW, put a tier with that block's max "
                "and a rate of 0 before them"
            )
        if heads:
            yield (
                "a tier in kWh per kW is read as the heading of a block, which the tiers in kWh "
                "after it divide, counting from its start. The last tier also takes all use beyond"
            )
        elif not lost:
            yield (
                "tiers in kWh and in kWh per kW are mixed. Each max is read as a total from the "
                "start of the month, and a tier that ends before an earlier one is skipped. If "
                "the tiers in kWh divide a block in kWh per kW, put a tier with that block's max "
                "and a rate of 0 before them"
            )
