"""Run a scan one column of a block at a time, in arrays that are set up once.

A policy that acts on every interval needs each step's result before it gives the next price. The
step itself takes less than a microsecond, so all that counts is how little is done around it.
"""

from typing import Any

import numpy as np

from drsim.blocks import Block
from drsim.compiler.loop import Call, Cursor, LoopFailed
from drsim.compiler.notices import tell_of_change
from drsim.compiler.scan import Rows, Scan


class Columns:
    """A scan in NumPy, bound to a block of prices that are not announced.

    The caller fills in `rows` and moves the `cursor`. `run` then fills that column of `outputs`,
    which are (O, E, K, parts): by customer in detail, and otherwise in parts to be added up.
    """

    def __init__(
        self,
        scan: Scan,
        call: Call,
        rows: Rows,
        cursor: Cursor,
        outputs: np.ndarray,
        taped: bool = False,
    ) -> None:
        self._scan, self._call, self._rows, self._cursor = scan, call, rows, cursor
        self.outputs, self._taped = outputs, taped
        self._prepare()

    def _prepare(self) -> None:
        scan, call, rows, self._launch = self._scan, self._call, self._rows, None
        if binding := scan.bind(call, rows):
            loop, self._footprint = binding.loop, binding.footprint
            given = [rows[key] for key in loop.layout.rows]
            self._launch, self._run = loop.prepare(
                call, scan.packed, binding.constants, given, self._taped, self._cursor, self.outputs
            )
            scan.packed = self._state = self._run.state
            self._loop, self._may_fail = loop, loop.layout.looks_ahead

    @property
    def compiled(self) -> bool:
        return self._launch is not None

    def run(self) -> None:
        # A taped run is one computation, which nothing of the user's interrupts.
        if not (self._launch is None or self._taped or self._footprint.still_holds()):
            recording = self._loop.layout.recording
            self._prepare()
            if self._launch is None or self._loop.layout.recording != recording:
                tell_of_change(self._scan.owner)
        if self._launch is not None:
            before = self._state.copy() if self._may_fail else self._state
            try:
                return self._launch()
            except LoopFailed:
                self._scan.packed, self._launch = before, None
        cursor, call = self._cursor, self._call
        at = slice(first := int(cursor.offsets[0]), first + 1)
        rows = {key: row[:, at].copy() for key, row in self._rows.items()}
        block = Block(cursor.start.copy(), rows["price"], False, cursor.lengths)
        results = self._scan.run(call._replace(block=block, first=call.first + first), rows)
        for output, result in zip(self.outputs, results, strict=True):
            output[:, at, : None if call.detail else 1] = result.reshape(len(result), 1, -1)
        return None

    def reversed(self, later: "Adjoint | None") -> "Adjoint":
        """The adjoint of a taped run, which goes on from that of the block after it."""
        state = np.zeros_like(self._state) if later is None else later.state
        return Adjoint(self._loop, self._run.taped, state, self.outputs.shape[:3])


class Adjoint:
    """The caller fills in the gradient of `outputs` (O, E, K), and moves the cursor backwards.

    `run` then takes the gradient of the `state` one step back, and fills in that of the rows.
    """

    def __init__(self, loop: Any, taped: tuple[Any, ...], state: np.ndarray, shape: Any) -> None:
        self.state, self.outputs, self._keys = state, np.zeros(shape), loop.layout.rows
        self.run, self._by_row, _ = loop.prepare_backward(taped, state, self.outputs, ())

    def of_row(self, key: str, column: int) -> np.ndarray | float:
        """(E,)."""
        if key not in self._keys:
            return 0.0
        parts = self._by_row[:, self._keys.index(key), :, column]
        return parts[0] if len(parts) == 1 else parts.sum(axis=0)
