"""A scenario around customers that were learned from meter data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import TimeSeries, synthetic
from drsim.data.series import Quantity
from drsim.learners.readings import Readings
from drsim.scenario import Scenario, load_scenario
from drsim.scenario.schema import ObjectiveConfig, PriceConfig


def twin_scenario(
    readings: Readings,
    demand_kwh: pd.DataFrame,
    groups: Sequence[Mapping[str, Any]],
    reference_price: float,
    description: str,
    objective: Mapping[str, str] | None = None,
) -> Scenario:
    """A customer per column of `demand_kwh`, within the range of the prices that were seen.

    Those prices were a tariff, and say nothing of the operator's costs. So wholesale prices are
    synthetic, and they and the objective's prices are scaled to the level of the tariff.
    """
    step, index = readings.step_minutes, readings.index
    seen = readings.needed("prices")
    seen = seen[np.isfinite(seen)]
    low, high = float(seen.min().round(9)), float(seen.max().round(9))
    reference = reference_price if low < reference_price < high else float(seen.mean())
    level = (abs(reference) or high - low) / PriceConfig().reference

    def series(frame: pd.DataFrame, quantity: Quantity) -> TimeSeries:
        return TimeSeries(frame.reindex(index), quantity, step, readings.source)

    air = readings.filled_temperature_c
    air = synthetic.temperature_c(index, 0) if air is None else air
    wholesale = (level * synthetic.price_per_mwh(index, air, 0)).round(6)
    usual = ObjectiveConfig()
    content = {
        "name": "twin",
        "description": f"{description} The wholesale prices are synthetic.",
        "step_minutes": step,
        "price": {"min": low, "max": high, "reference": reference},
        "objective": {
            **(objective or {}),
            "capacity_price": level * usual.capacity_price,
            "tracking_price": level * usual.tracking_price,
        },
        "groups": [{**group, "own_load": True} for group in groups],
    }
    return load_scenario(
        content,
        load=series(demand_kwh, "load"),
        prices=series(pd.DataFrame({"price": wholesale}, index), "price"),
        weather=series(pd.DataFrame({"temperature_c": air}, index), "temperature"),
        timezone=str(index.tz),
    )
