"""Find a customer model by its built-in name, its entry point, or `module:Class`."""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

from drsim.customers.model import CustomerModel
from drsim.customers.networks import WEIGHTS_FILE, load_weights, steppable
from drsim.customers.simulators.courses import Simulated
from drsim.customers.simulators.interface import Simulator
from drsim.errors import InputError, suggest
from drsim.plugins import construct, find_class

ModelClass: TypeAlias = type[CustomerModel] | type[Simulator]

ENTRY_POINT_GROUP = "drsim.customers"
_SUBCLASS = "Subclass drsim.customers.CustomerModel, or Simulator."
_TABLE_KEYS = ("model", "options", "folder")
_BUILT_IN = {
    "backlog": "drsim.customers.backlog:BacklogCustomer",
    "qp": "drsim.customers.optimiser:QPCustomer",
    "thermal": "drsim.customers.thermal:ThermalCustomer",
    "house": "drsim.customers.house:HouseCustomer",
    "ev": "drsim.customers.homes:EVCustomer",
    "home_battery": "drsim.customers.homes:BatteryCustomer",
    "water_heater": "drsim.customers.homes:WaterHeaterCustomer",
    "solar": "drsim.customers.homes:SolarCustomer",
    "household": "drsim.customers.homes:Household",
    "people": "drsim.customers.homes:People",
    "battery": "drsim.customers.convex:HomeBattery",
    "metered": "drsim.customers.metered:MeteredCustomer",
    "learned": "drsim.learners.dynamics:LearnedCustomer",
    "car": "drsim.customers.convex:ElectricCar",
}

# The folder of the scenario whose model is being made, for the models that it makes in turn.
_folder: ContextVar[Path] = ContextVar("folder")


def is_model_class(given: object) -> bool:
    return isinstance(given, type) and issubclass(given, CustomerModel | Simulator)


def find_model(name: str, folders: Sequence[Path] = ()) -> ModelClass:
    """The class that `name` stands for. A module is looked for in `folders` first."""
    found = find_class(name, "customer model", _BUILT_IN, ENTRY_POINT_GROUP, folders)
    if not is_model_class(found):
        raise InputError(f"'{name}' is not a model. {_SUBCLASS}")
    return found


def make_model(
    model: ModelClass, options: Mapping[str, Any], folder: Path | None = None
) -> CustomerModel:
    """Call the class with a scenario's options. Paths among them count from `folder`."""
    folder = folder or _folder.get(Path())
    paths = {
        key: folder / value
        for key, value in options.items()
        if key in model.path_options and isinstance(value, str)
    }
    options = {**options, **paths}
    if issubclass(model, Simulator):
        return Simulated.named_after(model)(model, options, folder)
    token, weights = _folder.set(folder), options.pop(WEIGHTS_FILE, None)
    try:
        made = construct(model, options)
    finally:
        _folder.reset(token)
    if weights is not None:
        load_weights(made, folder / str(weights))
    return made


def model_of(given: Any) -> CustomerModel:
    """A model from an instance, a class, a name, or a table of `model`, `options` and `folder`.

    It is ready to be stepped on any kind of array.
    """
    table = given if isinstance(given, Mapping) else {"model": given}
    for key in (key for key in table if key not in _TABLE_KEYS):
        raise InputError(f"A model's table has no key '{key}'. {suggest(key, _TABLE_KEYS)}")
    model, folder = table.get("model"), _folder.get(Path()) / table.get("folder", "")
    if isinstance(model, CustomerModel) and not table.get("options"):
        return steppable(model)
    if isinstance(model, str):
        model = find_model(model, [folder, Path.cwd()])
    return steppable(make_model(model_class(model), table.get("options", {})))


def model_class(given: Any) -> ModelClass:
    """Return `given`, or refuse it if it is not the class of a model."""
    if isinstance(given, Simulator):
        raise InputError(
            f"drsim makes a {type(given).__name__} for each customer. Give the class itself, and "
            "its arguments under options."
        )
    if not is_model_class(given):
        raise InputError(f"{given!r} is not a model. {_SUBCLASS}")
    return given


def check_remade(model: CustomerModel, options: Mapping[str, Any], folder: Path) -> None:
    """Refuse to save an instance that its class and these `options` would not give back."""
    try:
        again = vars(make_model(type(model), options, folder))
        plain = {k: v for k, v in vars(model).items() if isinstance(v, int | float | str)}
        other = [k for k, v in plain.items() if again.get(k) != v and k != "training"]
        fault = f"its {other[0]} would be {again.get(other[0])!r}" if other else None
    except InputError as error:
        fault = str(error).partition(". Give")[0]
    if fault:
        raise InputError(
            f"This {type(model).__name__} cannot be saved: {fault}. Beside the instance, give the "
            "options with which its class makes one like it."
        )
