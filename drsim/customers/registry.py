"""Find a customer model by its built-in name, its entry point, or `module:Class`."""

import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from drsim.customers.backlog import BacklogCustomer
from drsim.customers.model import CustomerModel
from drsim.customers.optimiser import QPCustomer
from drsim.customers.thermal import ThermalCustomer
from drsim.errors import InputError, suggest

ENTRY_POINT_GROUP = "drsim.customers"
_BUILT_IN = {"backlog": BacklogCustomer, "qp": QPCustomer, "thermal": ThermalCustomer}
_found_in: dict[str, Path] = {}


def find_model(name: str, folders: Sequence[Path] = ()) -> type[CustomerModel]:
    """The class that `name` stands for. A module is looked for in `folders` first."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if ":" not in name:
        installed = entry_points(group=ENTRY_POINT_GROUP)
        if name not in installed.names:
            nearest = suggest(name, [*_BUILT_IN, *installed.names])
            raise InputError(
                f"there is no customer model '{name}'. {nearest} For your own, write module:Class."
            )
        name = installed[name].value
    module_name, _, class_name = name.partition(":")
    try:
        found: Any = _import(module_name.removesuffix(".py"), folders)
    except Exception as error:
        raise InputError(
            f"importing '{module_name}' failed ({type(error).__name__}: {error}). Check that the "
            "module imports, and that it is installed or lies beside the scenario."
        ) from error
    for part in class_name.split("."):
        if not hasattr(found, part):
            models = [key for key, value in vars(found).items() if _is_model(value)]
            raise InputError(f"'{module_name}' has no '{part}'. {suggest(part, models)}")
        found = getattr(found, part)
    if not _is_model(found):
        raise InputError(f"'{name}' is not a model. Subclass drsim.customers.CustomerModel.")
    return found


def folder_of(model: type) -> Path | None:
    """Where a model's module was found, if that was not on Python's own path."""
    return _found_in.get(model.__module__.partition(".")[0])


def make_model(model: type[CustomerModel], options: Mapping[str, Any]) -> CustomerModel:
    """Call the class with a scenario's options."""
    accepted = inspect.signature(model).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for name, value in options.items():
            if name not in accepted:
                raise InputError(
                    f"{model.__name__} has no option '{name}'. {suggest(name, accepted)}"
                )
            if isinstance(accepted[name].default, bool) and not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}. Write true or false, without quotes.")
    try:
        return model(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"{model.__name__} refused its options: {error}") from error


def _is_model(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, CustomerModel)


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
