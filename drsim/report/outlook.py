"""The report of `drsim outlook`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.learners.outlook import Call, Outlook
from drsim.money import amount, money
from drsim.report.figures import BLUE, GREY, ORANGE, legend_above, panels
from drsim.report.page import Page, Section, between, counted

_TESTS = {"next event": "from the events before each", "next season": "from the seasons before"}


def outlook_page(found: Outlook, facts: Mapping[str, Any]) -> Page:
    events, level = _as_delivered(found.events), f"{100 * found.level:g}%"
    main = events.loc[_headline(found, events)]
    key = [name for name in ("start", "case", "month") if name in events]
    hours = _as_delivered(found.hourly.assign(direction=main["direction"]))
    hours = hours[(hours[key] == main[key]).all(axis=1)].drop_duplicates(["timestamp", "part"])
    sections = [
        Section(
            "The events",
            f"The mean hour of each, for {counted(found.meters, 'meter')}. The promise is kept "
            f"with a chance of {100 * found.confidence:g}%. The net saving allows for pre-heating "
            "and rebound. The weather is taken as certain.",
            _figures(events, {"event": events.apply(_name, axis=1)}, level).assign(
                net_kwh=events["net_kwh"]
            ),
            _against_weather(found, events),
        ),
        Section(
            "By hour",
            f"{_name(main)}, with the hours around it. hourly.csv has the other events.",
            _figures(
                hours,
                {"hour": hours["timestamp"].dt.strftime("%H:%M"), "part": hours["part"]},
                level,
            ),
        ),
        Section(
            "Self-test on held-out events",
            "Measured events, predicted without them. Powers are for one meter. These intervals "
            "include the baseline's error, since the measurements do.",
            items=[
                f"Of {counted(test.events, 'event')} predicted {_TESTS[name]}, {test.covered} lay "
                f"in the {level} interval and {test.kept} kept the promise. The error is "
                f"{amount(test.error_kw)} kW, against {amount(test.error_of_mean_kw)} kW for the "
                f"plain mean, and the prediction is {amount(abs(test.bias_kw))} kW too "
                f"{'high' if test.bias_kw > 0 else 'low'} on average."
                for name, test in found.tests.items()
            ]
            or ["Too few events were measured for a test."],
        ),
    ]
    answer = _sentence(main, found)
    if found.basis == "years":
        alike = events[(events["month"] == main["month"]) & (events["case"] != main["case"])]
        alike = alike[alike["start"].dt.time == main["start"].time()]
        answer = " ".join([answer, *(_sentence(row, found) for _, row in alike.iterrows())])
    elif found.call:
        answer = f"{_decision(found.call)} {answer}"
    elif len(events) > 1:
        answer = (
            f"The {len(events):,} events should deliver {amount(events['reduction_kw'].mean())} kW "
            f"on average. The largest: {answer}"
        )
    return Page("What events will deliver", answer, found.notices, sections, facts)


def _as_delivered(table: pd.DataFrame) -> pd.DataFrame:
    """With the increase in the place of the reduction, where an event asks for more load."""
    up, table = table["direction"] == "up", table.copy()
    names = ["reduction_kw", "reduction_percent", "low_kw", "high_kw"]
    table.loc[up, names] = -table.loc[up, [*names[:2], "high_kw", "low_kw"]].to_numpy()
    return table


def _headline(found: Outlook, events: pd.DataFrame) -> int:
    if found.call:
        events = events[(events["start"] == found.call.start) & (events["end"] == found.call.end)]
    elif found.basis == "years":
        events = events[
            (events[["month", "case"]] == events[["month", "case"]].iloc[0]).all(axis=1)
        ]
    return int(events["reduction_kw"].idxmax())


def _name(event: pd.Series) -> str:
    hours = f"{event['start']:%H:%M} to {event['end']:%H:%M}"
    if "month" in event:
        return f"The peak day of a {event['case']} {event['month']}, {hours}"
    return f"{'A later season' if 'case' in event else event['start'].date()}, {hours}"


def _sentence(event: pd.Series, found: Outlook) -> str:
    air = "" if np.isnan(event["temperature_c"]) else f", at {event['temperature_c']:.1f} °C"
    return (
        f"{_name(event)}{air}: expect {amount(event['reduction_kw'])} kW "
        f"{'more' if event['direction'] == 'up' else 'less'} load ({100 * found.level:g}% interval "
        f"{between(event['low_kw'], event['high_kw'])}). {amount(event['promise_kw'])} kW can be "
        f"promised at {100 * found.confidence:g}%."
    )


def _decision(call: Call) -> str:
    if not call.events_left:
        return f"Do not call an event on {call.start:%Y-%m-%d}: none is left."
    return (
        f"{'Call' if call.call else 'Do not call'} an event on {call.start:%Y-%m-%d}. It is worth "
        f"{money(call.worth)}, and keeping it for a later day {money(call.worth_of_waiting)}, with "
        f"{counted(call.events_left, 'event')} and {counted(call.days_left, 'more day')} left."
        + " openadr.json has the event, which has not been sent."
        * call.call
    )


def _figures(table: pd.DataFrame, labels: Mapping[str, pd.Series], level: str) -> pd.DataFrame:
    ways = {"direction": table["direction"]} if (table["direction"] == "up").any() else {}
    columns = {
        "°C": table["temperature_c"],
        "reference, kW": table["reference_kw"],
        "impact, kW": table["reduction_kw"],
        f"{level} interval": table["low_kw"].combine(table["high_kw"], between),
        "impact_percent": table["reduction_percent"],
        "promise, kW": table["promise_kw"],
    }
    return pd.DataFrame({**labels, **ways, **columns}).dropna(axis=1, how="all")


def _against_weather(found: Outlook, events: pd.DataFrame) -> Figure | None:
    if found.measured["temperature_c"].isna().all():
        return None
    figure, (axes,) = panels(1, height=2.8)
    air, seen = events["temperature_c"], found.measured
    axes.axhline(0, color="black", linewidth=0.8)
    axes.plot(
        seen["temperature_c"], seen["impact_kw"] * found.meters, ".", color=GREY, label="measured"
    )
    axes.vlines(air, events["low_kw"], events["high_kw"], color=BLUE, alpha=0.4)
    axes.plot(air, events["reduction_kw"], "o", markersize=4, color=BLUE, label="predicted")
    axes.plot(air, events["promise_kw"], "_", color=ORANGE, label="promise")
    axes.set(xlabel="temperature in the event, °C", ylabel="impact, kW")
    axes.margins(x=0.03)
    legend_above(axes)
    return figure
