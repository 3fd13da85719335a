"""A tariff that a person writes, in TOML."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from drsim.data import read_series
from drsim.data.layouts.catalogue import layout_beside
from drsim.data.public_holidays import OPERATORS, country_of
from drsim.errors import InputError, suggest
from drsim.scenario.schema import FileConfig
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.terms import (
    QUARTERS,
    SCHEDULE_SHAPE,
    CriticalPeak,
    Exports,
    Hourly,
    Period,
    Ratchet,
    Rates,
    Span,
    Tier,
    Trigger,
    no_energy_rates,
)

MONTHS: tuple[str, ...] = ("January", "February", "March", "April", "May", "June", "July", "August")
MONTHS += ("September", "October", "November", "December")
DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAY_SETS = {"weekdays": "mon-fri", "weekends": "sat-sun", "all": "mon-sun"}
_DASH = r"\s*(?:-|–|—|\bto\b)\s*"


def _members(given: Any, names: Sequence[str], example: str) -> list[int]:
    """Positions among `names`, from names, numbers from 1, and ranges that may wrap around."""

    def position(word: str) -> int:
        for number, name in enumerate(names):
            if word == str(number + 1) or (len(word) >= 3 and name.lower().startswith(word)):
                return number
        raise ValueError(f"'{word}' is unknown. Write it like {example}")

    found = []
    for part in ",".join(map(str, given if isinstance(given, list) else [given])).split(","):
        text = part.strip().lower()
        ends = re.split(_DASH, _DAY_SETS.get(text, text) if names is DAYS else text, maxsplit=1)
        first, last = position(ends[0]), position(ends[-1])
        found += [(first + step) % len(names) for step in range((last - first) % len(names) + 1)]
    return found


def months_in(given: Any) -> list[int]:
    """Parse months such as "jun-sep", "11-2" or [6, 7, 8] into numbers that count from 0."""
    return _members(given, MONTHS, '"jun-sep" or [6, 7, 8, 9]')


def _days_in(given: Any) -> list[int]:
    if re.search(r"\d", str(given)):  # people count them from 0 or 1, and from Monday or Sunday
        raise ValueError('give days by name, like "weekdays", "weekends" or "mon-sat"')
    return _members(given, DAYS, '"weekdays", "weekends" or "mon-sat"')


def quarters_in(given: Any) -> list[int]:
    """From [16, 21], "16:00-21:00", or a list of either. The end is not included."""
    advice = 'Write it like [16, 21] or "22:30-06:30", in whole quarters of an hour'
    if isinstance(given, str) and "," in given:
        given = given.split(",")
    if isinstance(given, list) and given and all(isinstance(one, list | str) for one in given):
        return [quarter for one in given for quarter in quarters_in(one)]
    try:
        if isinstance(given, str):
            times = [(*end.split(":"), "0")[:2] for end in re.split(_DASH, given.strip())]
            ends = [int(hour) + int(minute) / 60 for hour, minute in times]
        else:
            ends = [float(end) for end in given]
        first, end = (4 * hour for hour in ends)
    except (TypeError, ValueError):
        raise ValueError(f"{given!r} is not a start and an end. {advice}") from None
    if first == end or not all(0 <= one <= QUARTERS and one % 1 == 0 for one in (first, end)):
        raise ValueError(f"{given!r} is not a span of the day. {advice}")
    return [q % QUARTERS for q in range(int(first), int(end) + QUARTERS * (end < first))]


def _whole_hours(given: Any) -> tuple[int, int]:
    quarters = quarters_in(list(given) if isinstance(given, tuple) else given)
    if quarters[0] % 4 or len(quarters) % 4 or (np.diff(quarters) != 1).any():
        raise ValueError("give one span of whole hours within a day, like [16, 20]")
    return quarters[0] // 4, quarters[-1] // 4 + 1


def _holidays(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given.lower() in OPERATORS:
        return given.lower()
    try:
        country_of(given)
    except InputError:
        raise ValueError(
            f"'{given}' is unknown. Give a country like US or CA-QC, one of "
            f"{', '.join(OPERATORS)}, or a list of dates"
        ) from None
    return given


def _lower(given: Any) -> Any:
    return re.sub(r"[\s_-]+", " ", given.strip().lower()) if isinstance(given, str) else given


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, Mapping) else given


Months = Annotated[list[int], BeforeValidator(months_in), Field(min_length=1)]
# No charge in any currency comes near this, and below it no bill overflows.
LARGEST_AMOUNT = 1e15
Finite = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST_AMOUNT, le=LARGEST_AMOUNT)]
Limit = Annotated[float, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Tier(_Table):
    rate: Finite
    up_to: Limit = math.inf


class _Charge(_Table):
    rate: Finite | None = None
    tiers: Annotated[list[_Tier], Field(min_length=1)] | None = None
    months: Months = list(range(12))
    days: Annotated[list[int], BeforeValidator(_days_in)] = list(range(7))
    hours: Annotated[list[int], BeforeValidator(quarters_in)] = list(range(QUARTERS))
    name: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rate is None) == (self.tiers is None):
            raise ValueError("give either rate or tiers")
        ends = [tier.up_to for tier in self.tiers or ()]
        if ends and (ends[-1] < math.inf or ends != sorted(set(ends))):
            raise ValueError("give each tier but the last an up_to, each above the one before")
        return self

    def applies(self) -> np.ndarray:
        mask = np.zeros(SCHEDULE_SHAPE, dtype=bool)
        mask[np.ix_(self.days, self.months, self.hours)] = True
        return mask

    def period(self, **more: Any) -> Period:
        tiers = self.tiers or [_Tier(rate=self.rate or 0.0)]
        return tuple(Tier(tier.rate, tier.up_to, **more) for tier in tiers)


class _Energy(_Charge):
    sell: Finite | None = None
    tier_unit: Annotated[
        Literal["kwh", "kwh daily", "kwh each day", "kwh/kw", "kwh/kw daily"],
        BeforeValidator(_lower),
    ] = "kwh"


class _Demand(_Charge):
    per: Literal["month", "day"] = "month"
    ratchet: bool | None = None


class _Ratchet(_Table):
    share: Annotated[Finite, Field(gt=0, le=1)]
    months_back: Annotated[int, Field(ge=1)] = 11
    months: Months = list(range(12))


class _Hourly(_Table):
    prices: FileConfig | None = None
    multiplier: Finite = 1.0
    sell_multiplier: Finite = 0.0


class _Trigger(_Table):
    series: Literal["prices", "load", "weather"]
    threshold: Finite
    most_events: Annotated[int, Field(ge=1)]


class _CriticalPeak(_Table):
    rate: Finite
    hours: Annotated[tuple[int, int], BeforeValidator(_whole_hours)]
    dates: tuple[date, ...] = ()
    known: tuple[date, date] | None = None
    trigger: _Trigger | None = None


class Additions(_Table):
    """The keys that the Utility Rate Database has no field for."""

    holidays: Annotated[str | tuple[date, ...], BeforeValidator(_holidays)] = ()
    true_up_month: Annotated[int, Field(ge=1, le=12)] | None = None
    hourly: _Hourly | None = None
    critical_peak: _CriticalPeak | None = None
    demand: Annotated[list[_Demand], BeforeValidator(_listed)] = []

    @property
    def demand_charges(self) -> tuple[Rates, ...]:
        return _demand(self.demand)

    def arguments(self, folder: Path) -> dict[str, Any]:
        """Those of `Tariff`. A file of prices is looked for from `folder`."""
        found: dict[str, Any] = {"holidays": self.holidays, "true_up_month": self.true_up_month}
        if peak := self.critical_peak:
            trigger = Trigger(**dict(peak.trigger)) if peak.trigger else None
            found["critical_peak"] = CriticalPeak(
                peak.rate, peak.hours, peak.dates, peak.known, trigger
            )
        if hourly := self.hourly:
            prices = None
            if hourly.prices:
                options = dict(hourly.prices, layout=layout_beside(hourly.prices.layout, folder))
                prices = read_series(folder / str(options.pop("path")), "price", **options)
            found["hourly"] = Hourly(prices, hourly.multiplier, hourly.sell_multiplier)
        return found


class _File(Additions):
    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    energy: Annotated[list[_Energy], BeforeValidator(_listed)] = []
    demand_minutes: Literal[15, 30, 60] | None = None
    ratchet: _Ratchet | None = None
    exports: Annotated[Exports | None, BeforeValidator(_lower)] = None
    fixed_per_day: Finite = 0.0
    fixed_per_month: Finite = 0.0
    fixed_per_year: Finite = 0.0
    minimum_per_day: Finite = 0.0
    minimum_per_month: Finite = 0.0
    minimum_per_year: Finite = 0.0

    def amounts(self, kind: str) -> dict[Span, float]:
        given = {span: getattr(self, f"{kind}_per_{span}") for span in get_args(Span)}
        return {span: amount for span, amount in given.items() if amount}


_Model = TypeVar("_Model", bound=BaseModel)
_TABLES: dict[str, type[BaseModel]] = {
    **{"energy": _Energy, "demand": _Demand, "tiers": _Tier, "ratchet": _Ratchet},
    **{"hourly": _Hourly, "critical_peak": _CriticalPeak, "trigger": _Trigger},
    "prices": FileConfig,
}


def checked(model: type[_Model], content: Any, source: str) -> _Model:
    """`content` as `model`, or an `InputError` about its first fault."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = fault["loc"][:1] if fault["loc"][:1] == ("holidays",) else fault["loc"]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if fault["type"] == "extra_forbidden":
        table = next((_TABLES[str(key)] for key in path[-2::-1] if key in _TABLES), model)
        advice = suggest(path[-1], table.model_fields)
        if path[-1] in model.model_fields:
            advice = "It belongs above the first table."
        cause = f"unknown key. {advice}"
    elif fault["type"] == "missing":
        cause = "this is missing. Add it."
    elif fault["type"] == "value_error":
        cause = f"{fault['ctx']['error']}."
    else:
        cause = f"{fault['input']!r} is wrong. {fault['msg'].replace('Input', 'It')}."
    raise InputError(": ".join(filter(None, (source, place, cause))))


