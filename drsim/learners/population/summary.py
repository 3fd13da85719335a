"""A population in a few tables: who owns what, what makes the peak, and what a price would do."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.learners.chunks import loaded
from drsim.learners.population.devices import DEVICES, END_USES
from drsim.learners.population.response import Responsiveness, load_change
from drsim.learners.population.survey import Survey
from drsim.learners.segments import segments_of

_PEAK_DAYS, _PEAK_HOURS = 10, 3
_RATIOS = (2.0, 3.0, 4.0)
# The table of the response is worked out for about so many readings.
_SAMPLE_READINGS = 1_000_000


@dataclass(frozen=True, eq=False)
class PeakDays:
    """The `dates` of the highest load, with their mean kW for each end use `by_hour`.

    Attributes:
        hours: the first and the end of the three highest hours in a row on those days.
        kw: each end use in the highest of those hours. Solar is its output.
        kw_after: the highest hour of all days, before and after any adoption.
    """

    dates: list[str]
    by_hour: pd.DataFrame
    hours: tuple[int, int]
    kw: dict[str, float]
    kw_after: dict[str, float]


def ownership(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each device. `expected_homes` adds up the probabilities."""
    used = table[[f"{name}_kwh" for name in END_USES if name != "solar"]].sum().sum()
    rows = []
    for device in DEVICES:
        chance, kwh = table[f"{device}_probability"], table[f"{device}_kwh"].sum(min_count=1)

        def count(column: str, device: str = device) -> int:
            return int(table[column].str.contains(rf"{device}(?:;|$)").sum())

        rows.append(
            {
                "device": device,
                "homes": int((chance > 0.5).sum()),
                "share_percent": 100 * (chance > 0.5).mean() if chance.notna().any() else np.nan,
                "expected_homes": chance.sum(min_count=1),
                "known": count("known"),
                "cannot_tell": count("cannot_tell"),
                "energy_kwh": kwh,
                "of_consumption_percent": 100 * kwh / used if used else np.nan,
            }
        )
    return pd.DataFrame(rows)


def by_segment(table: pd.DataFrame, attributes: pd.DataFrame) -> pd.DataFrame:
    """Return the share of each segment's homes that have each device."""
    own = table.set_index("meter")
    used = own[[f"{name}_kwh" for name in END_USES if name != "solar"]].sum(axis=1) / own["days"]
    chance = own[[f"{name}_probability" for name in DEVICES]]
    has = (100.0 * (chance > 0.5)).where(chance.notna())
    has.columns = pd.Index([f"{name}_percent" for name in DEVICES])
    parts = {}
    for name, segments in segments_of(attributes, used).items():
        groups = has.groupby(segments, observed=True)
        parts[name] = pd.concat([groups.size().rename("meters"), groups.mean()], axis=1)
        parts[name].index = parts[name].index.astype(str)
    return pd.concat(parts, names=["attribute", "segment"]).reset_index()


def adopted(table: pd.DataFrame, adopters: Mapping[str, list[str]]) -> list[str]:
    chosen = {kind: set(meters) for kind, meters in adopters.items()}
    return ["; ".join(kind for kind in chosen if name in chosen[kind]) for name in table["meter"]]


def peak_days(survey: Survey, added_kwh: pd.DataFrame) -> PeakDays:
    """Days are ranked by their highest hour of metered load."""
    clock = survey.context.clock
    kw = survey.totals[list(END_USES)].assign(adopted=added_kwh.sum(axis=1)) / clock.step_hours
    kw["net"] = survey.totals["net_kwh"] / clock.step_hours
    kw = kw.groupby([clock.day, clock.hour.astype(int)]).mean().rename_axis(["day", "hour"])
    count = int(np.clip(len(clock.dates) // 10, 1, _PEAK_DAYS))
    days = kw["net"].groupby("day").max().nlargest(count).index.sort_values()
    mean = kw.loc[days].groupby("hour").mean().reindex(range(24), fill_value=0.0)
    first = int(np.convolve(mean["net"], np.ones(_PEAK_HOURS), "valid").argmax())
    top = mean["net"].idxmax()
    highest = {"before": kw["net"].max(), "after": (kw["net"] + kw["adopted"]).max()}
    mean = mean if len(added_kwh.columns) else mean.drop(columns="adopted")
    return PeakDays(
        list(clock.dates[days].strftime("%Y-%m-%d")),
        mean.add_suffix("_kw").reset_index(),
        (first, first + _PEAK_HOURS),
        {"hour": top, **mean.loc[top]},
        highest,
    )


def response(survey: Survey, chosen: Responsiveness, hours: tuple[int, int]) -> pd.DataFrame:
    """Return the change of consumption in `hours` of working days, in percent, for a few ratios.

    Each is that of a peak rate that takes the place of a flat one, and keeps the revenue.
    """
    names, clock = survey.meters, survey.context.clock
    stride = -(-len(names) * len(clock.day) // _SAMPLE_READINGS)
    readings = loaded(survey.source.only(names[::stride]))
    panels = readings.load_kwh.notna() @ survey.devices.parameters["solar_kw"][readings.meters]
    net = readings.load_kwh.sum(axis=1).to_numpy()
    used = (net + panels.to_numpy() * survey.devices.solar_shape * clock.step_hours).clip(0)
    peak = (clock.hour >= hours[0]) & (clock.hour < hours[1]) & ~clock.day_off[clock.day]
    rows = []
    for ratio in _RATIOS if used[peak].sum() > 0 else ():
        price = np.where(peak, ratio, 1.0)
        price *= 100 * used.sum() / (price @ used)
        change = load_change(readings, survey.devices, 100.0, price, chosen)[:, peak]
        rows.append((ratio, *(100 * change.sum(axis=(1, 2)) / used[peak].sum())))
    return pd.DataFrame(rows, columns=["ratio", "low_percent", "middle_percent", "high_percent"])
