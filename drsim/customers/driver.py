"""The customer driver: the one place where customers are stepped through time."""

import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, copied, to_numpy, with_all_digits
from drsim.blocks import Block
from drsim.compiler import compilation
from drsim.compiler.graph import Graph
from drsim.compiler.loop import Call, Loop, Sources
from drsim.compiler.recorder import LaterStep
from drsim.compiler.scan import Rows, Scan
from drsim.compiler.standins import Axis, StandIn, parameter
from drsim.customers.conditions import AnySeries, Conditions
from drsim.customers.model import Arrays, CustomerModel, complete_parameters
from drsim.customers.recorded_signal import CUSTOMERS, RecordedSignal
from drsim.customers.signal import Signal, upcoming_prices
from drsim.errors import InputError

_PROBED_CUSTOMERS = 8


@dataclass(frozen=True, eq=False)
class Group:
    """N customers of one model."""

    name: str
    model: CustomerModel
    parameters: Arrays
    conditions: Conditions

    @property
    def count(self) -> int:
        return len(self.conditions.columns)

    def only(self, customers: np.ndarray) -> "Group":
        return replace(
            self,
            parameters={name: values[customers] for name, values in self.parameters.items()},
            conditions=replace(self.conditions, columns=self.conditions.columns[customers]),
        )


