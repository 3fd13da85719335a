"""What the utility knows already of each home's devices. It comes before what the readings show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drsim.data.attributes import as_flags
from drsim.errors import InputError

# The columns of an attributes file that say who owns a device. A yes in any of them counts.
OWNS = {
    "solar": ("has_solar", "has_pv"),
    "heating": ("has_heating", "has_electric_heating", "has_heat_pump"),
    "cooling": ("has_cooling", "has_ac", "has_air_conditioning"),
    "ev": ("has_ev", "has_car"),
}
_SIZES = {"solar": "solar_kw", "ev": "ev_kw"}


def known_devices(attributes: pd.DataFrame | None, meters: Sequence[str]) -> pd.DataFrame:
    """Return 1, 0 or NaN under each device's name, and any `solar_kw` and `ev_kw`, by meter."""
    known = pd.DataFrame(np.nan, pd.Index(meters), [*OWNS, *_SIZES.values()])
    if attributes is None:
        return known
    given = attributes.reindex(meters).rename(columns=lambda name: "_".join(name.lower().split()))
    given = given.loc[:, ~given.columns.duplicated()]
    for device, names in OWNS.items():
        for name in (name for name in names if name in given):
            flags = as_flags(given[name])
            # A home without a heat pump may still have other electric heating.
            flags = np.where((name == "has_heat_pump") & (flags == 0), np.nan, flags)
            known[device] = np.fmax(known[device], flags)
    for device, name in _SIZES.items():
        if name not in given:
            continue
        size = pd.to_numeric(given[name], errors="coerce")
        for meter in given.index[given[name].notna() & ~size.between(0, 1e6)]:
            raise InputError(
                f"attributes: {name} is '{given.at[meter, name]}' for the meter '{meter}'. Give a "
                "size in kW, or leave it blank."
            )
        known[name] = size.where(size > 0)
        known[device] = known[device].fillna(np.sign(size))
    return known
