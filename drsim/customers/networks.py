"""Customer models that hold torch modules: their step runs in torch, whatever its caller uses."""

import io
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, is_tensor, to_numpy
from drsim.customers.adapters import Adapter, models_within
from drsim.customers.model import Arrays, CustomerModel
from drsim.customers.signal import Signal
from drsim.data.writing import write_atomically
from drsim.errors import InputError

WEIGHTS_FILE = "weights_file"
"""The option that names saved weights. Any model with a torch module takes it."""

# How far into lists, dicts and plain objects a module is looked for.
_DEPTH = 3


def networks_of(model: object) -> dict[str, Any]:
    """Return the torch modules and `nn.Parameter`s that a model holds, by their paths."""
    torch = sys.modules.get("torch")
    if torch is None or getattr(model, "runs_torch_itself", False) or isinstance(model, Adapter):
        return {}
    if isinstance(model, torch.nn.Module):
        return {"self": model}
    found: dict[str, Any] = {}

    def search(path: str, value: Any, depth: int) -> None:
        if isinstance(value, torch.nn.Module | torch.nn.Parameter):
            found[path] = value
        elif depth and not isinstance(value, CustomerModel | type | ModuleType | FunctionType):
            for key, inner in _parts(value):
                search(f"{path}.{key}", inner, depth - 1)

    shared = {k: v for kind in reversed(type(model).mro()) for k, v in vars(kind).items()}
    for name, value in (shared | vars(model)).items():
        if not name.startswith("__") and name != "parameters":
            search(name, value, _DEPTH)
    step = getattr(type(model), "step", None)
    if isinstance(step, FunctionType):  # a module may also lie beside the class, or around it
        beside = {name: step.__globals__.get(name) for name in step.__code__.co_names}
        with_values = zip(step.__code__.co_freevars, step.__closure__ or (), strict=True)
        beside |= {name: _held(cell) for name, cell in with_values}
        for name, value in beside.items():
            search(f"outer.{name}", value, 0)
    return found


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _parts(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, list | tuple):
        return [] if value and isinstance(value[0], int | float) else list(enumerate(value))
    return list((value if isinstance(value, dict) else getattr(value, "__dict__", {})).items())


def weights_of(model: CustomerModel) -> dict[str, Any]:
    """Return the parameters and buffers of the model's own torch modules, by name."""
    weights: dict[str, Any] = {}
    for path, held in networks_of(model.model if isinstance(model, InTorch) else model).items():
        own = {"": held} if is_tensor(held) else held.state_dict(keep_vars=True)
        weights |= {f"{path}.{k}".rstrip("."): v for k, v in own.items() if is_tensor(v)}
    return weights


def all_weights(model: CustomerModel) -> list[Any]:
    """Return the weights of the model and of its members."""
    return [weight for one in models_within(model) for weight in weights_of(one).values()]


def stored_options(model: CustomerModel, folder: Path, name: str) -> dict[str, Any]:
    """Write the model's files and weights to `name` in `folder`, and return their options."""
    options = dict(model.store(folder, name))
    if weights := weights_of(model):
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {
            key: to_numpy(one.float() if "bfloat" in str(one.dtype) else one)
            for key, one in weights.items()
        }
        np.savez(buffer, **arrays)
        options[WEIGHTS_FILE] = f"{name}_weights.npz"
        write_atomically(folder / options[WEIGHTS_FILE], buffer.getvalue())
    return options


def refuse_network_options(model: CustomerModel, options: Mapping[str, Any]) -> None:
    """Only a pickle could say how to make a module that was passed in."""
    held = networks_of(model).values()
    for name in (name for name, value in options.items() if any(value is one for one in held)):
        raise InputError(
            f"{type(model).__name__} cannot be saved, since its option '{name}' is a torch module. "
            "Build the module in __init__, and give a trained instance as the group's model."
        )


def load_weights(model: CustomerModel, path: Path) -> None:
    """Put the arrays of a `.npz` file, which is read without pickles, into the model's modules."""
    name, weights = type(model).__name__, weights_of(model)
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = {key: np.asarray(file[key]) for key in file.files}
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{WEIGHTS_FILE}: {path} cannot be read ({error}). Give the .npz file that was saved "
            "with the scenario."
        ) from None
    for key in sorted(weights.keys() | arrays.keys()):
        ours, theirs = (
            tuple(one[key].shape) if key in one else "absent" for one in (weights, arrays)
        )
        if ours != theirs:
            raise InputError(
                f"{WEIGHTS_FILE}: '{key}' is {theirs} in {path}, and {ours} in {name}. Give the "
                "class and the options with which it was saved."
            )
    for key, weight in weights.items():
        weight.detach().copy_(sys.modules["torch"].from_numpy(arrays[key]))


def steppable(model: CustomerModel) -> CustomerModel:
    """Return the model, within an `InTorch` if it holds a torch module."""
    return InTorch.named_after(type(model))(model) if networks_of(model) else model


