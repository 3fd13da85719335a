"""Units in headers and options, and their conversion to kWh, price per MWh and °C."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from drsim.data.series import Quantity
from drsim.data.words import words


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
    r"¢|pence|(?<![a-z])(cents?(?![a-z])|(p|c|cts?|ore|øre|rp)[ _.]?(/|per|_| )[ _]?kwh)"
    r"|^(p|c|ct)$|[(\[](p|c|ct)[)\]]"
)
_CURRENCIES = {"usd", "eur", "euro", "gbp", "aud", "cad", "chf", "nok", "sek", "dkk"}
_TEMPERATURES = {
    CELSIUS: {"c", "degc", "celsius", "centigrade", "tmpc"},
    FAHRENHEIT: {"f", "degf", "fahrenheit", "tmpf"},
    KELVIN: {"k", "kelvin"},
}


@lru_cache(64)
def load_units(text: str) -> tuple[Unit, ...]:
    """Every unit of energy or power in `text`, energies first."""
    if "w" not in text.casefold() and text.isascii():
        return ()
    text = re.sub(
        r"(kilowatt|megawatt|watt)s?[ _-]?(h)?(?:ours?)?",
        lambda m: f" {_SPELLED[m[1]]}{m[2] or ''} ",
        unicodedata.normalize("NFKC", text).lower(),
    )
    text = re.sub(r"(?<![a-z])([kmg])[ _](w(?:[ _]?h)?)(?![a-z])", r"\1\2", text)
    text = re.sub(r"(?<![a-z])([kmg]?w)[ _·.-]?hr?s?(?![a-z])", r"\1h", text)
    # A lone W is often part of a name, like W_12, so it counts only where a unit would stand.
    lone = re.search(r"^\s*w\s*$|[(\[]w[)\]]|(power|load|demand|in)[ _]?w$|^ w $", text)
    return tuple(u for key, u in _LOAD.items() if key in words(text) and (key != "w" or lone))


def is_price_unit(text: str) -> bool:
    """Whether `text` says money per energy."""
    money = (
        words(text) & _CURRENCIES or re.search("[$€£]", text) or _HUNDREDTHS.search(text.lower())
    )
    return bool(re.search(r"(/|per)[ _]?[km]wh", text.lower()) or (money and load_units(text)))


def unit_in(text: str, quantity: Quantity) -> Unit | None:
    """The unit of `quantity` that `text` names, if any."""
    if quantity == "temperature":
        found = words(text.replace("º", "°"))
        return next((unit for unit, names in _TEMPERATURES.items() if found & names), None)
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
