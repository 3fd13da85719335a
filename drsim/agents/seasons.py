"""Score policies for events on held-out seasons, and simulate one real season under a policy."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from drsim.agents.agent import Agent
from drsim.agents.dispatching import foresee, live, play_seasons, seeded_seasons, tuned_threshold
from drsim.agents.evaluation import scored
from drsim.agents.policy import Policy, acting
from drsim.dispatch import Programme, Seasons, programme_of
from drsim.dispatch.seasons import WARM_UP_DAYS
from drsim.errors import InputError, Notice
from drsim.learners.readings import check_meters
from drsim.progress import Progress, quiet
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario

THRESHOLD, FORESIGHT = "threshold", "foresight"
_HISTORY_DAYS = 56
_SUMMED = ("profit", "called", "true_saving_kwh", "estimated_saving_kwh", "payment", "penalty")


@dataclass(frozen=True)
class EventResult:
    """Means per season. A `score` of 0 is to call no event, and 1 is the plan with foresight."""

    score: float
    score_low: float
    score_high: float
    profit: float
    events: float
    true_saving_kwh: float
    estimated_saving_kwh: float
    payment: float
    penalty: float
    opted_out_percent: float


@dataclass(frozen=True, eq=False)
class EventEvaluation:
    """Results by policy. `episodes` has each season's profit, and `traces` each day's info."""

    scenario: Scenario
    split: str
    results: dict[str, EventResult]
    episodes: pd.DataFrame
    traces: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([{"policy": k, **asdict(v)} for k, v in self.results.items()])


@dataclass(frozen=True, eq=False)
class EventSimulation:
    """Loads have a column per customer, and begin up to 56 days before the season.

    `events` has `start` and `end`, and `days` the info of each day of the season.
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
    """Run each named policy, the threshold rule and the plan with foresight on the same seasons."""
    if not isinstance(policies, Mapping) or {THRESHOLD, FORESIGHT} & set(policies):
        raise InputError(
            f"Give the policies by name, such as {{'mine': policy}}. '{THRESHOLD}' and "
            f"'{FORESIGHT}' are always added, so choose other names."
        )
    programme = programme_of(load_scenario(scenario))
    notices = list(programme.scenario.notices)
    runs: dict[str, dict[str, np.ndarray]] = {}
    for name, policy in {**policies, THRESHOLD: tuned_threshold(programme)}.items():
        progress("Scoring", len(runs) / (len(policies) + 2))
        notices += policy.check_fit(programme) if isinstance(policy, Agent) else []
        runs[name] = play_seasons(programme, policy, split, seed, seasons)
    known = seeded_seasons(programme, split, seed, seasons)
    plan = foresee(known)
    runs[FORESIGHT] = live(known, lambda running: plan[:, running.steps])
    progress("Scoring", 1)

    profits = {name: run["profit"].sum(axis=1) for name, run in runs.items()}
    if profits[FORESIGHT].sum() <= 0:
        notices.append(
            Notice(
                "nothing_to_gain",
                "No event pays here, even with foresight, so every score is given as 0.",
            )
        )
    results = {}
    for name, run in runs.items():
        stayed = run["enrolled"][:, -1].mean() / programme.scenario.customer_count
        sums = (float(run[key].sum(axis=1).mean()) for key in _SUMMED)
        results[name] = EventResult(
            *(*scored(profits[name], profits[FORESIGHT], seed), *sums, float(100 - 100 * stayed))
        )
    episodes = pd.DataFrame(
        {"season": np.arange(seasons)} | {f"profit_{k}": v for k, v in profits.items()}
    )
    traces = {name: _by_day(programme, run) for name, run in runs.items()}
    return EventEvaluation(
        programme.scenario, split, results, episodes, traces, tuple(dict.fromkeys(notices))
    )


def _by_day(programme: Programme, run: dict[str, np.ndarray]) -> pd.DataFrame:
    season, day = np.indices(run["profit"].shape)
    table = pd.DataFrame(
        {key: values.ravel() for key, values in ({"season": season, "day": day + 1} | run).items()}
    )
    table.insert(
        2, "date", programme.scenario.inputs.index[table.pop("interval")].strftime("%Y-%m-%d")
    )
    return table


def simulate_events(
    scenario: ScenarioSource,
    policy: Policy = THRESHOLD,
    *,
    enrolled: Collection[str] | None = None,
    seed: int = 0,
) -> EventSimulation:
    """The series' own hottest or coldest season, day after day. Only the `enrolled` are called."""
    programme = programme_of(scenario := load_scenario(scenario))
    names, whole = scenario.customer_names, np.flatnonzero(programme.whole)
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
    notices = policy.check_fit(programme) if isinstance(policy, Agent) else []
    act = acting(tuned_threshold(programme) if policy == THRESHOLD else policy)
    season = Seasons(
        programme,
        days[None],
        [seed],
        warm_up,
        None if enrolled is None else np.isin(names, list(enrolled)),
    )
    truth, infos = season.ledger.load_kwh[0].copy(), []
    for day in range(warm_up, len(days)):
        infos.append(season.step(act(season.observe(), programme.action_size)))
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
    table = _by_day(
        programme, {key: np.transpose([info[key] for info in infos]) for key in infos[0]}
    )
    return EventSimulation(
        scenario,
        load,
        baseline,
        air,
        events,
        table.drop(columns="season"),
        (*scenario.notices, *notices),
    )
