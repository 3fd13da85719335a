"""Units in headers and options, and their conversion to kWh, price per MWh and °C."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from drsim.data.layouts.schema import Quantity
from drsim.data.words.header_words import concepts, folded, words
from drsim.errors import InputError


@dataclass(frozen=True)
class Unit:
    """The value in drsim's unit is `factor` × reading + `shift`; for a `power`, per hour."""

    name: str
    factor: float = 1.0
    shift: float = 0.0
    power: bool = False


KWH, PER_MWH, PER_KWH, CELSIUS = Unit("kWh"), Unit("per MWh"), Unit("per kWh", 1e3), Unit("°C")
FAHRENHEIT, KELVIN = Unit("°F", 5 / 9, -160 / 9), Unit("K", 1.0, -273.15)
EXAMPLES = {
    "load": "Wh, kWh, MWh, W, kW or MW",
    "price": "$/MWh, EUR/kWh, cents/kWh or p/kWh",
    "temperature": "C, F or K",
}

_LOAD = {
    f"{prefix}{base}".lower(): Unit(prefix + base, factor, power=base == "W")
    for base in ("Wh", "W")
    for prefix, factor in (("k", 1.0), ("", 1e-3), ("M", 1e3), ("G", 1e6))
}
_SPELLED = {"kilowatt": "kw", "megawatt": "mw", "watt": "w"}
# The short forms count only before a unit of energy, or alone: N.Y.C. and CT are zones.
_HUNDREDTHS = re.compile(
    r"¢|pence|(?<![a-z])((euro)?cents?(?![a-z])"
    r"|(p|c|cts?|ore|øre|öre|rp|snt|senti|gr|c€|ct€)[ _.]?(/|per|_| )[ _]?kwh)"
    r"|^(p|c|ct)$|[(\[](p|c|ct)[)\]]"
)
_CURRENCIES = {"usd", "eur", "euro", "gbp", "aud", "cad", "chf", "nok", "sek", "dkk"}
_CURRENCIES |= {"dollars", "euros", "pounds", "kroner", "kronor", "kc", "lei", "zar", "krw"}
_CURRENCIES |= {"nzd", "pln", "czk", "huf", "ron", "jpy", "yen", "inr", "brl", "mxn", "kr", "zl"}
_OTHER_SCRIPTS = {
    "квт": "kw",
    "мвт": "mw",
    "ч": "h",
    "万kw": " tenmw ",
    "千kw": "mw",
    "千瓦时": "kwh",
}
_LOAD |= {"tenmw": Unit("10 MW", 1e4, power=True), "tenmwh": Unit("10 MWh", 1e4)}
_POWER = {"energy", "load", "consumption", "import", "export", "production", "value", "part"}
_PER_ENERGY = r"(/|per|pro|por|par)[ _]?([km]wh|(kilo|mega)watt|[км]вт)"
_PER_AREA = r"/ ?(m\^?2|sq|ft)|[ _]m2(?![a-z\d])|wm-?2|w m-2|/kwp"
_FOREIGN = re.compile(
    rf"%|[$€£¥]|{_PER_AREA}|(?<![a-z])(m/s|met(er|re)s?/s[a-z]*|km/?h|mph|[hk]pa|mbar|inhg|m\^?3|ppm|hz|btu|[mg]j)(?![a-z\d])"
    r"|[(\[] ?(k?v|a|va|m|mm|cm|km|in|l|kg|g|t|s|°|deg|pa|mb|bar|kt|knots) ?[)\]]"
    r"|(?<![a-z])(kg|g|lbs?|tons?)(/|_|_per_| per )[km]wh"
)
_TEMPERATURES = {
    CELSIUS: {"c", "degc", "celsius", "centigrade", "tmpc"},
    FAHRENHEIT: {"f", "degf", "fahrenheit", "tmpf"},
    KELVIN: {"k", "kelvin"},
}


