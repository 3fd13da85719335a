"""What a prediction reads of a baseline run, from memory or from the folder of any release."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drsim.data.attributes import read_attributes
from drsim.data.named_columns import read_columns
from drsim.data.runs import read_result
from drsim.data.zones import zone_named
from drsim.errors import InputError
from drsim.learners.baselines import Baselines
from drsim.learners.baselines.event_columns import DOWN, UP
from drsim.learners.baselines.saved_runs import Recorded, recorded
from drsim.learners.outlook.weather import HOUR, Weather

_LOAD_SHARE = 0.2
"""A meter's part in the impact is measured roughly, so its part in the load counts this much."""
_UNSEEN = 0.2
"""The error that events share, as a share of one's, in a run that has no interval of the season."""
_EVENTS = ["start", "end", "sign", "kind", "impact_kw", "sd_kw", "baseline_kw", "share"]


@dataclass(frozen=True, eq=False)
class Record:
    """Times are on the meters' wall clock, without a zone. Powers are those of the mean meter.

    Attributes:
        events: `start`, `end`, `sign`, `kind`, the delivered `impact_kw` with its `sd_kw`, and the
            `share` of all meters that was called. Impacts are scaled up to all.
        profile: by interval of each event and its guards: `start`, `timestamp`, `impact_kw`.
        load_kw: by hour: the load outside events, if the run has that, and the baselines in them.
        bias_kw: by sign, the standard error that the baseline has in all events alike.
        responds: by sign, whether the season's interval shows a response.
        meters: by name, each one's mean `load_kw`, and its `down_kw` and `up_kw`, or NaN.
        timezone: None if the run names none. `offset` is then the zone of its last event.
    """

    run: Recorded
    name: str
    events: pd.DataFrame
    profile: pd.DataFrame
    load_kw: pd.Series
    weather: Weather | None
    bias_kw: dict[int, float]
    responds: dict[int, bool]
    meters: pd.DataFrame
    attributes: pd.DataFrame | None
    timezone: str | None
    offset: tzinfo
    country: str | None

    def with_weather(self, weather: Weather) -> "Record":
        """A run without temperatures takes those of a file that covers its events."""
        if self.weather or np.isnan(weather.at(self.events["start"])).mean() > 0.1:
            return self
        return replace(self, weather=weather)


def parts_of(meters: pd.DataFrame, sign: int) -> pd.DataFrame:
    """Each meter's part in the `impact` and in the `load` of all. Both add up to 1."""
    load = meters["load_kw"].abs() + 1e-12
    load /= load.sum()
    own = meters["down_kw" if sign == DOWN else "up_kw"]
    own = own.fillna(load * own.sum() / load[own.notna()].sum()).clip(lower=0) + 1e-12 * load
    impact = (1 - _LOAD_SHARE * own.lt(1e-9).mean()) * own / own.sum()
    return pd.DataFrame({"impact": impact + (1 - impact.sum()) * load, "load": load})


class _Tables:
    """The run's tables, with times as they stand on the wall clock."""

    def __init__(self, source: Baselines | Path) -> None:
        self.source = source

    def has(self, name: str) -> bool:
        if isinstance(self.source, Baselines):
            return bool(len(getattr(self.source, name)))
        return (self.source / f"{name}.csv").is_file()

    def read(
        self, name: str, times: Sequence[str], numbers: Sequence[str], texts: Sequence[str] = ()
    ) -> pd.DataFrame:
        if isinstance(self.source, Baselines):
            table = getattr(self.source, name)[[*times, *texts, *numbers]]
        else:
            table = read_columns(self.source / f"{name}.csv", texts, numbers, times)
        walls = {key: self.wall(table[key], name) for key in times}
        return table.assign(**walls, said=table[times[0]]).sort_values(list(times), kind="stable")

    def wall(self, times: pd.Series, name: str) -> pd.Series:
        if pd.api.types.is_datetime64_any_dtype(times):
            return times.dt.tz_localize(None).dt.as_unit("s")
        found = pd.to_datetime(times.str[:16], format="ISO8601", errors="coerce")
        if found.isna().any():
            raise InputError(
                f"{self.source}: the dates of {name}.csv could have the day or the month first. "
                "Restore the file, or run again."
            )
        return found.dt.as_unit("s")


