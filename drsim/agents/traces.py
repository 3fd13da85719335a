"""A whole series simulated under one pricing policy."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from drsim.agents.policy import Policy, in_charge
from drsim.arrays import NUMPY
from drsim.customers.cost import simulated, state_cost
from drsim.devices import resolve_device
from drsim.engine.engine import Outcome, join
from drsim.engine.expectation import not_finite
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.stored_load import PART_READINGS, StoredLoad
from drsim.progress import Progress, quiet
from drsim.room import check_disk, check_memory
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import observing
from drsim.tasks.pricing.planner import plan
from drsim.tasks.pricing.results import trace_of
from drsim.tasks.pricing.task import PLANNER, PricingTask, pricing_task
from drsim.tasks.registry import TaskSource
from drsim.tasks.schedule import Scheduled
from drsim.tasks.task import Controller, EpisodeSet

# A year of 15-minute readings of 140,000 customers. As CSV, its two tables take 130 GB.
_MOST_READINGS = 5_000_000_000
# The noise, and the load and discomfort of the customers and their twin, with working copies.
_BYTES_PER_READING_OF_A_DAY = 100
# The planner keeps every step of an episode, for its gradient.
_BYTES_PER_PLANNED_READING = 150


@dataclass(frozen=True, eq=False)
class Simulation:
    """The outcome of `simulate`.

    Attributes:
        scenario: the scenario that was run.
        trace: the prices and the totals of all customers, by interval.
        load_kwh: what was metered, with a column per customer.
        true_baseline_kwh: what the same customers would have used at the reference price.
        notices: the warnings, each with its code.
    """

    scenario: Scenario
    trace: pd.DataFrame
    load_kwh: pd.DataFrame | StoredLoad
    true_baseline_kwh: pd.DataFrame | StoredLoad
    notices: tuple[Notice, ...]


def simulate(
    scenario: ScenarioSource,
    policy: Policy | str = "flat",
    env: TaskSource = "real-time",
    *,
    days: int | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Progress = quiet,
    on_disk: bool = False,
) -> Simulation:
    """Run the customers through the whole series, or its first `days`, without a break.

    Args:
        scenario: what `load_scenario` takes.
        policy: anything that `evaluate` takes without `wrap`, or "planner". Here the planner works
            an episode at a time, and knows the customers and the series but not this run's noise.
        env: a task that sets prices. For events, see `simulate_events`.
        days: how many to run. By default all.
        seed: fixes the noise.
        device: where the planner computes.
        progress: called with a stage's name and the share done.
        on_disk: leave the customers' readings in temporary files, each table as a `StoredLoad`.
            Memory then does not grow with the days.

    Returns:
        A `Simulation`, with each customer's load and true baseline.
    """
    scenario, device = load_scenario(scenario), resolve_device(device)
    task, calendar = pricing_task(scenario, env, "simulate"), scenario.calendar
    total = len(calendar.dates)
    if days is not None and not 1 <= days <= total:
        raise InputError(
            f"The series has {total} days, so {days} cannot be run. Give 1 to {total}."
        )
    end = int(np.r_[calendar.day_start, calendar.intervals][days or total])
    _check_room(scenario, end, on_disk)
    state_cost("Simulating", simulated(scenario.groups), 2, end, always=False)
    whole = EpisodeSet(np.zeros(1, dtype=np.int64), np.array([seed]), days or total)
    notices: list[Notice] = []
    if isinstance(policy, str) and policy == PLANNER:
        controller = _planned(task, days or total, seed, device, progress)
    else:
        name = getattr(policy, "name", "policy") if isinstance(policy, Scheduled) else "policy"
        own = in_charge(task, whole, name, policy, seed=seed)
        task, controller, notices = cast(PricingTask, own.task), own.controller, own.notices
    warn_of(notices := task.notices + notices)

    names, index = scenario.customer_names, scenario.inputs.index[:end]
    stores = [
        StoredLoad(index, names) if on_disk else np.empty((end, len(names))) for _ in range(2)
    ]
    traces, done = [], 0
    for outcome in _stretches(task, whole, controller, end, progress):
        if not np.isfinite(outcome.cost).all():
            raise not_finite(scenario.groups, scenario.objective)
        traces.append(trace_of(task, outcome, end).drop(columns="episode"))
        for store, lived in zip(stores, (outcome, outcome.baseline), strict=True):
            assert lived is not None
            values = lived.usage.customer_load_kwh[0, : len(traces[-1])]
            if isinstance(store, StoredLoad):
                store.put(values, done, 0)
            else:
                store[done : done + len(values)] = values
        done += len(traces[-1])
    trace = pd.concat(traces)
    load, baseline = (
        one if on_disk else pd.DataFrame(one, trace.index, names, copy=False) for one in stores
    )
    return Simulation(scenario, trace, load, baseline, (*scenario.notices, *notices))


def _check_room(scenario: Scenario, intervals: int, on_disk: bool) -> None:
    count = scenario.customer_count
    what = f"Simulating {count:,} customers for {intervals:,} intervals"
    fewer = f"Simulate fewer customers, or fewer days ({spell('--days')})"
    if count * intervals > _MOST_READINGS:
        raise InputError(
            f"{what} gives {count * intervals:,} readings, and the limit is {_MOST_READINGS:,}. "
            f"{fewer}."
        )
    day, tables = count * min(scenario.calendar.steps_per_day, intervals), 2 * 8 * count * intervals
    if on_disk:
        check_memory(_BYTES_PER_READING_OF_A_DAY * day, what, "Simulate fewer customers.")
        check_disk(tables, what)
    else:
        needed = tables + _BYTES_PER_READING_OF_A_DAY * day
        check_memory(needed, what, f"{fewer}, or pass on_disk=True.")


def _stretches(
    task: PricingTask, whole: EpisodeSet, controller: Controller, end: int, progress: Progress
) -> Iterator[Outcome]:
    """The outcomes up to the interval `end`, joined into parts that fit in memory."""
    episodes, outcomes, first = task.begin(whole, detail=True), [], 0
    while episodes.index[0] < end:
        outcomes.append(episodes.step(controller(episodes)))
        now = int(episodes.index[0])
        progress("Simulating", min(now / end, 1.0))
        if now >= end or (now - first) * task.world.customer_count >= PART_READINGS:
            joined = outcomes[0] if len(outcomes) == 1 else join(NUMPY, outcomes)
            outcomes, first = [], now
            yield joined
            del joined


def _planned(
    task: PricingTask, days: int, seed: int, device: str, progress: Progress
) -> Controller:
    calendar = task.world.calendar
    length = min(calendar.episode_days, days)
    count = task.world.customer_count
    check_memory(
        _BYTES_PER_PLANNED_READING * count * length * calendar.steps_per_day,
        f"Planning {length} days for {count:,} customers",
        "Choose another policy, or simulate fewer customers.",
    )
    # The last episode overlaps the one before it, so as not to run past the series.
    start = calendar.day_start[np.minimum(np.arange(0, days, length), days - length)]
    chosen = EpisodeSet(start, np.random.default_rng(seed).integers(2**63, size=len(start)), length)
    reference = task.action_for(task.world.price.reference)
    rivals = [observing(task, task.rule(name)) for name in task.rivals[:1]]
    actions = plan(task, chosen, [task.constant(chosen, reference), *rivals], progress, device)
    episodes = task.episodes(chosen)
    by_interval = np.full((len(calendar.hour), task.action_size), reference)
    for step in range(actions.shape[1]):
        by_interval[episodes.index] = actions[:, step]
        episodes.step(actions[:, step])
    return lambda running: by_interval[running.index]
