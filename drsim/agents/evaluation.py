"""Score policies on the same days and noise, between the best flat price and the planner."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from drsim.agents.agent import Agent
from drsim.agents.planner import follow, plan
from drsim.agents.policy import Policy, controller_of
from drsim.agents.rules import best_flat_price, flat_rule, rule_for
from drsim.agents.traces import trace_of
from drsim.devices import resolve_device
from drsim.errors import InputError, Notice
from drsim.progress import Progress, quiet
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.episodes import Episodes, Outcome
from drsim.simulation.observation import Observer, observer_of
from drsim.simulation.play import Controller, EpisodeSet, fixed_episodes, play
from drsim.simulation.world import not_finite, world_of

LEVEL = 0.95
FLAT, PLANNER = "best flat", "planner"
_RESAMPLES = 4000


@dataclass(frozen=True)
class PolicyResult:
    """One policy's figures. Money is in currency per day, averaged over the episodes.

    Attributes:
        score: 0 is the best flat price and 1 the planner. `score_low` and `score_high` bound it
            with 95% confidence, by a bootstrap over the episodes.
        cost: the objective, with the tail after each episode.
        peak_kw: the highest load of any interval.
        peak_to_average: the mean over episodes of their peak over their mean load.
        ramping_kw: the mean size of the change in load from one interval to the next.
        bills: what the customers pay.
        worst_tenth_percent: how much more the worst-off tenth of customers bear, in bills and
            discomfort, than under the best flat price, as a share of their bills at the reference.
    """

    score: float
    score_low: float
    score_high: float
    cost: float
    peak_kw: float
    peak_to_average: float
    ramping_kw: float
    mean_price: float
    bills: float
    discomfort: float
    worst_tenth_percent: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Results by policy name, with "best flat" and "planner" among them.

    `episodes` holds each episode's cost under each policy, and `traces` each policy's prices and
    loads by interval.
    """

    scenario: Scenario
    env: str
    split: str
    results: dict[str, PolicyResult]
    best_flat_price: float
    episodes: pd.DataFrame
    traces: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    def table(self) -> pd.DataFrame:
        """A row per policy."""
        return pd.DataFrame([{"policy": k, **asdict(v)} for k, v in self.results.items()])


@dataclass(frozen=True, eq=False)
class _Run:
    """What is kept of one policy's episodes: totals, and each customer's sums."""

    trace: pd.DataFrame
    cost: np.ndarray
    load_kw: np.ndarray
    bills: np.ndarray
    discomfort: np.ndarray
    reference_bills: np.ndarray


def evaluate(
    policies: Mapping[str, Policy | str],
    scenario: ScenarioSource,
    env: str = "real-time",
    *,
    split: str = "held-out",
    seed: int = 0,
    device: str = "auto",
    progress: Progress = quiet,
) -> Evaluation:
    """Run each named policy on the same episodes, whose noise `seed` fixes.

    A policy is an `Agent`, a function from a batch of observations to actions, a Stable-Baselines3
    model, or the name of a rule. `split="train"` scores on training days, for tuning. The
    planner runs on `device`.
    """
    if not isinstance(policies, Mapping) or {FLAT, PLANNER} & set(policies):
        raise InputError(
            f"Give the policies by name, such as {{'mine': policy}}. '{FLAT}' and '{PLANNER}' are "
            "always added, so choose other names."
        )
    if env == "events":
        raise InputError("Events are scored by season. Use drsim.agents.evaluate_events.")
    scenario, device = load_scenario(scenario), resolve_device(device)
    observer = observer_of(world_of(scenario), env)
    chosen, notices = fixed_episodes(observer, split, seed), list(scenario.notices)
    runs = {}
    for name, policy in policies.items():
        notices += policy.check_fit(observer) if isinstance(policy, Agent) else []
        policy = rule_for(observer, policy, seed) if isinstance(policy, str) else policy
        runs[name] = _run(scenario, observer, chosen, controller_of(policy))

    price, *controllers = _references(_Task(observer, split, seed, progress, device))
    for name, controller in zip((FLAT, PLANNER), controllers, strict=True):
        runs[name] = _run(scenario, observer, chosen, controller)

    days = len(chosen) * chosen.days
    results = {
        name: _summarise(run, runs[FLAT], runs[PLANNER], seed, days) for name, run in runs.items()
    }
    first_days = {"first_day": scenario.inputs.index[chosen.start].strftime("%Y-%m-%d")}
    return Evaluation(
        scenario,
        env,
        split,
        results,
        price,
        pd.DataFrame(first_days | {f"cost_{name}": run.cost for name, run in runs.items()}),
        {name: run.trace for name, run in runs.items()},
        tuple(dict.fromkeys(notices + _doubts(results, runs))),
    )


