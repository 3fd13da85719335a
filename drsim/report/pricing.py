"""The pages of scores and of simulations, for tasks that set prices."""

from collections.abc import Mapping

import pandas as pd

from drsim.agents import Evaluation, PolicyResult, Simulation
from drsim.engine.world import world_of
from drsim.money import amount, money, per_mwh
from drsim.objectives.revenue import without_target
from drsim.report import figures
from drsim.report.homes import home_sections, new_peak_sentence
from drsim.report.page import Page, Section
from drsim.report.revenue import Revenue, with_revenue
from drsim.scenario import Scenario
from drsim.scenario.forecast_errors import spelled_out

_MEASURES = {
    "mean_price": "mean price per MWh",
    "peak_kw": "peak, kW",
    "peak_to_average": "peak to average",
    "ramping_kw": "ramping, kW per step",
    "discomfort": "discomfort per day",
    "worst_tenth_percent": "worst-off tenth, %",
}


def score_table(evaluation: Evaluation) -> pd.DataFrame:
    """The scores as text, for the page and the terminal."""
    results, (zero, one) = evaluation.results, evaluation.task.reference_names
    flat, possible = results[zero].cost, results[zero].cost - results[one].cost
    rows = [
        {
            "policy": name,
            "score": f"{result.score:z.2f}",
            "95% interval": ""
            if name in (zero, one)
            else f"{result.score_low:z.2f} to {result.score_high:z.2f}",
            "cost per day": money(result.cost, possible),
            "saving per day": money(flat - result.cost, possible),
            "cost, worst tenth": money(result.worst_tenth_cost, possible),
        }
        for name, result in results.items()
    ]
    if results[zero].carbon_kg is not None:
        avoided = [result.carbon_avoided_kg for result in results.values()]
        for row, own in zip(rows, avoided, strict=True):
            row["carbon avoided, kg per day"] = amount(own, max(map(abs, avoided)))
    return pd.DataFrame(rows)


def scores_page(evaluation: Evaluation, facts: Mapping[str, object]) -> Page:
    scenario, results = evaluation.scenario, evaluation.results
    (name, result), (zero, one) = next(iter(results.items())), evaluation.task.reference_names
    trace, planner, hours = (
        evaluation.traces[name],
        evaluation.traces[one],
        scenario.calendar.step_hours,
    )
    days, saving = round(len(trace) * hours / 24), results[zero].cost - result.cost
    answer = (
        f"On {days} held-out days, {name} scores {result.score:z.2f} (95% interval "
        f"{result.score_low:z.2f} to {result.score_high:z.2f}). It "
        f"{'saves' if saving >= 0 else 'loses'} {money(abs(saving))} a day against the best flat "
        f"price, {per_mwh(round(evaluation.best_flat_price or 0, 1))}."
    )
    if result.carbon_kg is not None:
        answer += _carbon(name, results)
    measures = evaluation.table()
    for column in _MEASURES:
        scale = measures[column].abs().max()
        write = money if column in ("mean_price", "discomfort") else amount
        measures[column] = [write(value, scale) for value in measures[column]]
    busiest = trace["episode"].iloc[trace["baseline_kwh"].abs().argmax()]
    episode, planned = (own[own["episode"] == busiest] for own in (trace, planner))
    sections = [
        Section(
            "Scores",
            "0 is the best flat price for these days, and 1 is a planner that knows the future, "
            "the customers and their noise. That is a ceiling which no policy can reach. "
            + (
                "mpc is the fair comparison: it knows the customers' model, but only the forecasts."
                if "mpc" in results
                else "For a fair comparison, add --policy mpc to drsim evaluate."
            )
            + " Every policy meets the same days and the same noise. The worst tenth is the cost "
            "per day in the costliest tenth of episodes."
            + " Carbon avoided is beside the load at the reference price."
            * (result.carbon_kg is not None),
            table=score_table(evaluation),
        ),
        Section(
            "The episode with the highest load",
            "The true baseline is what the same customers use at the reference price.",
            figure=figures.prices_and_loads(
                episode, hours, name, planned, _capacity(scenario, episode)
            ),
        ),
        Section(
            "The average held-out day",
            "Means by time of day.",
            figure=figures.prices_and_loads(
                figures.average_day(trace), hours, name, figures.average_day(planner)
            ),
        ),
        Section(
            "The grid and the customers",
            "The last column is what the worst-off tenth of customers bear in bills and discomfort "
            "beyond the best flat price, as a share of the worth of their energy at the reference "
            "price. A peak counts whether it is imported or exported.",
            table=measures[["policy", *_MEASURES]].rename(columns=_MEASURES),
        ),
    ]
    sections += home_sections(scenario, trace, name)
    answer += new_peak_sentence(scenario, trace)
    title = f"{name} on {scenario.name}, {evaluation.env} prices"
    page = Page(title, answer, evaluation.notices, sections, scenario_facts(scenario, facts))
    return with_revenue(page, scenario, {k: Revenue.of_result(v) for k, v in results.items()}, 1)


