"""The report of `drsim identify`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.learners.identify import Identification
from drsim.learners.identify.verdicts import best_alternative, size_of_misfit
from drsim.money import amount, unit, with_sign
from drsim.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    label_dates,
    legend_above,
    panels,
    wall_clock,
)
from drsim.report.page import Page, Section, between, shown

_MOST_FAULTS = 6
_BINS = 12


def identification_page(found: Identification, settings: Mapping[str, Any]) -> Page:
    meters = found.meters.sort_values("responds", ascending=False, kind="stable")["meter"]
    first, rank = meters.iloc[0], pd.Series(range(len(meters)), list(meters))

    def of(table: pd.DataFrame) -> pd.DataFrame:
        table = table.sort_values("meter", key=lambda names: names.map(rank), kind="stable")
        return table.drop(columns="meter") if len(meters) == 1 else table

    parameters = of(found.parameters)
    more = ""
    for model in found.meters["model"].unique():
        if held := found.held(model):
            given = ", ".join(f"{name} = {value:g}" for name, value in held.items())
            more += f" The estimates for {model} hold only if {given}."
    reasons = parameters[~parameters["identifiable"]].drop_duplicates("parameter")
    sections = [_validation(found, first)]
    if len(found.candidates):
        sections.append(_models(found))
    if len(meters) > 3:
        sections.append(_overview(found.parameters))
    sections += [
        Section(
            "Parameters",
            "With 95% intervals. α is the discomfort of changing: a customer within its limits "
            f"moves by the price signal per MWh over α, in kWh.{more}"
            if "alpha" in set(parameters["parameter"])
            else f"With 95% intervals.{more}",
            _with_intervals(parameters.drop(columns="reason")),
            items=[
                f"{row.parameter}{f' of {row.meter}' if len(meters) > 1 else ''}: {row.reason}"
                for row in reasons.itertuples()
            ],
        )
    ]
    if len(found.response_by_price):
        note = "The change in load at each price per MWh, in percent of the baseline."
        sections.append(
            Section("Response by price", note, _with_intervals(of(found.response_by_price)))
        )
    note = (
        f"The days on which '{first}' responded most. The ex-post baseline is the net load less "
        "the response. The a priori one is a forecast that has not seen the day."
    )
    sections.append(Section("Baselines", note, figure=_days(found, first)))
    if len(found.advice):
        note = (
            "How many days pin the parameter to ±10%, if each hour's price per MWh is the usual "
            "one, or this much more or less, at random."
        )
        sections.append(Section("Planning a trial", note, shown(of(found.advice))))
    if len(found.behaviours):
        note = (
            "Two kinds of day, the more responsive first. Unless they are distinct, one explains "
            "the data as well."
        )
        sections.append(
            Section(
                "Behaviours", note, _with_intervals(of(found.behaviours).drop(columns="reason"))
            )
        )
    if len(drift := found.of_meter("drift", first)):
        note = (
            f"'{first}' in moving windows, with 95% intervals. A gap is a window that shows too "
            "little."
        )
        sections.append(Section("Drift", note, figure=_drift(drift)))
    if len(found.skipped):
        sections.append(Section("Not fitted", "", shown(found.skipped)))
    facts = {"readings": found.context.name, **settings}
    return Page(
        "How customers respond",
        f"{_answer(found)} {_verdict(found)}".strip(),
        found.notices,
        sections,
        facts,
    )


def _verdict(found: Identification) -> str:
    failed, count = int((~found.validation["passed"]).sum()), len(found.meters)
    if failed:
        faulty = found.validation[~found.validation["passed"]]
        which, better = f" for {failed:,} of them" * (count > 1), best_alternative(faulty)
        advice = f" The model {better} does better." if better else ""
        return f"The fit fails its test on held-out days{which}. {size_of_misfit(faulty)}{advice}"
    if not found.meters["responds"].any():
        return ""
    if any(notice.code == "validation_weak" for notice in found.notices):
        return "The response is too small for held-out days to test the model."
    passes = f"{'Every' if count > 1 else 'The'} fit passes its test on held-out days"
    if len(rough := found.validation[found.validation["slight"]]):
        which = f" for {len(rough):,} of them" * (count > 1)
        return f"{passes}, but is approximate{which}. {size_of_misfit(rough)}"
    return f"{passes}."


def _validation(found: Identification, meter: str) -> Section:
    tested = found.validation.assign(model=found.meters["model"], responds=found.meters["responds"])
    some = tested.sort_values(["passed", "responds"], ascending=[True, False], kind="stable")

    def percent(name: str) -> list[str]:
        return ["–" if np.isnan(share) else f"{share:z.1%}" for share in some[name]]

    table = pd.DataFrame(
        {
            "meter": list(some["meter"]),
            "model": list(some["model"]),
            "days": list(some["days"]),
            "skill of the model": percent("skill"),
            "skill of a flexible model": percent("flexible_skill"),
            "response missed": np.where(some["responds"], percent("missed_share"), "–"),
            "error at high prices": np.where(some["responds"], percent("high_price_error"), "–"),
            "error at low prices": np.where(some["responds"], percent("low_price_error"), "–"),
            **({"skill on test days": percent("test_skill")} if some["test_days"].any() else {}),
            "verdict": np.select(
                [~some["passed"], ~some["responds"], some["slight"], some["weak"]],
                ["fails", "no response", "approximate", "too weak to test"],
                "passes",
            ),
        }
    )
    note = (
        "Each day is predicted by a fit to other days. Skill is the share of the squared error "
        "that is taken away, against assuming no response. A model fails if a flexible one clearly "
        "finds a part of the response that it misses; a pass says that these days show no such "
        "part. The errors are those of its mean response, as a share of the flexible model's. "
        f"The plot is of '{meter}': a right model follows the line."
    )
    note += " Failures come first." * (len(some) > 1)
    faults = [f"{row.meter}: {row.fault}." for row in some.itertuples() if row.fault]
    return Section("Validation", note, table, _calibration(found, meter), faults[:_MOST_FAULTS])


def _calibration(found: Identification, meter: str) -> Figure | None:
    """The measured response against the fitted one, in bins of the latter."""
    own = found.of_meter("baseline", meter).dropna()
    fitted = own["observed_kwh"] - own["baseline_kwh"]
    if fitted.nunique() < 3:
        return None
    bins = pd.qcut(fitted.rank(method="min"), _BINS, duplicates="drop")
    measured = (own["observed_kwh"] - own["forecast_kwh"]).groupby(bins, observed=True)
    centres = fitted.groupby(bins, observed=True).mean()
    figure, (axes,) = panels(1, height=2.6)
    axes.plot(centres, centres, color=GREY, label="the model")
    label = "net load less the a priori baseline, ± 2 standard errors"
    axes.errorbar(centres, measured.mean(), 2 * measured.sem(), fmt="o", color=BLUE, label=label)
    axes.set(xlabel="the model's response, kWh", ylabel="measured, kWh", xmargin=0.03)
    legend_above(axes)
    return figure


def _models(found: Identification) -> Section:
    note = (
        "Each meter has the model with the fewest parameters among those that predict held-out "
        "days about as well as the best."
    )
    if len(found.meters) == 1:
        table = found.candidates[["model", "held_out_error", "standard_errors_behind"]]
        return Section("Models", f"{note} Errors are relative to its own.", shown(table))
    counts = found.meters.groupby("model", sort=False).agg(
        meters=("meter", "count"), responding=("responds", "sum"), failing=("misfit", "sum")
    )
    return Section("Models", f"{note} candidates.csv has the margins.", shown(counts.reset_index()))


def _answer(found: Identification) -> str:
    responding, lead = int(found.meters["responds"].sum()), found.parameters.iloc[0]
    if len(found.meters) > 1:
        own = found.parameters.query("parameter == @lead.parameter and identifiable")["estimate"]
        more = f"; their median {lead['parameter']} is {amount(own.median())}" if len(own) else ""
        if found.meters["model"].nunique() > 1:
            counts = found.meters["model"].value_counts().items()
            more = "; the best model is " + ", ".join(f"{m} for {n:,}" for m, n in counts)
        return f"{responding:,} of {len(found.meters):,} meters show a response to the price{more}."
    if not responding:
        return f"'{lead['meter']}' shows no response to the price that can be told from chance."
    levels = found.response_by_price
    if len(levels):
        ends = [
            row
            for row in (levels.iloc[-1], levels.iloc[0])
            if row["price"] != found.reference_price
        ]
        said = [
            f"{r['percent']:+.1f}% ({r['low']:+.1f} to {r['high']:+.1f}) at "
            + with_sign(f"{r['price']:g}")
            for r in ends
        ]
        return f"The load changes by {' and by '.join(said)} per MWh, with 95% intervals."
    if not lead["identifiable"]:
        name = lead["parameter"]
        return f"'{lead['meter']}' responds to the price, but the data does not determine {name}."
    return (
        f"'{lead['meter']}' responds to the price: {lead['parameter']} is "
        f"{amount(lead['estimate'])} (95% interval {between(lead['low'], lead['high'])})."
    )


def _with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    intervals = list(map(between, table["low"], table["high"]))
    table = table.assign(low=intervals).drop(columns="high").rename(columns={"low": "95% interval"})
    for name in table.select_dtypes(bool):
        table[name] = np.where(table[name], "yes", "no")
    return table


def _overview(parameters: pd.DataFrame) -> Section:
    sure = parameters["estimate"].where(parameters["identifiable"])
    table = sure.groupby(parameters["parameter"], sort=False).agg(
        meters="count", least="min", median="median", most="max"
    )
    note = "The estimates, over the meters whose data determines each parameter."
    return Section("All meters", note, shown(table.reset_index()), _estimates(parameters))


def _estimates(parameters: pd.DataFrame) -> Figure | None:
    name = parameters["parameter"].iloc[0]
    own = parameters.query("parameter == @name and identifiable").sort_values("estimate")
    if own.empty:
        return None
    own = own.iloc[:: 1 + len(own) // 300]
    figure, (axes,) = panels(1, height=2.6)
    rank = np.arange(1, len(own) + 1)
    axes.vlines(rank, own["low"], own["high"], color=GREY, label="95% interval")
    axes.plot(rank, own["estimate"], ".", color=BLUE, label="estimate")
    axes.set(xlabel="meters that show it, in order", ylabel=name, xticks=[], xlim=(0, len(own) + 1))
    axes.set_ylim(top=min(own["high"].max(), 2 * own["estimate"].max()) * 1.05)
    legend_above(axes)
    return figure


def _days(found: Identification, meter: str) -> Figure:
    table = found.of_meter("baseline", meter).set_index("timestamp")
    table = table.reindex(found.context.index).assign(price=found.context.price)
    length = min(4 * found.context.clock.per_day, len(table))
    response = (table["observed_kwh"] - table["baseline_kwh"]).abs().fillna(0)
    last = int(np.nanargmax(response.rolling(length).sum()))
    table = table.iloc[last + 1 - length : last + 1]
    figure, (above, middle, below) = panels(3, height=1.8)
    x = wall_clock(table.index)
    above.step(x, table["price"], where="post", color=ORANGE, label="price")
    middle.plot(x, table["forecast_kwh"], color=GREY, label="a priori baseline")
    middle.plot(x, table["baseline_kwh"], color=GREEN, label="ex-post baseline")
    middle.plot(x, table["observed_kwh"], color=BLUE, label="net load")
    below.step(
        x, table["observed_kwh"] - table["baseline_kwh"], where="post", color=BLUE, label="response"
    )
    for axes, label in ((above, unit("per MWh")), (middle, "kWh"), (below, "kWh")):
        axes.set_ylabel(label)
        legend_above(axes)
    label_dates(below)
    return figure


def _drift(drift: pd.DataFrame) -> Figure:
    name = drift["parameter"].iloc[0]
    own = drift[drift["parameter"] == name]
    first, last = pd.to_datetime(own["first_day"]), pd.to_datetime(own["last_day"])
    values = own[["estimate", "low", "high"]].where(own["identifiable"], axis=0)
    figure, (axes,) = panels(1, height=2.6)
    middle = first + (last - first) / 2
    axes.fill_between(middle, values["low"], values["high"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(middle, values["estimate"], color=BLUE, marker=".")
    axes.set_ylabel(name)
    label_dates(axes)
    return figure
