"""The page of `inspect`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.data.series import UNITS
from drsim.data.summary import Summary, Sums, described_columns
from drsim.money import amount
from drsim.report import figures
from drsim.report.page import Section

_MOST_POINTS = 700


def inspection_sections(summary: Summary) -> list[Section]:
    sections = []
    for quantity, sums in summary.sums.items():
        name, unit = quantity.capitalize(), UNITS[quantity]
        sections += [
            Section(
                f"{name} over time",
                ("The mean over meters. " if len(sums.by_meter) > 1 else "")
                + "The band spans the readings behind each point. Flagged ones are left out.",
                figure=_over_time(sums.by_time, unit),
            ),
            Section(
                f"{name} by time of day",
                "The mean, and the middle 80% of days. A peak at an odd hour points to a wrong "
                "time zone.",
                figure=_by_time_of_day(sums.by_time["mean"], unit),
            ),
        ]
        if quantity == "load":
            sections.append(Section("Meters", table=_meters(sums)))
    if summary.events:
        listed = summary.events.frame.map(lambda time: f"{time:%Y-%m-%d %H:%M %z}")
        sections.append(Section("Events", "An event runs up to its end.", table=listed))
    if roles := described_columns(summary):
        text = "What each was taken for, and why. --column chooses others."
        sections.insert(0, Section("Columns", text, items=roles))
    guesses = Section("Guesses", "Each names the option that overrides it.", items=summary.guesses)
    return [guesses, *sections]


def _over_time(by_time: pd.DataFrame, unit: str) -> Figure:
    figure, (axes,) = figures.panels(1, height=2.6)
    values = by_time["mean"].tz_localize(None)
    size = -(-len(values) // _MOST_POINTS)
    bins = values.groupby(np.arange(len(values)) // size).agg(["min", "mean", "max"])
    x = values.index[::size]
    axes.fill_between(x, bins["min"], bins["max"], color=figures.BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, bins["mean"], color=figures.BLUE, linewidth=1)
    for label, marker, colour in (("gap", "|", figures.GREY), ("flagged", "v", figures.ORANGE)):
        if len(at := np.unique(np.flatnonzero(by_time[label]) // size)):
            axes.plot(
                x[at],
                np.full(len(at), 0.98),
                marker,
                color=colour,
                label=label,
                transform=axes.get_xaxis_transform(),
            )
            figures.legend_above(axes)
    axes.set_ylabel(unit)
    figures.label_dates(axes)
    return figure


def _by_time_of_day(values: pd.Series, unit: str) -> Figure:
    figure, (axes,) = figures.panels(1)
    by_hour = values.groupby(values.index.hour + values.index.minute / 60)
    mean = by_hour.mean()
    axes.fill_between(
        mean.index,
        by_hour.quantile(0.1),
        by_hour.quantile(0.9),
        color=figures.BLUE,
        alpha=0.25,
        linewidth=0,
    )
    axes.plot(mean.index, mean, color=figures.BLUE, marker=".")
    axes.set(xlabel="hour of the day", xticks=range(0, 25, 3), ylabel=unit)
    return figure


def _meters(sums: Sums) -> pd.DataFrame:
    own = sums.by_meter
    columns = {
        "readings": own["intervals"].map("{:,}".format),
        "missing": (len(sums.by_time) - own["intervals"]).map("{:,}".format),
        "flagged": own["flagged"],
        "kWh in all": own["total"].map(amount),
        "least": own["least"].map(amount),
        "most": own["most"].map(amount),
    }
    columns |= {"step in minutes": own["step"]} if own["step"].nunique() > 1 else {}
    return pd.DataFrame(columns).rename_axis("meter").reset_index()
