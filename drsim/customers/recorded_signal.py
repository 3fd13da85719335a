"""`Signal` for a step that is being compiled: the same names, with stand-ins for arrays."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

from drsim.compiler.graph import Graph
from drsim.compiler.namespace import Namespace
from drsim.compiler.recorder import LaterStep
from drsim.compiler.standins import Axis, Shape, StandIn, refuse
from drsim.customers.conditions import Conditions

CUSTOMERS = (Axis.ENVIRONMENTS, Axis.CUSTOMERS)
_NOW, _AHEAD = (Axis.ENVIRONMENTS, 1), (Axis.ENVIRONMENTS, Axis.HORIZON)


class RecordedSignal:
    """A `Signal` of stand-ins, for compiling a step. `plans` turns True if it reads `plan_step`.

    It keeps the same arrays as a `Signal` does, so that a change in place has the same effect.
    """

    device = None

    def __init__(
        self,
        graph: Graph,
        conditions: Conditions,
        announced: bool,
        plan_step: int | LaterStep,
        peak_kw: StandIn,
    ) -> None:
        self._peak_kw = StandIn(graph, peak_kw.cells, ())
        self.xp, self.plans = Namespace(graph), False
        self.step_hours, self.reference_price = conditions.step_hours, conditions.reference_price
        self.unknown_discomfort = conditions.unknown_discomfort
        self._graph, self._conditions = graph, conditions
        self.announced, self._plan_step = announced, plan_step

    def __getattr__(self, name: str) -> Any:
        if name in ("past", "whole_days", "steps_done"):
            refuse(f"it reads signal.{name}", "Keep what it needs of the past in the state.")
        raise AttributeError(name)

    def _leaf(self, op: str, key: Hashable = None, shape: Shape = _NOW) -> StandIn:
        return StandIn(self._graph, (self._graph.add(op, key=key),), shape)

    @property
    def backend(self) -> "RecordedSignal":
        return self

    def asarray(self, value: Any) -> StandIn:
        return self.xp.asarray(value)

    @property
    def plan_step(self) -> int | LaterStep:
        self.plans = True
        return self._plan_step

    @cached_property
    def price(self) -> StandIn:
        return self._leaf("row", "price")

    @cached_property
    def demand_kwh(self) -> StandIn:
        return self._demand("profile", CUSTOMERS)

    @cached_property
    def demand_ahead_kwh(self) -> StandIn:
        demand = self._demand("profile_ahead", (*CUSTOMERS, Axis.HORIZON))
        if "load" in self._conditions.forecasts:
            return demand * self._forecast("load", 1.0)[:, None]
        return demand

    def _forecast(self, name: str, now: StandIn | float) -> StandIn:
        later = self._leaf("table_ahead", ("forecast", name), _AHEAD)
        return self.xp.where(self._leaf("lead_ahead", None, _AHEAD) == 0, now, later)

    def _demand(self, op: str, shape: Shape) -> StandIn:
        return self._leaf(op, None, shape) * self.step_hours * self._peak_kw

    @cached_property
    def temperature_c(self) -> StandIn:
        return self.series("weather")

    def series(self, name: str) -> StandIn:
        self._conditions.named(name)
        return self._leaf("table", ("series", name))

    def series_ahead(self, name: str) -> StandIn:
        self._conditions.named(name)
        if name in self._conditions.forecasts:
            return self._forecast(name, self.series(name))
        return self._leaf("table_ahead", ("series", name), _AHEAD)

    @cached_property
    def hours_to_clock_skip(self) -> StandIn:
        return self._leaf("table", "hours_to_clock_skip")

    @cached_property
    def hour(self) -> StandIn:
        return self._leaf("table", "hour")

    @cached_property
    def day_of_week(self) -> StandIn:
        return self._leaf("table", "day_of_week")

    @cached_property
    def starts_day(self) -> StandIn:
        return self._leaf("table", "starts_day") != 0

    @cached_property
    def steps_ahead(self) -> StandIn:
        return self._leaf("horizon") - 1 - self._leaf("lead_ahead", None, _AHEAD)

    @cached_property
    def hours_ahead(self) -> StandIn:
        return self._leaf("table_ahead", "hour", _AHEAD)

    @cached_property
    def prices_ahead(self) -> StandIn:
        if self.announced:
            return self._leaf("row_ahead", "price", _AHEAD)
        now = self._leaf("lead_ahead", None, _AHEAD) == 0
        return self.xp.where(now, self.price, self.reference_price)

    def upcoming_price(self, hours: float) -> StandIn:
        steps = round(hours / self.step_hours)
        return self._leaf("row", ("upcoming", steps)) if self.announced else self.price
