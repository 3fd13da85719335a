"""The live objects of some customers under one course of prices."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from itertools import chain, cycle, repeat
from typing import Any, NamedTuple

import numpy as np

from drsim.customers.simulators.moment import Leg, Setting, SimulatorSignal

# A loop that draws until it likes a value would never end on means alone.
_MOST_QUIET_DRAWS = 100_000
# The demand is worked out for at least so many intervals at a time.
_ROWS_AHEAD = 24


class Roster(NamedTuple):
    """Customers who begin at the interval `start`. Each list has an entry for each.

    `numbers` are their places in the group. Without `noisy`, normal draws give their mean. If
    their parameters are being `fitted`, so do uniform draws between other bounds than 0 and 1.
    """

    numbers: list[int]
    columns: list[int]
    parameters: Mapping[str, list[float]]
    seeds: list[int]
    noisy: bool
    fitted: bool
    start: int

    def part(self, places: slice) -> Roster:
        return self._replace(
            numbers=self.numbers[places],
            columns=self.columns[places],
            parameters={name: values[places] for name, values in self.parameters.items()},
            seeds=self.seeds[places],
        )


class Failure(Exception):
    """Its arguments are a customer's number, and what happened to it as the end of a sentence."""


class _Quiet(np.random.Generator):
    """For runs without noise, as a `CustomerModel` has when its `noise` is 0."""

    draws = 0

    def _still(self) -> float:
        self.draws += 1
        return float(self.draws > _MOST_QUIET_DRAWS)

    def standard_normal(self, *arguments: Any, **named: Any) -> Any:
        drawn = super().standard_normal(*arguments, **named)
        drawn *= self._still()
        return drawn

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().normal(loc, np.multiply(scale, self._still()), size)


class _Fitted(_Quiet):
    """A fit would take one fixed draw for a part of the model, and be biased by it."""

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        drawn, middle = super().uniform(low, high, size), np.add(low, high) / 2
        if np.all(np.equal(low, 0) & np.equal(high, 1)):  # likely to be held against a chance
            return drawn
        return middle + (drawn - middle) * self._still()


class Crowd:
    """Makes and resets an object for each customer of the `roster`.

    `watch` is told the customer's number before each call of the user's code.
    """

    def __init__(
        self,
        kind: type,
        options: Mapping[str, Any],
        setting: Setting,
        roster: Roster,
        watch: Callable[[int], None] | None = None,
    ) -> None:
        self._setting, self._roster, self._watch = setting, roster, watch
        self._columns = np.array(roster.columns)
        self._peak_kw = np.array(roster.parameters["peak_kw"])
        self._who = list(zip(roster.columns, roster.parameters["peak_kw"]))
        self._reported: tuple[str, ...] = tuple(getattr(kind, "reported", ()))
        self._objects: list[Any] = []
        self._demand: list[list[float]] = []
        self._demand_start = 0
        self._quiet: list[_Quiet] = []
        first = Leg(roster.start, 1, [setting.reference_price], False)
        quiet = _Fitted if roster.fitted else _Quiet
        values = zip(*roster.parameters.values())
        for number, seed, own, demand, who in zip(
            roster.numbers, roster.seeds, values, self._demand_in(first)[0], self._who
        ):
            signal = SimulatorSignal()
            signal.price, signal.demand_kwh = setting.reference_price, demand
            signal.moment, signal.who = (setting, first, 0), who
            rng = (np.random.Generator if roster.noisy else quiet)(np.random.PCG64(seed))
            if isinstance(rng, _Quiet):
                self._quiet.append(rng)
            if watch:
                watch(number)
            method = "__init__"
            try:
                self._objects.append(kind(**options))
                method = "reset"
                self._objects[-1].reset(dict(zip(roster.parameters, own)), signal, rng)
            except BaseException as error:
                self.close()
                if isinstance(error, KeyboardInterrupt):
                    raise
                raise _raised(number, method, error) from error
        self._steps = [self._step_of(*pair) for pair in zip(roster.numbers, self._objects)]

    def live(self, leg: Leg) -> np.ndarray:
        """Return (steps, customers, outputs): consumption, discomfort, and then the reports."""
        for rng in self._quiet:
            rng.draws = 0
        values: list[Any] = []
        signal, holders = SimulatorSignal(), sys.getrefcount
        alone, width = holders(signal), 2 + len(self._reported)
        try:
            for step, demand in enumerate(self._demand_in(leg)):
                price, moment = leg.prices[step], (self._setting, leg, step)
                # Making a signal costs more than a small step, so one is filled in again and
                # again. If a simulator keeps it, the next one gets a new one.
                for call, signal.demand_kwh, signal.who in zip(self._steps, demand, self._who):
                    signal.price, signal.moment = price, moment
                    values.append(call(signal))
                    if holders(signal) != alone:
                        signal = SimulatorSignal()
        except (Exception, SystemExit) as error:
            number = self._roster.numbers[len(values) % len(self._who)]
            raise _raised(number, "step", error) from error
        try:
            if set(map(len, values)) == {width}:
                flat = np.fromiter(chain.from_iterable(values), float, width * len(values))
                return flat.reshape(leg.steps, -1, width)
        except (TypeError, ValueError):
            pass
        rows = map(_as_numbers, cycle(self._roster.numbers), values, repeat(width))
        return np.reshape(list(rows), (leg.steps, -1, width))

    def close(self) -> list[str]:
        """Close every object, and return what went wrong in that."""
        objects, self._objects, self._steps, faults = self._objects, [], [], []
        for number, one in zip(self._roster.numbers, objects):
            if self._watch:
                self._watch(number)
            try:
                one.close()
            except Exception as error:
                faults.append(f"{type(error).__name__}: {error}")
        return faults

    def _demand_in(self, leg: Leg) -> list[list[float]]:
        first = leg.start - self._demand_start
        if not 0 <= first <= len(self._demand) - leg.steps:
            share = self._setting.profile[leg.start : leg.start + max(leg.steps, _ROWS_AHEAD)]
            demand = share.take(self._columns, 1) * self._setting.step_hours * self._peak_kw
            self._demand, self._demand_start, first = demand.tolist(), leg.start, 0
        return self._demand[first : first + leg.steps]

    def _step_of(self, number: int, one: Any) -> Callable[[SimulatorSignal], Any]:
        watch, reported = self._watch, self._reported
        if not (watch or reported):
            return one.step

        def step(signal: SimulatorSignal) -> Any:
            if watch:
                watch(number)
            result = one.step(signal)
            if reported and np.iterable(result):
                return (*result, *(getattr(one, name) for name in reported))
            return result

        return step


def _raised(number: int, method: str, error: BaseException) -> Failure:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    place = f" ({trace.tb_frame.f_code.co_filename}, line {trace.tb_lineno})" if trace else ""
    return Failure(number, f"its {method} raised {type(error).__name__}: {error}{place}")


def _as_numbers(number: int, result: Any, width: int) -> list[float]:
    """One step's result, which may hold arrays of one number."""
    try:
        if len(result) == width:
            return [float(part.item() if hasattr(part, "item") else part) for part in result]
    except (TypeError, ValueError, RuntimeError):
        pass
    raise Failure(
        number,
        f"its step returned {repr(result)[:80]}, where two numbers belong: the consumption in kWh "
        "and the discomfort",
    )
