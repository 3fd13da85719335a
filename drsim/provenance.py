"""The versions that a result was made with."""

import platform
from importlib.metadata import version

import drsim

__all__: list[str] = []

_LIBRARIES = ("numpy", "numba", "pandas", "torch", "gymnasium", "stable-baselines3")


def versions() -> dict[str, str]:
    own = {"drsim": drsim.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}
