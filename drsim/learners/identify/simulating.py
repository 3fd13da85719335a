"""Step any customer model through the days of a meter."""

from collections.abc import Mapping

import numpy as np

from drsim.arrays import Array, Backend, to_numpy
from drsim.blocks import Block
from drsim.customers import CustomerModel, QPCustomer
from drsim.customers.cohorts import cohort_of
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Group
from drsim.customers.model import Arrays
from drsim.learners.identify.days import Days

# What a customer is told of the weather when the readings have none.
_MILD_C = 20.0


def simulated_change(
    model: CustomerModel,
    values: Arrays,
    demand_kwh: Array,
    days: Days,
    rows: np.ndarray,
    backend: Backend,
    series: Mapping[str, np.ndarray] | None = None,
) -> Array:
    """What N customers add to `demand_kwh` (N or 1, D, T) on the days `rows`: (N, rows, T).

    They live through every day from the first, on the readings' own calendar, so that their state
    is right however long it lasts. Those known to forget all at midnight live through the days
    side by side. `series` are by interval of the readings.
    """
    clock, count = days.clock, len(values["peak_kw"])
    demand, lengths = to_numpy(demand_kwh), days.live.sum(axis=1)
    peaks = np.maximum(to_numpy(values["peak_kw"])[: len(demand)], 1e-12)
    air = np.full(days.live.shape, _MILD_C) if days.temperature_c is None else days.temperature_c
    # A short day among longer ones looks a few intervals past its end.
    padded = np.r_[np.arange(len(clock.day)), np.full(days.live.shape[1], len(clock.day) - 1)]
    named = {"weather": air[days.live], **(series or {})}
    conditions = Conditions(
        profile=(demand[:, days.live].T / (peaks * clock.step_hours))[padded],
        columns=np.arange(count) % len(demand),
        series={name: one[padded] for name, one in named.items()},
        hour=clock.hour[padded],
        day_of_week=clock.day_of_week[padded],
        steps_left=clock.steps_left[padded],
        starts_day=clock.starts_day[padded],
        step_hours=clock.step_hours,
        reference_price=days.reference_price,
        share_chance=True,
    )
    if type(model) is QPCustomer or hasattr(model, "formulate"):
        width = lengths[rows].max()
        prices = backend.asarray(days.price[rows, :width])
        block = Block(clock.day_start[rows], prices, days.announced, lengths[rows])
        steps = np.minimum(np.arange(days.live.shape[1]), width - 1)
        places = np.arange(len(rows))[:, None] * width + steps
    else:
        lived = slice(rows.max() + 1)
        prices = backend.asarray(days.price[lived][days.live[lived]][None])
        block = Block(clock.day_start[None, lived], prices, days.announced, lengths[None, lived])
        places = days.interval[rows]
    start = block.start.reshape(len(prices), -1)[:, 0]
    cohort = cohort_of(Group("meters", model, values, conditions), start, backend)
    load = cohort.advance(block, detail=True)[0].reshape(-1, count)[backend.asarray(places)]
    change = backend.xp.permute_dims(load, (2, 0, 1)) - backend.asarray(demand[:, rows])
    return change * backend.asarray(days.live[rows])
