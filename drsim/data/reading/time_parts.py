"""A time that is spread over several columns: a date or its parts, then a clock or numbers."""

import calendar
import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.layouts.schema import CLOCK_PARTS, DATE_PARTS, TimeLayout
from drsim.data.reading.time_parsing import (
    DAY,
    INVALID,
    YEAR_MONTH,
    ZONE_OFFSETS,
    Stamps,
    parse_stamps,
)
from drsim.data.table import Table
from drsim.errors import InputError, spell

COUNT = re.compile(r"(?i)(?:h[eb]?|hour)? ?(\d{1,4})(?:\.0+)? ?(?:[*abxh]|dst)?( ?[-–] ?\d\d?)?")
DAY_FRACTION = re.compile(r"0([.,]\d+)?|1([.,]0+)?")
MIDNIGHT = re.compile(r"(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([+-])(\d\d):?(\d\d)|(?:utc|gmt) ?([+-])(\d\d?)()")


def offset_of(cell: str) -> float:
    """The seconds east of UTC of a cell like EST or +01:00, or NaN."""
    if match := _OFFSET.fullmatch(cell):
        sign, hours, minutes = (part for part in match.groups() if part is not None)
        return (-60 if sign == "-" else 60) * (60 * int(hours) + int(minutes or 0))
    return 3600 * ZONE_OFFSETS.get(cell.lower(), np.nan)


def stamps_of(table: Table, time: TimeLayout) -> Stamps:
    """The times that a layout's columns give together."""
    parts = {key: table.find(name, f"time.{key}") for key, name in time.parts.items()}
    columns = [table.find(name, "time.columns") for name in time.columns]
    if time.since and not time.format:
        stamps = _since(table, columns, time)
    elif time.format:
        texts = [table.text(j) for j in columns]
        stamps = _formatted(pc.binary_join_element_wise(*texts, " "), time, table.source)
    elif len(columns) == 1 and not parts:
        stamps = parse_stamps(table.columns[columns[0]])
    else:
        texts = [*_dates(table, parts), *(_without_serials(table.text(j)) for j in columns)]
        if not texts:
            raise InputError(
                f"{table.source}: these columns hold no date. Add it with {spell('--time-column')}."
            )
        if len(texts) > 1 or set(parts) - {"offset"}:
            texts[0] = pc.replace_substring_regex(texts[0], MIDNIGHT.pattern, "")
        stamps = parse_stamps(pc.utf8_trim_whitespace(pc.binary_join_element_wise(*texts, " ")))
    numbers = {part: counts(table, parts[part]) for part in CLOCK_PARTS if part in parts}
    if numbers or "offset" in parts or time.shift_minutes:
        seconds = np.full(len(table), 60.0 * time.shift_minutes)
        lengths = {"hour": 3600, "minute": 60, "period": 60 * (time.step_minutes or 0)}
        for part, own in numbers.items():
            clock = (
                3600 * (own // 100) + 60 * (own % 100) if part == "hhmm" else lengths[part] * own
            )
            seconds += np.where((clock > 26 * 3600 - 1) & (not time.since), np.nan, clock)
        offsets = _by_cell(table, parts["offset"], _offset) if "offset" in parts else None
        counted = time.counted or (time.is_counted and np.fmin.reduce(seconds) > 0)
        stamps = _shifted(stamps, seconds, offsets, bool(counted))
    if not time.midnight_ends_day:
        return stamps
    day_first, month_first = (
        np.where((own % DAY == 0) & (own != INVALID), own + DAY, own)
        for own in (stamps.day_first, stamps.month_first)
    )
    return replace(stamps, day_first=day_first, month_first=month_first, has_hour_24=True)


def _offset(cell: str) -> float:
    """Like `offset_of`, and a bare number is hours."""
    hours = re.fullmatch(r"[+-]?(1[0-4]|\d)([.,]\d+)?", cell)
    return 3600 * float(cell.replace(",", ".")) if hours else offset_of(cell)


def _origin(time: TimeLayout, source: str) -> Stamps:
    origin = parse_stamps(pa.chunked_array([[time.since]]))
    if origin.day_first[0] == INVALID or origin.day_first[0] != origin.month_first[0]:
        raise InputError(
            f"{source}: time.since is '{time.since}'. Write it like \"2009-01-31 00:00\"."
        )
    return origin


def _since(table: Table, columns: list[int], time: TimeLayout) -> Stamps:
    origin, step = _origin(time, table.source), 60 * (time.step_minutes or 0)
    length = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}.get(time.counts or "", step)
    numbers = _by_cell(table, columns[0], lambda c: pd.to_numeric(c.replace(",", "."), "coerce"))
    seconds = np.round(np.where(np.abs(numbers) < 1e11, numbers, np.nan) * length)
    every = replace(origin, codes=np.zeros(len(table), np.int32))
    return replace(_shifted(every, seconds, None, False), has_hour_24=False)


