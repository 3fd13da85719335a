"""Outcomes as tables by time, and a whole series simulated under one policy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.agents.agent import Agent
from drsim.agents.planner import plan
from drsim.agents.policy import Policy, controller_of
from drsim.agents.rules import rule_for
from drsim.arrays import Backend
from drsim.devices import resolve_device
from drsim.errors import InputError, Notice
from drsim.progress import Progress, quiet
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.episodes import Episodes, Outcome
from drsim.simulation.observation import Observer, observer_of
from drsim.simulation.play import Controller, EpisodeSet, join
from drsim.simulation.world import not_finite, world_of


@dataclass(frozen=True, eq=False)
class Simulation:
    """`trace` has the totals by interval. The other two tables have a column per customer."""

    scenario: Scenario
    trace: pd.DataFrame
    load_kwh: pd.DataFrame
    true_baseline_kwh: pd.DataFrame
    notices: tuple[Notice, ...]


def trace_of(scenario: Scenario, outcome: Outcome, end: int | None = None) -> pd.DataFrame:
    """A row per interval of each episode, up to the interval `end`."""
    world, baseline = world_of(scenario), outcome.baseline
    assert baseline is not None
    kept = outcome.live & (outcome.interval < (end or scenario.calendar.intervals))
    at = outcome.interval[kept]
    columns = {
        "episode": np.nonzero(kept)[0],
        "price": outcome.price[kept],
        "wholesale_price": world.wholesale_price[at],
        "temperature_c": world.temperature_c[at],
        "load_kwh": outcome.usage.load_kwh[kept],
        "baseline_kwh": baseline.usage.load_kwh[kept],
        "discomfort": outcome.usage.discomfort[kept],
        "cost": outcome.cost[kept],
        "baseline_cost": baseline.cost[kept],
    }
    if world.objective.kind == "tracking":
        columns["target_kwh"] = world.target_kwh[at]
    return pd.DataFrame(columns, index=scenario.inputs.index[at])


def simulate(
    scenario: ScenarioSource,
    policy: Policy | str = "flat",
    env: str = "real-time",
    *,
    days: int | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Progress = quiet,
) -> Simulation:
    """Run the customers through the whole series, or its first `days`, without a break.

    `policy` is anything that `evaluate` takes, or "planner". Here the planner works an episode at
    a time, and knows the customers and the series but not this run's noise.
    """
    scenario, device = load_scenario(scenario), resolve_device(device)
    observer, calendar = observer_of(world_of(scenario), env), scenario.calendar
    total = len(calendar.dates)
    if days is not None and not 1 <= days <= total:
        raise InputError(
            f"The series has {total} days, so {days} cannot be run. Give 1 to {total}."
        )
    end = int(np.r_[calendar.day_start, calendar.intervals][days or total])
    notices = policy.check_fit(observer) if isinstance(policy, Agent) else []
    if policy == "planner":
        controller = _planned(observer, days or total, seed, device, progress)
    else:
        controller = controller_of(
            rule_for(observer, policy, seed) if isinstance(policy, str) else policy
        )

    episodes, outcomes = Episodes(observer, np.zeros(1), [seed], baseline=True, detail=True), []
    while episodes.index[0] < end:
        outcomes.append(episodes.step(controller(episodes)))
        progress("Simulating", min(episodes.index[0] / end, 1.0))
    outcome = join(Backend(), outcomes)
    if not np.isfinite(outcome.cost).all():
        raise not_finite(scenario.groups)
    trace = trace_of(scenario, outcome, end).drop(columns="episode")

    def by_customer(lived: Outcome | None) -> pd.DataFrame:
        assert lived is not None and lived.usage.customer_load_kwh is not None
        values = lived.usage.customer_load_kwh[0, :end]
        return pd.DataFrame(values, index=trace.index, columns=scenario.customer_names)

    tables = by_customer(outcome), by_customer(outcome.baseline)
    return Simulation(scenario, trace, *tables, (*scenario.notices, *notices))


def _planned(
    observer: Observer, days: int, seed: int, device: str, progress: Progress
) -> Controller:
    calendar = observer.world.calendar
    length = min(calendar.episode_days, days)
    # The last episode overlaps the one before it, so as not to run past the series.
    start = calendar.day_start[np.minimum(np.arange(0, days, length), days - length)]
    chosen = EpisodeSet(start, np.random.default_rng(seed).integers(2**63, size=len(start)), length)
    rivals = [controller_of(rule_for(observer, name)) for name in ("flat", "tou")]
    actions = plan(observer, chosen, rivals, progress, device)
    episodes = Episodes(observer, chosen.start, chosen.seeds.tolist())
    reference = observer.action_for(observer.world.price.reference)
    by_interval = np.full((len(calendar.hour), observer.action_size), reference)
    for step in range(actions.shape[1]):
        by_interval[episodes.index] = actions[:, step]
        episodes.step(actions[:, step])
    return lambda running: by_interval[running.index]
