"""The little that code written once for NumPy and torch needs to know about either."""

import copy
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

__all__ = ["Array", "Backend"]

Array: TypeAlias = Any
"""A NumPy array or a torch tensor."""


def is_tensor(value: object) -> bool:
    """Whether `value` is a torch tensor, without importing torch to find out."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def to_numpy(value: Array) -> np.ndarray:
    """The values of an array or tensor, cut off from any gradient."""
    return value.numpy(force=True) if is_tensor(value) else np.asarray(value)


def copied(value: Array) -> Array:
    """An array of its own with the same values. That of a tensor keeps its gradient."""
    if type(value) is np.ndarray:
        return value.copy()
    return value.clone() if is_tensor(value) else copy.copy(value)


def with_all_digits(value: Array, exact: np.ndarray) -> Array:
    """Return `value`. A tensor now remembers the numbers that it was rounded from."""
    if is_tensor(value):
        value.drsim_exact = exact
    return value


def all_digits(value: Array) -> np.ndarray:
    """What `with_all_digits` was given, or else the values as they are, in float64."""
    exact = getattr(value, "drsim_exact", None)
    return (to_numpy(value) if exact is None else exact).astype(np.float64)


@dataclass(frozen=True)
class Backend:
    """Where arrays live: in NumPy when `device` is None, otherwise on that torch device."""

    device: str | None = None
    dtype: str = "float64"

    @property
    def xp(self) -> ModuleType:
        """The array API namespace."""
        if self.device is None:
            return np
        import array_api_compat.torch

        return array_api_compat.torch

    def asarray(self, value: Array) -> Array:
        """Move `value` here. Floats take this backend's type; a tensor keeps its gradient."""
        if self.device is None and type(value) is np.ndarray and value.dtype.char != "f":
            return value
        if not is_tensor(value):
            value = np.asarray(value)
            if value.dtype.kind == "f":
                value = value.astype(self.dtype, copy=False)
        if self.device is None:
            return value
        import torch

        tensor = (
            value if is_tensor(value) else torch.from_numpy(np.require(value, None, ["C", "W"]))
        )
        dtype = getattr(torch, self.dtype) if tensor.is_floating_point() else None
        if self.device == "cpu" and not tensor.is_cpu:
            tensor = tensor.cpu()  # Apple's MPS has no float64, so it cannot widen on the way out
        return tensor.to(self.device, dtype)


NUMPY = Backend()
