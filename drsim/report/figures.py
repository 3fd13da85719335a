"""The frame that every figure shares, and the figures of the pricing reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from drsim.money import unit

if TYPE_CHECKING:  # Matplotlib is slow to import, and help needs none of it
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
ORANGE, BLUE, GREEN, GREY = "#d55e00", "#0072b2", "#009e73", "#8a8f98"
PURPLE = "#cc79a7"
COLOURS = (BLUE, ORANGE, GREY, GREEN, PURPLE)


def panels(count: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """Return a figure that fits a report, and its stacked panels, which share their x axis.

    Args:
        count: how many panels.
        height: that of each, in inches.
    """
    from matplotlib.figure import Figure

    figure = Figure((7.6, count * height + 0.3), layout="constrained")
    stack = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for axes in stack:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e6e8eb")
        axes.set_axisbelow(True)
        axes.margins(x=0)
    return figure, stack


def legend_above(axes: Axes) -> None:
    """Put the legend in rows above a panel. A name with dollar signs in it stays text.

    Args:
        axes: the panel.
    """
    legend = axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        columnspacing=1.2,
        frameon=False,
        borderpad=0,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def label_dates(axes: Axes) -> None:
    """Give an x axis of times short labels that do not overlap.

    Args:
        axes: the panel.
    """
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def wall_clock(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Return local times for an axis. When the clock goes back, they pause and do not repeat.

    Args:
        times: with their zone, in order.
    """
    return np.maximum.accumulate(pd.DatetimeIndex(times).tz_localize(None).to_numpy())


def prices_and_loads(
    trace: pd.DataFrame,
    step_hours: float,
    name: str,
    planner: pd.DataFrame | None = None,
    levels_kw: Mapping[str, float] | None = None,
) -> Figure:
    """Prices above; load, true baseline and any target below. The index is times, or hours."""
    figure, (above, below) = panels(2)
    dated = isinstance(trace.index, pd.DatetimeIndex)
    x = wall_clock(trace.index) if dated else trace.index.to_numpy()
    x = np.append(x, x[-1] + (np.timedelta64(round(step_hours * 60), "m") if dated else step_hours))

    def draw(axes: Axes, values: pd.Series, label: str, colour: str, width: float = 1.0) -> None:
        held = np.append(values, values.iloc[-1])
        axes.plot(x, held, drawstyle="steps-post", label=label, color=colour, linewidth=width)

    draw(above, trace["wholesale_price"], "wholesale", GREY)
    if planner is not None:
        draw(above, planner["price"], "planner", GREEN)
    draw(above, trace["price"], name, ORANGE, 1.4)
    draw(below, trace["baseline_kwh"] / step_hours, "true baseline", GREY)
    if "target_kwh" in trace:
        draw(below, trace["target_kwh"] / step_hours, "target", GREEN)
    draw(below, trace["load_kwh"] / step_hours, "load", BLUE, 1.4)
    for label, level in (levels_kw or {}).items():
        below.axhline(level, color="black", linestyle=":", linewidth=1, label=label)
    for axes, label in ((above, unit("per MWh", "price")), (below, "kW")):
        axes.set_ylabel(label)
        legend_above(axes)
    if dated:
        label_dates(below)
    else:
        below.set(xlabel="hour of the day", xticks=range(0, 25, 3))
    return figure


def average_day(trace: pd.DataFrame) -> pd.DataFrame:
    return trace.groupby(trace.index.hour + trace.index.minute / 60).mean()


def learning_curve(curve: pd.DataFrame, zero: str = "best flat price") -> Figure:
    figure, (axes,) = panels(1, height=2.6)
    saving = curve["saving_per_day"]
    axes.axhline(0, color=GREY, linewidth=1, label=zero)
    axes.plot(curve["steps"], saving, color=ORANGE, marker=".", label="agent", clip_on=True)
    if saving.max() > 0:
        # An untrained agent can lose many times what a trained one gains.
        axes.set_ylim(
            max(min(saving.min(), 0), -saving.max()) - 0.05 * saving.max(), 1.1 * saving.max()
        )
    axes.set(xlabel="environment steps", ylabel=f"saving, {unit('per day')}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    legend_above(axes)
    return figure
