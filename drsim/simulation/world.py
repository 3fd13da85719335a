"""What follows from a scenario and stays the same in every episode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drsim.arrays import Backend
from drsim.customers.signal import Block
from drsim.customers.stepping import Group
from drsim.errors import InputError
from drsim.scenario import Scenario
from drsim.scenario.calendar import Calendar, padded
from drsim.scenario.schema import PriceConfig
from drsim.simulation.crowd import Crowd
from drsim.simulation.objectives import Objective

# A larger group's forecast is scaled up from this many of its customers.
_FORECAST_SAMPLE = 500
_CAPACITY_QUANTILE = 0.99


@dataclass(frozen=True, eq=False)
class World:
    """Groups, objective, and series by interval, padded past the end like the calendar."""

    groups: tuple[Group, ...]
    calendar: Calendar
    price: PriceConfig
    objective: Objective
    wholesale_price: np.ndarray
    temperature_c: np.ndarray
    group_forecast_kwh: tuple[np.ndarray, ...]
    forecast_kwh: np.ndarray
    """The load to expect at the reference price."""
    target_kwh: np.ndarray
    size_kwh: float
    """The sum of the customers' peaks, per interval: a scale that no series affects."""

    def only(self, position: int) -> "World":
        """The same world with just one of its groups."""
        groups, forecast = self.groups[position : position + 1], self.group_forecast_kwh[position]
        return replace(
            self,
            groups=groups,
            group_forecast_kwh=(forecast,),
            forecast_kwh=forecast,
            target_kwh=forecast + (self.target_kwh - self.forecast_kwh) / len(self.groups),
            size_kwh=_size_kwh(groups),
        )


@lru_cache(2)
def world_of(scenario: Scenario) -> World:
    calendar, config, inputs = scenario.calendar, scenario.config, scenario.inputs
    forecasts = tuple(padded(_forecast(group, calendar)) for group in scenario.groups)
    forecast = sum(forecasts[1:], forecasts[0])
    spec = config.objective
    if spec.capacity_kw:
        capacity = spec.capacity_kw * calendar.step_hours
    else:
        training = forecast[: calendar.intervals][calendar.training_intervals]
        capacity = float(np.quantile(np.abs(training), _CAPACITY_QUANTILE)) or 1.0
    if inputs.target_kwh is None:
        day = calendar.steps_per_day
        recent = np.convolve(np.r_[np.full(day - 1, forecast[0]), forecast], np.ones(day), "valid")
        target = forecast + spec.flatten * (recent / day - forecast)
    else:
        target = padded(inputs.target_kwh)
    cap = config.price.reference if spec.average_price_cap is None else spec.average_price_cap
    objective = Objective(
        spec.kind,
        capacity,
        spec.capacity_onset,
        spec.capacity_price,
        spec.tracking_price,
        config.price.min,
        config.price.reference,
        cap,
    )
    return World(
        scenario.groups,
        calendar,
        config.price,
        objective,
        padded(inputs.wholesale_price),
        padded(inputs.temperature_c),
        forecasts,
        forecast,
        target,
        _size_kwh(scenario.groups),
    )


def _size_kwh(groups: Sequence[Group]) -> float:
    size = sum(float(g.parameters["peak_kw"].sum()) * g.conditions.step_hours for g in groups)
    return size or sum(group.count * group.conditions.step_hours for group in groups)


def _forecast(group: Group, calendar: Calendar) -> np.ndarray:
    """Simulate every day without noise, all at once, each after a day to settle."""
    chosen = np.sort(np.random.default_rng(0).permutation(group.count)[:_FORECAST_SAMPLE])
    sample = replace(
        group,
        parameters={name: values[chosen] for name, values in group.parameters.items()},
        conditions=replace(group.conditions, columns=group.conditions.columns[chosen]),
    )
    eve = np.r_[0, calendar.day_start[:-1]]
    crowd = Crowd([sample], Backend(), eve)
    for start in (eve, calendar.day_start):
        lengths = calendar.steps_left[start]
        prices = np.full((len(start), lengths.max()), group.conditions.reference_price)
        quiet = np.zeros((*prices.shape, sample.count), dtype=np.float32)
        load = crowd.advance(Block(start, prices, True, lengths), [quiet]).load_kwh
    forecast = load[np.arange(load.shape[1]) < lengths[:, None]][: calendar.intervals]
    if not np.isfinite(forecast).all():
        raise not_finite([group])
    return forecast * _size_kwh([group]) / _size_kwh([sample])


def not_finite(groups: Sequence[Group]) -> InputError:
    models = " or ".join(dict.fromkeys(type(group.model).__name__ for group in groups))
    return InputError(
        f"{models} gave a consumption or a discomfort that is not finite. "
        "Run drsim.customers.check_customer_model on it to see where."
    )
