"""From a name, a path or a mapping to a `Scenario`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from drsim.data import TimeSeries
from drsim.data.containers import Source
from drsim.data.text import decode, read_bytes
from drsim.errors import InputError, suggest
from drsim.scenario.calendar import build_calendar
from drsim.scenario.inputs import build_inputs
from drsim.scenario.population import build_groups
from drsim.scenario.scenario import Scenario
from drsim.scenario.schema import validate
from drsim.scenario.sources import QUANTITY_OF

FilePath: TypeAlias = str | os.PathLike[str]
ScenarioSource: TypeAlias = FilePath | Mapping[str, Any] | Scenario
SeriesSource: TypeAlias = Source | TimeSeries | Mapping[str, Any]

_BUILT_IN = Path(__file__).parent / "builtin"


def builtin_scenarios() -> dict[str, Path]:
    """The file of each built-in scenario, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load_scenario(
    source: ScenarioSource,
    *,
    prices: SeriesSource | None = None,
    weather: SeriesSource | None = None,
    load: SeriesSource | None = None,
    timezone: str | None = None,
    objective: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Load a built-in name, a TOML file, a run folder, or a mapping with the keys of such a file.

    `prices`, `weather` and `load` put series in place of the scenario's: what the reader takes, a
    `TimeSeries`, or a mapping with a `path` and options for the reader. `objective`
    names another kind of objective. `overrides` is merged over everything, table by table.
    """
    files = {"prices": prices, "weather": weather, "load": load}
    series = {key: _anchored(file, Path()) for key, file in files.items() if file is not None}
    changes = {"series": series | ({"timezone": timezone} if timezone else {})}
    changes["objective"] = {"kind": objective} if objective else {}
    changes = _merge({key: table for key, table in changes.items() if table}, overrides or {})
    if isinstance(source, Scenario) and not changes:
        return source

    content, label, folder = _content(source)
    config = validate(_merge(content, changes), label)
    # From here on the configuration means the same in any working directory.
    given = {key: file for key in QUANTITY_OF if (file := getattr(config.series, key))}
    paths = {k: f.model_copy(update={"path": _anchored(f.path, folder)}) for k, f in given.items()}
    groups = [
        g.model_copy(update={"folder": _anchored(g.folder or "", folder)}) for g in config.groups
    ]
    config = config.model_copy(
        update={"series": config.series.model_copy(update=paths), "groups": groups}
    )
    inputs = build_inputs(config)
    calendar = build_calendar(config, inputs.index, inputs.measured, label)
    return Scenario(config, build_groups(config, inputs, calendar, label), inputs, calendar)


def _anchored(source: Any, folder: Path) -> Any:
    """`source` with every path in it made absolute."""
    if isinstance(source, Mapping):
        return {k: _anchored(v, folder) if k == "path" else v for k, v in source.items()}
    if isinstance(source, list | tuple):
        return [_anchored(one, folder) for one in source]
    is_path = isinstance(source, str | os.PathLike)
    return os.path.abspath(folder / os.path.expanduser(source)) if is_path else source


def _content(source: ScenarioSource) -> tuple[Mapping[str, Any], str, Path]:
    """A scenario's keys, its name for messages, and the folder that its paths start from."""
    if isinstance(source, Scenario):
        series = {key: value for key, value in source.config.series if value is not None}
        series |= {key: dict(series[key]) for key in QUANTITY_OF if key in series}
        content = source.config.model_dump(exclude_none=True, exclude={"series"})
        return content | {"series": series}, source.name, Path()
    if isinstance(source, Mapping):
        return source, "scenario", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r} is not a scenario. Give a name, a path or a Scenario.")
    known = builtin_scenarios()
    path = known.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if path.is_dir():
        path /= "scenario.toml"
    elif not path.exists() and not path.suffix:
        raise InputError(
            f"'{source}' is neither a file nor a built-in scenario. {suggest(source, known)}"
        )
    try:
        content = tomllib.loads(decode(read_bytes(path), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Mend that line; text goes in straight "
            "quotes, and a Windows path in single ones."
        ) from None
    return {"name": path.stem} | content, str(source), path.parent


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        # The ways to hold days out exclude each other, and a file's options are its own.
        deep = (
            key not in ("holdout", *QUANTITY_OF)
            and isinstance(value, Mapping)
            and isinstance(base.get(key), Mapping)
        )
        merged[key] = _merge(base[key], value) if deep else value
    return merged
