"""The bills of simulated customers."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from drsim.engine.world import world_of
from drsim.learners.readings import Readings
from drsim.learners.stored_load import StoredLoad
from drsim.tariffs.billing import monthly_bills
from drsim.tariffs.shown import event_days, forecast_of
from drsim.tariffs.tariff import Tariff

if TYPE_CHECKING:
    from drsim.agents import Simulation


def bill_simulation(simulation: "Simulation", tariff: Tariff) -> pd.DataFrame:
    """The customers' monthly bills with every charge, and with the events that were called."""
    world, load = world_of(simulation.scenario), simulation.load_kwh
    clock, price = world.calendar.clock, world.forecast.series["prices"][: len(load)]
    if (peak := tariff.critical_peak) and peak.trigger:
        days = clock.dates[event_days(peak, clock, forecast_of(world, peak.trigger.series))]
        tariff = replace(tariff, critical_peak=replace(peak, dates=tuple(days.date)))
    parts = load.parts() if isinstance(load, StoredLoad) else [load]
    readings = (Readings(part, clock.step_minutes, "simulation", price) for part in parts)
    return pd.concat([monthly_bills(part, tariff) for part in readings], ignore_index=True)
