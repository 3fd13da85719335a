"""How the detection does on these very meters: plant a device in homes without one, and look."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.learners.chunks import Meters, loaded
from drsim.learners.population.added import KINDS, Additions
from drsim.learners.population.devices import find_devices
from drsim.learners.population.hours import quantile
from drsim.learners.population.place import Location

_MOST_HOSTS = 40
_COLUMNS = ["device", "planted", "found", "median_error_percent", "total_error_percent"]


def planted_cases(
    source: Meters, table: pd.DataFrame, additions: Additions, location: Location
) -> pd.DataFrame:
    """Return for each device how many were planted and found, and the errors of their energy.

    A device that is missed counts with an error of all its energy.
    """
    rows = []
    for kind, device in KINDS.items():
        lacking = table.loc[~(table[f"{device}_probability"] > 0.5), "meter"].tolist()
        hosts = lacking[:: -(-len(lacking) // _MOST_HOSTS) or 1]
        if not hosts or (kind == "heat_pump" and additions.air_c is None):
            continue
        readings = loaded(source.only(hosts))
        kwh = np.column_stack([additions.device(kind, host)[0] for host in hosts])
        true = np.abs((kwh * readings.load_kwh.notna().to_numpy()).sum(axis=0))
        found = find_devices(replace(readings, load_kwh=readings.load_kwh + kwh), location).table
        if (ran := true > 0).any():
            told, true = found[f"{device}_kwh"].fillna(0).to_numpy()[ran], true[ran]
            seen = (found[f"{device}_probability"].to_numpy()[ran] > 0.5).sum()
            errors = float(quantile(np.abs(told / true - 1), 0.5)), told.sum() / true.sum() - 1
            rows.append((device, len(true), seen, *(100 * error for error in errors)))
    return pd.DataFrame(rows, columns=_COLUMNS)
