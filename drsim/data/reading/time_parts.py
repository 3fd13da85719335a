"""A time that is spread over several columns: a date or its parts, then a clock or numbers."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.reading.time_parsing import (
    DAY,
    INVALID,
    YEAR_MONTH,
    ZONE_OFFSETS,
    Stamps,
    parse_stamps,
)
from drsim.data.table import Table
from drsim.data.words.header_meaning import TIME, key_rank, meaning_of
from drsim.data.words.header_words import concepts, concepts_of, words
from drsim.errors import InputError, spell

_RANGES = {
    "year": (1900, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 25),
    "minute": (0, 60),
    "period": (0, 300),
}
PARTS = frozenset(_RANGES)
_LEADING_COLUMNS = 6
_COUNT = re.compile(r"(?i)(?:h[eb]?|hour)? ?(\d{1,4})(?:\.0+)? ?(?:[*abxh]|dst)?( ?[-–] ?\d\d?)?")
_DAY_FRACTION = re.compile(r"0([.,]\d+)?|1([.,]0+)?")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([+-])(\d\d):?(\d\d)|(?:utc|gmt) ?([+-])(\d\d?)()")


def offset_of(cell: str) -> float:
    """The seconds east of UTC of a cell like EST or +01:00, or NaN."""
    if match := _OFFSET.fullmatch(cell):
        sign, hours, minutes = (part for part in match.groups() if part is not None)
        return (-60 if sign == "-" else 60) * (60 * int(hours) + int(minutes or 0))
    return 3600 * ZONE_OFFSETS.get(cell.lower(), np.nan)


def part_of_time(header: str, sample: list[str], taken: set[str]) -> str | None:
    """Which of `PARTS` a column of whole numbers is, or "hhmm" for a clock without its colon."""
    said = concepts(header) | ({"hour"} if header.casefold() == "h" else set())
    if said & {"month", "period"} and sample and all(map(YEAR_MONTH.fullmatch, sample)):
        return "year_month"
    counts = [int(match[1]) for cell in sample if (match := _COUNT.fullmatch(cell))]
    foreign = [w for w in words(header) if not concepts_of(w) & {*TIME, "start", "end", "filler"}]
    if not said & TIME or 10 * len(counts) <= 8 * len(sample) or len(foreign) > 2:
        return None
    if said & {"load", "consumption", "price", "temperature", "duration", "premises", "weather"}:
        return None
    if words(header) & {"kwh", "kw", "mw", "mwh", "wh"} or re.search(r"\d", header):
        return None
    fitting = [
        part
        for part, (least, most) in _RANGES.items()
        if part in said and least <= min(counts) and max(counts) <= most
    ]
    if words(header) == {"mm"} and "month" in taken:
        return "minute"
    if fitting:  # "Hour of day" is an hour, and "Interval in the hour" a period
        return (
            "period"
            if "period" in fitting and "period" not in taken and "hour" in taken
            else ("hour" if "hour" in fitting else fitting[-1])
        )
    clock = all(count % 100 < 60 and count % 5 == 0 and count <= 2400 for count in counts)
    if said & {"time", "hour"} and clock and max(counts) > 60:
        return "hhmm"
    return (
        "period"
        if said & {"time", "hour"} and 25 < max(counts) <= 100 and "hour" not in taken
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

    def counts(j: int, part: str) -> np.ndarray | None:
        if j >= len(table.headers) or forms.get(j, part) != part:
            return None
        meaning = meaning_of(table.headers[j])
        if meaning.quantity or meaning.concepts & {"premises", "id", "value", "station"}:
            return None
        sample = table.sample(j)
        counted = sum(bool(_COUNT.fullmatch(cell)) for cell in sample)
        if key_rank(table.headers[j]) is not None or counted < 0.9 * len(sample):
            return None
        own = _counts(table, j)
        own = own[~np.isnan(own)]
        return (
            own
            if own.size and _RANGES[part][0] <= own.min() <= own.max() <= _RANGES[part][1]
            else None
        )

    if "date" not in kinds and not {"year", "month", "day"} <= kinds:
        for j in range(min(len(table.headers), _LEADING_COLUMNS)):
            parts = dict(enumerate(("year", "month", "day"), j))
            if all(counts(*pair) is not None for pair in parts.items()):
                found = parts
                break
        else:
            return found
    after = min(j for j, form in {**forms, **found}.items() if form in ("date", "day"))
    for j in range(after + 1, after + 3):
        if (own := counts(j, "period")) is None or own.min() > 1:
            continue
        size = len(np.unique(own))
        # Unlike readings, each number comes once a day, and they follow each other.
        changes = np.diff(own)
        in_turn = (np.abs(changes[changes != 0]) == 1).mean() > 0.9 if size > 1 else False
        if in_turn and size in (24, 25, 48, 50, 96, 100) and np.ptp(own) == size - 1:
            found[j] = "hour" if size < 26 else "period"
            minutes = counts(j + 1, "minute") if size < 26 and (changes == 0).mean() > 0.4 else None
            if minutes is not None and minutes.max() >= 30 and not (minutes % 5).any():
                found[j + 1] = "minute"
            break
    return found


def stamps_of(table: Table, columns: tuple[int, ...], forms: Mapping[int, str]) -> Stamps:
    """The times that the `columns` give together. `forms` says what each is."""
    return _with_late_midnights(_stamps_of(table, columns, forms))


def _with_late_midnights(stamps: Stamps) -> Stamps:
    """Some files end a day with 00:00 under that day's own date, where others write 24:00."""
    wall = np.maximum(stamps.day_first, stamps.month_first)
    # Distinct cells are in the order in which they first occur.
    at = np.flatnonzero((wall % DAY == 0) & (wall != INVALID))
    late = (at > 0) & (wall[at - 1] - wall[at] >= DAY - 3600) & (wall[at - 1] - wall[at] < DAY)
    if not len(at) or not late.all() or (np.diff(wall[: at[0]]) < 0).any() or at[0] < 12:
        return stamps
    day_first, month_first = (
        np.where((own % DAY == 0) & (own != INVALID), own + DAY, own)
        for own in (stamps.day_first, stamps.month_first)
    )
    return replace(stamps, day_first=day_first, month_first=month_first, has_hour_24=True)


