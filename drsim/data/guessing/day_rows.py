"""Recognise a table with a row per day and a column per time of day."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drsim.data.layouts.schema import TimeLayout
from drsim.data.options import Notes
from drsim.data.reading.shaping import TIMED, ends_at_midnight, unfolded
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import Table
from drsim.data.words.header_meaning import TIME, meaning_of
from drsim.data.words.header_words import concepts

_LEAST_SLOTS = 12
# So many intervals has a day, without and with the hour that a clock repeats.
_WHOLE_DAYS = (24, 25, 48, 50, 96, 100, 288)
_NUMBERED = re.compile(
    r"(\D*?)[ _.-]?(\d{1,3})(?:\.0)? ?(\*|\(?dst\)?|[abx]|\.1)?(\D*)", re.IGNORECASE
)
_HHMM = re.compile(r"(\D*)([012]\d)[._h]?([0-5]\d)(\D*)")


@dataclass(frozen=True)
class _Slots:
    """The columns of a day's times, how their headers are read, and what else those say."""

    columns: list[int]
    how: Any
    time_header: str
    around: str


def unfold_days(table: Table, notes: Notes) -> tuple[Table, TimeLayout]:
    """Turn a table whose headers are times of day into one with a row per reading.

    Any other table is returned as it is. No column of the table may itself hold a time of day.
    """
    found = _timed_slots(table) or _hhmm_slots(table) or _numbered_slots(table, notes)
    if not found:
        return table, TimeLayout()
    notes.guess("Each row is a day, with a column per time of day.", "time.across")
    names = [table.name(j) for j in found.columns]
    if np.ptp(found.columns) == len(names) - 1 and ".." not in names[0] + names[-1]:
        names = [f"{names[0]}..{names[-1]}"]
    long = unfolded(table, found.columns, found.how)
    *others, _, _ = long.headers
    value = found.around.strip(" _") if meaning_of(found.around).quantity else "value"
    kept = [j for j, header in enumerate(others) if not _sums_the_day(long, j, header)]
    long = replace(
        long,
        headers=[*others, found.time_header, value],
        names=[long.name(j) for j in range(len(long.headers))],
        meanings=None,
    )
    return long.only([*kept, -2, -1]), TimeLayout(across=tuple(names), across_as=found.how)


def _sums_the_day(table: Table, j: int, header: str) -> bool:
    """Whether a column has one figure for the whole day, which no single reading may take."""
    said, numbers = concepts(header), all(re.fullmatch(r"[-\d.,]+", c) for c in table.sample(j))
    return numbers and bool(said & {"total", "mean", "extreme"} or meaning_of(header).quantity)


def _chief(groups: dict[str, dict[int, str]]) -> tuple[str, dict[int, str]]:
    """Of the headers that differ only in a number, the most that could be readings."""
    usable = [key for key in groups if not meaning_of(key).other or concepts(key) & TIME]
    around = max(usable, key=lambda key: len(groups[key]), default="")
    return around, groups.get(around, {})


def _timed_slots(table: Table) -> _Slots | None:
    groups: dict[str, dict[int, str]] = {}
    for j, header in enumerate(table.headers):
        if (match := TIMED.fullmatch(header)) and form_of(match[2]) == "time":
            around = re.sub(
                r"(?i)^\W*(dst|[ab]|\.1)?\W*$|^t$", "", f"{match[1]} {match[3]}".strip()
            )
            groups.setdefault(around, {})[j] = match[2]
    around, labels = _chief(groups)
    if len(labels) < _LEAST_SLOTS:
        return None
    headers = [table.headers[j] for j in labels]
    ending = ends_at_midnight(headers, list(labels.values())) or "end" in concepts(around)
    ranges = re.search(r"\d ?([-–~]|to) ?\d", headers[0])
    header = "end time" if ending else "start time" if ranges else "time"
    return _Slots(list(labels), "clock", header, around)


def _hhmm_slots(table: Table) -> _Slots | None:
    """Headers like KWH_0030, at one step through a whole day."""
    groups: dict[str, dict[int, str]] = {}
    for j, header in enumerate(table.headers[:400]):
        if match := _HHMM.fullmatch(header):
            groups.setdefault(f"{match[1]} {match[4]}".strip(), {})[j] = match[2] + match[3]
    around, labels = _chief(groups)
    minutes = [60 * int(label[:2]) + int(label[2:]) for label in labels.values()]
    if len(minutes) < _LEAST_SLOTS or minutes[0] not in (0, step := minutes[1] - minutes[0]):
        return None
    if step not in (5, 10, 15, 30, 60) or not 1440 <= step * len(minutes) <= 1500:
        return None
    how, header = ("position", "period") if minutes[0] else ("clock", "time")
    even = set(np.diff(minutes) % 1440) == {step}
    return _Slots(list(labels), how, header, around) if even else None


def _numbered_slots(table: Table, notes: Notes) -> _Slots | None:
    groups: dict[str, dict[int, str]] = {}
    for j, header in enumerate(table.headers[:400]):
        if match := _NUMBERED.fullmatch(header):
            groups.setdefault(f"{match[1]} {match[4]}".strip(), {})[j] = match[2]
    around, labels = _chief(groups)
    numbers = set(map(int, labels.values()))
    if len(numbers) < _LEAST_SLOTS or min(numbers) > 1 or "premises" in concepts(around):
        return None
    hours = around.casefold() == "h" or ("hour" in concepts(around) and max(numbers) <= 25)
    if not (hours or (len(numbers) in _WHOLE_DAYS and max(numbers) - min(numbers) < len(numbers))):
        return None
    if not (hours or concepts(around) & TIME):
        if meaning_of(around).site and len(around) > 2:
            return None
        notes.warn(
            "assumed_day_rows",
            f"{table.source}: its {len(numbers)} numbered columns were read as the intervals of "
            "each row's day. If they are meters, head them like meter_1.",
        )
    header = "period" if not hours else "hour beginning" if "start" in concepts(around) else "hour"
    return _Slots(list(labels), "hour" if hours else "period", header, around)
