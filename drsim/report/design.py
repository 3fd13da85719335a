"""The page of `drsim design`."""

import math
from collections.abc import Mapping

import pandas as pd

from drsim.money import amount, money, per_kwh
from drsim.report import figures
from drsim.report.bills import change_by_size
from drsim.report.page import Page, Section, counted, shown
from drsim.report.pricing import scenario_facts, score_table
from drsim.report.revenue import Revenue, with_revenue
from drsim.report.tariff_terms import limits_table, terms_section, trigger_text
from drsim.tariffs.billing import SAME_BILL
from drsim.tariffs.designing import DESIGNED, ENERGY_ONLY, Design


def design_page(found: Design, facts: Mapping[str, object]) -> Page:
    evaluation, impacts, scenario = found.evaluation, found.impacts, found.evaluation.scenario
    results, hours = evaluation.results, scenario.calendar.step_hours
    own, flat = results[DESIGNED], results["flat"]
    saving = flat.cost - own.cost
    old_kw, new_kw = found.peak_kw
    answer = "This tariff is no better than the flat one. " * any(
        one.code == "no_gain" for one in found.notices
    )
    answer += (
        "Load in the peak period changes by "
        f"{found.peak_period_change_percent.estimate:+z.1f}%, "
        f"and the highest load goes from {amount(old_kw)} to {amount(new_kw)} kW. "
        f"On held-out days the tariff {'saves' if saving >= 0 else 'loses'} {money(abs(saving))} a "
        f"day against the flat price of {per_kwh(scenario.config.price.reference / 1000)}."
    )
    if math.isfinite(found.gain_kept_percent):
        answer += f" It keeps {found.gain_kept_percent:z.0f}% of the gain of hourly prices."
    answer += (
        f" On the unchanged load, revenue changes by {found.revenue_change_percent:+z.2f}%, and "
        f"{(impacts['bill_before'] > impacts['flat_bill'] + SAME_BILL).sum():,} of "
        f"{counted(len(impacts), 'customer')} would pay more."
    )
    if fixed := found.tariff.fixed.get("month"):
        kind = "charge" if fixed > 0 else "credit"
        answer += f" It has a fixed {kind} of {money(abs(fixed))} a month."
    answer += (
        f" It scores {own.score:z.2f} (95% interval {own.score_low:z.2f} to {own.score_high:z.2f})."
    )
    _, planner = evaluation.task.reference_names
    scores, possible = score_table(evaluation), flat.cost - results[planner].cost
    if math.isfinite(found.gain_kept_percent):
        kept = [100 * (flat.cost - result.cost) / possible for result in results.values()]
        scores["gain kept, %"] = [f"{share:z.0f}" for share in kept]
    note = (
        "Hourly prices are those of a planner that knows the future. The gain is what they "
        "save over the flat tariff. The score and the saving count only the part beyond the best "
        "flat price. Neither that price nor tou, wholesale and the planner keep the revenue."
    )
    if ENERGY_ONLY in results:
        note += f" '{ENERGY_ONLY}' is the design without a fixed charge (--max-fixed-charge 0)."
    changes = {
        f"{when} responding": impacts[f"change_{when}_percent"] for when in ("before", "after")
    }
    day, planned = (figures.average_day(evaluation.traces[name]) for name in (DESIGNED, planner))
    sections = [
        terms_section(found.tariff, "The tariff"),
        Section(
            "The limits",
            trigger_text(found.tariff) or "What was allowed, and what is used.",
            limits_table(
                found.tariff,
                found.limits,
                impacts["change_before_percent"].max(),
                found.revenue_change_percent,
            ),
        ),
        Section(
            "Who pays more",
            "Bills for the whole series, against the flat tariff.",
            _spread(changes),
            change_by_size(impacts["load_kwh"], changes) if len(impacts) > 2 else None,
        ),
        Section(
            "The average held-out day",
            "Means by time of day, over all seasons. The true baseline is the load under the flat "
            "tariff.",
            figure=figures.prices_and_loads(day, hours, "tariff", planned),
        ),
    ]
    if len(impacts) > 2:
        amounts = [name for name in impacts if "bill" in name]
        sections.append(Section("Each customer", "As in impacts.csv.", shown(impacts, amounts)))
    sections.append(Section("How much of the gain of hourly prices it keeps", note, scores))
    page = Page(found.tariff.name, answer, found.notices, sections, scenario_facts(scenario, facts))
    return with_revenue(
        page, scenario, {k: Revenue.of_result(v) for k, v in results.items()}, len(sections)
    )


def _spread(changes: Mapping[str, pd.Series]) -> pd.DataFrame:
    shares = {"lowest": 0, "10% below": 0.1, "median": 0.5, "10% above": 0.9, "highest": 1}
    rows = [
        {"change of bill, %": name} | {k: amount(own.quantile(q), 100) for k, q in shares.items()}
        for name, own in changes.items()
    ]
    return pd.DataFrame(rows)
