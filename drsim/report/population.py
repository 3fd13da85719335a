"""The page of `population`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.money import amount
from drsim.report.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, legend_above, panels
from drsim.report.page import Section, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {
    "solar": "solar panels",
    "heating": "electric heating",
    "cooling": "cooling",
    "ev": "an electric car",
    "heat_pump": "a heat pump",
}
_USES = {"other": GREY, "heating": ORANGE, "cooling": BLUE, "ev": PURPLE}


def answer(result: Mapping[str, Any]) -> str:
    count, owned = result["meters"], result["ownership"]
    blind = [name for name, row in owned.items() if row["cannot_tell"] == count]
    homes = {name: f"{row['homes']:,}" if row["homes"] else "none" for name, row in owned.items()}
    seen = [f"{homes[name]} {_NAMES[name]}" for name in owned if name not in blind]
    sentences = []
    if seen:
        seen[0] = seen[0].replace(
            " ", " has " if seen[0].startswith(("1 ", "none")) else " have ", 1
        )
        sentences.append(f"Of {counted(count, 'meter')}, {_listed(seen, 'and')}.")
    if blind:
        what = _listed([_NAMES[name] for name in blind], "or")
        sentences.append(f"The readings cannot tell who has {what}.")
    peak = result["peak"]["kw"]
    parts = [f"{amount(peak[use])} kW is {_label(use)}" for use in list(_USES)[1:] if peak[use] > 0]
    sentences.append(
        f"On the peak days the load reaches {amount(peak['net'])} kW at {peak['hour']}:00"
        f"{', of which ' + _listed(parts, 'and') if parts else ''}."
    )
    if highest := result["peak_kw_after_adoption"]:
        added = [
            f"{_NAMES[kind]} in {counted(n, 'more home')}" for kind, n in result["adopted"].items()
        ]
        sentences.append(
            f"With {_listed(added, 'and')}, the highest hour goes from "
            f"{amount(highest['before'])} to {amount(highest['after'])} kW."
        )
    if result["twin"]:
        more = ", with those devices added" if highest else ""
        sentences.append(f"At today's tariff the twin gives back the readings{more}.")
    return " ".join(sentences)


def assumption(result: Mapping[str, Any]) -> str:
    size = result["elasticity"]
    reach = f", in a range from {size['low']:g} to {size['high']:g}" * (size["low"] < size["high"])
    automated = f", and {result['automation']:.0%} of homes with automation" * bool(
        result["automation"]
    )
    return (
        f"The response to prices is an assumption: an elasticity of {size['middle']:g}{reach}"
        f"{automated}. The elasticity rests on {size['source']}."
    )


def sections(result: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    days, (first, last) = result["peak"]["days"], result["peak"]["hours"]
    notes = {
        "ownership": (
            "Who owns what",
            "A home counts if its probability is above a half. The expected number adds up the "
            "probabilities, and so includes devices that could not be placed. Known are the homes "
            "that the attributes settle. Energies cover the readings, and solar's is its output.",
        ),
        "segments": ("Ownership by segment", "The share of each segment's homes with the device."),
        "peak_days": (
            "The load on the peak days",
            f"The mean of the {counted(len(days), 'day')} of highest load: {', '.join(days)}. "
            "Heating and cooling are found day by day, and take an even share of each hour.",
        ),
        "planted": (
            "How the detection does on these meters",
            "A made-up device was added to meters that lack one, and looked for again. The errors "
            "are those of its energy, and count the devices that were missed. Real devices are "
            "less regular, so expect somewhat worse. This cannot show false finds.",
        ),
        "response": (
            "What a peak rate would do: an assumption",
            f"The change of consumption from {first}:00 to {last}:00 on working days, if a flat "
            "rate gave way to one with this ratio of peak to off-peak price and the same revenue. "
            "It is given for the low, middle and high elasticity. A pilot can narrow that range.",
        ),
        "devices": ("Each meter", "devices.csv has all of its columns."),
    }
    shown = dict(tables)
    brief = [name for name in tables["devices"] if name.endswith(("probability", "_kwh"))]
    shown["devices"] = tables["devices"][["meter", *brief[:-1]]].rename(
        columns=lambda name: name.replace("_probability", "")
    )
    found = []
    for name, (title, note) in notes.items():
        if name == "peak_days":
            found.append(Section(title, note, figure=_end_uses(tables[name])))
        elif name in shown:
            found.append(Section(title, note, shown[name]))
    return found


def _end_uses(hours: pd.DataFrame) -> "Figure":
    figure, (axes,) = panels(1, height=3.0)
    middle, top = hours["hour"] + 0.5, np.zeros(len(hours))
    for use, colour in _USES.items():
        if (kw := hours[f"{use}_kw"]).any():
            axes.bar(middle, kw, 0.94, top, color=colour, label=_label(use))
            top = top + kw.to_numpy()
    if hours["solar_kw"].any():
        axes.bar(middle, -hours["solar_kw"], 0.94, color=GREEN, label="solar")
    axes.plot(middle, hours["net_kw"], color="black", label="metered")
    if "adopted_kw" in hours:
        axes.plot(middle, hours["net_kw"] + hours["adopted_kw"], "k--", label="after adoption")
    axes.set(xlabel="hour of the day", xticks=range(0, 25, 3), xlim=(0, 24), ylabel="kW")
    legend_above(axes)
    return figure


def _label(use: str) -> str:
    return "car charging" if use == "ev" else use


def _listed(parts: list[str], word: str) -> str:
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else parts[0]
