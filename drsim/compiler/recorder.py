"""Run a step on stand-ins, and lay its state out as numbers for the loop."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drsim.arrays import Array, Backend
from drsim.compiler.graph import Body, Graph, Recording
from drsim.compiler.standins import (
    LONGEST_FIXED_AXIS,
    Axis,
    Shape,
    StandIn,
    lift,
    refuse,
    widen,
)

State = Mapping[str, Array]
Step = Callable[[Graph, dict[str, Any], "int | LaterStep"], tuple[State, Sequence[Any]]]
"""From a graph, the state and `plan_step` to the next state and the outputs."""


class LaterStep:
    """A stand-in for `signal.plan_step` at any step but the first of a day."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, int) or other > 0:
            self._unknown()
        return False

    def __gt__(self, other: object) -> bool:
        return self != other

    def __bool__(self) -> bool:
        return True

    def _unknown(self, *_: object) -> Any:
        refuse(
            "it computes with plan_step",
            "Compare it only with 0, and use it only to index the last axis of a plan.",
        )

    __index__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __mod__ = __lt__ = _unknown


class _Plan:
    """A plan in the state. It can be replaced at the start of a day, and followed after it."""

    def __init__(self, graph: Graph, slot: int, lanes: Shape) -> None:
        self._graph, self._slot, self._lanes = graph, slot, lanes

    def __getitem__(self, index: Any) -> StandIn:
        *before, step = index if isinstance(index, tuple) else (index,)
        if not isinstance(step, LaterStep) or before not in ([...], [slice(None)] * 2):
            self.__array__()
        planned = self._graph.add("planned", key=self._slot)
        return StandIn(self._graph, (planned,), self._lanes).fixed("a part of a plan")

    def __copy__(self) -> "_Plan":
        return self

    def __array__(self, *_: object, **__: object) -> Any:
        refuse(
            "it computes with an earlier plan",
            "Make a new plan when plan_step is 0, and read only plan[..., plan_step].",
        )


class _Entry(NamedTuple):
    """An array of the state: (E, N) if `size` is None, and otherwise (E, N, size)."""

    name: str
    size: int | None
    boolean: bool


@dataclass(frozen=True)
class StateLayout:
    """The state as one array (slots, E, N). Plans live only within a day, and stay outside it."""

    entries: tuple[_Entry, ...]
    plans: tuple[str, ...]

    def pack(self, backend: Backend, state: State, shape: tuple[int, int]) -> Array:
        xp, slots = backend.xp, []
        for name, size, _ in self.entries:
            value = xp.astype(backend.asarray(state[name]), getattr(xp, backend.dtype))
            parts = [value] if size is None else [value[..., i] for i in range(size)]
            slots += [xp.broadcast_to(part, shape) for part in parts]
        return xp.stack(slots) if slots else backend.asarray(np.zeros((0, *shape)))

    def unpack(self, backend: Backend, packed: Array) -> dict[str, Array]:
        state, slot = {}, 0
        for name, size, boolean in self.entries:
            value = packed[slot]
            if size is not None:
                value = backend.xp.permute_dims(packed[slot : slot + size], (1, 2, 0))
            state[name], slot = value != 0 if boolean else value, slot + (size or 1)
        return state


def record(
    step: Step, state: State, lanes: Shape, announced: bool, plans_ahead: Callable[[], bool]
) -> tuple[Recording, StateLayout]:
    """Record `step` from a state like `state`, in which each array has the shape `lanes` at least.

    `plans_ahead` says, after a step, whether it has looked at `plan_step`.
    """
    entries = tuple(_entry(name, value) for name, value in state.items())
    layout, graph = StateLayout(entries, ()), Graph()
    if any(entry.size is not None for entry in entries):
        # Whether an array with a third axis is a plan shows only in what the step makes of it.
        after, _ = step(graph, _stand_ins(graph, layout, lanes), 0)
        plans = [k for k, v in after.items() if getattr(v, "shape", ())[-1:] == (Axis.HORIZON,)]
        kept = tuple(entry for entry in entries if entry.name not in plans)
        layout, graph = StateLayout(kept, tuple(plans)), Graph()
    first = _body(graph, step, layout, lanes, 0)
    later = _body(graph, step, layout, lanes, LaterStep()) if announced and plans_ahead() else None
    return Recording(tuple(graph.nodes), first, later, announced), layout


def _entry(name: str, value: Any) -> _Entry:
    shape = np.shape(value)
    if len(shape) > 3 or (not hasattr(value, "dtype") and not isinstance(value, int | float)):
        refuse(f"its state '{name}' is no array of up to three axes", "Make it one.")
    boolean = isinstance(value, bool) or "bool" in str(getattr(value, "dtype", ""))
    return _Entry(name, shape[2] if len(shape) == 3 else None, boolean)


def _stand_ins(graph: Graph, layout: StateLayout, lanes: Shape) -> dict[str, Any]:
    state: dict[str, Any] = {}
    slot = 0
    for name, size, boolean in layout.entries:
        if (size or 1) > LONGEST_FIXED_AXIS:
            refuse(f"its state '{name}' is long", f"Keep it to {LONGEST_FIXED_AXIS} entries.")
        cells = [graph.add("state", key=slot + i) for i in range(size or 1)]
        cells = [graph.truth(cell) for cell in cells] if boolean else cells
        state[name] = StandIn(graph, tuple(cells), lanes if size is None else (*lanes, size))
        slot += len(cells)
    return state | {name: _Plan(graph, slot, lanes) for slot, name in enumerate(layout.plans)}


def _body(
    graph: Graph, step: Step, layout: StateLayout, lanes: Shape, plan_step: "int | LaterStep"
) -> Body:
    before = _stand_ins(graph, layout, lanes)
    after, outputs = step(graph, dict(before), plan_step)
    if set(after) != set(before):
        refuse("it changes the keys of its state", "Return those of initial_state.")

    def cells(value: Any, shape: Shape, what: str) -> list[int]:
        wide = widen(lift(graph, value), shape)
        if wide.shape != shape:
            refuse(f"it changes the shape of {what}", "Keep the shape that it has at the start.")
        return [graph.number(cell) for cell in wide.cells]

    state: list[int] = []
    for name, _, boolean in layout.entries:
        if boolean and lift(graph, after[name]).dtype != bool:
            refuse(f"its state '{name}' turns into a number", "Start it as one.")
        state += cells(after[name], before[name].shape, f"its state '{name}'")
    plans: list[int] = []
    for name in layout.plans:
        if not isinstance(plan_step, LaterStep):
            plans += cells(after[name], (*lanes, Axis.HORIZON), f"its plan '{name}'")
        elif after[name] is not before[name]:
            refuse(f"it changes '{name}' within a day", "Plan only when plan_step is 0.")
    results = [cell for output in outputs for cell in cells(output, lanes, "a result")]
    return Body(tuple(state), tuple(results), tuple(plans))
