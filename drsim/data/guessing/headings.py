"""Find the table in a text or a sheet: its delimiter, its header, and where its dates are."""

import re
from collections import Counter
from dataclasses import dataclass

from drsim.data.containers.delimited import DELIMITERS, Numbered, Text
from drsim.data.containers.workbook import Sheet
from drsim.data.layouts.schema import TableLayout
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.cutting import TYPES, is_filled, one_date
from drsim.data.reading.time_parsing import YEAR_MONTH, form_of
from drsim.data.table import NoTableError
from drsim.data.words.header_meaning import TIME
from drsim.data.words.header_words import concepts, words
from drsim.errors import InputError, spell

_DATE_COLUMNS, _LEAST_HOURS, _MOST_TITLE_ROWS = 40, 12, 30
_HOUR = re.compile(r"(?i)(h[eb]?|hour)? ?\d\d?(:\d\d)?( ?[-–] ?\d\d?(:\d\d)?)?")
# Files of typed records open with one about the file itself, which has dates too.
_FILE_RECORD = "HDR"
_PERSONAL = {"name", "address", "account", "customer", "service"}
_DATED = ("date", "datetime")


@dataclass(frozen=True)
class Found:
    """A table's place, and the evidence for it.

    Attributes:
        run: how many dated rows follow the header: the longer, the surer.
        headers: how many cells of the header are filled.
        dated: its dates are sure to be dates. Readings such as 31000 look like a sheet's dates.
    """

    spec: TableLayout
    date_column: int = 0
    run: int = _LEAST_HOURS
    headers: int = 0
    dated: bool = True


def find_table(page: Text | Sheet, options: ReadOptions, notes: Notes) -> Found:
    hint = re.match(r'(?i)"?sep=(.)', page.start) if isinstance(page, Text) else None
    given = "" if isinstance(page, Sheet) else options.delimiter or (hint[1] if hint else None)
    start = page.start if isinstance(page, Text) else ""
    candidates: list[Found] = []
    for delimiter in DELIMITERS if given is None else [given]:
        aligned = delimiter == "spaces" and not candidates and re.search(r"\d +-?\d", start)
        if given is None and not aligned and (delimiter == "spaces" or delimiter not in start):
            continue
        try:
            head = [(line, row) for line, row in page.head(delimiter) if is_filled(row)]
        except InputError:
            continue
        spec = TableLayout(delimiter=delimiter or None, decimal=options.decimal, blocks=True)
        found = _find_heading(head, spec, options.header_line)
        undated = options.header_line is None and not (found and found.dated)
        if undated and (other := _without_dates(head, spec, page.source, notes)):
            candidates = [other]
            break
        candidates += [found] if found else []
    if not candidates:
        raise NoTableError(page.source)
    best = max(candidates, key=lambda one: (one.run, one.headers))
    if best.spec.delimiter != "," and given is None:
        name = DELIMITERS[best.spec.delimiter or ","]
        notes.guess(f"Cells are separated by {name} ({spell('--delimiter')}).", "table.delimiter")
    if best.spec.header_line != 1:
        where = f"The header is on line {best.spec.header_line}"
        text = where if best.spec.header_line else "There is no header row"
        notes.guess(f"{text} ({spell('--header-line')}).", "table.header_line")
    return best


def _find_heading(head: Numbered, spec: TableLayout, header_line: int | None) -> Found | None:
    """The header is the row before the longest run of rows with a date in the same column."""
    rows = [[cell.strip() for cell in row] for _, row in head]
    forms = [_forms(row[:_DATE_COLUMNS]) for row in rows]
    tallies = {
        kinds: Counter(j for row in forms for j, form in enumerate(row) if form in kinds)
        for kinds in (_DATED, ("year",), ("number",))
    }
    most = {kinds: max(tally.values(), default=0) for kinds, tally in tallies.items()}
    if not any(most.values()):
        return None
    # A date or two in a title must not outweigh a whole column of years or of serial numbers.
    accepted = next(kinds for kinds in most if 3 * most[kinds] > max(most.values()))
    column = max(sorted(tallies[accepted]), key=tallies[accepted].__getitem__)
    dated = [
        column < len(own) and own[column] in accepted and row[0] != _FILE_RECORD
        for own, row in zip(forms, rows, strict=True)
    ]
    begins = [k for k in range(len(rows)) if dated[k] and not (k and dated[k - 1])]
    if not (runs := {k: [*dated[k:], False].index(False) for k in begins}):
        return None

    def heads_a_table(k: int) -> bool:
        above = rows[k - 1] if k else []
        return len(above) > column and _names_time(above[column]) and sum(map(bool, above)) > 1

    longest = max(begins, key=runs.__getitem__)
    # One mistyped date, or a subtotal, must not pass for the header of the rows after it.
    alike = [k for k in begins if k <= longest and _shape(rows[k]) == _shape(rows[longest])]
    begin = next(
        (k for k in begins if k <= longest and heads_a_table(k) and (k in alike or runs[k] > 3)),
        alike[0],
    )
    while begin and _is_mistyped(rows[begin - 1], rows[begin], column):
        begin -= 1
    if header_line is not None:
        return Found(spec.changed(header_line=header_line), column, runs[longest])
    if count := _header_rows(rows[:begin], column, len(rows[longest])):
        spec = spec.changed(header_line=head[begin - count][0], header_rows=count)
    else:
        spec = spec.changed(header_line=0, first_line=head[begin][0] if begin else None)
    headers = rows[begin - count : begin]
    named = any("time" in concepts("".join(row[column : column + 1])) for row in headers)
    sure = runs[longest] > 3 and (named or form_of("".join(rows[begin][column:][:1])) in _DATED)
    filled = max((sum(map(bool, row)) for row in headers), default=0)
    return Found(spec, column, runs[longest], filled, sure)


