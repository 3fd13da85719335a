"""Step any customer model through the days of a meter."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, to_numpy
from drsim.blocks import Block
from drsim.customers import CustomerModel, QPCustomer
from drsim.customers.cohorts import cohort_of
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Cohort, Group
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
    conditions = _with_demand(calendar(days, series or {}), days, demand, values["peak_kw"])
    if type(model) is QPCustomer or hasattr(model, "formulate"):
        width = lengths[rows].max()
        prices = backend.asarray(days.price[rows, :width])
        block = Block(clock.day_start[rows], prices, days.announced, lengths[rows])
        steps = np.minimum(np.arange(days.live.shape[1]), width - 1)
        places = np.arange(len(rows))[:, None] * width + steps
    else:
        block, places = all_days(days, rows.max() + 1, backend), days.interval[rows]
    start = block.start.reshape(len(block.prices), -1)[:, 0]
    cohort = cohort_of(Group("meters", model, values, conditions), start, backend)
    load = cohort.advance(block, detail=True)[0].reshape(-1, count)[backend.asarray(places)]
    change = backend.xp.permute_dims(load, (2, 0, 1)) - backend.asarray(demand[:, rows])
    return change * backend.asarray(days.live[rows])


class Stepper:
    """`simulated_change` for one meter in NumPy, with what stays the same between calls kept."""

    def __init__(self, model: CustomerModel) -> None:
        self.model = model
        self._kind: type[Cohort] | None = None

    def on_cells(
        self, values: Arrays, demand_kwh: np.ndarray, days: Days, usable: np.ndarray
    ) -> np.ndarray:
        """(cells, N): what N customers add to `demand_kwh` (D, T) in the `usable` cells."""
        interval = days.interval[usable]
        conditions, block = _prepared(days, int(days.clock.day[interval[-1]]) + 1)
        conditions = _with_demand(conditions, days, demand_kwh[None], values["peak_kw"])
        group = Group("meters", self.model, values, conditions)
        cohort = (self._kind or cohort_of)(group, block.start[:, 0])
        # To choose the driver, `cohort_of` searches the model for torch modules, which is slow.
        if type(cohort) is Cohort and cohort.group.model is self.model:
            self._kind = Cohort
        load = cohort.advance(block, detail=True)[0][0]
        load = load if len(load) == len(interval) else load.take(interval, axis=0)
        return np.subtract(load.T, demand_kwh[usable], order="C").T


def _prepared(days: Days, count: int) -> tuple[Conditions, Block]:
    if ("block", count) not in days.kept:
        days.kept["block", count] = calendar(days, days.series), all_days(days, count, NUMPY)
    return days.kept["block", count]


def all_days(days: Days, count: int, backend: Backend) -> Block:
    """The first `count` days, one after the other."""
    live = days.live[:count]
    prices, lengths = backend.asarray(days.price[:count][live][None]), live.sum(axis=1)[None]
    return Block(days.clock.day_start[None, :count], prices, days.announced, lengths)


def calendar(days: Days, series: Mapping[str, np.ndarray]) -> Conditions:
    """The conditions of the readings, for one customer with no demand."""
    clock = days.clock
    air = np.full(days.live.shape, _MILD_C) if days.temperature_c is None else days.temperature_c
    # A short day among longer ones looks a few intervals past its end.
    padded = np.r_[np.arange(len(clock.day)), np.full(days.live.shape[1], len(clock.day) - 1)]
    return Conditions(
        profile=np.zeros((len(padded), 1)),
        columns=np.zeros(1, dtype=int),
        series={name: one[padded] for name, one in {"weather": air[days.live], **series}.items()},
        hour=clock.hour[padded],
        day_of_week=clock.day_of_week[padded],
        steps_left=clock.steps_left[padded],
        starts_day=clock.starts_day[padded],
        step_hours=clock.step_hours,
        reference_price=days.reference_price,
        share_chance=True,
    )


def _with_demand(known: Conditions, days: Days, demand: np.ndarray, peak_kw: Array) -> Conditions:
    peaks = np.maximum(to_numpy(peak_kw)[: len(demand)], 1e-12) * known.step_hours
    profile, count = np.empty((len(known.hour), len(demand))), len(days.clock.day)
    for column, own, peak in zip(profile.T, demand, peaks, strict=True):
        column[:count] = own[days.live] / peak
    profile[count:] = profile[count - 1]
    return replace(known, profile=profile, columns=np.arange(len(peak_kw)) % len(demand))
