"""Policies as commands name them: a rule, a run, a tariff, `module:name`, or the thing itself."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drsim.agents import Agent, load_agent
from drsim.errors import InputError, Notice, gathered_notices, spell, suggest
from drsim.plugins import find_object
from drsim.runs.run import Run
from drsim.runs.sources import as_list
from drsim.scenario import Scenario, load_scenario
from drsim.tariffs import Tariff, read_tariff
from drsim.tariffs.reading import split_label
from drsim.tasks.pricing.rules import RULES

# Synthetic prices repeat now and then, so a smaller share of shared ones is chance.
_SEEN_BY_CHANCE = 0.02


def choose_policy(given: Any, *more_names: str) -> tuple[str, Any]:
    """Return a name to show, and the policy."""
    if not isinstance(given, str | os.PathLike):
        if isinstance(given, Agent | Tariff):
            return given.card.algorithm if isinstance(given, Agent) else given.name, given
        return getattr(given, "__name__", type(given).__name__), given
    names, text = (*RULES, "mpc", *more_names), os.fspath(given)
    if given in names:
        return text, text
    if _is_tariff(text):
        return shown_as(given), read_tariff(text)
    if Path(text).is_dir():
        return shown_as(given), load_agent(text)
    if ":" in text:
        return text, find_object(text, [Path.cwd()])
    raise InputError(
        f"'{text}' is not a rule, a run folder, a tariff or module:name. {suggest(text, names)}"
    )


def named_policies(given: Any, *more_names: str) -> dict[str, Any]:
    """From one policy, a list of them, or a mapping that names them."""
    if isinstance(given, Mapping):
        return {name: choose_policy(one, *more_names)[1] for name, one in given.items()}
    found: dict[str, Any] = {}
    for name, policy in (choose_policy(one, *more_names) for one in as_list(given)):
        again = name in found and found[name] != policy
        found[f"{name} ({len(found) + 1})" if again else name] = policy
    return found


def shown_as(run: Any) -> str:
    return str(run.folder or run.command) if isinstance(run, Run) else str(run)


def _is_tariff(source: Any) -> bool:
    """Whether it names a tariff's file, or a run of `design`."""
    path = split_label(os.fspath(source))[0]
    if path.is_dir():
        return (path / "tariff.json").is_file() and not (path / "agent.json").exists()
    return path.is_file() or (path.suffix.lower() in (".json", ".toml") and ":" not in path.name)


def policies_to_score(
    runs: Sequence[Any], more: Any, has_scenario: bool
) -> tuple[dict[str, Any], str, str]:
    """The policies by name, and the kind and the environment of the first.

    Agents go by their algorithm, and by their run where that is not enough. Tariffs are known
    beforehand, so without an agent the environment is day-ahead.
    """
    agents = {run: load_agent(run) for run in runs if not _is_tariff(run)}
    kinds, policies = [agent.card.algorithm for agent in agents.values()], dict[str, Any]()
    for kind, (run, agent) in zip(kinds, agents.items(), strict=True):
        name = kind if kinds.count(kind) == 1 else f"{kind} ({shown_as(run)})"
        policies[f"{kind} ({len(policies) + 1})" if name in policies else name] = agent
    policies |= named_policies([run for run in runs if run not in agents]) | named_policies(more)
    if not policies or not (has_scenario or (runs and os.path.isdir(runs[0]))):
        raise InputError(f"Give a run, or else {spell('--scenario')} and a {spell('--policy')}.")
    cards = [one.card for one in policies.values() if isinstance(one, Agent)]
    return policies, (kinds or list(policies))[0], cards[0].env if cards else "day-ahead"


def days_already_seen(run: Any, scenario: Scenario) -> list[Notice]:
    """Warn if `scenario` holds out days on whose very prices the run was trained."""

    def priced(one: Scenario, trained: bool) -> set[tuple[object, float]]:
        rows = one.calendar.training_intervals == trained
        return set(zip(one.inputs.index[rows], one.inputs.wholesale_price[rows], strict=True))

    try:
        with gathered_notices():  # they are of that run, not of this one
            own = load_scenario(run)
    except InputError:  # an agent may be shared without its scenario
        return []
    scored = priced(scenario, trained=False)
    share = len(scored & priced(own, trained=True)) / len(scored)
    message = f"{shown_as(run)} was trained on the prices of {share:.0%} of these held-out days."
    return [Notice("seen_in_training", message)] if share > _SEEN_BY_CHANCE else []
