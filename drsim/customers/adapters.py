"""Models that stand for a user's class, which drsim cannot step as it is."""

from collections.abc import Iterator
from functools import cache
from typing import Any, ClassVar, Self

from drsim.customers.model import CustomerModel


class Adapter(CustomerModel):
    """Its class takes the name and the module of the user's, which messages and saved runs show.

    Attributes:
        kind: the user's class.
        stateful: whether its state stands for live objects, and so is no array of numbers.
    """

    adapter: ClassVar = True
    compiled = False
    stateful: ClassVar[bool] = False
    kind: type

    @classmethod
    def named_after(cls, kind: type) -> type[Self]:
        return _named_after(cls, kind)  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self).__base__, self.kind), self.__getstate__()


@cache
def _named_after(base: type, kind: type) -> Any:
    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind.__name__, (base,), names)


def _blank(base: type[Adapter], kind: type) -> Adapter:
    return object.__new__(base.named_after(kind))


def class_of(model: CustomerModel) -> type:
    """Return the class that the user wrote."""
    return model.kind if isinstance(model, Adapter) else type(model)


def models_within(model: CustomerModel) -> Iterator[CustomerModel]:
    """Yield the model, and the members of a household or the like at any depth."""
    yield model
    members = getattr(model, "members", None)
    for member in members.values() if isinstance(members, dict) else ():
        if isinstance(member, CustomerModel):
            yield from models_within(member)


def simulators_in(model: CustomerModel) -> list[Any]:
    """Return the adapters of the simulators that the model is, or holds."""
    return [one for one in models_within(model) if isinstance(one, Adapter) and one.stateful]
