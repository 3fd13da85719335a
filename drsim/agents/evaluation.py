"""Score policies on the same episodes and noise, between a task's two reference policies."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from drsim.agents.policy import Policy, Wrap, in_charge, is_own
from drsim.devices import resolve_device
from drsim.errors import InputError, Notice, suggest, warn_of
from drsim.progress import Progress, quiet
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.registry import TaskSource, task_of
from drsim.tasks.task import Played, References, Task, ratio

LEVEL = 0.95
# A score above this beats the policy that scores 1 by more than rounding.
ABOVE_PLANNER = 1.001
_RESAMPLES = 4000
_FEW_EPISODES = 5


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of `evaluate`.

    Attributes:
        scenario: the scenario that was run.
        env: the name of the task.
        split: "train" or "held-out".
        results: each policy's figures by its name, with the task's references among them: "best
            flat" and "planner" for prices, "threshold" and "foresight" for events.
        best_flat_price: per MWh, or None if the task sets no prices.
        episodes: a row per episode, with its cost or profit under each policy.
        traces: each policy's prices and loads by interval, or its events by day.
        notices: the warnings, each with its code.
        task: the task itself.
    """

    scenario: Scenario
    env: str
    split: str
    results: dict[str, Any]
    best_flat_price: float | None
    episodes: pd.DataFrame
    traces: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]
    task: Task = field(default=None, repr=False)  # type: ignore[assignment]

    def table(self) -> pd.DataFrame:
        """Return the results as a table, with a row per policy."""
        return table_of(self.results)


def table_of(results: Mapping[str, Any]) -> pd.DataFrame:
    rows = ({"policy": name, **asdict(result)} for name, result in results.items())
    return pd.DataFrame([{k: v for k, v in row.items() if v is not None} for row in rows])


def evaluate(
    policies: Mapping[str, Policy | str],
    scenario: ScenarioSource,
    env: TaskSource = "real-time",
    *,
    split: str = "held-out",
    seed: int = 0,
    device: str = "auto",
    progress: Progress = quiet,
    wrap: Wrap | Mapping[str, Wrap] | None = None,
    episodes: int | None = None,
) -> Evaluation:
    """Run each policy on the same episodes, and score it from 0 to 1 between the references.

    A model is scored as it was trained, or refused: a recurrent one keeps its state, and the
    statistics of its `VecNormalize` are applied. Doubts are issued as `NoticeWarning`s.

    Args:
        policies: by name. Each is an `Agent`, a function from a batch of observations to actions,
            a model with `predict` such as Stable-Baselines3's, a `Tariff`, a rule's name, or
            "mpc", which plans again at each decision on the forecasts.
        scenario: what `load_scenario` takes.
        env: "real-time", "day-ahead", "events", or a task of your own.
        split: "held-out", or "train" for tuning.
        seed: fixes the episodes' noise.
        device: where the planner computes.
        progress: called with a stage's name and the share done.
        wrap: puts the wrappers of training around an environment. It applies to every policy but
            drsim's own agents and rules. A mapping gives a function for each policy by its name.
        episodes: the most to score. By default every held-out episode, or 48 seasons.

    Returns:
        An `Evaluation`, whose `table()` has a row per policy.
    """
    scenario, device = load_scenario(scenario), resolve_device(device)
    task = task_of(scenario, env)
    if not isinstance(policies, Mapping) or set(task.reference_names) & set(policies):
        always = " and ".join(f"'{name}'" for name in task.reference_names)
        raise InputError(
            f"Give the policies by name, such as {{'mine': policy}}. {always} are always added, "
            "so choose other names."
        )
    if episodes is not None and episodes < 1:
        raise InputError(f"{episodes} episodes cannot be scored. Give 1 or more.")
    chosen, wraps = task.fixed(split, seed, episodes), _by_name(wrap, policies)
    played: dict[str, Played] = {}
    notices = task.notices
    for name, policy in policies.items():
        own = in_charge(task, chosen, name, policy, wraps.get(name), seed)
        played[name], notices = own.play(chosen), notices + own.notices
    references, doubts = _references(_Request(task, split, seed, episodes, progress, device))
    notices = notices + doubts
    played |= {name: task.play(chosen, own) for name, own in references.controllers.items()}

    zero = played[references.zero] if references.zero else None
    zero_cost = zero.cost if zero else np.zeros(len(chosen))
    possible = zero_cost - played[references.one].cost
    if possible.sum() <= 1e-9 * np.abs(zero_cost).sum():
        possible = np.zeros_like(possible)
    results = {
        name: task.result(scored(zero_cost - own.cost, possible, seed), own, zero)
        for name, own in played.items()
    }
    notices = list(dict.fromkeys(notices + _doubts(results, references, possible)))
    warn_of(notices)
    return Evaluation(
        scenario,
        task.kind,
        split,
        results,
        references.flat_price,
        task.episode_table(chosen, played),
        {name: own.trace for name, own in played.items()},
        (*scenario.notices, *notices),
        task,
    )


def _by_name(wrap: Any, policies: Mapping[str, Policy | str]) -> Mapping[str, Wrap]:
    if wrap is None or callable(wrap):
        wraps = {name: wrap for name, policy in policies.items() if not is_own(policy)}
        if wrap is not None and not wraps:
            raise InputError("wrap is for your own models, and none was given. Leave it out.")
        return wraps
    if not isinstance(wrap, Mapping):
        raise InputError("wrap takes a function from an environment to a wrapped one. Give one.")
    own = [name for name, policy in policies.items() if not isinstance(policy, str)]
    for name in (name for name in wrap if name not in own):
        raise InputError(f"wrap names '{name}', which is none of the models. {suggest(name, own)}")
    return wrap


@dataclass(frozen=True)
class _Request:
    task: Task
    split: str
    seed: int
    most: int | None
    progress: Progress = field(compare=False)
    device: str = field(compare=False)


@lru_cache(4)
def _references(request: _Request) -> tuple[References, list[Notice]]:
    """They take far longer than any policy, and so are kept."""
    chosen = request.task.fixed(request.split, request.seed, request.most)
    references = request.task.references(chosen, request.progress, request.device)
    return references, request.task.ceiling_notices(chosen, request.device)


def scored(gain: np.ndarray, possible: np.ndarray, seed: int) -> tuple[float, float, float]:
    """The share of the possible gain over all episodes, and its interval by a bootstrap."""
    resamples = np.random.default_rng(seed).integers(len(gain), size=(_RESAMPLES, len(gain)))
    scores = ratio(gain[resamples].sum(axis=1), possible[resamples].sum(axis=1))
    low, high = np.quantile(scores, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return float(ratio(gain.sum(), possible.sum())), float(low), float(high)


def _doubts(results: dict[str, Any], references: References, possible: np.ndarray) -> list[Notice]:
    notices, one = [], references.one
    if not possible.any():
        zero = f"'{references.zero}'" if references.zero else "doing nothing"
        message = f"Even '{one}' does no better than {zero} here, so every score is given as 0."
        notices.append(Notice("nothing_to_gain", message))
    if (count := len(possible)) < _FEW_EPISODES:
        message = f"Only {count} episode(s) were scored: too few for the intervals to be trusted."
        notices.append(Notice("few_episodes", message))
    for name, result in results.items():
        if result.score > ABOVE_PLANNER:
            message = f"'{name}' beat '{one}', which found only a local optimum here."
            notices.append(Notice("planner_beaten", message))
    return notices
