"""Which columns of numbers are parts of a time, and how they are counted."""

import re
from collections.abc import Mapping

import numpy as np

from drsim.data.layouts.schema import CLOCK_PARTS, TimeLayout
from drsim.data.reading.time_parsing import DAY, INVALID, YEAR_MONTH, Stamps
from drsim.data.reading.time_parts import COUNT, DAY_FRACTION, counts
from drsim.data.table import Table
from drsim.data.words.header_meaning import TIME, key_rank, meaning_of
from drsim.data.words.header_words import concepts, concepts_of, words
from drsim.errors import InputError

_RANGES = {
    "year": (1900, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 25),
    "minute": (0, 60),
    "period": (0, 300),
}
_LEADING_COLUMNS = 6


def part_of_time(header: str, sample: list[str], taken: set[str]) -> str | None:
    """Which part of a time some whole numbers are. "hhmm" is a clock without its colon."""
    said = concepts(header) | ({"hour"} if header.casefold() == "h" else set())
    if said & {"month", "period"} and sample and all(map(YEAR_MONTH.fullmatch, sample)):
        return "year_month"
    numbers = [int(match[1]) for cell in sample if (match := COUNT.fullmatch(cell))]
    foreign = [w for w in words(header) if not concepts_of(w) & {*TIME, "start", "end", "filler"}]
    if not said & TIME or 10 * len(numbers) <= 8 * len(sample) or len(foreign) > 2:
        return None
    if said & {"load", "consumption", "price", "temperature", "duration", "premises", "weather"}:
        return None
    if words(header) & {"kwh", "kw", "mw", "mwh", "wh"} or re.search(r"\d", header):
        return None
    fitting = [
        part
        for part, (least, most) in _RANGES.items()
        if part in said and least <= min(numbers) and max(numbers) <= most
    ]
    if words(header) == {"mm"} and "month" in taken:
        return "minute"
    if fitting:  # "Hour of day" is an hour, and "Interval in the hour" a period
        return (
            "period"
            if "period" in fitting and "period" not in taken and "hour" in taken
            else ("hour" if "hour" in fitting else fitting[-1])
        )
    clock = all(count % 100 < 60 and count % 5 == 0 and count <= 2400 for count in numbers)
    if said & {"time", "hour"} and clock and max(numbers) > 60:
        return "hhmm"
    return (
        "period"
        if said & {"time", "hour"} and 25 < max(numbers) <= 100 and "hour" not in taken
        else None
    )


def parts_by_values(table: Table, forms: Mapping[int, str]) -> dict[int, str]:
    """Parts of a time under headers that are not understood, where the rows still lack them.

    A year is followed by its month and day, and a date by the numbers of its intervals.
    """
    kinds = set(forms.values())
    found: dict[int, str] = {}
    if kinds & {"datetime", "time", "hhmm", "hour", "period"}:
        return found

    def within(j: int, part: str) -> np.ndarray | None:
        if j >= len(table.headers) or forms.get(j, part) != part:
            return None
        meaning = meaning_of(table.headers[j])
        if meaning.quantity or meaning.concepts & {"premises", "id", "value", "station"}:
            return None
        sample = table.sample(j)
        counted = sum(bool(COUNT.fullmatch(cell)) for cell in sample)
        if key_rank(table.headers[j]) is not None or counted < 0.9 * len(sample):
            return None
        own = counts(table, j)
        own = own[~np.isnan(own)]
        return (
            own
            if own.size and _RANGES[part][0] <= own.min() <= own.max() <= _RANGES[part][1]
            else None
        )

    if "date" not in kinds and not {"year", "month", "day"} <= kinds:
        for j in range(min(len(table.headers), _LEADING_COLUMNS)):
            parts = dict(enumerate(("year", "month", "day"), j))
            if all(within(*pair) is not None for pair in parts.items()):
                found = parts
                break
        else:
            return found
    after = min(j for j, form in {**forms, **found}.items() if form in ("date", "day"))
    for j in range(after + 1, after + 3):
        if (own := within(j, "period")) is None or own.min() > 1:
            continue
        size = len(np.unique(own))
        # Unlike readings, each number comes once a day, and they follow each other.
        changes = np.diff(own)
        in_turn = (np.abs(changes[changes != 0]) == 1).mean() > 0.9 if size > 1 else False
        if in_turn and size in (24, 25, 48, 50, 96, 100) and np.ptp(own) == size - 1:
            found[j] = "hour" if size < 26 else "period"
            minutes = within(j + 1, "minute") if size < 26 and (changes == 0).mean() > 0.4 else None
            if minutes is not None and minutes.max() >= 30 and not (minutes % 5).any():
                found[j + 1] = "minute"
            break
    return found


