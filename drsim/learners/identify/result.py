"""What `identify` returns, and the twin that it makes."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.customers.model import declared_parameters
from drsim.errors import Notice
from drsim.learners.identify.forms import NEVER_FITTED, Form
from drsim.learners.readings import Readings
from drsim.learners.stored_tables import StoredTable
from drsim.learners.twins import save_in_parts, twin_scenario
from drsim.scenario import Scenario

# Among many meters their own errors average out, so a few draws do, and keep the file small.
_LEAST_DRAWS, _MOST_DRAWN_CUSTOMERS = 3, 2400


@dataclass(frozen=True, eq=False)
class Identification:
    """The outcome of `identify`: tables with a column `meter`, and intervals at 95%.

    With `Workers(on_disk=True)`, `baseline`, `days` and `drift` may be `StoredTable`s.

    Attributes:
        model, method: the names of those that were fitted.
        reference_price: the price of no response, per MWh.
        meters: the `model` of each, whether it `responds`, and whether the model is a `misfit`.
        parameters: `estimate`, `low`, `high`, `identifiable` and, where not, the `reason`.
        baseline: `observed_kwh`, the ex-post `baseline_kwh` and the a priori `forecast_kwh`.
        response_by_price, advice, behaviours, days, drift, candidates, skipped: empty if they do
            not apply.
        notices: the warnings, each with its code.
        context: the readings' calendar, prices and weather.
        validation: how each did on held-out days, whether it `passed`, any `fault`, how much
            that matters, and a `better_model`.
        env: "day-ahead" if the prices were fitted as announced, or else "real-time".
    """

    model: str
    method: str
    reference_price: float
    meters: pd.DataFrame
    parameters: pd.DataFrame
    baseline: pd.DataFrame
    response_by_price: pd.DataFrame
    advice: pd.DataFrame
    behaviours: pd.DataFrame
    days: pd.DataFrame
    drift: pd.DataFrame
    candidates: pd.DataFrame
    skipped: pd.DataFrame
    notices: tuple[Notice, ...]
    context: Readings
    _forms: Mapping[str, Form]
    _values: pd.DataFrame
    _demand_kwh: pd.DataFrame
    validation: pd.DataFrame = field(default_factory=pd.DataFrame)
    env: str = "day-ahead"
    _env_matters: bool = True

    def of_meter(self, table: str, meter: str) -> pd.DataFrame:
        """Return one meter's rows of a table, even if that is on disk.

        Args:
            table: its name, such as "baseline".
            meter: the meter's name.
        """
        for part in _parts(getattr(self, table)):
            if len(own := part[part["meter"] == meter]):
                break
        return own

    def held(self, model: str) -> dict[str, float]:
        """Return the parameters that a fit took as given, other than absent limits.

        Args:
            model: the name of one of the fitted models.
        """
        form = self._forms[model]
        defaults = {name: own.default for name, own in declared_parameters(form.model).items()}
        return {
            name: value
            for name, value in (defaults | dict(form.fixed)).items()
            if name in form.fixed
            or (name not in (*form.fitted, *NEVER_FITTED) and name in form.worth_stating)
            if not isinstance(value, str) and np.isfinite(value)
        }

    def scenario(self) -> Scenario:
        """Return a twin: a customer per meter on its ex-post demand, drawn from its uncertainty.

        The meters of each model are a group. Training episodes choose among several draws, and
        every run on the twin repeats `notices`.
        """
        return self._twin(pd.concat(self._demand(), axis=1), self._members)

    def save_scenario(self, folder: str | os.PathLike[str]) -> Path:
        """Write the twin to a folder.

        If the tables are on disk, only a chunk of meters is in memory at a time.

        Args:
            folder: where to write.

        Returns:
            The path of its `scenario.toml`.
        """
        if not isinstance(self._demand_kwh, StoredTable):
            return self.scenario().save(folder)
        firsts = {model: meters[:1] for model, meters in self._members.items()}
        even = pd.DataFrame(1.0, self._times, [meters[0] for meters in firsts.values()])
        groups = [self._group(*pair) for pair in self._members.items()]
        return save_in_parts(self._twin(even, firsts), Path(folder), groups, self._demand())

    @property
    def _members(self) -> dict[str, list[str]]:
        return dict(self.meters.groupby("model", sort=False)["meter"].agg(list))

    @property
    def _times(self) -> pd.DatetimeIndex:
        times = pd.DatetimeIndex(self.of_meter("baseline", self.meters["meter"][0])["timestamp"])
        return times.tz_convert(self.context.index.tz)

    def _demand(self) -> Iterator[pd.DataFrame]:
        """Yield the ex-post demand of a few meters at a time, in the order of the groups."""
        times = self._times
        for model in self._members:
            first = 0
            for part in _parts(self._demand_kwh):
                demand = part["demand_kwh"].to_numpy().reshape(-1, len(times))
                meters, first = self.meters[first : first + len(demand)], first + len(demand)
                own = np.asarray(meters["model"] == model)
                if own.any():
                    yield pd.DataFrame(demand[own].T, times, list(meters["meter"][own]))

    def _twin(self, demand_kwh: pd.DataFrame, members: Mapping[str, list[str]]) -> Scenario:
        groups = [self._group(*pair) for pair in members.items()]
        about = f"Identified from {self.context.name} as {', '.join(members)} customers."
        env = self.env if self._env_matters else None
        return twin_scenario(
            self.context, demand_kwh, groups, self.reference_price, about, None, self.notices, env
        )

    def _group(self, model: str, meters: list[str]) -> dict[str, Any]:
        form, own = self._forms[model], self._values[self._values["meter"].isin(meters)]
        draws = own.pivot(index="meter", columns="parameter", values="values").loc[meters]
        values = draws.map(lambda drawn: drawn[0])
        if "noise" in form.model.parameters and "noise" not in values:
            values["noise"] = 0.0  # the ex-post demand already holds the meter's own
        count = max(_LEAST_DRAWS, _MOST_DRAWN_CUSTOMERS // len(self.meters))
        varied = {
            name: [[float(f"{value:.8g}") for value in drawn[:count]] for drawn in column]
            for name, column in draws.items()
            if any((drawn != drawn[0]).any() for drawn in column)
        }
        return ({"draws": varied} if varied else {}) | {
            "model": form.customer,
            "name": "twin" if len(self._forms) == 1 else form.name,
            "count": len(meters),
            "options": dict(form.options),
            "parameters": {name: column.tolist() for name, column in values.items()},
        }


def _parts(table: pd.DataFrame | StoredTable) -> Iterator[pd.DataFrame]:
    return table.parts() if isinstance(table, StoredTable) else iter([table])
