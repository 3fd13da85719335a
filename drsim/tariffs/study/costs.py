"""What one more kWh costs in each interval: energy, capacity and carbon."""

from dataclasses import dataclass

import numpy as np

from drsim.data.calendar import Calendar

# Capacity is built for the highest hours, of which utilities commonly count 100 a year.
_TOP_HOURS_A_YEAR, _FEWEST_TOP_HOURS = 100, 10
# Without costs, the need for a high price grows with the load above this quantile.
_HIGH_LOAD = 0.8


@dataclass(frozen=True, eq=False)
class Costs:
    """The meters' total `load_kwh` by interval, and the `parts` of its marginal cost per kWh."""

    clock: Calendar
    load_kwh: np.ndarray
    parts: dict[str, np.ndarray]

    @property
    def need(self) -> np.ndarray:
        """The marginal cost. If none is known, how far the load is above a high level."""
        return np.sum(list(self.parts.values()), axis=0) if self.parts else self.high_load

    @property
    def high_load(self) -> np.ndarray:
        return np.maximum(self.load_kwh - np.quantile(self.load_kwh, _HIGH_LOAD), 0.0)

    @property
    def weights(self) -> np.ndarray:
        """How much a price matters in each interval. It still does when the meters export."""
        size = np.abs(self.load_kwh)
        return np.maximum(self.load_kwh, 0.05 * size.mean()) * (size > 0)

    def avoided(self, after_kwh: np.ndarray) -> dict[str, float]:
        """By part. Capacity goes by the highest hours of the new load, so a new peak counts."""
        found = {
            name: float(cost @ (self.load_kwh - after_kwh)) for name, cost in self.parts.items()
        }
        if "capacity" in found:
            cost = np.sort(self.parts["capacity"])
            found["capacity"] = float(cost @ (np.sort(self.load_kwh) - np.sort(after_kwh)))
        return found


def marginal_costs(
    clock: Calendar,
    load_kwh: np.ndarray,
    per_mwh: dict[str, np.ndarray],
    capacity_per_kw_year: float,
) -> Costs:
    """The capacity cost of the time that the readings cover is shared by its highest hours."""
    parts = {name: values / 1000 for name, values in per_mwh.items()}
    if capacity_per_kw_year:
        years = np.count_nonzero(load_kwh) * clock.step_hours / 8760
        hours = max(_TOP_HOURS_A_YEAR * years, _FEWEST_TOP_HOURS)
        top = np.argsort(-load_kwh, kind="stable")[: round(hours / clock.step_hours)]
        parts["capacity"] = np.zeros(len(load_kwh))
        parts["capacity"][top] = capacity_per_kw_year * years / (len(top) * clock.step_hours)
    return Costs(clock, load_kwh, parts)
