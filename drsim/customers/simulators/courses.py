"""A simulator as a customer model: its state is the course of prices that it has lived through.

A `Course` never changes, so it can be copied, kept and branched like any other state. The live
objects go with whichever branch moves on first. Any other branch gets new objects, which are taken
through the same past. So no object is ever copied.
"""

import inspect
import os
import shutil
import time
import warnings
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from drsim.arrays import Array
from drsim.customers.adapters import Adapter
from drsim.customers.conditions import Conditions
from drsim.customers.model import Arrays, Response
from drsim.customers.signal import Signal
from drsim.customers.simulators.crowd import Failure, Roster
from drsim.customers.simulators.interface import Simulator
from drsim.customers.simulators.moment import Leg, MissingSeries, Setting
from drsim.customers.simulators.pool import InProcess, InWorkers, Ticket
from drsim.errors import InputError, NoticeWarning
from drsim.plugins import check_options

COURSE = "course"
_PLACEMENT = ("workers", "python", "timeout_seconds")
_settings: weakref.WeakKeyDictionary[Conditions, Setting] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Origin:
    """The customers of one environment, who begin at the interval `start`."""

    group: str
    conditions: Conditions
    parameters: Mapping[str, np.ndarray]
    start: int

    def roster(self, noise: np.ndarray | None) -> Roster:
        """The seeds come from the customers' first draws (N,), which their baseline shares."""
        columns, noisy = self.conditions.columns, noise is not None and bool(noise.any())
        who = columns if self.conditions.share_chance else np.arange(len(columns))
        chance = np.asarray(noise, np.float32).view(np.uint32) if noisy else self.start
        seeds = (who.astype(np.int64) << 32) + chance
        values = {name: own.tolist() for name, own in self.parameters.items()}
        numbers = list(range(len(columns)))
        return Roster(
            numbers,
            columns.tolist(),
            values,
            seeds.tolist(),
            noisy,
            self.conditions.share_chance,
            self.start,
        )


@dataclass(eq=False, slots=True)
class Course:
    """`legs` are all that the customers have lived through, and `last` the outputs of the last."""

    origin: Origin
    roster: Roster | None = None
    legs: tuple[Leg, ...] = ()
    last: Array = None
    ticket: Ticket | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Course, (self.origin, self.roster, self.legs, self.last)


@dataclass
class Pace:
    """How many objects were made and steps taken so far, and in how many seconds."""

    objects: int = 0
    object_seconds: float = 0.0
    steps: int = 0
    step_seconds: float = 0.0
    tried: bool = field(default=False, repr=False)

    def seconds(self, objects: float, steps: float) -> float:
        each_object = self.object_seconds / max(self.objects, 1)
        return objects * each_object + steps * self.step_seconds / max(self.steps, 1)


