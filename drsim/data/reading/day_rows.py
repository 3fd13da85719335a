"""Tables with a row per day and a column per time of day, as a row per reading."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.options import Notes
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
_TIMED = re.compile(
    r"(\D*?)(\d\d?:\d\d(?::00)?(?: ?[ap]m)?)(?: ?(?:[-–~]|to) ?[\d:]+(?: ?[ap]m)?)?(.*)",
    re.IGNORECASE,
)


def unfold_days(table: Table, notes: Notes) -> Table:
    """Turn a table whose headers are times of day into one with a row per reading.

    Any other table is returned as it is. No column of the table may itself hold a time of day.
    """
    found = _timed_slots(table) or _numbered_slots(table, notes)
    if not found:
        return table
    labels, time_header, value_header = found
    notes.guess("Each row is a day, with a column per time of day.")
    others = [
        j
        for j, header in enumerate(table.headers)
        if j not in labels and not _sums_the_day(table, j, header)
    ]
    order = np.arange(len(table) * len(labels)).reshape(len(labels), -1).T.ravel()
    values = pa.chunked_array(
        [chunk for j in labels for chunk in table.columns[j].cast(pa.string()).chunks]
    ).take(order)
    # A column for the hour that a clock repeats is empty on all other days.
    filled = pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(values), ""), False).to_numpy()
    days = table.only(others).take(np.repeat(np.arange(len(table)), len(labels)))
    times = pa.chunked_array(
        [pa.array(list(labels.values())).take(np.tile(np.arange(len(labels)), len(table)))]
    )
    unfolded = replace(
        days,
        headers=[*days.headers, time_header, value_header],
        meanings=None,
        columns=[*days.columns, times, values],
    )
    return unfolded.take(np.flatnonzero(filled)) if filled.any() else unfolded


def _sums_the_day(table: Table, j: int, header: str) -> bool:
    """Whether a column has one figure for the whole day, which no single reading may take."""
    said, numbers = concepts(header), all(re.fullmatch(r"[-\d.,]+", c) for c in table.sample(j))
    return numbers and bool(said & {"total", "mean", "extreme"} or meaning_of(header).quantity)


def _timed_slots(table: Table) -> tuple[dict[int, str], str, str] | None:
    groups: dict[str, dict[int, str]] = {}
    for j, header in enumerate(table.headers):
        if (match := _TIMED.fullmatch(header)) and form_of(match[2]) == "time":
            around = re.sub(
                r"(?i)^\W*(dst|[ab]|\.1)?\W*$|^t$", "", f"{match[1]} {match[3]}".strip()
            )
            groups.setdefault(around, {})[j] = match[2]
    usable = [key for key in groups if not meaning_of(key).other or concepts(key) & TIME]
    around = max(usable, key=lambda key: len(groups[key]), default="")
    if len(labels := groups.get(around, {})) < _LEAST_SLOTS:
        return None
    last, ranges = max(labels), re.search(r"\d ?([-–~]|to) ?\d", table.headers[min(labels)])
    midnight = not ranges and re.fullmatch(r"(?i)(24|0?0):00(:00)?|12:00 ?am", labels[last])
    ending = midnight and labels[last] != labels[min(labels)]
    header = (
        "end time" if ending or "end" in concepts(around) else "start time" if ranges else "time"
    )
    return labels | ({last: "24:00"} if ending else {}), header, _value_header(around)


def _numbered_slots(table: Table, notes: Notes) -> tuple[dict[int, str], str, str] | None:
    groups: dict[str, dict[int, int]] = {}
    for j, header in enumerate(table.headers[:400]):
        if match := _NUMBERED.fullmatch(header):
            groups.setdefault(f"{match[1]} {match[4]}".strip(), {})[j] = int(match[2])
    usable = [key for key in groups if not meaning_of(key).other or concepts(key) & TIME]
    around = max(usable, key=lambda key: len(groups[key]), default="")
    numbers = set(groups.get(around, {}).values())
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
    labels = {j: str(number) for j, number in groups[around].items()}
    header = "period" if not hours else "hour beginning" if "start" in concepts(around) else "hour"
    return labels, header, _value_header(around)


def _value_header(around: str) -> str:
    return around.strip(" _") if meaning_of(around).quantity else "value"
