"""The one reader behind every command: from a user's source to validated series."""

from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from drsim.data.containers import Source, read_tables
from drsim.data.events import lists_events
from drsim.data.guessing.column_roles import find_layout
from drsim.data.guessing.findings import Request
from drsim.data.guessing.time_columns import date_tables
from drsim.data.options import Notes, ReadOptions, listing, read_options
from drsim.data.reading import quality
from drsim.data.reading.local_times import settle_order
from drsim.data.reading.merging import merge
from drsim.data.reading.plausibility import implausible
from drsim.data.reading.table_series import read_piece
from drsim.data.series import ColumnRole, Quantity, TimeSeries
from drsim.data.table import Table
from drsim.data.words.header_meaning import quantity_of
from drsim.data.words.header_words import concepts
from drsim.errors import InputError, Notice, spell, suggest

QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
_MEANT_FOR = {
    "load_unit": ("load",),
    "export_column": ("load",),
    "price_unit": ("price",),
    "bands": ("price",),
    "price_zone": ("price", "temperature", "value"),
    "temperature_unit": ("temperature",),
}


class EventsError(InputError):
    """The source lists events where a series was expected."""


def read_series(source: Source, quantity: Quantity = "load", **options: Any) -> TimeSeries:
    """Read one quantity from a source. docs/data.md describes the forms that are read.

    Args:
        source: a file, several files, a folder or a pandas object.
        quantity: "load", "price", "temperature", or "value" for one column of numbers as it is.
        **options: each overrides a guess of the reader, such as `timezone`, `column` or
            `load_unit`. docs/data.md lists them.

    Returns:
        A `TimeSeries`, in kWh per interval, currency per MWh or °C.
    """
    return read_file(source, quantity, **options)[quantity]


def read_file(
    source: Source, quantity: Quantity | None = None, **options: Any
) -> dict[Quantity, TimeSeries]:
    """Read every quantity in a source.

    A fault in another than the main one is a warning, and leaves that quantity out.

    Args:
        source: a file, several files, a folder or a pandas object.
        quantity: the main one. By default the first that it has of load, price and temperature.
        **options: the reader's options, such as `timezone`. docs/data.md lists them.

    Returns:
        A `TimeSeries` by quantity, the main one first.
    """
    return read_named(source, quantity, "", options)


def read_named(
    source: Source, quantity: Quantity | None, name: str, options: dict[str, Any]
) -> dict[Quantity, TimeSeries]:
    """Like `read_file`, for a series with a `name` such as "carbon" or "forecast:prices".

    Where several columns could hold the series, the name chooses among them.
    """
    if quantity not in (None, *QUANTITIES):
        raise InputError(f"There is no quantity '{quantity}'. {suggest(quantity, QUANTITIES)}")
    settings, notes = read_options(options), Notes()
    tables = [
        dated
        for table in read_tables(source, settings, notes)
        for dated in date_tables(table, settings, notes)
    ]
    wanted = quantity or _implied(tables[0].table, settings)
    called = (
        _name(source) if len({one.table.source for one in tables}) > 1 else tables[0].table.source
    )
    if not settings.column and wanted != "value" and all(map(lists_events, tables)):
        raise EventsError(
            f"{called}: this is a list of events, not readings of {wanted}. Check that it is the "
            f"right file, or name the column with {spell('--column')}."
        )
    walls = settle_order(tables, settings, notes)
    request = Request(wanted, quantity is not None or settings.load_unit is not None, name)
    layouts = [
        find_layout(dated, wall, request, settings, notes)
        for dated, wall in zip(tables, walls, strict=True)
    ]
    present = [q for q in QUANTITIES if any(layout.has(q) for layout in layouts)]
    roles = tuple(dict.fromkeys(role for layout in layouts for role in layout.roles))
    if not quantity and settings.column:
        wanted = next(
            (q for q in present for r in roles if r.taken_for == q and r.column in settings.column),
            wanted,
        )
    main = quantity or (wanted if wanted in present else next(iter(present), wanted))
    if main not in present:
        raise _absent(called, main, tables[0].table, roles)

    found: dict[Quantity, TimeSeries] = {}
    for kind in sorted(present, key=lambda q: q != main):
        own = Notes(list(notes.guesses), list(notes.notices))
        try:
            pieces = [
                piece
                for dated, wall, layout in zip(tables, walls, layouts, strict=True)
                if layout.has(kind)
                and (piece := read_piece(dated, wall, layout, kind, settings, own))
            ]
            if pieces:
                series = _finish(merge(pieces, called, settings, own), settings, own)
                found[kind] = replace(series, columns=roles)
            elif kind == main:
                raise _absent(called, main, tables[0].table, roles)
        except InputError as error:
            if kind == main:
                raise
            skipped = Notice(f"{kind}_not_read", f"The {kind} was not read. {error}")
            found[main] = replace(found[main], notices=(*found[main].notices, skipped))
    if unused := [
        option
        for option, of in _MEANT_FOR.items()
        if getattr(settings, option) and not set(of) & set(present)
    ]:
        option = spell("--band" if unused[0] == "bands" else f"--{unused[0].replace('_', '-')}")
        message = (
            f"{called}: no {_MEANT_FOR[unused[0]][0]} was found in it, so {option} did nothing."
        )
        found[main] = replace(
            found[main], notices=(*found[main].notices, Notice("option_unused", message))
        )
    return found


