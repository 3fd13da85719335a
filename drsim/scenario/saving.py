"""A scenario as plain data: in a folder, or as the JSON of an environment's spec."""

import json
import os
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import tomli_w

from drsim.customers.adapters import class_of
from drsim.customers.driver import Group
from drsim.customers.model import declared_parameters
from drsim.customers.networks import all_weights, refuse_network_options, stored_options
from drsim.customers.registry import check_remade
from drsim.data.tidy_tables import as_tidy_table
from drsim.data.writing import write_atomically, write_table
from drsim.errors import InputError
from drsim.folders.ownership import stored_inputs
from drsim.objectives import Objective
from drsim.objectives.builtin import WithCarbonPrice
from drsim.objectives.registry import options_of
from drsim.objectives.revenue import without_target
from drsim.plugins import find_object, folder_of, reference_to
from drsim.scenario.forecast_errors import spelled_out
from drsim.scenario.inline import packed
from drsim.scenario.inputs import FORECAST, Inputs, files_of, quantity_of
from drsim.scenario.schema import REALISTIC, GroupConfig, ScenarioConfig, content_of
from drsim.scenario.sources import QUANTITY_OF

# The saved series have been through the reader once, and need no second opinion.
_AS_THEY_ARE = {"keep_flagged": True, "cumulative": False, "hour_ending": False}


class Savable(Protocol):
    """What is saved of a `Scenario`."""

    @property
    def config(self) -> ScenarioConfig: ...
    @property
    def groups(self) -> tuple[Group, ...]: ...
    @property
    def inputs(self) -> Inputs: ...
    @property
    def objective(self) -> Objective: ...
    @property
    def scales(self) -> dict[str, tuple[float, float]]: ...


def save_scenario(scenario: Savable, folder: Path) -> Path:
    frames = scenario.inputs.frames
    paths = {key: f"inputs/{_file_name(key, number)}.csv" for number, key in enumerate(frames, 1)}
    ours = stored_inputs(folder)
    for path in (
        one for one in paths.values() if os.path.lexists(folder / one) and one not in ours
    ):
        raise InputError(
            f"{folder / path} was not saved with a scenario, and would be replaced. Move it, or "
            "choose another folder."
        )
    content = _content(
        scenario, {key: {"path": path, **_AS_THEY_ARE} for key, path in paths.items()}
    )
    for number, (table, group) in enumerate(zip(content["groups"], scenario.groups, strict=True)):
        refuse_network_options(group.model, table["options"])
        table["options"] |= stored_options(group.model, folder, f"inputs/model_{number + 1}")
        if scenario.config.groups[number].model is group.model:
            check_remade(group.model, table["options"], folder)
    try:
        text = tomli_w.dumps(content)
    except TypeError as error:
        raise InputError(
            f"The scenario cannot be saved as TOML ({error}). Keep the options of groups and of "
            "the objective to numbers, text, lists and tables."
        ) from None
    for key, frame in frames.items():
        write_table(folder / paths[key], as_tidy_table(frame, quantity_of(key)))
    write_atomically(folder / "scenario.toml", text)
    return folder / "scenario.toml"


@lru_cache(2)
def as_json(scenario: Savable) -> dict[str, Any] | None:
    """What `load_scenario` needs to make it again, or None if no text can say that.

    A series from a file is named by its path, and one from a pandas object is held inline.
    """
    if any(all_weights(group.model) for group in scenario.groups):
        return None
    files, step = {}, scenario.config.step_minutes
    given = {key: content_of(file) for key, file in files_of(scenario.config).items() if file}
    inline = not all(is_json(file) for file in given.values())
    for key, frame in scenario.inputs.frames.items() if inline else ():
        files[key] = {"path": packed(frame, quantity_of(key), step)}
    try:
        content = _content(scenario, files or given)
        if not inline:
            content["series"] = content_of(scenario.config.series)
            content["series"]["start"] = str(scenario.config.series.start)
        for table, group in zip(content["groups"], scenario.config.groups, strict=True):
            table["folder"] = table.get("folder", group.folder)
        content["holdout"] = json.loads(scenario.config.holdout.model_dump_json(exclude_none=True))
        kinds: list[Any] = [(content["objective"], "kind", type(_own_objective(scenario)))]
        kinds += [
            (table, "model", class_of(group.model))
            for table, group in zip(content["groups"], scenario.groups, strict=True)
        ]
        for table, key, kind in kinds:
            folders = [Path(table["folder"])] if "folder" in table else []
            if ":" in table[key] and find_object(table[key], folders) is not kind:
                return None
    except InputError:
        return None
    return json.loads(json.dumps(content)) if is_json(content) else None


def is_json(value: object) -> bool:
    try:
        json.dumps(value)
    except (TypeError, ValueError):
        return False
    return True


def _file_name(key: str, number: int) -> str:
    """A user's name may hold what a file's cannot, or differ from another only in its case."""
    if key.removeprefix(FORECAST) in QUANTITY_OF:
        return key.replace(":", "_")
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', key)[:40]}_{number}"


def _content(scenario: Savable, files: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's keys with every default spelled out, and with `files` as its series."""
    config = scenario.config
    content = config.model_dump(exclude_none=True, exclude={"series", "forecasts", "objective"})
    content["objective"] = _objective_table(scenario)
    content["groups"] = list(map(_group_table, config.groups, scenario.groups))
    forecasts = {k.removeprefix(FORECAST): v for k, v in files.items() if k.startswith(FORECAST)}
    own = {name: files[name] for name in scenario.inputs.own if name in files}
    content["series"] = {"timezone": str(scenario.inputs.index.tz)}
    content["series"] |= {key: file for key, file in files.items() if key in QUANTITY_OF}
    content["series"] |= {"own": own} if own else {}
    forecasts |= dict.fromkeys(config.drawn_forecasts, REALISTIC)
    content["forecast_errors"] = content_of(spelled_out(config))
    content |= {"forecasts": forecasts, "scales": scenario.scales}
    return {key: value for key, value in content.items() if value != {} or key == "holdout"}


def _own_objective(scenario: Savable) -> Objective:
    objective = without_target(scenario.objective)
    return objective.objective if isinstance(objective, WithCarbonPrice) else objective


def _objective_table(scenario: Savable) -> dict[str, Any]:
    table, objective = content_of(scenario.config.objective), _own_objective(scenario)
    table.pop("folder", None)
    if table["kind"] is objective and (options := options_of(objective)):
        table["options"] = options
    if table["kind"] == "peak":
        table["peak_price"] = vars(objective)["peak_price"]
    return table | _whereabouts("kind", table["kind"], type(objective))


def _group_table(spec: GroupConfig, group: Group) -> dict[str, Any]:
    table = spec.model_dump(exclude_none=True, exclude={"folder"})
    table |= {"name": group.name} | _whereabouts("model", spec.model, type(group.model))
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


def _whereabouts(key: str, given: object, kind: type) -> dict[str, str]:
    """How a class is found again: by its name, and in a folder if it is not installed."""
    found = {key: given if isinstance(given, str) else reference_to(kind)}
    return found | ({"folder": str(folder)} if (folder := folder_of(kind)) else {})
