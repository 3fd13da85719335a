"""The sections of a baseline's report that give load impacts as evaluators do."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.learners.baselines import Baselines
from drsim.report.figures import BLUE, GREEN, ORANGE, legend_above, panels
from drsim.report.page import Section, between, counted


def impact_sections(found: Baselines) -> list[Section]:
    level, average = f"{100 * found.level:g}%", found.average_event
    keys = ["season", "kind", "direction", "time_of_day"]
    commonest = average.loc[average["events"][::-1].idxmax()]
    hours = found.average_hourly
    hours = hours[(hours[keys] == commonest[keys]).all(axis=1)]
    ways = ["direction"] * (found.increase_total is not None)
    kinds = ["kind"] * any(average["kind"] != average["direction"])
    sections = [
        Section(
            "Load impacts by season and kind",
            "The mean hour of the average event, for all meters that were called. The impact is "
            "the reference load less the observed one. The net saving of an event allows for "
            "pre-heating and rebound. average_event.csv also has the percentiles.",
            _impacts(average, ["season", *kinds, *ways, "time_of_day", "events"], level),
        ),
        Section(
            "The average event day",
            f"{commonest['season']}, {commonest['kind']}, {commonest['time_of_day']}: the mean of "
            f"{counted(commonest['events'], 'event')}, with the {level} interval. Outside the "
            "events and their guards, the reference is a regression on the placebo days. "
            "average_hourly.csv has the other kinds, and hourly_impacts.csv each event's own day.",
            _impacts(hours, ["hour"], level),
            _day(hours),
        ),
    ]
    if len(found.segments):
        table = _impacts(found.segments, ["attribute", "segment", *ways, "meters"], level)
        note = "The mean hour of the average event, for each segment's meters together."
        sections.append(Section("Load impacts by segment", note, table))
    return sections


def _impacts(table: pd.DataFrame, labels: list[str], level: str) -> pd.DataFrame:
    columns = {
        "°C": table.get("temperature_c"),
        "reference, kW": table["reference_kw"],
        "observed, kW": table["observed_kw"],
        "impact, kW": table["impact_kw"],
        f"{level} interval": table["low_kw"].combine(table["high_kw"], between),
        "impact_percent": table["impact_percent"],
        "net_kwh": table.get("net_kwh"),
    }
    known = {name: one for name, one in columns.items() if one is not None and one.notna().any()}
    return table[labels].assign(**known).reset_index(drop=True)


def _day(hours: pd.DataFrame) -> Figure:
    figure, (above, below) = panels(2, height=1.9)
    every = np.arange(hours["hour"].min(), hours["hour"].max() + 2)
    held = hours.set_index("hour").reindex(every).ffill(limit=1)
    above.step(every, held["reference_kw"], where="post", color=GREEN, label="reference")
    above.step(every, held["observed_kw"], where="post", color=BLUE, label="observed")
    below.fill_between(
        every, held["low_kw"], held["high_kw"], step="post", color=ORANGE, alpha=0.2, linewidth=0
    )
    below.step(every, held["impact_kw"], where="post", color=ORANGE)
    below.axhline(0, color="black", linewidth=0.8)
    above.set_ylabel("kW")
    below.set(xlabel="hour of the day", ylabel="impact, kW", xticks=every[every % 3 == 0])
    legend_above(above)
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.12, 0.13, 0.95, 0.92)
    return figure
