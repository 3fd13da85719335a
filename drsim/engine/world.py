"""What follows from a scenario and stays the same in every episode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from drsim.customers.conditions import Conditions
from drsim.customers.driver import Group, series_read_by
from drsim.customers.networks import steppable
from drsim.engine.expectation import expected_load, size_kwh
from drsim.engine.forecasts import Course, Forecaster, LoadResponse
from drsim.objectives import Objective
from drsim.objectives.account import reports_costed_by
from drsim.objectives.price_impact import USUAL_LOAD, WithPriceImpact
from drsim.scenario import Scenario
from drsim.scenario.calendar import EpisodeCalendar, padded
from drsim.scenario.forecast_errors import SIZE_LEAD_HOURS, ErrorModel, part_weights, spelled_out
from drsim.scenario.inputs import Inputs
from drsim.scenario.population import as_forecast
from drsim.scenario.resampling import Resampler
from drsim.scenario.schema import PriceConfig
from drsim.scenario.transformers import Transformers

_CAPACITY_QUANTILE = 0.99
# A customer expects at most this many times the demand that comes.
_MOST_DEMAND_FACTOR = 5.0


@dataclass(frozen=True, eq=False)
class World:
    """Costs and customers follow `actual`. An observation looks ahead through `forecast` alone.

    `high_load_kwh` is the default capacity. `draws` has each group's sets of parameters.
    With a `forecaster`, each episode is shown forecasts of its own. `forecast` is then one more
    draw, a day ahead, for the customers and for all else that is planned once.
    With `resamplers`, one for each group, each episode has customers of its own.
    """

    actual: Course
    forecast: Course
    calendar: EpisodeCalendar
    price: PriceConfig
    objective: Objective
    capacity_kwh: float
    high_load_kwh: float
    draws: tuple[Sequence[Mapping[str, np.ndarray]], ...]
    transformers: Transformers | None = None
    forecaster: Forecaster | None = None
    resamplers: tuple[Resampler, ...] = ()

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.actual.groups

    @property
    def customer_count(self) -> int:
        return sum(group.count for group in self.groups)

    @cached_property
    def size_kwh(self) -> float:
        return size_kwh(self.groups)

    @cached_property
    def conditions(self) -> Conditions:
        """The clock and the series, as the objective reads them."""
        return replace(self.groups[0].conditions, series=self.actual.series)

    @cached_property
    def costed_reports(self) -> list[str]:
        """The names of the reports that the objective reads."""
        return reports_costed_by(self.objective)

    def population(self, seed: int | None) -> list[Mapping[str, np.ndarray]] | None:
        """Each group's parameters in the draw that `seed` picks, or None for their own."""
        if seed is None or self.resamplers or all(len(draws) == 1 for draws in self.draws):
            return None
        share = np.random.default_rng(seed).random()
        return [draws[int(share * len(draws))] for draws in self.draws]

    def wholesale_price(self, interval: np.ndarray, load_kwh: np.ndarray) -> np.ndarray:
        """What the operator pays per MWh in these intervals, at this load."""
        price = self.actual.series["prices"][interval]
        if isinstance(self.objective, WithPriceImpact):
            return price + self.objective.slope * (load_kwh - self.actual.load_kwh[interval])
        return price

    def only(self, position: int) -> "World":
        """The same world with just one of its groups."""
        actual, forecast = self.actual.only(position), self.forecast.only(position)
        first = sum(group.count for group in self.groups[:position])
        own = slice(first, first + self.groups[position].count)
        return replace(
            self,
            actual=actual,
            forecast=forecast,
            draws=(self.draws[position],),
            transformers=self.transformers and self.transformers.only(own),
            forecaster=self.forecaster and self.forecaster.only(position),
            resamplers=self.resamplers[position : position + 1],
        )


