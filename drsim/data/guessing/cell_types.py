"""Whether a column's cells are numbers, whole numbers, or empty."""

import re

import pyarrow.compute as pc

from drsim.data.guessing.columns import Column
from drsim.data.reading.numbers import bare, is_numeric_type
from drsim.data.table import Table

_PLAIN_NUMBER = re.compile(r"-?\d+\.?\d*(e-?\d+)?")


def has_readings(table: Table, column: Column) -> bool:
    return (
        any(map(bare, table.sample(column.index)))
        if not is_numeric_type(table.columns[column.index])
        else table.columns[column.index].null_count < len(table)
    )


def is_numeric(table: Table, j: int) -> bool:
    """Return whether most of a column's cells are numbers.

    One typo is then reported as a fault, and does not turn the column into text.
    """
    if is_numeric_type(table.columns[j]):
        return True
    sample = table.sample(j)[::3]
    if sample and all(map(_PLAIN_NUMBER.fullmatch, sample)):
        return True
    found = [bare(cell) for cell in sample]
    if not any(found) and None not in found:  # there may be readings where none was sampled
        cells = pc.unique(table.columns[j]).drop_null().to_pylist()[:200]
        found = [bare(str(cell)) for cell in cells]
    return found.count(None) <= sum(map(bool, found))


def is_whole(table: Table, j: int) -> bool:
    return all(re.fullmatch(r"[\d -]+(\.0)?", cell) for cell in table.sample(j))


def is_filler(table: Table, j: int) -> bool:
    """Return whether a column is empty, or holds the row numbers that pandas and R write."""
    return not table.sample(j) or (j == 0 and is_whole(table, j))
