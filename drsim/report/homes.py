"""The sections on devices, rebound, new peaks and transformers, for scenarios that have them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.customers import Household
from drsim.customers.model import EXTRA_BILL
from drsim.money import amount, money
from drsim.report import figures
from drsim.report.page import Section
from drsim.scenario import Scenario

_REBOUND_HOURS = 4
_NIGHT_FROM, _NIGHT_UNTIL = 23, 7
# A peak is new if it is this much higher than the true baseline's, and so many hours away from it.
_NEW_PEAK_RISE, _NEW_PEAK_HOURS = 0.02, 2
# A device's rebound is shown if its cut is at least this share of all load in the dear hours.
_LEAST_CUT = 0.002
# Okabe and Ito's colours.
_COLOURS = ("#0072b2", "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#d55e00", "#8a8f98")


def home_sections(scenario: Scenario, trace: pd.DataFrame, name: str) -> list[Section]:
    """What the policy `name` did in `trace`. There is nothing without reports or transformers."""
    hours, devices, sections = scenario.calendar.step_hours, _devices(scenario, trace), []
    if devices:
        note = (
            "Means by time of day. Solar, and a battery that discharges, count below zero. The "
            "lower panel is the difference from the true baseline."
        )
        sections.append(Section("Load by device", note, figure=_by_device(trace, devices, hours)))
    if devices or scenario.transformers or _others(scenario, devices):
        sections += [_rebound(trace, devices, hours), _peaks(trace, hours, name)]
    if scenario.transformers:
        sections.append(_transformers(scenario, trace, name))
    if others := _others(scenario, devices):
        days = len(trace) * hours / 24
        rows = [
            [_label(key), *(write(trace[of + key].sum() / days) for of in ("", "baseline_"))]
            for key in others
            for write in [money if key == EXTRA_BILL else amount]
        ]
        note = "Totals per day. Missing energy is what a car lacked when it left, or a tap in heat."
        table = pd.DataFrame(rows, columns=["report", name, "true baseline"])
        sections.append(Section("What else the customers report", note, table))
    return sections


def new_peak_sentence(scenario: Scenario, trace: pd.DataFrame) -> str:
    """Return a sentence on new peaks for a page's answer, or "" without homes or such peaks."""
    new = _new_peak_hours(trace) if _devices(scenario, trace) else []
    if not len(new):
        return ""
    days, usual = len(set(trace.index.date)), pd.Series(new).mode()[0]
    return f" On {len(new)} of {days} days the prices make a new peak, most often at {usual}."


def _devices(scenario: Scenario, trace: pd.DataFrame) -> list[str]:
    """The columns that hold the loads of households' members."""
    homes = [group.model for group in scenario.groups if isinstance(group.model, Household)]
    keys = [f"{member}_kwh" for home in homes for member in ("other", *home.members)]
    return [key for key in dict.fromkeys(keys) if trace[key].abs().max() > 1e-9]


def _others(scenario: Scenario, devices: list[str]) -> list[str]:
    keys = (key for group in scenario.groups for key in group.model.reported)
    return [key for key in dict.fromkeys(keys) if key not in (*devices, "other_kwh")]


def _label(key: str) -> str:
    if key == EXTRA_BILL:
        return "bills beyond price × load"
    return key.replace("_kwh", ", kWh").replace("_", " ")


def _device_name(key: str) -> str:
    return key.removesuffix("_kwh").replace("_", " ")


def _by_device(trace: pd.DataFrame, devices: list[str], hours: float) -> Figure:
    figure, (above, below) = figures.panels(2, height=2.6)
    day = figures.average_day(trace) / hours
    change = {key: day[key] - day[f"baseline_{key}"] for key in devices}
    for axes, parts in ((above, day), (below, change)):
        top, bottom = np.zeros(len(day)), np.zeros(len(day))
        for number, key in enumerate(devices):
            values, colour = parts[key].to_numpy(), _COLOURS[number % len(_COLOURS)]
            base = np.where(values >= 0, top, bottom)
            bars = axes.bar(day.index, values, hours, base, align="edge", color=colour)
            bars.set_label(_device_name(key))
            top, bottom = top + values.clip(min=0), bottom + values.clip(max=0)
        axes.use_sticky_edges = False
    edges = np.append(day.index, 24)
    for key, label, style in (("load_kwh", "load", "-"), ("baseline_kwh", "true baseline", ":")):
        above.stairs(day[key], edges, baseline=None, color="black", linestyle=style, label=label)
    above.set_ylabel("kW")
    below.set(ylabel="change, kW", xlabel="hour of the day", xticks=range(0, 25, 3))
    figures.legend_above(above)
    return figure


