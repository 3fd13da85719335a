"""Read what each customer costs to enrol."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drsim.data.named_columns import find_table
from drsim.data.options import Notes, listing, read_options
from drsim.data.reading.labels import tidy_name
from drsim.data.reading.numbers import read_numbers
from drsim.data.writing import from_text
from drsim.errors import InputError


def read_costs(path: Path, meters: Sequence[str]) -> np.ndarray:
    """The cost of each of `meters`, from a CSV file with the columns meter and cost."""
    table, notes = find_table(path, ["meter", "cost"]), Notes()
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
