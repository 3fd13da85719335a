"""The page of `drsim design` on metered load: the tariff, its effects, and who pays more."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.money import amount, money, per_kwh, unit
from drsim.report import figures
from drsim.report.fairness import percent, segments_section, signed, spread_section
from drsim.report.page import Page, Section, counted
from drsim.report.tariff_terms import limits_table, terms_section, times_of, trigger_text
from drsim.tariffs.study.doubts import verdict
from drsim.tariffs.study.outcome import Candidate, Range
from drsim.tariffs.study.studying import RateStudy


def study_page(found: RateStudy, facts: Mapping[str, object]) -> Page:
    design, impacts = found.design, found.design.impacts
    index = design.load_kw.index
    span = f"{index[0]:%d %b %Y} to {index[-1]:%d %b %Y}"
    changes = {f"{k} responding": impacts[f"change_{k}_percent"] for k in ("before", "after")}
    rise = impacts["change_before_percent"].max()
    sections = [
        terms_section(design.tariff, "The tariff"),
        Section(
            "What it would do", f"Over the readings, {span}. {found.response}", _effects(design)
        ),
        *_events(design),
        Section("The load", _peaks(design), figure=_load(design)),
        spread_section(
            "Who pays more", f"Customers' whole bills, against {found.today.name}.", changes
        ),
        segments_section(found.segments),
        _opt_in(design),
        *_side_by_side(found),
        *_costs(design),
        Section(
            "The limits",
            "What was allowed, and what is used.",
            limits_table(design.tariff, found.limits, rise, design.revenue_change_percent),
        ),
        _customers(impacts),
        terms_section(found.today, "Today's tariff, as read"),
    ]
    about = {"load": found.source, "readings": span, "clock": str(index.tz), **facts}
    kind = "critical-peak" if design.tariff.critical_peak else "time-of-use"
    title = f"A {kind} tariff in place of {found.today.name}"
    return Page(title, _answer(design), found.notices, sections, about)


def _kw(value: float) -> str:
    return f"{'+' * int(value > 0)}{amount(value, max(abs(value) * 10, 1))} kW"


def _between(own: Range, write: Callable[[float], str]) -> str:
    return "–" if own.low == own.high else f"{write(own.low)} to {write(own.high)}"


def _moves(kw: Range, share: Range) -> str:
    text = f"{'falls' if kw.estimate <= 0 else 'rises'} by {_kw(abs(kw.estimate)).lstrip('+')}"
    ends = "" if share.low == share.high else f", range {_between(share, percent)}"
    return f"{text} ({percent(share.estimate)}{ends})"


def _answer(design: Candidate) -> str:
    load, impacts = design.load_kw, design.impacts
    parts = [verdict(design), _rates(design)]
    in_period = _moves(design.peak_period_change_kw, design.peak_period_change_percent)
    old, new = load["today"].idxmax(), load["middle"].idxmax()
    parts.append(
        f"Load in the peak period {in_period}. The highest load, {amount(load['today'].max())} kW "
        f"today, {_moves(design.peak_change_kw, design.peak_change_percent)}"
        + ("." if new == old else f", and is then at {new:%H:%M on %d %b}.")
    )
    if cost := design.cost_avoided.get("total"):
        does = "avoids" if cost.estimate >= 0 else "adds"
        parts.append(f"That {does} {money(abs(cost.estimate))} of cost.")
    after = design.revenue_change_after.estimate
    parts.append(
        f"Revenue changes by {design.revenue_change_percent:+z.2f}% on the metered load, and by "
        f"{signed(after)} ({design.revenue_change_after_percent:+z.2f}%) once customers respond. "
        f"Without responding, {design.pay_more:,} of {counted(len(impacts), 'customer')} would "
        "pay more"
        + f", by up to {impacts['change_before_percent'].max():.1f}%" * bool(design.pay_more)
        + "."
    )
    return " ".join(filter(None, parts))


def _rates(design: Candidate) -> str:
    tariff = design.tariff
    by_time = np.array([tiers[0].rate for tiers in tariff.energy.periods])[tariff.energy.schedule]
    low, high = by_time.min(), by_time.max()
    text = f"Energy costs {per_kwh(low)}"
    if high > low:
        others = "otherwise" if len(np.unique(by_time)) == 2 else "at the lowest"
        when = times_of(by_time == high)
        text = f"Energy costs {per_kwh(high)} ({when}), and {per_kwh(low)} {others}"
    if peak := tariff.critical_peak:
        text += f". In {counted(len(peak.dates), 'critical peak')} it costs {per_kwh(peak.rate)}"
    fixed = tariff.fixed_per_day * 365.25 / 12
    text += (
        f". The fixed charge is {money(fixed)} a month" if fixed else ". There is no fixed charge"
    )
    return text + ", and there is a demand charge" * bool(tariff.demand) + "."


def _effects(design: Candidate) -> pd.DataFrame:
    rows: list[tuple[str, Range, Callable[[float], str]]] = [
        ("mean load in the peak period", design.peak_period_change_kw, _kw),
        ("… in percent", design.peak_period_change_percent, percent),
        ("highest load", design.peak_change_kw, _kw),
        ("… in percent", design.peak_change_percent, percent),
    ]
    prices = design.offer.prices
    if len(rates := np.unique(prices[design.offer.peak])) > 1:
        for rate in rates[::-1]:
            own = design.change_percent(prices == rate)
            rows.append((f"load at {per_kwh(rate / 1000)}", own, percent))
    if not design.offer.peak.all():
        rows.append(("load in all other hours", design.change_percent(~design.offer.peak), percent))
    rows.append(("energy sold", design.change_percent(design.offer.peak | True), percent))
    costs = design.cost_avoided
    rows += [
        (f"cost avoided: {k}", own, money)
        for k, own in costs.items()
        if k != "total" or len(costs) > 2
    ]
    rows.append(("revenue, once customers respond", design.revenue_change_after, signed))
    table = [(name, write(own.estimate), _between(own, write)) for name, own, write in rows]
    table += [] if costs else [("cost avoided", "no costs were given", "–")]
    return pd.DataFrame(table, columns=["", "estimate", "range"])


def _events(design: Candidate) -> list[Section]:
    if not (design.shape and (events := design.shape.events) and design.tariff.critical_peak):
        return []
    note = (
        f"{trigger_text(design.tariff)} Days are called in order of time. The load is forecast "
        "from the day's temperature and the readings up to two days before. Of the events, "
        f"{events.caught} are among as many days that turned out highest. Like the rates, the "
        "threshold was set on these readings, so another year may have fewer events."
    )
    dates = ", ".join(f"{day:%a %d %b %Y}" for day in design.tariff.critical_peak.dates)
    return [Section("Critical peaks", note, items=[dates] * bool(dates))]


def _peaks(design: Candidate) -> str:
    load = design.load_kw
    old, new = (
        f"{amount(load[key].max())} kW at {load[key].idxmax():%H:%M on %a %d %b %Y}"
        for key in ("today", "middle")
    )
    return (
        f"The highest load is {old} today, and {new} under the tariff. The band is the range of "
        "the response, and the peak period is shaded."
    )


def _load(design: Candidate) -> Figure:
    clock, load = design.costs.clock, design.load_kw.assign(peak=1.0 * design.offer.peak)
    prices = design.offer.prices
    days = {
        "day of today's peak": clock.day == clock.day[load["today"].argmax()],
        "mean top-rate day": np.isin(clock.day, clock.day[prices == prices.max()]),
    }
    figure, stack = figures.panels(2)
    for axes, (name, rows) in zip(stack, days.items(), strict=True):
        day = figures.average_day(load[rows])
        day.loc[day.index[-1] + clock.step_hours] = day.iloc[-1]
        band: dict[str, Any] = {"step": "post", "linewidth": 0}
        axes.fill_between(
            day.index,
            0,
            day["peak"] > 0.5,
            color="#f1f2f4",
            zorder=0,
            transform=axes.get_xaxis_transform(),
            **band,
        )
        axes.fill_between(
            day.index, day["weak"], day["strong"], color=figures.BLUE, alpha=0.25, **band
        )
        for key, label, colour in (
            ("today", "today", figures.GREY),
            ("middle", "new tariff", figures.BLUE),
        ):
            axes.plot(day.index, day[key], drawstyle="steps-post", color=colour, label=label)
        axes.set_ylabel(f"kW, {name}")
    figures.legend_above(stack[0])
    stack[1].set(xlabel="hour of the day", xticks=range(0, 25, 3))
    return figure


def _opt_in(design: Candidate) -> Section:
    own = design.opt_in
    table = pd.DataFrame(
        {
            "who joins": own["joined"],
            "meters": own["meters"].map("{:,}".format),
            "revenue": own["revenue_change_before"].map(signed),
            "revenue after responding": own["revenue_change_after"].map(signed),
            "peak period": own["peak_period_change_percent"].map(percent),
            "cut kept": own["cut_kept_percent"].map(
                lambda v: "–" if math.isnan(v) else f"{v:z.0f}%"
            ),
        }
    )
    note = (
        "Those who gain most without changing anything join first, and the others stay on today's "
        "tariff. The figures are for all customers together, under the middle response."
    )
    return Section("If customers may choose", note, table)


def _side_by_side(found: RateStudy) -> list[Section]:
    if len(found.candidates) < 2:
        return []
    columns = {}
    for number, one in enumerate(found.candidates, 1):
        cost, opted = one.cost_avoided.get("total"), one.opt_in.iloc[-2]
        columns[f"{number}: {one.tariff.name}"] = {
            "highest rate": per_kwh(one.offer.prices.max() / 1000),
            "lowest rate": per_kwh(one.offer.prices.min() / 1000),
            "load in its peak period": percent(one.peak_period_change_percent.estimate),
            "… range": _between(one.peak_period_change_percent, percent),
            "highest load": _kw(one.peak_change_kw.estimate),
            "cost avoided": money(cost.estimate) if cost else "–",
            "revenue on the metered load": percent(one.revenue_change_percent),
            "revenue after responding": signed(one.revenue_change_after.estimate),
            "… if only those who gain join": signed(opted["revenue_change_after"]),
            "customers who pay more": f"{one.pay_more:,}",
            "largest rise of a bill": percent(one.impacts["change_before_percent"].max()),
        }
    note = (
        "The rest of this page is about the first. The run's folder has each one that was designed."
    )
    return [Section("The candidates", note, pd.DataFrame(columns).rename_axis(""))]


def _costs(design: Candidate) -> list[Section]:
    if not design.costs.parts:
        return []
    costs = design.costs
    frame = (
        pd.DataFrame(costs.parts)
        .mul(costs.weights, axis=0)
        .assign(weight=costs.weights, kwh=costs.load_kwh)
    )
    sums = frame.groupby(design.offer.prices / 1000).sum().sort_index(ascending=False)
    table = pd.DataFrame({"rate": sums.index.map(per_kwh)})
    table["share of energy"] = [f"{share:.0%}" for share in sums["kwh"] / sums["kwh"].sum()]
    for part in costs.parts:
        table[part] = [per_kwh(round(cost, 4)) for cost in sums[part] / sums["weight"]]
    note = (
        "The mean marginal cost in the hours of each rate, weighted by load. Capacity is shared by "
        "the 100 highest hours of a year. The rates follow "
        f"{design.gain_kept_percent:.0f}% of the variance of the hourly cost."
    )
    return [Section("Rates and marginal costs", note, table)]


def _customers(impacts: pd.DataFrame) -> Section:
    own = impacts.sort_values("change_before_percent", ascending=False)
    table = pd.DataFrame(
        {
            "meter": own["meter"],
            f"today's bill {unit()}".strip(): own["flat_bill"],
            "change_percent": own["change_before_percent"],
            "after responding_percent": own["change_after_percent"],
            "worst month": own["worst_month"],
            f"rise in it {unit()}".strip(): own["worst_month_change"],
        }
    )
    return Section("Each customer", "The largest rises come first. impacts.csv has more.", table)
