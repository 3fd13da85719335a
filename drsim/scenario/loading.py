"""From a name, a path or a mapping to a `Scenario`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from drsim.customers.driver import series_read_by
from drsim.customers.networks import all_weights, steppable
from drsim.data import TimeSeries
from drsim.data.containers import Source
from drsim.data.dataset import KNOWN_UNITS
from drsim.data.layouts.catalogue import layout_beside
from drsim.data.text import decode, read_bytes
from drsim.documents import parse_toml
from drsim.errors import InputError, Notice, in_command, spell_series, spelling, suggest, warn_of
from drsim.folders.place import recover
from drsim.objectives import Objective
from drsim.objectives.account import series_costed_by
from drsim.scenario.calendar import build_calendar
from drsim.scenario.inline import is_inline
from drsim.scenario.inputs import SYNTHETIC, build_inputs, completed
from drsim.scenario.population import build_groups, padded_series
from drsim.scenario.reports import check_reports
from drsim.scenario.resampling import check_resample
from drsim.scenario.scenario import Scenario
from drsim.scenario.schema import (
    REALISTIC,
    FileConfig,
    ForecastErrors,
    ScenarioConfig,
    content_of,
    is_realistic,
    validate,
    with_own_series,
)
from drsim.scenario.sources import QUANTITY_OF

FilePath: TypeAlias = str | os.PathLike[str]
ScenarioSource: TypeAlias = FilePath | Mapping[str, Any] | Scenario
SeriesSource: TypeAlias = Source | TimeSeries | Mapping[str, Any]

_BUILT_IN = Path(__file__).parent / "builtin"


def builtin_scenarios() -> dict[str, Path]:
    """Return the file of each built-in scenario, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load_scenario(
    source: ScenarioSource,
    *,
    prices: SeriesSource | None = None,
    weather: SeriesSource | None = None,
    load: SeriesSource | None = None,
    series: Mapping[str, SeriesSource | None] | None = None,
    forecasts: Mapping[str, SeriesSource | ForecastErrors | None] | None = None,
    timezone: str | None = None,
    objective: str | type[Objective] | Objective | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Load a scenario, and issue a `NoticeWarning` for each of its `notices`.

    A series is a file, a pandas object, a `TimeSeries`, or a mapping with a `path` and options for
    the reader.

    Args:
        source: a built-in name, a TOML file, a run folder, a mapping with the keys of such a file,
            or a `Scenario`.
        prices: wholesale prices, per MWh, in place of the scenario's.
        weather: outdoor temperature, in place of the scenario's.
        load: meter readings that shape the customers' demand.
        series: series of your own by name, taken as they are. None removes one.
        forecasts: by the name of a series, what a policy sees in its place: a series, or
            "realistic" or a `ForecastErrors` for errors that are drawn in each episode. None
            removes one.
        timezone: the clock that defines a day. By default that of the files, or UTC.
        objective: a name, `module:Class`, a subclass of `Objective`, or an instance of one.
        overrides: keys of a scenario, merged over everything else, table by table. Under
            "groups", a mapping from a group's name to its keys changes that group alone.

    Returns:
        The `Scenario`, with its customers drawn and its series read.
    """
    files = {"prices": prices, "weather": weather, "load": load}
    files = {**_by_name("series", series), **{k: v for k, v in files.items() if v is not None}}
    own = {name: files.pop(name) for name in list(files) if name not in QUANTITY_OF}
    files = _all_anchored(files, Path()) | ({"own": _all_anchored(own, Path())} if own else {})
    forecasts = _by_name("forecasts", forecasts)
    errors = {k: content_of(v) for k, v in forecasts.items() if isinstance(v, ForecastErrors)}
    changes: dict[str, Any] = {
        "series": files | ({"timezone": timezone} if timezone else {}),
        "forecasts": _all_anchored({**forecasts, **dict.fromkeys(errors, REALISTIC)}, Path()),
        "forecast_errors": errors,
        "objective": {} if objective is None else {"kind": objective},
    }
    changes = {key: table for key, table in changes.items() if table}
    changes = _merge(changes, with_own_series(overrides or {}), keep_none=True)
    if isinstance(source, Scenario) and not changes:
        return source

    content, label, folder = _content(source)
    if isinstance(old := content.get("forecast_errors"), Mapping):
        # The settings of a forecast go with it.
        kept = {name: own for name, own in old.items() if name not in changes.get("forecasts", ())}
        content = {**content, "forecast_errors": kept or None}
    if isinstance(changes.get("groups"), Mapping):
        changes["groups"] = _changed_groups(content.get("groups", []), changes["groups"])
    config = _anchored_config(validate(_merge(with_own_series(content), changes), label), folder)
    check_resample(config, label)
    # A command's flags do not reach the files that a scenario names. Those take keys, as in Python.
    with spelling(in_command() and bool(files or forecasts)):
        inputs = build_inputs(config)
    calendar = build_calendar(config, inputs.index, inputs.measured, label)
    scenario = Scenario(config, build_groups(config, inputs, calendar, label), inputs, calendar)
    if isinstance(source, Scenario):
        scenario = _with_weights_of(source, scenario)
    scenario = _with_needed_series(scenario, label)
    check_reports(scenario, label)
    warn_of(scenario.notices)
    return scenario


def _changed_groups(groups: list[Any], changes: Mapping[str, Any]) -> list[Any]:
    """A parameter's new distribution takes the place of its old one."""
    names = [str(group.get("name") or group.get("model")) for group in groups]
    changed = list(groups)
    for name, keys in changes.items():
        if name not in names or not isinstance(keys, Mapping):
            raise InputError(
                f"overrides: groups.{name} is no table for a group of the scenario. "
                f"{suggest(name, names)}"
            )
        old = groups[place := names.index(name)]
        parameters = {**old.get("parameters", {}), **keys.get("parameters", {})}
        changed[place] = _merge(old, keys) | {"parameters": parameters}
    return changed


def _by_name(argument: str, given: Any) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} takes series by name. Write {argument}={{'name': ...}}.")
    return given or {}


