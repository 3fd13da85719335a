"""What a header says of its column: the quantity, the direction of flow, and whose it is."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from drsim.data.layouts.schema import Quantity
from drsim.data.words.header_words import METER_WORDS, concepts, concepts_of, spelled_out, words
from drsim.data.words.units import has_foreign_unit, is_price_unit, load_units, names_degrees

# How drsim writes a meter whose bare name could be taken for something else.
MARKED = re.compile(r"meter:(.*):kWh", re.DOTALL)
Flow = Literal["import", "export", "net", "production", "consumption", "internal"]

TIME = frozenset({"time", "year", "month", "day", "day_of_year", "hour", "minute", "period"})
_FLOWS = frozenset({"import", "export", "net"})
_OF_LOAD = _FLOWS | {"load", "consumption", "energy", "cumulative"}
# Any column of one site may have these words, so they are no part of the site's name.
_DESCRIBING = (
    TIME
    | _OF_LOAD
    | {"start", "end", "duration", "production", "internal", "grid", "tariff", "register", "part"}
    | {"total", "mean", "extreme", "forecast", "actual", "estimated", "value", "unit", "filler"}
)
_OTHER = {
    "weather": "other weather",
    "id": "an id",
    "flag": "a flag or a remark",
    "other": "another quantity",
    "bookkeeping": "bookkeeping",
    **dict.fromkeys(sorted({*TIME, "duration", "calendar", "zone"}), "part of the calendar"),
}
_OF_ID = {"service", "settlement", "price", "load", "supply", "usage", "metering", "utility"}
# Codes such as AT, DE and NO are words too, in one language or another.
_COUNTRY = re.compile(r"(?!PV|[KMG]W|[HN]T|H[PC]|AC|EL)([A-Z]{2})_(?=[a-z]{4})")
_NUMBERED_REGISTER = re.compile(r"(?<![a-z\d])[tfp][1-6](?![a-z\d])")


@dataclass(frozen=True)
class Meaning:
    """What the words and the unit of a header say. With no `quantity` and no `other`, nothing.

    Attributes:
        other: what the column is instead of a series, such as "a cost".
        site: what is left without the words that any column might have; "" for "Usage (kWh)".
        register: the tariff register or the phase, or "".
    """

    concepts: frozenset[str]
    quantity: Quantity | None = None
    other: str | None = None
    flow: Flow | None = None
    site: str = ""
    register: str = ""

    @property
    def is_generic(self) -> bool:
        """Whether the header is like "Value": it marks the readings, and says no more."""
        return not (self.quantity or self.other or self.site) and "value" in self.concepts


@lru_cache(1 << 16)
def meaning_of(header: str) -> Meaning:
    if marked := MARKED.fullmatch(header):
        return Meaning(frozenset({"premises"}), "load", site=f"meter:{marked[1]}")
    if (coded := _COUNTRY.match(header)) and (rest := meaning_of(header[3:])).quantity:
        return replace(rest, site=f"{coded[1]} {rest.site}".strip())
    said, text = concepts(header), spelled_out(header)
    own = sorted(word for word in words(header) if not concepts_of(word) & _DESCRIBING)
    digits = re.findall(r"\d+", text)
    register = sorted(word for word in words(header) if concepts_of(word) & {"register", "part"})
    of_load = bool(said & _OF_LOAD or load_units(header))
    numbered = said & {"tariff", "part"} or (said & _FLOWS and _NUMBERED_REGISTER.search(text))
    if of_load and (numbered or register) and "premises" not in said and len("".join(digits)) < 2:
        register, digits = register + digits, []
        if "part" in said:
            register += [word for word in words(header) if word in ("a", "b", "c")]
        own = [word for word in own if len(word) > 1]
    elif not of_load:
        register = []
    # A letter or a filler may be all that tells "House A" from "House B".
    letters = re.findall(r"(?<![a-z])[adhiklw](?![a-z])", text) if "premises" in said else []
    if "meter" in words(header) and (digits or letters or own):
        own.append("meter")
    quantity, other = _kind(header, said, bool(register), bool(digits))
    site = " ".join([*own, *letters, *digits])
    return Meaning(said, quantity, other, _flow(said), site, " ".join(register))


def quantity_of(header: str) -> Quantity | None:
    """The quantity that a header names."""
    return meaning_of(header).quantity


def _kind(
    header: str, said: frozenset[str], register: bool, numbered: bool
) -> tuple[Quantity | None, str | None]:
    unit, per_energy = bool(load_units(header)), is_price_unit(header)
    if "never" in said:
        return None, "another quantity"
    if "flag" in said and not (unit and "type" in words(header)) and (unit or not numbered):
        return None, _OTHER["flag"]
    if "id" in said and not (numbered or unit):
        return None, _OTHER["id"]
    priced = "price" in said and not (unit and said & {"load", "consumption"})
    rated = "tariff" in said and not (register or said & {"load", "consumption", "other"})
    if per_energy or ((priced or rated) and "%" not in header):
        if "component" in said or (said & {"cost"} and not (per_energy or priced)):
            return None, "a part of a price, or a cost"
        return (None, "the price of gas") if "gas" in said else ("price", None)
    if "traded" in said:
        return None, "a volume traded"
    if "limit" in said and not (numbered and "premises" in said):
        return None, "a capacity or a limit"
    if "cost" in said and not unit:
        return None, "a cost"
    if "gas" in said:
        return None, "gas or heat"
    if not unit and ("temperature" in said or names_degrees(header)):
        foreign = said & {"not_air", "other", "battery", "production"} or "wind" in words(header)
        return (None, "another temperature") if foreign else ("temperature", None)
    if has_foreign_unit(header) or (not unit and "extreme" in said and "v" in words(header)):
        return None, "other weather" if "weather" in said else "in another unit"
    if "component" in said and not numbered:
        return None, "a loss or a part of a price"
    if unit:
        return "load", None
    if "not_air" in said and not said & _OF_LOAD and words(header) & {"dew", "dewpoint", "chill"}:
        return None, _OTHER["weather"]
    if (
        "weather" in said
        or ("other" in said and not ("energy" in said and "water" in words(header)))
    ) and ("weather" in said or not (numbered and "premises" in said)):
        return None, _OTHER["weather" if "weather" in said else "other"]
    if said & (_OF_LOAD | {"production", "internal"}) or spelled_out(header) in ("grid", "mains"):
        return "load", None
    if numbered or said & {"value", "premises"}:
        return None, None
    return None, next((what for concept, what in _OTHER.items() if concept in said), None)


def _flow(said: frozenset[str]) -> Flow | None:
    if "internal" in said or ("battery" in said and "premises" not in said):
        return "internal"
    if "net" in said or {"import", "export"} <= said:
        return "net"
    if "export" in said:
        return "export"
    if "import" in said or {"grid", "consumption"} <= said:
        return "import"
    if "production" in said and not said & {"load", "consumption", "premises"}:
        return "production"
    return "consumption" if "consumption" in said else None


@lru_cache(1 << 12)
def key_rank(header: str) -> int | None:
    """For a header like "Meter ID", its place among `METER_WORDS`; None for any other."""
    found = words(header)
    if (
        not found
        or re.search(r"\d|(?i:price|load|usage)\W*$", header)
        or any(
            w not in METER_WORDS and w not in _OF_ID and "id" not in concepts_of(w) for w in found
        )
    ):
        return None
    return min((METER_WORDS.index(w) for w in found if w in METER_WORDS), default=len(METER_WORDS))
