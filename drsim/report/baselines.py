"""The reports of `drsim baseline` and `drsim settle`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.learners.baselines import Baselines, SeasonTotal, SelfTest, Settlement
from drsim.learners.stored_tables import in_memory
from drsim.money import amount, currency, money, per_kwh, per_mwh, unit
from drsim.report.ex_post import impact_sections
from drsim.report.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, legend_above, panels
from drsim.report.page import Page, Section, between, counted, shown


def baseline_page(found: Baselines, ranking: pd.DataFrame | None, facts: Mapping[str, Any]) -> Page:
    portfolio, level = found.portfolio, f"{100 * found.level:g}%"
    total, test = found.season_total, found.self_test
    assert total and test
    table = pd.DataFrame(
        {
            "event": portfolio["start"].dt.strftime("%Y-%m-%d %H:%M"),
            **({"kind": portfolio["kind"]} if portfolio["kind"].nunique() > 1 else {}),
            **({"meters": portfolio["meters"]} if not found.all_called else {}),
            "reduction_kwh": portfolio["reduction_kwh"],
            f"{level} interval": list(map(between, portfolio["low_kwh"], portfolio["high_kwh"])),
            "before_kwh": portfolio["preheat_kwh"],
            "after_kwh": portfolio["rebound_kwh"],
            "net_kwh": portfolio["net_kwh"],
            "like days": portfolio["like_days"],
        }
    )
    note = (
        "Before and after are the extra use in the guard hours: pre-heating or pre-cooling, and "
        "the rebound. The reduction includes neither, and the net saving both. Like days are "
        "the placebo days of the same kind and about the same temperature."
    )
    main = portfolio["start"][portfolio["direction"] == portfolio["direction"].min()]
    sections = [
        Section(
            "Self-test on placebo days",
            "The same baseline on the days without an event that are most like the events. Nothing "
            "was saved on those, so what it finds there is error. All meters together, with "
            f"{level} intervals.",
            items=_test_results(test, level),
            figure=_reductions(portfolio, test.days),
        ),
        Section(
            "The average event",
            "All meters together, in the events of the commonest length. Below, what moves the "
            "baseline away from the usual day, if the method tells.",
            figure=_average_event(found.profile[found.profile["start"].isin(main)]),
        ),
        *impact_sections(found),
        Section("By event", note, table),
    ]
    if ranking is not None:
        note = (
            f"On {counted(ranking['days'][0], 'day')} without an event and "
            f"{counted(ranking['meters'][0], 'meter')}, by interval. A lower CRPS is better; the "
            f"coverage should be {found.level:g}. A positive bias pays for what was not saved."
        )
        sections.append(Section("Methods compared", note, ranking.drop(columns=["days", "meters"])))
    checks = in_memory(found.checks, ["relative_rmse", "k_squared_p", "jarque_bera_p"])
    passed = {
        name: (checks[key].dropna() > 0.05).mean()
        for name, key in (
            ("D'Agostino's K²", "k_squared_p"),
            ("Jarque and Bera's", "jarque_bera_p"),
        )
    }
    items = [f"The median meter's RMSE is {checks['relative_rmse'].median():.0%} of its load."]
    items += [
        f"{share:.0%} of the meters pass {name} test of Gaussianity at 5%."
        for name, share in passed.items()
        if np.isfinite(share)
    ]
    items += [
        "; ".join(f"{key}: {value}" for key, value in row.items())
        for row in found.models.head(8).to_dict("records")
    ]
    sections.append(
        Section(
            "Each meter's errors on placebo days",
            "The intervals are calibrated on these days, and do not rest on Gaussian errors.",
            items=items,
        )
    )
    if len(found.skipped):
        listed = found.skipped.groupby(["meter", "reason"], sort=False).size().rename("events")
        sections.append(
            Section("Without a baseline", "skipped.csv names the events.", listed.reset_index())
        )
    totals = {"down": total, "up": found.increase_total or total}
    answer = " ".join(
        _answer(own, totals[way], level, way == "up") for way, own in portfolio.groupby("direction")
    )
    return Page("What the events saved", answer, found.notices, sections, facts)


def _answer(events: pd.DataFrame, total: SeasonTotal, level: str, up: bool) -> str:
    saved, change = total.reduction_kwh, "increase" if up else "reduction"
    clear = int((events["high_kwh"] < 0 if up else events["low_kwh"] > 0).sum())
    ends = (-total.high_kwh, -total.low_kwh) if up else (total.low_kwh, total.high_kwh)
    verdict = "" if total.low_kwh > 0 or total.high_kwh < 0 else ", so it may be nothing"
    return (
        f"In {counted(len(events), 'event')}{' that asked for more load' * up}, "
        f"{counted(total.meters, 'meter')} used {amount(abs(saved))} kWh "
        f"{'less' if saved >= 0 else 'more'} than the baseline, "
        f"{amount(abs(saved) / total.meter_hours)} kWh per meter and hour. The {level} interval of "
        f"the season's {change} is {between(*ends)} kWh{verdict}. In {clear} of the events the "
        f"interval shows {'an' if up else 'a'} {change}."
    )


def _test_results(test: SelfTest, level: str) -> list[str]:
    items = [
        f"On {counted(len(test.days), 'placebo day')} the baseline is "
        f"{abs(test.bias_percent):.1f}% too {'high' if test.bias_percent > 0 else 'low'} on "
        f"average, and errs by {test.rmse_percent:.1f}% (RMSE)."
    ]
    if test.tested:
        items.append(
            f"The {level} interval, calibrated on earlier days alone, holds the truth on "
            f"{test.covered} of {test.tested} days."
        )
    if np.isfinite(test.control_correlation):
        items.append(
            "The loads of the enrolled meters and of the comparison group correlate by "
            f"{test.control_correlation:.2f}. Without the group, the RMSE is "
            f"{test.uncorrected_rmse_percent:.1f}%."
        )
    return items


def _reductions(portfolio: pd.DataFrame, placebo: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, height=2.8)
    both = pd.concat([portfolio.assign(event=True), placebo.assign(event=False)])
    both = both.sort_values("start", kind="stable", ignore_index=True)
    axes.axhline(0, color="black", linewidth=0.8)
    for event, colour, label in ((False, GREY, "placebo day"), (True, BLUE, "event")):
        own = both[both["event"] == event]
        axes.vlines(own.index, own["low_kwh"], own["high_kwh"], color=colour, alpha=0.6)
        axes.plot(own.index, own["reduction_kwh"], "o", markersize=4, color=colour, label=label)
    ticks = both.index[:: 1 + len(both) // 7]
    axes.set_xticks(ticks, both["start"].dt.strftime("%Y-%m-%d")[ticks])
    axes.set(ylabel="reduction, kWh", xlim=(-1, len(both)))
    legend_above(axes)
    return _with_fixed_margins(figure, below_inches=0.35)


def _with_fixed_margins(figure: Figure, below_inches: float) -> Figure:
    """A layout engine would draw the figure twice, which a run on one building notices."""
    height = figure.get_figheight()
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.12, below_inches / height, 0.95, 1 - 0.35 / height, hspace=0.4)
    return figure


def _average_event(profile: pd.DataFrame) -> Figure:
    step = profile["timestamp"].diff().abs().replace(pd.Timedelta(0), None).min()
    step_hours = 1.0 if pd.isna(step) else min(step / pd.Timedelta(hours=1), 1.0)
    lengths = (profile["part"] == "event").groupby(profile["start"]).transform("sum")
    length = lengths.mode()[0]
    like = profile[(lengths == length) & (profile["meters"] > 0)]
    hours = (like["timestamp"] - like["start"]) / pd.Timedelta(hours=1)
    mean = like.filter(like="_kwh").groupby(hours).mean() / step_hours
    mean = mean.rename(columns=lambda name: name.removesuffix("_kwh").replace("_", " "))
    mean.loc[mean.index[-1] + step_hours] = mean.iloc[-1]
    parts = mean.columns.difference(["observed", "baseline", "usual day"])
    figure, stack = panels(1 + bool(len(parts)))
    for name, colour in (("usual day", GREY), ("baseline", GREEN), ("observed", BLUE)):
        if name in mean:
            stack[0].step(mean.index, mean[name], where="post", color=colour, label=name)
    for name, colour in zip(
        parts, (PURPLE, GREY, GREEN, "black", BLUE, ORANGE)[-len(parts) :], strict=False
    ):
        stack[1].step(mean.index, mean[name], where="post", color=colour, label=name)
    for axes in stack:
        axes.axvspan(0, length * step_hours, color=ORANGE, alpha=0.08, linewidth=0)
        axes.set_ylabel("kW")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderpad=0)
    stack[-1].set_xlabel("hours from the start of the event, which is shaded")
    return _with_fixed_margins(figure, below_inches=0.55)


def settlement_page(found: Settlement, facts: Mapping[str, Any]) -> Page:
    own, payments = found.rules.set_index("rule").loc[found.rule], found.payments
    rate = per_kwh(found.rate / 1000) if currency() else per_mwh(found.rate)
    answer = (
        f"Pay {money(own['payment'], 1)} for {amount(own['paid_kwh'])} kWh, at {rate}. Expect "
        f"{money(own['expected_overpayment'])} of it to be too much, and "
        f"{money(own['expected_underpayment'])} to be missing."
    )
    if "direction" in payments:
        raised = payments["payment"][payments["direction"] == "up"].sum()
        answer += f" Of the payment, {money(raised, 1)} is for load that was raised on request."
    note = (
        "A lower quantile overpays less and underpays more. Accumulating lets the errors of "
        "several events cancel."
    )
    figure, (axes,) = panels(1, height=2.4)
    for shift, key, colour in ((-0.18, "overpayment", ORANGE), (0.18, "underpayment", BLUE)):
        axes.bar(
            np.arange(3) + shift, found.rules[f"expected_{key}"], 0.36, color=colour, label=key
        )
    axes.set(
        xticks=range(3),
        xticklabels=found.rules["rule"],
        ylabel=f"expected, {unit('in all')}",
        xlim=(-0.6, 2.6),
    )
    legend_above(axes)
    by_meter = payments.groupby("meter")[["events", "paid_kwh", "payment"]].sum()
    by_meter = by_meter.sort_values("payment", ascending=False, kind="stable")
    amounts = [name for name in found.rules if name.endswith("payment")]
    sections = [
        Section("The rules compared", note, shown(found.rules, amounts), figure),
        Section(
            "Payments by meter",
            "The largest first. payments.csv has each event.",
            shown(by_meter, amounts),
        ),
    ]
    if found.placebo_payment is not None and (total := found.season_total):
        worth = (total.low_kwh * found.rate / 1000, total.high_kwh * found.rate / 1000)
        items = [
            f"On a placebo day, when nothing was saved, the rule mean would pay "
            f"{money(found.placebo_payment)}.",
            f"With the increases taken off, the meters saved {amount(total.reduction_kwh)} kWh in "
            f"all. The interval, with the error that meters and events share, is "
            f"{between(total.low_kwh, total.high_kwh)} kWh: "
            f"{between(worth[0], worth[1], money)} at this rate.",
        ]
        if raised := found.increase_total:
            items[1:] = items[1:] * (raised != total) + [
                f"In the events that asked for more load, the meters used "
                f"{amount(-raised.reduction_kwh)} kWh more in all, within "
                f"{between(-raised.high_kwh, -raised.low_kwh)} kWh."
            ]
        sections.insert(
            0,
            Section(
                "Self-test on placebo days",
                "How much of the payment may be for errors of the baseline.",
                items=items,
            ),
        )
    return Page("What to pay", answer, found.notices, sections, facts)