class Simulated(Adapter):
    """The model for the simulator class `kind`. Paths among the `options` count from `folder`."""

    stateful: ClassVar = True
    kind: type[Simulator]

    def __init__(self, kind: type[Simulator], options: Mapping[str, Any], folder: Path) -> None:
        if kind.step is Simulator.step:
            raise InputError(f"{kind.__name__} has no step. Define step(self, signal).")
        own = inspect.signature(kind).parameters
        placement = {
            k: options[k] if k in options and k not in own else getattr(kind, k) for k in _PLACEMENT
        }
        self.options = {k: v for k, v in options.items() if k in own or k not in _PLACEMENT}
        check_options(kind, self.options, _PLACEMENT)
        self.workers, self.timeout_seconds = placement["workers"], placement["timeout_seconds"]
        if type(self.workers) is not int or self.workers < 0:
            raise InputError(f"workers is {self.workers!r}. Give a whole number, 0 or more.")
        if not (isinstance(self.timeout_seconds, int | float) and self.timeout_seconds > 0):
            raise InputError(f"timeout_seconds is {self.timeout_seconds!r}. Give a number above 0.")
        self.python = _interpreter(placement["python"], folder) if placement["python"] else None
        self._python_is_option = "python" in options and "python" not in own
        self.kind, self.reported, self.pace = kind, tuple(kind.reported), Pace()
        vars(self).update(parameters=kind.parameters, identified=kind.identified)
        self._place: InProcess | InWorkers | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_place": None}

    @property
    def place(self) -> InProcess | InWorkers:
        if self._place is None and (self.workers or self.python):
            where = max(self.workers, 1), self.python, self.timeout_seconds
            self._place = InWorkers(self.kind, self.options, *where)
        self._place = self._place or InProcess(self.kind, self.options)
        return self._place

    def store(self, folder: Path, name: str) -> Mapping[str, Any]:
        """A simulator's files stay where they are, since they may name others beside them."""
        paths = {k: self.options[k] for k in self.kind.path_options if self.options.get(k)}
        paths |= {"python": self.python} if self._python_is_option and self.python else {}
        return {key: os.path.abspath(path) for key, path in paths.items()}

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        """For a simulator within another model. On its own it has a `SimulatorCohort`."""
        if signal.backend.device:
            raise self.no_gradient()
        zeros, starts = np.zeros_like(signal.demand_kwh), signal._now[:, 0].tolist()
        origins = (Origin("", signal._conditions, parameters, start) for start in starts)
        return {COURSE: _as_state(list(map(Course, origins)), zeros.shape[1])} | dict.fromkeys(
            self.reported, zeros
        )

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        known = (signal.steps_ahead[:, 0] + 1).clip(1) if signal.announced else [1] * len(noise)
        legs = [
            Leg(now, 1, prices[:count], signal.announced, signal.plan_step)
            for now, prices, count in zip(
                signal._now[:, 0].tolist(), signal.prices_ahead.tolist(), known, strict=True
            )
        ]
        courses = self.go_on(state[COURSE][:, 0].tolist(), legs, noise)
        used, discomfort, *reports = np.concatenate([one.last for one in courses]).transpose(
            2, 0, 1
        )
        after = dict(zip(self.reported, reports, strict=True))
        return Response(after | {COURSE: _as_state(courses, noise.shape[1])}, used, discomfort)

    def no_gradient(self) -> InputError:
        return InputError(
            f"{self.kind.__name__} is a Simulator, which has no gradient. Run it on NumPy arrays."
        )

    def go_on(
        self, courses: Sequence[Course], legs: Sequence[Leg], noise: np.ndarray | None
    ) -> list[Any]:
        """Each course after its leg. `noise` (E, N) seeds those that have not begun."""
        rosters = [
            course.roster or course.origin.roster(None if noise is None else noise[row])
            for row, course in enumerate(courses)
        ]
        origin = courses[0].origin
        while True:
            try:
                tickets = self._tickets(courses, rosters)
                outputs = self._live(list(zip(tickets, legs, strict=True)))
                break
            except Failure as failure:
                if not isinstance(cause := failure.__cause__, MissingSeries):
                    raise self._explained(origin, *failure.args) from cause
                # This raises the error, but for a trial run, which makes the series up.
                origin.conditions.named(cause.args[0])
        after = []
        for course, roster, leg, last, ticket in zip(
            courses, rosters, legs, outputs, tickets, strict=True
        ):
            # `identify` tries wild parameters without noise, and rules out those that fail.
            if roster.noisy and not np.isfinite(last).all():
                step, number, _ = np.argwhere(~np.isfinite(last))[0]
                gave, price = last[step, number].tolist(), leg.prices[step]
                what = f"its step gave {gave} at a price of {price:g}"
                raise self._explained(course.origin, number, f"{what}, which is not finite")
            after.append(Course(course.origin, roster, (*course.legs, leg), last, ticket))
        return after

    def _tickets(self, courses: Sequence[Course], rosters: Sequence[Roster]) -> list[Any]:
        """Take each course's objects, or make new ones and bring them up to date."""
        place, tickets, rows = self.place, [], []
        for row, course in enumerate(courses):
            tickets.append(course.ticket)
            if course.ticket is None or not place.holds(course.ticket):
                rows.append(row)
            course.ticket = None
        if not rows:
            return tickets
        place.start()
        begun = time.perf_counter()
        made = place.begin(
            [(_setting(courses[row].origin.conditions), rosters[row]) for row in rows]
        )
        self.pace.object_seconds += time.perf_counter() - begun
        self.pace.objects += sum(len(rosters[row].numbers) for row in rows)
        for row, ticket in zip(rows, made, strict=True):
            tickets[row] = ticket
        for depth in range(max(len(courses[row].legs) for row in rows)):
            behind = [row for row in rows if depth < len(courses[row].legs)]
            outputs = self._live([(tickets[row], courses[row].legs[depth]) for row in behind])
            for row, again in zip(behind, outputs, strict=True):
                if depth + 1 == len(courses[row].legs) and not same(again, courses[row].last):
                    warnings.warn(
                        NoticeWarning("simulator_not_repeatable", self.not_repeatable()),
                        stacklevel=2,
                    )
        return tickets

    def _live(self, legs: Sequence[tuple[Any, Leg]]) -> list[np.ndarray]:
        begun = time.perf_counter()
        outputs = self.place.live(legs)
        self.pace.step_seconds += time.perf_counter() - begun
        for one in outputs:
            self.pace.steps += one.size // one.shape[2]
        return outputs

    def not_repeatable(self) -> str:
        return (
            f"{self.kind.__name__} gave two results for the same seed and prices, so its true "
            "baseline and its scores are wrong. Draw random numbers from the `rng` of reset alone, "
            "and keep what changes on self, not in the class or the module."
        )

    def _explained(self, origin: Origin, number: int | None, what: str) -> InputError:
        who = "" if number is None else f", customer {number}"
        who += f" of the group '{origin.group}'" if who and origin.group else ""
        values = (
            ""
            if number is None
            else ", ".join(f"{name} = {own[number]:.6g}" for name, own in origin.parameters.items())
        )
        return InputError(f"{self.kind.__name__}{who}{f' ({values})' if values else ''}: {what}.")


def same(outputs: np.ndarray, others: Any) -> bool:
    """Whether two runs agree, but for the rounding of sums whose order may vary."""
    return bool(np.allclose(outputs, others, rtol=1e-6, atol=1e-9, equal_nan=True))


def _as_state(courses: Sequence[Course], customers: int) -> np.ndarray:
    """One course for each environment, in the shape (E, N) of any state."""
    state = np.empty((len(courses), 1), dtype=object)
    state[:, 0] = courses
    return np.broadcast_to(state, (len(courses), customers))


def _setting(conditions: Conditions) -> Setting:
    if conditions not in _settings:
        setting = Setting(*(getattr(conditions, name) for name in Setting._fields))
        _settings[conditions] = setting._replace(
            reference_price=float(setting.reference_price), forecasts=dict(setting.forecasts)
        )
    return _settings[conditions]


def _interpreter(given: Any, folder: Path) -> str:
    """Links are not followed, since a virtual environment's Python is a link to another."""
    path = folder / Path(str(given)).expanduser()
    inside = (path / one for one in ("bin/python", "Scripts/python.exe", "python.exe"))
    found = next((str(one) for one in (path, *inside) if one.is_file()), shutil.which(str(given)))
    if not found:
        raise InputError(
            f"python: there is no program {path}. Give the path of a Python, or of its virtual "
            "environment."
        )
    return os.path.abspath(found)
