"""Draw the customers of a scenario."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drsim.customers.model import CustomerModel, Parameter, complete_parameters, declared_parameters
from drsim.customers.registry import find_model, make_model
from drsim.customers.signal import Conditions
from drsim.customers.stepping import Group
from drsim.errors import InputError, suggest
from drsim.scenario.calendar import Calendar, padded
from drsim.scenario.inputs import Inputs
from drsim.scenario.schema import Distribution, GroupConfig, ScenarioConfig


def build_groups(
    config: ScenarioConfig, inputs: Inputs, calendar: Calendar, source: str
) -> tuple[Group, ...]:
    """Each group with its model, its drawn parameters and the series that it follows."""
    load_kw = inputs.load_kwh.to_numpy() / calendar.step_hours
    # The held-out days set no scale, so that nothing about them reaches an agent in training.
    peaks = np.abs(load_kw[calendar.training_intervals]).max(axis=0)
    profile = padded(load_kw / np.where(peaks > 0, peaks, 1.0))
    temperature = padded(inputs.temperature_c)
    meters, customers = list(inputs.load_kwh.columns), 0
    groups: list[Group] = []
    for position, spec in enumerate(config.groups):
        try:
            model = _model(spec)
            name = _name(spec, model, [group.name for group in groups])
            columns = _columns(spec, meters, customers)
            given = {"peak_kw": peaks[columns]} | _draw_all(spec, model, config.seed, name)
            try:
                parameters = complete_parameters(model, given, spec.count)
            except InputError as error:
                raise InputError(f"parameters.{error}") from None
        except InputError as error:
            raise InputError(f"{source}: groups[{position}].{error}") from error.__cause__
        shares = profile
        if spec.own_load:
            sizes = np.where(parameters["peak_kw"] > 0, parameters["peak_kw"], 1.0)
            shares, columns = padded(load_kw[:, columns] / sizes), np.arange(spec.count)
        conditions = Conditions(
            shares,
            columns,
            temperature,
            calendar.hour,
            calendar.steps_left,
            calendar.starts_day,
            calendar.step_hours,
            config.price.reference,
            calendar.day_of_week,
            config.objective.unknown_discomfort or "myopic",
        )
        groups.append(Group(name, model, parameters, conditions))
        customers += spec.count
    return tuple(groups)


def _model(spec: GroupConfig) -> CustomerModel:
    model = spec.model
    if isinstance(model, str):
        try:
            model = find_model(model, [Path(spec.folder or ""), Path.cwd()])
        except InputError as error:
            raise InputError(f"model: {error}") from error.__cause__
    if not (isinstance(model, type) and issubclass(model, CustomerModel)):
        raise InputError(
            f"model: {model!r} is neither a name nor a subclass of CustomerModel. "
            "Give the class itself, and its arguments under options."
        )
    paths = {
        key: Path(spec.folder or "") / value
        for key, value in spec.options.items()
        if key in model.path_options and isinstance(value, str)
    }
    try:
        return make_model(model, spec.options | paths)
    except InputError as error:
        raise InputError(f"options: {error}") from error.__cause__


def _name(spec: GroupConfig, model: CustomerModel, taken: Sequence[str]) -> str:
    name = spec.name or (spec.model if isinstance(spec.model, str) else type(model).__name__)
    if name in taken:
        raise InputError(f"name: two groups are called '{name}'. Give each a name of its own.")
    return name


def _columns(spec: GroupConfig, meters: list[str], earlier_customers: int) -> np.ndarray:
    """Customers take the meters in turn."""
    if spec.meters is None:
        return (earlier_customers + np.arange(spec.count)) % len(meters)
    for meter in spec.meters:
        if meter not in meters:
            raise InputError(
                f"meters: the load has no meter '{meter}'. {suggest(meter, meters[:50])}"
            )
    return np.resize([meters.index(meter) for meter in spec.meters], spec.count)


def _draw_all(
    spec: GroupConfig, model: CustomerModel, seed: int, group: str
) -> dict[str, np.ndarray]:
    declared, drawn = declared_parameters(model), {}
    for name, distribution in spec.parameters.items():
        # A stream per parameter, so that editing one leaves the others' draws alone.
        rng = np.random.default_rng([seed, zlib.crc32(group.encode()), zlib.crc32(name.encode())])
        drawn[name] = _draw(distribution, declared.get(name, Parameter(0)), spec.count, rng)
    return drawn


def _draw(
    spec: Distribution, limits: Parameter, count: int, rng: np.random.Generator
) -> np.ndarray:
    if spec.uniform:
        return rng.uniform(*spec.uniform, count)
    if spec.choice:
        return rng.choice(spec.choice, count)
    if spec.values:
        return np.array(spec.values)

    def sample(size: int) -> np.ndarray:
        if spec.lognormal:
            return rng.lognormal(np.log(spec.lognormal[0]), spec.lognormal[1], size)
        assert spec.normal
        return rng.normal(*spec.normal, size)

    # Unbounded distributions are cut to the parameter's range by drawing again.
    values = sample(count)
    for _ in range(100):
        outside = (values < limits.low) | (values > limits.high)
        values[outside] = sample(int(outside.sum()))
    return values
