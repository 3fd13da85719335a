"""What a recorded step reads, and the order in which its loops take their arrays."""

from collections.abc import Hashable
from typing import NamedTuple

from drsim.compiler.graph import AHEAD, PARAMETER, VARYING, Graph, Recording

# Customers are taken so many at a time, so that their state stays in the processor's cache. The
# totals are sums over such tiles, and so do not depend on the number of threads.
TILE = 512

SIZES = (
    *("N", "T", "tiles", "meters", "width", "stride", "solver"),
    *("E", "K", "D", "noise_e", "noise_k", "noise_first", "solutions_per_item"),
)
COMMON = (
    *("sizes", "table", "profile", "columns", "constants", "start", "lengths", "offsets", "noise"),
    *("state", "outputs", "tape", "solutions", "scratch", "memory", "plans"),
)
BACKWARD = ("row_gradients", "constant_gradients")

_HORIZON_OPS = ("sum", "max", "min", "first", "horizon")


# With so few meters, choosing among all of their loads is quicker than looking one up.
FEW_METERS = 8


class Crowd(NamedTuple):
    """What the customers of a loop have in common, which spares it some reading.

    Attributes:
        meters: their number if they are few, and else 0. The profile is then (meters, T).
        own_meters: whether customer n follows meter n.
        alike: the hoisted values that are the same for all.
    """

    meters: int = 0
    own_meters: bool = False
    alike: frozenset[int] = frozenset()


class Variant(NamedTuple):
    """One way to run a recording. Each is compiled on its own, when it is first needed.

    Attributes:
        detail: outputs are by customer, not totals.
        noise: the type of the noise, "float" or "double".
        taped: what the adjoint needs is kept.
        keeps_plans: the last plans are returned with the state.
        constants: for the adjoint, which hoisted values want a gradient. None is the forward loop.
    """

    detail: bool
    noise: str
    taped: bool = False
    keeps_plans: bool = False
    constants: tuple[int, ...] | None = None


class Layout:
    """The inputs of a recording, each kind in a fixed order.

    Attributes:
        hoisted: the nodes that depend on parameters alone. They are computed before the loop.
        before_loop, parameters: all that those are computed from, and the parameters among it.
        rows, tables: the keys of the inputs by step, and of those by interval.
        solves: how many problems each body solves.
        checked: whether it agreed with the plain step, by the name of that step's class and by
            whether gradients were compared too.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording, self.graph = recording, Graph(recording.nodes)
        flags, nodes = self.graph.flags, self.graph.nodes
        roots = [root for body in recording.bodies for root in body.roots]
        used = self.graph.needed(roots)
        inputs = {*roots, *(a for n in used if flags[n] & VARYING for a in nodes[n].arguments)}
        self.hoisted = [n for n in sorted(inputs) if flags[n] & (PARAMETER | VARYING) == PARAMETER]
        self.before_loop = self.graph.needed(self.hoisted)
        self.parameters = {n: nodes[n].key for n in self.before_loop if nodes[n].op == "parameter"}

        def keys(kind: str) -> list[Hashable]:
            ops = (kind, f"{kind}_ahead")
            return list(dict.fromkeys(nodes[n].key for n in used if nodes[n].op in ops))

        self.rows, self.tables = keys("row"), keys("table")
        self.looks_ahead = any(flags[n] & AHEAD or nodes[n].op in _HORIZON_OPS for n in used)
        self.looks_ahead |= bool(recording.first.plans)
        if self.looks_ahead and not recording.announced and "steps_left" not in self.tables:
            self.tables.append("steps_left")
        self.states, self.outputs, self.plans = map(len, recording.first)
        self.solves = [
            sum(nodes[n].op == "solve" for n in self.graph.needed(body.roots))
            for body in recording.bodies
        ]
        self.taped = self.states + (self.plans if recording.later else 0)
        self.checked: dict[tuple[str, bool], bool] = {}
        self.operations = sum(bool(flags[n] & VARYING) for n in used)

    def forgets_when(self, table: Hashable) -> bool:
        """Whether the first body makes no use of its state where this table is not 0."""
        graph, remembers = self.graph, set[int]()
        for position, (op, arguments, _) in enumerate(graph.nodes):
            if op == "where" and (test := graph.nodes[arguments[0]]).op == "not_equal":
                flag, other = test.arguments
                if graph.nodes[flag] == ("table", (), table) and graph.value(other) == 0:
                    arguments = arguments[1:2]
            if op == "state" or not remembers.isdisjoint(arguments):
                remembers.add(position)
        return remembers.isdisjoint(self.recording.first.roots)