def _header_rows(above: list[list[str]], column: int, width: int) -> int:
    """A logger may write names, then units or types, then how each value was formed."""
    if not above or not _is_header(last := above[-1], column, width):
        return 0
    if len(above) > 2 and not last[column] and _continues(above[-3], above[-2], column):
        return 3
    typed = sum(cell.lower() in TYPES for cell in last) > 2
    return 2 if len(above) > 1 and (typed or _continues(above[-2], last, column)) else 1


def _names_time(cell: str) -> bool:
    return bool(concepts(cell) & TIME)


def _forms(row: list[str]) -> list[str | None]:
    """The form of each cell. A "year" has a month or a day beside it."""
    forms: list[str | None] = [form_of(cell) for cell in row]
    for j, cell in enumerate(row):
        if YEAR_MONTH.fullmatch(cell) and any(re.fullmatch(r"[0-3]?\d", c) for c in row[j : j + 4]):
            forms[j] = "year"
        elif len(cell) in (4, 6) and re.fullmatch(r"(19|20)\d\d(\.0)?", cell):
            beside = row[max(j - 1, 0) : j] + row[j + 1 : j + 2]
            if any(re.fullmatch(r"[0-3]?\d?\d(\.0)?", other) for other in beside):
                forms[j] = "year"
    return forms


def _is_mistyped(row: list[str], reading: list[str], column: int) -> bool:
    """Whether `row` is a reading too, whose date cannot be read."""
    alike = len(row) == len(reading) and _shape(row) == _shape(reading) and row[0] != _FILE_RECORD
    return alike and sum(map(str.isdigit, row[column])) >= 4 and not _names_time(row[column])


def _shape(row: list[str]) -> list[bool]:
    """Which of the first cells hold a digit."""
    return [any(map(str.isdigit, cell)) for cell in row[:2]]


def _is_header(row: list[str], column: int, width: int) -> bool:
    if len(row) <= column or (row[0] == _FILE_RECORD and form_of(row[column])):
        return False
    if words(row[column]) & _PERSONAL and not _names_time(row[column]):
        return False
    return len(row) >= min(width, 2) and any(row[1:] if width > 1 else row)


def _continues(above: list[str], row: list[str], column: int) -> bool:
    """Whether `row` is the second of two header rows, such as ",kWh,°C".

    Then it is the row above that names the time, and as wide a row, so no title.
    """
    if min(len(above), len(row)) <= column or sum(map(bool, above)) < max(2, sum(map(bool, row))):
        return False
    own = _names_time(re.sub(r"(?i)^ts$|utc|gmt|local( time)?|\b(yy|mm|dd|hh).*", "", row[column]))
    return (
        _names_time(above[column])
        and not own
        and not words(" ".join(above[:1])) & _PERSONAL - {"customer", "account"}
    )


def _without_dates(head: Numbered, spec: TableLayout, source: str, notes: Notes) -> Found | None:
    """A table whose header holds the times, or a report of one day."""
    rows = [[cell.strip() for cell in row] for _, row in head]
    for (line, _), row in zip(head[:_MOST_TITLE_ROWS], rows, strict=False):
        timed = [form_of(cell) in _DATED for cell in row[:50]]
        if sum(timed) >= _LEAST_HOURS and all(timed[timed.index(True) :][:_LEAST_HOURS]):
            notes.guess(
                "The times stand in the header, so each row was read as a column.",
                "table.transposed",
            )
            return Found(spec.changed(header_line=line, transposed=True))
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        where = next((w for w in ("title", "name") if one_date(rows[:at], source, w)), None)
        if where and _heads_hours(row, rows[at + 1 : at + 1 + _LEAST_HOURS]):
            notes.guess(f"The date comes from the file's {where}.", "table.date_in")
            return Found(spec.changed(header_line=head[at][0], date_in=where))
    return None


def _heads_hours(row: list[str], below: list[list[str]]) -> bool:
    if any(form_of(cell) in _DATED for own in (row, *below[:1]) for cell in own[:9]):
        return False
    if len({cell for cell in row[:200] if _HOUR.fullmatch(cell)}) >= _LEAST_HOURS:
        return True
    return len(below) == _LEAST_HOURS and any(
        concepts(cell) & {"hour", "time", "period"}
        and all(j < len(own) and _HOUR.fullmatch(own[j]) for own in below)
        for j, cell in enumerate(row[:3])
    )
