"""The report of `drsim target`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drsim.errors import Notice
from drsim.learners.targeting import ChoiceTest, Curves, Savings, Selection
from drsim.money import amount
from drsim.report.figures import BLUE, GREEN, GREY, ORANGE, legend_above, panels
from drsim.report.page import Page, Section, counted, shown


def target_page(
    savings: Savings,
    chosen: Selection,
    selected: pd.DataFrame,
    curves: Curves,
    test: ChoiceTest,
    notices: Sequence[Notice],
    facts: Mapping[str, Any],
) -> Page:
    target, level, customers = facts["target_kwh"], facts["level"], savings.customers
    answer = (
        f"With {counted(len(selected), 'customer')} of {len(customers):,}, the chance to reach "
        f"{amount(target)} kWh is {percent(chosen.reliability)}. The saving is "
        f"{amount(chosen.mean)} kWh on average, with a standard deviation of {amount(chosen.sd)}."
    )
    if not savings.responds:
        answer = (
            f"No response was found among {counted(len(customers), 'customer')}, so nobody is "
            "chosen and nothing can be promised."
        )
    proof = "No other choice does better." * chosen.optimal
    if not chosen.optimal and chosen.reliability <= 0.999:
        bound = percent(chosen.reliability_bound)
        proof = f"A better choice may exist; the bound on its chance is {bound}."
    note = (
        f"In an event, {savings.basis}. {customers['sensitive'].sum():,} of the customers show a "
        f"saving beyond chance. {proof}"
    )
    sections = [
        Section(
            "The customers",
            note,
            figure=savings_figure(
                customers["mean_kwh"].to_numpy(), customers["sd_kwh"].to_numpy(), chosen.indices
            ),
        ),
        *curve_sections(curves, target, facts["max_customers"] or len(customers), level),
        Section("The chosen", "The largest savings first.", shown(selected, ["cost"])),
    ]
    sections = [_self_test(savings, test, level), *sections * savings.responds]
    if len(savings.skipped):
        sections.append(Section("Left out", "", savings.skipped))
    return Page("Whom to enrol", answer, notices, sections, facts)


def _self_test(savings: Savings, test: ChoiceTest, level: float) -> Section:
    aim = f"promised at {100 * level:g}%, kWh"
    rows = [
        ("as measured" if savings.held_out else "as estimated", test.seeming_kwh, test.promised_kwh)
    ]
    note = (
        "Whoever is chosen for a high estimate has had some luck. The best customers within the "
        "limits seem to save the first figure; the promise has that luck taken out."
    )
    items = list(savings.evidence)
    if savings.placebo is not None:
        where = "on placebo days" if savings.held_out else "with the weather of other weeks"
        rows.append((where, test.placebo_seeming_kwh, test.placebo_promised_kwh))
        note += f" The second row is the same choice {where}, where the true saving is 0."
    if test.tested:
        items.append(
            "Each event was held out in its turn. The promise made from the others was kept in "
            f"{test.kept} of {test.tested}."
        )
    table = pd.DataFrame(rows, columns=["the choice", "seems to save, kWh", aim])
    return Section("Self-test", note, shown(table), items=items)


def percent(chance: float) -> str:
    """Format a probability in percent, without rounding it to a certainty."""
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def _frame(x: str, y: str) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, height=2.5)
    axes.set(xlabel=x, ylabel=y)
    axes.margins(x=0.02)
    return figure, axes


def savings_figure(mean: np.ndarray, sd: np.ndarray, chosen: np.ndarray) -> Figure:
    figure, axes = _frame("mean saving, kWh", "standard deviation, kWh")
    inside, every = np.isin(np.arange(len(mean)), chosen), 1 + len(mean) // 1500
    for rows, colour, label in ((~inside, GREY, "others"), (inside, ORANGE, "chosen")):
        axes.plot(
            mean[rows][::every],
            sd[rows][::every],
            ".",
            markersize=3 if len(mean) > 300 else 7,
            color=colour,
            label=label,
        )
    legend_above(axes)
    return figure


def curve_sections(
    curves: Curves,
    target: float,
    most: int,
    level: float,
    rivals: Mapping[str, Sequence[float]] | None = None,
) -> list[Section]:
    by_count, aim = curves.customers, f"{100 * level:g}%"
    trade, axes = _frame("target, kWh", "reliability, %")
    axes.plot(
        curves.availability["target"],
        100 * curves.availability["reliability"],
        color=BLUE,
        marker=".",
    )
    growth, axes = _frame("customers", "reliability, %")
    axes.plot(
        by_count["customers"],
        100 * by_count["reliability"],
        color=BLUE,
        marker=".",
        label="best found",
    )
    for (label, values), colour in zip((rivals or {}).items(), (ORANGE, GREEN), strict=False):
        axes.plot(by_count["customers"], 100 * np.array(values), "--", color=colour, label=label)
    if curves.fewest_customers and curves.fewest_customers > 20:
        axes.set_xlim(0.55 * curves.fewest_customers, 1.15 * curves.fewest_customers)
    axes.axhline(100 * level, color="black", linestyle=":", linewidth=1, label=aim)
    legend_above(axes)
    fewest, axes = _frame("target, kWh", "fewest customers")
    useful = by_count.drop_duplicates("reachable")
    axes.plot(useful["reachable"], useful["customers"], color=BLUE, marker=".")
    needed = (
        f"takes {counted(curves.fewest_customers, 'customer')}"
        if curves.fewest_customers
        else "is out of reach"
    )
    sections = [
        Section(
            "Availability and reliability",
            f"With at most {counted(most, 'customer')}, {amount(curves.reachable)} kWh can be "
            f"promised at {aim}.",
            figure=trade,
        ),
        Section(
            "Reliability and the number of customers",
            f"At {aim}, {amount(target)} kWh {needed}.",
            figure=growth,
        ),
        Section("The fewest customers for each target", f"At {aim}.", figure=fewest),
    ]
    if curves.bound["ratio_bound"].notna().any():
        bound, axes = _frame("slopes", "share of the best margin")
        axes.plot(curves.bound["slopes"], curves.bound["ratio_bound"], color=BLUE, marker=".")
        note = (
            "What Kwac and Rajagopal's Algorithm 1 would guarantee, were the customers "
            "independent. They report 0.983 at 10 slopes."
        )
        sections.append(Section("The bound and the number of slopes", note, figure=bound))
    return sections
