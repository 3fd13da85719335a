"""From a command's files and its options for reading to meters, or to a scenario."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from drsim.errors import InputError, spell, suggest
from drsim.folders.ownership import RESULT, listed
from drsim.learners import Meters, Readings, open_meters, read_meters
from drsim.progress import Progress, quiet
from drsim.runs.options import ReadingOptions
from drsim.runs.run import Run
from drsim.scenario import ForecastErrors, Scenario, fit_forecast_errors, load_scenario

_LOADS = ("load", "control", "baseline", "target")
# Without `options_for`, an option about one quantity goes to the first of these files that is
# given.
_MEANT_FOR = {
    **dict.fromkeys(
        ("load_unit", "cumulative", "export_column", "meter_column", "meter_per_file"), (_LOADS,)
    ),
    **dict.fromkeys(("price_unit", "bands"), (("prices",), _LOADS)),
    "layout": (("load",), ("prices",), ("weather",)),
    "price_zone": (("prices",), ("weather",)),
    "temperature_unit": (("weather",), _LOADS),
    "typical_year": (("weather",),),
}
_OF_ONE_FILE = {"hour_ending", "column", "time_column", "header_line"}


def as_list(given: Any) -> list[Any]:
    """The values of a repeatable argument, which Python may give as one."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def named_numbers(given: Any, option: str, example: str) -> dict[str, float]:
    """A mapping, or the values of a repeatable option of the form NAME=NUMBER."""
    if isinstance(given, Mapping):
        return dict(given)
    found = {}
    for text in as_list(given):
        name, _, number = str(text).rpartition("=")
        try:
            found[name[0] + name[1:]] = float(number)
        except (ValueError, IndexError):
            raise InputError(
                f"{option} {text} is not NAME=NUMBER. Write it like {option} {example}."
            ) from None
    return found


def named_files(given: Any, option: str) -> dict[str, Any]:
    """A mapping, or the values of an option of the form NAME=FILE. A name may have several."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, list[str]] = {}
    for text in as_list(given):
        name, _, path = str(text).partition("=")
        if not (name and path) or name == "timezone":
            raise InputError(
                f"{option} {text} is not NAME=FILE. Write it like {option} carbon=co2.csv."
            )
        found.setdefault(name, []).append(path)
    return found


def span_of(text: str) -> tuple[int, int]:
    """The two ends of FROM-TO. One that is left out or unreadable is -1."""
    found = re.fullmatch(r"\s*(\d\d?)(?::00)?\s*(?:[-–]\s*(\d\d?)(?::00)?\s*)?", text)
    return (int(found[1]), int(found[2] or -1)) if found else (-1, -1)


def hours_of(given: Any, option: str = "hours", overnight: bool = False) -> list[int]:
    """The hours of the day in "17-20", or in a list of them. "22-6" is allowed if `overnight`."""
    hours = as_list(list(given) if isinstance(given, range) else given)
    if isinstance(given, str):
        first, last = span_of(given)
        last = first + 1 if last < 0 else last + 24 * (overnight and 0 <= last < first)
        is_sound = 0 <= first < 24 and first < last <= 24 + (first - 1) * overnight
        hours = [hour % 24 for hour in range(first, last)] * is_sound
    if not hours or not all(hour in range(24) for hour in hours):
        raise InputError(
            f"{spell(f'--{option}', given)} is not a span of one day. Write it like 16-19."
        )
    return list(map(int, hours))


def file_of(source: Any, table: str, strict: bool = True) -> Any:
    """`source`, in which a run stands for its table of this name. If `strict`, it must have it."""
    if isinstance(source, list | tuple):
        return [file_of(one, table, strict) for one in source]
    if isinstance(source, Mapping) and "path" in source:
        return {**source, "path": file_of(source["path"], table)}
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        names = listed(Path(source))
        if f"{table}.csv" in names and RESULT in names:
            return Path(source, f"{table}.csv")
        if strict and isinstance(source, Run):
            raise InputError(f"This run of {source.command} has no table '{table}'. Give a file.")
    return source


def label(source: Any) -> str:
    """What a report calls a source."""
    source = source.get("path") if isinstance(source, Mapping) else source
    paths = [one for one in as_list(source) if isinstance(one, str | os.PathLike)]
    return ", ".join(Path(one).name for one in paths) or type(source).__name__


def reading_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The options for the reader that were given, and the time zones of single files."""
    given = {name: options[name] for name in ReadingOptions.__annotations__ if name in options}
    pairs = (str(text).rpartition("=") for text in as_list(given.pop("timezone", None)))
    zones = {key: zone for key, _, zone in pairs}
    if "" in zones:
        given["timezone"] = zones.pop("")
    if "bands" in given:
        given["bands"] = named_numbers(given["bands"], spell("--band"), "High=67.2")
    return given | ({"delimiter": "\t"} if given.get("delimiter") in ("tab", "\\t") else {}), zones


