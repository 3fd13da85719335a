"""A state that a step carries through time: compiled where that works, and plain where not."""

import copy
import gc
import sys
import traceback
import warnings
import weakref
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, is_tensor, to_numpy
from drsim.compiler.evaluation import evaluate
from drsim.compiler.graph import BOOLEAN, Graph, NotCompilable
from drsim.compiler.layout import TILE
from drsim.compiler.loop import Call, Loop, LoopFailed, Sources, layout_of
from drsim.compiler.recorder import LaterStep, State, record
from drsim.compiler.standins import Shape, refuse
from drsim.compiler.switch import is_on
from drsim.errors import NoticeWarning

Rows = Mapping[Hashable, Array]

# The two paths differ only in the order of sums and in the last digit of functions like exp.
_TOLERANCE = 1e-6
_noticed: set[str] = set()


class Scan(ABC):
    """Subclasses say how their step is called: on arrays, and on stand-ins.

    A user's step is recorded anew for each scan, so code that has changed since is never run.

    Attributes:
        owner: the model or the objective whose step it is.
        lanes: the shape of a result, in a stand-in's terms.
        shape: the same in numbers, (E, N).
    """

    lanes: Shape

    def __init__(
        self, owner: Any, parameters: State, state: State, shape: tuple[int, int], backend: Backend
    ) -> None:
        self.owner, self.parameters, self.shape, self.backend = owner, parameters, shape, backend
        self._state = state
        self.packed: Array = None
        self._compiles = is_on() and owner.compiled
        if backend.device:
            from drsim.compiler.autograd import transforms_are_active

            self._compiles &= not transforms_are_active()
        self._bindings: dict[bool, _Binding | None] = {}
        self._binding: _Binding | None = None

    @abstractmethod
    def _plain(self, state: State, call: Call, rows: Rows) -> tuple[State, Sequence[Array]]:
        """The step's own code, interval by interval."""

    @abstractmethod
    def _recorded(
        self, graph: Graph, state: State, announced: bool, plan_step: int | LaterStep
    ) -> tuple[State, Sequence[Array]]:
        """One step on stand-ins."""

    @abstractmethod
    def _sources(self, tables: Sequence[Hashable]) -> Sources: ...

    @abstractmethod
    def _probe(self, call: Call, rows: Rows, backend: Backend) -> tuple[Self, Call, Rows]:
        """A small scan of the same step, and a call like this one, but with varied inputs."""

    def _row(self, key: Hashable, call: Call, rows: Rows) -> Array:
        return rows[key]

    def _recording_key(self) -> Hashable:
        """All that the recording depends on, for a step that is known not to change. Else None."""
        return None

    def _plans_ahead(self) -> bool:
        return False

    def _portable(self, loop: Loop, call: Call, rows: Rows) -> tuple[State, Sequence[Array]]:
        """A step that looks ahead, on a device other than the CPU."""
        return self._plain(self.state, call, rows)

    @property
    def ran_compiled(self) -> bool:
        """Whether the last run went through a compiled loop."""
        return self._binding is not None

    @property
    def state(self) -> State:
        if self._binding is None:
            return self._state
        return {**self._state, **self._binding.states.unpack(self.backend, self.packed)}

    def copy(self) -> Self:
        """A scan that goes on from the same state on its own."""
        other = copy.copy(self)
        other.packed = self.packed.copy() if isinstance(self.packed, np.ndarray) else self.packed
        return other

    def output_parts(self, detail: bool) -> int:
        """In how many parts a compiled loop gives each output."""
        return self.shape[1] if detail else -(-self.shape[1] // TILE)

    def bind(self, call: Call, rows: Rows) -> "_Binding | None":
        """The compiled form that suits `call`, if there is one. The state is then `packed`."""
        binding = self._binding
        if binding is None or binding.announced != call.block.announced:
            return self._switch_to(call, rows)
        return binding

    def run(self, call: Call, rows: Rows) -> Sequence[Array]:
        """The outputs, each (E, K) or in detail (E, K, N). The state moves on."""
        binding = self.bind(call, rows)
        if binding is not None and binding.native:
            try:
                return self._run_bound(binding, call, rows)
            except LoopFailed:
                binding = None
        if binding is None:
            state, outputs = self._plain(self.state, call, rows)
        else:
            state, outputs = self._portable(binding.loop, call, rows)
        self._state, self._binding = state, None
        return outputs

    def _run_bound(self, binding: "_Binding", call: Call, rows: Rows) -> Sequence[Array]:
        loop, backend = binding.loop, self.backend
        given = [self._row(key, call, rows) for key in loop.layout.rows]
        outputs: Any
        plans: Any
        if backend.device is None:
            self.packed, outputs, plans, _ = loop.forward(
                call, self.packed, binding.constants, given
            )
        else:
            from drsim.compiler.autograd import run_in_torch

            self.packed, outputs, plans = run_in_torch(
                loop, call, backend, binding.wanted, self.packed, binding.constants, given
            )
        if call.keeps_plans and binding.states.plans:
            width = int(call.block.lengths.reshape(len(plans), -1)[:, -1].max())
            kept = backend.asarray(plans[..., : width if call.block.announced else 1])
            named = {name: kept[:, :, slot] for slot, name in enumerate(binding.states.plans)}
            self._state = {**self._state, **named}
        return outputs

    def _switch_to(self, call: Call, rows: Rows) -> "_Binding | None":
        if not self._compiles:
            return None
        announced, self._state, self._binding = call.block.announced, self.state, None
        try:
            if announced not in self._bindings:
                self._bindings[announced] = None
                binding = _Binding(self, announced)
                self._check(binding, call, rows)
                self._bindings[announced] = binding
            return self._enter(self._bindings[announced])
        except Exception as error:
            # Where the plain step fails too, its own error is the one to see.
            self.copy()._plain(self._state, call, rows)
            self._bindings[announced] = None
            _notice(self.owner, error)
            return None

    def _enter(self, binding: "_Binding | None") -> "_Binding | None":
        if binding is not None and binding.native:
            self.packed = binding.states.pack(self.backend, self._state, self.shape)
            self._binding = binding
        return binding

    def _check(self, binding: "_Binding", call: Call, rows: Rows) -> None:
        """Compare the compiled step with the plain one, once for values and once for gradients."""
        layout, gradients = binding.loop.layout, self.backend.device is not None
        if gradients not in layout.checked:
            layout.checked.add(gradients)
            try:
                layout.fault = layout.fault or self._difference(binding, call, rows)
            except BaseException:
                layout.checked.remove(gradients)
                raise
        if layout.fault:
            raise NotCompilable(layout.fault)

    def _difference(self, binding: "_Binding", call: Call, rows: Rows) -> str | None:
        backend = Backend("cpu") if self.backend.device else NUMPY
        with warnings.catch_warnings(), np.errstate(all="ignore"), _gradients_on(backend):
            warnings.simplefilter("ignore")
            probe, call, rows = self._probe(call, rows, backend)
            again = _Binding(probe, binding.announced)
            if again.loop.layout.recording != binding.loop.layout.recording:
                return (
                    "it does something else each time. Take all randomness from `noise`, and "
                    "keep what changes in the state."
                )
            try:
                _, expected = probe._plain(probe.state, call, rows)
            except Exception:
                if backend.device:  # written for NumPy, so there is no gradient to compare with
                    probe, call, rows = self._probe(call, rows, backend := NUMPY)
                    again = _Binding(probe, binding.announced)
                _, expected = probe._plain(probe.state, call, rows)
            probe._enter(again)
            found = probe._run_bound(again, call, rows)
            leaves = [*rows.values(), *probe.parameters.values()]
            leaves = [leaf for leaf in leaves if is_tensor(leaf) and leaf.requires_grad]
            pairs = [*zip(found, expected, strict=True)]
            pairs += zip(_gradients(found, leaves), _gradients(expected, leaves), strict=True)
        if all(_agree(to_numpy(ours), to_numpy(theirs)) for ours, theirs in pairs):
            return None
        return "the compiled step gives other results. Change no array in place."


class _Binding:
    """A scan's recording, with the values that depend on its parameters alone."""

    def __init__(self, scan: Scan, announced: bool) -> None:
        self.announced, graphs = announced, []

        def step(graph: Graph, state: State, plan_step: int | LaterStep) -> Any:
            graphs.append(weakref.ref(graph))
            result = scan._recorded(graph, state, announced, plan_step)
            del graph.xp
            return result

        known = _recordings(key) if (key := scan._recording_key()) else {}
        if announced not in known:
            recorded = record(step, scan._state, scan.lanes, announced, scan._plans_ahead)
            # A step that logs its arrays, for one, would see no more of them once it is compiled.
            if graphs[-1]() is not None and gc.collect() >= 0 and graphs[-1]() is not None:
                refuse("it keeps arrays outside its state", "Return them in the state.")
            known[announced] = recorded
        recording, self.states = known[announced]
        layout, backend = layout_of(recording), scan.backend
        self.loop = Loop(recording, scan._sources(layout.tables))
        self.native = backend.device in (None, "cpu") or not layout.looks_ahead

        graph, count = layout.graph, scan.shape[1]
        needed = graph.needed(layout.hoisted)
        keys = {n: graph.nodes[n].key for n in needed if graph.nodes[n].op == "parameter"}
        values = {node: scan.parameters[key] for node, key in keys.items()}
        followed = any(getattr(value, "requires_grad", False) for value in values.values())
        where = backend if followed or backend.device not in (None, "cpu") else NUMPY
        values = {k: v if where.device else to_numpy(v) for k, v in values.items()}
        with np.errstate(all="ignore"):
            evaluate(graph, needed, values, where)
        hoisted = [values[node] for node in layout.hoisted]
        self.wanted = tuple(
            slot for slot, one in enumerate(hoisted) if getattr(one, "requires_grad", False)
        )
        numbers = [
            where.xp.astype(one, where.xp.float32) if graph.flags[node] & BOOLEAN else one
            for node, one in zip(layout.hoisted, hoisted, strict=True)
        ]
        stacked = where.xp.stack(numbers) if numbers else np.zeros((0, count))
        self.constants = backend.asarray(stacked)
        if tuple(self.constants.shape[1:]) != (count,):
            refuse("a parameter has not one value for each customer", "Give it the shape (N,).")


@lru_cache(32)
def _recordings(key: Hashable) -> dict[bool, Any]:
    """Where the recordings of the scans with this `_recording_key` are kept."""
    return {}


@contextmanager
def _gradients_on(backend: Backend) -> Iterator[None]:
    if backend.device is None:
        yield
        return
    import torch

    with torch.inference_mode(False), torch.enable_grad():
        yield


def _gradients(outputs: Sequence[Array], leaves: list[Array]) -> Sequence[Array]:
    """Those of one weighted sum of the outputs."""
    if not leaves:
        return []
    import torch

    rng = np.random.default_rng(0)
    total: Array = sum((one * torch.tensor(rng.uniform(1, 2, one.shape))).sum() for one in outputs)
    total = total + sum(leaf.ravel()[:0].sum() for leaf in leaves)
    found = torch.autograd.grad(total, leaves, retain_graph=True)
    return [gradient.nan_to_num(np.nan, np.nan, np.nan) for gradient in found]


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    known = np.isfinite(theirs)
    scale = np.abs(theirs[known]).max(initial=0.0)
    return bool(np.all(np.abs(ours[known] - theirs[known]) <= _TOLERANCE * scale + 1e-12))


def _notice(owner: Any, error: Exception) -> None:
    """Say once why a step runs on the plain path, with the line of it that is the cause."""
    package = Path(__file__).parent.parent
    frames = traceback.extract_tb(error.__traceback__)
    files = {
        getattr(sys.modules.get(kind.__module__), "__file__", "") for kind in type(owner).mro()
    }
    own = [frame for frame in frames if frame.filename in files]
    own = own or [frame for frame in frames if not Path(frame.filename).is_relative_to(package)]
    place = f"{own[-1].filename}, line {own[-1].lineno}: " if own else ""
    reason = str(error)
    if not isinstance(error, NotCompilable):
        reason = f"{type(error).__name__}: {error}. Compute with the functions of xp alone."
    message = (
        f"{place}{type(owner).__name__} is not compiled, and so runs several times slower, "
        f"because {reason} To accept that, set `compiled = False` in the class."
    )
    if message not in _noticed:
        _noticed.add(message)
        warnings.warn(NoticeWarning("not_compiled", message), stacklevel=2)
