"""The load to expect of a group at the reference price."""

from collections.abc import Sequence

import numpy as np

from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.customers.cost import in_batches, simulated, state_cost
from drsim.customers.driver import Group
from drsim.errors import InputError
from drsim.scenario.calendar import EpisodeCalendar

# A larger group's load is scaled up from this many of its customers.
_SAMPLE = 500
# Whether chance moves the mean is tried on so many days, with about so many customer-days in all.
_TRIAL_DAYS, _TRIAL_CUSTOMER_DAYS = 7, 700
# It counts if it moves some hour by this share of the mean load, and by so many standard errors.
_MATERIAL_SHARE, _SURE = 0.02, 4.0
_MOST_REPEATS = 32
# Simulators are too slow to repeat often, and the chance of fewer than these would not average out.
_FEWEST_SIMULATORS = 10


def expected_load(group: Group, calendar: EpisodeCalendar, chance: bool = True) -> np.ndarray:
    """By interval. It is the load without noise, unless some of the load arrives by `chance`."""
    sample, days = _sample(group), np.arange(len(calendar.day_start))
    slow = simulated([sample])
    work = "Finding the load to expect"
    state_cost(work, slow, len(days), 2 * calendar.steps_per_day, always=False)
    load = _daily(sample, calendar, days)
    if not np.isfinite(load).all():
        raise not_finite([group])
    if chance and _chance_matters(sample, calendar, load):
        repeats = 1 if slow else np.clip(_SAMPLE // sample.count, 1, _MOST_REPEATS)
        load = np.mean(
            [_with_noise(sample, calendar, days, seed) for seed in range(repeats)], axis=0
        )
    live = np.arange(load.shape[1]) < calendar.steps_left[calendar.day_start, None]
    return load[live][: calendar.intervals] * size_kwh([group]) / size_kwh([sample])


def arrives_by_chance(group: Group, calendar: EpisodeCalendar) -> bool:
    """Whether the load to expect differs from the load without noise."""
    if simulated([group]):
        return False
    sample = _sample(group)
    quiet = _daily(sample, calendar, np.arange(len(calendar.day_start)))
    return _chance_matters(sample, calendar, quiet)


def _sample(group: Group) -> Group:
    return group.only(np.sort(np.random.default_rng(0).permutation(group.count)[:_SAMPLE]))


def _daily(
    group: Group, calendar: EpisodeCalendar, days: np.ndarray, noise: np.ndarray | None = None
) -> np.ndarray:
    """(days, slots): all days side by side, each after a day to settle."""
    start = calendar.day_start[np.c_[np.maximum(days - 1, 0), days]]
    lengths = calendar.steps_left[start]
    load = np.zeros((len(days), lengths[:, 1].max()))
    for rows in in_batches(group, np.arange(len(days))):
        eve, width = lengths[rows].max(axis=0)
        prices = np.full((len(rows), eve + width), float(group.conditions.reference_price))
        block = Block(start[rows], prices, True, lengths[rows])
        own = noise if noise is None or len(rows) == len(days) else noise[rows]
        load[rows, :width] = cohort_of(group, block.start[:, 0]).advance(block, own)[0][:, eve:]
    return load


def _with_noise(group: Group, calendar: EpisodeCalendar, days: np.ndarray, seed: int) -> np.ndarray:
    """The mean under one draw and under its negative, in which a symmetric effect cancels."""
    shape = (len(days), 2 * calendar.steps_left.max(), group.count)
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    return (_daily(group, calendar, days, noise) + _daily(group, calendar, days, -noise)) / 2


def _chance_matters(group: Group, calendar: EpisodeCalendar, quiet: np.ndarray) -> bool:
    training = np.flatnonzero(~calendar.held_out)
    days = training[np.linspace(0, len(training) - 1, _TRIAL_DAYS).astype(int)]
    most = _MOST_REPEATS
    if simulated([group]):
        if group.count < _FEWEST_SIMULATORS:
            return False
        most = 2
    days = days.repeat(np.clip(_TRIAL_CUSTOMER_DAYS // (len(days) * group.count), 1, most))
    noisy = _with_noise(group, calendar, days, 0)
    shift = noisy - quiet[days, : noisy.shape[1]]
    # A rare arrival may show only over the whole day, and a regular one only in its hour.
    shift = np.c_[shift, shift.mean(axis=1)]
    mean, error = np.abs(shift.mean(axis=0)), shift.std(axis=0) / np.sqrt(len(days))
    return bool(np.any((mean > _MATERIAL_SHARE * np.abs(noisy).mean()) & (mean > _SURE * error)))


def size_kwh(groups: Sequence[Group]) -> float:
    """The sum of the customers' peaks, per interval: a scale that no series affects."""
    size = sum(float(g.parameters["peak_kw"].sum()) * g.conditions.step_hours for g in groups)
    return size or sum(group.count * group.conditions.step_hours for group in groups)


def not_finite(groups: Sequence[Group], objective: object = None) -> InputError:
    models = " or ".join(dict.fromkeys(type(group.model).__name__ for group in groups))
    message = (
        f"{models} gave a consumption or a discomfort that is not finite. "
        "Run drsim.customers.check_customer_model on it to see where."
    )
    if objective is not None:
        message += (
            f" If it passes, run drsim.simulation.check_objective on {type(objective).__name__}."
        )
    return InputError(message)
