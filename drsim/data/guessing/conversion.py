"""Guess the unit of some readings, and the numbers that stand for a missing one."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drsim.data.guessing.columns import Column
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.value_patterns import per_interval
from drsim.data.series import Quantity
from drsim.data.table import Table
from drsim.data.tidy_tables import has_own_times
from drsim.data.words import units
from drsim.data.words.units import Unit, unit_in
from drsim.errors import InputError, spell

# Loggers and weather services write these for a missing reading.
_NO_TEMPERATURE = (-9999, -9999.9, -999, -999.9, -99.9, -99, 999, 999.9, 9999, 9999.9)
_NO_READING = (-999, -999.9, -9999, -9999.9, -99999, -999999)
# Above this power, in kW, a single unitless meter is likelier to be in Wh or W than in kWh.
_LARGE_KW = 200
_COLD_F = 25


def find_units(
    values: np.ndarray,
    columns: list[Column],
    table: Table,
    quantity: Quantity,
    options: ReadOptions,
    notes: Notes,
) -> Sequence[Unit | None]:
    """The unit of each column. `values` has a row for each."""
    if quantity == "value":
        return [None] * len(columns)
    option, given = spell(f"--{quantity}-unit"), getattr(options, f"{quantity}_unit")
    forced = units.unit_named(given, quantity, option) if given else None
    stated = [column.unit_of(quantity) for column in columns]
    if forced:
        said = {unit or table.stated.units.get(quantity) or forced for unit in stated}
        if other := [
            u
            for u in said
            if (u.factor, u.shift, u.power) != (forced.factor, forced.shift, forced.power)
        ]:
            notes.warn(
                "option_contradicts_file",
                f"{table.source}: it says that its {quantity} is in {other[0].name}, but it was "
                f"read in {forced.name}, as {option} says.",
            )
        return [forced] * len(columns)
    for column, unit in zip(columns, stated, strict=True):
        if column.unit and not unit and not units.is_currency(column.unit):
            raise InputError(
                f"{table.source}: '{column.unit}' names no unit of {quantity}. Remove such "
                f"rows, or give {option}."
            )
    known = list(dict.fromkeys(unit for unit in stated if unit))
    if known:
        names = " and ".join(unit.name for unit in known)
        notes.guess(
            f"The unit of {quantity} is {names}, as the file says ({option}).", f"{quantity}.unit"
        )
    # A channel without a unit has that of the site's other channels.
    fallback = (
        known[0]
        if len(known) == 1 or all(stated)
        else _unstated(values, table, columns[stated.index(None)], quantity, notes)
    )
    return [unit or fallback for unit in stated]


def find_placeholders(
    values: np.ndarray, quantity: Quantity, notes: Notes
) -> list[tuple[float, ...]]:
    """For each row of `values`, the numbers that stand for a gap. They are made gaps in place."""
    found: list[tuple[float, ...]] = [()] * len(values)
    for k, own in enumerate(values if quantity in ("load", "temperature") else ()):
        if quantity == "load" and not np.fmin.reduce(own) <= max(_NO_READING):
            continue
        marked = np.isin(own, _NO_TEMPERATURE if quantity == "temperature" else _NO_READING)
        if marked.any() and (quantity == "temperature" or not (own[~marked] < -100).any()):
            notes.guess(f"{own[marked][0]:g} stands for a missing reading.", f"{quantity}.missing")
            notes.count("readings that are marked as missing", marked.sum())
            found[k], own[marked] = tuple(np.unique(own[marked]).tolist()), np.nan
    # A load is never negative by just such a number, so one column's marks hold for all.
    every = tuple(sorted({mark for marks in found for mark in marks}))
    same = not every or not np.isin(values, every).any()
    return [every] * len(values) if same else found


def _unstated(
    values: np.ndarray, table: Table, column: Column, quantity: Quantity, notes: Notes
) -> Unit:
    """The unit of columns whose header has none."""
    option = spell(f"--{quantity}-unit")
    suffix = re.sub(r"^.*\d", "", next(iter(table.sample(column.index)), ""))
    name = Path(table.source.partition(", sheet ")[0]).name
    in_name = quantity == "load" and not units.is_price_unit(name)
    for reason, unit in (
        ("its cells say", unit_in(suffix, quantity)),
        ("the title says", table.stated.units.get(quantity)),
        ("the file's name says", unit_in(name, quantity) if in_name else None),
    ):
        if unit:
            notes.guess(
                f"The unit of {quantity} is {unit.name}, as {reason} ({option}).",
                f"{quantity}.unit",
            )
            return unit
    usual = {"load": units.KWH, "price": units.PER_MWH, "temperature": units.CELSIUS}[quantity]
    sizes = np.abs(values[0] if quantity != "load" else per_interval(values[0, :10_000]))
    unit, high = usual, np.nanquantile(sizes, 0.9) if not np.isnan(sizes).all() else 0.0
    if quantity == "price" and 0 < high < 1:
        unit = units.PER_KWH
    elif quantity == "temperature" and high > 48:
        kelvin = high > 200 and np.nanquantile(sizes, 0.05) > 200
        if high > 125 and not kelvin:
            raise InputError(
                f"{table.source}: '{column.name}' has no unit, and {high:g} is no air temperature "
                f"in °C, °F or K. If it is in tenths of a degree, pass {option} '0.1 C'."
            )
        unit = units.KELVIN if kelvin else units.FAHRENHEIT
    doubt = f"By its size it is {unit.name}" if unit is not usual else None
    if quantity == "load" and column.says("load", "energy") and units.names_power(column.text):
        doubt = "It was read as kWh per interval, though its header suggests a power"
    elif quantity == "load" and high > _LARGE_KW and not table.in_memory:
        doubt = f"It was read as kWh per interval, though {high:g} may well be in Wh, W or MW"
    doubt = doubt and f"no unit is given for the {quantity}. {doubt}; {option} settles it."
    taken = f"No unit is given for the {quantity}, so it is taken to be {unit.name} ({option})."
    if doubt:
        notes.warn("assumed_unit", f"{table.source}: {doubt}")
    else:
        notes.guess(taken, f"{quantity}.unit")
    # Air that is mostly below 25 would be an arctic winter in °F.
    clear = quantity == "temperature" and not np.nanmedian(np.r_[values[0], 0]) > _COLD_F
    if doubt or not (clear or table.in_memory or has_own_times(table)):
        notes.ask(f"{quantity}_unit", f"N{doubt[1:]}" if doubt else taken)
    return unit
