"""What a reproduction is given, and what it hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import synthetic
from drsim.errors import InputError
from drsim.learners import Readings, read_meters
from drsim.progress import Progress
from drsim.report.page import Section, shown
from drsim.scenario import Scenario
from drsim.scenario.metering import metered


@dataclass
class Study:
    """`data` holds the public files; None means synthetic series. `quick` shrinks the runs."""

    data: Path | None
    seed: int
    quick: bool
    device: str
    progress: Progress
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add(self, key: str, title: str, note: str, rows: Any = None, figure: Any = None) -> None:
        table = None if rows is None else pd.DataFrame(rows)
        if table is not None:
            self.tables[key] = table
        self.sections.append(Section(title, note, None if table is None else shown(table), figure))

    def read(self, load: str, country: str | None = None, **others: str) -> Readings:
        files: dict[str, Any] = {key: self.file(name) for key, name in others.items()}
        return read_meters(self.file(load), country=country, **files)

    def file(self, name: str) -> Path:
        assert self.data is not None
        if not (self.data / name).is_file():
            raise InputError(
                f"--data {self.data}: {name} is missing. docs/data.md says where to get it."
            )
        return self.data / name


def synthetic_readings(
    count: int, seed: int, days: int = 365, start: str = "2017-01-01"
) -> Readings:
    """Made-up homes, with weather and market prices that they do not respond to."""
    index = pd.date_range(start, periods=24 * days, freq="h", tz="UTC", name="timestamp")
    air = synthetic.temperature_c(index, seed)
    price = synthetic.price_per_mwh(index, air, seed)
    return Readings(synthetic.meter_kwh(index, air, count, seed), 60, "synthetic", price, air)


def homes(study: Study) -> dict[str, Readings]:
    """Meters with their weather, by the name of the place."""
    if study.data is None:
        return {"synthetic": synthetic_readings(8 if study.quick else 40, study.seed, 250)}
    places = {
        "Iowa": study.read("iowa/load_kwh_2017.csv", "US", weather="iowa/temperature_2017.csv"),
        "Fontana": study.read("fontana/load_kwh.csv", "US", weather="fontana/temperature.csv"),
    }
    return {
        name: one.only(one.meters[: 8 if study.quick else None]) for name, one in places.items()
    }


def simulated_readings(
    scenario: Scenario, seed: int, in_event: np.ndarray | None = None
) -> Readings:
    """A scenario's meters at its reference price, and at its highest where `in_event`."""
    inputs, prices = scenario.inputs, scenario.config.price
    dear = np.zeros(len(inputs.index), dtype=bool) if in_event is None else in_event
    price = np.where(dear, prices.max, prices.reference)
    load = pd.DataFrame(metered(scenario, price, seed), inputs.index, scenario.customer_names)
    return Readings(load, scenario.config.step_minutes, scenario.name, price, inputs.temperature_c)
