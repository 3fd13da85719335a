"""A home of which only the meter is known: its readings, plus what a change of price would do."""

from typing import Any, ClassVar, NamedTuple

from drsim.arrays import Array
from drsim.customers.model import Arrays, CustomerModel, Parameter, Response
from drsim.customers.signal import Signal

# The pilots' line has the slope 0.065 without automation and 0.111 with it (Arcturus 2.0).
AUTOMATION_GAIN = 0.111 / 0.065 - 1
# An assumption: a car's charging answers a price so many times more than the rest of a home.
CAR_GAIN = 5.0
CAR_THRESHOLD = 0.25
"""Load counts as the car's from this share of the charger's power above the home's usual load."""
_CAR_RAMP = 1 / (1 - CAR_THRESHOLD)
# The shares of a cut that come back. Heating and cooling rebounded by 20% in Québec's events, and
# by 23% and 62% in OCHRE's houses. That of other uses is assumed. A car makes up all of its cut.
_THERMAL_RETURNS, _OTHER_RETURNS = 0.4, 0.2
# An assumption: at any price, people keep half of what is not heating, cooling or a car.
_MOST_OTHER_CUT = 0.5
# The hours in which what is owed comes back: at today's price or less, and at the latest.
_SOON_HOURS, _LATEST_HOURS = 1.5, 24.0
# The return slows by a factor e for each 10% by which the price stays above today's.
_WAITS = 10.0
# Prices count by their logarithm down to about this share of the normal one, and then level off.
_PRICE_FLOOR = 0.05


class EndUses(NamedTuple):
    """The parts of a home's consumption in an interval, in kWh. None is negative."""

    car: Array
    heating: Array
    cooling: Array
    other: Array


def end_uses(xp: Any, p: Arrays, used_kwh: Array, air_c: Array, step_hours: float) -> EndUses:
    """Split what a home used, with its solar output added back, by the parameters `p`."""
    used = xp.maximum(used_kwh, 0.0)
    heat = p["heating_kw_per_c"] * xp.maximum(p["heating_below_c"] - air_c, 0.0)
    cool = p["cooling_kw_per_c"] * xp.maximum(air_c - p["cooling_above_c"], 0.0)
    # The car's part grows from nothing at the threshold to the charger's whole power.
    above = _CAR_RAMP * (used - (p["ev_above_kw"] + heat + cool) * step_hours)
    car = p["ev_share"] * xp.minimum(
        xp.maximum(above, 0.0), xp.minimum(p["ev_kw"] * step_hours, used)
    )
    each = (used - car) / (heat + cool + p["other_kw"])
    return EndUses(car, heat * each, cool * each, p["other_kw"] * each)


class MeteredCustomer(CustomerModel):
    """A meter's own load, which changes only as far as the price differs from today's.

    With x = ln(price / today's price) and e = `elasticity` × (1 + 0.71 `automation`), the home cuts
    the share 1 − exp(−e x) of what it consumes, and uses more if x is negative. A car puts off
    the share 1 − exp(−5 e x) of its charging. All of that comes back once the price has fallen,
    with 40% of a cut in heating or cooling, and 20% of any other. Solar output never changes.

    No use sheds more than it draws, a car charges at no more than `ev_kw`, and the home draws no
    more than `most_kw`, or than it did in that interval. There is no noise, and no looking ahead.
    Discomfort is the value of what is not consumed, on that demand curve.

    Args:
        tariff: the name of the series of today's prices. Without it, they are `normal_price`.
        solar: the name of the series of solar output, in kW for each of `solar_kw`.
    """

    parameters: ClassVar = {
        "elasticity": Parameter(0.065, low=0, high=2),
        "automation": Parameter(0.0, low=0, high=1),
        "normal_price": Parameter(40.0, low=1e-6),
        "most_kw": Parameter("peak_kw", low=0),
        "other_kw": Parameter(0.5, low=1e-6),
        "heating_kw_per_c": Parameter(0.0, low=0),
        "heating_below_c": Parameter(15.0),
        "cooling_kw_per_c": Parameter(0.0, low=0),
        "cooling_above_c": Parameter(20.0),
        "ev_kw": Parameter(0.0, low=0),
        "ev_above_kw": Parameter(1.0, low=0),
        "ev_share": Parameter(1.0, low=0, high=1),
        "solar_kw": Parameter(0.0, low=0),
    }
    identified: ClassVar = ("elasticity",)

    def __init__(self, tariff: str = "", solar: str = "") -> None:
        self.tariff, self.solar = tariff, solar

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        return {name: signal.xp.zeros_like(signal.demand_kwh) for name in ("owed", "car_owed")}

    def step(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp, p, hours = signal.xp, parameters, signal.step_hours
        used = signal.demand_kwh
        if self.solar:
            used = used + p["solar_kw"] * signal.series(self.solar) * hours
        uses = end_uses(xp, p, used, signal.temperature_c, hours)
        thermal, floor = uses.heating + uses.cooling, _PRICE_FLOOR * p["normal_price"]
        today = _felt(xp, signal.series(self.tariff) if self.tariff else p["normal_price"], floor)
        price = _felt(xp, signal.price, floor)
        rise = xp.log(price / today)
        answer = p["elasticity"] * (1 + AUTOMATION_GAIN * p["automation"]) * rise

        share = xp.maximum(-xp.expm1(-answer), -1.0)
        thermal_cut = thermal * share
        other_cut = uses.other * xp.minimum(share, _MOST_OTHER_CUT)
        car_cut = -uses.car * xp.expm1(-CAR_GAIN * xp.maximum(answer, 0.0))
        room = xp.maximum(p["most_kw"] * hours - used, 0.0)
        cut = xp.maximum(thermal_cut + other_cut, -room)
        room = room + cut + car_cut

        soon = (1 / _SOON_HOURS - 1 / _LATEST_HOURS) * xp.exp(-_WAITS * xp.maximum(rise, 0.0))
        due = -xp.expm1(-hours * (soon + 1 / _LATEST_HOURS))
        charger = xp.maximum(p["ev_kw"] * hours - uses.car + car_cut, 0.0)
        car_back = xp.minimum(due * state["car_owed"], xp.minimum(charger, room))
        back = xp.minimum(due * state["owed"], room - car_back)
        owing = xp.maximum(_THERMAL_RETURNS * thermal_cut + _OTHER_RETURNS * other_cut, 0.0)
        after = {
            "owed": state["owed"] + owing - back,
            "car_owed": state["car_owed"] + car_cut - car_back,
        }
        # Simpson's rule gives the mean price at which the cut was given up.
        worth = (today + 4 * xp.sqrt(today * price) + price) / 6
        discomfort = ((cut + car_cut) * worth - (back + car_back) * today) / 1000
        return Response(after, signal.demand_kwh + (back + car_back - cut - car_cut), discomfort)


def _felt(xp: Any, price: Array, floor: Array) -> Array:
    """The price itself, except that it stays above 0: a smooth maximum of it and nothing."""
    price = xp.maximum(price, -floor)
    return (price + xp.sqrt(price * price + floor * floor)) / 2
