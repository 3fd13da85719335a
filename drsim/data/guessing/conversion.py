"""Settle the unit of some readings, and convert them."""

import re
from pathlib import Path

import numpy as np

from drsim.data.guessing.columns import Column
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.value_patterns import per_interval
from drsim.data.series import Quantity
from drsim.data.table import Table
from drsim.data.words import units
from drsim.data.words.units import Unit, unit_in
from drsim.errors import InputError, spell

# Loggers and weather services write these for a missing reading.
_NO_TEMPERATURE = (-9999, -9999.9, -999, -999.9, -99.9, -99, 999, 999.9, 9999, 9999.9)
_NO_READING = (-999, -999.9, -9999, -9999.9, -99999, -999999)
# Above this power, in kW, a single unitless meter is likelier to be in Wh or W than in kWh.
_LARGE_KW = 200


def convert(
    values: np.ndarray,
    columns: list[Column],
    table: Table,
    quantity: Quantity,
    options: ReadOptions,
    notes: Notes,
) -> np.ndarray:
    """Convert the rows of `values` to drsim's units, in place.

    Powers stay in kW. The result is a mask that is True for those rows.
    """
    if quantity == "value":
        return np.zeros(len(columns), dtype=bool)
    option, given = spell(f"--{quantity}-unit"), getattr(options, f"{quantity}_unit")
    forced = unit_in(given, quantity) if given else None
    if given and not forced:
        raise InputError(
            f"'{given}' is not a unit of {quantity}. Give {option} one like "
            f"{units.EXAMPLES[quantity]}."
        )
    _remove_placeholders(values, quantity, notes)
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
        chosen = [forced] * len(columns)
    else:
        for column, unit in zip(columns, stated, strict=True):
            if column.unit and not unit and not units.is_currency(column.unit):
                raise InputError(
                    f"{table.source}: '{column.unit}' names no unit of {quantity}. Remove such "
                    f"rows, or give {option}."
                )
        known = list(dict.fromkeys(unit for unit in stated if unit))
        if known:
            names = " and ".join(unit.name for unit in known)
            notes.guess(f"The unit of {quantity} is {names}, as the file says ({option}).")
        # A channel without a unit has that of the site's other channels.
        fallback = (
            known[0]
            if len(known) == 1 or all(stated)
            else _unstated(values, table, columns[stated.index(None)], quantity, notes)
        )
        chosen = [unit or fallback for unit in stated]
    for own, unit in zip(values, chosen, strict=True):
        if unit.factor != 1 or unit.shift:
            own *= unit.factor
            own += unit.shift
    return np.array([unit.power for unit in chosen])


def _remove_placeholders(values: np.ndarray, quantity: Quantity, notes: Notes) -> None:
    if quantity == "price":
        return
    for own in values:
        if quantity == "load" and not np.fmin.reduce(own) <= max(_NO_READING):
            continue
        marked = np.isin(own, _NO_TEMPERATURE if quantity == "temperature" else _NO_READING)
        if marked.any() and (quantity == "temperature" or not (own[~marked] < -100).any()):
            notes.guess(f"{own[marked][0]:g} stands for a missing reading.")
            own[marked] = np.nan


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
            notes.guess(f"The unit of {quantity} is {unit.name}, as {reason} ({option}).")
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
    elif (
        quantity == "load" and high > _LARGE_KW and (table.delimiter or ", sheet " in table.source)
    ):
        doubt = f"It was read as kWh per interval, though {high:g} may well be in Wh, W or MW"
    if doubt:
        notes.warn(
            "assumed_unit",
            f"{table.source}: no unit is given for the {quantity}. {doubt}; {option} settles it.",
        )
    else:
        notes.guess(
            f"No unit is given for the {quantity}, so it is taken to be {unit.name} ({option})."
        )
    return unit
