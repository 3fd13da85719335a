"""Read what each customer costs to enrol."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from drsim.data.layout import tidy_name
from drsim.data.numbers import read_numbers
from drsim.data.options import Notes, listing, read_options
from drsim.data.table import Table
from drsim.data.text import decode, read_bytes
from drsim.data.writing import from_text
from drsim.errors import InputError


def read_costs(path: Path, meters: Sequence[str]) -> np.ndarray:
    """The cost of each of `meters`, from a CSV file with the columns meter and cost."""
    table, notes = _table(path), Notes()
    costs = read_numbers(table, [1], read_options({}), notes)[0]
    found: dict[str, float] = {}
    for row, cell in enumerate(table.columns[0].to_pylist()):
        if not costs[row] >= 0:
            raise InputError(
                f"{table.place(row)}: the cost is missing or negative. Give 0 or more."
            )
        if not (name := from_text(tidy_name(cell))):
            continue
        if found.setdefault(name, costs[row]) != costs[row]:
            raise InputError(f"{table.place(row)}: '{name}' has two costs. Remove one.")
    if lacking := [meter for meter in meters if meter not in found]:
        raise InputError(f"{path} has no cost for {listing(lacking)}. Add a line for each.")
    return np.array([found[meter] for meter in meters])


def _table(path: Path) -> Table:
    text = decode(read_bytes(path), str(path))
    for delimiter in ",;\t|" if "\0" not in text else "":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
        except csv.Error:
            continue
        for position, (_, header) in enumerate(rows[:20]):
            names, body = [cell.strip().casefold() for cell in header], rows[position + 1 :]
            if not ({"meter", "cost"} <= set(names) and body):
                continue
            for line, row in body:
                if any(map(str.strip, row[len(names) :])):
                    raise InputError(
                        f"{path}, line {line}: it has more cells than the header. Put quotes "
                        f"around a cell that holds '{delimiter}'."
                    )
            columns = [
                pa.chunked_array([[(row + [""] * len(names))[names.index(key)] for _, row in body]])
                for key in ("meter", "cost")
            ]
            return Table(
                str(path),
                ["meter", "cost"],
                columns,
                lines=np.array([line for line, _ in body]),
                delimiter=delimiter,
            )
    raise InputError(
        f"{path}: no rows under the headers meter and cost were found. Save it as CSV with those "
        "two columns."
    )
