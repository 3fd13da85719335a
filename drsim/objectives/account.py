"""An objective's running account over a batch of episodes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, copied
from drsim.blocks import Block
from drsim.compiler import compilation
from drsim.compiler.graph import Graph
from drsim.compiler.loop import Call, Sources
from drsim.compiler.namespace import Namespace
from drsim.compiler.recorder import LaterStep
from drsim.compiler.scan import Rows, Scan
from drsim.compiler.standins import Axis, StandIn
from drsim.customers.conditions import AnySeries, Conditions
from drsim.errors import InputError
from drsim.objectives.objective import Arrays, Objective, Step, checked_cost

_ROWS = ("price", "load_kwh", "discomfort")


class _WithReports(dict[Hashable, Array]):
    """The rows of a step. A report that is asked for and absent is made, and kept."""

    def __init__(self, rows: Rows, make: Callable[[Hashable], Array]) -> None:
        super().__init__(rows)
        self._make = make

    def __missing__(self, key: Hashable) -> Array:
        self[key] = self._make(key)
        return self[key]


class Account(Scan):
    """The state of an objective in `count` environments, which live through `conditions`."""

    lanes, methods = (Axis.ENVIRONMENTS, 1), ("cost", "parts")

    def __init__(
        self,
        objective: Objective,
        conditions: Conditions,
        capacity_kwh: float,
        count: int,
        backend: Backend = NUMPY,
    ) -> None:
        self._conditions, self._capacity_kwh = conditions, capacity_kwh
        first = objective.initial_state()
        if not isinstance(first, Mapping) or any(np.size(value) != 1 for value in first.values()):
            raise InputError(
                f"{type(objective).__name__}.initial_state returned {first!r}. Return a dict with "
                "one number for each name."
            )
        state = {
            k: backend.asarray(np.full((count, 1), np.ravel(v)[0] * 1.0)) for k, v in first.items()
        }
        super().__init__(objective, {}, state, (count, 1), backend)

    def settle(
        self, block: Block, load_kwh: Array, discomfort: Array, reported: Arrays | None = None
    ) -> tuple[Array, Arrays]:
        """The cost (E, K) of a block at its prices, and the parts that the objective names.

        A report that is not among those `reported` counts as 0.
        """
        rows: Rows = {"price": block.prices, "load_kwh": load_kwh, "discomfort": discomfort}
        if reported:
            rows = {**rows, **{("reported", name): one for name, one in reported.items()}}
        cost, *parts = self.run(Call(block), rows)
        return cost, dict(zip(self.labels, parts, strict=True))

    def part_names(self, block: Block) -> list[str]:
        """The names of the parts that `settle` gives."""
        first = Block(block.start, block.prices[:, :1], block.announced, np.ones_like(block.start))
        rows: Rows = dict.fromkeys(_ROWS, first.prices)
        with np.errstate(all="ignore"):
            if self.bind(Call(first), rows) is None:
                self._plain(self.state, Call(first), rows)
        return list(self.labels)

    def slots_of(self, names: Sequence[str]) -> list[int]:
        """Where these entries lie in the packed state."""
        return [list(self._state).index(name) for name in names]

    def _row(self, key: Hashable, call: Call, rows: Rows) -> Array:
        return rows[key] if key in rows else self.backend.xp.zeros_like(rows["price"])

    def _costs(self, state: Arrays, xp: Any, rows: Rows, by_interval: Any) -> tuple[Arrays, list]:
        known = self._conditions
        settings = (known.step_hours, known.reference_price, self._capacity_kwh)
        step = Step(xp, rows, by_interval, *settings)
        parts = self.owner.parts(dict(state), step)
        state, cost = checked_cost(self.owner, dict(state), step)
        self.labels = tuple(parts)
        return state, [cost, *parts.values()]

    def _plain(self, state: Arrays, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        backend, xp, interval = self.backend, self.backend.xp, call.block.interval
        live, columns = backend.asarray(call.block.live), []
        for at in [slice(k, k + 1) for k in range(interval.shape[1])] if state else [slice(None)]:

            def by_interval(key: Hashable, at: slice = at) -> Array:
                return backend.asarray(self._conditions.column(key)[interval[:, at]])

            now = {key: copied(value[:, at]) for key, value in rows.items()}
            zero = xp.zeros_like(now["price"])
            now = _WithReports(now, lambda _, zero=zero: copied(zero))  # type: ignore[misc]
            own = {key: copied(value) for key, value in state.items()}
            after, costs = self._costs(own, xp, now, by_interval)
            state = {key: xp.where(live[:, at], after[key], old) for key, old in state.items()}
            columns.append([xp.where(live[:, at], cost + zero, 0.0) for cost in costs])
        return state, [xp.concat(parts, axis=1) for parts in zip(*columns, strict=True)]

    def _recorded(
        self, graph: Graph, state: Arrays, announced: bool, plan_step: int | LaterStep
    ) -> tuple[Arrays, Sequence[Array]]:
        def leaf(op: str, key: Hashable) -> StandIn:
            return StandIn(graph, (graph.add(op, key=key),), self.lanes)

        rows = _WithReports({key: leaf("row", key) for key in _ROWS}, lambda key: leaf("row", key))
        return self._costs(state, Namespace(graph), rows, lambda key: leaf("table", key))

    def _settings(self) -> Hashable:
        return self._conditions.step_hours, self._conditions.reference_price, self._capacity_kwh

    def _sources(self, tables: Sequence[Hashable]) -> Sources:
        table = self._conditions.table(tables)
        return Sources(table, np.zeros((1, 1)), np.zeros(1, np.int64), self._conditions.step_hours)

    def _probe(self, call: Call, rows: Rows, backend: Backend) -> tuple[Self, Call, Rows]:
        """The rest of one day, with loads on both sides of capacity."""
        start = call.block.start.ravel()[:1]
        lengths, rng = self._conditions.steps_left[start], np.random.default_rng(0)
        sizes = (2 * abs(self._conditions.reference_price) or 80, 1.5 * self._capacity_kwh, 1.0)
        drawn: dict[Hashable, Array] = {}
        for key, size in (dict.fromkeys(rows, 1.0) | dict(zip(_ROWS, sizes, strict=True))).items():
            drawn[key] = backend.asarray(size * rng.uniform(0.1, 1, (1, lengths[0])))
            drawn[key] = drawn[key].requires_grad_() if backend.device else drawn[key]
        probe = type(self)(self.owner, self._conditions, self._capacity_kwh, 1, backend)
        return probe, Call(Block(start, drawn["price"], call.block.announced, lengths)), drawn


def reports_costed_by(objective: Objective) -> list[str]:
    """The names of the reports that an objective reads, found by one step."""
    ones = np.ones((1, 1))
    rows = _WithReports(dict.fromkeys(_ROWS, ones), lambda _: ones)
    # An objective that fails here will fail again where its error can be explained.
    for method in (objective.parts, objective.cost):
        with suppress(Exception), np.errstate(all="ignore"):
            state = {name: value * ones for name, value in objective.initial_state().items()}
            method(state, Step(np, rows, lambda _: ones, 1.0, 40.0, 1.0))
    return [key[1] for key in rows if isinstance(key, tuple)]


def series_costed_by(objective: Objective) -> list[str]:
    """The names of the series that an objective reads, found by one step."""
    series, start, ones = AnySeries(1), np.zeros(1, dtype=np.int64), np.ones((1, 1))
    with compilation(False):
        account = Account(objective, Conditions.of_days(1, series), 1.0, 1)
    # An objective that fails here will fail again where its error can be explained.
    with suppress(Exception), np.errstate(all="ignore"):
        account.settle(Block(start, ones, False, start + 1), ones, ones)
    return list(series)
