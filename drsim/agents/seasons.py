"""Events: `evaluate` under its released name, and one real season simulated under a policy."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.agents.evaluation import evaluate, table_of
from drsim.agents.policy import Policy, make_controller
from drsim.errors import InputError, Notice, warn_of
from drsim.learners.readings import check_meters
from drsim.progress import Progress, quiet
from drsim.room import check_memory
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.events.dispatch import THRESHOLD, EventDispatch, EventResult
from drsim.tasks.events.seasons import WARM_UP_DAYS, Seasons

_HISTORY_DAYS = 56
# The load and the true baseline, each in the ledger's single precision and in the result's double.
_BYTES_PER_READING = 24


@dataclass(frozen=True, eq=False)
class EventEvaluation:
    """The outcome of `evaluate_events`.

    Attributes:
        scenario: the scenario that was run.
        split: "train" or "held-out".
        results: each policy's figures by its name.
        episodes: a row per season, with its profit under each policy, in currency.
        traces: by policy, the info of each day.
        notices: the warnings, each with its code.
    """

    scenario: Scenario
    split: str
    results: dict[str, EventResult]
    episodes: pd.DataFrame
    traces: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    def table(self) -> pd.DataFrame:
        """Return the results as a table, with a row per policy."""
        return table_of(self.results)


@dataclass(frozen=True, eq=False)
class EventSimulation:
    """The outcome of `simulate_events`. Its series begin up to 56 days before the season.

    Attributes:
        scenario: the scenario that was run.
        load_kwh: what was metered, with a column per customer.
        true_baseline_kwh: what the same customers would have used without any event.
        temperature_c: outdoors.
        events: the `start` and `end` of each event.
        days: the info of each day of the season.
        notices: the warnings, each with its code.
    """

    scenario: Scenario
    load_kwh: pd.DataFrame
    true_baseline_kwh: pd.DataFrame
    temperature_c: pd.DataFrame
    events: pd.DataFrame
    days: pd.DataFrame
    notices: tuple[Notice, ...]


def evaluate_events(
    policies: Mapping[str, Policy],
    scenario: ScenarioSource,
    *,
    split: str = "held-out",
    seasons: int = 48,
    seed: int = 0,
    progress: Progress = quiet,
) -> EventEvaluation:
    """Score policies that call events, as `evaluate` does with `env="events"`.

    Args:
        policies, scenario, split, seed: as for `evaluate`.
        seasons: how many to score.
        progress: called with a stage's name and the share of it that is done.

    Returns:
        An `EventEvaluation`. A score of 0 is to call no event, and 1 is the plan with foresight.
    """
    done = evaluate(
        policies, scenario, "events", split=split, seed=seed, progress=progress, episodes=seasons
    )
    return EventEvaluation(
        done.scenario, split, done.results, done.episodes, done.traces, done.notices
    )


def simulate_events(
    scenario: ScenarioSource,
    policy: Policy = THRESHOLD,
    *,
    enrolled: Collection[str] | None = None,
    seed: int = 0,
) -> EventSimulation:
    """Run the series' own hottest or coldest season, day after day.

    Args:
        scenario: what `load_scenario` takes.
        policy: anything that `evaluate` takes without `wrap`. By default the threshold rule.
        enrolled: the names of the customers who are called. By default all.
        seed: fixes the noise.

    Returns:
        An `EventSimulation`, with each customer's load and true baseline, and the events.
    """
    task = EventDispatch(scenario := load_scenario(scenario))
    programme = task.programme
    names, whole = scenario.customer_names, np.flatnonzero(programme.whole)
    if enrolled and set(enrolled) <= set(scenario.numbered_names) - set(names):
        names_by_number = dict(zip(scenario.numbered_names, names, strict=True))
        enrolled = [names_by_number[name] for name in enrolled]
    check_meters(list(enrolled or ()), names, f"The scenario {scenario.name}")
    length = min(programme.rules.season_days, len(whole) - WARM_UP_DAYS)
    if length < 1:
        raise InputError(
            f"The series has {len(whole)} whole days. Give over {WARM_UP_DAYS}, so that a "
            "baseline has some history."
        )
    first = WARM_UP_DAYS + int(
        np.convolve(programme.climate[whole[WARM_UP_DAYS:]], np.ones(length), "valid").argmax()
    )
    warm_up = min(first, _HISTORY_DAYS)
    days = whole[first - warm_up : first + length]
    check_memory(
        _BYTES_PER_READING * len(names) * programme.intervals[days].size,
        f"A season of {len(days)} days for {len(names):,} customers",
        "Simulate fewer customers, or a shorter season.",
    )
    act, notices = make_controller(task, task.fixed("train", seed, 1), "policy", policy)
    season = Seasons(
        programme,
        days[None],
        [seed],
        warm_up,
        None if enrolled is None else np.isin(names, list(enrolled)),
    )
    truth, infos = season.ledger.load_kwh[0].copy(), []
    for day in range(warm_up, len(days)):
        infos.append(season.step(act(season)))
        truth[day] = season.true_baseline_kwh[0]

    index, rows = scenario.inputs.index, programme.intervals[days]
    load, baseline = (
        pd.DataFrame(one.reshape(rows.size, -1).astype(float), index[rows.ravel()], names)
        for one in (season.ledger.load_kwh[0], truth)
    )
    during = rows[season.ledger.called[0]][:, programme.hours]
    step = pd.Timedelta(minutes=scenario.config.step_minutes)
    events = pd.DataFrame({"start": index[during[:, 0]], "end": index[during[:, -1]] + step})
    if events.empty:
        notices.append(Notice("no_events", "The policy called no event in this season."))
    air = pd.DataFrame({"temperature_c": scenario.inputs.temperature_c[rows.ravel()]}, load.index)
    warn_of(notices := task.notices + notices)
    return EventSimulation(
        scenario,
        load,
        baseline,
        air,
        events,
        task.played(infos).trace.drop(columns="season"),
        (*scenario.notices, *notices),
    )
