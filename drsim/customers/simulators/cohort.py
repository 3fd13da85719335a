"""The driver for a group of simulators, which takes each through a whole span at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, to_numpy
from drsim.compiler.loop import Call
from drsim.compiler.scan import Rows
from drsim.customers.driver import Cohort, Group
from drsim.customers.simulators.courses import COURSE, Course, Origin, Simulated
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
        self.backend, self._ones = backend, np.ones(group.count)
        self._outputs = [0, 1, *(2 + self._model.reported.index(name) for name in reports)]
        drawn, courses = getattr(group, "drawn", {}), []
        for row, first in enumerate(start.tolist()):
            own = values | {name: table[row] for name, table in drawn.items()}
            courses.append(Course(Origin(group.name, group.conditions, own, first)))
        self._state = {COURSE: courses}

    def _refuse_gradients(self, *arrays: Array) -> None:
        if any(getattr(one, "requires_grad", False) for one in arrays):
            raise self._model.no_gradient()

    def run(self, call: Call, rows: Rows) -> Sequence[Array]:
        """In real time this is called for every interval, so it does as little as it can."""
        block, courses, count = call.block, self._state[COURSE], self.group.count
        if self.backend.device:
            self._refuse_gradients(block.prices)
            block = block.at(to_numpy(block.prices))
        width, shape = 2 + len(self._model.reported), block.prices.shape
        outputs = np.zeros((*shape, count, width) if call.detail else (*shape, width))
        for first, span in block.spans():
            noise = None if call.noise is None else call.noise[:, call.first + first]
            each = zip(
                span.start.tolist(), span.lengths.tolist(), span.prices.tolist(), strict=True
            )
            legs = [Leg(start, steps, own[:steps], span.announced) for start, steps, own in each]
            courses = self._model.go_on(courses, legs, noise)
            for row, course in enumerate(courses):
                own = course.last if call.detail else self._ones @ course.last
                outputs[row, first : first + len(own)] = own
        self._state = {COURSE: courses}
        chosen = [outputs[..., one] for one in self._outputs]
        return list(map(self.backend.asarray, chosen)) if self.backend.device else chosen

    def bind(self, call: Call, rows: Rows) -> None:
        """There is no compiled form."""