class Cohort(Scan):
    """A group in each of E environments, settled at the reference price by interval `start`.

    `reports` names entries of the state that follow the load and the discomfort as outputs.
    """

    lanes, methods = CUSTOMERS, ("step",)
    if_stateful = "To keep objects on self, subclass drsim.customers.Simulator."

    def __init__(
        self, group: Group, start: np.ndarray, backend: Backend = NUMPY, reports: Sequence[str] = ()
    ) -> None:
        self.group, self._start, self._reports = group, start, reports
        parameters = {name: backend.asarray(value) for name, value in group.parameters.items()}
        prices = backend.asarray(np.full((len(start), 1), float(group.conditions.reference_price)))
        block = Block(start, prices, False, np.ones_like(start))
        signal = Signal(group.conditions, backend, parameters["peak_kw"], block, 0)
        state = group.model.initial_state(parameters, signal)
        if reports:
            check_reported(group.model, state)
        super().__init__(group.model, parameters, state, (len(start), group.count), backend)
        self._plans = False

    def advance(
        self,
        block: Block,
        noise: np.ndarray | None = None,
        first: int = 0,
        detail: bool = False,
        keeps_plans: bool = False,
    ) -> Sequence[Array]:
        """Step through `block`, and return the load and the discomfort.

        They are totals (E, K), or in `detail` by customer (E, K, N), and 0 where the block is not
        live. `noise` is (E, ·, N), and is taken from the column `first` on; None is no noise.
        """
        return self.run(Call(block, noise, first, detail, keeps_plans), {"price": block.prices})

    def _plain(self, state: Arrays, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        backend, xp, model = self.backend, self.backend.xp, self.group.model
        shape = (len(call.block.start), self.group.count)
        columns: list[list[Array]] = []
        for first, span in call.block.spans():
            shortest = span.lengths.min()
            for step in range(span.prices.shape[1]):
                signal = Signal(
                    self.group.conditions, backend, self.parameters["peak_kw"], span, step
                )
                column = call.first + first + step
                draw = np.zeros(shape) if call.noise is None else call.noise[:, column]
                # The twin shares these arrays, so a step that writes `x += 1` gets its own.
                own = {name: copied(value) for name, value in state.items()}
                draw = with_all_digits(copied(backend.asarray(draw)), draw)
                response = model.step(dict(self.parameters), own, signal, draw)
                after, *outputs = check_response(type(model).__name__, response, shape)
                outputs += [after[name] + xp.zeros_like(outputs[0]) for name in self._reports]
                if step >= shortest:
                    live = backend.asarray(step < span.lengths)[:, None]
                    after = {
                        name: xp.where(live[(..., *[None] * (value.ndim - 2))], value, state[name])
                        for name, value in after.items()
                    }
                    outputs = [xp.where(live, output, 0.0) for output in outputs]
                state = after
                columns.append(outputs if call.detail else [output.sum(1) for output in outputs])
        return state, [xp.stack(parts, axis=1) for parts in zip(*columns, strict=True)]

    def _portable(self, loop: Loop, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        """Customers who forget all at midnight live through their days side by side."""
        block, state, xp = call.block, self.state, self.backend.xp
        whole_days = block.start.ndim == 2 and self.group.conditions.starts_day[block.start].all()
        if not (whole_days and loop.layout.forgets_when("starts_day")):
            return self._plain(state, call, rows)
        days, offsets = block.start.shape[1], block.offsets
        steps, widths = np.arange(block.lengths.max()), np.diff(offsets)
        columns = offsets[:-1, None] + np.minimum(steps, widths[:, None] - 1)
        prices = block.prices[:, self.backend.asarray(columns)].reshape(-1, len(steps))
        stacked = Block(block.start.ravel(), prices, block.announced, block.lengths.ravel())
        noise = call.noise
        if noise is not None:
            noise = noise[:, call.first + columns].reshape(*prices.shape, -1)
        state = {name: value.repeat_interleave(days, 0) for name, value in state.items()}
        state, outputs = self._plain(state, Call(stacked, noise, 0, call.detail), rows)
        used = self.backend.asarray(np.flatnonzero(steps < widths[:, None]))
        by_row = [xp.reshape(one, (self.shape[0], columns.size, *one.shape[2:])) for one in outputs]
        return {k: v[days - 1 :: days] for k, v in state.items()}, [one[:, used] for one in by_row]

    def _recorded(
        self, graph: Graph, state: Arrays, announced: bool, plan_step: int | LaterStep
    ) -> tuple[Arrays, Sequence[Array]]:
        model, (parameters, state, carried) = self.owner, self._split_state(graph, state)
        peak_kw = parameters["peak_kw"]
        signal = RecordedSignal(graph, self.group.conditions, announced, plan_step, peak_kw)
        noise = StandIn(graph, (graph.add("noise"),), CUSTOMERS)
        response = model.step(parameters, state, signal, noise)
        self._plans = signal.plans
        after, *outputs = check_response(type(model).__name__, response, CUSTOMERS)
        return {**after, **carried}, [*outputs, *(after[name] for name in self._reports)]

    def _split_state(self, graph: Graph, state: Arrays) -> tuple[Arrays, Arrays, Arrays]:
        """Stand-ins for the parameters, the model's own state, and what else is carried along."""
        parameters = {
            name: parameter(graph, (graph.add("parameter", key=name),)) for name in self.parameters
        }
        return parameters, state, {}

    def _settings(self) -> Hashable:
        known = self.group.conditions
        names = self.parameters, self._reports, known.series, known.forecasts
        return *map(tuple, names), known.step_hours, known.reference_price, known.unknown_discomfort

    def _plans_ahead(self) -> bool:
        return self._plans

    def _row(self, key: Hashable, call: Call, rows: Rows) -> Array:
        if isinstance(key, tuple):
            return upcoming_prices(self.backend, call.block, key[1])
        return call.block.prices

    def _sources(self, tables: Sequence[Hashable]) -> Sources:
        known = self.group.conditions
        profile = np.ascontiguousarray(known.profile, np.float64)
        columns = np.ascontiguousarray(known.columns, np.int64)
        if (
            len(profile) != len(known.hour)
            or not 0 <= columns.min() <= columns.max() < profile.shape[1]
        ):
            raise IndexError("the profile does not fit the calendar and the customers")
        return Sources(known.table(tables), profile, columns, known.step_hours)

    def _probe(self, call: Call, rows: Rows, backend: Backend) -> tuple[Self, Call, Rows]:
        """A few customers on the rest of one day, at random prices about the reference."""
        rng, known = np.random.default_rng(0), self.group.conditions
        count = min(self.group.count, _PROBED_CUSTOMERS)

        def leaf(value: Array, followed: bool) -> Array:
            value = backend.asarray(value)
            return value.requires_grad_() if backend.device and followed else value

        unset = {"peak_kw": 1.0}  # on torch's meta device, which has no values
        defaults = (
            complete_parameters(self.owner, unset, count) if self.backend.device == "meta" else {}
        )
        parameters = {
            name: leaf(
                defaults[name] if defaults else to_numpy(value)[:count].astype(float),
                getattr(value, "requires_grad", False),
            )
            for name, value in self.parameters.items()
        }
        conditions = replace(known, columns=known.columns[:count])
        start = self._start[:1]
        lengths = known.steps_left[start]
        size = (1, int(lengths[0]))
        prices = known.reference_price + (abs(known.reference_price) or 40) * rng.uniform(
            -1, 2, size
        )
        block = Block(start, leaf(prices, True), call.block.announced, lengths)
        noise = rng.standard_normal((*size, count))
        noise = noise.astype(np.float32 if call.noise is None else call.noise.dtype)
        group = replace(self.group, name="probe", parameters=parameters, conditions=conditions)
        probe = type(self)(group, start, backend, self._reports)
        return probe, call._replace(block=block, noise=noise, first=0), {"price": block.prices}


def series_read_by(model: CustomerModel, parameters: Arrays, step_minutes: int) -> list[str]:
    """The names of the series that a model reads, found by one step of its first customer."""
    series, start = AnySeries(1), np.zeros(1, dtype=np.int64)
    group = Group("probe", model, parameters, Conditions.of_days(1, series, step_minutes))
    # A model that fails here will fail again where its error can be explained.
    with suppress(Exception), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        with compilation(False):
            Cohort(group.only(start), start).advance(Block(start, np.ones((1, 1)), True, start + 1))
    return list(series)


def check_reported(model: CustomerModel, state: Arrays) -> None:
    """Refuse a name in `reported` that is no entry of the state with one number per customer."""
    for name in model.reported:
        if np.ndim(state.get(name, 0.0)) != 2:
            raise InputError(
                f"{type(model).__name__}.reported names '{name}', which initial_state does not "
                "give as an array (environments, customers). Give a tuple of such entries' names."
            )


def check_response(
    name: str, response: object, shape: tuple[int | Axis, ...]
) -> tuple[Arrays, Array, Array]:
    """Return what the step of the model `name` returned, or refuse it if its form is wrong."""
    if not (isinstance(response, tuple) and len(response) == 3):
        raise InputError(
            f"{name}.step returned a {type(response).__name__}. "
            "Return three things: state, consumption_kwh, discomfort."
        )
    if not isinstance(response[0], dict):
        raise InputError(
            f"{name}.step returned a {type(response[0]).__name__} as its state. "
            "Return a dict of arrays, or {} if it has no state."
        )
    for what, value in (("consumption", response[1]), ("discomfort", response[2])):
        if getattr(value, "shape", ()) != shape:
            raise InputError(
                f"{name}.step returned {what} of shape {tuple(np.shape(value))}, not "
                f"(environments, customers) = {tuple(shape)}. Do not sum over customers; "
                "to widen a value, add signal.xp.zeros_like(noise)."
            )
    return response
