"""A tariff from OpenEI's Utility Rate Database (URDB): its API's JSON, or its bulk download's.

Every field is read, known to leave a bill alone, or named in a warning.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice, suggest
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.terms import (
    SCHEDULE_SHAPE,
    Exports,
    Period,
    Ratchet,
    Rates,
    Span,
    Tier,
    Trigger,
    no_energy_rates,
)
from drsim.tariffs.written import LARGEST_AMOUNT, Additions, checked

EXTENSION = "drsim"
"""The key under which a file holds what the database has no field for, such as events."""
DESIGNED_BY = "drsim design"

_KW_PER_HP = 0.7457
_NO_LIMIT = 1e12  # files write 1e14, 1e38 and the like for a tier without an end
# The bulk download's names, and older ones, where they differ by more than their case.
_OTHER_NAMES = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "coincidentschedule": "coincidentrateschedule",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
    "demandmin": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "energymin": "peakkwhusagemin",
    "energymax": "peakkwhusagemax",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
    "basiccomments": "basicinformationcomments",
}
_REMARKS = ("description", "basicinformationcomments", "energycomments", "demandcomments")
_DESCRIPTIVE = re.compile(
    r"_?id|label|uri|name|utility(_info)?|eiaid|sector|servicetype|country|approved|is_?default"
    r"|(start|end|effective)date|latest_?update|revisions?|super[cs]edes|source.*|voltage.*"
    r"|phasewiring|demandunits|.*history|.*hist|.*labels|coincidentrate(schedule|units?)"
)
_NOT_BILLED = {
    "coincidentratestructure": "a charge at the system's peak, whose time no meter file gives",
    "demandreactivepowercharge": "a charge on reactive power, which is not read",
    "fixedchargeeaaddl": "a charge for further meters; each meter is billed as an account",
    **dict.fromkeys(("energyattrs", "demandattrs", "fixedattrs"), "further terms in free text"),
}
_SPEAKS_OF_MONEY = re.compile(
    r"[$€£¢%]|minimum|ratchet|discount|credit|surcharge|rider|\btax|holiday|critical|power factor",
    re.IGNORECASE,
)
_EXPORTS: dict[str, Exports] = {
    "net metering": "net metering",
    "net billing instantaneous": "net billing",
    "net billing hourly": "net billing hourly",
    "buy all sell all": "net billing",
}
_ENERGY_UNITS: tuple[str, ...] = ("kwh", "kwh daily", "kwh each day", "kwh/kw", "kwh/kw daily")
_ENERGY_UNITS += ("kwh/kva", "kwh/kva daily", "kwh/hp", "kwh/hp daily")
_DEMAND_UNITS = ("kw", "kw daily", "kva", "kva daily", "hp", "hp daily")


def from_urdb(content: Any, source: str, label: str | None, folder: Path) -> Tariff:
    """One rate, or the one with `label` of several. Paths in it start from `folder`."""
    return _Record(_chosen(content, source, label), source).tariff(folder)


def critical_peak_fields(
    rate: float,
    hours: tuple[int, int],
    dates: pd.DatetimeIndex,
    called: np.ndarray,
    trigger: Trigger,
) -> dict[str, Any]:
    """The fields for events on those of `dates` that are `called`."""
    texts = dates.astype(str)
    peak = {
        "rate": rate,
        "hours": list(hours),
        "dates": texts[called[: len(texts)]].tolist(),
        "known": texts[[0, -1]].tolist(),
        "trigger": vars(trigger),
    }
    comment = (
        f"Critical peaks cost {rate:g} per kWh. The database has no field for them, so they are "
        f"under '{EXTENSION}', and other bill calculators leave them out."
    )
    return {"energycomments": comment, EXTENSION: {"critical_peak": peak}}


def _chosen(content: Any, source: str, label: str | None) -> Mapping[str, Any]:
    if isinstance(content, Mapping) and "error" in content:
        raise InputError(
            f"{source}: this is the database's error message, {content['error']}. Download the "
            "rate again."
        )
    items = content.get("items", content) if isinstance(content, Mapping) else content
    items = items if isinstance(items, list) else [items]
    if not items or not all(isinstance(item, Mapping) for item in items):
        raise InputError(f"{source}: it holds no rate. Download one with detail=full.")
    if label is None and len(items) == 1:
        return items[0]
    labels = [_label_of(item) for item in items]
    if label is None:
        raise InputError(
            f"{source}: it holds {len(items)} rates. Name one by its label, such as "
            f"{source}#{labels[0]}"
        )
    if label not in labels:
        raise InputError(f"{source}: no rate has the label '{label}'. {suggest(label, labels)}")
    return items[labels.index(label)]


def _label_of(item: Mapping[str, Any]) -> str:
    label = item.get("label") or item.get("_id", "")
    return str(label.get("$oid", "") if isinstance(label, Mapping) else label)


def _matters(value: Any) -> bool:
    """Whether a field holds anything but blanks and zeros."""
    if isinstance(value, Mapping):
        return any(_matters(v) for k, v in value.items() if k not in ("max", "unit"))
    return any(map(_matters, value)) if isinstance(value, list) else value not in (None, "", 0, "0")


class _Record:
    """A rate's fields. Each is removed as it is read, so that those left over can be named."""

    def __init__(self, content: Mapping[str, Any], source: str) -> None:
        self.source = source
        self.fields: dict[str, Any] = {}
        self.spelled: dict[str, str] = {}
        self.left_out: dict[str, str] = {}
        self.notices: list[Notice] = []
        for key, value in content.items():
            name = _OTHER_NAMES.get(plain := str(key).strip().lower(), plain)
            if value not in (None, "", []):
                if self.fields.setdefault(name, value) is not value and self.fields[name] != value:
                    raise self.fault(key, f"it contradicts {self.spelled[name]}. Remove one.")
                self.spelled[name] = key

    def fault(self, place: str, message: str) -> InputError:
        return InputError(f"{self.source}: {self.spelled.get(place, place)}: {message}")

    def assume(self, message: str) -> None:
        self.notices.append(Notice("tariff_assumption", f"{self.source}: {message}"))

    def tariff(self, folder: Path) -> Tariff:
        name = str(self.fields.get("name") or Path(self.source).stem)
        energy = self.by_hour("energy", self.structure("energyratestructure", None)[0])
        flat = self.by_month(*self.structure("flatdemandstructure", "flatdemandunit"))
        timed = self.by_hour("demand", *self.structure("demandratestructure", "demandrateunit"))
        demand = [r for r in (flat, timed) if r and any(t.rate for p in r.periods for t in p)]
        additions = checked(Additions, self.fields.pop(EXTENSION, {}), f"{self.source}: drsim")
        tariff = Tariff(
            name=name,
            energy=energy or no_energy_rates(),
            demand=(
                *(replace(r, ratcheted=r is demand[0]) for r in demand),
                *additions.demand_charges,
            ),
            fuel=self.fuel(),
            fixed=self.amounts("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge"),
            minimum=self.amounts(
                "mincharge", "minchargeunits", "minmonthlycharge", "annualmincharge"
            ),
            ratchets=self.ratchets(on_flat=not demand or demand[0] is flat),
            exports=self.exports(),
            demand_minutes=self.window(),
            eligible={"kW": self.range("peakkwcapacity"), "kWh": self.range("peakkwhusage")},
            remarks=self.remarks(),
            **additions.arguments(folder),
        )
        if not (energy or flat or timed or tariff.fixed or tariff.hourly):
            raise InputError(
                f"{self.source}: it has no energyratestructure and no other charge. Download the "
                "rate from the Utility Rate Database with detail=full, or write it as TOML."
            )
        if energy is None and not tariff.hourly:
            self.assume("it has no energyratestructure, so energy is billed at 0.")
        for key, value in self.fields.items():
            if _matters(value) and not _DESCRIPTIVE.fullmatch(key):
                why = _NOT_BILLED.get(key, "a field that drsim does not know")
                self.left_out[self.spelled[key]] = f"is left out ({why})"
        if self.left_out:
            listed = "; ".join(f"{key} {what}" for key, what in self.left_out.items())
            message = f"{self.source}: real bills may differ, because {listed}."
            self.notices.insert(0, Notice("tariff_unsupported", message))
        notices = tuple(dict.fromkeys(self.notices))
        return replace(tariff, unsupported=tuple(self.left_out), notices=notices)

    def number(self, value: Any, place: str, least: float = -math.inf) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise self.fault(place, f"{value!r} is not a number. Write one like 0.125.")
        if abs(number) > LARGEST_AMOUNT and not place.endswith("max"):
            raise self.fault(place, f"{value!r} is too large to be meant. Mend it.")
        if number < least:
            raise self.fault(place, f"{value!r} is too small. Give {least:g} or more.")
        return number

    def take(self, key: str, least: float = -math.inf) -> float:
        return self.number(self.fields.pop(key, 0), key, least)

    def table(self, key: str, shape: tuple[int, ...]) -> np.ndarray:
        wanted = " rows of ".join(map(str, shape))
        if key not in self.fields:
            raise self.fault(key, f"this is missing, and the rates need it. Add {wanted} numbers.")
        try:
            values = np.array(self.fields.pop(key), dtype=float)
        except (TypeError, ValueError):
            values = np.array([])
        if values.shape != shape or not (np.abs(values) <= LARGEST_AMOUNT).all():
            raise self.fault(key, f"this is not {wanted} numbers. Mend it, or download it again.")
        return values

    def monthly(self, key: str) -> np.ndarray:
        """Twelve numbers, of which a file may leave some or all blank."""
        given = self.fields.get(key, 0)
        given = given if isinstance(given, list) else [given] * 12
        self.fields[key] = [value or 0 for value in given] if _matters(given) else [0] * 12
        return self.table(key, (12,))

    def unit(self, text: Any, known: tuple[str, ...], place: str) -> tuple[str, float]:
        """The unit in lower case, and the kW in its unit of power."""
        unit = " ".join(str(text).lower().split())
        if unit not in known:
            raise self.fault(place, f"the unit '{text}' is unknown. {suggest(unit, known)}")
        if "kva" in unit or "hp" in unit:
            taken = "a power factor of 1" if "kva" in unit else f"{_KW_PER_HP} metered kW each"
            self.left_out[self.spelled.get(place, place)] = f"is in {text}, billed at {taken}"
        return unit, _KW_PER_HP if "hp" in unit else 1.0

    def structure(self, key: str, unit_key: str | None) -> tuple[tuple[Period, ...], bool]:
        """The periods, and whether they are charged by the day. Only demand has a `unit_key`."""
        periods, daily = [], set()
        usual = self.fields.pop(unit_key or "energyrateunit", "kW" if unit_key else "kWh")
        given = self.fields.pop(key, [])
        for number, tiers in enumerate(given if isinstance(given, list) else [None]):
            if isinstance(tiers, Mapping) and len(tiers) == 1:  # {"energyRateTiers": [...]}
                (tiers,) = tiers.values()
            place = f"{self.spelled[key]}[{number}]"
            if not (isinstance(tiers, list) and all(isinstance(t, Mapping) for t in tiers)):
                raise self.fault(place, 'this is no list of tiers. Write [{"rate": 0.125}].')
            own, inherited = [], usual
            for position, entry in enumerate(tiers):
                tier = {str(k).strip().lower(): v for k, v in entry.items() if v not in (None, "")}
                inherited = tier.get("unit", inherited)
                named = unit_key if unit_key and inherited == usual else key
                unit, kw = self.unit(inherited, _DEMAND_UNITS if unit_key else _ENERGY_UNITS, named)
                own.append(self.tier(tier, f"{place}[{position}]", unit, kw))
                daily |= {"daily" in unit} if unit_key else set()
            if len({tier.anew for tier in own[:-1]}) > 1:
                raise self.fault(place, "only some tiers are in kWh each day. Give all the same.")
            periods.append(tuple(own))
        if len(daily) > 1:
            raise self.fault(key, "it mixes daily and monthly units. Give all tiers the same.")
        return tuple(periods), any(daily)

    def tier(self, given: Mapping[str, Any], place: str, unit: str, kw: float) -> Tier:
        rate, adj, sell = (
            self.number(given.get(key, 0), f"{place}.{key}") for key in ("rate", "adj", "sell")
        )
        if "rate" not in given:
            self.assume(f"{place} has no rate, and is billed at {adj:g}.")
        end = given.get("max", math.inf)
        end = end if end == math.inf else self.number(end, f"{place}.max", 0)
        end = math.inf if end >= _NO_LIMIT else end
        for key in sorted(set(given) - {"rate", "adj", "sell", "max", "unit"}):
            if _matters(given[key]):
                self.left_out[f"{place}.{key}"] = "is left out (a field that drsim does not know)"
        if not unit.startswith("kwh"):
            return Tier((rate + adj) / kw, end * kw)
        return Tier(rate + adj, end / kw, sell, "/" in unit, "daily" in unit, "each" in unit)

    def periods_in(
        self, key: str, shape: tuple[int, ...], periods: tuple[Period, ...]
    ) -> np.ndarray:
        values = self.table(key, shape)
        present = [number for number, tiers in enumerate(periods) if tiers]
        if wrong := sorted(set(values.ravel().tolist()) - set(present)):
            raise self.fault(
                key,
                f"it uses the period {wrong[0]:g}, which has no rate. Periods count from 0, and "
                f"the file has {len(periods)}.",
            )
        return values.astype(int)

    def by_hour(self, kind: str, periods: tuple[Period, ...], daily: bool = False) -> Rates | None:
        keys = [f"{kind}{days}schedule" for days in ("weekday", "weekend")]
        if not any(periods):
            self.without_rates(*keys)
            return None
        for key in keys if len(periods) == 1 else ():
            self.fields.setdefault(key, [[0] * 24] * 12)
        weekday, weekend = (self.periods_in(key, (12, 24), periods) for key in keys)
        schedule = np.stack([weekday] * 5 + [weekend] * 2).repeat(4, axis=2)
        return Rates(tuple(tiers or (Tier(0.0),) for tiers in periods), schedule, daily)

    def by_month(self, periods: tuple[Period, ...], daily: bool) -> Rates | None:
        key = "flatdemandmonths"
        if not any(periods):
            self.without_rates(key)
            return None
        if len(periods) == 1:
            self.fields.setdefault(key, [0] * 12)
        schedule = np.broadcast_to(self.periods_in(key, (12,), periods)[:, None], SCHEDULE_SHAPE)
        return Rates(tuple(tiers or (Tier(0.0),) for tiers in periods), schedule, daily)

    def without_rates(self, *schedules: str) -> None:
        for key in schedules:
            if _matters(self.fields.pop(key, None)):
                self.left_out[self.spelled[key]] = "is left out (the file has no rates for it)"

    def fuel(self) -> tuple[float, ...]:
        fuel = self.monthly("fueladjustmentsmonthly")
        if fuel.any():
            self.assume(
                "fueladjustmentsmonthly is added to every energy rate. PySAM leaves it out, and "
                "so gives other bills."
            )
        return tuple(fuel.tolist())

    def amounts(self, key: str, unit_key: str, monthly: str, yearly: str = "") -> dict[Span, float]:
        """A charge with its unit, or as older files give it: by the month and by the year."""
        older: dict[Span, str] = {"month": monthly, "year": yearly}
        found = {span: amount for span, name in older.items() if (amount := self.take(name))}
        amount, unit = self.take(key), self.fields.pop(unit_key, None)
        if not amount:
            return found
        if unit is None:
            self.assume(f"{unit_key} is missing, so {key} is taken to be per month.")
        spans: dict[str, Span] = {"day": "day", "month": "month", "year": "year"}
        span = spans.get(str(unit or "month").rpartition("/")[2].strip().lower())
        if span is None:
            raise self.fault(unit_key, f"'{unit}' is unknown. Give $/day, $/month or $/year.")
        replaced: Span = span if yearly and span == "year" else "month"
        if found.pop(replaced, amount) != amount:
            self.assume(f"{key} is used in place of the older {older[replaced]}, which differs.")
        return found | {span: amount}

    def ratchets(self, on_flat: bool) -> tuple[Ratchet, ...]:
        share, months_back = self.take("lookbackpercent", 0), int(self.take("lookbackrange", 0))
        months = self.monthly("lookbackmonths") != 0
        found = {
            "lookbackpercent": (share * (months | ~months.any()), months_back or 11),
            "demandratchetpercentage": (self.monthly("demandratchetpercentage"), 11),
        }
        ratchets = []
        for key, (shares, back) in found.items():
            if shares.any():
                shares = shares / 100 if shares.max() > 1 else shares
                ratchets.append(Ratchet(tuple(shares.tolist()), back))
                among = "" if np.ptp(shares) == 0 else " (only some of which count in full)"
                self.assume(
                    f"{key} is read as a ratchet: {'flat' if on_flat else 'each period of'} demand "
                    f"is billed at no less than {shares.max():.0%} of its peak in the {back} "
                    f"months before{among}. Months before the readings count as 0."
                )
        return tuple(ratchets)

    def exports(self) -> Exports | None:
        given, older = self.fields.pop("dgrules", None), self.fields.pop("usenetmetering", None)
        if given is None:
            nets = str(older).lower() in ("true", "1")
            return None if older is None else "net metering" if nets else "net billing"
        rule = " ".join(str(given).lower().split())
        if rule not in _EXPORTS:
            raise self.fault("dgrules", f"'{given}' is unknown. {suggest(rule, _EXPORTS)}")
        if rule == "buy all sell all":
            self.left_out["dgrules"] = (
                f"is '{given}', which needs generation metered apart; net load is billed as under "
                "net billing"
            )
        return _EXPORTS[rule]

    def window(self) -> int | None:
        minutes = self.take("demandwindow", 0)
        if minutes > 15 and minutes not in (30, 60):
            self.left_out["demandwindow"] = f"is {minutes:g} minutes; single readings are used"
            return None
        return math.ceil(minutes) or None

    def range(self, prefix: str) -> tuple[float, float]:
        return self.take(f"{prefix}min"), self.take(f"{prefix}max") or math.inf

    def remarks(self) -> dict[str, str]:
        texts = {key: str(self.fields.pop(key)) for key in _REMARKS if key in self.fields}
        telling = [key for key, text in texts.items() if _SPEAKS_OF_MONEY.search(text)]
        if telling and self.fields.get("source") != DESIGNED_BY:
            text = " ".join(texts[telling[0]].split())
            message = (
                f"{self.source}: the free text in {', '.join(telling)} may state terms that the "
                f'fields lack, and it is not billed: "{text[:160]}{"…" * (len(text) > 160)}"'
            )
            self.notices.append(Notice("tariff_text", message))
        return texts
