"""Print a recorded step as a loop over environments, days, steps and customers, or its adjoint.

A work item is one environment and one tile of customers. The innermost loop is over the customers,
so the processor takes several at a time. A value that varies along the horizon has no memory of its
own unless a later loop over the horizon needs it again.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from drsim.compiler.adjoint import differentiate
from drsim.compiler.graph import AHEAD, BOOLEAN, REDUCTIONS, Body, Graph
from drsim.compiler.instructions import ZERO, Writer, literal
from drsim.compiler.layout import BACKWARD, COMMON, PLAN_ROW, SIZES, TILE, Crowd, Layout, Variant
from drsim.compiler.native import has_quick_masks
from drsim.qp import rows as solver

FUNCTION = "run"
_PREFETCHED_STEPS = 2
_SOLUTION_ROWS = solver.BINDING + 1 - solver.RESPONSE
# The arrays come as a tuple of Python objects, which is far quicker than asking for each address.
# NumPy's binary interface has that of an array's data first.
_ITEMS_OFFSET, _DATA_OFFSET = tuple.__basicsize__, object.__basicsize__


def _arguments_of(layout: Layout, variant: Variant) -> list[str]:
    extra = () if variant.constants is None else BACKWARD
    return [*COMMON, *extra, *(f"row{number}" for number in range(len(layout.rows)))]


def print_loop(layout: Layout, variant: Variant, crowd: Crowd) -> str:
    """Return the LLVM text of a loop.

    Its function takes the first and last work item and the arrays, and returns 1 if it failed.
    """
    w = Writer(masks=has_quick_masks())
    items = w.at("%arrays", _ITEMS_OFFSET, "i8")
    for position, name in enumerate(_arguments_of(layout, variant)):
        array = w.load(items, position, "ptr")
        w.do(f"%{name} = load ptr, ptr {w.at(array, _DATA_OFFSET, 'i8')}")
    for position, name in enumerate(SIZES):
        w.do(f"%{name} = load i64, ptr {w.at('%sizes', position, 'i64')}")
    w.rows_start_here("%width")
    failed = w.variable("0", "i64")
    with w.loop(w.integer("sub", "%last", "%first")) as number:
        _Item(w, layout, variant, crowd, w.integer("add", "%first", number), failed).write()
    w.do(f"ret i64 {w.load(failed, kind='i64')}")
    head = f"define i64 @{FUNCTION}(i64 %first, i64 %last, ptr %arrays) nounwind {{"
    return "\n".join([*w.declarations, head, *w.variables, *w.lines, "}", *w.metadata])


class _Item:
    """Writes the work on one item. Its attributes name the values of the loops that are open."""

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

    def write(self) -> None:
        w, recording = self.w, self.layout.recording
        # An item's first number on the tape of solutions says where the next one goes.
        keeps = any(self.layout.solves) and (self.backward or self.variant.taped)
        self.solutions = w.at("%solutions", w.integer("mul", self.item, "%solutions_per_item"))
        self.cursor = w.variable(w.load(self.solutions, 0, "i64") if keeps else "1", "i64")
        with w.loop("%D", self.backward) as day:
            at = w.index(self.e, "%D", day)
            start, length = w.load("%start", at, "i64"), w.load("%lengths", at, "i64")
            offset = w.load("%offsets", day, "i64")
            length = self._within(start, length, "%T")
            length = self._within(offset, length, "%K")
            with w.loop(length, self.backward) as self.j:
                self.interval, self.k = (w.integer("add nsw", x, self.j) for x in (start, offset))
                self.ek = w.index(self.e, "%K", self.k)
                self.horizon = w.integer("sub", length, self.j)
                if self.layout.looks_ahead and not recording.announced:
                    left = w.let(f"fptosi double {self._table('steps_left')} to i64")
                    self.horizon = self._within(self.interval, left, "%T")
                if self.layout.looks_ahead:
                    self.horizon = self._within("1", self.horizon, "%width")
                if recording.later is None:
                    self._step(0)
                else:
                    for which, test in enumerate(("icmp eq", "icmp ne")):
                        with w.when(w.integer(test, self.j, 0)):
                            self._step(which)
        if keeps:
            w.store(w.load(self.cursor, kind="i64"), self.solutions, 0, "i64")

    def _within(self, first: str, count: str, size: str) -> str:
        """`count` if so many places from `first` on exist. Otherwise 0, and the run has failed."""
        w, end = self.w, self.w.integer("add", first, count)
        fits = [w.integer("icmp ule", one, size) for one in (first, end)]
        inside = w.operation("logical_and", fits)
        failed = w.select(inside, w.load(self.failed, kind="i64"), "1", "i64")
        w.store(failed, self.failed, kind="i64")
        return w.select(inside, count, "0", "i64")

    def _step(self, which: int) -> None:
        w, layout, body = self.w, self.layout, self.layout.recording.bodies[which]
        self.graph, self.later = Graph(layout.graph.nodes), bool(which)
        self.values: dict[int, str] = {}
        self.slots: dict[int, int] = {}
        self.spilled: dict[int, Callable[[str], str]] = {}
        self.solved_horizons = [w.variable("0", "i64") for _ in range(layout.solves[which])]
        self.solves = layout.solves[which]
        kept = w.index(self.count, self.solves * _SOLUTION_ROWS, 0, self.horizon, 0)
        self.kept_at = w.load(self.cursor, kind="i64")
        moved = w.integer("sub" if self.backward else "add", self.kept_at, kept)
        w.store(moved, self.cursor, kind="i64")
        self.kept_at = moved if self.backward else self.kept_at
        (self._adjoint if self.backward else self._forward)(body)

    @contextmanager
    def _customers(self, roots: list[int]) -> Iterator[None]:
        """The loop over the tile, in which all that `roots` need has been computed."""
        w, graph = self.w, self.graph
        needed = graph.needed(roots, self.layout.hoisted)
        shared = {"row", "table", "horizon", "constant"}
        if not self.variant.detail:
            shared.add("output_adjoint")
        for node in needed:  # once for all customers
            op, arguments, _ = graph.nodes[node]
            alike = arguments and all(a in self.values for a in arguments) and op not in _LOOPS
            if node in self.hoisted:
                if self.hoisted[node] in self.crowd.alike:
                    self.values[node] = self._constant(node, "0")
            elif op in shared or (alike and not graph.flags[node] & AHEAD):
                self.values[node] = self._compute(node, self.values, None)
        if any(graph.nodes[node].op == "profile" for node in needed):
            self.loads = [self._load_of(str(meter), "0") for meter in range(self.crowd.meters)]
        simple = not any(graph.flags[n] & AHEAD or graph.nodes[n].op in _LOOPS for n in needed)
        with w.loop(self.count, independent=simple) as self.i:
            self.n = w.integer("add nsw", self.first_n, self.i)
            for node in needed:
                kept = graph.nodes[node].op == "solve" or not graph.flags[node] & AHEAD
                if kept and node not in self.values:
                    self.values[node] = self._compute(node, self.values, None)
            yield

    def _forward(self, body: Body) -> None:
        w, variant, layout = self.w, self.variant, self.layout
        plans = body.plans if layout.recording.later or variant.keeps_plans else ()
        taped = [self.graph.add("state", key=slot) for slot in range(layout.states)]
        taped += [self.graph.add("planned", key=slot) for slot in range(layout.plans * self.later)]
        taped = taped if variant.taped else []
        totals = [w.variable() for _ in body.outputs]
        # Plans that nobody keeps are still made, so that the tape has every solution.
        with self._customers([*body.roots, *taped]):
            for slot, node in enumerate(plans):
                self._keep_plan(node, slot)
            for slot, node in enumerate(taped):
                w.store(self.values[node], "%tape", self._tape_place(slot))
            for slot, node in enumerate(body.state):
                if self.graph.nodes[node] != ("state", (), slot):
                    w.store(self.values[node], "%state", self._state_place(slot))
            for slot, node in enumerate(body.outputs):
                if variant.detail:
                    w.store(self.values[node], "%outputs", self._output_place(slot, "%N", self.n))
                else:
                    w.accumulate(self.values[node], totals[slot])
        for slot, total in enumerate(() if variant.detail else totals):
            w.store(w.load(total), "%outputs", self._output_place(slot, "%tiles", self.tile))

    def _adjoint(self, body: Body) -> None:
        w, graph, layout = self.w, self.graph, self.layout
        own = graph.needed(body.roots, layout.hoisted)
        solves = [node for node in own if graph.nodes[node].op == "solve"]
        self.slots = {node: slot for slot, node in enumerate(solves)}
        seeds = [
            (node, graph.add(op, key=slot), op.endswith("ahead"))
            for op, nodes in (
                ("state_adjoint", body.state),
                ("output_adjoint", body.outputs),
                ("plan_adjoint_ahead", body.plans if layout.recording.later else ()),
            )
            for slot, node in enumerate(nodes)
        ]
        constants = {layout.hoisted[slot]: slot for slot in self.variant.constants or ()}
        leaves = [n for n in own if graph.nodes[n].op in ("state", "row", "row_ahead", "planned")]
        gradients = differentiate(graph, seeds, {*leaves, *constants})
        totals = {node: w.variable() for node in gradients if graph.nodes[node].op == "row"}

        def row_gradient(node: int) -> str:
            row = layout.rows.index(graph.nodes[node].key)
            place = w.index(self.tile, len(layout.rows), row, "%E", self.e, "%K", self.k)
            return w.at("%row_gradients", place)

        self._prefetch()
        with self._customers(list(gradients.values())):
            state = dict.fromkeys(range(layout.states), ZERO)
            for node, gradient in gradients.items():
                op, _, key = graph.nodes[node]
                if node in constants:
                    place = w.index(constants[node], "%N", self.n)
                    w.accumulate(self.values[gradient], "%constant_gradients", place)
                elif op == "row_ahead":
                    row = row_gradient(node)
                    self._along(gradient, lambda x, t, row=row: w.accumulate(x, row, t))
                elif op == "row":
                    w.accumulate(self.values[gradient], totals[node])
                elif op == "planned":
                    w.store(self.values[gradient], self._plan(key, self.j))
                else:
                    state[key] = self.values[gradient]
            for slot, value in state.items():
                w.store(value, "%state", self._state_place(slot))
        for node, total in totals.items():
            w.accumulate(w.load(total), row_gradient(node))

    def _prefetch(self) -> None:
        """Ask for an earlier step's tape and noise. A processor foresees no reading backwards."""
        w, taped = self.w, self.layout.taped
        ek, k = (w.integer("sub", one, _PREFETCHED_STEPS) for one in (self.ek, self.k))
        with w.loop(w.integer("sdiv", w.integer("add", self.count, 7), 8), one_by_one=True) as line:
            n = w.index(line, 8, self.first_n)
            for slot in range(taped):
                w.prefetch("%tape", w.index(ek, taped, slot, "%N", n))
            step = w.index(k, 1, "%noise_first", "%noise_k", n)
            w.prefetch("%noise", w.index(self.e, "%noise_e", step), self.variant.noise)

    def _keep_plan(self, node: int, slot: int) -> None:
        """Its entries lie far apart, and storing them one by one is quicker than a scatter."""
        w, row = self.w, self.w.row()
        self._along(node, lambda value, lead: w.store(value, row, lead))
        with w.loop(self.horizon, one_by_one=True) as lead:
            w.store(w.load(row, lead), self._plan(slot, lead))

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
            if lead != "0" and op != "row_ahead":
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

        def fold(value: str, _: str) -> None:
            if op == "sum":
                w.accumulate(value, total)
            else:
                w.store(w.operation(f"{op}imum", [w.load(total), value]), total)

        self._along(node, fold)
        return w.load(total)

    def _solve(self, node: int) -> str:
        """Fill the solver's block. Then solve it, or for the adjoint fetch its solution.

        The block still holds the last customer's problem. If this one's is the same, as for two
        batteries of one make, so is its solution.
        """
        w = self.w
        known: dict[int, str] = {}
        slot = self.slots.setdefault(node, len(self.slots))
        rows = [self._scratch(node, row) for row in range(solver.RESPONSE + _SOLUTION_ROWS)]
        solved, changes = self.solved_horizons[slot], w.variable("0", "i64")
        with w.loop(self.horizon, independent=True) as lead:
            changed = "false"
            for row, argument in enumerate(self.graph.nodes[node].arguments):
                value = self._ahead(argument, known, lead)
                differs = w.operation("not_equal", [value, w.load(rows[row], lead)])
                changed = w.operation("logical_or", [changed, differs])
                w.store(value, rows[row], lead)
            before = w.load(changes, kind="i64")
            w.store(
                w.integer("or", before, w.select(changed, "1", "0", "i64")), changes, kind="i64"
            )
        if not self.backward:
            unsolved = w.integer("xor", w.load(solved, kind="i64"), self.horizon)
            new = w.integer("or", unsolved, w.load(changes, kind="i64"))
            with w.when(w.integer("icmp ne", new, 0)):
                failed = w.integer("or", w.load(self.failed, kind="i64"), self._call(node))
                w.store(failed, self.failed, kind="i64")
                w.store(self.horizon, solved, kind="i64")
        if self.backward or self.variant.taped:
            first = w.index(
                self.i, self.solves, slot, _SOLUTION_ROWS, 0, self.horizon, self.kept_at
            )
            with w.loop(self.horizon, independent=True) as lead:
                for number, own in enumerate(rows[solver.RESPONSE :]):
                    kept = self.solutions, w.index(lead, _SOLUTION_ROWS, number, 1, first)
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
            place = w.index(slot, "%width", lead, PLAN_ROW, self.i)
        return w.at("%plans", place)

    def _state_place(self, slot: int) -> str:
        return self.w.index(slot, "%E", self.e, "%N", self.n)

    def _tape_place(self, slot: int) -> str:
        return self.w.index(self.ek, self.layout.taped, slot, "%N", self.n)

    def _output_place(self, slot: int, size: str, position: str) -> str:
        return self.w.index(slot, "%E", self.e, "%K", self.k, size, position)


_LOOPS = REDUCTIONS | {"first", "solve", "solve_adjoint"}
