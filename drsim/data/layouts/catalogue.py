"""Load a layout from its file or by its name, and know a publisher's file by its headers.

The known layouts are those in the folders of DRSIM_LAYOUTS, then those of packages that list a
module under the entry point `drsim.layouts`, then the shipped ones.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from drsim.data.layouts.schema import Channel, Layout, TableLayout, TimeLayout
from drsim.data.table import extract, loosely
from drsim.data.text import decode, read_bytes
from drsim.data.words.units import unit_named
from drsim.data.zones import zone_named
from drsim.documents import parse_toml
from drsim.errors import InputError, suggest

LayoutSource: TypeAlias = Layout | str | os.PathLike[str] | Mapping[str, Any]


def load_layout(source: LayoutSource) -> Layout:
    """Return a layout that is complete, or raise `InputError` for its first fault.

    Args:
        source: a TOML file, the name of a known layout, a mapping of its keys, or a `Layout`.
    """
    if isinstance(source, Layout | Mapping):
        return _checked(source, "The layout")
    if not isinstance(source, str | os.PathLike):
        raise InputError("layout: give a TOML file, the name of a known layout, or a Layout.")
    if not os.path.isfile(path := Path(source)):
        files = layout_files()
        if str(source) not in files:
            raise InputError(
                f"{source}: there is no such file, and no layout of that name. "
                f"{'Check the path.' if path.suffix else suggest(source, files)}"
            )
        path = files[str(source)]
    return _parsed(str(path), read_bytes(path))


def layout_beside(source: Any, folder: Path) -> Any:
    """A layout as a file in `folder` names it: a path starts from there, and a name stays one."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = folder / os.path.expanduser(source)
    return os.path.abspath(path) if path.is_file() or str(source) not in layout_files() else source


def layout_files() -> dict[str, Path]:
    """Return the file of each known layout, by the name that `layout` takes."""
    own = [Path(one) for one in os.environ.get("DRSIM_LAYOUTS", "").split(os.pathsep) if one]
    found: dict[str, Path] = {}
    for folder in (*own, *_installed_folders()):
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder of layouts. Check DRSIM_LAYOUTS.")
        for path in sorted(folder.glob("*.toml")):
            found.setdefault(path.stem, path)
    return found


@cache
def _installed_folders() -> tuple[Path, ...]:
    found = []
    for point in entry_points(group="drsim.layouts"):
        try:
            given = point.load()
            found.append(Path(given.__path__[0] if hasattr(given, "__path__") else given))
        except Exception as error:
            raise InputError(
                f"The layouts '{point.name}' cannot be loaded from {point.value} "
                f"({type(error).__name__}: {error}). Repair their package, or uninstall it."
            ) from error
    return (*found, Path(__file__).with_name("shipped"))


def known_layouts() -> list[Layout]:
    """The known layouts that say how their files are recognised."""
    found = [(name, _parsed(str(path), read_bytes(path))) for name, path in layout_files().items()]
    return [
        one.changed(name=f"{one.name} ({name})" if one.name else name)
        for name, one in found
        if one.recognise or one.recognise_text
    ]


def recognised(layouts: Sequence[Layout], lines: Sequence[str]) -> Iterator[Layout]:
    """The `layouts` whose headers stand in one of a file's first `lines`."""
    plain, head = list(map(loosely, lines)), "\n".join(line[:500] for line in lines)
    for layout in layouts:
        names, pattern = list(map(loosely, layout.recognise)), layout.recognise_text
        if any(all(name in line for name in names) for line in plain) and (
            not pattern or extract([head], f"(?P<whole>{pattern})", "")["whole"][0].is_valid
        ):
            yield layout


@lru_cache(256)
def _parsed(source: str, content: bytes) -> Layout:
    text = decode(content, source)
    keys = parse_toml(text, source, "Mend that line. Text goes in straight quotes.")
    return _checked(keys, source, text)