def meter_arguments(load: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `read_meters`."""
    files = {"load": load, **_given(options, ("prices", "weather"))}
    chosen = as_list(options.get("meters")) or None
    return {"meters": chosen, "country": options.get("country"), **_sources(files, options)}


def weather_arguments(weather: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `timezone`, and the `weather` with the options for reading, for `predict_impacts`."""
    if isinstance(weather, Run | str | os.PathLike):
        weather = file_of(weather, "hourly_weather", strict=False)
    return _sources({} if weather is None else {"weather": weather}, options)


def meters_from(
    arguments: Mapping[str, Any], whole: bool = False, progress: Progress = quiet
) -> Meters:
    """The meters of `meter_arguments`. Unless they are wanted `whole`, they may stay on disk."""
    others = dict(arguments)
    if not isinstance(readings := (load := others.pop("load"))["path"], Readings):
        return (read_meters if whole else partial(open_meters, progress=progress))(load, **others)
    chosen = others.pop("meters")
    others = {key: value for key, value in others.items() if value is not None}
    for name in (*(k for k in load if k != "path"), *(k for k, v in others.items() if len(v))):
        raise InputError(f"{name} cannot change Readings. Give it to read_meters.")
    return readings.only(chosen) if chosen else readings


def series_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `load_scenario`."""
    files = _given(options, ("prices", "weather", "load"))
    own = named_files(options.get("series"), spell("--series"))
    ahead = named_files(options.get("forecasts"), spell("--forecast", name="forecasts"))
    for name in set(own) & set(files):
        raise InputError(
            f"{spell('--series')} and {spell(f'--{name}')} both give {name}. Leave one out."
        )
    drawn = {name: found for name in ahead if (found := _drawn(name, ahead[name])) is not None}
    files |= own | {f"forecast:{name}": ahead[name] for name in ahead if name not in drawn}
    if set(reading_options(options)[0]) - {"timezone"} and not files:
        raise InputError(
            f"Options for reading need {spell('--prices')}, {spell('--weather')} or "
            f"{spell('--load')}. For a scenario's own files, set them under [series]."
        )
    sources = _sources(files, options)
    forecasts = {name: drawn.get(name) or sources.pop(f"forecast:{name}") for name in ahead}
    named = {name: sources.pop(name) for name in own}
    return {
        "objective": options.get("objective"),
        "series": named,
        "forecasts": forecasts,
    } | sources


def scenario_from(source: Any, options: Mapping[str, Any], **more: Any) -> Scenario:
    return load_scenario(source, **series_arguments(options), **more)


def _given(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _drawn(name: str, source: Any) -> ForecastErrors | str | None:
    """The errors that `realistic` asks for, with a size or with a pair of files to fit."""
    if isinstance(source, ForecastErrors):
        return source
    texts = [one.strip() for one in as_list(source) if isinstance(one, str)]
    if not any(text.partition(":")[0] == "realistic" for text in texts):
        return None
    option = spell("--forecast", name="forecasts")
    if len(texts) > 1:
        raise InputError(f"{option} {name} is given twice, once as realistic. Keep one.")
    word, colon, setting = texts[0].partition(":")
    if not colon:
        return word
    with suppress(ValueError):
        if 0 <= float(setting) < math.inf:
            return ForecastErrors(size=float(setting))
    if len(pair := setting.split(",")) == 2 and not pair[0].isdigit():
        return fit_forecast_errors(name, *pair)
    raise InputError(
        f"{option} {name}={texts[0]}: after the colon, give a size of 0 or more such as 0.2, or "
        "ACTUAL_FILE,FORECAST_FILE to fit the errors to."
    )


def _sources(files: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The time zone, and each file with the options that are meant for it."""
    (reading, zones), chosen = reading_options(options), as_list(options.get("options_for"))
    for option, keys in ((spell("--options-for"), chosen), (spell("--timezone"), zones)):
        for key in keys:
            if key not in files:
                raise InputError(f"{option} {key}: no such file was given. {suggest(key, files)}")
    timezone = reading.pop("timezone", None)
    # Beside a zone for the chosen files alone, the plain one is the run's clock.
    if timezone and chosen and set(chosen) - set(zones):
        zones, timezone = dict.fromkeys(chosen, timezone) | zones, None
    if len(files) > 1 and not chosen and _OF_ONE_FILE & set(reading):
        raise InputError(
            f"It is unclear which file these options are for. Add {spell('--options-for')} with "
            f"{' or '.join(files)}."
        )
    sources = {key: with_path(file, key.removeprefix("forecast:")) for key, file in files.items()}
    for name, value in reading.items():
        kinds = _MEANT_FOR.get(name, ())
        meant = ([key for key in files if key.removeprefix("forecast:") in kind] for kind in kinds)
        for key in chosen or next(filter(None, meant), list(files)):
            sources[key][name] = value
    for key, zone in zones.items():
        sources[key]["timezone"] = zone
    return {"timezone": timezone} | sources


def with_path(source: Any, table: str) -> dict[str, Any]:
    """A source as the mapping that can also hold options for the reader."""
    source = file_of(source, table)
    return dict(source) if isinstance(source, Mapping) else {"path": source}