@dataclass(frozen=True)
class _Task:
    observer: Observer
    split: str
    seed: int
    progress: Progress = field(compare=False)
    device: str = field(compare=False)


@lru_cache(4)
def _references(task: _Task) -> tuple[float, Controller, Controller]:
    """The best flat price, its rule and the plan. They take far longer than any policy."""
    observer, chosen = task.observer, fixed_episodes(task.observer, task.split, task.seed)
    price = best_flat_price(observer, chosen)
    rules = [flat_rule(observer, price), *(rule_for(observer, n) for n in ("tou", "wholesale"))]
    rivals = [controller_of(rule) for rule in rules]
    return price, rivals[0], follow(plan(observer, chosen, rivals, task.progress, task.device))


def _run(
    scenario: Scenario, observer: Observer, chosen: EpisodeSet, controller: Controller
) -> _Run:
    episodes = Episodes(observer, chosen.start, chosen.seeds.tolist(), baseline=True, detail=True)
    outcome, tail = play(episodes, controller, chosen.days)
    cost = outcome.cost.sum(1) + tail.cost.sum(1)
    if not np.isfinite(cost).all():
        raise not_finite(scenario.groups)
    assert outcome.baseline is not None
    return _Run(
        trace_of(scenario, outcome),
        cost,
        np.where(outcome.live, outcome.usage.load_kwh, np.nan) / scenario.calendar.step_hours,
        _bills(outcome),
        np.sum(outcome.usage.customer_discomfort, axis=(0, 1)),
        _bills(outcome.baseline),
    )


def _bills(outcome: Outcome) -> np.ndarray:
    return np.einsum("ek,ekn->n", outcome.price, outcome.usage.customer_load_kwh) / 1000


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """0 where there is no whole to take a share of."""
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)


def scored(gain: np.ndarray, possible: np.ndarray, seed: int) -> tuple[float, float, float]:
    """The share of the possible gain over all episodes, and its interval by a bootstrap."""
    resamples = np.random.default_rng(seed).integers(len(gain), size=(_RESAMPLES, len(gain)))
    scores = _ratio(gain[resamples].sum(axis=1), possible[resamples].sum(axis=1))
    low, high = np.quantile(scores, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return float(_ratio(gain.sum(), possible.sum())), float(low), float(high)


def _summarise(run: _Run, flat: _Run, planner: _Run, seed: int, days: int) -> PolicyResult:
    gain, possible = flat.cost - run.cost, flat.cost - planner.cost
    if not _prices_matter(flat, planner):
        possible = np.zeros_like(possible)
    score, low, high = scored(gain, possible, seed)
    extra = (run.bills - flat.bills) + (run.discomfort - flat.discomfort)
    harm = np.sort(100 * _ratio(extra, np.abs(run.reference_bills)))
    steps = [np.abs(np.diff(row[~np.isnan(row)])) for row in run.load_kw]
    return PolicyResult(
        score=score,
        score_low=low,
        score_high=high,
        cost=float(run.cost.sum() / days),
        peak_kw=float(np.nanmax(run.load_kw)),
        peak_to_average=float(_ratio(np.nanmax(run.load_kw, 1), np.nanmean(run.load_kw, 1)).mean()),
        ramping_kw=float(np.concatenate(steps).mean()),
        mean_price=float(run.trace["price"].mean()),
        bills=float(run.bills.sum() / days),
        discomfort=float(run.discomfort.sum() / days),
        worst_tenth_percent=float(harm[-max(1, len(harm) // 10) :].mean()),
    )


def _prices_matter(flat: _Run, planner: _Run) -> bool:
    return bool((flat.cost - planner.cost).sum() > 1e-9 * np.abs(flat.cost).sum())


def _doubts(results: dict[str, PolicyResult], runs: dict[str, _Run]) -> list[Notice]:
    notices, count = [], len(runs[FLAT].cost)
    if not _prices_matter(runs[FLAT], runs[PLANNER]):
        message = "The planner does no better than a flat price here, so every score is given as 0."
        notices.append(Notice("nothing_to_gain", message))
    if count < 5:
        message = f"Only {count} episode(s) were scored: too few for the intervals to be trusted."
        notices.append(Notice("few_episodes", message))
    for name, result in results.items():
        if result.score_low > 1.001:
            message = f"'{name}' beat the planner, which found only a local optimum here."
            notices.append(Notice("planner_beaten", message))
    return notices
