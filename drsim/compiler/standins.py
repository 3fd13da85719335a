"""Stand-ins for arrays, which record what is done to them.

A stand-in has a shape, in which the axes of environments, customers and the horizon have no size.
It holds one node, or a node for each position on its one axis of fixed size.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from drsim.compiler.graph import BOOLEAN, Graph, NotCompilable

# A fixed axis is unrolled, so a long one would make more code than it saves time.
LONGEST_FIXED_AXIS = 48


class Axis(Enum):
    ENVIRONMENTS = "environments"
    CUSTOMERS = "customers"
    HORIZON = "horizon"


Shape = tuple[Axis | int, ...]


def refuse(what: str, remedy: str) -> NoReturn:
    raise NotCompilable(f"{what}. {remedy}")


class _Memory:
    """What an array and its views have in common. Each view has its places among the `cells`.

    `fixed` says what the array is, if it must not be changed in place.
    """

    def __init__(self, base: "StandIn") -> None:
        self.cells, self.fixed = list(base.cells), ""
        self.views = [(base, tuple(range(len(base.cells))))]

    def places_of(self, view: "StandIn") -> tuple[int, ...]:
        return next(places for one, places in self.views if one is view)

    def write(self, view: "StandIn", cells: Sequence[int]) -> None:
        for place, cell in zip(self.places_of(view), cells, strict=True):
            self.cells[place] = cell
        for one, places in self.views:
            one.cells = tuple(self.cells[place] for place in places)


def _in_place(operation: Callable[[Any, Any], Any]) -> Callable[["StandIn", Any], "StandIn"]:
    """An operator such as `-=`, which as in NumPy changes the array under each of its names."""

    def change(target: "StandIn", other: Any) -> "StandIn":
        result, memory = operation(target, other), target.memory
        if not target.shape and result.shape:  # as in `total = 0.0; total += array`
            return result
        if memory.fixed or not target.shape:
            what = memory.fixed or "an array without axes"
            refuse(f"it changes {what} in place", "Write x = x + 1, not x += 1.")
        if result.shape != target.shape or result.dtype != target.dtype:
            refuse("it changes the shape or type of an array in place", "Write x = x + 1.")
        memory.write(target, result.cells)
        return target

    return change


class StandIn:
    """An array whose values are not known yet."""

    __slots__ = ("_memory", "cells", "graph", "shape")
    device = None

    def __init__(self, graph: Graph, cells: tuple[int, ...], shape: Shape) -> None:
        self.graph, self.cells, self.shape = graph, cells, shape
        self._memory: _Memory | None = None

    @property
    def memory(self) -> _Memory:
        self._memory = self._memory or _Memory(self)
        return self._memory

    def fixed(self, what: str) -> "StandIn":
        """Refuse from now on to change it in place, since the recording could not follow that."""
        self.memory.fixed = self.memory.fixed or what
        return self

    def seen_as(self, view: "StandIn") -> "StandIn":
        """Return `view`, which in NumPy may share its memory in a way that is not recorded."""
        self.fixed("an array that shares its memory with another")
        return view.fixed(self.memory.fixed)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool if self.graph.flags[self.cells[0]] & BOOLEAN else float)

    def _no_value(self, *_: object, **__: object) -> NoReturn:
        refuse(
            "it needs an array's values in Python",
            "Use xp.where in place of `if`, and the functions of xp in place of NumPy's or math's.",
        )

    __bool__ = __float__ = __int__ = __index__ = __array__ = __iter__ = __len__ = _no_value

    def __setitem__(self, index: object, value: object) -> NoReturn:
        refuse("it assigns to part of an array", "Build a new array with xp.where.")

    def __getitem__(self, index: Any) -> "StandIn":
        parts = list(index) if isinstance(index, tuple) else [index]
        rest = [slice(None)] * (self.ndim - sum(p is not None and p is not ... for p in parts))
        at = next((i for i, part in enumerate(parts) if part is ...), len(parts))
        parts[at : at + 1] = rest
        places, axes, shape = self.memory.places_of(self), iter(self.shape), []
        first = False
        for part in parts:
            axis = 1 if part is None else next(axes)
            if part is None or (isinstance(part, slice) and part == slice(None)):
                shape.append(axis)
            elif isinstance(axis, int) and type(part) in (int, slice):
                picked = range(axis)[part]
                kept = [picked] if isinstance(picked, int) else list(picked)
                places = tuple(places[i] for i in kept) if axis > 1 else places
                shape += [] if isinstance(picked, int) else [len(kept)]
            elif axis is Axis.HORIZON and type(part) is int and part == 0:
                first = True
            else:
                refuse(
                    "it indexes an array by position",
                    "Keep each customer to its own values, and select with xp.where.",
                )
        if 0 in shape:
            refuse("it takes an empty slice", "Leave that out.")
        graph, memory = self.graph, self.memory
        view = StandIn(graph, tuple(memory.cells[place] for place in places), tuple(shape))
        if first:
            view.cells = tuple(graph.add("first", graph.number(cell)) for cell in view.cells)
        if first or not shape:
            return self.seen_as(view)
        view._memory = memory
        memory.views.append((view, places))
        return view

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            refuse(f"it calls {ufunc.__name__} with options", "Call it with plain arguments.")
        return getattr(self.__array_namespace__(), ufunc.__name__)(*inputs)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return getattr(self.__array_namespace__(), function.__name__)(*arguments, **options)

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return self.graph.xp

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Methods such as `sum` and `clip` are the functions of the same name."""
        if name.startswith("_"):
            raise AttributeError(name)
        function = getattr(self.__array_namespace__(), name)
        return lambda *arguments, **options: function(self, *arguments, **options)

    def record_solve(self, problem: Sequence[Any]) -> "StandIn":
        """`drsim.qp.solve` over the horizon."""
        solution = apply(self.graph, "solve", *problem)
        if solution.shape[-1:] != (Axis.HORIZON,):
            refuse("it solves over a fixed axis", "Solve over the horizon of signal.prices_ahead.")
        return solution

    def _either(self, other: Any, of_truths: str, of_numbers: str) -> "StandIn":
        """NumPy's sum and product of two boolean arrays are boolean."""
        other = lift(self.graph, other)
        flags = self.graph.flags
        if flags[self.cells[0]] & flags[other.cells[0]] & BOOLEAN:
            return logical(self.graph, of_truths, self, other)
        return apply(self.graph, of_numbers, self, other)

    def __add__(self, other: Any) -> "StandIn":
        return self._either(other, "logical_or", "add")

    def __mul__(self, other: Any) -> "StandIn":
        return self._either(other, "logical_and", "multiply")

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "StandIn":
        return apply(self.graph, "subtract", self, other)

    def __rsub__(self, other: Any) -> "StandIn":
        return apply(self.graph, "subtract", other, self)

    def __truediv__(self, other: Any) -> "StandIn":
        return apply(self.graph, "divide", self, other)

    def __rtruediv__(self, other: Any) -> "StandIn":
        return apply(self.graph, "divide", other, self)

    def __floordiv__(self, other: Any) -> "StandIn":
        return self.floor_divide(other)

    def __mod__(self, other: Any) -> "StandIn":
        return apply(self.graph, "remainder", self, other)

    def __pow__(self, other: Any) -> "StandIn":
        if isinstance(other, Real) and other == 2:
            return apply(self.graph, "multiply", self, self)
        return apply(self.graph, "pow", self, other)

    def __rpow__(self, other: Any) -> "StandIn":
        return apply(self.graph, "pow", other, self)

    def __neg__(self) -> "StandIn":
        return apply(self.graph, "negative", self)

    def __pos__(self) -> "StandIn":
        return StandIn(self.graph, self.cells, self.shape)

    __copy__ = __pos__

    def __deepcopy__(self, _: object) -> "StandIn":
        return +self

    def __abs__(self) -> "StandIn":
        return apply(self.graph, "abs", self)

    def __lt__(self, other: Any) -> "StandIn":
        return apply(self.graph, "less", self, other)

    def __le__(self, other: Any) -> "StandIn":
        return apply(self.graph, "less_equal", self, other)

    def __gt__(self, other: Any) -> "StandIn":
        return apply(self.graph, "less", other, self)

    def __ge__(self, other: Any) -> "StandIn":
        return apply(self.graph, "less_equal", other, self)

    def __eq__(self, other: Any) -> "StandIn":  # type: ignore[override]
        return apply(self.graph, "equal", self, other)

    def __ne__(self, other: Any) -> "StandIn":  # type: ignore[override]
        return apply(self.graph, "not_equal", self, other)

    def _bitwise(self, op: str, *others: Any) -> "StandIn":
        operands = [lift(self.graph, one) for one in (self, *others)]
        if any(one.dtype != bool for one in operands):
            refuse("it uses &, | or ~ on numbers", "Use them on comparisons.")
        return logical(self.graph, op, *operands)

    def __and__(self, other: Any) -> "StandIn":
        return self._bitwise("logical_and", other)

    def __or__(self, other: Any) -> "StandIn":
        return self._bitwise("logical_or", other)

    def __xor__(self, other: Any) -> "StandIn":
        return (self | other) & ~(self & other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "StandIn":
        return self._bitwise("logical_not")

    __iadd__, __isub__, __imul__ = map(_in_place, (__add__, __sub__, __mul__))
    __itruediv__, __ifloordiv__ = map(_in_place, (__truediv__, __floordiv__))
    __imod__, __ipow__ = map(_in_place, (__mod__, __pow__))
    __iand__, __ior__, __ixor__ = map(_in_place, (__and__, __or__, __xor__))


def parameter(graph: Graph, cells: tuple[int, ...]) -> StandIn:
    """A value for each customer, which every step gets again."""
    return StandIn(graph, cells, (Axis.CUSTOMERS,)).fixed("a parameter")


def lift(graph: Graph, value: Any) -> StandIn:
    """Turn a number or a short array into a stand-in of constants. A stand-in stays as it is."""
    if type(value) is StandIn:
        if value.graph is not graph:
            refuse("it uses an array of an earlier step", "Keep what changes in the state.")
        return value
    if type(value) in (float, int):
        return StandIn(graph, (graph.constant(value),), ())
    if not isinstance(value, Real | np.ndarray | np.generic | list | tuple):
        refuse(f"it computes with a {type(value).__name__}", "Use numbers and the given arrays.")
    array = np.asarray(value)
    if array.size not in (1, *array.shape) or array.size > LONGEST_FIXED_AXIS:
        refuse("it computes with a large array of its own", "Make that a parameter or a series.")
    if type(value) is np.ma.MaskedArray:
        refuse("it computes with a masked array", "Select with xp.where.")
    cells = [graph.constant(one) for one in array.ravel().tolist()]
    cells = [graph.truth(cell) for cell in cells] if array.dtype == bool else cells
    lifted = StandIn(graph, tuple(cells), array.shape)
    return lifted.fixed("an array of its own") if array is value else lifted


def broadcast(first: Shape, second: Shape) -> Shape:
    if first == second or not second:
        return first
    if len(first) < len(second):
        return broadcast(second, first)
    lead = len(first) - len(second)
    shape = list(first[:lead])
    for one, other in zip(first[lead:], second, strict=True):
        if one != other and one != 1 and other != 1:
            refuse(
                "it combines different axes",
                "Line up environments, customers and the horizon with [:, None].",
            )
        shape.append(other if one == 1 else one)
    if sum(isinstance(axis, int) and axis > 1 for axis in shape) > 1:
        refuse("it has a matrix for each customer", "Write the products out, entry by entry.")
    return tuple(shape)


def combine(graph: Graph, make: Callable[..., int], operands: Sequence[Any]) -> StandIn:
    """Broadcast the operands, and call `make` with their nodes for each position."""
    lifted = [lift(graph, operand) for operand in operands]
    shape, count = lifted[0].shape, len(lifted[0].cells)
    for one in lifted[1:]:
        shape, count = broadcast(shape, one.shape), max(count, len(one.cells))
    cells = [make(*[one.cells[i % len(one.cells)] for one in lifted]) for i in range(count)]
    return StandIn(graph, tuple(cells), shape)


def apply(graph: Graph, op: str, *operands: Any) -> StandIn:
    """An elementwise operation on numbers."""
    return combine(graph, lambda *cells: graph.add(op, *map(graph.number, cells)), operands)


def logical(graph: Graph, op: str, *operands: Any) -> StandIn:
    return combine(graph, lambda *cells: graph.add(op, *map(graph.truth, cells)), operands)


def widen(value: StandIn, shape: Shape) -> StandIn:
    shape = broadcast(tuple(shape), value.shape)
    count = max((axis for axis in shape if isinstance(axis, int)), default=1)
    return StandIn(value.graph, value.cells * (count // len(value.cells)), shape)
