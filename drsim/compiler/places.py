"""The things that can change under a recording, each with a way to read and to restore it."""

import pickle
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import eq
from typing import Any, NamedTuple

import numpy as np

from drsim.arrays import is_tensor

VALUES = (type(None), bool, int, float, complex, str, bytes, np.number, np.bool_, np.str_)


class Place(NamedTuple):
    """Something that can change, as its `name` in a message, and what it `held` when it was found.

    `read` gives what it holds now, and `restore` puts the old value back. A `settled` place is
    a name in one of drsim's own modules or classes, which nothing changes within an episode.
    """

    name: str
    read: Callable[[], Any]
    held: Any
    restore: Callable[[], Any] | None = None
    settled: bool = False


def contents_of(name: str, value: Any) -> tuple[Place, Iterable[Any]] | None:
    """The place of what a container or an array holds, and the objects in it. Otherwise None."""
    old: Any
    if isinstance(value, np.ndarray):
        old = value.copy()
        place = Place(name, value.tobytes, value.tobytes(), partial(np.copyto, value, old))
        return place, old.ravel() if value.dtype == object else ()
    if is_tensor(value):
        old = value.detach().clone()
        return Place(name, value.tolist, value.tolist(), partial(value.detach().copy_, old)), ()
    if isinstance(value, dict | types.MappingProxyType):
        old = dict(value)
        items, read = [*old, *old.values()], partial(_ids_of_items, value)
        restore = partial(_refill, value, "update", old)
        if all(isinstance(item, VALUES) or is_frozen(item) for item in items):
            return Place(name, partial(eq, value, old), True, restore), items  # which is quicker
        return Place(name, read, read(), restore), items
    if isinstance(value, list | set | deque):
        old, read = list(value), partial(_ids, value)
        how = "update" if isinstance(value, set) else "extend"
        return Place(name, read, read(), partial(_refill, value, how, old)), old
    return None


def is_frozen(value: object) -> bool:
    """Whether it is one of drsim's own frozen dataclasses, such as a `Parameter`."""
    options = getattr(type(value), "__dataclass_params__", None)
    return bool(options and options.frozen and type(value).__module__.startswith("drsim."))


def _ids(items: Iterable[object]) -> list[int]:
    return [*map(id, items)]


def _ids_of_items(mapping: Mapping[object, object]) -> list[int]:
    return [*map(id, mapping), *map(id, mapping.values())]


def _refill(container: Any, how: str, items: object) -> None:
    container.clear()
    getattr(container, how)(items)


def generator_of(name: str, value: Any) -> Place | None:
    """The state of a random generator, if `value` is one."""
    get: Any
    put: Any
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        bits = getattr(value, "bit_generator", value)
        get, put = partial(getattr, bits, "state"), partial(setattr, bits, "state")
    elif isinstance(value, np.random.RandomState):
        get, put = partial(value.get_state, legacy=False), value.set_state
    elif isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        get, put = value.getstate, value.setstate
    elif (torch := sys.modules.get("torch")) and isinstance(value, torch.Generator):
        state = lambda: value.get_state().numpy().tobytes()  # noqa: E731
        return Place(name, state, state(), partial(value.set_state, value.get_state()))
    else:
        return None
    return Place(name, lambda: pickle.dumps(get()), pickle.dumps(get()), partial(put, get()))