def from_toml(content: Mapping[str, Any], source: str, folder: Path) -> Tariff:
    """The tariff with these keys. Paths in it start from `folder`."""
    file = checked(_File, content, source)
    if not (file.energy or file.demand or file.hourly or file.amounts("fixed")):
        raise InputError(f"{source}: it has no charge. Add [[energy]] with a rate per kWh.")
    sells = any(one.sell is not None for one in file.energy)
    sells = sells or bool(file.hourly and file.hourly.sell_multiplier)
    if sells and file.exports == "net metering":
        raise InputError(
            f"{source}: net metering credits exports in kWh, so a price for them has no effect. "
            'Remove it, or write exports = "net billing".'
        )
    ratchets = []
    if one := file.ratchet:
        shares = tuple(one.share * (month in one.months) for month in range(12))
        ratchets.append(Ratchet(shares, one.months_back))
    tariff = Tariff(
        name=file.name or Path(source).stem,
        energy=_energy(file.energy, source) if file.energy else no_energy_rates(),
        demand=file.demand_charges,
        fixed=file.amounts("fixed"),
        minimum=file.amounts("minimum"),
        ratchets=tuple(ratchets),
        exports=file.exports or ("net billing" if sells else None),
        demand_minutes=file.demand_minutes,
        remarks={"description": file.description} if file.description else {},
        **file.arguments(folder),
    )
    if ratchets and not tariff.uses_demand:
        raise InputError(f"{source}: ratchet: nothing is charged by the kW. Add [[demand]].")
    return tariff


