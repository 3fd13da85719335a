"""The page of `drsim bill`."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.money import money, per_kwh, unit
from drsim.report import figures
from drsim.report.fairness import segments_section, spread_section
from drsim.report.page import Page, Section, counted, shown
from drsim.report.tariff_terms import terms_section
from drsim.tariffs.billing import PARTS, SAME_BILL, Bills, percent_change

_MOST_TICKS = 8


def winners_and_losers(impacts: pd.DataFrame) -> dict[str, float]:
    """The figures of one tariff's rows of `Bills.impacts`."""
    before, after = impacts["before"].sum(), impacts["after"].sum()
    return {
        "revenue_change_percent": float(percent_change(after, before)),
        "pay_more": int((impacts["change"] > SAME_BILL).sum()),
        "pay_less": int((impacts["change"] < -SAME_BILL).sum()),
        "largest_rise_percent": float(impacts["change_percent"].max()),
    }


def bills_page(found: Bills, segments: pd.DataFrame | None = None) -> Page:
    bills, totals = found.bills, found.totals
    first, months = totals.index[0], sorted(bills["month"].unique())
    total, kwh = totals.loc[first, ["total", "load_kwh"]]
    answer = (
        f"Under {first}, the bills of {counted(bills['meter'].nunique(), 'meter')} for "
        f"{counted(len(months), 'month')} come to {money(total, 1)}"
        + (f", or {per_kwh(float(f'{total / kwh:.4g}'))}." if kwh > 0 else ".")
    )
    parts = [part for part in PARTS if part in PARTS[:3] or totals[part].any()]
    table = totals[[*parts, "total"]].map(money, scale=1)
    sections = [
        Section("Totals", "All meters and months.", table),
        Section(
            "By month",
            "All meters. A month is hatched if over 1% of its readings are missing.",
            figure=_by_month(bills, parts, months),
        ),
    ]
    if segments is not None and found.impacts.empty:
        sections.append(
            Section(
                "By segment",
                "Means for a meter, over all months.",
                shown(segments.drop(columns="tariff"), ("mean_bill",)),
            )
        )
    for name, impacts in found.impacts.groupby("tariff", sort=False):
        own = winners_and_losers(impacts)
        answer += (
            f" Under {name} they come to {money(impacts['after'].sum(), 1)}"
            + f" ({own['revenue_change_percent']:+z.1f}%)" * bool(total)
            + f": more for {counted(int(own['pay_more']), 'meter')}, less for {own['pay_less']:,}."
        )
        ranked = impacts.sort_values("change_percent", ascending=False).drop(columns="tariff")
        note = f"Against {first}, on the same load: nobody responds. The largest rises come first."
        figure = change_by_size(impacts["load_kwh"], {"": impacts["change_percent"]})
        listed = shown(ranked, ("before", "after", "change", "worst_month_change"))
        title = f"Who gains and who loses under {name}"
        if len(impacts) > 2:
            changes = {"customers": impacts["change_percent"]}
            sections.append(
                spread_section(f"Changes of bills under {name}", f"Against {first}.", changes)
            )
        if segments is not None and len(impacts) > 2:
            sections.append(
                segments_section(segments[segments["tariff"] == name], f"By segment under {name}")
            )
        sections.append(Section(title, note, listed, figure if len(impacts) > 2 else None))
    if left_out := [field for one in found.tariffs.values() for field in one.unsupported]:
        answer += f" Not billed as filed: {', '.join(dict.fromkeys(left_out))}."
    sections += [terms_section(one, f"{name}, as read") for name, one in found.tariffs.items()]
    facts = {
        "load": found.source,
        "months": f"{months[0]} to {months[-1]}",
        "clock": found.timezone,
    }
    return Page(
        f"Bills under {' and '.join(found.tariffs)}", answer, found.notices, sections, facts
    )


def change_by_size(load_kwh: pd.Series, changes: Mapping[str, pd.Series]) -> Figure:
    """Each customer's change of bill in percent, against the energy that it uses."""
    figure, (axes,) = figures.panels(1, height=2.8)
    axes.axhline(0, color=figures.GREY, linewidth=1)
    many = len(load_kwh) > 1000
    for (label, change), colour in zip(changes.items(), cycle(figures.COLOURS)):
        style = {"s": 4 if many else 16, "alpha": 0.7, "linewidths": 0, "rasterized": many}
        axes.scatter(load_kwh, change, color=colour, label=label, **style)  # type: ignore[arg-type]
    axes.margins(x=0.03)
    axes.set(xlabel="energy used in all, kWh", ylabel="change of bill, %")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=6)
    if len(changes) > 1:
        figures.legend_above(axes)
    return figure


def _by_month(bills: pd.DataFrame, parts: list[str], months: list[str]) -> Figure:
    groups = list(bills.groupby("tariff", sort=False))
    figure, stack = figures.panels(len(groups))
    for axes, (name, own) in zip(stack, groups, strict=True):
        by_month = own.groupby("month")
        sums, gaps = by_month[parts].sum(), by_month["coverage"].mean() < 0.99
        above, below = np.zeros((2, len(months)))
        for part in parts:
            values = sums[part].to_numpy()
            bottom = np.where(values >= 0, above, below)
            colour = figures.COLOURS[PARTS.index(part)]
            axes.bar(months, values, bottom=bottom, color=colour, label=part.replace("_", " "))
            above, below = above + values.clip(min=0), below + values.clip(max=0)
        where = np.flatnonzero(gaps)
        axes.bar(where, (above - below)[where], bottom=below[where], fill=False, hatch="//", lw=0)
        axes.set_ylabel(unit("billed"))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        if len(groups) > 1:
            axes.set_title(str(name)[:40], loc="right", fontsize=10, parse_math=False)
        if axes is not stack[0]:
            axes.sharey(stack[0])
    figures.legend_above(stack[0])
    stack[-1].set_xticks(range(0, len(months), -(-len(months) // _MOST_TICKS)))
    stack[0].autoscale()
    return figure
