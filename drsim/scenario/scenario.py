"""A scenario with everything drawn and read, and how it is saved."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from drsim.customers.model import declared_parameters
from drsim.customers.stepping import Group
from drsim.data.layout import as_tidy_table
from drsim.data.writing import write_atomically, write_table
from drsim.errors import InputError, Notice
from drsim.plugins import folder_of
from drsim.scenario.calendar import Calendar
from drsim.scenario.inputs import Inputs
from drsim.scenario.schema import GroupConfig, ScenarioConfig
from drsim.scenario.sources import QUANTITY_OF

# The saved series have been through the reader once, and need no second opinion.
_AS_THEY_ARE = {"keep_flagged": True, "cumulative": False, "hour_ending": False}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Customers, series and objective, ready to simulate. Make one with `load_scenario`."""

    config: ScenarioConfig
    groups: tuple[Group, ...]
    inputs: Inputs
    calendar: Calendar

    @property
    def name(self) -> str:
        return self.config.name or "scenario"

    @property
    def customer_count(self) -> int:
        return sum(group.count for group in self.groups)

    @property
    def customer_names(self) -> list[str]:
        return [
            f"{group.name}_{number:0{len(str(group.count))}}"
            for group in self.groups
            for number in range(1, group.count + 1)
        ]

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.inputs.notices + self.calendar.notices

    def __repr__(self) -> str:
        days = len(self.calendar.dates)
        return f"<Scenario {self.name!r}: {self.customer_count} customers, {days} days>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Scenario":
        """Nothing in a scenario ever changes, and Gymnasium copies its arguments often."""
        return self

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `scenario.toml` and its series to `folder`, and return the path of the former.

        Defaults are spelled out and synthetic series are written too, so that the folder gives the
        same scenario wherever it is moved, and in later releases.
        """
        content = self.config.model_dump(exclude_none=True, exclude={"series"})
        content["groups"] = list(map(_group_table, self.config.groups, self.groups))
        for number, (table, group) in enumerate(zip(content["groups"], self.groups, strict=True)):
            table["options"] |= group.model.store(Path(folder), f"inputs/model_{number + 1}")
        content["series"] = {"timezone": str(self.inputs.index.tz)} | {
            key: {"path": f"inputs/{key}.csv", **_AS_THEY_ARE} for key in self.inputs.frames
        }
        try:
            text = tomli_w.dumps(content)
        except TypeError as error:
            raise InputError(
                f"The scenario cannot be saved as TOML ({error}). Keep a group's options to "
                "numbers, text, lists and tables."
            ) from None
        for key, frame in self.inputs.frames.items():
            write_table(
                Path(folder) / "inputs" / f"{key}.csv", as_tidy_table(frame, QUANTITY_OF[key])
            )
        write_atomically(Path(folder) / "scenario.toml", text)
        return Path(folder) / "scenario.toml"


def _group_table(spec: GroupConfig, group: Group) -> dict[str, Any]:
    table = spec.model_dump(exclude_none=True, exclude={"folder"})
    table["name"] = group.name
    model = type(group.model)
    if not isinstance(spec.model, str):
        table["model"] = f"{model.__module__}:{model.__qualname__}"
    if found_in := folder_of(model):
        table["folder"] = str(found_in)
    defaults = {
        name: parameter.default
        for name, parameter in declared_parameters(group.model).items()
        if name != "peak_kw" and not isinstance(parameter.default, str)
    }
    table["parameters"] = defaults | {
        name: drawn["values"][0] if len(drawn.get("values", ())) == 1 else drawn
        for name, drawn in table["parameters"].items()
    }
    return table
