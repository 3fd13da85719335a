"""The days that a user leaves out, such as those of an outage or a strike."""

import os
import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.containers import Source
from drsim.data.guessing.clocks import guess_order
from drsim.data.guessing.proposal import tables_in
from drsim.data.guessing.time_columns import candidates, dated_by, time_forms
from drsim.data.options import Notes, ReadOptions
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError, spell

_DAY = r"\d{4}-\d\d?-\d\d?"
_SPAN = re.compile(rf"({_DAY})(?:\s*(?:\.\.|/|:|to)\s*({_DAY}))?")


def excluded_days(given: Any, day_first: bool | None = None) -> tuple[date, ...]:
    """Local dates from dates, spans like 2024-07-01..2024-07-05, and files or tables of them."""
    if isinstance(given, pd.Series | pd.Index | np.ndarray):
        given = list(pd.Index(given))
    days: set[date] = set()
    for one in given if isinstance(given, list | tuple | set | frozenset) else [given]:
        if isinstance(one, date):
            days.add(pd.Timestamp(one).date())
        elif isinstance(one, pd.DataFrame):
            days.update(_of_table(one, day_first))
        elif isinstance(one, str | os.PathLike) and os.path.isfile(one):
            days.update(_of_file(one, day_first))
        elif one is not None:
            days.update(_of_text(str(one)))
    return tuple(sorted(days))


def _of_text(text: str) -> list[date]:
    days = []
    for part in filter(None, map(str.strip, re.split(r"[,;\n]", text))):
        try:
            if not (found := _SPAN.fullmatch(part)):
                raise ValueError
            span = pd.date_range(found[1], found[2] or found[1])
            days += [span[0].date(), *span.date[1:]]
        except (ValueError, IndexError):
            raise InputError(
                f"{spell('--exclude-days', part)} is no file, date or span of dates. Write it like "
                "2024-07-04 or 2024-07-01..2024-07-05."
            ) from None
    return days


def _of_file(path: Any, day_first: bool | None) -> list[date]:
    """A bare list, one date or span a line, or else a table."""
    content = read_bytes(path)
    lines = (
        [] if b"\0" in content or content[:2] == b"PK" else decode(content, str(path)).split("\n")
    )
    lines = list(filter(None, map(str.strip, lines)))
    dated = [line for line in lines if re.search(r"\d", line)]
    if dated and all(map(_SPAN.fullmatch, dated)):
        return _of_text("\n".join(dated))
    return _of_table(path, day_first)


def _of_table(source: Source, day_first: bool | None) -> list[date]:
    """One column of dates, or two with a first and a last day. An end at midnight counts too."""
    options, notes, days = ReadOptions(day_first=day_first), Notes(), []
    for table in tables_in(source, options, notes):
        forms = time_forms(table)
        sides = [dated_by(table, way, forms, notes) for way in candidates(table, forms)[:2]]
        if not sides or len({len(side.table) for side in sides}) > 1:
            raise InputError(f"{table.source}: each row needs a date, or a first and a last one.")
        order = guess_order(sides, options, notes)
        walls = [side.wall(order)[side.stamps.codes].astype("datetime64[s]") for side in sides]
        for first, last in zip(np.min(walls, axis=0), np.max(walls, axis=0), strict=True):
            days += list(pd.date_range(first, last, normalize=True).date)
    return days