def simulation_page(simulation: Simulation, name: str, facts: Mapping[str, object]) -> Page:
    scenario, trace = simulation.scenario, simulation.trace
    hours, total, peak = scenario.calendar.step_hours, trace.sum(), trace.abs().max()
    answer = (
        f"Over {round(len(trace) * hours / 24)} days, {scenario.customer_count} customers use "
        f"{amount(total['load_kwh'])} kWh under {name} prices, against "
        f"{amount(total['baseline_kwh'])} at the reference price. The peak is "
        f"{amount(peak['load_kwh'] / hours)} kW, against {amount(peak['baseline_kwh'] / hours)}."
    )
    week = 7 * scenario.calendar.steps_per_day
    first = max(0, min(trace["baseline_kwh"].abs().argmax() - week // 2, len(trace) - week))
    sections = [
        Section(
            "The week with the highest load",
            "The true baseline is what the same customers use at the reference price.",
            figure=figures.prices_and_loads(
                trace.iloc[first : first + week], hours, name, None, _capacity(scenario, trace)
            ),
        ),
        Section(
            "The average day",
            "Means by time of day.",
            figure=figures.prices_and_loads(figures.average_day(trace), hours, name),
        ),
    ]
    sections += home_sections(scenario, trace, name)
    answer += new_peak_sentence(scenario, trace)
    if len(trace) > 2 * week:
        daily = figures.prices_and_loads(trace.resample("D").mean(), hours, name)
        sections.append(Section("The whole series", "Daily means.", figure=daily))
    title = f"{scenario.name} under {name} prices"
    return Page(title, answer, simulation.notices, sections, scenario_facts(scenario, facts))


def _carbon(name: str, results: Mapping[str, PolicyResult]) -> str:
    def effect(result: PolicyResult) -> str:
        avoided = result.carbon_avoided_kg or 0.0
        return f"{'avoids' if avoided >= 0 else 'adds'} {amount(abs(avoided))} kg"

    rule = results.get("wholesale")
    beside = f"; the wholesale rule {effect(rule)}" if rule and name != "wholesale" else ""
    return f" It {effect(results[name])} of carbon a day{beside}."


def _capacity(scenario: Scenario, trace: pd.DataFrame) -> dict[str, float]:
    """The lines to draw, if the objective charges for capacity."""
    objective = without_target(scenario.objective)
    objective = getattr(objective, "objective", objective)
    if not hasattr(objective, "capacity_price"):
        return {}
    level = world_of(scenario).capacity_kwh / scenario.calendar.step_hours
    load = trace["baseline_kwh"]
    sides = {"capacity": (level, load.max() > 0), "export capacity": (-level, load.min() < 0)}
    return {label: value for label, (value, used) in sides.items() if used}


def scenario_facts(scenario: Scenario, more: Mapping[str, object]) -> dict[str, object]:
    config, index = scenario.config, scenario.inputs.index
    groups = (f"{g.count} {g.name} ({type(g.model).__name__})" for g in scenario.groups)
    price = config.price
    return {
        "customers": ", ".join(groups),
        **({"resampled": "new customers in each episode"} if config.resample else {}),
        **({"price impact": per_mwh(rise)} if (rise := config.price_impact) else {}),
        "objective": scenario.objective_name,
        **({"revenue target": target} if (target := config.objective.revenue_target) else {}),
        "price range": f"{per_mwh(price.min)} to {per_mwh(price.max)}",
        "reference price": per_mwh(price.reference),
        "period": f"{index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d} ({index.tz}), "
        f"every {config.step_minutes} minutes",
        **dict(sorted(scenario.inputs.sources.items())),
        **{
            f"{name} forecast": "drawn, with "
            + ", ".join(f"{key} {value:g}" for key, value in errors if value is not None)
            for name, errors in spelled_out(config).items()
        },
        **more,
    }
