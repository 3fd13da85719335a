"""The tables of series that drsim writes, and how the reader recognises them."""

import re

import pandas as pd

from drsim.data.guessing.cell_types import is_numeric
from drsim.data.guessing.columns import Column
from drsim.data.guessing.meter_screening import one_family
from drsim.data.reading.dated import Dated
from drsim.data.series import Quantity
from drsim.data.table import Table
from drsim.data.words.header_meaning import meaning_of

_NUMBERED_NAME = re.compile(r"[=<]?\w.*\d")


_OWN_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d[+-]\d\d:\d\d")


def as_tidy_table(frame: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """A series under headers that read back as the same quantity, unit and meters."""
    if quantity != "load":
        headers = {"price": "price_per_mwh", "temperature": "temperature_c", "value": "value"}
        return frame.set_axis([headers[quantity]], axis=1)
    names = list(frame)
    plain = (len(names) == 1 or one_family(names)) and all(
        _NUMBERED_NAME.fullmatch(name)
        and not (
            meaning_of(name).quantity
            or meaning_of(name).other
            or meaning_of(name).concepts - {"premises", "filler", "battery"}
        )
        and not re.match(r"(?i)(h[eb]?|hour|hr)?[ _]?\d", name)
        for name in names
    )
    return frame if plain or names == ["load_kwh"] else frame.rename(columns="meter:{}:kWh".format)


def has_own_times(table: Table) -> bool:
    """Whether a table's times are as drsim writes them. Then its units are drsim's too."""
    return table.headers[0] == "timestamp" and bool(_OWN_TIME.fullmatch(table.cell(0, 0)))


def is_own_table(dated: Dated, columns: list[Column]) -> bool:
    """Whether this is what `as_tidy_table` and `write_table` make of meters with numbered names."""
    table = dated.table
    return (
        bool(columns)
        and has_own_times(table)
        and all(
            _NUMBERED_NAME.fullmatch(c.name) and is_numeric(table, c.index) for c in columns[:50]
        )
        and (table.source.endswith(("load.csv", "target.csv")))
        and not any(
            c.unit_of("load")
            or c.says("price", "temperature", "import", "export", "net")
            or not _NUMBERED_NAME.fullmatch(c.name)
            for c in columns
        )
    )
