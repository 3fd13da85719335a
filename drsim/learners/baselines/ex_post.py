"""Load impacts as evaluators report them: by hour, for the average event, and by segment."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.portfolio import SummedEvent, season_error, summed_events
from drsim.learners.readings import Readings

PERCENTILES = (10, 30, 50, 70, 90)
"""Those of California's load impact protocols."""
_KEYS = ["season", "kind", "direction", "time_of_day"]
_BETWEEN_SEASONS, _LONGEST_SEASON = pd.Timedelta(days=75), pd.Timedelta(days=200)
_TIMES_OF_DAY = {5: "night", 11: "morning", 17: "afternoon", 23: "evening", 24: "night"}
_HOUR = pd.Timedelta(hours=1)


def seasons_of(starts: pd.Series) -> pd.Series:
    """A label such as "2023-11 to 2024-03" for each of the events, which are in order of time.

    A long pause ends a season. Where events go on all year, the seasons are the meteorological.
    """
    run = (starts.diff() > _BETWEEN_SEASONS).cumsum()
    endless = starts.groupby(run).transform("max") - starts.groupby(run).transform("min")
    quarter = (12 * starts.dt.year + starts.dt.month) // 3 * (endless > _LONGEST_SEASON)
    months = starts.dt.strftime("%Y-%m").groupby([run, quarter])
    first, last = months.transform("first"), months.transform("last")
    return first.where(first == last, first + " to " + last)


def times_of_day(starts: pd.Series, ends: pd.Series) -> pd.Series:
    """Morning, afternoon, evening or night, by the middle of each event."""
    middle = starts + (ends - starts) / 2
    places = np.searchsorted(list(_TIMES_OF_DAY), middle.dt.hour, "right")
    return pd.Series(np.array(list(_TIMES_OF_DAY.values()))[places], starts.index)


def history_of(ordinary: pd.DataFrame, context: Readings) -> pd.DataFrame:
    """By hour: the mean meter's `load_kw` outside events and their guards, and the weather."""
    sums, clock = ordinary.groupby("interval").sum(), context.clock
    mean = sums["all_usual_kwh"] / sums["all_meters"]
    enough = (sums["usual_kwh"] > 0) & (sums["usual_kwh"] >= 0.2 * sums["usual_kwh"].median())
    table = pd.DataFrame(
        {
            "load_kw": (sums["load_kwh"] / sums["usual_kwh"] * mean).where(enough)
            / clock.step_hours,
            "meters": sums["meters"],
            "temperature_c": np.nan if context.temperature_c is None else context.temperature_c,
        }
    )
    hour = context.index - pd.to_timedelta(clock.hour % 1, unit="h").as_unit(context.index.unit)
    return table.groupby(hour.rename("timestamp")).mean().reset_index()


def by_hour(
    days: pd.DataFrame, portfolio: pd.DataFrame, context: Readings, history: pd.DataFrame
) -> pd.DataFrame:
    """From the rows of `event_day`. An impact's error is Student's t, by `sd_kw` and `freedom`."""
    keys = ["start", "timestamp"]
    sums = days.groupby([*keys, "first"]).sum().reset_index("first")
    itself = context.index[sums["first"]] == sums.index.get_level_values("start")
    own, placebo = sums[itself], sums[~itself]
    weight = placebo["weight"] / placebo["meters"]
    scaled = placebo["error_kw"] / placebo["meters"]
    moments = pd.DataFrame({"sum": weight, "squares": weight**2, "errors": weight * scaled**2})
    moments = moments.groupby(keys).sum().reindex(own.index)
    reference = own["observed_kw"] - own["error_kw"]
    table = pd.DataFrame(
        {
            "in_event": (own["in_event"] / own["meters"]).round(6),
            "meters": own["meters"].round(6),
            "reference_kw": reference,
            "observed_kw": own["observed_kw"],
            "impact_kw": -own["error_kw"],
            "sd_kw": np.sqrt(moments["errors"] / moments["sum"]) * own["meters"],
            "freedom": moments["sum"] ** 2 / moments["squares"],
            "reference": np.where(own["by_method"] > 0, "baseline", "regression"),
        }
    ).reset_index()
    air = history.set_index("timestamp")["temperature_c"]
    table.insert(4, "temperature_c", air.reindex(table["timestamp"]).to_numpy())
    # The event's own interval also allows for the day's size and for the comparison group.
    inside = table.assign(sd=table["sd_kw"] * table["in_event"]).groupby("start")["sd"].sum()
    least = portfolio.set_index("start")["sd_kwh"] / inside.where(inside > 0)
    wider = table["start"].map(least).fillna(1).clip(lower=1)
    return table.assign(sd_kw=table["sd_kw"] * wider.where(table["reference"] == "baseline", 1))


