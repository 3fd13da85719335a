"""Two convex customers, `battery` and `car` in a scenario. They are meant to be copied."""

from collections.abc import Mapping
from types import ModuleType
from typing import ClassVar

import cvxpy as cp

from drsim.arrays import Array
from drsim.customers.convex.customer import ConvexCustomer
from drsim.customers.convex.program import Day, Program
from drsim.customers.model import Arrays, Parameter


class HomeBattery(ConvexCustomer):
    """A lossless battery that is half full at each midnight. Wear is `wear` × kW² per hour."""

    parameters: ClassVar = {
        "capacity_kwh": Parameter(10.0, low=0),
        "power_kw": Parameter(4.0, low=0),
        "wear": Parameter(0.005, low=1e-6),
        "noise": Parameter(0.1, low=0),
    }

    def formulate(self, parameters: Mapping[str, cp.Parameter], day: Day) -> Program:
        charging_kw, stored_kwh = day.change_kwh / day.step_hours, cp.cumsum(day.change_kwh)
        return Program(
            discomfort=parameters["wear"] * day.step_hours * cp.sum_squares(charging_kw),
            constraints=[
                charging_kw <= parameters["power_kw"],
                charging_kw >= -parameters["power_kw"],
                stored_kwh <= parameters["capacity_kwh"] / 2,
                stored_kwh >= -parameters["capacity_kwh"] / 2,
                cp.sum(day.change_kwh) == 0,
            ],
        )


class ElectricCar(ConvexCustomer):
    """A car that needs `need_kwh` each day between `arrival_hour` and `deadline_hour`.

    An arrival after the deadline means overnight: the hours before the deadline and those after the
    arrival. Fast charging costs `wear` × kW² per hour.
    """

    parameters: ClassVar = {
        "need_kwh": Parameter(12.0, low=0),
        "power_kw": Parameter(7.0, low=0),
        "arrival_hour": Parameter(0.0, low=0, high=24),
        "deadline_hour": Parameter(7.0, low=0, high=24),
        "wear": Parameter(0.002, low=1e-6),
        "noise": Parameter(0.1, low=0),
    }

    def derive(self, parameters: Arrays, hour: Array, xp: ModuleType) -> Arrays:
        arrival, deadline = parameters["arrival_hour"], parameters["deadline_hour"]
        arrived, due = hour >= arrival, hour >= deadline
        plugged_in = xp.where(arrival < deadline, arrived & ~due, arrived | ~due)
        return {"limit_kw": parameters["power_kw"] * plugged_in}

    def formulate(self, parameters: Mapping[str, cp.Parameter], day: Day) -> Program:
        charging_kw = day.change_kwh / day.step_hours
        return Program(
            discomfort=parameters["wear"] * day.step_hours * cp.sum_squares(charging_kw),
            constraints=[
                charging_kw >= 0,
                charging_kw <= parameters["limit_kw"],
                cp.sum(day.change_kwh) == parameters["need_kwh"],
            ],
        )