class InTorch(Adapter):
    """Hands a model tensors of its weights' type, and gives its caller's kind of array back.

    A model that was written to take NumPy arrays, and fails on tensors, is handed those.
    """

    def __init__(self, model: CustomerModel) -> None:
        self.model, self.kind, self.reported = model, type(model), model.reported
        vars(self).update(parameters=model.parameters, identified=model.identified)
        self._takes_numpy = False

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "model":
            raise AttributeError(name)
        return getattr(self.model, name)

    def store(self, folder: Path, name: str) -> Mapping[str, Any]:
        return self.model.store(folder, name)

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        return self._call(self.model.initial_state, signal, parameters, signal)

    def step(
        self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array
    ) -> tuple[Arrays, Array, Array]:
        return self._call(self.model.step, signal, parameters, state, signal, noise)

    def _call(self, method: Callable[..., Any], signal: Signal, *arguments: Any) -> Any:
        import torch

        outer, held = signal.backend, list(networks_of(self.model).values())
        weights = [one for one in _tensors(held) if one.is_floating_point()]
        like = weights[0] if weights else torch.zeros((), dtype=torch.float64)
        inner = Backend(outer.device or str(like.device), str(like.dtype).removeprefix("torch."))

        def on(backend: Backend) -> Any:
            seen = _Converted(signal, backend)
            given = [seen if one is signal else _moved(one, backend) for one in arguments]
            return _moved(_on_device(self.model, inner, lambda: method(*given)), outer)

        with (
            _evaluating(held),
            torch.set_grad_enabled(bool(outer.device) and torch.is_grad_enabled()),
        ):
            if self._takes_numpy and not outer.device:
                return on(NUMPY)
            try:
                return on(inner)
            except Exception as error:
                if outer.device:
                    raise
                try:
                    result = on(NUMPY)
                except Exception:
                    raise self._failed(method, error) from error
                self._takes_numpy = True
                return result

    def _failed(self, method: Callable[..., Any], error: Exception) -> Exception:
        if isinstance(error, InputError):
            return InputError(str(error))
        return InputError(
            f"{self.kind.__name__}.{method.__name__} raised {type(error).__name__}: {error}. It "
            "holds a torch module, and so is given tensors of its weights' type: parameters (N,), "
            "signal.price (E, 1), and the demand and the noise (E, N)."
        )


class _Converted:
    """A signal whose arrays are those of another backend."""

    def __init__(self, signal: Any, backend: Backend) -> None:
        self._signal, self.backend, self.xp = signal, backend, backend.xp

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._signal, name)
        if name.startswith("_") or name == "steps_done":
            return value
        if callable(value):
            return lambda *given, **named: _moved(value(*given, **named), self.backend)
        return _moved(value, self.backend)


def _moved(value: Any, backend: Backend) -> Any:
    """The same structure, with its arrays on `backend`."""
    if is_tensor(value) and not backend.device:
        return backend.asarray(to_numpy(value.double() if value.is_floating_point() else value))
    if is_tensor(value) or (isinstance(value, np.ndarray) and value.dtype != object):
        return backend.asarray(value)
    if isinstance(value, Mapping):
        return {name: _moved(one, backend) for name, one in value.items()}
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(_moved(one, backend) for one in value)
    if is_dataclass(value) and not isinstance(value, type):  # the past, or a whole day
        moving = {"demand_kwh", "temperature_c"} if hasattr(value, "rows") else {"demand_kwh"}
        names = [one.name for one in fields(value) if one.name in moving]
        return replace(value, **{name: _moved(getattr(value, name), backend) for name in names})
    return value


def _tensors(held: list[Any]) -> Iterator[Any]:
    """Through torch's own method, since a model that is a module has other `parameters`."""
    module = sys.modules["torch"].nn.Module
    for one in held:
        yield from [one] if is_tensor(one) else (*module.parameters(one), *one.buffers())


@contextmanager
def _evaluating(held: list[Any]) -> Iterator[None]:
    """Dropout would draw random numbers, and batch norm would mix the customers.

    A recurrent layer without dropout keeps its mode, as cuDNN differentiates it only in training.
    """
    recurrent = sys.modules["torch"].nn.RNNBase
    layers = [layer for one in held if not is_tensor(one) for layer in one.modules()]
    training = [
        one
        for one in layers
        if one.training and not (isinstance(one, recurrent) and not one.dropout)
    ]
    for layer in training:
        vars(layer)["training"] = False
    try:
        yield
    finally:
        for layer in training:
            vars(layer)["training"] = True


def _on_device(model: CustomerModel, backend: Backend, call: Callable[[], Any]) -> Any:
    """Call with copies of the weights on the backend's device, which pass their gradients back.

    The user's own modules stay where they are.
    """
    import torch

    device, held = torch.empty(0, device=backend.device).device, networks_of(model)
    if all(one.device == device for one in _tensors(list(held.values()))):
        return call()
    holder: Any = torch.nn.ModuleList(one for one in held.values() if not is_tensor(one))
    holder.forward = call
    named = (*holder.named_parameters(), *holder.named_buffers())
    loose = {name: one for name, one in vars(model).items() if is_tensor(one)}
    vars(model).update({name: one.to(device) for name, one in loose.items()})
    try:
        return torch.func.functional_call(holder, {k: v.to(device) for k, v in named}, ())
    finally:
        vars(model).update(loose)
