"""The pages of scores and of simulations, for events."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from drsim.agents import Evaluation, EventSimulation
from drsim.money import amount
from drsim.report.figures import BLUE, GREEN, GREY, ORANGE, legend_above, panels
from drsim.report.page import Page, Section, counted, shown
from drsim.report.pricing import scenario_facts
from drsim.scenario import Scenario
from drsim.tasks.events.programme import programme_of

_AMOUNTS = ("payment", "payments", "penalty", "penalties", "worst_tenth_cost")


def scores_page(evaluation: Evaluation, facts: Mapping[str, object]) -> Page:
    threshold, foresight = evaluation.task.reference_names
    table, (name, result) = evaluation.table(), next(iter(evaluation.results.items()))
    answer = (
        f"In {len(evaluation.episodes)} held-out seasons, {name} scores {result.score:z.2f} (95% "
        f"interval {result.score_low:z.2f} to {result.score_high:z.2f}). The temperature "
        f"threshold scores {evaluation.results[threshold].score:z.2f}."
    )
    intervals = [
        f"{row.score_low:z.2f} to {row.score_high:z.2f}" * (row.policy != foresight)
        for row in table.itertuples()
    ]
    scores = table[["policy", "score", "profit"]].rename(columns={"profit": "profit per season"})
    scores.insert(2, "95% interval", intervals)
    first = {
        key: trace[trace["season"] == 0]
        for key, trace in evaluation.traces.items()
        if key in (name, threshold, foresight)
    }
    sections = [
        Section(
            "Scores",
            "0 is to call no event, and 1 is a plan that knows the season's weather and prices: "
            "a ceiling that no policy can reach. Every policy meets the same seasons and noise.",
            shown(scores, ["profit per season"]),
        ),
        Section(
            "One season",
            f"The days on which each policy calls an event, and what {name} saves.",
            figure=_season(first),
        ),
        Section(
            "Savings and payments",
            "Means per season. Customers are paid for the estimated saving. The last column is the "
            "mean loss of the worst tenth of seasons, and negative for a profit.",
            shown(table.drop(columns=["score", "score_low", "score_high", "profit"]), _AMOUNTS),
        ),
    ]
    scenario = evaluation.scenario
    return Page(
        f"{name} on {scenario.name}, calling events",
        answer,
        evaluation.notices,
        sections,
        _facts(scenario, facts),
    )


def season_page(season: EventSimulation, name: str, facts: Mapping[str, object]) -> Page:
    days, scenario = season.days, season.scenario
    answer = (
        f"In {counted(len(season.events), 'event')} the customers save "
        f"{amount(days['true_saving_kwh'].sum())} kWh. The baseline method makes that "
        f"{amount(days['estimated_saving_kwh'].sum())} kWh."
    )
    called = days.loc[
        days["called"],
        ["date", "true_saving_kwh", "estimated_saving_kwh", "payment", "penalty", "enrolled"],
    ]
    sections = [
        Section(
            "The season",
            f"From {days['date'].iloc[0]} to {days['date'].iloc[-1]}.",
            figure=_season({name: days}),
        ),
        Section("Events", "", shown(called, _AMOUNTS)),
    ]
    return Page(
        f"{scenario.name}, with events called by {name}",
        answer,
        season.notices,
        sections,
        _facts(scenario, facts),
    )


def _season(traces: Mapping[str, pd.DataFrame]) -> Figure:
    figure, (above, below) = panels(2)
    own = next(iter(traces.values()))
    above.plot(own["day"], own["temperature_c"], color=GREY)
    for (name, trace), colour, marker in zip(
        traces.items(), (ORANGE, BLUE, GREEN), "ox^", strict=False
    ):
        called = trace[trace["called"]]
        above.plot(
            called["day"],
            called["temperature_c"],
            marker,
            color=colour,
            fillstyle="none",
            markersize=9,
            label=name,
        )
    for shift, kind, colour in ((-0.2, "true", BLUE), (0.2, "estimated", ORANGE)):
        below.bar(own["day"] + shift, own[f"{kind}_saving_kwh"], 0.4, color=colour, label=kind)
    above.set(ylabel="°C in the event's hours", xlim=(0, len(own) + 1))
    below.set(ylabel="saving, kWh", xlabel="day of the season")
    for axes in (above, below):
        legend_above(axes)
    return figure


def _facts(scenario: Scenario, more: Mapping[str, object]) -> dict[str, object]:
    programme = programme_of(scenario)
    rules = programme.rules
    events = (
        f"at most {rules.most_events} in {rules.season_days} days, from {rules.hours[0]} to "
        f"{rules.hours[1]} h"
    )
    own = {
        "events": events,
        "commitment": f"{amount(programme.commitment_kwh)} kWh, if all are enrolled",
        "baseline": rules.baseline,
    }
    facts = scenario_facts(scenario, own | dict(more))
    return facts | {"objective": type(programme.objective).__name__}
