"""Who pays more, for the pages of `drsim bill` and `drsim design`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.money import money
from drsim.report import figures
from drsim.report.page import Section

_EDGES = (-np.inf, -10, -5, -2, 0, 2, 5, 10, np.inf)
_BANDS = ("over 10% less", "5 to 10% less", "2 to 5% less", "up to 2% less")
_BANDS += ("up to 2% more", "2 to 5% more", "5 to 10% more", "over 10% more")  # type: ignore[assignment]
_FEW_METERS = 10


def percent(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:+z.1f}%"


def signed(value: float) -> str:
    """A change of money."""
    return "+" * int(value >= 0.005) + money(value, 1 if abs(value) < 1000 else None)


def spread_section(title: str, note: str, changes: Mapping[str, pd.Series]) -> Section:
    """How many bills change by how much, in percent."""
    table = pd.DataFrame({"the bill is": _BANDS})
    for name, own in changes.items():
        counts = pd.cut(own.round(6), _EDGES).value_counts(sort=False)
        table[name] = [f"{count:,} ({count / len(own):.0%})" for count in counts]
    return Section(title, note, table, _histogram(changes))


def segments_section(segments: pd.DataFrame, title: str = "By segment") -> Section:
    table = pd.DataFrame(
        {
            "segment": [
                f"{kind}: {name}" if number else "all"
                for number, (kind, name) in enumerate(segments[["attribute", "segment"]].to_numpy())
            ],
            "meters": segments["meters"].map("{:,}".format),
            "pay more": segments["pay_more_percent"].map("{:.0f}%".format),
            "bills": segments["change_percent"].map(percent),
            "top tenth": segments["top_tenth_change_percent"].map(percent),
            "worst month": segments["median_worst_month_change"].map(signed),
        }
    )
    note = (
        "On the metered load: the share who pay more, the change of all their bills, the change "
        "that a tenth of them exceed, and the rise in the median customer's worst month."
    )
    if "change_after_percent" in segments:
        table["bills after"] = segments["change_after_percent"].map(percent)
        table["peak load"] = segments["peak_period_change_percent"].map(percent)
        note += " Then, after the response: their bills, and their load in the peak period."
    if (segments["meters"] < _FEW_METERS).any():
        note += f" A segment of under {_FEW_METERS} meters says little of others like them."
    return Section(title, note, table)


def _histogram(changes: Mapping[str, pd.Series]) -> Figure | None:
    values = pd.concat(list(changes.values())).dropna()
    if values.nunique() < 2:
        return None
    low, high = values.quantile([0.005, 0.995])
    edges = np.histogram_bin_edges([low, high], 30)
    figure, (axes,) = figures.panels(1, height=2.4)
    for number, (name, own) in enumerate(changes.items()):
        style = {"histtype": "step", "linewidth": 1.5} if number else {"alpha": 0.6}
        colour = figures.COLOURS[number]
        axes.hist(own.dropna().clip(low, high), edges, color=colour, label=name, **style)  # type: ignore[arg-type]
    axes.axvline(0, color=figures.GREY, linewidth=1)
    axes.set(xlabel="change of bill, % (the end bars include all beyond them)", ylabel="customers")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(changes) > 1:
        figures.legend_above(axes)
    return figure
