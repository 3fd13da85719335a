"""Made-up devices to lay on real meters: for homes that adopt one, and to test the detection."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from drsim.customers.metered import CAR_THRESHOLD
from drsim.data.calendar import Calendar
from drsim.errors import InputError, spell, suggest

# What can be adopted, and the device as which it is found.
KINDS = {"ev": "ev", "solar": "solar", "heat_pump": "heating"}
# A session's median lies between that at Norwegian flats, 8.2 kWh, and at Dutch houses, 19. With
# these chances of a session in a day, a car takes 1,300 to 3,300 kWh a year.
_SESSION_KWH, _SESSION_SPREAD, _SESSION_CHANCE = 13.0, 0.55, (0.25, 0.6)
_CHARGERS_KW, _ARRIVAL_HOUR = (3.7, 7.4, 7.4, 11.0), (18.5, 2.5)
_PANELS_KW = (3.0, 7.0)
# As in the Swiss homes whose heat pumps have a meter of their own.
_HEAT_PUMP_KW_PER_C, _HEAT_PUMP_BELOW_C = (0.06, 0.11), (14.0, 18.0)
_HOUSE_LAG_HOURS, _DAILY_HEAT_SPREAD = 8.0, 0.15


@dataclass(frozen=True, eq=False)
class Additions:
    """Devices for homes under one `clock`, weather `air_c` and output `sun_kw` of 1 kW of panels.

    A home's device depends on the `seed` and its name alone.
    """

    clock: Calendar
    air_c: np.ndarray | None
    sun_kw: np.ndarray
    seed: int

    def device(self, kind: str, meter: str) -> tuple[np.ndarray, dict[str, float]]:
        """Return its kWh by interval, negative for output, and its parameters in "metered"."""
        rng = _rng(self.seed, kind, meter)
        make = {"ev": self._car, "solar": self._panels, "heat_pump": self._heat_pump}[kind]
        kw, parameters = make(rng)
        return (kw * self.clock.step_hours).round(4), parameters

    def _panels(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        size = round(rng.uniform(*_PANELS_KW), 1)
        return -size * self.sun_kw, {"solar_kw": size}

    def _car(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        clock, power, hours = self.clock, rng.choice(_CHARGERS_KW), self.clock.step_hours
        days = np.flatnonzero(rng.random(len(clock.dates)) < rng.uniform(*_SESSION_CHANCE))
        first = clock.day_start[days]
        arrival = rng.normal(rng.normal(_ARRIVAL_HOUR[0], 1), _ARRIVAL_HOUR[1], len(days))
        start = first * hours - clock.hour[first] + arrival.clip(8, 26)
        kwh = rng.lognormal(np.log(_SESSION_KWH), _SESSION_SPREAD, len(days))
        end = np.minimum(start + kwh / power, np.append(start[1:], np.inf))
        end = np.maximum(end, start)
        edges = np.arange(len(clock.day) + 1) * hours
        done = np.cumsum(np.c_[np.zeros(len(days)), end - start].ravel())
        times = np.r_[-48, np.maximum.accumulate(np.c_[start, end].ravel())]
        kw = power * np.diff(np.interp(edges, times, np.r_[0, done])) / hours
        return kw.clip(0, power), {"ev_kw": power, "ev_share": 1.0}

    def _heat_pump(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        assert self.air_c is not None
        slope, below = rng.uniform(*_HEAT_PUMP_KW_PER_C), rng.uniform(*_HEAT_PUMP_BELOW_C)
        kept = np.exp(-self.clock.step_hours / _HOUSE_LAG_HOURS)
        felt = lfilter([1 - kept], [1, -kept], self.air_c - self.air_c[0]) + self.air_c[0]
        daily = rng.lognormal(0, _DAILY_HEAT_SPREAD, len(self.clock.dates))[self.clock.day]
        parameters = {"heating_kw_per_c": slope, "heating_below_c": below}
        return slope * (below - felt).clip(0) * daily, parameters


def cloudy_kw(clock: Calendar, clear_kw: np.ndarray, seed: int) -> np.ndarray:
    """Return the output of 1 kW of panels under drawn clouds, which let 70% through on average."""
    rng = np.random.default_rng([seed, 1])
    daily = 0.1 + 0.9 * rng.beta(1.2, 0.6, len(clock.dates))[clock.day]
    flicker = rng.normal(0, 0.8, len(daily)) * daily * (1 - daily)
    return np.asarray(clear_kw * (daily + flicker).clip(0.03, 1))


def check_adoption(shares: Mapping[str, float], has_weather: bool) -> None:
    option = spell("--adopt")
    for kind, share in shares.items():
        if kind not in KINDS:
            raise InputError(f"{option}: there is no device '{kind}'. {suggest(kind, KINDS)}")
        if not (isinstance(share, int | float) and 0 <= share <= 1):
            raise InputError(f"{option}: {kind}={share} is no share. Give one from 0 to 1.")
    if shares.get("heat_pump") and not has_weather:
        raise InputError(f"{option}: a heat pump follows the weather. Give {spell('--weather')}.")


def adopters(table: pd.DataFrame, shares: Mapping[str, float], seed: int) -> dict[str, list[str]]:
    """Return that share of the homes which lack each device. A larger share drops nobody."""
    chosen = {}
    for kind, share in shares.items():
        lacking = table.loc[~(table[f"{KINDS[kind]}_probability"] > 0.5), "meter"]
        order = sorted(lacking, key=lambda name: _rng(seed, f"adopts {kind}", name).random())
        chosen[kind] = order[: int(share * len(order) + 0.5)]
    return chosen


def adopt(
    parameters: dict[str, float], kwh: np.ndarray, new: Mapping[str, float], hours: float
) -> None:
    """Give a home's `parameters` those of a `new` device, which uses `kwh` by interval."""
    parameters.update(new)
    parameters["most_kw"] += max(kwh.max(), 0) / hours
    if "ev_kw" in new:
        parameters["ev_above_kw"] = parameters["other_kw"] + CAR_THRESHOLD * new["ev_kw"]


def _rng(seed: int, kind: str, meter: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(kind.encode()), zlib.crc32(meter.encode())])
