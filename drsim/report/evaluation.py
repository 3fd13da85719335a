"""The page of `train` and `evaluate`, for any task."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import pandas as pd

from drsim.agents import Evaluation, PolicyResult
from drsim.agents.seasons import EventResult
from drsim.report import events, figures, pricing
from drsim.report.page import Page, Section, shown

# By a task's `reference_names`: the page that explains scores between those two, and what scores 0.
_PAGES: dict[tuple[str, ...], tuple[Callable[..., Page], str]] = {
    ("best flat", "planner"): (pricing.scores_page, "best flat price"),
    ("threshold", "foresight"): (events.scores_page, "no events"),
}


def evaluation_page(
    evaluation: Evaluation, curve: pd.DataFrame | None, facts: Mapping[str, object]
) -> Page:
    """A page about the first policy of `evaluation`, beside the others. Its scores come first."""
    # A task of the user's may borrow the names, and yet have figures of its own.
    built_in = isinstance(next(iter(evaluation.results.values())), PolicyResult | EventResult)
    names = tuple(evaluation.task.reference_names) if built_in else ()
    scores_page, zero = _PAGES.get(names, (_scores_page, "a score of 0"))
    page = scores_page(evaluation, facts)
    if curve is None:
        return page
    note = "The saving on a fixed set of training episodes, over the policy that scores 0."
    learning = Section("Learning curve", note, figure=figures.learning_curve(curve, zero))
    return replace(page, sections=[*page.sections, learning])


def _scores_page(evaluation: Evaluation, facts: Mapping[str, object]) -> Page:
    """For a task of the user's that is none of the built-in kinds."""
    (name, result), scenario = next(iter(evaluation.results.items())), evaluation.scenario
    answer = (
        f"In {len(evaluation.episodes)} held-out episodes, {name} scores {result.score:z.2f} (95% "
        f"interval {result.score_low:z.2f} to {result.score_high:z.2f})."
    )
    note = "Every policy meets the same episodes and the same noise."
    return Page(
        f"{name} on {scenario.name}, {evaluation.env}",
        answer,
        evaluation.notices,
        [Section("Scores", note, shown(evaluation.table()))],
        pricing.scenario_facts(scenario, facts),
    )
