"""A course of events, and forecasts of it whose errors are drawn anew for each episode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drsim.customers.driver import Group
from drsim.scenario.forecast_errors import ErrorModel, part_weights

# A day's prices or its event rest on the forecast of the noon before, as a market's bids do.
NOTICE_HOURS = 12.0


@dataclass(frozen=True, eq=False)
class Course:
    """One course of events, by interval and padded past the end like the calendar.

    Attributes:
        groups: the customers, living through it.
        series: by name. It always has "prices", "weather" and "target".
        group_load_kwh: each group's load to expect at the reference price.
    """

    groups: tuple[Group, ...]
    series: Mapping[str, np.ndarray]
    group_load_kwh: tuple[np.ndarray, ...]

    @cached_property
    def load_kwh(self) -> np.ndarray:
        return sum(self.group_load_kwh[1:], self.group_load_kwh[0])

    def only(self, position: int) -> "Course":
        load = self.group_load_kwh[position]
        target = load + (self.series["target"] - self.load_kwh) / len(self.groups)
        return Course((self.groups[position],), {**self.series, "target": target}, (load,))


class LoadResponse(NamedTuple):
    """How each group's load (groups, T) changes if a series is `gap` lower, or as much higher."""

    gap: np.ndarray
    lower: np.ndarray
    higher: np.ndarray


class Forecast(NamedTuple):
    """The series and the load to expect, and the factor by which the customers' demand is off."""

    series: dict[str, np.ndarray]
    load_kwh: np.ndarray
    demand_factor: np.ndarray


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What drawn forecasts share in every episode. No policy may see it.

    Attributes:
        centre: the course of events that the forecasts scatter about.
        responses: for the series that customers read. Without them, the load to expect would give
            away the true weather.
        target_share: how much of an error in the load is in the target too.
    """

    models: Mapping[str, ErrorModel]
    centre: Course
    responses: Mapping[str, LoadResponse]
    target_share: float

    def only(self, position: int) -> "Forecaster":
        own = slice(position, position + 1)
        responses = {
            name: LoadResponse(one.gap, one.lower[own], one.higher[own])
            for name, one in self.responses.items()
        }
        return replace(self, centre=self.centre.only(position), responses=responses)


@dataclass(frozen=True, eq=False)
class EpisodeForecasts:
    """The forecasts of episodes with these `seeds`, for their first `intervals`."""

    forecaster: Forecaster
    seeds: Sequence[int]
    intervals: int

    @cached_property
    def _parts(self) -> dict[str, np.ndarray]:
        models = self.forecaster.models
        return {name: one.parts(self.seeds, self.intervals) for name, one in models.items()}

    def issued(self, at: np.ndarray, position: np.ndarray, lead_hours: np.ndarray) -> Forecast:
        """The forecasts (E, ..., H) for the intervals `at`, made `lead_hours` (H,) before each.

        `position` is the place of each interval in its episode.
        """
        forecaster, centre = self.forecaster, self.forecaster.centre
        at, weights = np.minimum(at, len(centre.load_kwh) - 1), part_weights(lead_hours)
        rows = np.arange(len(at)).reshape(-1, *[1] * (at.ndim - 1))
        place = rows * self.intervals + np.minimum(position, self.intervals - 1)
        series = {name: values[at] for name, values in centre.series.items()}
        usual = load = centre.load_kwh[at]
        factor = np.ones(at.shape)
        for name, model in forecaster.models.items():
            pairs = zip(self._parts[name], weights, strict=True)
            error = np.asarray(sum(part.take(place) * weight for part, weight in pairs))
            if name == "load":
                factor = model.forecast(factor, error)
                continue
            before, series[name] = series[name], model.forecast(series[name], error)
            if response := forecaster.responses.get(name):
                gaps = (series[name] - before) / response.gap[at]
                lower, higher = response.lower.sum(0)[at], response.higher.sum(0)[at]
                load = load + np.abs(gaps) * np.where(gaps < 0, lower, higher)
        load = load * factor
        series["target"] = series["target"] + forecaster.target_share * (load - usual)
        return Forecast(series, load, factor)
