"""What a model needs in order to hold other models: their signals, and how they are saved."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from types import FunctionType
from typing import Any

from drsim.arrays import Array
from drsim.customers.model import CustomerModel
from drsim.customers.networks import stored_options
from drsim.errors import InputError
from drsim.plugins import folder_of, reference_to


class SignalView:
    """A signal in which some names stand for other values, each computed when it is read."""

    def __init__(self, signal: Any, **values: Callable[[], Any]) -> None:
        self._signal, self._values = signal, values

    def __getattr__(self, name: str) -> Any:
        return self._values[name]() if name in self._values else getattr(self._signal, name)


def with_demand(signal: Any, share: Array) -> Any:
    """`signal` for customers with the `share` (N,) of its demand."""

    def scaled(period: Any) -> Any:
        return replace(period, demand_kwh=period.demand_kwh * share[:, None])

    return SignalView(
        signal,
        demand_kwh=lambda: signal.demand_kwh * share,
        demand_ahead_kwh=lambda: signal.demand_ahead_kwh * share[:, None],
        whole_days=lambda: lambda: list(map(scaled, signal.whole_days())),
        past=lambda: lambda steps: scaled(signal.past(steps)),
    )


def fingerprint_of(model: CustomerModel, members: Mapping[str, CustomerModel]) -> Hashable:
    """What a model of drsim's own and its `members` compute by. None if any is a user's.

    A long step takes longer to record than to run for a week, so equal models share a recording.
    """
    inner = [
        (name, fingerprint_of(one, getattr(one, "members", {}))) for name, one in members.items()
    ]
    if not type(model).__module__.startswith("drsim.customers.") or not all(p for _, p in inner):
        return None
    # Functions count too, so that one which is replaced is noticed.
    everything = (one for holder in (model, *type(model).mro()) for one in vars(holder).values())
    own = (one for one in everything if isinstance(one, int | float | str | FunctionType))
    kind: type = type(model)
    return kind, *own, *inner


def stored_member(given: Any, model: CustomerModel, folder: Path, name: str) -> dict[str, Any]:
    """The table that makes `model` again, which was `given`. Its files go to `name` in `folder`."""
    table = given if isinstance(given, Mapping) else {"model": given}
    if table["model"] is model and vars(model):
        raise InputError(
            f"This {type(model).__name__} cannot be stored, since its options are not known. Give "
            "it as {'model': its class, 'options': {...}}."
        )
    kind, named = type(model), isinstance(table["model"], str)
    stored = {
        "model": table["model"] if named else reference_to(kind),
        "options": {**table.get("options", {}), **stored_options(model, folder, name)},
    }
    return stored | ({"folder": str(found)} if (found := folder_of(kind)) else {})
