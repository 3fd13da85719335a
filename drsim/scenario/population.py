"""Draw the customers of a scenario."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drsim.customers.conditions import Conditions
from drsim.customers.driver import Group
from drsim.customers.model import CustomerModel, Parameter, complete_parameters, declared_parameters
from drsim.customers.networks import networks_of
from drsim.customers.registry import find_model, is_model_class, make_model
from drsim.errors import InputError, suggest
from drsim.room import check_memory
from drsim.scenario.calendar import EpisodeCalendar, padded
from drsim.scenario.inputs import Inputs
from drsim.scenario.schema import Distribution, GroupConfig, ScenarioConfig

# A dozen parameters, with their working copies.
_BYTES_PER_CUSTOMER = 200


def build_groups(
    config: ScenarioConfig, inputs: Inputs, calendar: EpisodeCalendar, source: str
) -> tuple[Group, ...]:
    """Each group with its model, its drawn parameters and the series that it follows."""
    count = sum(spec.count for spec in config.groups)
    check_memory(
        _BYTES_PER_CUSTOMER * count, f"{source}: drawing {count:,} customers", "Give fewer."
    )
    load_kw, peaks = _load_and_peaks(inputs, calendar)
    profile, series = padded(load_kw / _sizes(peaks)), padded_series(inputs)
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
            sizes = _sizes(parameters["peak_kw"])
            shares, columns = padded(load_kw[:, columns] / sizes), np.arange(spec.count)
        stand_in = config.objective.unknown_discomfort or "myopic"
        conditions = Conditions.on(
            calendar.clock, shares, columns, series, config.price.reference, stand_in
        )
        groups.append(Group(name, model, parameters, conditions))
        customers += spec.count
    return tuple(groups)


def padded_series(inputs: Inputs) -> dict[str, np.ndarray]:
    """All series but the load, as customers and objectives read them."""
    return {name: padded(series.values) for name, series in inputs.items() if name != "load"}


def as_forecast(
    groups: Sequence[Group], config: ScenarioConfig, inputs: Inputs, calendar: EpisodeCalendar
) -> tuple[Group, ...]:
    """Return the same customers with the forecast series in place of the actual ones."""
    series = {name: padded(one.expected.values) for name, one in inputs.items() if name != "load"}
    _, peaks = _load_and_peaks(inputs, calendar)
    load_kw = inputs["load"].expected.frame.to_numpy() / calendar.step_hours
    if load_kw.shape[1] < len(peaks):  # a forecast of the total is shared out by the meters' sizes
        load_kw = load_kw * peaks / (peaks.sum() or 1.0)
    meters, customers, expecting = list(inputs.load_kwh.columns), 0, []
    for group, spec in zip(groups, config.groups, strict=True):
        shares = load_kw / _sizes(peaks)
        if spec.own_load:
            own = load_kw[:, _columns(spec, meters, customers)]
            shares = own / _sizes(group.parameters["peak_kw"])
        conditions = replace(group.conditions, series=series, profile=padded(shares))
        expecting.append(replace(group, conditions=conditions))
        customers += spec.count
    return tuple(expecting)


def _load_and_peaks(inputs: Inputs, calendar: EpisodeCalendar) -> tuple[np.ndarray, np.ndarray]:
    """The held-out days set no scale, so that nothing about them reaches an agent in training."""
    load_kw = inputs.load_kwh.to_numpy() / calendar.step_hours
    return load_kw, np.abs(load_kw[calendar.training_intervals]).max(axis=0)


def _sizes(peaks: np.ndarray) -> np.ndarray:
    return np.where(peaks > 0, peaks, 1.0)


def _model(spec: GroupConfig) -> CustomerModel:
    model = spec.model
    if isinstance(model, str):
        try:
            model = find_model(model, [Path(spec.folder or ""), Path.cwd()])
        except InputError as error:
            raise InputError(f"model: {error}") from error.__cause__
    if isinstance(model, CustomerModel) and networks_of(model):
        return model  # its weights may have been trained, and no options can say them
    if not is_model_class(model):
        raise InputError(
            f"model: {model!r} is neither a name nor a subclass of CustomerModel or Simulator. "
            "Give the class itself, and its arguments under options."
        )
    try:
        return make_model(model, spec.options, Path(spec.folder or ""))
    except InputError as error:
        raise InputError(f"options: {error}") from error.__cause__


def _name(spec: GroupConfig, model: CustomerModel, taken: Sequence[str]) -> str:
    name = spec.name or (spec.model if isinstance(spec.model, str) else type(model).__name__)
    if name in taken:
        raise InputError(f"name: two groups are called '{name}'. Give each a name of its own.")
    return name


def own_meters(specs: Sequence[GroupConfig], meters: list[str]) -> list[str]:
    """Each customer's meter, or nothing unless all have the load of one that no other has."""
    names: list[str] = []
    enough = sum(spec.count for spec in specs) <= len(meters) and meters != ["load_kwh"]
    if enough and all(spec.own_load for spec in specs):
        for spec in specs:
            names += [meters[column] for column in _columns(spec, meters, len(names))]
    return names if len(set(names)) == len(names) else []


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
        drawn[name] = draw_parameter(
            distribution, declared.get(name, Parameter(0)), spec.count, rng
        )
    return drawn


def draw_parameter(
    spec: Distribution, limits: Parameter, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Values for `count` customers."""
    if spec.uniform:
        return rng.uniform(*spec.uniform, count)
    if spec.choice:
        return rng.choice(spec.choice, count)
    if spec.share is not None:
        # Raising the share adds customers to those who were chosen, and drops none.
        return 1.0 * (rng.permutation(count) < round(spec.share * count))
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
        if not outside.any():
            break
        values[outside] = sample(int(outside.sum()))
    return values
