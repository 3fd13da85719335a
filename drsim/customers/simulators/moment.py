"""What one simulated customer knows at one step: a `Signal` in floats and short arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Setting(NamedTuple):
    """The part of `Conditions` that a simulator can read, by interval."""

    profile: np.ndarray
    series: Mapping[str, np.ndarray]
    forecasts: Mapping[str, np.ndarray]
    hour: np.ndarray
    day_of_week: np.ndarray
    steps_left: np.ndarray
    starts_day: np.ndarray
    hours_to_clock_skip: np.ndarray
    step_hours: float
    reference_price: float
    unknown_discomfort: str


class Leg(NamedTuple):
    """`steps` intervals from `start` on.

    If `announced`, the `prices` reach to the end of the day, of which `plan_step` steps are over.
    """

    start: int
    steps: int
    prices: list[float]
    announced: bool
    plan_step: int = 0


class MissingSeries(LookupError):
    """The simulator asked for a series, whose name is the argument, that there is not."""


class SimulatorSignal:
    """`moment` is the setting, the leg and the step in it. `who` is the customer's column of the
    profile and its `peak_kw`. The crowd fills all four slots in.
    """

    __slots__ = ("demand_kwh", "moment", "price", "who")
    price: float
    demand_kwh: float
    moment: tuple[Setting, Leg, int]
    who: tuple[int, float]

    def __repr__(self) -> str:
        return f"Signal(hour={self.hour:g}, price={self.price:g}, demand_kwh={self.demand_kwh:g})"

    @property
    def xp(self) -> object:
        return np

    @property
    def step_hours(self) -> float:
        return self.moment[0].step_hours

    @property
    def reference_price(self) -> float:
        return self.moment[0].reference_price

    @property
    def unknown_discomfort(self) -> str:
        return self.moment[0].unknown_discomfort

    @property
    def announced(self) -> bool:
        return self.moment[1].announced

    @property
    def plan_step(self) -> int:
        _, leg, step = self.moment
        return leg.plan_step + step if leg.announced else 0

    @property
    def hour(self) -> float:
        setting, leg, step = self.moment
        return float(setting.hour.item(leg.start + step))

    @property
    def temperature_c(self) -> float:
        return self.series("weather")

    @property
    def day_of_week(self) -> int:
        return int(self.moment[0].day_of_week[self._now])

    @property
    def starts_day(self) -> bool:
        return bool(self.moment[0].starts_day[self._now])

    @property
    def hours_to_clock_skip(self) -> float:
        return float(self.moment[0].hours_to_clock_skip[self._now])

    @property
    def steps_done(self) -> int:
        starts_day = self.moment[0].starts_day[max(self._now - round(26 / self.step_hours), 0) :]
        return int(starts_day[min(self._now, round(26 / self.step_hours)) :: -1].argmax())

    @property
    def steps_ahead(self) -> np.ndarray:
        return np.arange(len(self._ahead))[::-1]

    @property
    def hours_ahead(self) -> np.ndarray:
        return self.moment[0].hour[self._ahead]

    @property
    def prices_ahead(self) -> np.ndarray:
        _, leg, step = self.moment
        if leg.announced:
            return np.array(leg.prices[step:])
        return np.array([self.price] + [self.reference_price] * (len(self._ahead) - 1))

    @property
    def demand_ahead_kwh(self) -> np.ndarray:
        setting, (column, peak_kw), ahead = self.moment[0], self.who, self._ahead
        share = setting.profile[ahead, column] * setting.step_hours
        if "load" in setting.forecasts:
            share[1:] *= setting.forecasts["load"][ahead[1:]]
        return share * peak_kw

    def series(self, name: str) -> float:
        setting, leg, step = self.moment
        try:
            return float(setting.series[name].item(leg.start + step))
        except KeyError:
            raise MissingSeries(name) from None

    def series_ahead(self, name: str) -> np.ndarray:
        now, setting = self.series(name), self.moment[0]
        return np.r_[now, setting.forecasts.get(name, setting.series[name])[self._ahead[1:]]]

    def upcoming_price(self, hours: float) -> float:
        _, leg, step = self.moment
        steps = max(round(hours / self.step_hours), 0) if leg.announced else 0
        later = leg.prices[step + 1 : step + 1 + steps]
        return sum(later) / len(later) if later else self.price

    @property
    def _now(self) -> int:
        return self.moment[1].start + self.moment[2]

    @property
    def _ahead(self) -> np.ndarray:
        """This interval and the rest of its day."""
        setting, leg, step = self.moment
        left = len(leg.prices) - step if leg.announced else setting.steps_left[self._now]
        return self._now + np.arange(left)