def read_record(source: Baselines | str | os.PathLike[str]) -> Record:
    run = recorded(source)
    tables, held = _Tables(run.source), isinstance(source, Baselines)
    facts = vars(source) if held else read_result(Path(source), "baseline")  # type: ignore[arg-type]
    name = "The baselines" if held else str(run.source)
    by_meter = run.table("events", ["reduction_kwh", "baseline_kwh", "hours"])
    by_meter["start"] = tables.wall(by_meter["start"], "events")
    meters = _meters(by_meter)
    numbers = ["reduction_kwh", "low_kwh", "high_kwh"]
    events = tables.read("portfolio", ["start"], numbers, ["kind"] * ("all_called" in facts))
    numbers = ["meters", "observed_kwh", "baseline_kwh"]
    profile = tables.read("profile", ["start", "timestamp"], numbers, ["part"])
    steps = profile.groupby("start")["timestamp"].diff()
    step = min(steps[steps > 0 * HOUR].min(), HOUR) if steps.notna().any() else HOUR
    own = by_meter.groupby("start")
    events = events.set_index("start").assign(
        end=profile[profile["part"] == "event"].groupby("start")["timestamp"].max() + step,
        sign=own["up"].any().map({False: DOWN, True: UP}),
        meter_hours=own["hours"].sum(),
        called=own.size(),
    )
    if events.index.has_duplicates or events.isna().any(axis=None):
        raise InputError(f"{name}: its tables do not list the same events. Run baseline again.")
    shares = pd.DataFrame({"impact": 1.0, "load": 1.0}, events.index)
    mean_of = events["called"] * 1.0
    if not facts.get("all_called", True):
        for sign, rows in by_meter.groupby(by_meter["start"].map(events["sign"])):
            parts = (
                parts_of(meters, sign).loc[rows["meter"]].groupby(rows["start"].to_numpy()).sum()
            )
            shares.loc[parts.index] = parts
        mean_of[:] = len(meters)
    # What the mean of all meters would have given, for each kWh in an hour of a called one.
    scale = events["called"] / mean_of / shares["impact"]
    per_kwh, z = scale / events["meter_hours"], ndtri(0.5 + facts.get("level", 0.9) / 2)
    events = events.assign(
        kind=events.get("kind", "down"),
        impact_kw=events["sign"] * events["reduction_kwh"] * per_kwh,
        sd_kw=(events["high_kwh"] - events["low_kwh"]) / (2 * z) * per_kwh,
        share=shares["impact"],
        baseline_kw=own["baseline_kwh"].sum() * per_kwh * shares["impact"] / shares["load"],
    )
    profile = profile[(profile["meters"] > 0) & profile["start"].isin(events.index)]
    per_kw, starts = HOUR / step / profile["meters"], profile["start"]
    impact = (profile["baseline_kwh"] - profile["observed_kwh"]) * per_kw
    profile = profile.assign(impact_kw=impact * starts.map(scale * events["sign"]))
    load_kw = (profile["baseline_kwh"] * per_kw).groupby(profile["timestamp"].dt.floor("h")).mean()
    if tables.has("ordinary_load"):
        load = tables.read("ordinary_load", ["timestamp"], ["load_kw"])
        ordinary = load.groupby("timestamp")["load_kw"].mean()
        # The harshest hours all have events, so only their baselines show the load in such weather.
        load_kw = ordinary.combine_first(load_kw) if facts.get("all_called") else ordinary
    weather = None
    if tables.has("hourly_weather"):
        air = tables.read("hourly_weather", ["timestamp"], ["temperature_c"])
        weather = Weather.of(air.set_index("timestamp")["temperature_c"], "the run's weather")
    bias_kw, responds = {}, {}
    for sign, rows in events.groupby("sign"):
        total = run.increase_total if sign == UP else run.season_total
        bias_kw[sign], responds[sign] = _UNSEEN * rows["sd_kw"].mean(), True
        if total:
            middle, half = (
                (total.high_kwh + total.low_kwh) / 2,
                (total.high_kwh - total.low_kwh) / 2,
            )
            error = np.hypot(half / z, middle - total.reduction_kwh)
            bias_kw[sign] = error / (rows["meter_hours"] / scale[rows.index]).sum()
            responds[sign] = min(sign * total.low_kwh, sign * total.high_kwh) > 0
    return Record(
        run,
        name,
        events.reset_index()[_EVENTS],
        profile[["start", "timestamp", "impact_kw"]],
        load_kw,
        weather,
        bias_kw,
        responds,
        meters,
        _attributes(tables, meters.index),
        facts.get("timezone"),
        pd.Timestamp(events["said"].iloc[-1]).tzinfo or UTC,
        facts.get("country"),
    )


def zone_of(record: Record, named: str | None, weather_zone: tzinfo | None) -> tzinfo:
    """The meters' clock. Unless it is `named`, that of the weather if it may be the same."""
    if named:
        return zone_named(named)
    last = record.events["start"].iloc[-1].to_pydatetime()
    offset = record.offset.utcoffset(last)
    same = weather_zone is not None and (not offset or weather_zone.utcoffset(last) == offset)
    return weather_zone if weather_zone and same else record.offset


def _meters(by_meter: pd.DataFrame) -> pd.DataFrame:
    def mean_kw(rows: pd.DataFrame, column: str) -> pd.Series:
        sums = rows.groupby("meter", sort=False)[[column, "hours"]].sum()
        return sums[column] / sums["hours"]

    return (
        mean_kw(by_meter, "baseline_kwh")
        .to_frame("load_kw")
        .assign(
            down_kw=mean_kw(by_meter[~by_meter["up"]], "reduction_kwh"),
            up_kw=-mean_kw(by_meter[by_meter["up"]], "reduction_kwh"),
        )
    )


def _attributes(tables: _Tables, meters: pd.Index) -> pd.DataFrame | None:
    if not tables.has("meter_attributes"):
        return None
    run = tables.source
    source = run.meter_attributes if isinstance(run, Baselines) else run / "meter_attributes.csv"
    return read_attributes(source).reindex(meters)
