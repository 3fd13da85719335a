"""The twin of plain meters: write it as a scenario, and take a scenario apart again."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.customers.metered import MeteredCustomer
from drsim.data.gaps import from_other_days
from drsim.errors import Notice
from drsim.learners.population.added import KINDS, adopt
from drsim.learners.population.devices import Devices
from drsim.learners.population.response import (
    SOLAR_SERIES,
    TARIFF_SERIES,
    Responsiveness,
    model_parameters,
    normal_price,
)
from drsim.learners.population.survey import Survey, filled
from drsim.learners.readings import Readings
from drsim.learners.twins import save_in_parts, twin_scenario
from drsim.scenario import Scenario

# An agent may set prices from nothing to so many times today's mean, as London's trial did.
_HIGHEST_PRICE = 6.0
# With fewer whole days, the gaps are filled for good, or the twin would have no episodes.
_LEAST_WHOLE_DAYS = 14
_GROUP = "homes"


@dataclass(frozen=True, eq=False)
class Twin:
    """A twin in the making, at `step_minutes`, which may be shorter than the readings' step.

    `adopters` names the homes that get each kind of device. `wholesale` is by interval of the
    readings; without it, wholesale prices are synthetic.
    """

    survey: Survey
    responsiveness: Responsiveness
    adopters: Mapping[str, list[str]]
    step_minutes: int
    wholesale: np.ndarray | None = None

    def on_its_grid(self, values: np.ndarray) -> np.ndarray:
        """Return a series of the readings without gaps, for the twin's intervals."""
        whole = from_other_days(pd.Series(values), self.survey.context.clock.slot).to_numpy()
        return np.repeat(whole[self._rows], self._split)

    def todays_prices(self, shown: Callable[[Scenario], np.ndarray]) -> np.ndarray:
        """Return the prices that `shown` gives for a scenario of the twin's average home."""
        flat = np.full(len(self.index), 100.0)
        return shown(self._small(flat, []))[: len(flat)]

    def save(self, folder: Path, today: np.ndarray, notices: list[Notice]) -> Path:
        """Write `scenario.toml` and its series. Every run on it repeats the `notices`."""
        group = self._group(today, self._adopted[0])
        return save_in_parts(self._small(today, notices), folder, [group], self._parts())

    @property
    def added_kwh(self) -> pd.DataFrame:
        """By interval of the readings, the energy of the adopted devices of each kind."""
        return self._adopted[1]

    @property
    def fills_gaps(self) -> bool:
        in_gap = self.survey.totals["in_gap"].iloc[self._rows]
        return self.survey.whole_days < _LEAST_WHOLE_DAYS and bool(in_gap.any())

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        own = self.survey.context.index[self._rows]
        count, step = len(own) * self._split, pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(own[0], periods=count, freq=step, name=own.name)

    @property
    def _split(self) -> int:
        return self.survey.context.step_minutes // self.step_minutes

    @cached_property
    def _rows(self) -> slice:
        """From the first reading of any meter to the last."""
        read = np.flatnonzero(self.survey.totals["read"])
        return slice(read[0], read[-1] + 1)

    @cached_property
    def _adopted(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        found, hours = self.survey.devices.parameters, self.survey.context.clock.step_hours
        changed: dict[str, dict[str, float]] = {}
        totals = {kind: np.zeros(len(self.survey.totals)) for kind in self.adopters}
        for kind, meters in self.adopters.items():
            for meter in meters:
                kwh, new = self.survey.additions.device(kind, meter)
                adopt(changed.setdefault(meter, found.loc[meter].to_dict()), kwh, new, hours)
                totals[kind] += kwh
        parameters = found.copy()
        parameters.update(pd.DataFrame.from_dict(changed, "index"))
        return parameters, pd.DataFrame(totals, self.survey.context.index)

    def _parts(self) -> Iterator[pd.DataFrame]:
        chosen = {kind: set(meters) for kind, meters in self.adopters.items()}
        for part in self.survey.parts():
            part = filled(part, self.survey.context.step_minutes)[0] if self.fills_gaps else part
            kwh = part.to_numpy(copy=True)
            for place, meter in enumerate(part):
                for kind in (kind for kind in chosen if meter in chosen[kind]):
                    more = self.survey.additions.device(kind, meter)[0]
                    kwh[:, place] = (kwh[:, place] + more).round(9)
            finer = np.repeat(kwh[self._rows], self._split, axis=0) / self._split
            yield pd.DataFrame(finer, self.index, part.columns)

    def _group(self, today: np.ndarray, found: pd.DataFrame) -> dict[str, Any]:
        chosen, is_flat = self.responsiveness, np.ptp(today) == 0 and today[0] >= 1
        own = model_parameters(found, chosen, today[0] if is_flat else normal_price(today))
        options = {
            "tariff": "" if is_flat else TARIFF_SERIES,
            "solar": SOLAR_SERIES if self._adopted[0]["solar_kw"].any() else "",
        }
        group = {
            "name": _GROUP,
            "model": "metered",
            "count": len(found),
            "options": {key: name for key, name in options.items() if name},
            "parameters": {name: _listed(name, values) for name, values in own.items()},
        }
        spans = chosen.low < chosen.high
        return group | ({"draws": {"elasticity": [chosen.draws] * len(found)}} if spans else {})

    def _small(self, today: np.ndarray, notices: list[Notice]) -> Scenario:
        """The twin with one customer, who has the mean load."""
        survey, air = self.survey, self.survey.context.temperature_c
        total = survey.totals["filled_kwh"] + self.added_kwh.sum(axis=1)
        load = self.on_its_grid(total.to_numpy()) / self._split / len(survey.meters)
        group = self._group(today, self._adopted[0].iloc[:1])
        series = {TARIFF_SERIES: today, SOLAR_SERIES: self.on_its_grid(survey.additions.sun_kw)}
        reference = float(today[0] if np.ptp(today) == 0 else today.mean())
        highest = max(_HIGHEST_PRICE * normal_price(today), today.max())
        readings = Readings(
            pd.DataFrame({survey.meters[0]: load}, self.index),
            self.step_minutes,
            survey.context.source,
            price=today,
            temperature_c=None if air is None else self.on_its_grid(air),
            series={name: series[name] for name in group["options"].values()},
        )
        added = [f"{len(meters):,} with {kind}" for kind, meters in self.adopters.items()]
        what = f" Homes were given devices: {', '.join(added)}." if added else ""
        return twin_scenario(
            readings,
            readings.load_kwh,
            [group],
            reference,
            f"A home for each meter of {survey.context.name}.{what}",
            notices=notices,
            price_range=(min(0.0, float(today.min()) - 1), float(highest)),
            wholesale=None if self.wholesale is None else self.on_its_grid(self.wholesale),
            response=self.responsiveness.source,
        )


def _listed(name: str, values: Any) -> list[float]:
    """Short numbers, and just one if all homes share it. A limit or a price keeps its digits."""
    own = np.ravel(values) if name in ("most_kw", "normal_price") else np.ravel(values).round(6)
    return [float(value) for value in (own[:1] if np.ptp(own) == 0 else own)]


@dataclass(frozen=True, eq=False)
class Population:
    """What a twin of plain meters holds, as `load_change` takes it.

    Attributes:
        readings: the meters with their gaps and any adopted devices, and the weather.
        devices: their devices. A probability in its table is 1 or 0, and it has no energies.
        today: today's price per MWh, by interval.
        responsiveness: the range of the response.
    """

    readings: Readings
    devices: Devices
    today: np.ndarray
    responsiveness: Responsiveness


def population_of(scenario: Scenario) -> Population | None:
    """Return the parts of a twin that `drsim population` wrote, or None for any other scenario.

    Args:
        scenario: as `load_scenario` gives it.
    """
    group, inputs, twin = scenario.groups[0], scenario.inputs, scenario.config.twin
    model, names = group.model, scenario.customer_names
    names = ["load_kwh"] if group.count == 1 and list(inputs.load_kwh) == ["load_kwh"] else names
    is_own = len(scenario.groups) == 1 and set(names) <= set(inputs.load_kwh)
    if not (isinstance(model, MeteredCustomer) and is_own and twin):
        return None
    own = pd.DataFrame(dict(group.parameters), pd.Index(names, name="meter"))
    table = pd.DataFrame({"meter": names})
    for device in (*KINDS.values(), "cooling"):
        size = f"{device}_kw" if f"{device}_kw" in own else f"{device}_kw_per_c"
        table[f"{device}_probability"] = np.sign(own[size].to_numpy())
        table[size] = own[size].to_numpy()
    flat = np.full(len(inputs.index), own["normal_price"].iloc[0])
    sun = inputs[model.solar].values if model.solar else 0 * flat
    means = [float(np.mean(draw["elasticity"]).round(9)) for draw in scenario.draws[0]]
    automation = float(own["automation"].mean().round(9))
    chosen = Responsiveness(min(means), means[0], max(means), automation)
    load = inputs.frames["load"][names]
    return Population(
        Readings(load, inputs.step_minutes, twin.source, temperature_c=inputs.temperature_c),
        Devices(table, own.drop(columns=["peak_kw", "elasticity", "automation"]), sun),
        inputs[model.tariff].values if model.tariff else flat,
        replace(chosen, source=twin.response or chosen.source),
    )