def with_percentiles(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """`impact_kw` also in percent and by meter, and its percentiles for `sd_kw` and `freedom`."""
    names = ["low_kw", "high_kw", *(f"p{one}_kw" for one in PERCENTILES)]
    shares = np.r_[ends_of(level), np.array(PERCENTILES) / 100]
    impact, reference = table["impact_kw"], table["reference_kw"]
    added = {
        "impact_percent": 100 * impact / reference.where(reference > 0),
        "impact_kw_per_meter": impact / table["meters"],
    } | {
        name: impact + table["sd_kw"] * stdtrit(table["freedom"], share)
        for name, share in zip(names, shares, strict=True)
    }
    table, place = table.drop(columns=["sd_kw", "freedom"]), table.columns.get_loc("impact_kw") + 1
    return pd.concat([table.iloc[:, :place], pd.DataFrame(added), table.iloc[:, place:]], axis=1)


def averages(
    portfolio: pd.DataFrame, hours: pd.DataFrame, events: Sequence[SummedEvent]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The average event of each kind, season and time of day: in all, and by hour of the clock."""
    labelled = portfolio.assign(
        season=seasons_of(portfolio["start"]),
        time_of_day=times_of_day(portfolio["start"], portfolio["end"]),
    )
    summed, whole, hourly = {one.start: one for one in events}, [], []
    for labels, own in labelled.groupby(_KEYS, sort=False):
        named = dict(zip(_KEYS, labels, strict=True))
        error = season_error([summed[start] for start in own["start"]])
        sd, freedom = np.hypot(error.sd, error.bias).item(), error.freedom.item()
        if len(own) == 1:
            sd = own["sd_kwh"].item()
        length = (own["meter_hours"] / own["meters"]).sum()
        powers = own[["baseline_kwh", "observed_kwh", "reduction_kwh"]].sum() / length
        whole.append(
            named
            | {"events": len(own), "hours": length / len(own)}
            | {"meters": own["meter_hours"].sum() / length}
            | {"temperature_c": own["temperature_c"].mean()}
            | dict(zip(("reference_kw", "observed_kw", "impact_kw"), powers, strict=True))
            | {"sd_kw": sd / length, "freedom": freedom}
            | dict(own[["reduction_kwh", "preheat_kwh", "rebound_kwh", "net_kwh"]].mean())
        )
        rows = hours[hours["start"].isin(own["start"])]
        wall, start = (rows[key].dt.tz_localize(None) for key in ("timestamp", "start"))
        hour = ((wall - start.dt.normalize()) // _HOUR).rename("hour")
        grouped = rows.drop(columns=["start", "timestamp", "reference"]).groupby(hour)
        mean, count = grouped.mean(), grouped.size()
        # An hour's errors average out over the events as far as those of their totals do.
        left = min(sd / (own["sd_kwh"].sum() or 1), 1)
        mean["sd_kw"] *= np.maximum(left, count**-0.5)
        mean.insert(0, "events", count)
        hourly.append(mean.reset_index().assign(**named))
    by_clock = pd.concat(hourly, ignore_index=True)
    return pd.DataFrame(whole), by_clock[[*_KEYS, *by_clock.columns.drop(_KEYS)]]


def by_segment(
    rehearsals: pd.DataFrame, portfolio: pd.DataFrame, labels: Mapping[int, tuple[str, str]]
) -> pd.DataFrame:
    """The average event of each segment and direction. `labels` are an attribute and its value."""
    direction, rows = portfolio.set_index("start")["direction"], []
    for (number, way), own in rehearsals.groupby(["segment", rehearsals["start"].map(direction)]):
        events = summed_events(own)
        error = season_error(events)
        each = pd.DataFrame([{k: v[-1] for k, v in one.table.items()} for one in events])
        length, total = (each["meter_hours"] / each["meters"]).sum(), each.sum()
        reduction = total["baseline"] - total["observed"]
        rows.append(
            dict(zip(("attribute", "segment"), labels[number], strict=True))
            | {"direction": way, "events": len(events), "meters": total["meter_hours"] / length}
            | {
                "reference_kw": total["baseline"] / length,
                "observed_kw": total["observed"] / length,
                "impact_kw": reduction / length,
                "sd_kw": np.hypot(error.sd, error.bias).item() / length,
                "freedom": error.freedom.item(),
                "reduction_kwh": reduction / len(events),
                "net_kwh": (reduction - total["extra"]) / len(events),
            }
        )
    return pd.DataFrame(rows)
