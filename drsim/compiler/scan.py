"""A state that a step carries through time: compiled where that works, and plain where not."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, copied
from drsim.compiler.binding import Binding, recorded
from drsim.compiler.comparison import extreme_prices, quietly_with_gradients, same_results
from drsim.compiler.footprint import Footprint
from drsim.compiler.graph import Graph, NotCompilable, Recording
from drsim.compiler.layout import TILE
from drsim.compiler.loop import Call, Loop, LoopFailed, Sources
from drsim.compiler.notices import tell_once, why_not_compiled
from drsim.compiler.recorder import LaterStep, State, StateLayout, record
from drsim.compiler.standins import Shape
from drsim.compiler.switch import is_on
from drsim.errors import NoticeWarning

Rows = Mapping[Hashable, Array]

# Compiling takes as long as some thousand plain steps, so a step that is changed more often than
# this within one episode is better left plain.
_MOST_CHANGES = 3


class Scan(ABC):
    """Subclasses say how their step is called: on arrays, and on stand-ins.

    A compiled step runs only while all that it read when it was recorded is unchanged.

    Attributes:
        owner: the model or the objective whose step it is.
        lanes: the shape of a result, in a stand-in's terms.
        shape: the same in numbers, (E, N).
        methods: those of the owner that make up its step.
        if_stateful: advice for an owner that keeps something outside its state.
        labels: the names of any outputs that the step adds, once it has run or been bound.
    """

    lanes: Shape
    methods: ClassVar[tuple[str, ...]]
    if_stateful: ClassVar[str] = ""
    labels: tuple[str, ...] = ()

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
        self._bindings: dict[bool, Binding | None] = {}
        self._binding: Binding | None = None
        self._changes, self._notice, self._has_own_parameters = 0, "", False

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

    @abstractmethod
    def _settings(self) -> Hashable:
        """All but the owner and the form of the state that `_recorded` depends on."""

    def _row(self, key: Hashable, call: Call, rows: Rows) -> Array:
        return rows[key]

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
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.packed = self.packed.copy() if isinstance(self.packed, np.ndarray) else self.packed
        return other

    def output_parts(self, detail: bool) -> int:
        """In how many parts a compiled loop gives each output."""
        return self.shape[1] if detail else -(-self.shape[1] // TILE)

    def bind(self, call: Call, rows: Rows) -> Binding | None:
        """The compiled form that suits `call`, if there is one. The state is then `packed`."""
        binding = self._binding
        if binding is None or binding.announced != call.block.announced:
            return self._switch_to(call, rows)
        return binding if binding.footprint.still_holds() else self._switch_to(call, rows)

    def resume(self, announced: bool) -> None:
        """Take up the compiled form that a copy has found, so that later copies start with it."""
        self._enter(self._bindings.get(announced))

    def run(self, call: Call, rows: Rows) -> Sequence[Array]:
        """The outputs, each (E, K) or in detail (E, K, N). The state moves on."""
        binding = self.bind(call, rows)
        if binding is not None and binding.native:
            try:
                return self._run_bound(binding, call, rows)
            except LoopFailed:
                binding = None
        if not self._has_own_parameters:  # so that no step can change the scenario's
            self.parameters = {name: copied(value) for name, value in self.parameters.items()}
            self._has_own_parameters = True
        if binding is None:
            state, outputs = self._plain(self.state, call, rows)
        else:
            state, outputs = self._portable(binding.loop, call, rows)
        self._state, self._binding = state, None
        if self._notice:  # only now, since a plain step that fails too has the better message
            notice, self._notice = self._notice, ""
            tell_once(self.owner, NoticeWarning("not_compiled", notice))
        return outputs

    def _run_bound(self, binding: Binding, call: Call, rows: Rows) -> Sequence[Array]:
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

    def _switch_to(self, call: Call, rows: Rows) -> Binding | None:
        announced = call.block.announced
        if not self._compiles or self._bindings.get(announced, True) is None:
            return self._enter(None)
        self._enter(None)
        before = self._bindings.get(announced)
        try:
            if before is None or not before.footprint.holds():
                binding = self._bound(announced)
                self._count_change(before, binding)
                self._check(binding, call, rows)
                self._bindings[announced] = binding
            return self._enter(self._bindings[announced])
        except Exception as error:
            self._bindings[announced] = None
            self._notice = why_not_compiled(self.owner, error, self.if_stateful)
            return None

    def _bound(self, announced: bool) -> Binding:
        def record_step() -> tuple[Recording, StateLayout, tuple[str, ...]]:
            def step(graph: Graph, state: State, plan_step: int | LaterStep) -> Any:
                return self._recorded(graph, state, announced, plan_step)

            return *record(step, self._state, self.lanes, announced, self._plans_ahead), self.labels

        form = tuple(
            (name, getattr(value, "shape", ())[2:], getattr(value, "dtype", type(value)))
            for name, value in self._state.items()
        )
        key: Any = type(self), announced, form, self._settings()
        known = recorded(self.owner, self.methods, key, record_step)
        return Binding(known, self.parameters, self._sources, self.backend)

    def _count_change(self, before: Binding | None, after: Binding) -> None:
        if before and before.loop.layout.recording != after.loop.layout.recording:
            self._changes += 1
        if self._changes > _MOST_CHANGES:
            raise NotCompilable(
                "something that it reads is changed again and again within an episode. Give such "
                "a value as a series of the scenario, or keep it in the state."
            )

    def _enter(self, binding: Binding | None) -> Binding | None:
        self._state, self._binding = self.state, None
        if binding is not None:
            self.labels = binding.labels
            if binding.native:
                self.packed = binding.states.pack(self.backend, self._state, self.shape)
                self._binding = binding
        return binding

    def _check(self, binding: Binding, call: Call, rows: Rows) -> None:
        """Compare the compiled step with the plain one, once for values and once for gradients."""
        layout, gradients = binding.loop.layout, self.backend.device is not None
        key = type(self.owner).__qualname__, gradients
        if key not in layout.checked:
            before = Footprint(self.owner, (*self.methods, "initial_state"))
            try:
                layout.checked[key] = self._agrees(binding, call, rows)
            finally:
                before.restore()
        if not layout.checked[key]:
            raise NotCompilable(
                "the compiled step gives other results. Let it depend on neither the type nor the "
                "size of an array, and compute with floats."
            )

    def _agrees(self, binding: Binding, call: Call, rows: Rows) -> bool:
        """On a small case at usual prices, and then on one over the whole range of prices."""
        backend = Backend("cpu") if self.backend.device else NUMPY
        with quietly_with_gradients(backend):
            try:
                agrees = self._agrees_on(binding, *self._probe(call, rows, backend))
            except Exception:
                if backend.device is None:
                    raise
                # It is written for NumPy, so there is no gradient to compare with.
                agrees = self._agrees_on(binding, *self._probe(call, rows, backend := NUMPY))
            probe, call, rows = self._probe(call, rows, backend)
            prices = extreme_prices(call.block.prices.shape[1], np.random.default_rng(0))
            prices = backend.asarray(prices[None])
            rows = {**rows, "price": prices.requires_grad_() if backend.device else prices}
            try:
                extreme = call._replace(block=call.block.at(prices))
                return agrees and self._agrees_on(binding, probe, extreme, rows)
            except Exception:  # a step need not work at such prices
                return agrees

    def _agrees_on(self, binding: Binding, probe: Self, call: Call, rows: Rows) -> bool:
        again = probe._bound(binding.announced)
        _, expected = probe._plain(probe.state, call, rows)
        probe._enter(again)
        found = probe._run_bound(again, call, rows)
        same_step = again.loop.layout.recording == binding.loop.layout.recording
        inputs = [*rows.values(), *probe.parameters.values()]
        return same_step and same_results(found, expected, inputs)
