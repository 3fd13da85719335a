"""Headers as words, whatever their case, spacing or accents, and the words that mean something."""

import re
import unicodedata
from functools import lru_cache


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


START = _vocabulary(
    "start starts starting begin begins beginning from since hb von beginn debut inicio"
)
END = _vocabulary("end ends ending ended to until stop finish he bis ende fin")
TIME = _vocabulary(
    "time timestamp stamp date datetime day hour hr he hb interval period epoch unix ts utc local "
    "datum zeit uhrzeit zeitstempel stunde heure horodate fecha hora"
)
HOUR = _vocabulary("hour hr he hb stunde heure hora")
DURATION = _vocabulary("duration length hours minutes dauer duree")
PRICE = _vocabulary("price prices lmp lbmp rrp tariff rate band preis prix precio")
TEMPERATURE = _vocabulary(
    "temperature temp tmp tmpc tmpf drybulb celsius fahrenheit kelvin temperatur temperatura"
)
IMPORT = _vocabulary("import imports imported delivered bezug")
EXPORT = _vocabulary("export exports exported received einspeisung injection")
CUMULATIVE = _vocabulary("cumulative register odometer zahlerstand")
LOAD = (
    IMPORT
    | EXPORT
    | CUMULATIVE
    | _vocabulary(
        "load usage use used consumption energy demand power net verbrauch consommation consumo"
    )
)
# These describe a reading without naming a meter.
GENERIC = LOAD | _vocabulary(
    "value values reading readings read amount quantity wert valeur valor interval active average "
    "avg mean actual electric electricity meter metered in per hh half hour hourly total grid "
    "from to"
)
# Never a series that drsim wants, whatever the unit.
NEVER = _vocabulary(
    "cost costs credit charge charges losses loss congestion reactive kvar kvarh varh kva kvah dew "
    "dewpoint apparent feels wet chill gas therms kosten cout"
)
# Not a meter, unless the header has a unit of energy or a number.
OTHER = (
    TIME
    | DURATION
    | _vocabulary(
        "year month week weekday minute index row unnamed flag quality status estimated code type "
        "note notes comment comments description remark remarks holiday weekend humidity rh wind "
        "speed pressure precipitation precip rain snow cloud clouds visibility irradiance "
        "radiation ghi dni dhi voltage volts current amps frequency factor latitude longitude lat "
        "lon elevation carbon emissions intensity count version address zip postcode dst"
    )
)
# Best first: a connection point outlasts the serial number of its meter.
METER = (
    "mprn", "mpan", "nmi", "esiid", "meter", "zahler", "compteur", "household", "customer", "site",
    "building", "premise", "account", "zone", "node", "region", "hub", "location", "station",
    "name", "point", "id", "ptid", "serial",
)  # fmt: skip
IDENTIFIER = _vocabulary("number no nr num code ref reference service settlement price load")
TOTAL = _vocabulary("total totals subtotal sum summe gesamt average mean count")

_KNOWN = START | END | TIME | PRICE | TEMPERATURE | GENERIC | NEVER | IDENTIFIER | frozenset(METER)
_UNIT = "[kmg]?wh?|c|f"


@lru_cache(1 << 16)
def words(text: str) -> frozenset[str]:
    """Lower-case words. Run-together ones, like STARTTIME or loadKwh, are split."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    found: set[str] = set()
    for word in re.findall(r"[^\W\d_]+", "".join(c for c in plain if not unicodedata.combining(c))):
        found.update(_split(word) or [word])
    return frozenset(found)


def _split(word: str, depth: int = 4) -> list[str] | None:
    if word in _KNOWN or re.fullmatch(_UNIT, word):
        return [word]
    for cut in range(min(len(word) - 1, 12), 2, -1):
        rest = _split(word[cut:], depth - 1) if depth and word[:cut] in _KNOWN else None
        if rest and (len(rest[0]) > 1 or word[:cut] in TEMPERATURE):
            return [word[:cut], *rest]
    return None