def _formatted(cells: pa.ChunkedArray, time: TimeLayout, source: str) -> Stamps:
    """Times in the layout's own `format`. If that has no year, it is the year of `since`."""
    form, year = time.format or "", ""
    if time.since and "%y" not in form.lower():
        first = _origin(time, source).day_first[0].astype("datetime64[s]")
        form, year = f"{form} %Y", f" {str(first)[:4]}"

    def parsed(cell: str) -> tuple[int, float]:
        for text, days in ((cell, 0), (re.sub(r"24(?=:?00(:?00)?$)", "00", cell), 1)):
            with contextlib.suppress(ValueError, re.error):
                moment = datetime.strptime(text + year, form)
                offset, wall = moment.utcoffset(), calendar.timegm(moment.timetuple())
                return wall + days * DAY, np.nan if offset is None else offset.total_seconds()
        return INVALID, np.nan

    encoded = cells.combine_chunks().dictionary_encode()
    walls, offsets = map(np.array, zip(*map(parsed, encoded.dictionary.to_pylist()), strict=True))
    return Stamps(encoded.indices.to_numpy(), walls, walls, offsets if "%z" in form else None)


def _without_serials(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A spreadsheet's whole days as dates, and its fractions of a day as times."""

    def spelled(cell: str) -> str:
        if re.fullmatch(r"[3-6]\d{4}([.,]0+)?", cell):
            return str(np.datetime64("1899-12-30") + int(cell[:5]))
        if DAY_FRACTION.fullmatch(cell):
            return "{:02}:{:02}".format(*divmod(round(1440 * float(cell.replace(",", "."))), 60))
        return cell

    encoded = cells.combine_chunks().dictionary_encode()
    distinct = encoded.dictionary.to_pylist()
    # 0.15 and 0.30 may also be a clock, but then there are hours after the first.
    if any(re.fullmatch(r"([2-9]|\d\d)[.,]\d\d", cell) for cell in distinct):
        return cells
    return pa.chunked_array([pa.array(map(spelled, distinct), pa.string()).take(encoded.indices)])


def _by_cell(table: Table, j: int, convert: Callable[[str], object]) -> np.ndarray:
    encoded = table.text(j).combine_chunks().dictionary_encode()
    return np.array([convert(cell) for cell in encoded.dictionary.to_pylist()], float)[
        encoded.indices.to_numpy()
    ]


def counts(table: Table, j: int) -> np.ndarray:
    return _by_cell(table, j, lambda cell: m[1] if (m := COUNT.fullmatch(cell)) else np.nan)


def _dates(table: Table, parts: Mapping[str, int]) -> list[pa.ChunkedArray]:
    """The text of the dates, if the `parts` make one."""
    texts = {
        part: pc.replace_substring_regex(table.text(parts[part]), r"\.0+$", "")
        for part in DATE_PARTS
        if part in parts
    }
    if {"year", "month", "day"} <= set(texts):
        return [pc.binary_join_element_wise(texts["year"], texts["month"], texts["day"], "-")]
    if {"year_month", "day"} <= set(texts):
        months = pc.replace_substring_regex(texts["year_month"], YEAR_MONTH.pattern, r"\1-\2")
        return [pc.binary_join_element_wise(months, texts["day"], "-")]
    if {"year", "day_of_year"} <= set(texts):
        joined = pc.binary_join_element_wise(texts["year"], texts["day_of_year"], "-")
        days = pd.to_datetime(joined.to_pandas(), format="%Y-%j", errors="coerce")
        return [pa.chunked_array([days.dt.strftime("%Y-%m-%d").fillna("").tolist()], pa.string())]
    if "year" in texts:
        raise InputError(
            f"{table.source}: a year needs a month and a day. Add {spell('--time-column')} for "
            "each."
        )
    return []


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
