"""The heated and cooled house."""

from typing import ClassVar

from drsim.arrays import Array
from drsim.customers.model import Arrays, CustomerModel, Parameter, Response
from drsim.customers.signal import Signal


class ThermalCustomer(CustomerModel):
    """A house with one resistance R and one capacitance C: C dT/dt = (T_out − T)/R + gain + Q.

    Over each interval the heat Q is constant: what brings T to the nearer set point, as far as
    the electric limits allow. The equation is integrated exactly. Electricity is |Q|/COP on top of
    the other demand, so steady load is flat in mild weather and rises by 1/(R × COP) per °C beyond
    it: the two slopes of Kwac and Rajagopal.

    The set points move apart by `comfort_band_c` × s, where s lies in [−1, 1]:

        s = (price − normal_price + foresight × (price − upcoming price)) / price_scale

    The upcoming price is the announced mean of the next `lookahead_hours`. So the house pre-cools
    or pre-heats before a high price, drifts during it, and rebounds after. Discomfort is
    `discomfort_per_c2_hour` × the square of how far T lies outside the normal set points.

    Args:
        lookahead_hours: the upcoming price is the announced mean of so many hours.
    """

    parameters: ClassVar = {
        "resistance_c_per_kw": Parameter(4.5, low=1e-3),
        "capacitance_kwh_per_c": Parameter(3.0, low=1e-3),
        "gain_kw": Parameter(0.5),
        "cooling_kw": Parameter(3.0, low=0),
        "heating_kw": Parameter(6.0, low=0),
        "cooling_cop": Parameter(3.0, low=0.1),
        "heating_cop": Parameter(2.5, low=0.1),
        "cooling_setpoint_c": Parameter(24.0),
        "heating_setpoint_c": Parameter(20.0),
        "comfort_band_c": Parameter(2.0, low=0),
        "normal_price": Parameter(40.0),
        "price_scale": Parameter(80.0, low=1e-6),
        "foresight": Parameter(1.0, low=0),
        "discomfort_per_c2_hour": Parameter(0.002, low=0),
        "noise": Parameter(0.1, low=0),
    }
    # A meter sees only electricity, so R and C trade against the COP, and the band against the
    # price scale.
    identified: ClassVar = (
        "comfort_band_c",
        "resistance_c_per_kw",
        "capacitance_kwh_per_c",
        "cooling_setpoint_c",
        "heating_setpoint_c",
        "foresight",
    )

    def __init__(self, lookahead_hours: float = 3.0) -> None:
        self.lookahead_hours = max(float(lookahead_hours), 0.0)

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        low, high = self._setpoints_c(parameters, signal)
        settled = signal.temperature_c + parameters["resistance_c_per_kw"] * parameters["gain_kw"]
        return {"indoor_c": signal.xp.minimum(signal.xp.maximum(settled, low), high)}

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp, p, hours = signal.xp, parameters, signal.step_hours
        resistance = p["resistance_c_per_kw"]
        closed = -xp.expm1(-hours / (resistance * p["capacitance_kwh_per_c"]))
        settled = signal.temperature_c + resistance * p["gain_kw"]
        drifted = state["indoor_c"] + closed * (settled - state["indoor_c"])

        low, high = self._setpoints_c(p, signal)
        warm_c_per_kw = closed * resistance * p["heating_cop"]
        cool_c_per_kw = closed * resistance * p["cooling_cop"]
        # A compiled step takes the reciprocal of parameters once, and a division at every step.
        cold_c, warm_c = xp.maximum(low - drifted, 0.0), xp.maximum(drifted - high, 0.0)
        heating_kw = xp.minimum(cold_c * (1 / warm_c_per_kw), p["heating_kw"])
        cooling_kw = xp.minimum(warm_c * (1 / cool_c_per_kw), p["cooling_kw"])
        indoor = drifted + heating_kw * warm_c_per_kw - cooling_kw * cool_c_per_kw

        outside = xp.maximum(indoor - p["cooling_setpoint_c"], p["heating_setpoint_c"] - indoor)
        discomfort = p["discomfort_per_c2_hour"] * hours * xp.maximum(outside, 0.0) ** 2
        other_kwh = signal.demand_kwh * xp.maximum(1 + p["noise"] * noise, 0.0)
        return Response(
            {"indoor_c": indoor}, other_kwh + (heating_kw + cooling_kw) * hours, discomfort
        )

    def _setpoints_c(self, parameters: Arrays, signal: Signal) -> tuple[Array, Array]:
        xp, p = signal.xp, parameters
        fall = signal.price - signal.upcoming_price(self.lookahead_hours)
        pressure = (signal.price - p["normal_price"] + p["foresight"] * fall) / p["price_scale"]
        shift = p["comfort_band_c"] * xp.clip(pressure, -1.0, 1.0)
        # The two may meet but never cross, so that the house does not heat and cool at once.
        middle = (p["heating_setpoint_c"] + p["cooling_setpoint_c"]) / 2
        low, high = p["heating_setpoint_c"] - shift, p["cooling_setpoint_c"] + shift
        return xp.minimum(low, middle), xp.maximum(high, middle)
