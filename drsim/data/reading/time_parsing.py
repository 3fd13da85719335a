"""Dates and times as people write them, into seconds on the wall clock."""

import re
from dataclasses import dataclass
from datetime import date, tzinfo
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

INVALID = np.iinfo(np.int64).min
DAY = 86_400
Form = Literal["datetime", "date", "time", "number"]

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan jän ene gen sty янв oca",
            "feb fev fév lut фев şub",
            "mar mär mrz mrt maa мар",
            "apr avr abr kwi апр nis",
            "may mai mei maj mag мая май",
            "jun juin giu cze июн haz",
            "jul juil lug июл tem",
            "aug aoû aou ago sie авг ağu",
            "sep set wrz сен eyl",
            "oct okt out ott paź окт eki",
            "nov ноя kas",
            "dec dez déc dic des gru дек ara",
        ],
        1,
    )
    for name in names.split()
}
ZONE_OFFSETS: dict[str, float] = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
ZONE_OFFSETS |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3}
ZONE_OFFSETS |= {"aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "jst": 9, "kst": 9}
ZONE_OFFSETS |= {"nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8, "sgt": 8, "sast": 2}
ZONE_OFFSETS |= {
    f"{z}{s}t": h + (s == "d") for z, h in zip("ecmp", range(-5, -9, -1), strict=True) for s in "sd"
}

_DATE = (
    r"(?:[^\W\d]{2,10}\.?,? )??(?P<date>\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?[日일.]?"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}\.?|\d\d)"
    r"|\d{4}[-/ ][^\W\d]{3,10}[-/ ]\d\d?"
    r"|\d\d?(?:st|nd|rd|th)?[-/. ]{0,2}[^\W\d]{3,10}[-/., ]{0,2}(?:\d{4}|\d\d)"
    r"|[^\W\d]{3,10}[-. ]{1,2}\d\d?(?:st|nd|rd|th)?[-, ]{1,2}\d{4}"
    r"|(?:19|20)\d{6}(?=[t :_-]))"
)
_TIME = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?|h|(?= ?[ap]))"
    r" ?(?P<half>[ap])?(?(half)\.? ?m\.?)"
)
_ZONE = (
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?:\[.*\])?"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:t|,? |_|:|-| at | - ){_TIME}{_ZONE})?")
_CLOCK = re.compile(rf"(?=.*[:aph]|\d{{4}} ?(utc|z)$){_TIME}{_ZONE}")
_RANGE = re.compile(
    r"(?<=:\d\d)((?: ?[ap]m)?(?: ?\(?[a-z]{3,4}\)?| ?z|[+-]\d\d:?\d\d)??)"
    r"(?: - | ?[–~〜～] ?| (?:to|bis|tot|à|a) |/(?=\d{4}-)).*"
)
# Applied in turn, these bring other ways to write a time to the usual one.
_RESPELLINGS = tuple(
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"^'|^=\"|\"$|(?<=\d) ?(?:uhr|hrs?|uur)$", ""),
        (r" (?:klo?\.?|um|de|à) ", " "),
        (r"(\d)[時时시] ?(?:(\d\d)[分분]?)?$", lambda m: f"{m[1]}:{m[2] or '00'}"),
        (r"日(?=\d)", "日 "),
        # Which of the two hours that a clock repeats: 2A and 2B, 02:00*, 02:00 DST.
        (r"(?<=\d)(?: ?\*| ?\(?dst\)?|(?<=:\d\d) ?[ab]|x)$|(?<=\d)[ab](?=:\d\d)", ""),
        (r"\(([a-z]{3,4}(?:[+-][\d:]+)?)\)$", r"\1"),
        (r"^(\d+[./-]\d+[./-]\d+[ t]\d\d?)(?: ?[-–] ?\d\d?)?$", r"\1:00"),
    )
)
YEAR_MONTH = re.compile(r"((?:19|20)\d\d)[-/]?(0[1-9]|1[0-2])")
_PLAIN = re.compile(r"[\d./-]+ \d\d?:\d\d(:\d\d)?( [ap]m)?|[\d.,]*")
_DASHED_RANGE = re.compile(r"(\d\d?):(\d\d) ?- ?(\d\d?):(\d\d)$")
_NUMBER = re.compile(
    r"(?:19|20)\d{6}(?:\d\d){0,3}|(?:[12]\d|9)\d{8}(?:\d{3}|\.\d+)?|[3-6]\d{4}(?:[.,]\d+)?"
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of times. The arrays go by distinct cell, and `codes` maps rows to them.

    The two wall clocks differ only for dates like 03/04/2024, and are INVALID where unreadable.
    """

    codes: np.ndarray
    day_first: np.ndarray
    month_first: np.ndarray
    offset_seconds: np.ndarray | None = None
    """NaN for a cell without one."""
    zone: tzinfo | None = None
    has_hour_24: bool = False
    counted_seconds: np.ndarray | None = None
    """Where the intervals of a day are numbered from 1: the number times their length."""


def _tidy(cell: str) -> str:
    cell = " ".join(cell[:200].lower().replace("−", "-").split())
    if _PLAIN.fullmatch(cell):
        return cell
    cell = _RANGE.sub(r"\1", cell)
    for pattern, usual in _RESPELLINGS:
        cell = pattern.sub(usual, cell)
    return cell


def is_range(cell: str) -> bool:
    """Whether a cell gives both ends of an interval, as in 13:00 - 14:00."""
    cell = " ".join(cell[:200].lower().split())
    dashed = re.fullmatch(r"(\d\d?):\d\d-(\d\d?):\d\d", cell)
    return bool(_RANGE.search(cell) or (dashed and (int(dashed[2]) - int(dashed[1])) % 24 < 2))


def _without_ranges(cells: list[str]) -> list[str]:
    """13:00-14:00 is a range and 13:00-05:00 has an offset. Only a whole column tells which."""
    found = [_DASHED_RANGE.search(cell) for cell in cells[:2000]]
    minutes = {(60 * (int(m[3]) - int(m[1])) + int(m[4]) - int(m[2])) % 1440 for m in found if m}
    ends = {m.group(3, 4) for m in found if m}
    if len(ends) > 2 or (len(ends) == 2 and len(minutes) == 1):
        return [_DASHED_RANGE.sub(r"\1:\2", cell) for cell in cells]
    return cells


@lru_cache(1 << 14)
def form_of(cell: str) -> Form | None:
    """What kind of time a cell could be. A "number" could be a reading just as well."""
    if len(cell) > 80:
        return None
    cell = _tidy(cell)
    if match := _STAMP.fullmatch(cell):
        named = re.search(r"[^\W\d]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", match["date"]))
        if not named or named[0][:3] in _MONTHS or named[0][:4] in _MONTHS:
            return "datetime" if match["hour"] else "date"
    match = _CLOCK.fullmatch(cell)
    if match and (match["minute"] or match["half"]) and (match["zone"] or "z") in ZONE_OFFSETS:
        return "time"
    return "number" if _NUMBER.fullmatch(cell) else None


def parse_stamps(column: pa.ChunkedArray) -> Stamps:
    if pa.types.is_timestamp(column.type):
        return _from_timestamps(column)
    if pa.types.is_floating(column.type):  # as text, large ones would get an exponent
        cells = ["" if cell is None else f"{cell:.15g}" for cell in column.to_pylist()]
        column = pa.chunked_array([cells], pa.string())
    encoded = pc.fill_null(column.cast(pa.large_string()), "").combine_chunks().dictionary_encode()
    codes, cells = encoded.indices.to_numpy(), encoded.dictionary
    if iso := _from_iso(codes, cells):
        return iso
    parsed = [_parse(cell) for cell in _without_ranges(list(map(_tidy, cells.to_pylist())))]
    walls = np.array([one[:2] for one in parsed], dtype=np.int64).reshape(-1, 2)
    offsets = np.array([one[2] for one in parsed], dtype=float)
    offset = None if np.isnan(offsets).all() else offsets
    return Stamps(codes, walls[:, 0], walls[:, 1], offset, None, any(one[3] for one in parsed))


def _from_timestamps(column: pa.ChunkedArray) -> Stamps:
    encoded = pc.dictionary_encode(column, "encode").combine_chunks()
    times = pd.DatetimeIndex(encoded.dictionary.to_pandas())
    wall = times.tz_localize(None).as_unit("s").asi8
    offset = None if times.tz is None else (wall - times.as_unit("s").asi8).astype(float)
    return Stamps(encoded.indices.to_numpy(), wall, wall, offset, times.tz)


def _from_iso(codes: np.ndarray, cells: pa.Array) -> Stamps | None:
    """The quick way, for a column that is ISO 8601 throughout."""
    for zone in (None, "UTC"):
        try:
            seconds = cells.cast(pa.timestamp("s", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        if zone is None:
            return Stamps(codes, seconds, seconds)
        tails = pc.utf8_slice_codeunits(cells, -6).dictionary_encode()
        found = [
            re.search(r"Z$|([+-])(\d\d):?(\d\d)?$", tail) for tail in tails.dictionary.to_pylist()
        ]
        offset = np.array([_offset(*match.groups()) for match in found if match])[
            tails.indices.to_numpy()
        ]
        return Stamps(codes, seconds + offset, seconds + offset, offset.astype(float))
    return None


def _offset(sign: str | None, hours: str | None, minutes: str | None) -> int:
    return (-60 if sign == "-" else 60) * (60 * int(hours or 0) + int(minutes or 0))


def _parse(cell: str) -> tuple[int, int, float, bool]:
    """The wall clock if day first, and if month first; the offset; whether it says 24:00."""
    unreadable = INVALID, INVALID, np.nan, False
    if _NUMBER.fullmatch(cell):
        whole = len(re.split("[.,]", cell)[0])
        if whole == 5:  # a spreadsheet's days since 1900
            seconds = round((float(cell.replace(",", ".")) - 25569) * DAY)
            # Saved with a few decimals, it is off by up to half of the last one.
            slack = min(DAY / 10 ** max(len(cell) - 6, 0) / 2 + 1, 45)
            seconds = next(
                (
                    near
                    for s in (300, 60)
                    if abs((near := round(seconds / s) * s) - seconds) <= slack
                ),
                seconds,
            )
            return seconds, seconds, np.nan, False
        if (whole in (9, 12, 13) and not cell.startswith(("19", "20"))) or (
            whole == 10 and cell[:2] not in ("19", "20")
        ):  # since 1970, in UTC
            seconds = round(float(cell) / (1000 if whole > 10 else 1))
            return seconds, seconds, 0.0, False
        cell = f"{cell[:8]} {cell[8:]:0<4}"
    match = _STAMP.fullmatch(cell) if len(cell) <= 80 else None
    if not match or (match["zone"] and match["zone"] not in ZONE_OFFSETS):
        return unreadable
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = round(float((match["second"] or "0").replace(",", ".")))
    if (
        hour > (12 if match["half"] else 24)
        or minute > 59
        or second > 60
        or (hour == 24 and minute)
    ):
        return unreadable
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = np.nan
    if match["zone"] or match["sign"]:
        offset = 3600 * ZONE_OFFSETS.get(match["zone"], 0) + _offset(
            *match.group("sign", "hours", "minutes")
        )
    clock = 3600 * hour + 60 * minute + second
    first, second = (day if day == INVALID else day + clock for day in _midnights(match["date"]))
    return first, second, offset, hour == 24


@lru_cache(4096)
def _midnights(text: str) -> tuple[int, int]:
    parts = re.findall(r"\d+|[^\W\d年月日년월일]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return INVALID, INVALID
    a, b, c = parts
    if not (a.isdigit() and b.isdigit()):
        name, day = (b, a) if a.isdigit() else (a, b)
        year, day = (day, c) if len(day) == 4 else (c, day)
        orders = [(year, str(_MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)), day)] * 2
    else:
        orders = [(a, b, c)] * 2 if len(a) == 4 else [(c, b, a), (c, a, b)]

    def midnight(year: str, month: str, day: str) -> int:
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        try:
            return (date(int(year) + century, int(month), int(day)) - date(1970, 1, 1)).days * DAY
        except ValueError:
            return INVALID

    return midnight(*orders[0]), midnight(*orders[1])
