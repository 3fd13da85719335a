"""Run a customer model on plain arrays, with no scenario and no environment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from drsim.arrays import Array, Backend, is_tensor, to_numpy
from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Group
from drsim.customers.model import Arrays, CustomerModel, complete_parameters, declared_parameters
from drsim.customers.registry import ModelClass, model_of
from drsim.errors import InputError


@dataclass(frozen=True, eq=False)
class Trial:
    """The outcome of `run_trial`.

    Attributes:
        consumption_kwh: (E, T, N), by interval.
        discomfort: (E, T, N), in currency.
        state: the state after the last step.
        reported: what the model reports by name, such as "missing_kwh", each (E, T, N).
    """

    consumption_kwh: Array
    discomfort: Array
    state: Arrays
    reported: Arrays = field(default_factory=dict)


def run_trial(
    model: CustomerModel | ModelClass | str,
    prices: Array,
    parameters: Arrays | None = None,
    *,
    profile: Array = 1.0,
    temperature_c: Array = 20.0,
    noise: Array = 0.0,
    announced: bool = True,
    step_minutes: int = 60,
    reference_price: float = 40.0,
    series: Mapping[str, Array] | None = None,
    first_weekday: int = 0,
) -> Trial:
    """Step N customers from midnight through `prices`, and return what they did.

    Args:
        model: the customers' model: an instance, a class, or a name such as "ev".
        prices: per MWh, of shape (T,) or (E, T). With a tensor the trial runs in torch, and has
            gradients.
        parameters: by name, each a number or of shape (N,). The others take their defaults.
        profile: demand as a share of `peak_kw`. It broadcasts to (E, T).
        temperature_c: outdoors. It broadcasts to (E, T).
        noise: standard normal draws. They broadcast to (E, T, N).
        announced: whether each day's prices are known at its start.
        step_minutes: the length of an interval.
        reference_price: per MWh. The customers start settled at it.
        series: what `signal.series(name)` gives, by name. Each broadcasts to (E, T).
        first_weekday: that of the first day. Monday is 0.

    Returns:
        A `Trial`, of tensors if the prices are a tensor.
    """
    model = model_of(model)
    backend = Backend(str(prices.device)) if is_tensor(prices) else Backend()
    prices = backend.asarray(prices if is_tensor(prices) else np.asarray(prices, dtype=float))
    if prices.ndim not in (1, 2) or 0 in prices.shape:
        raise InputError(f"prices has the shape {tuple(prices.shape)}. Give (T,) or (E, T).")
    prices = prices[None] if prices.ndim == 1 else prices
    environments, steps = prices.shape
    given = dict(parameters or {})
    plain = {name: to_numpy(value) for name, value in given.items()}
    count = max([1, *np.shape(noise)[-1:], *(value.size for value in plain.values())])
    values = {k: backend.asarray(v) for k, v in complete_parameters(model, plain, count).items()}
    for name, declared in declared_parameters(model).items():
        source = given.get(name, given.get(str(declared.default)))
        if is_tensor(source):
            values[name] = backend.asarray(source).expand(count)

    def end_to_end(name: str, given: Array) -> np.ndarray:
        try:
            wide = np.broadcast_to(to_numpy(given).astype(float), (environments, steps))
        except ValueError:
            raise InputError(
                f"{name} has the shape {np.shape(given)}. Make it broadcast to that of the prices, "
                f"{(environments, steps)}."
            ) from None
        return wide.ravel()

    named = {name: end_to_end(f"series['{name}']", one) for name, one in (series or {}).items()}
    named.setdefault("weather", end_to_end("temperature_c", temperature_c))
    # The environments lie end to end on one calendar.
    conditions = replace(
        Conditions.of_days(
            steps, named, step_minutes, reference_price, first_weekday, environments
        ),
        profile=end_to_end("profile", profile)[:, None],
        columns=np.zeros(count, dtype=int),
    )
    noise = np.broadcast_to(np.asarray(noise, dtype=float), (environments, steps, count))
    start = np.flatnonzero(conditions.starts_day).reshape(environments, -1)
    cohort = cohort_of(
        Group("trial", model, values, conditions), start[:, 0], backend, model.reported
    )
    block = Block(start, prices, announced, conditions.steps_left[start])
    consumption, discomfort, *reports = cohort.advance(block, noise, detail=True, keeps_plans=True)
    return Trial(
        consumption, discomfort, cohort.state, dict(zip(model.reported, reports, strict=True))
    )
