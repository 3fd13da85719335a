"""A scenario with everything drawn and read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from drsim.customers.driver import Group
from drsim.errors import InputError, Notice
from drsim.objectives import Objective
from drsim.objectives.builtin import WithCarbonPrice
from drsim.objectives.registry import make_objective
from drsim.objectives.revenue import WithRevenueTarget
from drsim.scenario.calendar import EpisodeCalendar
from drsim.scenario.inputs import Inputs
from drsim.scenario.population import own_meters
from drsim.scenario.saving import save_scenario
from drsim.scenario.schema import ScenarioConfig, content_of
from drsim.scenario.transformers import Transformers, build_transformers
from drsim.scenario.twin import drawn_parameters, twin_notices

# The centre and the unit of the known series in an observation.
_SCALES = {"irradiance": (0.0, 500.0), "carbon": (0.4, 0.2)}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Customers, series and objective, ready to simulate. Make one with `load_scenario`.

    Attributes:
        config: its keys, as checked.
        groups: the customers, with their drawn parameters.
        inputs: its series, as a `Dataset`.
        calendar: its days, and which of them are held out.
    """

    config: ScenarioConfig
    groups: tuple[Group, ...]
    inputs: Inputs
    calendar: EpisodeCalendar

    @property
    def name(self) -> str:
        return self.config.name or "scenario"

    @property
    def customer_count(self) -> int:
        return sum(group.count for group in self.groups)

    @property
    def customer_names(self) -> list[str]:
        """Those of their meters if each has a meter of its own, or else `numbered_names`."""
        meters = own_meters(self.config.groups, list(self.inputs.load_kwh.columns))
        return meters or self.numbered_names

    @property
    def numbered_names(self) -> list[str]:
        return [
            f"{group.name}_{number:0{len(str(group.count))}}"
            for group in self.groups
            for number in range(1, group.count + 1)
        ]

    @property
    def notices(self) -> tuple[Notice, ...]:
        return twin_notices(self.config) + self.inputs.notices + self.calendar.notices

    @cached_property
    def draws(self) -> tuple[Sequence[Mapping[str, np.ndarray]], ...]:
        """For each group, the sets of parameters that training episodes choose among."""
        found = []
        for position, pair in enumerate(zip(self.config.groups, self.groups, strict=True)):
            try:
                found.append(drawn_parameters(*pair))
            except InputError as error:
                raise InputError(f"{self.name}: groups[{position}].{error}") from None
        return tuple(found)

    @cached_property
    def transformers(self) -> Transformers | None:
        """Which transformer serves each customer, and their limits. None if there are none."""
        return build_transformers(self.config)

    @cached_property
    def objective(self) -> Objective:
        """What the operator minimises, with any carbon price and revenue target."""
        spec, price = self.config.objective, self.config.price
        offered = {"average_price_cap": price.reference} | content_of(spec)
        offered = {k: v for k, v in offered.items() if k not in ("kind", "options", "folder")}
        folders = [Path(spec.folder or ""), Path.cwd()]
        objective = make_objective(spec.kind, spec.options or {}, offered, folders)
        cap = objective.average_price_cap
        if cap is not None and not price.min < cap < price.max:
            raise InputError(
                f"average_price_cap: {cap:g} leaves no choice of prices. Put it strictly between "
                "price.min and price.max."
            )
        # One that takes the carbon price as an argument charges it by itself.
        if spec.carbon_price and not hasattr(objective, "carbon_price"):
            objective = WithCarbonPrice(objective, spec.carbon_price)
        if (target := spec.revenue_target) is None:
            return objective
        if isinstance(target, float) and not price.min < target < price.max:
            raise InputError(
                f"revenue_target: no prices from {price.min:g} to {price.max:g} raise {target:g} "
                "per MWh. Give a target between them, or widen [price]."
            )
        return WithRevenueTarget(objective, target, self.calendar.episode_days)

    @property
    def objective_name(self) -> str:
        kind = self.config.objective.kind
        return kind if isinstance(kind, str) else getattr(kind, "__name__", type(kind).__name__)

    @cached_property
    def scales(self) -> dict[str, tuple[float, float]]:
        """The centre and the unit of each series of the user's own, in an observation."""
        training = self.calendar.training_intervals
        return {
            name: self.config.scales.get(name)
            or _SCALES.get(name)
            or _round_scale(self.inputs[name].expected.values[training])
            for name in self.inputs.own
        }

    def __repr__(self) -> str:
        days = len(self.calendar.dates)
        return f"<Scenario {self.name!r}: {self.customer_count} customers, {days} days>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Scenario":
        """Nothing in a scenario ever changes, and Gymnasium copies its arguments often."""
        return self

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `scenario.toml` and its series to a folder.

        Defaults are spelled out and synthetic series are written too, so that the folder gives the
        same scenario wherever it is moved, and in later releases.

        Args:
            folder: where to write.

        Returns:
            The path of `scenario.toml`.
        """
        return save_scenario(self, Path(folder))


def _round_scale(values: np.ndarray) -> tuple[float, float]:
    """Round numbers, so that another year of the same series is very likely to get the same."""
    centre = 0.0
    if abs(values.mean()) > 20 * values.std() > 0:
        centre = round(float(values.mean()), -int(np.ceil(np.log10(values.std()))) - 1)
    largest = float(np.abs(values - centre).max()) or 1.0
    return centre, 10.0 ** np.ceil(np.log10(largest)).item() / 4
