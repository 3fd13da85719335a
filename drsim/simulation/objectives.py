"""What the operator minimises. A cost is in currency per interval; a reward is a fall in it."""

from dataclasses import dataclass
from types import ModuleType

from drsim.arrays import Array
from drsim.scenario.schema import ObjectiveKind

# The gap from the target, as a share of capacity, at which its marginal cost is `tracking_price`.
_TRACKING_GAP = 0.1


@dataclass(frozen=True)
class Objective:
    """The scenario's objective with its numbers settled. Loads are in kWh per interval."""

    kind: ObjectiveKind
    capacity_kwh: float
    capacity_onset: float
    capacity_price: float
    tracking_price: float
    price_min: float
    reference_price: float
    average_price_cap: float

    def capacity_cost(self, xp: ModuleType, load_kwh: Array) -> Array:
        """Its slope rises from 0 at the onset to `capacity_price` at capacity, and on beyond it."""
        onset = self.capacity_onset * self.capacity_kwh
        excess = xp.maximum(load_kwh - onset, 0.0)
        return self.capacity_price / (2000 * (self.capacity_kwh - onset)) * excess * excess

    def own_cost(self, price: Array, load_kwh: Array, discomfort: Array, wholesale: Array) -> Array:
        """The part of the cost that adds up over customers."""
        if self.kind == "profit":
            return (wholesale - price) * load_kwh / 1000
        # Were energy free when tracking, its worth to customers would make a price of 0 the best.
        energy_price = self.reference_price if self.kind == "tracking" else wholesale
        return energy_price * load_kwh / 1000 + discomfort

    def shared_cost(self, xp: ModuleType, load_kwh: Array, target_kwh: Array) -> Array:
        """The part of the cost that depends on the total load."""
        if self.kind != "tracking":
            return self.capacity_cost(xp, load_kwh)
        gap = load_kwh - target_kwh
        return self.tracking_price / (2000 * _TRACKING_GAP * self.capacity_kwh) * gap * gap

    def cap_day(self, xp: ModuleType, prices: Array, mean: Array) -> Array:
        """Shrink a day's prices towards the least price until their `mean` meets the cap."""
        room = self.average_price_cap - self.price_min
        shrink = room / xp.maximum(mean - self.price_min, room)
        return self.price_min + (prices - self.price_min) * shrink

    def cap_step(self, xp: ModuleType, price: Array, left: Array) -> Array:
        """Hold a price to what is `left` of the day's allowance above the least price."""
        return xp.minimum(price, self.price_min + left)
