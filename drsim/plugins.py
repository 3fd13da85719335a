"""Import users' own code by `module:name`."""

import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from drsim.errors import InputError, MissingSolverError, suggest

__all__: list[str] = []

_found_in: dict[str, Path] = {}


def find_object(reference: str, folders: Sequence[Path]) -> Any:
    """What `module:name` stands for. The module is looked for in `folders` first."""
    module_name, _, name = reference.partition(":")
    try:
        found: Any = _import(module_name.removesuffix(".py"), folders)
    except MissingSolverError:
        raise
    except Exception as error:
        places = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))
        raise InputError(
            f"importing '{module_name}' failed ({type(error).__name__}: {error}). Check that the "
            f"module imports, and that it is installed or lies in {places}."
        ) from error
    for part in name.split("."):
        if not hasattr(found, part):
            public = [key for key in dir(found) if not key.startswith("_")]
            raise InputError(f"'{module_name}' has no '{part}'. {suggest(part, public)}")
        found = getattr(found, part)
    return found


def find_class(
    name: str, what: str, built_in: Mapping[str, str], group: str, folders: Sequence[Path] = ()
) -> Any:
    """What a name stands for: a key of `built_in`, an entry point of `group`, or `module:Class`."""
    if name in built_in:
        return find_object(built_in[name], ())
    if ":" not in name:
        installed = entry_points(group=group)
        if name not in installed.names:
            nearest = suggest(name, [*built_in, *installed.names])
            raise InputError(
                f"there is no {what} '{name}'. {nearest} For your own, write module:Class."
            )
        name = installed[name].value
    return find_object(name, folders)


def check_options(kind: type, options: Mapping[str, Any], also: Sequence[str] = ()) -> None:
    """Refuse options that the class does not take. `also` are more names to suggest."""
    accepted = inspect.signature(kind).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for name, value in options.items():
            if name not in accepted:
                raise InputError(
                    f"{kind.__name__} has no option '{name}'. {suggest(name, [*accepted, *also])}"
                )
            if isinstance(accepted[name].default, bool) and not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}. Write true or false, without quotes.")


def construct(kind: type, options: Mapping[str, Any]) -> Any:
    """Call a class with the options of a scenario."""
    check_options(kind, options)
    try:
        return kind(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"{kind.__name__} refused its options: {error}") from error


def reference_to(kind: type) -> str:
    """The `module:Class` of a class."""
    return f"{kind.__module__}:{kind.__qualname__}"


def folder_of(found: type) -> Path | None:
    """Where the module of a class was found, if that was not on Python's own path."""
    return _found_in.get(found.__module__.partition(".")[0])


def local_modules() -> list[ModuleType]:
    """Return the modules that `find_object` imported from a folder outside Python's own path."""
    return [sys.modules[name] for name in _found_in if name in sys.modules]


def _import(name: str, folders: Sequence[Path]) -> ModuleType:
    top = name.partition(".")[0]
    importlib.invalidate_caches()
    specs = ((f.resolve(), PathFinder.find_spec(top, [str(f.resolve())])) for f in folders)
    folder = next((folder for folder, spec in specs if spec and spec.origin), None)
    if folder is None:
        return importlib.import_module(name)
    if _found_in.get(top, folder) != folder:
        # Another scenario's module of the same name must not answer for this one.
        for stale in [key for key in sys.modules if key.partition(".")[0] == top]:
            del sys.modules[stale]
    sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(name)
    finally:
        sys.path.remove(str(folder))
    if Path(module.__file__ or "").is_relative_to(folder):
        _found_in[top] = folder
    return module


def named_object(option: str, reference: str) -> Any:
    """What an option's `module:name` stands for, looked for in the working directory first."""
    if ":" not in reference:
        raise InputError(f"{option} {reference} names no code. Write module:name.")
    try:
        return find_object(reference, [Path.cwd()])
    except InputError as error:
        raise InputError(f"{option} {reference}: {error}") from error.__cause__


def find_learner(
    option: str, name: Any, built_in: Mapping[str, Any], group: str, base: type
) -> Any:
    """A subclass or instance of `base`: built in, an entry point of `group`, or `module:Class`."""
    found = name
    if isinstance(name, str):
        if name in built_in:
            return built_in[name]
        installed = entry_points(group=group)
        if ":" not in name and name not in installed.names:
            nearest = suggest(name, [*built_in, *installed.names])
            raise InputError(
                f"{option} {name} is unknown. {nearest} For your own, write module:Class."
            )
        found = named_object(option, name if ":" in name else installed[name].value)
    if not (isinstance(found, base) or (isinstance(found, type) and issubclass(found, base))):
        raise InputError(f"{option} {name} is not a {base.__name__}. Subclass that.")
    return found
