"""Choose a torch device."""

from drsim.arrays import Backend
from drsim.errors import InputError, suggest

__all__: list[str] = []


def resolve_device(device: str) -> str:
    """A device that this machine has. "auto" is CUDA, or else MPS, or else the CPU."""
    import torch

    present = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    if device == "auto":
        return next(name for name, available in present.items() if available)
    kind, _, number = str(device).partition(":")
    if kind not in present and kind != "meta":
        raise InputError(f"There is no device '{device}'. {suggest(kind, ['auto', *present])}")
    if not present.get(kind, True) or (
        number and not (number.isdigit() and int(number) < max(1, torch.cuda.device_count()))
    ):
        raise InputError(f"torch finds no device '{device}' on this machine. Use cpu or auto.")
    return str(device)


def precise_backend(device: str) -> Backend:
    """Torch on `device`, in the widest floats that it has."""
    device = resolve_device(device)
    return Backend(device, "float32" if device.startswith("mps") else "float64")
