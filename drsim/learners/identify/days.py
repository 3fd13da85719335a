"""Series folded into days, since a customer plans a day at a time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from drsim.learners.clock import Clock
from drsim.learners.readings import Readings


@dataclass(frozen=True, eq=False)
class Days:
    """What the customers saw. Arrays are (D, T), with T the length of the longest day.

    Attributes:
        interval: positions in the readings; past the end of a day, its last one again.
        live: False past the end of a day.
        price: the reference where it is not known.
        priced: (D,), whether the day is whole and all its prices are known.
        series: the user's own by name, each by interval of the readings.
        kept: what was worked out from these days alone, for the next meter that needs it.
    """

    clock: Clock
    interval: np.ndarray
    live: np.ndarray
    price: np.ndarray
    temperature_c: np.ndarray | None
    priced: np.ndarray
    reference_price: float
    announced: bool
    series: Mapping[str, np.ndarray]
    kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @cached_property
    def signal(self) -> np.ndarray:
        return np.where(self.live, self.price - self.reference_price, 0.0)

    @cached_property
    def slot(self) -> np.ndarray:
        return self.clock.slot[self.interval]

    @cached_property
    def at_reference(self) -> "Days":
        return replace(self, price=np.full_like(self.price, self.reference_price))

    def timed(self, announced: bool) -> "Days":
        """Return these days with prices that were `announced`, or were not."""
        if announced != self.announced and "retimed" not in self.kept:
            self.kept["retimed"] = replace(self, announced=announced)
        return self if announced == self.announced else self.kept["retimed"]

    def fold(self, series: np.ndarray) -> np.ndarray:
        """(n,) as (D, T), with NaN past the end of a day."""
        return np.where(self.live, series[self.interval], np.nan)

    def by_slot(self, table: np.ndarray) -> np.ndarray:
        """(D, T) as (D, slots), so that a column is one time of day."""
        return self.clock.by_slot(table[self.live])

    def from_slots(self, table: np.ndarray) -> np.ndarray:
        return np.take_along_axis(table, self.slot, axis=1)


def fold_days(readings: Readings, reference_price: float, announced: bool) -> Days:
    clock = readings.clock
    lengths = np.bincount(clock.day, minlength=len(clock.dates))
    steps = np.arange(lengths.max())
    live = steps < lengths[:, None]
    interval = clock.day_start[:, None] + np.minimum(steps, lengths[:, None] - 1)
    price = readings.needed("prices")[interval]
    priced = np.isfinite(price).all(axis=1)
    priced[0] &= clock.slot[0] == 0
    priced[-1] &= clock.slot[-1] == clock.per_day - 1
    temperature = readings.filled_temperature_c
    return Days(
        clock,
        interval,
        live,
        np.where(np.isfinite(price), price, reference_price),
        None if temperature is None else temperature[interval],
        priced,
        reference_price,
        announced,
        readings.series,
    )
