"""Bring a table to one row for each time: unfold it, split its cells, and choose its rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.layouts.schema import ACROSS, ROW, VALUE, Layout, TableLayout
from drsim.data.options import Notes
from drsim.data.reading.labels import combined, labels_of, rows_where
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import MismatchError, NoReadingsError, Table, extract
from drsim.errors import InputError

TIMED = re.compile(
    r"(\D*?)(\d\d?:\d\d(?::00)?(?: ?[ap]m)?)(?: ?(?:[-–~]|to) ?[\d:]+(?: ?[ap]m)?)?(.*)",
    re.IGNORECASE,
)


def shaped(table: Table, layout: Layout, notes: Notes) -> Table:
    spec, time = layout.table, layout.time
    for j in table.select(spec.fill_down, "table.fill_down"):
        cells = pc.fill_null_forward(pc.if_else(pc.equal(table.text(j), ""), None, table.text(j)))
        table = replace(table, columns=[*table.columns[:j], cells, *table.columns[j + 1 :]])
    if ROW in time.bound().columns:
        table = table.with_column(ROW, pa.array(_row_numbers(table, layout)))
    if time.across:
        others = map(table.place_of, (ROW, *time.columns, *time.parts.values(), *layout.meter))
        columns = table.select(time.across, "time.across", (j for j in others if j is not None))
        table = unfolded(table, columns, time.across_as)
    if spec.from_name:
        name = Path(table.source).as_posix()
        for group, cells in extract([name], spec.from_name, table.source).items():
            if cells.null_count:
                raise MismatchError(
                    f"{table.source}: its name does not match '{spec.from_name}'. Correct "
                    "table.from_name."
                )
            same = pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int8), cells)
            table = table.with_column(group, same)
    for column, pattern in spec.split.items():
        whole = table.text(table.find(column, "table.split"))
        for group, cells in extract(whole, pattern, table.source).items():
            table = table.with_column(group, cells)
    table = chosen_rows(table, spec, notes)
    for column, pattern in spec.split.items():
        whole = table.text(table.find(column, "table.split"))
        wrong = pc.and_not(pc.not_equal(whole, ""), pc.match_substring_regex(whole, pattern))
        if (row := pc.index(wrong, True).as_py()) >= 0 and not spec.skip_undated:
            raise MismatchError(
                f"{table.place(row)}: '{whole[row].as_py()[:40]}' does not match '{pattern}'. "
                "Correct it, or table.split."
            )
    return table


def _row_numbers(table: Table, layout: Layout) -> np.ndarray:
    """How many rows of the same meter stand above each. Rows with an hour are all of one day."""
    if layout.time.parts and not layout.time.across:
        return np.zeros(len(table), int)
    if keys := [labels_of(table, j) for j in map(table.place_of, layout.meter) if j is not None]:
        codes = combined(keys)[0]
        return np.asarray(pd.Series(codes).groupby(codes).cumcount())
    # An empty row of a sheet is a gap too.
    return np.arange(len(table)) if table.lines is None else table.lines - table.lines[0]


def chosen_rows(table: Table, spec: TableLayout, notes: Notes) -> Table:
    if not (spec.keep or spec.skip):
        return table
    kept = ~rows_where(table, spec.skip, "table.skip")
    if spec.keep:
        kept &= rows_where(table, spec.keep, "table.keep")
    if not kept.any():
        raise NoReadingsError(
            f"{table.source}: table.keep and table.skip leave none of its rows. Correct them."
        )
    notes.count("rows that the layout skips", (~kept).sum())
    return table if kept.all() else table.take(np.flatnonzero(kept))


def unfolded(table: Table, columns: Sequence[int], how: str) -> Table:
    """A row for each filled cell of the `columns`, with what its header says beside it."""
    if not columns:
        raise MismatchError(f"{table.source}: time.across leaves no column. Correct it.")
    labels = _labels(table, columns, how)
    order = np.arange(len(table) * len(columns)).reshape(len(columns), -1).T.ravel()
    values = pa.chunked_array([part for j in columns for part in table.text(j).chunks]).take(order)
    # A column for the hour that a clock repeats is empty on all other days.
    filled = pc.not_equal(values, "").to_numpy()
    cells = np.flatnonzero(filled) if filled.any() else np.arange(len(filled))
    rows, places = np.divmod(cells, len(columns))
    rest = table.only(sorted(set(range(len(table.headers))) - set(columns)))
    rest = replace(rest, headers=[h + " " * (h in (ACROSS, VALUE)) for h in rest.headers])
    long = rest.take(rows).with_column(ACROSS, pa.array(labels).take(places))
    return long.with_column(VALUE, values.take(cells))


def _labels(table: Table, columns: Sequence[int], how: str) -> list[str]:
    headers = [table.headers[j] for j in columns]
    if how == "position":
        _check_order(headers, table.source)
        return [str(place) for place in range(1, len(columns) + 1)]
    if how in ("date", "text"):
        return headers
    labels = []
    for header in headers:
        timed = TIMED.fullmatch(header) or re.fullmatch(r"(\D*)(\d\d[.h_]?\d\d)(\D*)", header)
        found = timed if how == "clock" else re.match(r"(\D*)(\d+)", header)
        if not found:
            raise MismatchError(
                f"{table.source}: the header '{header}' holds no {how}. Correct time.across."
            )
        own = found[2]
        labels.append(own if how != "clock" or form_of(own) == "time" else f"{own[:2]}:{own[-2:]}")
    if how == "clock" and ends_at_midnight(headers, labels):
        labels[-1] = "24:00"
    return labels


def _check_order(headers: Sequence[str], source: str) -> None:
    """Headers that differ only in a number must count up, though the last may be midnight's 0."""
    parts = [part for text in headers if (part := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", text))]
    if len(parts) == len(headers) and len({(part[1], part[3]) for part in parts}) == 1:
        numbers = [int(part[2]) for part in parts]
        if (np.diff(numbers[: None if numbers[-1] else -1]) < 0).any():
            raise InputError(
                f"{source}: the columns from '{headers[0]}' to '{headers[-1]}' are not in the "
                "order of their numbers. Sort them, or give time.across_as."
            )


def ends_at_midnight(headers: Sequence[str], clocks: Sequence[str]) -> bool:
    """Whether the last time of a day is the midnight at its end. A range gives its start."""
    ranges = re.search(r"\d ?([-–~]|to) ?\d", headers[0])
    midnight = re.fullmatch(r"(?i)(24|0?0):00(:00)?|12:00 ?am", clocks[-1])
    return bool(midnight and not ranges and clocks[-1] != clocks[0])
