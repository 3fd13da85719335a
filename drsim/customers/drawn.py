"""Customers whose parameters differ from one environment of a batch to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drsim.arrays import NUMPY, Array, Backend
from drsim.blocks import Block
from drsim.compiler.graph import Graph
from drsim.compiler.loop import Call
from drsim.compiler.scan import Rows
from drsim.compiler.standins import parameter
from drsim.customers.driver import Cohort, Group
from drsim.customers.model import Arrays

_PREFIX = "parameter "


@dataclass(frozen=True, eq=False)
class DrawnGroup(Group):
    """`drawn` has values (E, N) that take the place of some of the `parameters`."""

    drawn: Mapping[str, np.ndarray]


class DrawnCohort(Cohort):
    """A model still sees parameters of the shape (N,).

    A compiled step is scalar code for one customer of one environment, so the drawn parameters can
    ride along in its state. A plain step is run for one environment at a time.
    """

    def __init__(
        self,
        group: DrawnGroup,
        start: np.ndarray,
        backend: Backend = NUMPY,
        reports: Sequence[str] = (),
    ) -> None:
        super().__init__(group, start, backend, reports)
        # The compiler's probe takes the first environment, and a few of the customers.
        drawn = {name: values[: len(start), : group.count] for name, values in group.drawn.items()}
        self._singles = []
        for row in range(len(start)):
            own = {**group.parameters, **{name: values[row] for name, values in drawn.items()}}
            single = Group(group.name, group.model, own, group.conditions)
            self._singles.append(Cohort(single, start[row : row + 1], backend, reports))
        self._drawn = {_PREFIX + name: backend.asarray(values) for name, values in drawn.items()}
        self._state = self._joined([single.state for single in self._singles])

    def _joined(self, states: Sequence[Arrays]) -> Arrays:
        xp, joined = self.backend.xp, {}
        for name in states[0]:
            rows = [self.backend.asarray(state[name]) for state in states]
            rows = [xp.broadcast_to(row, (1, self.group.count, *row.shape[2:])) for row in rows]
            if rows[0].ndim > 2:  # plans are as long as each environment's own day
                width = max(row.shape[2] for row in rows)
                rows = [
                    xp.concat(
                        [row, *[xp.zeros_like(row[:, :, :1])] * (width - row.shape[2])], axis=2
                    )
                    for row in rows
                ]
            joined[name] = xp.concat(rows, axis=0)
        return joined | self._drawn

    def _plain(self, state: Arrays, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        xp, states, outputs = self.backend.xp, [], []
        for row, single in enumerate(self._singles):
            at, spans = slice(row, row + 1), []
            own: Arrays = {name: one[at] for name, one in state.items() if name not in self._drawn}
            for first, span in call.block.spans():
                block = Block(span.start[at], span.prices[at], span.announced, span.lengths[at])
                noise = None if call.noise is None else call.noise[at]
                own, results = single._plain(
                    own, Call(block, noise, call.first + first, call.detail), rows
                )
                spans.append(results)
            states.append(own)
            outputs.append([xp.concat(parts, axis=1) for parts in zip(*spans, strict=True)])
        return self._joined(states), [xp.concat(p, axis=0) for p in zip(*outputs, strict=True)]

    def _split_state(self, graph: Graph, state: Arrays) -> tuple[Arrays, Arrays, Arrays]:
        parameters, _, _ = super()._split_state(graph, state)
        carried = {name: state[name] for name in self._drawn}
        drawn = {
            name.removeprefix(_PREFIX): parameter(graph, value.cells)
            for name, value in carried.items()
        }
        return (
            {**parameters, **drawn},
            {k: v for k, v in state.items() if k not in carried},
            carried,
        )
