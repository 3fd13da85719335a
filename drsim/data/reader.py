"""The one reader behind every command: from a user's source to validated series."""

from typing import Any

import pandas as pd

from drsim.data.containers import Source
from drsim.data.guessing.proposal import EventsError as EventsError
from drsim.data.guessing.proposal import read_guessing
from drsim.data.layouts.record import note_layout
from drsim.data.layouts.schema import Layout, Quantity
from drsim.data.options import read_options
from drsim.data.reading.following import check_quantity, warned
from drsim.data.series import TimeSeries
from drsim.data.table import Table
from drsim.errors import Notice, spell

_MEANT_FOR: dict[str, tuple[Quantity, ...]] = {
    "load_unit": ("load",),
    "export_column": ("load",),
    "price_unit": ("price",),
    "bands": ("price",),
    "price_zone": ("price", "temperature", "value"),
    "temperature_unit": ("temperature",),
}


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


def guess(source: Source, quantity: Quantity | None = None, **options: Any) -> Layout:
    """Propose a layout for a source. `read(source, guess(source))` gives what `read_file` does.

    If the source is refused, the `RefusedError` has a `draft` of the layout to complete.

    Args:
        source: a file, several files, a folder or a pandas object.
        quantity: the main one. By default the first that it has of load, price and temperature.
        **options: the reader's options, each of which settles one guess.

    Returns:
        The `Layout`, with its `reasons` and its open `questions`.
    """
    layout = next(iter(read_file(source, quantity, **options).values())).layout
    assert layout is not None
    return layout


def read_named(
    source: Source, quantity: Quantity | None, name: str, options: dict[str, Any]
) -> dict[Quantity, TimeSeries]:
    """Like `read_file`, for a series with a `name` such as "carbon" or "forecast:prices".

    Where several columns could hold the series, the name chooses among them.
    """
    check_quantity(quantity)
    settings = read_options(options)
    found = read_guessing(source, quantity, name, settings)
    main, series = next(iter(found.items()))
    first = source[0] if isinstance(source, list) else source  # tables are a sample of a file
    if series.layout and not isinstance(first, pd.DataFrame | pd.Series | Table):
        note_layout(name or main, series.source, series.layout)
    codes = {notice.code for notice in series.notices}
    for option, meant in _MEANT_FOR.items():
        present = any(kind in found or f"{kind}_not_read" in codes for kind in meant)
        if getattr(settings, option) and not present:
            flag = spell("--band" if option == "bands" else f"--{option.replace('_', '-')}")
            message = f"{series.source}: no {meant[0]} was found in it, so {flag} did nothing."
            return found | {main: warned(series, Notice("option_unused", message))}
    return found
