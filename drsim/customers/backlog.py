"""The customer who puts demand off, and comes back for part of it."""

from typing import ClassVar

from drsim.arrays import Array
from drsim.customers.model import Arrays, CustomerModel, Parameter, Response
from drsim.customers.signal import Signal


class BacklogCustomer(CustomerModel):
    """The end user of Xu, Sun and Nikovski (eq. 1 and 17).

    Demand d is the backlog plus new demand. The customer leaves u = price × peak / `price_scale`
    unmet, up to the share `flexible_share` of d, and consumes d − u. The share `backlog_rate` (a)
    of u comes back at the next step; the rest is dropped. Discomfort is the quadratic in u for
    which that choice is the best. A negative price buys no more than d.
    """

    parameters: ClassVar = {
        "backlog_rate": Parameter(0.5, low=0, high=1),
        "price_scale": Parameter(200.0, low=1e-6),
        "flexible_share": Parameter(0.5, low=0, high=1),
        "noise": Parameter(0.1, low=0),
    }
    identified: ClassVar = ("price_scale", "backlog_rate", "flexible_share")

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        unmet = _unmet_kwh(parameters, signal, signal.demand_kwh)
        return {"backlog_kwh": parameters["backlog_rate"] * unmet}

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp = signal.xp
        new = signal.demand_kwh * xp.maximum(1 + parameters["noise"] * noise, 0.0)
        demand = state["backlog_kwh"] + new
        unmet = _unmet_kwh(parameters, signal, demand)
        peak_kwh = xp.maximum(parameters["peak_kw"] * signal.step_hours, 1e-12)
        discomfort = parameters["price_scale"] / (2000 * peak_kwh) * unmet * unmet
        return Response(
            {"backlog_kwh": parameters["backlog_rate"] * unmet}, demand - unmet, discomfort
        )


def _unmet_kwh(parameters: Arrays, signal: Signal, demand_kwh: Array) -> Array:
    wanted = signal.price * (parameters["peak_kw"] * signal.step_hours / parameters["price_scale"])
    return signal.xp.maximum(
        signal.xp.minimum(wanted, parameters["flexible_share"] * demand_kwh), 0.0
    )