def holds_day_fractions(header: str, sample: list[str]) -> bool:
    """Whether a column has times of day as a spreadsheet counts them, such as 0.5 for noon."""
    said = concepts(header)
    timed = said & {"time", "start", "end"} and not said & {"duration", "tariff"}
    if not timed or meaning_of(header).quantity or re.search(r"\d", header):
        return False
    if not all(map(DAY_FRACTION.fullmatch, sample)):
        return False
    fives = np.array([288 * float(cell.replace(",", ".")) for cell in sample])
    return bool((fives % 288).any() and (np.abs(fives - fives.round()) < 0.02).all())


def numbered(table: Table, time: TimeLayout) -> TimeLayout:
    """With the length of a period, and whether intervals count from 1, and so mark their ends."""
    places = {p: table.find(name, "") for p, name in time.parts.items() if p in CLOCK_PARTS}
    numbers = {part: counts(table, j) for part, j in places.items()}
    if "hhmm" in numbers:
        return time.changed(hour=None, minute=None, period=None)
    least = {part: np.fmin.reduce(values) for part, values in numbers.items()}
    most = {part: np.fmax.reduce(values) for part, values in numbers.items()}
    if "period" in numbers and "hour" in numbers and most["period"] > 12:
        # Periods may also be counted through a month. Then the hours say all.
        per_hour = max(round(most["period"] / 24), 1)
        if np.nanmax(np.abs(numbers["period"] / per_hour - numbers["hour"])) > 2:
            return numbered(table, time.changed(period=None))
    count = float(most.get("period", 0) + (least.get("period") == 0))
    if "period" in numbers and ("hour" not in numbers or most["period"] > 12):
        steps = [step for step in (60, 30, 15, 10, 5) if abs(count * step - 1440) <= 60]
        if not steps:
            raise InputError(
                f"{table.source}: its intervals are numbered up to {most['period']:g}, which makes "
                "no whole day, so their length is unknown. Give whole days, or times of day."
            )
        counted = bool(least["period"])
        return time.changed(hour=None, minute=None, step_minutes=steps[0], counted=counted)
    if "hour" not in numbers:
        return time
    if most.get("period", 0) > 1:
        shift = float(60 / count * (least["period"] == 0) - 60 * (least["hour"] > 0))
        return time.changed(minute=None, step_minutes=60 / count, shift_minutes=shift, counted=True)
    counted, shift = bool(least["hour"] == 1 and most["hour"] >= 23), 0
    if most.get("minute"):  # after 24:00, hour 1 runs from 00:00 to 01:00
        late = bool(((numbers["hour"] >= 24) & (numbers["minute"] > 0)).any())
        counted, shift = bool(late and least["minute"]), -60 * late
    ranges = re.search(r"\d ?[-–] ?\d", table.cell(0, places["hour"]))
    return time.changed(period=None, shift_minutes=shift, counted=counted and not ranges)


def has_late_midnights(stamps: Stamps) -> bool:
    """Some files end a day with 00:00 under that day's own date, where others write 24:00."""
    wall = np.maximum(stamps.day_first, stamps.month_first)
    # Distinct cells are in the order in which they first occur.
    at = np.flatnonzero((wall % DAY == 0) & (wall != INVALID))
    late = (at > 0) & (wall[at - 1] - wall[at] >= DAY - 3600) & (wall[at - 1] - wall[at] < DAY)
    return bool(len(at) and late.all() and (np.diff(wall[: at[0]]) >= 0).all() and at[0] >= 12)
