"""A step's recording, kept while it holds, and bound to the parameters of one scan."""

import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, to_numpy
from drsim.compiler.evaluation import evaluate
from drsim.compiler.footprint import Footprint
from drsim.compiler.graph import Recording
from drsim.compiler.layout import Layout
from drsim.compiler.loop import Loop, Sources, aligned, layout_of
from drsim.compiler.purity import recorded_purely
from drsim.compiler.recorder import StateLayout
from drsim.compiler.standins import refuse

# Each recording keeps its model alive, so only the latest are kept.
_MOST_KEPT = 64
# So many customers repay a loop of their own, which reads the parameters that they share only once.
_LARGE_CROWD = 1000

Record = Callable[[], tuple[Recording, StateLayout, tuple[str, ...]]]


class Recorded(NamedTuple):
    """What a step does while its `footprint` holds. `labels` name any outputs that it adds."""

    owner: object
    layout: Layout
    states: StateLayout
    labels: tuple[str, ...]
    footprint: Footprint


_kept: dict[Hashable, Recorded] = {}
_lock = threading.Lock()


def recorded(owner: object, methods: Iterable[str], key: Hashable, record: Record) -> Recorded:
    """An earlier recording of `owner` under `key` if it still holds, or else a new one."""
    built_in = type(owner).__module__.startswith("drsim.")
    own, shared = (id(owner), key), None
    with _lock:
        known = _kept.pop(own, None)
    if known is None or not known.footprint.holds():
        # The built-in homes take long to record, and say which of them are the same.
        if built_in and (fingerprint := getattr(owner, "fingerprint", None)):
            shared = fingerprint, key
        if (known := _kept.get(shared)) and known.footprint.holds():
            known = known._replace(owner=owner, footprint=Footprint(owner, methods))
        else:
            (recording, states, labels), footprint = recorded_purely(owner, methods, record)
            known = Recorded(owner, layout_of(recording), states, labels, footprint)
    with _lock:
        _kept.update({own: known, shared or own: known})
        while len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return known


class Binding:
    """A recording with the `constants` (C, N): the values that depend on the parameters alone.

    Attributes:
        wanted: the constants that have a gradient.
        native: whether a loop can run it on this backend.
    """

    def __init__(
        self,
        recorded: Recorded,
        parameters: Mapping[str, Array],
        sources: Callable[[Sequence[Hashable]], Sources],
        backend: Backend,
    ) -> None:
        _, layout, self.states, self.labels, self.footprint = recorded
        self.announced, series = layout.recording.announced, sources(layout.tables)
        self.native = backend.device in (None, "cpu") or not layout.looks_ahead

        graph, count = layout.graph, len(series.columns)
        values = {node: parameters[key] for node, key in layout.parameters.items()}
        if any(tuple(value.shape) != (count,) for value in values.values()):
            refuse("a parameter has not one value for each customer", "Give it the shape (N,).")
        followed = any(getattr(value, "requires_grad", False) for value in values.values())
        where = backend if followed or backend.device not in (None, "cpu") else NUMPY
        values = {k: v if where.device else to_numpy(v) for k, v in values.items()}
        if where.device is None and count >= _LARGE_CROWD:
            values = {k: v[:1] if v.min() == v.max() else v for k, v in values.items()}
        with np.errstate(all="ignore"):
            evaluate(graph, layout.before_loop, values, where)
        hoisted = [values[node] for node in layout.hoisted]
        self.wanted = tuple(
            slot for slot, one in enumerate(hoisted) if getattr(one, "requires_grad", False)
        )
        alike = frozenset(slot for slot, one in enumerate(hoisted) if len(one) < count)
        self.loop = Loop(layout, series, alike)
        if where.device and hoisted:
            dtype = getattr(where.xp, where.dtype)
            self.constants = where.xp.stack([one.to(dtype) for one in hoisted])
            return
        constants = aligned((len(hoisted), count), np.zeros)
        for row, one in zip(constants, hoisted, strict=True):
            row[: len(one)] = one  # of a value that is alike, only the first is ever read
        self.constants = backend.asarray(constants)