def _energy(entries: Sequence[_Energy], source: str) -> Rates:
    """An entry that lies within another overrides it, in whichever order they are written."""
    masks, schedule = [entry.applies() for entry in entries], np.full(SCHEDULE_SHAPE, -1)
    order = sorted(range(len(masks)), key=lambda number: -masks[number].sum())
    for number in order:
        schedule[masks[number]] = number
    for other, mask in enumerate(masks):
        for number in np.unique(schedule[mask]).tolist():
            within = (masks[number] <= mask).all() and masks[number].sum() < mask.sum()
            if number != other and not within:
                raise InputError(
                    f"{source}: energy[{min(number, other)}] and energy[{max(number, other)}] both "
                    f"apply on {_moment(mask & (schedule == number))}, and neither lies within "
                    "the other. Narrow the months, days or hours of one."
                )
    if (schedule < 0).any():
        raise InputError(
            f"{source}: no energy rate applies on {_moment(schedule < 0)}. Add an [[energy]] "
            "without months, days and hours, for all other times."
        )
    periods = tuple(
        entry.period(
            sell=entry.sell or 0.0,
            per_kw="/" in entry.tier_unit,
            daily="daily" in entry.tier_unit,
            anew="each" in entry.tier_unit,
        )
        for entry in entries
    )
    return Rates(periods, schedule)


def _moment(mask: np.ndarray) -> str:
    day, month, quarter = np.argwhere(mask)[0]
    return f"{DAYS[day]}s in {MONTHS[month]} at {quarter // 4:02}:{quarter % 4 * 15:02}"


def _demand(entries: Sequence[_Demand]) -> tuple[Rates, ...]:
    """Each is a charge of its own. By default a ratchet is for the flat ones, if there are any."""
    flat = [len(set(entry.days)) == 7 and len(set(entry.hours)) == QUARTERS for entry in entries]
    return tuple(
        Rates(
            ((Tier(0.0),), entry.period()),
            entry.applies().astype(int),
            entry.per == "day",
            (own or not any(flat)) if entry.ratchet is None else entry.ratchet,
        )
        for entry, own in zip(entries, flat, strict=True)
    )
