"""Print how one value of a recorded step is computed, within the loops that `codegen` opens.

A value that varies along the horizon is computed within the first loop over the horizon that needs
it, and is kept in memory only if a later one needs it too.
"""

from collections.abc import Callable

import numpy as np

from drsim.compiler.graph import AHEAD, BOOLEAN, REDUCTIONS, Graph
from drsim.compiler.instructions import ZERO, Writer, literal
from drsim.compiler.layout import TILE, Crowd, Layout, Variant
from drsim.qp import rows as solver
from drsim.qp.problem import GREATEST, LEAST

SOLUTION_ROWS = solver.BINDING + 1 - solver.RESPONSE


class Values:
    """Writes the values of one work item. Its attributes name those of the loops that are open.

    Attributes:
        e, tile, first_n, count: the item's environment, and its customers.
        j, k, ek: the step within its span, its column of the block, and its place in a row.
        interval, horizon: the step's place in the calendar, and how far it looks ahead.
        i, n: the customer's place in the tile, and among all.
        values: by node, those that do not vary along the horizon.
        spilled: by node, a function that reads back one that does, at a lead.
        loads: those of each meter, if there are few.
        slots, solved_horizons: each solve's block of scratch memory, and the length of the problem
            that was last solved in it.
        solves, solutions, kept_at: how many the step has, their tape, and its place on that.
    """

    graph: Graph
    j: str
    k: str
    ek: str
    interval: str
    horizon: str
    i: str
    n: str
    values: dict[int, str]
    spilled: dict[int, Callable[[str], str]]
    loads: list[str]
    slots: dict[int, int]
    solved_horizons: list[str]
    solves: int
    solutions: str
    kept_at: str

    def __init__(
        self, w: Writer, layout: Layout, variant: Variant, crowd: Crowd, item: str, failed: str
    ) -> None:
        self.crowd, self.hoisted = crowd, {node: slot for slot, node in enumerate(layout.hoisted)}
        self.w, self.layout, self.variant, self.item, self.failed = w, layout, variant, item, failed
        self.backward = variant.constants is not None
        self.e, self.tile = w.integer("sdiv", item, "%tiles"), w.integer("srem", item, "%tiles")
        self.first_n = w.integer("mul", self.tile, TILE)
        rest = w.integer("sub", "%N", self.first_n)
        self.count = w.select(w.integer("icmp slt", rest, TILE), rest, str(TILE), "i64")

    def _along(self, node: int, use: Callable[..., None]) -> None:
        """Call `use` with the value of `node` and the lead, in a loop over the horizon."""
        with self.w.loop(self.horizon, independent=True) as lead:
            use(self._ahead(node, {}, lead), lead)

    def _ahead(self, node: int, known: dict[int, str], lead: str) -> str:
        op, arguments, key = self.graph.nodes[node]
        if op == "solve":
            return self.w.load(self._scratch(node, solver.RESPONSE), lead)
        if op == "solve_gradient":
            solve = self.graph.nodes[arguments[0]].arguments[0]
            return self.w.load(self._scratch(solve, solver.GRADIENTS + key), lead)
        if not self.graph.flags[node] & AHEAD:
            return self.values[node]
        if node not in known and node in self.spilled:
            known[node] = self.spilled[node](lead)
        elif node not in known:
            found = {argument: self._ahead(argument, known, lead) for argument in arguments}
            known[node] = self._compute(node, found, lead)
            if lead != "0" and op not in ("row_ahead", "lead_ahead"):
                boolean = bool(self.graph.flags[node] & BOOLEAN)
                self.spilled[node] = self.w.spill(known[node], lead, boolean)
        return known[node]

    def _constant(self, node: int, customer: str) -> str:
        value = self.w.load("%constants", self.w.index(self.hoisted[node], "%N", customer))
        boolean = self.graph.flags[node] & BOOLEAN
        return self.w.operation("not_equal", [value, ZERO]) if boolean else value

    def _compute(self, node: int, known: dict[int, str], lead: str | None) -> str:
        w, (op, arguments, key) = self.w, self.graph.nodes[node]
        if node in self.hoisted:
            return self._constant(node, self.n)
        if op == "profile" and self.crowd.meters:
            meter, value = w.load("%columns", self.n, "i64"), self.loads[0]
            for number, load in enumerate(self.loads[1:], 1):
                value = w.select(w.integer("icmp eq", meter, number), load, value)
            return value
        if not arguments:
            return self._leaf(op.removesuffix("_ahead"), key, lead or "0")
        if op in REDUCTIONS:
            return self._reduce(op, arguments[0])
        if op == "first":
            return self._ahead(arguments[0], {}, "0")
        if op == "solve":
            return self._solve(node)
        if op == "solve_adjoint":
            upstream = self._scratch(arguments[0], solver.UPSTREAM)
            self._along(arguments[1], lambda x, t: w.store(x, upstream, t))
            return self._call(arguments[0])
        return w.operation(op, [known[argument] for argument in arguments])

    def _leaf(self, op: str, key: object, lead: str) -> str:
        w, layout = self.w, self.layout
        if op == "constant":
            return literal(float.fromhex(str(key)))
        if op in ("lead", "horizon"):
            return w.let(f"sitofp i64 {lead if op == 'lead' else self.horizon} to double")
        if op == "row":
            return w.load(f"%row{layout.rows.index(key)}", w.integer("add nsw", self.ek, lead))
        if op == "table":
            return self._table(key, lead)
        if op == "profile":
            own = self.crowd.own_meters
            return self._load_of(self.n if own else w.load("%columns", self.n, "i64"), lead)
        if op == "noise":
            step = w.index(self.k, 1, "%noise_first", "%noise_k", self.n)
            value = w.load("%noise", w.index(self.e, "%noise_e", step), self.variant.noise)
            return (
                w.let(f"fpext float {value} to double") if self.variant.noise == "float" else value
            )
        assert isinstance(key, int)
        if op == "output_adjoint":
            customer = ("%N", self.n) if self.variant.detail else ("1", "0")
            return w.load("%outputs", self._output_place(key, *customer))
        if op in ("state", "planned") and self.backward:
            return w.load("%tape", self._tape_place(key + (op == "planned") * layout.states))
        if op in ("state", "state_adjoint"):
            return w.load("%state", self._state_place(key))
        return w.load(self._plan(key, self.j if op == "planned" else lead))

    def _load_of(self, meter: str, lead: str) -> str:
        w, interval = self.w, self.w.integer("add nsw", self.interval, lead)
        place = (meter, "%T", interval) if self.crowd.meters else (interval, "%meters", meter)
        return w.load("%profile", w.index(*place))

    def _reduce(self, op: str, node: int) -> str:
        w = self.w
        total = w.variable(literal({"sum": 0.0, "max": -np.inf, "min": np.inf}[op]))

        if op == "sum":
            self._along(node, lambda value, _: w.accumulate(value, total))
            return w.load(total)
        # Only an extreme without NaN can be taken several at a time, so NaN is noted apart.
        unknown = w.variable("0", "i64")

        def fold(value: str, _: str) -> None:
            is_nan = w.operation("not_equal", [value, value])
            w.raise_flag(unknown, w.select(is_nan, "1", "0", "i64"))
            w.store(w.extreme_of_numbers(op, w.load(total), w.select(is_nan, ZERO, value)), total)

        self._along(node, fold)
        return w.select(
            w.integer("icmp ne", w.load(unknown, kind="i64"), 0), literal(np.nan), w.load(total)
        )

    def _solve(self, node: int) -> str:
        """Fill the solver's block. Then solve it, or for the adjoint fetch its solution.

        The block still holds the last customer's problem. If this one's is the same, as for two
        batteries of one make, so is its solution.
        """
        w = self.w
        known: dict[int, str] = {}
        slot = self.slots.setdefault(node, len(self.slots))
        rows = [self._scratch(node, row) for row in range(solver.RESPONSE + SOLUTION_ROWS)]
        solved = self.solved_horizons[slot]
        faults, changes = w.variable("0", "i64"), w.variable("0", "i64")
        with w.loop(self.horizon, independent=True) as lead:
            wrong = changed = "false"
            for row, argument in enumerate(self.graph.nodes[node].arguments):
                value = self._ahead(argument, known, lead)
                differs = w.operation("not_equal", [value, w.load(rows[row], lead)])
                changed = w.operation("logical_or", [changed, differs])
                w.store(value, rows[row], lead)
                for pair in ([literal(LEAST[row]), value], [value, literal(GREATEST[row])]):
                    outside = w.operation("logical_not", [w.operation("less_equal", pair)])
                    wrong = w.operation("logical_or", [wrong, outside])
            w.raise_flag(faults, w.select(wrong, "1", "0", "i64"))
            w.raise_flag(changes, w.select(changed, "1", "0", "i64"))
        if not self.backward:
            w.raise_flag(changes, w.integer("xor", w.load(solved, kind="i64"), self.horizon))
            w.raise_flag(self.failed, w.load(faults, kind="i64"))
            new = w.integer("icmp ne", w.load(changes, kind="i64"), 0)
            sound = w.integer("icmp eq", w.load(self.failed, kind="i64"), 0)
            with w.when(w.operation("logical_and", [new, sound])):
                w.raise_flag(self.failed, self._call(node))
                w.store(self.horizon, solved, kind="i64")
        if self.backward or self.variant.taped:
            first = w.index(self.i, self.solves, slot, SOLUTION_ROWS, 0, self.horizon, self.kept_at)
            with w.loop(self.horizon, independent=True) as lead:
                for number, own in enumerate(rows[solver.RESPONSE :]):
                    kept = self.solutions, w.index(lead, SOLUTION_ROWS, number, 1, first)
                    source, target = (kept, (own, lead)) if self.backward else ((own, lead), kept)
                    w.store(w.load(*source), *target)
        return ""

    def _call(self, solve: int) -> str:
        """The solver, or in the adjoint its derivative."""
        function = self.w.let("inttoptr i64 %solver to ptr")
        block = self._scratch(solve, 0)
        return self.w.let(f"call i64 {function}(ptr {block}, i64 {self.horizon}, i64 %width)")

    def _scratch(self, solve: int, row: int) -> str:
        first = self.slots[solve] * solver.SHARED_ROWS + row
        return self.w.at("%scratch", self.w.integer("mul", first, "%width"))

    def _table(self, key: object, lead: str = "0") -> str:
        tables = self.layout.tables
        return self.w.load(
            "%table", self.w.index(self.interval, 1, lead, len(tables), tables.index(key))
        )

    def _plan(self, slot: int, lead: str) -> str:
        """An entry of one customer's plan, or in the adjoint its gradient."""
        w = self.w
        if self.variant.keeps_plans:
            place = w.index(self.e, "%N", self.n, self.layout.plans, slot, "%width", lead)
        else:
            place = w.index(slot, "%width", lead, "%stride", self.i)
        return w.at("%plans", place)

    def _state_place(self, slot: int) -> str:
        return self.w.index(slot, "%E", self.e, "%N", self.n)

    def _tape_place(self, slot: int) -> str:
        return self.w.index(self.ek, self.layout.taped, slot, "%N", self.n)

    def _output_place(self, slot: int, size: str, position: str) -> str:
        return self.w.index(slot, "%E", self.e, "%K", self.k, size, position)