def _with_weights_of(old: Scenario, new: Scenario) -> Scenario:
    """A model with torch modules is not made again, since they may have been trained since."""
    groups = list(new.groups)
    for spec, kept in zip(old.config.groups, old.groups, strict=True):
        for place, (own, group) in enumerate(zip(new.config.groups, groups, strict=True)):
            alike = group.name == kept.name and own.model == spec.model
            if alike and all_weights(kept.model) and repr(own.options) == repr(spec.options):
                groups[place] = replace(group, model=kept.model)
    return replace(new, groups=tuple(groups))


def _with_needed_series(scenario: Scenario, label: str) -> Scenario:
    """With a synthetic stand-in for each known series that a customer or the objective reads."""
    step, inputs = scenario.config.step_minutes, scenario.inputs
    try:
        readers = dict.fromkeys(series_costed_by(scenario.objective), "The objective")
    except InputError as error:
        raise InputError(f"{label}: objective: {error}") from error.__cause__
    for group in scenario.groups:
        names = series_read_by(steppable(group.model), group.parameters, step)
        readers |= dict.fromkeys(names, type(group.model).__name__)
    completed_inputs = completed(inputs, readers, scenario.config.seed)
    for name, reader in readers.items():
        if name == "load" or (name not in completed_inputs and name != "target"):
            known = [*(other for other in completed_inputs if other != "load"), *KNOWN_UNITS]
            raise InputError(
                f"{label}: {reader} reads the series '{name}', which the scenario lacks. Give it "
                f"with {spell_series(name)}. {suggest(name, known)}"
            )
    made = [name for name in completed_inputs if name not in inputs]
    if not made:
        return scenario
    if any(one.source != SYNTHETIC for one in inputs.values()):
        message = f"No {' or '.join(made)} was given, so a synthetic series stands beside yours."
        notices = (*inputs.notices, Notice("synthetic_series", message))
        completed_inputs = replace(completed_inputs, notices=notices)
    named = padded_series(completed_inputs)
    groups = [replace(g, conditions=replace(g.conditions, series=named)) for g in scenario.groups]
    return replace(scenario, groups=tuple(groups), inputs=completed_inputs)


def _anchored_config(config: ScenarioConfig, folder: Path) -> ScenarioConfig:
    """The configuration so that it means the same in any working directory."""

    def files(given: Mapping[str, FileConfig | None]) -> dict[str, Any]:
        return {
            k: f.model_copy(update=_anchored({"path": f.path, "layout": f.layout}, folder))
            for k, f in given.items()
            if f
        }

    def beside(table: Any) -> Any:
        return table.model_copy(update={"folder": _anchored(table.folder or "", folder)})

    main = files({key: getattr(config.series, key) for key in QUANTITY_OF})
    imported = isinstance(config.objective.kind, str) and ":" in config.objective.kind
    update = {
        "series": config.series.model_copy(update=main | {"own": files(config.series.own)}),
        "forecasts": files(config.forecasts),
        "groups": list(map(beside, config.groups)),
        "objective": beside(config.objective) if imported else config.objective,
    }
    return config.model_copy(update=update)


def _all_anchored(sources: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return {name: _anchored(source, folder) for name, source in sources.items()}


def _anchored(source: Any, folder: Path) -> Any:
    """`source` with every path in it made absolute."""
    if isinstance(source, Mapping):
        anchors = {"path": _anchored, "layout": layout_beside}
        return {k: anchors[k](v, folder) if k in anchors else v for k, v in source.items()}
    if isinstance(source, list | tuple):
        return [_anchored(one, folder) for one in source]
    is_path = isinstance(source, str | os.PathLike) and not is_inline(source)
    is_path = is_path and not is_realistic(source)
    return os.path.abspath(folder / os.path.expanduser(source)) if is_path else source


def _content(source: ScenarioSource) -> tuple[Mapping[str, Any], str, Path]:
    """A scenario's keys, its name for messages, and the folder that its paths start from."""
    if isinstance(source, Scenario):
        return content_of(source.config), source.name, Path()
    if isinstance(source, Mapping):
        return source, "scenario", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r} is not a scenario. Give a name, a path or a Scenario.")
    known = builtin_scenarios()
    path = known.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if path.is_dir():
        recover(path)
        path /= "scenario.toml"
    elif not path.exists() and not path.suffix:
        raise InputError(
            f"'{source}' is neither a file nor a built-in scenario. {suggest(source, known)}"
        )
    remedy = "Mend that line; text goes in straight quotes, and a Windows path in single ones."
    content = parse_toml(decode(read_bytes(path), str(path)), path, remedy)
    return {"name": path.stem} | content, os.fspath(source), path.parent


def _merge(
    base: Mapping[str, Any], changes: Mapping[str, Any], keep_none: bool = False, table: str = ""
) -> dict[str, Any]:
    merged, of_files = dict(base), table in ("own", "forecasts")
    if table == "objective" and changes.get("kind", base.get("kind")) != base.get("kind"):
        merged = {key: value for key, value in base.items() if key not in ("options", "folder")}
    for key, value in changes.items():
        # The ways to hold days out exclude each other, and a file's options are its own.
        deep = not of_files and key not in ("holdout", *QUANTITY_OF) and isinstance(value, Mapping)
        below = merged.get(key, {})
        merged[key] = (
            _merge(below, value, keep_none, key) if deep and isinstance(below, Mapping) else value
        )
        if of_files and value is None and not keep_none:
            del merged[key]
    return merged
