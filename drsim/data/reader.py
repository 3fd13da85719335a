"""Read tidy CSV: a column of ISO 8601 interval starts, and columns of readings."""

import csv
import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data.series import Quantity, TimeSeries
from drsim.data.text import decode, read_bytes
from drsim.data.writing import FORMULA_STARTS
from drsim.data.zones import zone_named, zone_of_offsets
from drsim.errors import InputError

_STAMP = r"^(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?$"
_KWH = " [kWh]"
_MOST_INTERVALS = 10_000_000


def read_series(
    path: str | os.PathLike[str], quantity: Quantity, timezone: str | None = None
) -> TimeSeries:
    """One quantity from a file."""
    return read_file(path, quantity, timezone)[quantity]


def read_file(
    path: str | os.PathLike[str], quantity: Quantity = "load", timezone: str | None = None
) -> dict[Quantity, TimeSeries]:
    """Every quantity in a file. Columns whose header names none are taken to be `quantity`."""
    source = str(path)
    table = _table(decode(read_bytes(Path(path)), source), source)
    instants = _instants(table.iloc[:, 0], source, timezone)
    if instants.has_duplicates:
        line = table.index[instants.duplicated()][0]
        raise InputError(f"{source}, line {line}: this time occurs twice. Remove one of them.")
    step = instants.sort_values().diff()[1:].value_counts().idxmax()
    astray = (instants - instants.min()) % step != pd.Timedelta(0)
    if astray.any() or (instants.max() - instants.min()) / step > _MOST_INTERVALS:
        line = table.index[astray.argmax() if astray.any() else instants.argmax()]
        raise InputError(f"{source}, line {line}: this time is off the file's grid. Correct it.")
    minutes = step // pd.Timedelta(minutes=1)
    grid = pd.date_range(instants.min(), instants.max(), freq=step, name="timestamp")

    columns: dict[Quantity, dict[str, np.ndarray]] = {}
    for header in table.columns[1:]:
        kind, factor = _meaning(header, quantity, Path(path).stem, minutes)
        name = header.removesuffix(_KWH)
        name = name[1:] if name[:1] == "'" and name[1:].startswith(FORMULA_STARTS) else name
        columns.setdefault(kind, {})[name] = _numbers(table[header], source) * factor
    found = {}
    for kind, readings in columns.items():
        if kind != "load" and len(readings) > 1:
            raise InputError(f"{source}: {', '.join(readings)} could each be the {kind}. Keep one.")
        frame = pd.DataFrame(readings, index=instants).reindex(grid)
        if frame.first_valid_index() is not None:
            frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
            found[kind] = TimeSeries(frame, kind, minutes, source)
    if quantity not in found:
        raise InputError(
            f"{source}: no column holds a {quantity}. Check that it is the right file."
        )
    return found


def as_meter_table(load_kwh: pd.DataFrame) -> pd.DataFrame:
    """Mark each meter whose bare name would be read as another unit or quantity."""
    plain = ("load", 1.0)
    return load_kwh.rename(columns=lambda n: n if _meaning(n, "load", "", 1) == plain else n + _KWH)


def _table(text: str, source: str) -> pd.DataFrame:
    """The cells as text, indexed by line."""
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    rows = {}
    for row in reader:
        if "".join(row).strip():
            rows[reader.line_num] = [cell.strip() for cell in row]
    if len(rows) < 3:
        raise InputError(f"{source}: it needs a header and at least two rows of readings.")
    header = rows.pop(min(rows))
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{source}, line {line}: {len(row)} cells under {len(header)} headers. "
                "Give every row one cell per header."
            )
    if len(set(header)) < len(header):
        raise InputError(f"{source}: two columns have the same header. Rename one.")
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header)


def _instants(labels: pd.Series, source: str, timezone: str | None) -> pd.DatetimeIndex:
    parts = labels.str.extract(_STAMP)
    wall = pd.DatetimeIndex(pd.to_datetime(parts[0], format="ISO8601", errors="coerce"))
    wrong = wall.isna() | parts[1].isna().to_numpy()
    if wrong.any():
        raise InputError(
            f"{source}, line {labels.index[wrong][0]}: '{labels[wrong].iloc[0]}' is not a time "
            "with an offset. Write it like 2017-01-31T13:00-05:00, in the first column."
        )
    instants = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601", utc=True))
    offsets = np.asarray((wall - instants.tz_convert(None)) // pd.Timedelta(minutes=1))
    zone = zone_named(timezone) if timezone else zone_of_offsets(instants, offsets)
    if zone is None:
        raise InputError(f"{source}: its offsets fit no time zone. Name one with --timezone.")
    return instants.tz_convert(zone)


def _meaning(header: str, default: Quantity, stem: str, minutes: int) -> tuple[Quantity, float]:
    if header.endswith(_KWH):
        return "load", 1.0
    words = set(re.findall(r"[a-z]+", header.lower()))
    if "price" in words or (default == "price" and not words & {"load", "temperature"}):
        return "price", 1.0 if "kwh" not in words else 10.0 if words & {"p", "cents"} else 1000.0
    if "temperature" in words or (default == "temperature" and "load" not in words):
        if words & {"f", "k", "fahrenheit", "kelvin"}:
            raise InputError(f"Column '{header}' is not in °C. Convert it.")
        return "temperature", 1.0
    factors = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "kw": minutes / 60, "mw": 1e3 * minutes / 60}
    units = words & set(factors) or set(re.findall(r"[a-z]+", stem.lower())) & set(factors)
    return "load", factors[min(units)] if units else 1.0


def _numbers(cells: pd.Series, source: str) -> np.ndarray:
    wrong = ~np.isfinite(pd.to_numeric(cells, errors="coerce")) & (cells != "")
    if wrong.any():
        raise InputError(
            f"{source}, line {cells.index[wrong][0]}: '{cells[wrong].iloc[0]}' under "
            f"'{cells.name}' is not a number. Use a decimal point, and leave a gap empty."
        )
    return np.array([float(cell or "nan") for cell in cells])