@lru_cache(1 << 12)
def load_units(text: str) -> tuple[Unit, ...]:
    """Every unit of energy or power in `text`, energies first."""
    if "w" not in text.casefold() and text.isascii():
        return ()
    text = given = text[:500].lower()
    for spelled, latin in _OTHER_SCRIPTS.items():
        text = text.replace(spelled, latin)
    text = text.replace("tenmw h", "tenmwh").replace("wattage", "watts")
    text = re.sub(
        r"(kilowatt|megawatt|watt)s?[ _-]?(h(?:ours?|eures?)?|stunden?)?",
        lambda m: f" {_SPELLED[m[1]]}{'h' if m[2] else ''} ",
        unicodedata.normalize("NFKC", text).lower(),
    )
    # These letters are a unit even inside a long run of words. MWmed is Brazil's mean MW.
    text = re.sub(
        r"([kmg]wh)(?:rs?|s(?![a-z]))?|(mw)med(?:io)?", lambda m: f" {m[1] or m[2]} ", text
    )
    text = re.sub(r"(?<![a-z])([kmg])[ _](w(?:[ _]?h)?)(?![a-z])", r"\1\2", text)
    text = re.sub(r"(?<![a-z])([kmg]?w)[ _·⋅*.-]?hr?s?(?![a-z])", r"\1h", text)
    # A lone W is often part of a name, like W_12, so it counts only where a unit would stand.
    alone = re.search(r"^\s*w\s*$|[(\[] ?w ?[)\]]|^ w $", text) or "watt" in given
    lone = alone or (re.search(r"[ _/]w$|(power|load|demand)w$", text) and concepts(text) & _POWER)
    found = words(text) | ({"w"} if lone else set())
    return tuple(u for key, u in _LOAD.items() if key in found and (key != "w" or lone))


def has_foreign_unit(text: str) -> bool:
    """Whether `text` has a unit that no load, price or temperature has, such as % or hPa."""
    if "premises" in concepts(text) and not re.search("[%/]", text):  # like "Building (A)"
        return False
    return bool(_FOREIGN.search(folded(text)) or words(text) & _CURRENCIES)


def names_degrees(text: str) -> bool:
    """Whether `text` has a unit that only a temperature can have."""
    return bool(re.search(r"(?i)([°º˚] ?|deg(rees?)?[ _.]?)[cf](?![a-z])|℃|℉", text))


def is_price_unit(text: str) -> bool:
    """Whether `text` says money per energy."""
    money = (
        words(text) & _CURRENCIES or re.search("[$€£]", text) or _HUNDREDTHS.search(text.lower())
    )
    per_energy = re.search(_PER_ENERGY, text.lower()) and not re.search(
        rf"(wh?|(?<![a-z])(k?g|lbs?|tons?)(co2\w*)?)[ _]?{_PER_ENERGY}", text.lower()
    )
    return bool(per_energy or (money and load_units(text)))


def unit_in(text: str, quantity: Quantity) -> Unit | None:
    """The unit of `quantity` that `text` names, if any."""
    if quantity == "temperature":
        found = words(text.replace("º", "°").replace("С", "C"))
        unit = next((unit for unit, names in _TEMPERATURES.items() if found & names), None)
        tenths = re.search(r"(?i)tenths|(?<![\d.,])0[.,]1 ?(°|deg|grad|c\b)|1/10", text)
        return Unit("tenths of °C", 0.1) if tenths and unit in (None, CELSIUS) else unit
    energy = next(iter(load_units(text)), None)
    if quantity == "load":
        return energy
    hundredths = bool(_HUNDREDTHS.search(text.lower()))
    if energy is None:
        return Unit("hundredths per kWh", 10.0) if hundredths else None
    per = f"per {energy.name.removesuffix('h')}h"
    return (
        Unit(f"hundredths {per}", 10 / energy.factor)
        if hundredths
        else Unit(per, 1e3 / energy.factor)
    )


def unit_named(name: str, quantity: Quantity, key: str) -> Unit:
    """The unit that an option or a layout names. A `Unit` is also found by its own name."""
    spelled = name.replace("hundredths", "cents").replace("10 MW", "tenmw")
    if unit := unit_in(spelled, quantity):
        return unit
    raise InputError(
        f"'{name}' is not a unit of {quantity}. Give {key} one like {EXAMPLES[quantity]}."
    )


def is_currency(text: str) -> bool:
    return bool(words(text) & _CURRENCIES or re.fullmatch("[$€£¥]", text))


def names_power(text: str) -> bool:
    """Whether a header without a unit speaks of power, rather than of energy."""
    return bool(words(text) & {"demand", "power", "leistung", "puissance", "potencia", "vermogen"})
