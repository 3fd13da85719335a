"""The record of one step for one customer: a list of scalar operations."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

# What a node's value depends on and is. A node that depends on nothing is a constant.
PARAMETER, VARYING, AHEAD, BOOLEAN = 1, 2, 4, 8

COMPARISONS = frozenset({"less", "less_equal", "equal", "not_equal"})
_BOOLEAN_OPS = COMPARISONS | {"logical_and", "logical_or", "logical_not"}
REDUCTIONS = frozenset({"sum", "max", "min"})

# Leaves, and where their values come from. Those that end in "ahead" vary along the horizon.
_LEAVES = {
    "constant": 0,
    "parameter": PARAMETER,  # by customer
    "state": VARYING,
    "noise": VARYING,
    "row": VARYING,  # by environment and step, with a gradient: the price, for one
    "table": VARYING,  # by interval of the calendar
    "profile": VARYING,  # by interval and by the customer's meter
    "horizon": VARYING,  # how many intervals the horizon has
    "planned": VARYING,  # this step's entry of a plan that was made at the start of the day
    "lead_ahead": VARYING | AHEAD,  # 0, 1, 2, ...
    "row_ahead": VARYING | AHEAD,
    "table_ahead": VARYING | AHEAD,
    "profile_ahead": VARYING | AHEAD,
    "output_adjoint": VARYING,
    "state_adjoint": VARYING,
    "plan_adjoint_ahead": VARYING | AHEAD,
}


class Line(NamedTuple):
    """A line of source code."""

    file: str
    number: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}"


class NotCompilable(Exception):
    """The step does something that cannot be recorded. The message ends with the remedy.

    `line` is where it does that, if the traceback does not show it.
    """

    def __init__(self, message: str, line: Line | None = None) -> None:
        super().__init__(message)
        self.line = line


class Node(NamedTuple):
    """An operation on earlier nodes. `key` names a leaf, and is the row of a `solve_gradient`."""

    op: str
    arguments: tuple[int, ...]
    key: Any


class Graph:
    """Nodes in the order of their use, each known by its position. Equal nodes are kept once.

    Attributes:
        xp: the array functions that record into it, once a `Namespace` is made for it.
    """

    xp: Any

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes: list[Node] = []
        self.flags: list[int] = []
        self._positions: dict[tuple[Any, ...], int] = {}
        for node in nodes:
            self.add(node.op, *node.arguments, key=node.key)

    def add(self, op: str, *arguments: int, key: Hashable = None) -> int:
        position = self._positions.get((op, arguments, key))
        if position is not None:
            return position
        flags = _LEAVES.get(op, 0)
        for argument in arguments:
            flags |= self.flags[argument] & ~BOOLEAN
        if op in _BOOLEAN_OPS:
            flags |= BOOLEAN
        elif op in REDUCTIONS or op in ("first", "solve_adjoint"):
            flags = VARYING
        elif op in ("solve", "solve_gradient"):
            flags = VARYING | AHEAD
        position = self._positions[op, arguments, key] = len(self.nodes)
        self.nodes.append(Node(op, arguments, key))
        self.flags.append(flags)
        return position

    def constant(self, value: float) -> int:
        # By its digits, since NaN is not equal to itself.
        return self.add("constant", key=float(value).hex())

    def value(self, node: int) -> float | None:
        """The number that a node is, if it is a plain constant."""
        op, _, key = self.nodes[node]
        return float.fromhex(key) if op == "constant" else None

    def number(self, node: int) -> int:
        return self.add("number", node) if self.flags[node] & BOOLEAN else node

    def truth(self, node: int) -> int:
        if self.flags[node] & BOOLEAN:
            return node
        return self.add("not_equal", node, self.constant(0))

    def needed(self, roots: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """In order, `roots` and all that they are computed from, going no further than `known`."""
        found: set[int] = set()
        waiting, stops = list(roots), set(known)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += () if node in stops else self.nodes[node].arguments
        return sorted(found)


class Body(NamedTuple):
    """The nodes that one step leaves as its state, its outputs, and any plans for the day."""

    state: tuple[int, ...]
    outputs: tuple[int, ...]
    plans: tuple[int, ...] = ()

    @property
    def roots(self) -> tuple[int, ...]:
        return self.state + self.outputs + self.plans


@dataclass(frozen=True)
class Recording:
    """All that a step does. Two steps with equal recordings share their compiled code.

    Attributes:
        first: the step, or with a `later`, the step at the start of an announced day.
        later: the other steps of an announced day, if they differ.
        announced: whether the horizon ends with the day's announced prices.
    """

    nodes: tuple[Node, ...]
    first: Body
    later: Body | None
    announced: bool

    @property
    def bodies(self) -> tuple[Body, ...]:
        return (self.first, self.later) if self.later else (self.first,)
