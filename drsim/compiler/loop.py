"""Call the compiled loops of a recording on NumPy arrays, on as many cores as repay it."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from drsim.blocks import Block
from drsim.compiler.codegen import FUNCTION, print_loop
from drsim.compiler.layout import FEW_METERS, TILE, Crowd, Layout, Variant
from drsim.compiler.native import address_of
from drsim.qp.rows import SHARED_ROWS
from drsim.threads import count_chunks, side_by_side

_LONGEST_DAY_HOURS = 26
# Rough costs of an operation and of a solve, and the least work that repays waking a thread.
_OPERATION_NS, _SOLVE_NS, _THREAD_NS = 0.15, 700, 400_000
# The numbers in a line of the cache, and the size from which an array repays starting on one.
_LINE, _WORTH_ALIGNING = 8, 500
_NOTHING = np.zeros(1)

layout_of = lru_cache(256)(Layout)


class LoopFailed(Exception):
    """The compiled loop met an infeasible problem or an input out of range.

    Running the uncompiled step gives the exact error.
    """


class Sources(NamedTuple):
    """What stays the same from call to call.

    Attributes:
        table: (T, keys), the layout's `tables`.
        profile: (T, meters); customer n follows the column `columns[n]`.
    """

    table: np.ndarray
    profile: np.ndarray
    columns: np.ndarray
    step_hours: float


class Call(NamedTuple):
    """One run through a block. `noise` is (E, ·, N), used from the column `first` on, or None."""

    block: Block
    noise: np.ndarray | None = None
    first: int = 0
    detail: bool = False
    keeps_plans: bool = False


class Run(NamedTuple):
    """The state (slots, E, N), and the outputs (O, E, K) or in detail (O, E, K, N).

    `plans` are (E, N, plans, width) if they were asked for. `taped` is for `Loop.backward`.
    """

    state: np.ndarray
    outputs: np.ndarray
    plans: np.ndarray
    taped: tuple[Any, ...]


class Cursor:
    """The one column of a block that a prepared loop runs next. Its arrays are changed in place."""

    def __init__(self, start: np.ndarray) -> None:
        self.start, self.lengths = np.array(start, np.int64), np.ones(len(start), np.int64)
        self.offsets = np.zeros(1, np.int64)


Launch = Callable[[], None]


class _Ready(NamedTuple):
    """A compiled loop, the sizes that never change, and the numbers of memory that it needs."""

    function: Callable[..., int]
    sizes: tuple[int, ...]
    memory: int


class Loop:
    """A recorded step, compiled and bound to its customers' parameters and series.

    `alike` are the places of the constants that are the same for all customers.
    """

    def __init__(self, layout: Layout, sources: Sources, alike: frozenset[int]) -> None:
        self.layout, self.sources = layout, sources
        table, profile, columns, _ = sources
        self.count, few = len(columns), profile.shape[1] <= FEW_METERS
        own_meters = not few and bool((columns == np.arange(self.count)).all())
        self.crowd = Crowd(profile.shape[1] * few, own_meters, alike)
        self._series = table, np.ascontiguousarray(profile.T) if few else profile, columns
        self._tiles = -(-self.count // TILE)
        self._width = _whole_lines(round(_LONGEST_DAY_HOURS / sources.step_hours) + 1)
        # One line more, or the rows of a full tile would compete for the same part of the cache.
        self._stride = _whole_lines(min(self.count, TILE) + 1)
        self._solves = max(self.layout.solves)
        planning = 1 / 24 if layout.recording.later else 1
        self._step_ns = min(self.count, TILE) * (
            _OPERATION_NS * self.layout.operations + _SOLVE_NS * planning * self._solves
        )
        self._ready: dict[tuple[Any, ...], _Ready] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in another process."""
        return vars(self) | {"_ready": {}}

    def forward(
        self,
        call: Call,
        state: np.ndarray,
        constants: np.ndarray,
        rows: Sequence[np.ndarray],
        taped: bool = False,
    ) -> Run:
        """`constants` are the hoisted values (C, N), and each of `rows` is (E, K)."""
        launch, run = self.prepare(call, state, constants, rows, taped)
        launch()
        if call.detail:
            return run
        outputs = run.outputs[..., 0] if self._tiles == 1 else run.outputs.sum(axis=-1)
        return Run(run.state, outputs, run.plans, run.taped)

    def prepare(
        self,
        call: Call,
        state: np.ndarray,
        constants: np.ndarray,
        rows: Sequence[np.ndarray],
        taped: bool = False,
        cursor: Cursor | None = None,
        outputs: np.ndarray | None = None,
    ) -> tuple[Launch, Run]:
        """A function that runs the block, or the column at the `cursor`, and what it fills."""
        layout, block, count = self.layout, call.block, self.count
        shape = environments, steps = tuple(block.prices.shape)
        noise, strides = call.noise, (0, 0, 0)
        if noise is None:
            noise = np.zeros(count, np.float32)
        else:
            noise = np.ascontiguousarray(noise, None if noise.dtype.char == "f" else np.float64)
            strides = noise.shape[1] * count, count, call.first
            if noise.shape[::2] != (environments, count) or noise.shape[1] < call.first + steps:
                raise LoopFailed
        rows = [np.ascontiguousarray(row, np.float64) for row in rows]
        if state.shape[1] != environments or any(row.shape != shape for row in rows):
            raise LoopFailed
        spans = cursor or block
        start = np.ascontiguousarray(spans.start, np.int64)
        lengths = np.ascontiguousarray(spans.lengths, np.int64)
        tape = solutions = plans = _NOTHING
        per_item = 0
        if taped:
            tape = np.empty((*shape, layout.taped, count))
            per_item = self._solutions_per_item(block)
            solutions = np.empty((environments * self._tiles, per_item), np.int64)
            solutions[:, 0] = 1
        if call.keeps_plans:
            plans = np.zeros((environments, count, layout.plans, self._width))
        before, state = state, aligned(state.shape)
        state[...] = before
        size = (layout.outputs, *shape, count if call.detail else self._tiles)
        outputs = np.zeros(size) if outputs is None else outputs
        assert outputs.shape == size and outputs.flags.c_contiguous
        sizes = (*shape, start.size // environments, *strides, per_item)
        inputs = (constants, start, lengths, spans.offsets, noise)
        kind = "float" if noise.dtype.char == "f" else "double"
        variant = (call.detail, kind, taped, call.keeps_plans and layout.plans > 0, None)
        arrays, work = (*inputs, state, outputs, tape, solutions), 1 if cursor else steps
        launch = self._launch(variant, sizes, arrays, plans, lambda: rows, work)
        tapes = (variant, sizes, inputs, rows, tape, solutions, work)
        return launch, Run(state, outputs, plans, tapes)

    def backward(
        self,
        taped: tuple[Any, ...],
        state: np.ndarray,
        outputs: np.ndarray,
        wanted: tuple[int, ...],
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the gradients of a run's state and outputs to those of `forward`'s arguments.

        Of the constants, only the `wanted` get one.
        """
        state, solutions = np.array(state, np.float64, order="C"), taped[5]
        outputs = np.ascontiguousarray(outputs, np.float64)
        launch, by_row, by_constant = self.prepare_backward(taped, state, outputs, wanted)
        ends = solutions[..., :1].copy()
        launch()
        solutions[..., :1] = ends  # for another pass, with other gradients
        return state, sum(by_constant[1:], by_constant[0]), by_row.sum(axis=0)

    def prepare_backward(
        self,
        taped: tuple[Any, ...],
        state: np.ndarray,
        outputs: np.ndarray,
        wanted: tuple[int, ...],
    ) -> tuple[Launch, np.ndarray, list[np.ndarray]]:
        """The adjoint's function, and the gradients of rows and constants, in parts to be added."""
        (detail, kind, *_), sizes, inputs, rows, tape, solutions, work = taped
        by_row, by_constant = np.zeros((self._tiles, len(rows), *sizes[:2])), []

        def own_arrays() -> list[np.ndarray]:
            by_constant.append(np.zeros(inputs[0].shape if wanted else 1))
            return [by_row, by_constant[-1], *rows]

        variant, arrays = (
            (detail, kind, False, False, wanted),
            (*inputs, state, outputs, tape, solutions),
        )
        return self._launch(variant, sizes, arrays, _NOTHING, own_arrays, work), by_row, by_constant

    def _solutions_per_item(self, block: Block) -> int:
        layout = self.layout
        if not self._solves:
            return 1
        horizons, solves = np.maximum(block.steps_left, 0), np.full(block.prices.shape[1], 0)
        if not layout.recording.announced:
            left = self.sources.table[:, layout.tables.index("steps_left")]
            horizons = left.take(block.interval, mode="clip") * (horizons > 0)
        solves[:] = layout.solves[-1]
        solves[block.offsets[:-1]] = layout.solves[0]
        return 1 + 3 * min(self.count, TILE) * int((horizons @ solves).max())

    def _launch(
        self,
        variant: tuple[Any, ...],
        sizes: tuple[int, ...],
        arrays: tuple[np.ndarray, ...],
        plans: np.ndarray,
        own_arrays: Callable[[], Sequence[np.ndarray]],
        steps: int,
    ) -> Launch:
        function, fixed, memory = self._ready.get(variant) or self._compile(variant)
        shared = (np.array(fixed + sizes, np.int64), *self._series, *arrays)
        items = sizes[0] * self._tiles

        def arguments() -> tuple[np.ndarray, ...]:
            if not self.layout.looks_ahead:
                return (*shared, _NOTHING, _NOTHING, _NOTHING, *own_arrays())
            scratch = aligned((self._solves * SHARED_ROWS, self._width), np.zeros)
            own = (self.layout.plans, self._width, self._stride)
            kept = plans if variant[3] else aligned(own, np.zeros)
            return (*shared, scratch, aligned((memory,)), kept, *own_arrays())

        chunks = 1 if items == 1 else count_chunks(items, steps * self._step_ns, _THREAD_NS)
        calls = [
            (items * chunk // chunks, items * (chunk + 1) // chunks, arguments())
            for chunk in range(chunks)
        ]

        def launch() -> None:
            if function(*calls[0]) if chunks == 1 else any(side_by_side(function, calls)):
                raise LoopFailed

        return launch

    def _compile(self, variant: tuple[Any, ...]) -> _Ready:
        named, (table, profile, _, _) = Variant(*variant), self.sources
        backward = named.constants is not None
        solver = 0
        if self._solves:
            from drsim.qp.kernel import entry_point  # numba is slow to import

            solver = entry_point(backward).address
        lengths = self._width, self._stride
        fixed = (self.count, len(table), self._tiles, profile.shape[1], *lengths, solver)
        function, rows = _function(self.layout, named, self.crowd)
        self._ready[variant] = _Ready(function, fixed, int(np.dot(rows, lengths)))
        return self._ready[variant]


def _whole_lines(count: int) -> int:
    return -(-count // _LINE) * _LINE


def aligned(shape: tuple[int, ...], make: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
    """An array that starts on a line of the cache, so that no vector lies across two."""
    size = math.prod(shape)
    if size < _WORTH_ALIGNING:
        return make(shape)
    memory = make(size + _LINE)
    first = -(memory.__array_interface__["data"][0] // memory.itemsize) % _LINE
    return memory[first : first + size].reshape(shape)


@lru_cache(512)
def _function(layout: Layout, variant: Variant, crowd: Crowd) -> tuple[Any, list[int]]:
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.py_object)
    text, rows = print_loop(layout, variant, crowd)
    return signature(address_of(text, FUNCTION)), rows
