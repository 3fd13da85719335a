"""Which commands there are: drsim's own, and those under the entry point `drsim.commands`."""

import ast
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

from drsim.errors import InputError
from drsim.plugins import find_object

ENTRY_POINT_GROUP = "drsim.commands"
_BUILT_IN = {
    "Start here": "training:demo inspecting:inspect",
    "Learn from meter data": "populating:population identifying:identify forecasting:forecast",
    "Run a pilot": "trials:pilot trials:impact",
    "Run a programme of events": (
        "targeting:target settling:baseline settling:settle outlooks:outlook"
    ),
    "Bill and set prices": "pricing:bill designing:design pricing:price",
    "Simulate and train": "simulating:simulate training:train training:evaluate",
    "Test policies and drsim": "benchmarking:benchmark benchmarking:reproduce benchmarking:devices",
}


class Entry(NamedTuple):
    """A command's `job`, under which help lists it, and its function as `module:name`."""

    job: str
    reference: str


def commands() -> dict[str, Entry]:
    """By name. No package can take the name of a built-in command."""
    found = {
        place.partition(":")[2]: Entry(job, f"drsim.runs.{place}")
        for job, places in _BUILT_IN.items()
        for place in places.split()
    }
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        entry = Entry("From other packages", f"{point.module}:{point.attr}")
        found.setdefault(point.name.replace("_", "-"), entry)
    return found


def function_of(name: str) -> Callable[..., Any]:
    try:
        function = find_object(commands()[name].reference, (), trusted=True)
    except InputError as error:
        raise InputError(f"The command {name} cannot be loaded: {error}") from error.__cause__
    if not inspect.isfunction(function):
        raise InputError(f"The command {name} is no function. Mend its package's entry point.")
    return function


def first_line(name: str, entry: Entry) -> str:
    """What a command does, read from its source, since its module may be slow to import."""
    module, _, function = entry.reference.partition(":")
    with suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in ast.parse(_source_of(module).read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                return (ast.get_docstring(node) or "").partition("\n")[0]
    try:
        return (inspect.getdoc(function_of(name)) or "").partition("\n")[0]
    except InputError:
        return "This command cannot be loaded. Run it to see why."


def _source_of(module: str) -> Path:
    """Found as an import finds it, but without running the packages on the way."""
    parts, spec = module.split("."), None
    for count in range(1, len(parts) + 1):
        within = spec and list(spec.submodule_search_locations or ())
        specs = (finder.find_spec(".".join(parts[:count]), within) for finder in sys.meta_path)
        if (spec := next(filter(None, specs), None)) is None:
            raise ImportError(module)
    return Path((spec and spec.origin) or "")
