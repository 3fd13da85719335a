"""Settle the unit of some readings, and convert them."""

import re
from pathlib import Path

import numpy as np

from drsim.data import units
from drsim.data.layout import MARKED, Labels, Layout
from drsim.data.options import Notes, ReadOptions
from drsim.data.selection import Rows
from drsim.data.series import Quantity
from drsim.data.time_columns import Dated
from drsim.data.units import Unit, unit_in
from drsim.errors import InputError


def convert(
    found: Rows,
    dated: Dated,
    columns: list[int],
    layout: Layout,
    quantity: Quantity,
    options: ReadOptions,
    notes: Notes,
) -> bool:
    """Convert the values in place. Loads stay in kW if they are powers, and then this is True."""
    table, option = dated.table, f"--{quantity}-unit"
    forced = getattr(options, f"{quantity}_unit")
    if forced and not unit_in(forced, quantity):
        raise InputError(
            f"'{forced}' is not a unit of {quantity}. Give {option} one like "
            f"{units.EXAMPLES[quantity]}."
        )
    stated = [
        unit_in(
            forced or ("kWh" if MARKED.fullmatch(table.headers[j]) else table.headers[j]), quantity
        )
        for j in columns
    ]
    by_row = next(
        (
            one
            for one in (layout.unit, layout.channel)
            if one and any(unit_in(n, quantity) for n in one.names)
        ),
        None,
    )
    if by_row and not any(stated) and (quantity == "load" or "load" not in layout.values):
        chosen = _convert_by_row(found, by_row, quantity, dated)
    else:
        fallback = (
            None if all(stated) else _unstated(found, dated, columns, stated, quantity, notes)
        )
        chosen = [unit or fallback or units.KWH for unit in stated]
        for own, unit in zip(found.values, chosen, strict=True):
            if unit.factor != 1 or unit.shift:
                own[:] = own * unit.factor + unit.shift
    if len({unit.power for unit in chosen}) > 1:
        raise InputError(
            f"{table.source}: it mixes energy and power. Choose the columns with --column, or give "
            f"{option}."
        )
    if not forced and (any(stated) or by_row):
        notes.guess(
            f"The unit of {quantity} is {' and '.join(dict.fromkeys(u.name for u in chosen))}, as "
            f"the file says ({option})."
        )
    return chosen[0].power


def _convert_by_row(found: Rows, labels: Labels, quantity: Quantity, dated: Dated) -> list[Unit]:
    codes = labels.codes if found.rows is None else labels.codes[found.rows]
    chosen = []
    for code in np.unique(codes).tolist():
        if (unit := unit_in(labels.names[code], quantity)) is None:
            row = found.row(int(np.argmax(codes == code)))
            raise InputError(
                f"{dated.table.place(row)}: '{labels.names[code]}' names no unit of {quantity}. "
                f"Remove such rows, or give --{quantity}-unit."
            )
        found.values[:, codes == code] = found.values[:, codes == code] * unit.factor + unit.shift
        chosen.append(unit)
    return chosen


def _unstated(
    found: Rows,
    dated: Dated,
    columns: list[int],
    stated: list[Unit | None],
    quantity: Quantity,
    notes: Notes,
) -> Unit:
    """The unit of columns whose header has none."""
    table, option = dated.table, f"--{quantity}-unit"
    suffix = re.sub(r"^.*\d", "", next(iter(table.sample(columns[0])), ""))
    clues = {"its cells say": suffix}
    if quantity == "load":
        name = Path(table.source.partition(", sheet ")[0]).name
        clues |= {
            "the title says": table.title_unit or "",
            "the file's name says": "" if any(stated) else name,
        }
    for reason, text in clues.items():
        if unit := unit_in(text, quantity):
            notes.guess(f"The unit of {quantity} is {unit.name}, as {reason} ({option}).")
            return unit
    usual = {"load": units.KWH, "price": units.PER_MWH, "temperature": units.CELSIUS}[quantity]
    unit, high = usual, 0.0 if quantity == "load" else np.nanquantile(np.abs(found.values), 0.9)
    if quantity == "price" and 0 < high < 1:
        unit = units.PER_KWH
    elif quantity == "temperature" and high > 48:
        unit = units.KELVIN if high > 200 else units.FAHRENHEIT
    if unit is usual:
        notes.guess(
            f"No unit is given for the {quantity}, so it is taken to be {unit.name} ({option})."
        )
    else:
        notes.warn(
            "assumed_unit",
            f"{table.source}: no unit is given for the {quantity}. By its size it is {unit.name}; "
            f"{option} settles it.",
        )
    return unit
