"""NEM12, the interval data of Australia's National Electricity Market.

It follows AEMO's Meter Data File Format Specification: a record 200 opens a channel of a
connection point (NMI), each record 300 holds a day of it, and records 400 qualify its parts.
"""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd

from drsim.data import limits
from drsim.data.formats.base import FileFormat, Readout, rows_of
from drsim.data.words.units import Unit, load_units
from drsim.errors import InputError, Notice

_MARKET_TIME = timezone(timedelta(hours=10))
# By the first letter of a channel's suffix: a meter's own channels, then the averaged ones, then
# the check meter's, then a net channel. The best kind that a point has is used.
_SIGNS = ({"E": 1, "B": -1}, {"D": 1, "A": -1}, {"F": 1, "C": -1}, {"N": 1})


@dataclass(frozen=True)
class _Channel:
    point: str
    suffix: str
    unit: Unit | None
    minutes: int


@dataclass
class _Day:
    kwh: np.ndarray
    quality: np.ndarray
    updated: str


class Nem12(FileFormat):
    name = "NEM12"

    def recognises(self, head: str) -> bool:
        opens = re.search(r'(?im)^\s*"?100"?[,;\t] *"?NEM1[23]', head)
        return bool(opens or re.match(r'\s*"?200"?[,;\t].*\n\s*"?300"?[,;\t] *"?\d{8}', head))

    def read(self, text: str) -> Readout:
        left_out: Counter[str] = Counter()
        days = _parse(text, left_out)
        if not days:
            raise InputError("it has no channel of active energy. Check that it is the right file.")
        minutes = math.lcm(*(1440 // len(day.kwh) for day in days.values()))
        per_day, dates = 1440 // minutes, [key[2] for key in days]
        first, count = min(dates), (max(dates) - min(dates)).days + 1
        if count > 4 * limits.LONGEST_GAP_DAYS:
            raise InputError(f"its days run from {first} to {max(dates)}. Correct the wrong date.")
        kinds: dict[str, int] = {}
        for point, suffix, _ in days:
            kinds[point] = min(kinds.get(point, len(_SIGNS)), _kind(suffix))
        limits.check_grid("its readings", count * per_day, len(kinds))
        loads = {point: np.zeros((count, per_day)) for point in kinds}
        seen = {point: np.zeros((2, count), dtype=bool) for point in kinds}
        estimated = 0
        for (point, suffix, when), day in days.items():
            if sign := _SIGNS[kinds[point]].get(suffix[0]):
                kwh = np.where(day.quality == "N", np.nan, day.kwh)  # N: there is no reading
                loads[point][(when - first).days] += sign * kwh.reshape(per_day, -1).sum(axis=1)
                seen[point][int(sign < 0), (when - first).days] = True
                estimated += int(np.isin(day.quality, ("E", "S", "F")).sum())
            else:
                left_out["days that another channel repeats"] += 1
        for point, (imports, exports) in seen.items():
            loads[point][~(imports if imports.any() else exports)] = np.nan
        index = pd.date_range(first, periods=count * per_day, freq=f"{minutes}min", tz=_MARKET_TIME)
        frame = pd.DataFrame(
            {f"meter:{point}:kWh": own.ravel() for point, own in loads.items()}, index
        )
        message = f"{estimated} of its readings are estimates or substitutes. They were kept."
        notices = (Notice("estimated_readings", message),) * bool(estimated)
        return Readout(frame, notices=notices, left_out=left_out)


def _kind(suffix: str) -> int:
    return next((k for k, signs in enumerate(_SIGNS) if suffix[:1] in signs), len(_SIGNS))


def _parse(text: str, left_out: Counter[str]) -> dict[tuple[str, str, date], _Day]:
    """The days of active energy by point, suffix and date. A later update replaces an earlier."""
    days: dict[tuple[str, str, date], _Day] = {}
    channel = day = None
    for line, row in itertools.dropwhile(lambda one: not one[1][0].isdigit(), rows_of(text)):
        try:
            if row[0] == "250" or row[:2] == ["100", "NEM13"]:
                raise InputError(f"line {line}: NEM13 holds no intervals. Ask for NEM12 instead.")
            if row[0] == "200":
                units = load_units(row[7])
                channel = _Channel(
                    row[1], row[4].upper(), units[0] if units else None, int(float(row[8]))
                )
                if channel.minutes < 1 or 1440 % channel.minutes:
                    raise ValueError("the interval length")
            elif row[0] == "300" and channel:
                day = (
                    _day(row, channel)
                    if channel.unit and _kind(channel.suffix) < len(_SIGNS)
                    else None
                )
                key = channel.point, channel.suffix, date.fromisoformat(row[1])
                left_out["days that are not of active energy"] += day is None
                left_out["days that a later update replaces"] += key in days
                if day and (key not in days or days[key].updated <= day.updated):
                    days[key] = day
            elif row[0] == "400" and day:
                day.quality[int(row[1]) - 1 : int(row[2])] = row[3][:1].upper()
            elif row[0] not in ("100", "400", "500", "900"):
                raise ValueError("its place or its number")
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"line {line}: this record {row[0][:10]} breaks the NEM12 format "
                f"({str(error)[:80]}). Download the file again."
            ) from None
    return days


def _day(row: list[str], channel: _Channel) -> _Day:
    assert channel.unit is not None
    count = 1440 // channel.minutes
    quality = row[2 + count][:1].upper() if len(row) > 2 + count else ""
    if not quality.isalpha():
        raise ValueError(f"it does not hold {count} readings and then a quality flag")
    values = np.array([float(cell.replace(",", ".") or "nan") for cell in row[2 : 2 + count]])
    values *= channel.unit.factor * (channel.minutes / 60 if channel.unit.power else 1)
    return _Day(values, np.full(count, quality), "".join(row[5 + count : 6 + count]))