def _stamps_of(table: Table, columns: tuple[int, ...], forms: Mapping[int, str]) -> Stamps:
    if len(columns) == 1:
        return parse_stamps(table.columns[columns[0]])
    parts = {forms[j]: j for j in columns if forms.get(j) in (*PARTS, "hhmm", "zone", "year_month")}
    texts = [_without_serials(_text(table, j)) for j in columns if j not in parts.values()]
    if "year" in parts:
        texts.insert(0, _dates(table, parts))
    elif {"year_month", "day"} <= set(parts):
        months = pc.replace_substring_regex(
            _text(table, parts["year_month"]), YEAR_MONTH.pattern, r"\1-\2"
        )
        texts.insert(0, pc.binary_join_element_wise(months, _text(table, parts["day"]), "-"))
    if not texts:
        raise InputError(
            f"{table.source}: these columns hold no date. Add it with {spell('--time-column')}."
        )
    if len(texts) > 1 or set(parts) - {"zone"}:
        texts[0] = pc.replace_substring_regex(
            texts[0], r"(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$", ""
        )
    stamps = parse_stamps(pc.binary_join_element_wise(*texts, " "))
    numbers = {
        part: _counts(table, j)
        for part, j in parts.items()
        if part in ("hour", "minute", "period", "hhmm")
    }
    if not numbers and "zone" not in parts:
        return stamps
    seconds, counted = _seconds(numbers, table) if numbers else (np.zeros(len(table)), False)
    if "hour" in parts and re.search(r"\d ?[-–] ?\d", table.cell(0, parts["hour"])):
        counted = False
    offsets = _by_cell(table, parts["zone"], offset_of) if "zone" in parts else None
    return _shifted(stamps, seconds, offsets, counted)


def _text(table: Table, j: int) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(pc.fill_null(table.columns[j].cast(pa.string()), ""))


def holds_day_fractions(header: str, sample: list[str]) -> bool:
    """Whether a column has times of day as a spreadsheet counts them, such as 0.5 for noon."""
    said = concepts(header)
    timed = said & {"time", "start", "end"} and not said & {"duration", "tariff"}
    if not timed or meaning_of(header).quantity or re.search(r"\d", header):
        return False
    if not all(map(_DAY_FRACTION.fullmatch, sample)):
        return False
    fives = np.array([288 * float(cell.replace(",", ".")) for cell in sample])
    return bool((fives % 288).any() and (np.abs(fives - fives.round()) < 0.02).all())