def _absent(
    name: str, quantity: Quantity, table: Table, roles: tuple[ColumnRole, ...]
) -> InputError:
    reasons = [
        role
        for role in roles
        if role.why.startswith(("by its", "this is", "the title", "its long"))
    ]
    why = "".join(f" '{role.column}' was not read: {role.why}." for role in reasons[:3])
    return InputError(
        f"{name}: no column of {listing(table.headers)} holds readings of {quantity}.{why} Check "
        f"that it is the right file, or name the column with {spell('--column')}."
    )


def _implied(table: Table, options: ReadOptions) -> Quantity:
    """What a file of bare numbers is, going by its options, its title or its name."""
    if options.load_unit:
        return "load"
    if options.price_unit or options.price_zone or options.bands:
        return "price"
    if options.temperature_unit:
        return "temperature"
    named = Path(table.source).name
    by_name = quantity_of(Path(named).stem) if "premises" not in concepts(named) else None
    return table.stated.quantity or by_name or "load"


def _name(source: Source) -> str:
    return (
        f"{source[0]} and the files after it" if isinstance(source, list | tuple) else str(source)
    )


def _finish(series: TimeSeries, options: ReadOptions, notes: Notes) -> TimeSeries:
    frame, source = series.frame, series.source
    values = frame.to_numpy().T
    empty = np.isnan(np.fmax.reduce(values, axis=1))
    if empty.any():
        notes.warn(
            "empty_meter",
            f"{source}: no readings for {listing(list(frame.columns[empty]))}, so left out.",
        )
        frame, values = frame.loc[:, ~empty], values[~empty]
    if notes.repeats:
        notes.warn("repeats_dropped", f"{source}: {notes.repeats} exact repeats were dropped.")
    masks = {} if options.keep_flagged else quality.flag_series(replace(series, frame=frame))
    for code, mask in masks.items():
        meter, slot = np.argwhere(mask)[0]
        what = "impossible" if code == "spikes" else "from a stuck meter"
        notes.warn(
            code,
            f"{source}: {int(mask.sum())} readings look {what}, such as {values[meter, slot]:g} "
            f"for '{frame.columns[meter]}' at {frame.index[slot]:%Y-%m-%d %H:%M}. They are kept "
            f"out of fits and simulations, unless you pass {spell('--keep-flagged')}.",
        )
    if series.flagged is not None and not options.keep_flagged:
        masks["partly_covered"] = series.flagged[frame.columns].to_numpy().T
        notes.warn(
            "partly_covered",
            f"{source}: uneven readings cover {int(series.flagged.any(axis=1).sum())} intervals "
            "only in part, or from afar. They count in the total, and are kept out of fits and "
            f"simulations, unless you pass {spell('--keep-flagged')}.",
        )
    for notice in implausible(replace(series, frame=frame)):
        notes.warn(notice.code, notice.message)
    flagged = (
        pd.DataFrame(np.any(list(masks.values()), axis=0).T, frame.index, frame.columns)
        if masks
        else None
    )
    return replace(
        series,
        frame=frame,
        flagged=flagged,
        notices=tuple(notes.notices),
        guesses=tuple(notes.guesses),
        repeats=notes.repeats,
    )