def _checked(keys: Layout | Mapping[str, Any], source: str, text: str = "") -> Layout:
    def refuse(key: str, fault: str) -> InputError:
        last = re.escape(key.rpartition(".")[2])
        lines = [n for n, own in enumerate(text.split("\n"), 1) if re.match(rf" *{last} *=", own)]
        line = f", line {lines[0]}" if len(lines) == 1 else ""
        return InputError(f"{source}{line}: {key}: {fault}")

    try:
        layout = keys if isinstance(keys, Layout) else Layout.model_validate(dict(keys))
    except ValidationError as error:
        raise refuse(*_described(error.errors()[0])) from None
    for part in (layout, *layout.parts):
        for key, fault in _faults(part):
            raise refuse("parts." * (part is not layout) + key, fault)
    return layout


def _described(fault: Any) -> tuple[str, str]:
    models: dict[str, Any] = {"table": TableLayout, "time": TimeLayout, "parts": Layout}
    path = [key for key in fault["loc"] if isinstance(key, str) and "[" not in key]
    if fault["type"] == "extra_forbidden":
        model = models.get(path[-2], Channel) if len(path) > 1 else Layout
        homes = [name for name, own in models.items() if path[-1] in own.model_fields]
        if homes and homes[0] == "parts":
            return ".".join(path), "this key belongs above the first [section]. Move it there."
        remedy = f"Move it under [{homes[0]}]." if homes else suggest(path[-1], model.model_fields)
        return ".".join(path), f"there is no such key here. {remedy}"
    if path == ["format"]:
        return "format", f"it is {fault['input']!r}, but this drsim reads 1. Upgrade drsim."
    remedy = fault["msg"].removeprefix("Value error, ").replace("Input", "It")
    given = "" if isinstance(fault["input"], Mapping) else f"{fault['input']!r} is wrong. "
    return ".".join(path[:2]), f"{given}{remedy[0].upper()}{remedy[1:]}."


def _faults(layout: Layout) -> Iterator[tuple[str, str]]:
    """What a layout leaves unsaid or says wrongly, with the key of each."""
    time, table = layout.time.bound(), layout.table
    dated = {"year", "month", "day"}, {"year", "day_of_year"}, {"year_month", "day"}
    if not (time.columns or any(way <= set(time.parts) for way in dated)):
        yield "time", "nothing gives the date. Give columns, or year, month and day, or since."
    if time.marks is None:
        yield "time.marks", 'say whether a time is the "start" or the "end" of its interval.'
    stepped = time.period or time.counts == "steps"
    if stepped and not time.step_minutes:
        yield "time.step_minutes", "intervals that are numbered need their length. Give it."
    if time.since and not (time.counts or time.format):
        yield "time.counts", 'say what the column counts, such as "days" or "seconds".'
    if time.format and not time.columns:
        yield "time.columns", "give the columns that have this format."
    if time.counts and not time.since:
        yield "time.since", 'give the time that is counted from, such as "2009-01-01 00:00".'
    if table.header_line == 0 and table.transposed:
        yield "table.transposed", "it needs the header_line that holds the times."
    patterns = {"table.from_name": [table.from_name], "table.from_lines": table.from_lines}
    patterns |= {"table.split": list(table.split.values())}
    patterns |= {"recognise_text": [layout.recognise_text and f"(?P<a>{layout.recognise_text})"]}
    zones = {"time.timezone": [time.timezone], "time.written_in": [time.written_in]}
    for check, given in ((lambda p: extract([""], p, ""), patterns), (zone_named, zones)):
        for key, text in ((key, text) for key, texts in given.items() for text in texts if text):
            try:
                check(text)
            except InputError as error:
                yield key, str(error)
    if not any(layout.channels):
        yield (
            "load",
            "it names no readings. Add a [[load]], [[price]], [[temperature]] or [[value]].",
        )
    for quantity, channel in layout.channels:
        if quantity != "load" and (channel.meters or channel.cumulative):
            yield quantity, "only a load has meters, or is cumulative. Give columns alone."
        if quantity != "value" and not (channel.unit or channel.unit_column):
            yield f"{quantity}.unit", "it is missing. Give unit, or unit_column."
        if quantity != "value" and channel.unit:
            try:
                unit_named(channel.unit, quantity, "it")
            except InputError as error:
                yield f"{quantity}.unit", str(error)