def _without_serials(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A spreadsheet's whole days as dates, and its fractions of a day as times."""

    def spelled(cell: str) -> str:
        if re.fullmatch(r"[3-6]\d{4}([.,]0+)?", cell):
            return str(np.datetime64("1899-12-30") + int(cell[:5]))
        if _DAY_FRACTION.fullmatch(cell):
            return "{:02}:{:02}".format(*divmod(round(1440 * float(cell.replace(",", "."))), 60))
        return cell

    encoded = cells.combine_chunks().dictionary_encode()
    distinct = encoded.dictionary.to_pylist()
    # 0.15 and 0.30 may also be a clock, but then there are hours after the first.
    if any(re.fullmatch(r"([2-9]|\d\d)[.,]\d\d", cell) for cell in distinct):
        return cells
    return pa.chunked_array([pa.array(map(spelled, distinct), pa.string()).take(encoded.indices)])


def _by_cell(table: Table, j: int, convert: Callable[[str], object]) -> np.ndarray:
    encoded = _text(table, j).combine_chunks().dictionary_encode()
    return np.array([convert(cell) for cell in encoded.dictionary.to_pylist()], float)[
        encoded.indices.to_numpy()
    ]


def _counts(table: Table, j: int) -> np.ndarray:
    return _by_cell(table, j, lambda cell: m[1] if (m := _COUNT.fullmatch(cell)) else np.nan)


def _dates(table: Table, parts: Mapping[str, int]) -> pa.ChunkedArray:
    names = ("year", "month", "day") if {"month", "day"} <= set(parts) else ("year", "day_of_year")
    if not set(names) <= set(parts):
        raise InputError(
            f"{table.source}: a year needs a month and a day. Add {spell('--time-column')} for "
            "each."
        )
    texts = [pc.replace_substring_regex(_text(table, parts[name]), r"\.0+$", "") for name in names]
    joined = pc.binary_join_element_wise(*texts, "-")
    if len(names) == 3:
        return joined
    days = pd.to_datetime(joined.to_pandas(), format="%Y-%j", errors="coerce")
    return pa.chunked_array([days.dt.strftime("%Y-%m-%d").fillna("").tolist()], pa.string())


def _seconds(numbers: Mapping[str, np.ndarray], table: Table) -> tuple[np.ndarray, bool]:
    """Seconds after midnight, and whether they count intervals from 1, and so mark their ends."""
    if "hhmm" in numbers:
        return 3600 * (numbers["hhmm"] // 100) + 60 * (numbers["hhmm"] % 100), False
    least = {part: np.fmin.reduce(values) for part, values in numbers.items()}
    most = {part: np.fmax.reduce(values) for part, values in numbers.items()}
    if "period" in numbers and "hour" in numbers and most["period"] > 12:
        # Periods may also be counted through a month. Then the hours say all.
        per_hour = max(round(most["period"] / 24), 1)
        if np.nanmax(np.abs(numbers["period"] / per_hour - numbers["hour"])) > 2:
            return _seconds({"hour": numbers["hour"]}, table)
    if "period" in numbers and ("hour" not in numbers or most["period"] > 12):
        count = most["period"] + (least["period"] == 0)
        steps = [s for s in (3600, 1800, 900, 600, 300) if abs(count * s - DAY) <= 3600]
        if not steps:
            raise InputError(
                f"{table.source}: its intervals are numbered up to {most['period']:g}, which makes "
                "no whole day, so their length is unknown. Give whole days, or times of day."
            )
        return steps[0] * numbers["period"], bool(least["period"])
    if "hour" not in numbers:
        return 60 * numbers["minute"], False
    hours = np.where(numbers["hour"] > 25, np.nan, numbers["hour"])
    from_one = bool(least["hour"] == 1 and most["hour"] >= 23)
    if "period" in numbers and most["period"] > 1:
        length = 3600 / (most["period"] + (least["period"] == 0))
        return 3600 * (hours - (least["hour"] > 0)) + length * (
            numbers["period"] + (least["period"] == 0)
        ), True
    if most.get("minute"):
        late = (hours >= 24) & (numbers["minute"] > 0)  # then hour 1 runs from 00:00 to 01:00
        return 3600 * (hours - late.any()) + 60 * numbers["minute"], bool(
            late.any() and least["minute"]
        )
    return 3600 * hours, from_one


def _shifted(
    dates: Stamps, seconds: np.ndarray, offsets: np.ndarray | None, counted: bool
) -> Stamps:
    """The `dates` with each row's seconds after them, and its offset."""
    pairs = dates.codes.astype(np.int64)
    for extra in (seconds, offsets):
        if extra is not None:
            codes, kinds = pd.factorize(extra, use_na_sentinel=False)
            pairs = pairs * len(kinds) + codes
    codes, kinds = pd.factorize(pairs)
    rows = np.empty(len(kinds), np.int64)
    rows[codes] = np.arange(len(codes))
    own, added = dates.codes[rows], np.nan_to_num(seconds[rows]).astype(np.int64)
    day_first, month_first = (
        np.where((wall[own] == INVALID) | np.isnan(seconds[rows]), INVALID, wall[own] + added)
        for wall in (dates.day_first, dates.month_first)
    )
    stated = None if dates.offset_seconds is None else dates.offset_seconds[own]
    return Stamps(
        codes.astype(np.int32),
        day_first,
        month_first,
        offsets[rows] if stated is None and offsets is not None else stated,
        has_hour_24=dates.has_hour_24 or bool((added == DAY).any()),
        counted_seconds=added if counted else None,
    )
