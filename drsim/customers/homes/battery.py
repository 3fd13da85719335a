"""The home battery, run for price or for self-consumption."""

import math
from typing import ClassVar

from drsim.arrays import Array
from drsim.customers.homes.device import TINY, Device, along_horizon, demand_kwh, remembered
from drsim.customers.homes.storage import plan_storage
from drsim.customers.model import Arrays, Parameter, Response
from drsim.customers.signal import Signal

# Energy that is left at midnight is worth the cheapest refill before this hour.
_NIGHT_ENDS_HOUR = 7.0
# In real time an empty battery values energy above its usual price, and a full one below, by so
# many times the price's mean deviation. An assumption.
_PATIENCE = 1.0
# Prices that it remembers in real time: the lowest of the episode, the lowest since it last
# bought, and the highest since it last sold.
_EXTREMES = ("lowest_price", "refill_price", "resale_price")


class BatteryCustomer(Device):
    """A battery that loses the square root of its round-trip `efficiency` each way.

    It starts at its reserve, and never goes below that. With `self_consumption` it stores what the
    home would export and covers what it would import, whatever the price.

    Otherwise it runs for price. It plans each announced day at least cost, and expects tomorrow to
    be like today. In real time it charges below the mean price of the last day and discharges above
    it, once the gap pays for losses and wear, and it turns only when the price itself has moved by
    more than the losses. It goes from rest to full power over a gap of `price_spread`. Where
    exports earn less than the price, it stores the home's surplus, and its plan sells nothing to
    the grid. Discomfort is `wear_price` for each MWh that it delivers.
    """

    parameters: ClassVar = {
        "capacity_kwh": Parameter(13.5, low=0),
        "power_kw": Parameter(5.0, low=0),
        "efficiency": Parameter(0.9, low=0.01, high=1),
        "reserve_share": Parameter(0.0, low=0, high=1),
        "wear_price": Parameter(0.0, low=0),
        "self_consumption": Parameter(0.0, low=0, high=1),
        "price_spread": Parameter(0.5, low=1e-6),
        "noise": Parameter(0.1, low=0),
    }
    identified: ClassVar = ("capacity_kwh", "power_kw", "efficiency")
    sees_household, size = True, "power_kw"

    def initial_state(self, parameters: Arrays, signal: Signal) -> Arrays:
        zeros = signal.xp.zeros_like(signal.demand_kwh)
        return {
            "stored_kwh": zeros + parameters["reserve_share"] * parameters["capacity_kwh"],
            "usual_price": zeros + signal.reference_price,
            "price_deviation": zeros,
            **dict.fromkeys(_EXTREMES, zeros + max(signal.reference_price, 0.0)),
            "plan_kwh": zeros[..., None],
        }

    def run(self, parameters: Arrays, state: Arrays, signal: Signal, noise: Array) -> Response:
        xp, p, stored = signal.xp, parameters, state["stored_kwh"]
        one_way, most = xp.sqrt(p["efficiency"]), p["power_kw"] * signal.step_hours
        load = demand_kwh(p, signal, noise) + getattr(signal, "household_kwh", 0.0)
        export = xp.minimum(signal.price, getattr(signal, "export_price", math.inf))
        by_price = self._follow_plan if signal.announced else self._react
        state, wanted = by_price(p, state, signal, load, export)
        wanted = xp.where(p["self_consumption"] >= 0.5, -load, wanted)

        reserve = p["reserve_share"] * p["capacity_kwh"]
        charge = xp.clip(wanted, -most, most)
        change = xp.where(charge > 0, charge * one_way, charge * (1 / one_way))
        after = xp.clip(stored + change, reserve, p["capacity_kwh"])
        delivered = xp.maximum(stored - after, 0.0) * one_way
        used = xp.maximum(after - stored, 0.0) * (1 / one_way) - delivered
        return Response({**state, "stored_kwh": after}, used, p["wear_price"] / 1000 * delivered)

    def _react(
        self, p: Arrays, state: Arrays, signal: Signal, load: Array, export: Array
    ) -> tuple[Arrays, Array]:
        xp, usual, deviation = signal.xp, state["usual_price"], state["price_deviation"]
        one_way, wear = xp.sqrt(p["efficiency"]), p["wear_price"]
        reserve = p["reserve_share"] * p["capacity_kwh"]
        per_kwh = 1 / xp.maximum(p["capacity_kwh"] - reserve, TINY)
        swing = _PATIENCE * deviation
        worth = usual - wear / 2 + swing * (1 - 2 * (state["stored_kwh"] - reserve) * per_kwh)
        # The worth moves as the battery fills. That slows it, or it would overshoot and swing back.
        steepness = p["price_spread"] / xp.maximum(p["power_kw"] * signal.step_hours, TINY)
        pace = 1 / (steepness + swing * (2 * per_kwh / one_way))

        # The worth drifts with the mean price, which alone would have it trade at a steady price.
        lowest, refill, resale = (state[name] for name in _EXTREMES)

        def after_losses(price: Array) -> Array:
            """At a negative price the losses would pay, but it does not cycle to waste energy."""
            return price - (1 - p["efficiency"]) * xp.abs(price)

        def bought(price: Array) -> Array:
            can_pay = price < after_losses(resale)
            return xp.where(can_pay, pace * xp.maximum(worth - price * (1 / one_way), 0.0), 0.0)

        def sold(price: Array) -> Array:
            earned = xp.minimum((price - wear) * one_way, price * (1 / one_way))
            can_pay = (after_losses(price) > refill) & (earned * one_way > lowest)
            return xp.where(can_pay, pace * xp.maximum(earned - worth, 0.0), 0.0)

        charge = xp.maximum(xp.minimum(bought(export), -load), bought(signal.price))
        discharge = xp.maximum(xp.minimum(sold(signal.price), load), sold(export))
        marginal = xp.where(load < 0, export, signal.price)
        buys, sells, price = charge > discharge, charge < discharge, signal.price
        memory = {
            "lowest_price": xp.minimum(lowest, marginal),
            "refill_price": xp.where(buys, marginal, xp.minimum(refill, marginal)),
            "resale_price": xp.where(sells, price, xp.maximum(resale, price)),
            "usual_price": remembered(usual, marginal, signal),
            "price_deviation": remembered(deviation, xp.abs(marginal - usual), signal),
        }
        return {**state, **memory}, charge - discharge

    def _follow_plan(
        self, p: Arrays, state: Arrays, signal: Signal, load: Array, export: Array
    ) -> tuple[Arrays, Array]:
        xp, plan = signal.xp, state["plan_kwh"]
        if signal.plan_step == 0:
            plan = self._plan(p, signal, state["stored_kwh"])
        planned = plan[..., signal.plan_step]
        # The load was only forecast. A surplus is stored as it comes, and nothing is sold cheaply.
        own_use = xp.where(load < 0, -load, xp.maximum(planned, -load))
        pays = export < (signal.price - p["wear_price"]) * p["efficiency"]
        return {**state, "plan_kwh": plan}, xp.where(pays, own_use, planned)

    def _plan(self, parameters: Arrays, signal: Signal, stored_kwh: Array) -> Array:
        """What to take from the home's wiring in each interval of the day."""
        xp, p, stored = signal.xp, along_horizon(parameters), stored_kwh[..., None]
        price, today = signal.prices_ahead[:, None], signal.steps_ahead[:, None] >= 0
        one_way, full_kwh = xp.sqrt(p["efficiency"]), p["power_kw"] * signal.step_hours
        most_in = most_out = xp.where(today & (p["self_consumption"] < 0.5), full_kwh, 0.0)
        buy, sell = price * (1 / one_way), (price - p["wear_price"]) * one_way
        refills = signal.hours_ahead[:, None] < _NIGHT_ENDS_HOUR
        if hasattr(signal, "export_price"):
            home: Array = signal
            load, export = home.household_ahead_kwh, home.export_price[..., None]
            pays = export < (price - p["wear_price"]) * p["efficiency"]
            surplus = pays & (load < 0)
            buy, refills = xp.where(surplus, export * (1 / one_way), buy), refills | surplus
            most_in = xp.where(surplus, xp.minimum(most_in, -load), most_in)
            most_out = xp.where(pays, xp.minimum(most_out, xp.maximum(load, 0.0)), most_out)
        # At a negative price the losses would pay, but it cannot charge and discharge at once.
        sell = xp.minimum(sell, buy)
        refill = xp.min(xp.where(today & refills, buy, math.inf), axis=2, keepdims=True)
        worth = xp.minimum(refill, xp.max(xp.where(today, sell, -math.inf), axis=2, keepdims=True))
        change = plan_storage(
            xp,
            buy=buy - worth,
            sell=sell - worth,
            alpha=p["price_spread"] / xp.maximum(full_kwh, TINY),
            most_in=most_in * one_way,
            most_out=most_out * (1 / one_way),
            low=xp.minimum(p["reserve_share"] * p["capacity_kwh"] - stored, 0.0),
            high=xp.maximum(p["capacity_kwh"] - stored, 0.0),
        )
        return xp.where(change > 0, change * (1 / one_way), change * one_way)
