"""Import users' own code by `module:name`."""

import importlib
import inspect
import logging
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from drsim.errors import InputError, MissingSolverError, spell, suggest

__all__: list[str] = []

NO_CODE = "DRSIM_NO_CODE"
_found_in: dict[str, Path] = {}
_announced: set[str] = set()
_policy = ContextVar("policy", default=(frozenset[str](), False))


@contextmanager
def code_policy(typed: Collection[str], refuse: bool) -> Iterator[None]:
    """Within a `with` block, trust the code that the user `typed`, and maybe `refuse` the rest."""
    trusted, refusing = _policy.get()
    token = _policy.set((trusted | set(typed), refuse or refusing))
    try:
        yield
    finally:
        _policy.reset(token)


def permit(reference: str, deed: str, is_new: bool = True) -> None:
    """Before code that a file names is run, say so, or refuse. `deed` is like "import the module".

    The line goes to the log and not among the warnings, since those are shown after the work.
    """
    trusted, refusing = _policy.get()
    if reference in trusted:
        return
    if refusing or os.environ.get(NO_CODE, "0") not in ("", "0"):
        way = spell("--no-code") if refusing else NO_CODE
        raise InputError(
            f"'{reference}' asks drsim to {deed}, and {way} forbids that. If you trust that code, "
            f"go without {way}."
        )
    if is_new and deed not in _announced:
        _announced.add(deed)
        text = f"drsim is about to {deed}. To refuse, give {spell('--no-code')} or set {NO_CODE}=1."
        logging.getLogger("drsim").warning(text if text.isprintable() else ascii(text))


def find_object(reference: str, folders: Sequence[Path], trusted: bool = False) -> Any:
    """What `module:name` stands for. The module is looked for in `folders` first.

    It is `trusted` if the user installed it under an entry point.
    """
    module_name, _, name = reference.partition(":")
    module_name = module_name.removesuffix(".py")
    top = module_name.partition(".")[0]
    folder = None if top == "drsim" else _folder_with(top, folders)
    if not (trusted or top == "drsim"):
        is_new = module_name not in sys.modules or _found_in.get(top, folder) != folder
        deed = f"import the Python module '{module_name}'" + f" from {folder}" * bool(folder)
        permit(reference, deed, is_new)
    try:
        found: Any = _import(module_name, folder)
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
        return find_object(installed[name].value, (), trusted=True)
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


def _folder_with(top: str, folders: Sequence[Path]) -> Path | None:
    importlib.invalidate_caches()
    places = (Path(os.path.realpath(one)) for one in folders if "\0" not in str(one))
    specs = ((place, PathFinder.find_spec(top, [str(place)])) for place in places)
    return next((folder for folder, spec in specs if spec and spec.origin), None)


def _import(name: str, folder: Path | None) -> ModuleType:
    if folder is None:
        return importlib.import_module(name)
    top = name.partition(".")[0]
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
        found = named_object(option, name) if ":" in name else find_class(name, option, {}, group)
    if not (isinstance(found, base) or (isinstance(found, type) and issubclass(found, base))):
        raise InputError(f"{option} {name} is not a {base.__name__}. Subclass that.")
    return found
