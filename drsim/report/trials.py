"""The reports of `drsim pilot` and `drsim impact`."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from drsim.learners.trials.estimator import Effect
from drsim.learners.trials.impact import Impact, size_of
from drsim.learners.trials.periods import OFF_PEAK, PEAK, TOTAL
from drsim.money import amount, per_mwh, with_sign
from drsim.report.figures import BLUE, COLOURS, GREY, legend_above, panels
from drsim.report.page import Section, counted

_WHERE = {PEAK: "in the peak", OFF_PEAK: "off-peak", TOTAL: "in total"}


def pilot_answer(result: Mapping[str, Any]) -> str:
    first, last = result["hours"]
    answer = (
        f"To find a cut of {result['effect_percent']:g}% from {first} to {last} h with a chance of "
        f"{result['power']:.0%}, a pilot of {counted(result['weeks'], 'week')} needs "
        f"{result['meters_needed']:,} meters in both groups together. The "
        f"{result['meters_drawn']:,} that were drawn have a chance of "
        f"{min(result['power_drawn'], 0.99):.0%}{' or more' * bool(result['power_drawn'] > 0.99)}."
    )
    if schedule := result.get("schedule"):
        answer += (
            f" Its prices run from {per_mwh(schedule['lowest_price'])} to "
            f"{per_mwh(schedule['highest_price'])}, and would have raised no bill by over "
            f"{schedule['largest_bill_rise_percent']:.1f}%."
        )
    return answer


def pilot_sections(
    result: Mapping[str, Any], tables: Mapping[str, Any], load_kw: pd.Series, strata: pd.DataFrame
) -> list[Section]:
    figure, (axes,) = panels(1, height=2.8)
    for (weeks, own), colour in zip(tables["power"].groupby("weeks"), cycle(COLOURS)):
        label, width = counted(weeks, "week"), 2.2 if weeks == result["weeks"] else 1
        axes.plot(own["meters"], 100 * own["power"], label=label, color=colour, linewidth=width)
    axes.axhline(100 * result["power"], color="black", linestyle=":", linewidth=1)
    axes.set(xlabel="meters in both groups", ylabel="chance to find the cut, %", ylim=(0, 100))
    legend_above(axes)
    sizes = pd.DataFrame(result["meters_by_weeks"].items(), columns=["weeks", "meters needed"])
    note = (
        f"Pilots were rehearsed on your readings from {' to '.join(result['rehearsed'])}: random "
        f"groups, a planted cut, and the analysis of drsim impact. The cut is found if its "
        f"{100 * result['level']:g}% interval lies below zero. Another season may need another "
        "size. A longer pilot need not be more precise, since the earlier readings tell less of "
        "later weeks."
    )
    groups = tables["assignment"].set_index("meter")["group"]
    by_group = load_kw.groupby(groups)
    rows = {
        "meters": by_group.size().map("{:,}".format),
        "median load in the peak, kW": by_group.median().map(amount),
        "mean load in the peak, kW": by_group.mean().map(amount),
    }
    for attribute, column in strata.items():
        counts = pd.crosstab(column, groups).astype(str)
        rows |= {f"{attribute}: {segment}": own for segment, own in counts.iterrows()}
    drawn = (
        "The meters were lined up by their attributes and their load in the peak, and lots were "
        "drawn among neighbours. assignment.csv has each meter's group. Give it to drsim impact."
    )
    sections = [
        Section("How many meters, for how long", note, sizes, figure),
        Section("The groups", drawn, pd.DataFrame(rows).T.rename_axis("")),
    ]
    if "prices" in tables:
        figure, (axes,) = panels(1)
        week = tables["prices"].iloc[: 7 * 24]
        axes.stairs(week, np.arange(len(week) + 1) / 24, baseline=None, color=BLUE)
        axes.set(xlabel=f"days from {week.index[0]:%Y-%m-%d}", ylabel="price per MWh")
        note = (
            "Each hour of the day is dear as often as cheap, in random order, so that drsim "
            "identify can tell the response from habits and weather. prices.csv has every hour."
        )
        sections.append(Section("The first week of prices", note, figure=figure))
    return sections


def _interval(row: Mapping[str, float], unit: str) -> str:
    ends = (row[f"low_{unit}"], row[f"high_{unit}"])
    style = "+z.1f" if unit == "percent" else "+z.3f"
    return "–" if np.isnan(ends[0]) else f"{ends[0]:{style}} to {ends[1]:{style}}"


def impact_answer(found: Impact, level: float) -> str:
    def said(name: str, effect: Effect) -> str:
        unit = "percent" if np.isfinite(effect.change_percent) else "kw"
        where = _WHERE.get(name) or f"at {with_sign(name)} per MWh"
        return f"{size_of(effect)} ({_interval(effect.row(level), unit)}) {where}"

    between = list(found.periods.prices)[1:-1]
    lead = found.effects[found.periods.lead]
    parts = [said(name, one) for name, one in found.effects.items() if name not in between]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    is_clear = abs(lead.change_kw) > lead.reach(level) * lead.sd_kw
    where = _WHERE.get(found.periods.lead, "at the highest price").capitalize()
    return (
        f"Against the control group, the load changed by {listed}, with {100 * level:g}% "
        f"intervals. {where} that is {lead.change_kw:+z.3f} kW a meter"
        f"{'' if is_clear else ', and it may be nothing'}."
    )


def _effects(table: pd.DataFrame, level: float) -> pd.DataFrame:
    rows, about = table.to_dict("records"), f"{100 * level:g}% interval"
    return table.loc[:, :"change_percent"].assign(
        **{
            f"{about}, %": [_interval(row, "percent") for row in rows],
            "change, kW a meter": table["change_kw"].map("{:+z.3f}".format),
            f"{about}, kW": [_interval(row, "kw") for row in rows],
        }
    )


def impact_sections(found: Impact, tables: Mapping[str, Any], level: float) -> list[Section]:
    periods, kept = found.periods, found.meters[found.meters["left_out"] == ""]["group"]
    against = (
        "the time before the pilot" if periods.has_earlier else "the hours at the normal price"
    )
    method = (
        f"{(kept == 'treatment').sum():,} treated meters against {(kept == 'control').sum():,}, "
        + (f"each adjusted by its own load in {against}. " if found.balance else "as they are. ")
        + "The meter is the unit of chance."
        if found.by_meter
        else f"The gap between the groups' means, against their gap in {against}."
    )
    sections = [Section("The effects", method, _effects(tables["effects"], level))]
    if "hours" in tables:
        figure, (axes,) = panels(1, height=2.6)
        hours = tables["hours"]
        axes.axhline(0, color="black", linewidth=0.8)
        axes.vlines(hours["hour"] + 0.5, hours["low_kw"], hours["high_kw"], color=BLUE, alpha=0.5)
        axes.plot(hours["hour"] + 0.5, hours["change_kw"], "o", color=BLUE, markersize=4)
        axes.set(xlabel="hour of the day", ylabel="change, kW a meter", xticks=range(0, 25, 3))
        which = "At the highest price" if periods.lead in periods.prices else "On the pilot's days"
        note = f"{which}, with {100 * level:g}% intervals. A rise beside a cut is load that moved."
        sections.append(Section("By hour", note, figure=figure))
    if "placebo" in tables:
        when = (
            "The last weeks before the pilot" if periods.has_earlier else "The hours a week later"
        )
        note = f"{when}, analysed as if they were the pilot. The intervals should hold zero."
        sections.append(Section("When nothing happened", note, _effects(tables["placebo"], level)))
    if "weeks" in tables:
        figure, (axes,) = panels(1, height=2.6)
        for group, colour in (("control", GREY), ("treatment", BLUE)):
            week, load = tables["weeks"]["week"] + 0.5, tables["weeks"][f"{group}_kw"]
            axes.plot(week, load, marker=".", color=colour, label=group)
        axes.axvline(0, color="black", linestyle=":", linewidth=1, label="the pilot begins")
        axes.set(xlabel="weeks from the start", ylabel="kW a meter", xmargin=0.03)
        legend_above(axes)
        note = f"The mean load {_WHERE.get(periods.lead, 'in the dear hours')}. Before the pilot "
        note += "the lines should run side by side."
        if found.balance:
            row = found.balance.row(level)
            note += f" There they differ by {size_of(found.balance)} ({_interval(row, 'percent')})."
        sections.append(Section("The groups, week by week", note, figure=figure))
    if "segments" in tables:
        own = tables["segments"][tables["segments"]["period"] == periods.lead]
        note = (
            f"The change {_WHERE.get(periods.lead, 'at the highest price')}. Among many segments, "
            "some stand out by chance. segments.csv has every period."
        )
        sections.append(Section("By segment", note, _effects(own.drop(columns="period"), level)))
    if len(left_out := found.meters[found.meters["left_out"] != ""]):
        sections.append(Section("Left out", table=left_out.rename(columns={"left_out": "why"})))
    return sections
