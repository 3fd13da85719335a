"""The page of `drsim price`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.money import amount, currency, per_kwh, per_mwh, unit
from drsim.report import figures
from drsim.report.page import Page, Section, shown
from drsim.report.revenue import Revenue, with_revenue
from drsim.tariffs.day_prices import DayPrices

# By column: the panel, the label and the colour.
_LINES = {
    "wholesale_price": (0, "wholesale forecast", figures.GREY),
    "price": (0, "price", figures.ORANGE),
    "baseline_kwh": (1, "at the reference price", figures.GREY),
    "expected_load_kwh": (1, "expected load", figures.BLUE),
}


def revenue_of(found: DayPrices) -> Revenue | None:
    """The day's expected money, if there are customers and a forecast of wholesale prices."""
    if found.scenario is None or "wholesale_price" not in found.table:
        return None
    trace = found.table.rename(columns={"expected_load_kwh": "load_kwh"})
    bills = trace["price"] @ trace["load_kwh"] / 1000 + found.fixed_per_day
    return Revenue.of_trace(trace, found.scenario, 1, bills)


def day_page(found: DayPrices, facts: Mapping[str, object]) -> Page:
    table, hours = found.table, found.step_minutes / 60
    price, day = table["price"], f"{table.index[0]:%Y-%m-%d}"
    rate = (lambda one: per_kwh(one / 1000)) if currency() else per_mwh
    answer = (
        f"On {day}, {found.policy} sets {len(table)} prices from {rate(price.min())} to "
        f"{rate(price.max())}, the highest at {price.idxmax():%H:%M}."
    )
    if "expected_load_kwh" in table:
        peak, usual = table[["expected_load_kwh", "baseline_kwh"]].abs().max() / hours
        answer += (
            f" The expected peak is {amount(peak)} kW, against {amount(usual)} at the reference "
            "price."
        )
    rows = shown(table.reset_index(drop=True), ("price", "wholesale_price"))
    rows = rows.rename(columns={"price": "price per MWh"})
    rows.insert(0, "from", table.index.strftime("%H:%M %z"))
    sections = [
        Section("The day", "Nothing has been sent.", figure=_figure(table, hours)),
        Section(
            "By interval",
            "Prices are per MWh here and in prices.csv, and per kWh in openadr.json.",
            rows,
        ),
    ]
    page = Page(f"Prices for {day}", answer, found.notices, sections, facts)
    if found.scenario and (revenue := revenue_of(found)):
        return with_revenue(page, found.scenario, {f"{found.policy} on {day}": revenue}, 1)
    return page


def _figure(table: pd.DataFrame, hours: float) -> Figure:
    figure, stack = figures.panels(2 if "expected_load_kwh" in table else 1)
    edges = np.arange(len(table) + 1) * hours
    for column, (panel, label, colour) in _LINES.items():
        if column in table:
            values = table[column] / (hours if panel else 1)
            stack[panel].stairs(values, edges, baseline=None, label=label, color=colour, lw=1.4)
    for axes, label in zip(stack, (unit("per MWh", "price"), "kW"), strict=False):
        axes.set_ylabel(label)
        figures.legend_above(axes)
    ticks = np.flatnonzero((table.index.hour % 3 == 0) & (table.index.minute == 0))
    stack[-1].set_xticks(edges[ticks], table.index[ticks].strftime("%H:%M"))
    return figure
