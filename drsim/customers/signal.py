"""What a customer knows at one step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drsim.arrays import Array, Backend, copied
from drsim.blocks import Block
from drsim.customers.conditions import Conditions


@dataclass(frozen=True, eq=False)
class WholeDay:
    """The environments `rows`, which are `done` intervals into days with the same clock `hour`."""

    rows: np.ndarray
    done: int
    hour: np.ndarray
    demand_kwh: Array
    temperature_c: Array


@dataclass(frozen=True, eq=False)
class Past:
    """Some intervals up to the present one: demand (E, N, S), and the rest (E, S) in NumPy."""

    demand_kwh: Array
    hour: np.ndarray
    day_of_week: np.ndarray
    temperature_c: np.ndarray


class Signal:
    """Prices, demand, weather and the clock, for E environments and N customers.

    Args:
        conditions, backend, peak_kw, block, step: the driver's own data, from which it makes a
            signal for each step. A model only reads one; `run_trial` makes them for a test.

    Attributes:
        xp: the array API namespace of every array that the model sees.
        price: (E, 1), per MWh.
        reference_price: the price of the true baseline.
        unknown_discomfort: how the objective wants a model without discomfort to estimate it.
        step_hours: the length of an interval.
        announced: whether the day's prices are known from its start.
        plan_step: steps since `prices_ahead` last brought news. It is 0 at every real-time step,
            and counts up through an announced day. Plan when it is 0; follow the plan otherwise.
    """

    def __init__(
        self, conditions: Conditions, backend: Backend, peak_kw: Array, block: Block, step: int
    ) -> None:
        self.xp = backend.xp
        self.price = copied(block.prices[:, step : step + 1])
        self.step_hours = conditions.step_hours
        self.reference_price = conditions.reference_price
        self.unknown_discomfort = conditions.unknown_discomfort
        self.announced, self.plan_step = block.announced, step if block.announced else 0
        self._conditions, self.backend, self._peak_kw = conditions, backend, peak_kw
        self._block, self._step = block, step
        self._now = block.start[:, None] + step

    @cached_property
    def demand_kwh(self) -> Array:
        """(E, N): the expected demand in this interval, before noise and before any response."""
        share = self._conditions.profile[self._now[:, 0]][:, self._conditions.columns]
        return self.backend.asarray(share * self.step_hours) * self._peak_kw

    @cached_property
    def temperature_c(self) -> Array:
        """(E, 1): outdoors."""
        return self.backend.asarray(self._conditions.temperature_c[self._now])

    @cached_property
    def hour(self) -> Array:
        """(E, 1): the local time of day, such as 13.5."""
        return self.backend.asarray(self._conditions.hour[self._now])

    @cached_property
    def day_of_week(self) -> Array:
        """(E, 1), of integers: Monday is 0."""
        return self.backend.asarray(self._conditions.day_of_week[self._now])

    def series(self, name: str) -> Array:
        """Return the present value of one of the scenario's series, as (E, 1).

        Args:
            name: that of the series, such as "irradiance".
        """
        return self.backend.asarray(self._conditions.named(name)[self._now])

    def series_ahead(self, name: str) -> Array:
        """Return a series for the intervals of `prices_ahead`, as forecast, of shape (E, H).

        Args:
            name: that of the series.
        """
        ahead = self._now + np.arange(self._steps_ahead.shape[1])
        return self.backend.asarray(self._expected(name, ahead, self._now))

    @cached_property
    def hours_to_clock_skip(self) -> Array:
        """(E, 1): until the clock next skips forward. It is large if the clock never does."""
        return self.backend.asarray(self._conditions.hours_to_clock_skip[self._now])

    @cached_property
    def starts_day(self) -> Array:
        """(E, 1), boolean: whether this is the first interval of a local day."""
        return self.backend.asarray(self._conditions.starts_day[self._now])

    @cached_property
    def steps_ahead(self) -> Array:
        """(E, H): for this interval and each later one, how many follow it today; below 0 after."""
        return self.backend.asarray(self._steps_ahead.copy())

    @cached_property
    def prices_ahead(self) -> Array:
        """(E, H): the price now, then to the end of the day: as announced, or the reference."""
        later = self._block.prices[:, self._step :] if self._block.announced else self.price
        known = self.backend.asarray(self._known_ahead)
        return self.xp.where(known, later, self._conditions.reference_price)

    @cached_property
    def demand_ahead_kwh(self) -> Array:
        """(E, N, H): `demand_kwh` for the intervals of `prices_ahead`, as far as forecast."""
        return self._demand_at(self._now + np.arange(self._steps_ahead.shape[1]), self._now)

    @cached_property
    def hours_ahead(self) -> Array:
        """(E, H): `hour` for the intervals of `prices_ahead`."""
        ahead = self._now + np.arange(self._steps_ahead.shape[1])
        return self.backend.asarray(self._conditions.hour[ahead])

    def upcoming_price(self, hours: float) -> Array:
        """Return the mean announced price ahead, or else the price now, as (E, 1) per MWh.

        Args:
            hours: how far to look ahead.
        """
        if not self._block.announced:
            return self.price
        upcoming = upcoming_prices(self.backend, self._block, round(hours / self.step_hours))
        return upcoming[:, self._step : self._step + 1]

    @cached_property
    def steps_done(self) -> np.ndarray:
        """(E,), in NumPy: how many intervals of the day are over."""
        earlier = np.maximum(self._now - np.arange(round(26 / self.step_hours)), 0)
        return self._conditions.starts_day[earlier].argmax(axis=1)

    def whole_days(self) -> list[WholeDay]:
        """Return today's demand (rows, N, T) and temperature (rows, T), for each length of day."""
        done = self.steps_done
        first, length = self._now[:, 0] - done, done + self._steps_ahead[:, 0] + 1
        kinds, days = np.c_[done, length, self._conditions.hour[first]], []
        for kind in np.unique(kinds, axis=0):
            rows = np.flatnonzero((kinds == kind).all(axis=1))
            at = first[rows, None] + np.arange(length[rows[0]])
            air = self.backend.asarray(self._expected("weather", at, self._now[rows]))
            demand = self._demand_at(at, self._now[rows])
            hour = self._conditions.hour[at[0]]
            days.append(WholeDay(rows, int(kind[0]), hour, demand, air))
        return days

    def past(self, steps: int) -> Past:
        """Return recent demand, clock and temperature. Before the series, its first day repeats.

        Args:
            steps: how many intervals, with this one.
        """
        at, known = self._now + np.arange(1 - steps, 1), self._conditions
        at = np.where(at < 0, at % round(24 / self.step_hours), at)
        weekday = known.day_of_week[at]
        return Past(self._demand_at(at, at), known.hour[at], weekday, known.temperature_c[at])

    def _expected(self, name: str, intervals: np.ndarray, now: np.ndarray) -> np.ndarray:
        """A series as it was up to `now`, and as it is forecast after."""
        true, forecast = (
            self._conditions.named(name)[intervals],
            self._conditions.forecasts.get(name),
        )
        return true if forecast is None else np.where(intervals > now, forecast[intervals], true)

    def _demand_at(self, intervals: np.ndarray, now: np.ndarray) -> Array:
        share = (self._conditions.profile[intervals] * self.step_hours).transpose(0, 2, 1)
        if (factor := self._conditions.forecasts.get("load")) is not None:
            share = share * np.where(intervals > now, factor[intervals], 1.0)[:, None]
        return self.backend.asarray(share[:, self._conditions.columns]) * self._peak_kw[:, None]

    @cached_property
    def _steps_ahead(self) -> np.ndarray:
        if self._block.announced:
            left = self._block.lengths[:, None] - self._step
            return left - 1 - np.arange(self._block.prices.shape[1] - self._step)
        left = self._conditions.steps_left[self._now]
        return left - 1 - np.arange(left.max())

    @cached_property
    def _known_ahead(self) -> np.ndarray:
        known = (self._steps_ahead >= 0) & self._block.announced
        known[:, 0] = True
        return known


def upcoming_prices(backend: Backend, block: Block, steps: int) -> Array:
    """(E, K): for each interval, the mean of the next `steps` announced prices, or else its own."""
    known = np.clip(block.steps_left - 1, 0, max(steps, 0))
    total = block.prices * backend.asarray(1.0 * (known == 0))
    for lead in range(1, int(known.max()) + 1):
        later = backend.xp.roll(block.prices, -lead, axis=1)
        total = total + later * backend.asarray(1.0 * (known >= lead))
    return total / backend.asarray(np.maximum(known, 1.0))
