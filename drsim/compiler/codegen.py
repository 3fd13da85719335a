"""Print a recorded step as a loop over environments, days, steps and customers, or its adjoint.

A work item is one environment and one tile of customers. The innermost loop is over the customers,
so the processor takes several at a time. `values` prints what is computed within.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drsim.compiler.adjoint import differentiate
from drsim.compiler.graph import AHEAD, BOOLEAN, REDUCTIONS, Body, Graph
from drsim.compiler.instructions import ZERO, Writer
from drsim.compiler.layout import BACKWARD, COMMON, SIZES, Crowd, Layout, Variant
from drsim.compiler.native import has_quick_masks
from drsim.compiler.values import SOLUTION_ROWS, Values

FUNCTION = "run"
_PREFETCHED_STEPS = 2
_SHARED = {"constant", "horizon", "row", "table", "lead_ahead", "row_ahead", "table_ahead"}
_SOLVING = {"solve", "solve_adjoint", "solve_gradient"}
_LOOPS = REDUCTIONS | {"first", "solve", "solve_adjoint"}
# The arrays come as a tuple of Python objects, which is far quicker than asking for each address.
# NumPy's binary interface has that of an array's data first.
_ITEMS_OFFSET, _DATA_OFFSET = tuple.__basicsize__, object.__basicsize__


def _arguments_of(layout: Layout, variant: Variant) -> list[str]:
    extra = () if variant.constants is None else BACKWARD
    return [*COMMON, *extra, *(f"row{number}" for number in range(len(layout.rows)))]


def print_loop(layout: Layout, variant: Variant, crowd: Crowd) -> tuple[str, list[int]]:
    """Return the LLVM text of a loop, and the `rows` of memory that it needs.

    Its function takes the first and last work item and the arrays, and returns 1 if it failed.
    """
    w = Writer(masks=has_quick_masks())
    items = w.at("%arrays", _ITEMS_OFFSET, "i8")
    for position, name in enumerate(_arguments_of(layout, variant)):
        array = w.load(items, position, "ptr")
        w.do(f"%{name} = load ptr, ptr {w.at(array, _DATA_OFFSET, 'i8')}")
    for position, name in enumerate(SIZES):
        w.do(f"%{name} = load i64, ptr {w.at('%sizes', position, 'i64')}")
    w.memory_starts_here()
    failed = w.variable("0", "i64")
    with w.loop(w.integer("sub", "%last", "%first")) as number:
        _Item(w, layout, variant, crowd, w.integer("add", "%first", number), failed).write()
    w.do(f"ret i64 {w.load(failed, kind='i64')}")
    head = f"define i64 @{FUNCTION}(i64 %first, i64 %last, ptr %arrays) nounwind {{"
    return "\n".join([*w.declarations, head, *w.variables, *w.lines, "}", *w.metadata]), w.rows


class _Item(Values):
    """Writes the loops of one work item."""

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
        self.values = {}
        self.slots = {}
        self.of_customers: dict[int, Callable[[str], str]] = {}
        self.spilled = {}
        self.solved_horizons = [w.variable("0", "i64") for _ in range(layout.solves[which])]
        self.solves = layout.solves[which]
        kept = w.index(self.count, self.solves * SOLUTION_ROWS, 0, self.horizon, 0)
        self.kept_at = w.load(self.cursor, kind="i64")
        moved = w.integer("sub" if self.backward else "add", self.kept_at, kept)
        w.store(moved, self.cursor, kind="i64")
        self.kept_at = moved if self.backward else self.kept_at
        (self._adjoint if self.backward else self._forward)(body)

    @contextmanager
    def _customers(self, roots: list[int], one_by_one: bool = False) -> Iterator[None]:
        """A loop over the tile, in which all that `roots` need has been computed.

        What an earlier such loop of this step has computed is read back.
        """
        w, graph, shared = self.w, self.graph, self.values
        needed = graph.needed(roots, [*self.hoisted, *self.of_customers, *shared])
        if any(graph.nodes[node].op == "profile" for node in needed):
            self.loads = [self._load_of(str(meter), "0") for meter in range(self.crowd.meters)]
        new = [node for node in needed if node not in shared and node not in self.of_customers]
        simple = not any(graph.flags[n] & AHEAD or graph.nodes[n].op in _LOOPS for n in new)
        self.values = dict(shared)
        with w.loop(self.count, independent=simple and not one_by_one) as self.i:
            self.n = w.integer("add nsw", self.first_n, self.i)
            for node in (node for node in needed if node not in shared):
                (op, arguments, _), flags = graph.nodes[node], graph.flags[node]
                if node in self.of_customers:
                    self.values[node] = self.of_customers[node](self.i)
                elif op == "solve" or not flags & AHEAD:
                    self.values[node] = value = self._compute(node, self.values, None)
                    if arguments and op not in _SOLVING and node not in self.hoisted:
                        self.of_customers[node] = w.spill(
                            value, self.i, bool(flags & BOOLEAN), True
                        )
            yield
        self.values = shared

    def _for_all_customers(self, needed: list[int]) -> None:
        """Compute once what is the same for every customer."""
        graph, shared, waiting = self.graph, set[int](), list[int]()
        leaves = _SHARED if self.variant.detail else {*_SHARED, "output_adjoint"}

        def catch_up() -> None:
            if waiting:
                with self.w.loop(self.horizon, independent=True) as lead:
                    for node in waiting:
                        self._ahead(node, known, lead)
                waiting.clear()
                known.clear()

        known: dict[int, str] = {}
        for node in needed:
            op, arguments, _ = graph.nodes[node]
            if node in self.hoisted:
                if self.hoisted[node] in self.crowd.alike:
                    self.values[node] = self._constant(node, "0")
                    shared.add(node)
            elif op in leaves or (
                arguments and shared.issuperset(arguments) and op not in _SOLVING
            ):
                shared.add(node)
                if graph.flags[node] & AHEAD:
                    waiting.append(node)
                    continue
                if op in _LOOPS:
                    catch_up()
                self.values[node] = self._compute(node, self.values, None)
        catch_up()

    def _forward(self, body: Body) -> None:
        w, variant, layout = self.w, self.variant, self.layout
        plans = body.plans if layout.recording.later or variant.keeps_plans else ()
        taped = [self.graph.add("state", key=slot) for slot in range(layout.states)]
        taped += [self.graph.add("planned", key=slot) for slot in range(layout.plans * self.later)]
        taped = taped if variant.taped else []
        totals = [w.variable() for _ in body.outputs]
        needed = self.graph.needed([*body.roots, *taped], self.hoisted)
        self._for_all_customers(needed)
        self._look_ahead(needed, plans)
        with self._customers([*body.state, *body.outputs, *taped]):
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

    def _look_ahead(self, needed: list[int], plans: tuple[int, ...]) -> None:
        """Do the work along the horizon, which takes the customers one by one.

        What comes before it has a loop of its own, and what comes after is left to the caller's,
        so that both take several customers at a time.
        """
        graph = self.graph
        # Plans that nobody keeps are still made, so that the tape has every solution.
        roots = [n for n in needed if graph.nodes[n].op in _LOOPS and n not in self.values]
        if not roots and not plans:
            return
        within, late = graph.needed([*roots, *plans], [*self.hoisted, *self.values]), set[int]()
        for node in (node for node in within if node not in self.values):
            op, arguments, _ = graph.nodes[node]
            if op in _LOOPS or graph.flags[node] & AHEAD or not late.isdisjoint(arguments):
                late.add(node)
        with self._customers([node for node in within if node not in late]):
            pass
        with self._customers([*roots, *plans], one_by_one=True):
            for slot, node in enumerate(plans):
                self._keep_plan(node, slot)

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
        self._for_all_customers(graph.needed(gradients.values(), self.hoisted))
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
