"""`xp` for stand-ins: the part of the array API that can be compiled."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from drsim.compiler.graph import BOOLEAN, Graph
from drsim.compiler.standins import (
    LONGEST_FIXED_AXIS,
    Axis,
    Shape,
    StandIn,
    apply,
    broadcast,
    combine,
    lift,
    logical,
    refuse,
    widen,
)

# Each of these is a node of its own.
ELEMENTARY = frozenset(
    {"exp", "expm1", "log", "log1p", "sqrt", "tanh", "sin", "cos", "atan", "abs", "floor", "ceil"}
    | {"round", "trunc", "maximum", "minimum", "remainder", "subtract", "divide", "negative"}
    | {"less", "less_equal", "equal", "not_equal"}
)
_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "pow": operator.pow,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "positive": operator.pos,
    "copy": operator.pos,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_invert": operator.invert,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "sign": lambda x: 1.0 * (x > 0) - (x < 0),
    "log2": lambda x: x.log() / math.log(2),
    "log10": lambda x: x.log() / math.log(10),
    "tan": lambda x: x.sin() / x.cos(),
    "sinh": lambda x: (x.expm1() - (-x).expm1()) / 2,
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "hypot": lambda x, y: (x**2 + y**2).sqrt(),
    "logaddexp": lambda x, y: x.maximum(y) + (-abs(x - y)).exp().log1p(),
    "floor_divide": lambda x, y: ((x - x % y) / y).round(),
    "logical_xor": lambda x, y: (x != 0) ^ (y != 0),
}
_NUMPY_NAMES = {
    "absolute": "abs",
    "arctan": "atan",
    "power": "pow",
    "mod": "remainder",
    "rint": "round",
    "invert": "bitwise_invert",
    "concatenate": "concat",
    "cumsum": "cumulative_sum",
    "amax": "max",
    "amin": "min",
}


class Namespace:
    """Functions that record into one graph."""

    inf, nan, pi, e, newaxis = math.inf, math.nan, math.pi, math.e, None
    float32, float64, int32, int64, bool = np.float32, np.float64, np.int32, np.int64, np.bool_

    def __init__(self, graph: Graph) -> None:
        self._graph, graph.xp = graph, self

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name in ELEMENTARY:
            return partial(apply, self._graph, name)
        if name in ("logical_and", "logical_or", "logical_not"):
            return partial(logical, self._graph, name)
        if name in _OPERATORS:
            return lambda *operands: _OPERATORS[name](*map(self.asarray, operands))
        if name in _NUMPY_NAMES:
            return getattr(self, _NUMPY_NAMES[name])
        if name.startswith("_"):
            raise AttributeError(name)
        refuse(f"`{name}` cannot be compiled", "Write it with elementwise functions.")

    def asarray(
        self, value: Any, dtype: Any = None, device: Any = None, copy: Any = None
    ) -> StandIn:
        lifted = lift(self._graph, value)
        if dtype is not None:
            is_array = isinstance(value, StandIn | np.ndarray)
            return self.astype(lifted, dtype, copy or not is_array)
        return +lifted if copy else lifted

    def astype(self, value: Any, dtype: Any, copy: object = True) -> StandIn:
        kind, graph = np.dtype(dtype).kind, self._graph
        if kind in "iu":
            result = apply(graph, "trunc", value)
        else:
            result = combine(graph, graph.truth if kind == "b" else graph.number, [value])
        return result if copy else lift(graph, value).seen_as(result)

    def where(self, condition: Any, chosen: Any, other: Any) -> StandIn:
        graph = self._graph

        def select(test: int, yes: int, no: int) -> int:
            node = graph.add("where", graph.truth(test), graph.number(yes), graph.number(no))
            return graph.truth(node) if graph.flags[yes] & graph.flags[no] & BOOLEAN else node

        return combine(graph, select, [condition, chosen, other])

    def clip(self, value: Any, min: Any = None, max: Any = None) -> StandIn:
        low, high = -math.inf if min is None else min, math.inf if max is None else max
        return apply(self._graph, "clip", value, low, high)

    def full(self, shape: Any, fill_value: Any, dtype: Any = None, device: Any = None) -> StandIn:
        shape = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
        return widen(self.asarray(fill_value, dtype, copy=True), shape)

    def zeros(self, shape: Any, dtype: Any = None, device: Any = None) -> StandIn:
        return self.full(shape, 0.0, dtype)

    def ones(self, shape: Any, dtype: Any = None, device: Any = None) -> StandIn:
        return self.full(shape, 1.0, dtype)

    def full_like(self, like: Any, fill_value: Any, dtype: Any = None) -> StandIn:
        like = self.asarray(like)
        return self.full(like.shape, fill_value, like.dtype if dtype is None else dtype)

    def zeros_like(self, like: Any, dtype: Any = None) -> StandIn:
        return self.full_like(like, 0.0, dtype)

    def ones_like(self, like: Any, dtype: Any = None) -> StandIn:
        return self.full_like(like, 1.0, dtype)

    def arange(self, *bounds: Any, dtype: Any = None, device: Any = None) -> StandIn:
        if bounds == (Axis.HORIZON,):
            return StandIn(self._graph, (self._graph.add("lead_ahead"),), bounds)
        return self.asarray(np.arange(*bounds), copy=True)

    def broadcast_to(self, value: Any, shape: Shape) -> StandIn:
        value = self.asarray(value)
        return value.seen_as(widen(value, shape))

    def expand_dims(self, value: StandIn, axis: int = 0) -> StandIn:
        return value[(*[slice(None)] * (axis % (value.ndim + 1)), None)]

    def stack(self, parts: Sequence[Any], axis: int = 0) -> StandIn:
        return self.concat([self.expand_dims(self.asarray(part), axis) for part in parts], axis)

    def concat(self, parts: Sequence[StandIn], axis: int = 0) -> StandIn:
        sizes = [part.shape[axis] for part in parts]
        cells = tuple(self._graph.number(cell) for part in parts for cell in part.cells)
        if any(isinstance(size, Axis) for size in sizes) or len(cells) > LONGEST_FIXED_AXIS:
            refuse("it joins arrays along a long axis", "Join only along a short last axis.")
        others = [tuple(np.delete(np.array(part.shape, object), axis)) for part in parts]
        shape = list(reduce(broadcast, others))
        shape.insert(axis % parts[0].ndim, len(cells))
        return StandIn(self._graph, cells, broadcast(tuple(shape), (1,)))

    def cumulative_sum(self, value: StandIn, axis: int = -1) -> StandIn:
        if value.shape[axis] != len(value.cells):
            refuse("it takes a running sum over a long axis", "Keep that sum in the state.")
        totals = [self._graph.number(value.cells[0])]
        for cell in value.cells[1:]:
            totals.append(self._graph.add("add", totals[-1], self._graph.number(cell)))
        return StandIn(self._graph, tuple(totals), value.shape)

    def sum(self, value: StandIn, axis: int | None = None, keepdims: Any = False) -> StandIn:
        return self._reduce("sum", "add", value, axis, keepdims)

    def max(self, value: StandIn, axis: int | None = None, keepdims: Any = False) -> StandIn:
        return self._reduce("max", "maximum", value, axis, keepdims)

    def min(self, value: StandIn, axis: int | None = None, keepdims: Any = False) -> StandIn:
        return self._reduce("min", "minimum", value, axis, keepdims)

    def mean(self, value: StandIn, axis: int | None = None, keepdims: Any = False) -> StandIn:
        return self.sum(value, axis, keepdims) / self.sum(self.ones_like(value), axis, keepdims)

    def _reduce(
        self, op: str, pairwise: str, value: StandIn, axis: int | None, keepdims: Any
    ) -> StandIn:
        graph, cells = self._graph, [self._graph.number(cell) for cell in value.cells]
        if axis is None or value.shape[axis] in (Axis.ENVIRONMENTS, Axis.CUSTOMERS):
            refuse(
                f"it takes a {op} over customers or environments",
                "Keep each customer to its own values.",
            )
        if value.shape[axis] is Axis.HORIZON:
            cells = [graph.add(op, cell) for cell in cells]
        elif value.shape[axis] != 1:
            cells = [graph.add(pairwise, *cells)]
        shape = list(value.shape)
        shape[axis % len(shape) : axis % len(shape) + 1] = [1] if keepdims else []
        return StandIn(graph, tuple(cells), tuple(shape))