@lru_cache(2)
def world_of(scenario: Scenario) -> World:
    calendar, config = scenario.calendar, scenario.config
    forecaster = None
    if config.forecasts:
        told = scenario.inputs
        if config.drawn_forecasts:
            forecaster = _forecaster(scenario)
            told = _with_one_draw(scenario, forecaster)
        actual = _course(scenario, _looking_ahead(scenario, told))
        forecast = _course(scenario, as_forecast(scenario.groups, config, told, calendar))
    else:
        actual = forecast = _course(scenario, scenario.groups)
    training = actual.load_kwh[: calendar.intervals][calendar.training_intervals]
    high = float(np.quantile(np.abs(training), _CAPACITY_QUANTILE)) or 1.0
    capacity = (config.objective.capacity_kw or 0) * calendar.step_hours or high
    objective = scenario.objective
    if config.price_impact:
        objective = WithPriceImpact(objective, config.price_impact / capacity)
        actual, forecast = (
            replace(one, series={**one.series, USUAL_LOAD: one.load_kwh})
            for one in (actual, forecast)
        )
    return World(
        actual,
        forecast,
        calendar,
        config.price,
        objective,
        capacity,
        high,
        scenario.draws,
        scenario.transformers,
        forecaster,
        tuple(map(Resampler, config.groups, scenario.draws)) if config.resample else (),
    )


def _looking_ahead(scenario: Scenario, told: Inputs) -> list[Group]:
    """The customers, with the forecasts of `told` for what they plan on."""
    forecasts = {name: one.forecast.values for name, one in told.items() if one.forecast}
    if "load" in forecasts:
        true, seen = (one.frame.abs().sum(axis=1) for one in (told["load"], told["load"].expected))
        factor = (seen / true).where(true > 0, 1.0).clip(upper=_MOST_DEMAND_FACTOR)
        forecasts["load"] = factor.to_numpy()
    forecasts = {name: padded(values) for name, values in forecasts.items()}
    return [
        replace(group, conditions=replace(group.conditions, forecasts=forecasts))
        for group in scenario.groups
    ]


def _forecaster(scenario: Scenario) -> Forecaster:
    config, inputs, calendar = scenario.config, scenario.inputs, scenario.calendar
    models = {k: ErrorModel.of(k, v, inputs, calendar) for k, v in spelled_out(config).items()}
    groups = as_forecast(scenario.groups, config, inputs, calendar)
    series = dict(groups[0].conditions.series)
    if "prices" in models:
        series["prices"] = padded(models["prices"].foreseeable(inputs.wholesale_price, calendar))

    def living(group: Group, **changed: np.ndarray) -> Group:
        return replace(group, conditions=replace(group.conditions, series=series | changed))

    centre, responses = _course(scenario, [living(group) for group in groups]), {}
    read = [series_read_by(steppable(g.model), g.parameters, config.step_minutes) for g in groups]
    for name in (name for name in models if any(name in names for names in read)):
        gap = np.abs(models[name].forecast(series[name], np.array(1.0)) - series[name])
        changes = np.zeros((2, len(groups), len(gap)))
        for row in (row for row, names in enumerate(read) if name in names):
            # What arrives by chance is slow to average, and mostly cancels in a difference.
            usual, *others = (
                padded(expected_load(living(groups[row], **{name: values}), calendar, False))
                for values in (series[name], series[name] - gap, series[name] + gap)
            )
            changes[:, row] = np.array(others) - usual
        responses[name] = LoadResponse(np.where(gap > 0, gap, 1.0), *changes)
    target_share = 0.0 if "target" in inputs else 1 - config.objective.flatten
    return Forecaster(models, centre, responses, target_share)


def _with_one_draw(scenario: Scenario, forecaster: Forecaster) -> Inputs:
    """The scenario's series, each drawn one with a day-ahead forecast that its seed fixes."""
    inputs, series = scenario.inputs, dict(scenario.inputs)
    for name, model in forecaster.models.items():
        parts = model.parts([scenario.config.seed], len(inputs.index))[:, 0]
        error, frame = part_weights(np.array(SIZE_LEAD_HOURS)) @ parts, series[name].frame.copy()
        centre = frame.to_numpy()
        if name != "load":
            centre = forecaster.centre.series[name][: len(frame), None]
        frame[:] = model.forecast(centre, error[:, None])
        series[name] = replace(series[name], forecast=replace(series[name], frame=frame))
    return replace(inputs, series=series)


def _course(scenario: Scenario, groups: Sequence[Group]) -> Course:
    loads = tuple(padded(expected_load(group, scenario.calendar)) for group in groups)
    load, day = sum(loads[1:], loads[0]), scenario.calendar.steps_per_day
    recent = np.convolve(np.r_[np.full(day - 1, load[0]), load], np.ones(day), "valid") / day
    flattened = load + scenario.config.objective.flatten * (recent - load)
    return Course(tuple(groups), {"target": flattened, **groups[0].conditions.series}, loads)
