"""The commands as functions. Each returns a `Run`, which the next one takes.

A command of an installed package is found here too, under its name.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drsim.runs import registry

if TYPE_CHECKING:
    from drsim.runs.arguments import Flag
    from drsim.runs.benchmarking import benchmark, devices, reproduce
    from drsim.runs.calling import command, workers, workspace
    from drsim.runs.designing import design
    from drsim.runs.forecasting import forecast
    from drsim.runs.identifying import identify
    from drsim.runs.inspecting import inspect
    from drsim.runs.outlooks import outlook
    from drsim.runs.populating import population
    from drsim.runs.pricing import bill, price
    from drsim.runs.run import Run, load
    from drsim.runs.settling import baseline, settle
    from drsim.runs.simulating import simulate
    from drsim.runs.targeting import target
    from drsim.runs.training import demo, evaluate, train
    from drsim.runs.trials import impact, pilot

__all__ = [
    "Flag",
    "Run",
    "baseline",
    "benchmark",
    "bill",
    "command",
    "demo",
    "design",
    "devices",
    "evaluate",
    "forecast",
    "identify",
    "impact",
    "inspect",
    "load",
    "outlook",
    "pilot",
    "population",
    "price",
    "reproduce",
    "settle",
    "simulate",
    "target",
    "train",
    "workers",
    "workspace",
]

_MODULE_OF = {"Flag": "arguments", "Run": "run", "load": "run"}
_MODULE_OF |= dict.fromkeys(("command", "workers", "workspace"), "calling")


def __getattr__(name: str) -> Any:
    """Nothing is imported before it is asked for, so that `drsim --help` stays quick."""
    if name in _MODULE_OF:
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    if name.startswith("_") or (listed := name.replace("_", "-")) not in registry.commands():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return __getattr__("command")(registry.function_of(listed), name=listed)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name.replace("-", "_") for name in registry.commands())})
