"""The driver for a group of simulators, which takes each through a whole span at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, to_numpy
from drsim.blocks import Block
from drsim.compiler.loop import Call
from drsim.compiler.scan import Rows
from drsim.customers.driver import Cohort, Group
from drsim.customers.model import Arrays
from drsim.customers.simulators.courses import COURSE, Course, Origin, Simulated, as_state
from drsim.customers.simulators.moment import Leg


class SimulatorCohort(Cohort):
    """It takes and gives tensors too, as long as no gradient is asked for."""

    def __init__(
        self, group: Group, start: np.ndarray, backend: Backend = NUMPY, reports: Sequence[str] = ()
    ) -> None:
        assert isinstance(group.model, Simulated)
        self._model = group.model
        self._refuse_gradients(*group.parameters.values())
        values = {name: to_numpy(own) for name, own in group.parameters.items()}
        super().__init__(replace(group, parameters=values), start, NUMPY, reports)
        self.backend = backend
        self._outputs = [0, 1, *(2 + self._model.reported.index(name) for name in reports)]
        drawn, courses = getattr(group, "drawn", {}), []
        for row, first in enumerate(start.tolist()):
            own = values | {name: table[row] for name, table in drawn.items()}
            courses.append(Course(Origin(group.name, group.conditions, own, first)))
        self._state = {COURSE: as_state(courses, group.count)}

    def _refuse_gradients(self, *arrays: Array) -> None:
        if any(getattr(one, "requires_grad", False) for one in arrays):
            raise self._model.no_gradient()

    def _plain(self, state: Arrays, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        block, courses = call.block, state[COURSE][:, 0].tolist()
        self._refuse_gradients(block.prices)
        shape = (*block.prices.shape, self.group.count) if call.detail else block.prices.shape
        outputs = np.zeros((len(self._outputs), *shape))
        for first, span in block.spans():
            noise = None if call.noise is None else call.noise[:, call.first + first]
            courses = self._model.go_on(courses, _legs(span), noise)
            for row, course in enumerate(courses):
                own = course.last.transpose(2, 0, 1)[self._outputs]
                outputs[:, row, first : first + own.shape[1]] = own if call.detail else own.sum(2)
        after = {COURSE: as_state(courses, self.group.count)}
        return after, [self.backend.asarray(one) for one in outputs]


def _legs(span: Block) -> list[Leg]:
    rows = zip(span.start.tolist(), span.lengths.tolist(), to_numpy(span.prices), strict=True)
    return [
        Leg(start, steps, prices[:steps].tolist(), span.announced) for start, steps, prices in rows
    ]
