"""The spans that bills cover: calendar months, or the cycles between read dates."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from drsim.data.calendar import Calendar
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError, spell

ReadDatesSource: TypeAlias = int | str | os.PathLike[str] | pd.DataFrame | Sequence[date | str]
Cycle: TypeAlias = int | tuple[date, ...]
"""The day of each month on which a bill begins, or the dates."""

# Utilities bill a cycle of so many days as one month, and prorate any other.
_NORMAL_DAYS = range(25, 36)
_DAYS_A_MONTH = 365.25 / 12


class Month(NamedTuple):
    """The span of one bill.

    Attributes:
        number: the calendar month of its middle, from 0.
        rows: its rows among the readings.
        shares: the share of its days in each calendar month.
    """

    label: str
    number: int
    days: int
    intervals: int
    rows: slice
    shares: Mapping[int, float]

    @property
    def length(self) -> float:
        """How many months' charges and limits it has."""
        return 1.0 if self.days in _NORMAL_DAYS else self.days / _DAYS_A_MONTH


def months_of(calendar: Calendar, cycle: Cycle = 1) -> list[Month]:
    """The bills that cover a calendar. Before and after listed dates, cycles last a month."""
    days = calendar.dates.to_numpy().astype("datetime64[D]")
    days = days[: calendar.day[-1] + 1]
    first, last = (cycle, cycle) if isinstance(cycle, int) else (cycle[0].day, cycle[-1].day)
    edges = _monthly(days, first)
    if not isinstance(cycle, int):
        own, later = np.array(cycle, dtype="datetime64[D]"), _monthly(days, last)
        edges = np.concatenate([edges[edges < own[0] - 3], own, later[later > own[-1] + 3]])
    edges = edges[np.searchsorted(edges, days[0], "right") - 1 :]
    edges = edges[: np.searchsorted(edges, days[-1], "right") + 1]
    rows = np.searchsorted(calendar.day, np.searchsorted(days, edges)).tolist()
    earlier = np.ones(len(edges), dtype=bool)
    starts = pd.DatetimeIndex(edges).tz_localize(calendar.index.tz, earlier, "shift_forward")
    intervals = np.diff(starts.as_unit("s").asi8) // (60 * calendar.step_minutes)
    found = []
    for n, start in enumerate(edges[:-1]):
        numbers = np.arange(start, edges[n + 1]).astype("datetime64[M]").astype(int) % 12
        shares = {k: count / len(numbers) for k, count in enumerate(np.bincount(numbers)) if count}
        label, middle = str(start)[: 7 if cycle == 1 else 10], int(numbers[len(numbers) // 2])
        span = slice(*rows[n : n + 2])
        found.append(Month(label, middle, len(numbers), intervals[n], span, shares))
    return found


def _monthly(days: np.ndarray, day: int) -> np.ndarray:
    """That day of each month around `days`, or the last of a shorter month."""
    first, last = days[[0, -1]].astype("datetime64[M]")
    firsts = np.arange(first - 2, last + 4).astype("datetime64[D]")
    return np.minimum(firsts[:-1] + (day - 1), firsts[1:] - 1)


@dataclass(frozen=True)
class ReadDates:
    """The cycle of `each` meter that has its own, and the `usual` one of the others, if any."""

    usual: Cycle | None
    each: Mapping[str, Cycle]
    source: str = ""

    def groups(self, meters: Sequence[str]) -> dict[Cycle, list[int]]:
        """The positions of the meters, by their cycle."""
        found: dict[Cycle, list[int]] = {}
        for position, meter in enumerate(meters):
            if (cycle := self.each.get(str(meter), self.usual)) is None:
                raise InputError(
                    f"{self.source} has no read date for the meter '{meter}'. Add its dates, or "
                    "rows without a meter for all that are not listed."
                )
            found.setdefault(cycle, []).append(position)
        return found


def read_dates_of(given: ReadDatesSource | None) -> ReadDates:
    """From a day of the month, a list of dates, or a table of `date` and perhaps `meter`."""
    source = spell("--read-dates")
    if given is None:
        return ReadDates(1, {})
    if isinstance(given, Integral) or (isinstance(given, str) and given.isdecimal()):
        if not 1 <= int(given) <= 31:
            raise InputError(f"{source}: {given} is no day of a month. Give 1 to 31, or a file.")
        return ReadDates(int(given), {})
    if isinstance(given, str | os.PathLike):
        table, source = _table(Path(given)), os.fspath(given)
    else:
        table = given if isinstance(given, pd.DataFrame) else pd.DataFrame({"date": given})
    table = table.rename(columns=lambda name: str(name).strip().lower())
    dated = [name for name in table if "date" in name]
    if len(dated) != 1 or table.empty or (not set(table) & {"meter"} and table.shape[1] > 1):
        raise InputError(
            f"{source}: give one column 'date' with the dates of the readings, and a column "
            "'meter' if the meters differ."
        )
    names = table["meter"].fillna("").astype(str).str.strip() if "meter" in table else ""
    dates = table[dated[0]].map(lambda cell: _date(cell, source)).to_frame("date").assign(of=names)
    each = {str(name): tuple(sorted(set(own))) for name, own in dates.groupby("of")["date"]}
    return ReadDates(each.pop("", None), each, source)


def _table(path: Path) -> pd.DataFrame:
    text = decode(read_bytes(path), str(path)).strip()
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    text = "date\n" * text[:1].isdigit() + text
    try:
        return pd.read_csv(io.StringIO(text), sep=delimiter, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(f"{path}: it is no table ({error}). Save it as CSV.") from None


def _date(cell: Any, source: str) -> date:
    """Only the order year, month, day is taken, because a list of read dates hides any other."""
    try:
        year, month, day = map(int, re.findall(r"\d+", str(cell))[:3])
        if year > 1900:
            return date(year, month, day)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{source}: '{cell}' is no date. Write it like 2024-03-15.")
