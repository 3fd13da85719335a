"""Score policies on the benchmark's tasks, one resumable cell at a time."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.agents.checkpoint import fingerprint
from drsim.agents.evaluation import ABOVE_PLANNER, LEVEL, scored
from drsim.agents.policy import in_charge
from drsim.benchmark.entrants import AGENTS, REFERENCES, Entrant
from drsim.benchmark.tasks import BenchmarkTask, chosen_tasks
from drsim.data.writing import write_json
from drsim.errors import InputError, Notice, warn_of
from drsim.progress import Progress, quiet
from drsim.provenance import digest, sealed
from drsim.tasks.registry import task_of
from drsim.tasks.task import worst_tenth

SEEDS = 3


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """The outcome of `run_benchmark`.

    Attributes:
        scores: a row per task and policy: `score`, its 95% interval from `score_low` to
            `score_high`, the numbers of `seeds` and `episodes`, and the mean `cost` of an episode
            and `worst_tenth_cost`.
        episodes: the `cost` of each task, policy, seed and episode, and those that score 0 and 1.
        tasks: those that were run.
        quick: whether this was the quick form.
        notices: the doubts that were issued as warnings.
    """

    scores: pd.DataFrame
    episodes: pd.DataFrame
    tasks: tuple[BenchmarkTask, ...]
    quick: bool
    notices: tuple[Notice, ...]


def run_benchmark(
    policies: Mapping[str, Any] | None = None,
    tasks: Sequence[str] = (),
    *,
    data: str | os.PathLike[str] | None = None,
    seeds: int | None = None,
    seed: int = 0,
    quick: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = quiet,
) -> BenchmarkResult:
    """Score each policy on each task that it fits. Doubts are issued as `NoticeWarning`s.

    Args:
        policies: by name. Each is what `evaluate` takes; or an agent's name, which is trained on
            each task; or a function that makes a policy, known by its arguments: some of `env`,
            `scenario`, `task` and `seed`. By default all of drsim's references and agents.
        tasks: their names. By default all.
        data: a folder of real prices, as `benchmark_tasks` takes it.
        seeds: how often each agent is trained, and each maker with a `seed` is called. By default
            3, or 1 if `quick`.
        seed: the first of those seeds. The test episodes never change.
        quick: six episodes a task, and a twentieth of the training. For trying things out.
        checkpoint: a folder that keeps each finished cell, so that a repeated call goes on.
        progress: called with a stage's name and the share done.

    Returns:
        The scores, and every episode's cost.
    """
    if policies is None:
        policies = {name: name for name in (*REFERENCES, *AGENTS)}
    if not isinstance(policies, Mapping) or not policies or isinstance(tasks, str):
        raise InputError("Give policies by name, such as {'mine': policy}, and tasks as a list.")
    if (seeds := (1 if quick else SEEDS) if seeds is None else seeds) < 1:
        raise InputError(f"seeds is {seeds}. Give 1 or more.")
    entrants = [Entrant(name, given) for name, given in policies.items()]
    chosen, tables, notices = chosen_tasks(tasks, data), [], list[Notice]()
    rows: list[dict[str, Any]] = []
    for definition in chosen:
        run = _TaskRun(definition, quick, None if checkpoint is None else Path(checkpoint))
        for entrant in (one for one in entrants if one.applies_to(run.task)):
            own = range(seed, seed + (seeds if entrant.has_seeds else 1))
            try:
                costs = np.array([run.cost(entrant, number, progress) for number in own])
            except InputError as error:
                message = f"'{entrant.name}' has no score on {definition.name}. {error}"
                notices.append(Notice("not_scored", message))
                continue
            names, (zero, one) = {"task": definition.name, "policy": entrant.name}, run.ends
            rows.append(names | _summary(costs, zero, one))
            ends = {"episode": np.arange(len(zero)), "cost_at_0": zero, "cost_at_1": one}
            tables += [
                pd.DataFrame(names | {"seed": number} | ends | {"cost": cost})
                for number, cost in zip(own, costs, strict=True)
            ]
        notices += run.notices
    for entrant in (one for one in entrants if all(row["policy"] != one.name for row in rows)):
        why = [one.message for one in notices if one.message.startswith(f"'{entrant.name}' has no")]
        if not rows or (why and not isinstance(entrant.given, str)):
            raise InputError(
                why[0] if why else f"'{entrant.name}' suits none of these tasks. Choose others."
            )
    if quick:
        message = "This is the quick form, with few episodes and short training. Do not publish it."
        notices.append(Notice("quick_benchmark", message))
    for row in (row for row in rows if row["score"] > ABOVE_PLANNER):
        message = f"On {row['task']}, '{row['policy']}' beat the ceiling, which is a local optimum."
        notices.append(Notice("planner_beaten", message))
    warn_of(notices := list(dict.fromkeys(notices)))
    episodes = pd.concat(tables, ignore_index=True)
    return BenchmarkResult(pd.DataFrame(rows), episodes, tuple(chosen), quick, tuple(notices))


def _summary(costs: np.ndarray, zero: np.ndarray, one: np.ndarray) -> dict[str, Any]:
    """From costs (seeds, E). The two parts of the interval are independent, and add as squares.

    That of the seeds is Student's, since a bootstrap over three seeds would be far too narrow.
    """
    from scipy.stats import t

    score, low, high = scored(zero - costs.mean(axis=0), zero - one, 0)
    by_seed, count = (zero - costs).sum(axis=1) / ((zero - one).sum() or np.inf), len(costs)
    reach = t.ppf((1 + LEVEL) / 2, count - 1) * by_seed.std(ddof=1) / count**0.5 if count > 1 else 0
    return {
        "score": score,
        "score_low": score - np.hypot(score - low, reach),
        "score_high": score + np.hypot(high - score, reach),
        "seeds": count,
        "episodes": len(zero),
        "cost": costs.mean(),
        "worst_tenth_cost": np.mean([worst_tenth(cost) for cost in costs]),
    }


class _TaskRun:
    """One task's test episodes, and the cells of it that are finished."""

    def __init__(self, definition: BenchmarkTask, quick: bool, checkpoint: Path | None) -> None:
        scenario, self._name, self._quick = definition.scenario(), definition.name, quick
        self.task, self.notices = task_of(scenario, definition.env), list(scenario.notices)
        self._chosen, self._checkpoint = definition.test_episodes(scenario, quick), checkpoint
        self._key = (self._name, quick, fingerprint(scenario))

    def _kept(self, key: tuple[Any, ...], compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        name = f"{self._name}-{digest(self._key, key)[:20]}.json"
        path = self._checkpoint and self._checkpoint / name
        with suppress(OSError, ValueError, AttributeError, RecursionError):  # not begun, or damaged
            if (kept := json.loads(path.read_text("utf-8") if path else "")) == sealed(kept):
                return dict(kept)
        cell = compute()
        if path:
            write_json(path, sealed(cell))
        return cell

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The episodes' costs that score 0 and 1."""

        def compute() -> dict[str, Any]:
            controllers, zero, one, _ = self.task.references(self._chosen, quiet, "cpu")
            return {
                end: self.task.cost(self._chosen, controllers[name]).tolist()
                if name
                else [0.0] * len(self._chosen)
                for end, name in (("zero", zero), ("one", one))
            }

        cell = self._kept((), compute)
        return np.array(cell["zero"]), np.array(cell["one"])

    def cost(self, entrant: Entrant, seed: int, progress: Progress) -> list[float]:
        """Each episode's cost under the policy that `seed` gives."""
        stage = f"{self._name}: {entrant.name}" + f", seed {seed}" * entrant.has_seeds

        def compute() -> dict[str, Any]:
            task, chosen = self.task, self._chosen
            progress(stage, 0.0)
            policy = entrant.policy(
                task, self._name, seed, self._quick, lambda _, done: progress(stage, done)
            )
            own = in_charge(task, chosen, entrant.name, policy, seed=seed)
            cost, doubts = own.task.cost(chosen, own.controller), own.notices
            progress(stage, 1.0)
            return {"cost": cost.tolist(), "notices": [asdict(one) for one in doubts]}

        cell = self._kept((entrant.name, entrant.version, seed), compute)
        self.notices += [
            Notice(one["code"], f"{self._name}: {one['message']}") for one in cell["notices"]
        ]
        return list(cell["cost"])
