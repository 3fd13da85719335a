"""Run a customer model on plain arrays, with no scenario and no environment."""

from dataclasses import dataclass

import numpy as np

from drsim.arrays import Array, Backend, is_tensor, to_numpy
from drsim.customers.model import Arrays, CustomerModel, complete_parameters, declared_parameters
from drsim.customers.signal import Block, Conditions
from drsim.customers.stepping import Group
from drsim.errors import InputError


@dataclass(frozen=True, eq=False)
class Trial:
    """Consumption and discomfort of shape (E, T, N), and the state after the last step."""

    consumption_kwh: Array
    discomfort: Array
    state: Arrays


def run_trial(
    model: CustomerModel,
    prices: Array,
    parameters: Arrays | None = None,
    *,
    profile: Array = 1.0,
    temperature_c: Array = 20.0,
    noise: Array = 0.0,
    announced: bool = True,
    step_minutes: int = 60,
    reference_price: float = 40.0,
) -> Trial:
    """Step N customers from midnight through `prices`, of shape (T,) or (E, T).

    Each parameter is a number or has the shape (N,). `profile` (demand as a share of `peak_kw`) and
    `temperature_c` broadcast to (E, T), and `noise` to (E, T, N). If `announced`, each day's prices
    are known at its start. If `prices` is a tensor the trial runs in torch, with gradients.
    """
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

    per_day = 24 * 60 // step_minutes
    clock = np.tile(np.arange(steps), environments)

    def end_to_end(series: Array) -> np.ndarray:
        flat = np.broadcast_to(np.asarray(series, dtype=float), (environments, steps)).ravel()
        return np.pad(flat, (0, per_day), mode="edge")

    conditions = Conditions(
        profile=end_to_end(profile)[:, None],
        columns=np.zeros(count, dtype=int),
        temperature_c=end_to_end(temperature_c),
        hour=np.r_[clock % per_day, np.zeros(per_day)] * step_minutes / 60,
        steps_left=np.minimum(per_day - clock % per_day, steps - clock),
        starts_day=clock % per_day == 0,
        step_hours=step_minutes / 60,
        reference_price=reference_price,
    )
    group = Group("trial", model, values, conditions)
    noise = np.broadcast_to(np.asarray(noise, dtype=float), (environments, steps, count))
    start = np.arange(environments) * steps
    state, days = group.initial_state(backend, start), []
    for first in range(0, steps, per_day):
        today = prices[:, first : first + per_day]
        block = Block(start + first, today, announced, np.full(environments, today.shape[1]))
        days.append(group.advance(backend, state, block, noise, first, detail=True))
        state = days[-1].state
    return Trial(
        backend.xp.concat([day.load_kwh for day in days], axis=1),
        backend.xp.concat([day.discomfort for day in days], axis=1),
        state,
    )