def _rebound(trace: pd.DataFrame, devices: list[str], hours: float) -> Section:
    price, title = trace["price"], "Cut and rebound"
    dear = (price > price.groupby(trace.index.date).transform("mean") + 1e-6).to_numpy()
    if not dear.any():
        return Section(title, "The price never rises within a day, so there is neither.")
    episode = trace["episode"].to_numpy() if "episode" in trace else np.zeros(len(trace))
    steps = pd.Series(np.arange(len(trace)))
    last_dear = steps.where(dear).groupby(episode).ffill()
    after = ~dear & ((steps - last_dear) * hours <= _REBOUND_HOURS).to_numpy()
    days, least = len(trace) * hours / 24, _LEAST_CUT * trace["baseline_kwh"][dear].abs().sum()
    pairs = {_device_name(key): (key, f"baseline_{key}") for key in devices}
    rows = []
    for label, (key, usual) in (pairs | {"all load": ("load_kwh", "baseline_kwh")}).items():
        change = trace[key] - trace[usual]
        cut, back = -change[dear].sum(), change[after].sum()
        rows.append(
            {
                "device": label,
                "use, kWh per day": f"{trace[key].sum() / days:z,.1f}",
                "cut, kWh per day": f"{cut / days:z,.1f}",
                "rebound, kWh per day": f"{back / days:z,.1f}",
                "rebound, % of the cut": f"{100 * back / cut:z.0f}" if cut > least else "–",
                "added at other times, kWh per day": f"{change[~dear & ~after].sum() / days:z,.1f}",
            }
        )
    note = (
        "The cut is the load that is given up while the price is above its day's mean. The rebound "
        f"is the load that is added in the {_REBOUND_HOURS} hours after. Both are differences from "
        "the true baseline. A rebound below zero means that the device goes on waiting, as an EV "
        "does for the night."
    )
    return Section(title, note, pd.DataFrame(rows))


def _new_peak_hours(trace: pd.DataFrame) -> list[str]:
    """The hour of each day's peak, if it is a new one."""
    loads = trace[["load_kwh", "baseline_kwh"]].groupby(trace.index.date)
    highest, when = loads.max(), loads.idxmax()
    higher = (
        highest["load_kwh"] - highest["baseline_kwh"]
        > _NEW_PEAK_RISE * highest["baseline_kwh"].abs()
    )
    moved = (when["load_kwh"] - when["baseline_kwh"]).abs() >= pd.Timedelta(hours=_NEW_PEAK_HOURS)
    return when["load_kwh"][higher & moved].dt.strftime("%H:00").tolist()


def _peaks(trace: pd.DataFrame, hours: float, name: str) -> Section:
    night = (trace.index.hour >= _NIGHT_FROM) | (trace.index.hour < _NIGHT_UNTIL)
    rows = []
    for label, part in (("by day", trace[~night]), ("by night", trace[night])):
        loads = part[["load_kwh", "baseline_kwh"]] / hours
        daily = loads.groupby((loads.index + pd.Timedelta(hours=24 - _NIGHT_FROM)).date).max()
        for what, (own, usual) in (("highest", daily.max()), ("mean of the peaks", daily.mean())):
            change = f"{100 * (own / usual - 1):+z.0f}" if usual > 0 else "–"
            rows.append([f"{label}, {what}", amount(own), amount(usual), change])
    note = (
        f"The night is from {_NIGHT_FROM}:00 to {_NIGHT_UNTIL:02}:00. A day's peak is new if it is "
        f"over {_NEW_PEAK_RISE:.0%} above the true baseline's, and at least {_NEW_PEAK_HOURS} "
        f"hours from it. Days with a new peak: {len(_new_peak_hours(trace))} of "
        f"{len(set(trace.index.date))}."
    )
    columns = ["load", f"{name}, kW", "true baseline, kW", "change, %"]
    return Section("New peaks", note, pd.DataFrame(rows, columns=columns))


def _transformers(scenario: Scenario, trace: pd.DataFrame, name: str) -> Section:
    assert scenario.transformers is not None
    hours, rows = scenario.calendar.step_hours, []
    figure, (axes,) = figures.panels(1)
    worst = trace.groupby(trace.index.hour + trace.index.minute / 60).max()
    for label, of, colour in (
        ("true baseline", "baseline_", figures.GREY),
        (name, "", figures.BLUE),
    ):
        count = trace[of + "overloaded_transformers"]
        rows.append(
            {
                "prices": label,
                "highest load, % of the limit": f"{100 * trace[of + 'highest_loading'].max():.0f}",
                "most overloaded at once": f"{count.max():,}",
                "transformer-hours of overload": f"{count.sum() * hours:,g}",
                "energy beyond the limits, kWh": amount(trace[of + "overload_kwh"].sum()),
            }
        )
        loading, edges = 100 * worst[of + "highest_loading"], np.append(worst.index, 24)
        axes.stairs(loading, edges, baseline=None, color=colour, label=label)
    axes.axhline(100, color="black", linestyle=":", linewidth=1, label="limit")
    axes.set(ylabel="% of the limit", xlabel="hour of the day", xticks=range(0, 25, 3))
    figures.legend_above(axes)
    note = (
        f"The scenario has {len(scenario.transformers.limit_kwh):,}. Export loads one as import "
        "does. The figure shows the highest load of any of them at each time of day."
    )
    return Section("Transformers", note, pd.DataFrame(rows[::-1]), figure)
