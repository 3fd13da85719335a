"""Tables without a column of dates: reports of one day, and tables whose header holds the times."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from drsim.data.reading.time_parsing import form_of
from drsim.data.table import Heading
from drsim.data.words.header_words import concepts

Rows = Sequence[Sequence[str]]

_LEAST_HOURS, _MOST_TITLE_ROWS = 12, 30
_HOUR = re.compile(r"(?i)(h[eb]?|hour)? ?\d\d?(:\d\d)?( ?[-–] ?\d\d?(:\d\d)?)?")
_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?!\d)")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}")


def lacks_dates(heading: Heading | None, rows: Rows) -> bool:
    """Whether no column of dates was found. Readings such as 31000 look like a sheet's dates."""
    if not heading or heading.run <= 3:
        return True
    if heading.first_row >= len(rows):
        return False
    at = slice(heading.date_column, heading.date_column + 1)
    cell, header = ("".join(row[at]) for row in (rows[heading.first_row], heading.headers))
    return form_of(cell.strip()) not in ("date", "datetime") and "time" not in concepts(header)


def with_date_column(rows: Rows, source: str) -> tuple[list[list[str]], str] | None:
    """Return the `rows` with a column of dates added, and a note on how, if that is possible."""
    if turned := _transposed(rows):
        return turned, "The times stand in the header, so each row was read as a column."
    dates: set[str] = set()
    in_name = {"-".join(parts) for parts in _DATE_IN_NAME.findall(Path(source).name)}
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if len(dates or in_name) == 1 and _heads_hours(row, rows[at + 1 : at + 1 + _LEAST_HOURS]):
            note = "The date comes from the " + ("title." if dates else "file's name.")
            date = (dates or in_name).pop()
            body = [[date, *own] if sum(map(bool, own)) > 1 else [] for own in rows[at + 1 :]]
            title = [[_DATE.sub("", cell) for cell in own] for own in rows[:at]]
            return [*title, ["date", *row], *body], note
        line = " ".join(row[:20])[:500]
        if "bookkeeping" not in concepts(line):
            dates |= {date for date in _DATE.findall(line) if form_of(date)}
    return None


def _transposed(rows: Rows) -> list[list[str]] | None:
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        timed = [form_of(cell.strip()) in ("date", "datetime") for cell in row[:50]]
        if sum(timed) >= _LEAST_HOURS and all(timed[(first := timed.index(True)) :][:_LEAST_HOURS]):
            body = [own for own in rows[at + 1 :] if any(own[first:])]
            names = [" ".join(filter(None, map(str.strip, own[:first]))) for own in body]
            cells = itertools.zip_longest(*(own[first:] for own in (row, *body)), fillvalue="")
            return [["time", *names], *map(list, cells)]
    return None


def _heads_hours(row: Sequence[str], below: Rows) -> bool:
    cells = [cell for own in (row, *below[:1]) for cell in own[:9]]
    if any(form_of(cell.strip()) in ("date", "datetime") for cell in cells):
        return False
    if len({cell for cell in row[:200] if _HOUR.fullmatch(cell.strip())}) >= _LEAST_HOURS:
        return True
    return len(below) == _LEAST_HOURS and any(
        concepts(cell) & {"hour", "time", "period"}
        and all(j < len(own) and _HOUR.fullmatch(own[j].strip()) for own in below)
        for j, cell in enumerate(row[:3])
    )
