"""The events to predict: those of a file, one a day, or those of normal and extreme years."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import Events
from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell
from drsim.learners.baselines.event_columns import DIRECTIONS, LEFT_OUT, meaning_of
from drsim.learners.baselines.ex_post import times_of_day
from drsim.learners.outlook.conditions import in_a_later_season, tiredness
from drsim.learners.outlook.predictor import Predictor
from drsim.learners.outlook.record import parts_of
from drsim.learners.outlook.weather import DAY, HOUR, Weather

NORMAL, EXTREME = "1-in-2", "1-in-10"
_LEAST_COMMON = 0.2
_HEATING_BELOW_C = 15.0
_LEAST_COVERED, ENOUGH_YEARS = 0.8, 10


def listed_events(
    events: Events, predictor: Predictor, sign: int, zone: tzinfo
) -> tuple[pd.DataFrame, list[Notice]]:
    """The events of a file, each with the share of the measured meters' impact that it calls."""
    record = predictor.record
    meaning = meaning_of(events, list(record.meters.index), record.attributes, DIRECTIONS[sign])
    rows = (events.frame if events.rows is None else events.rows)[["start", "end"]]
    rows = rows.apply(lambda times: times.dt.tz_convert(zone)).assign(sign=meaning.sign)
    number = rows.groupby(["start", "end", "sign"]).ngroup().to_numpy()
    called = meaning.called(len(record.meters), number)
    table = rows.assign(kind=meaning.kind).groupby(number).first()
    table = table[(table["sign"] != LEFT_OUT) & called.any(axis=0)]
    if table.empty:
        raise InputError(f"{events.source}: every event is excluded. Give some to predict.")
    table = table.assign(
        share=1.0, load_share=1.0, zoned_start=table["start"], zoned_end=table["end"]
    )
    for way, own in table.groupby("sign"):
        usual = predictor.model(way).events["kind"]
        table.loc[own.index, "kind"] = own["kind"].where(own["kind"] != "", usual.mode()[0])
        parts = parts_of(record.meters, way).to_numpy()
        table.loc[own.index, ["share", "load_share"]] = called[:, own.index].T @ parts
    table[["start", "end"]] = table[["start", "end"]].apply(lambda one: one.dt.tz_localize(None))
    table["end"] = table["start"] + (table["zoned_end"] - table["zoned_start"])
    table["tired"] = tiredness(table["start"], pd.concat([table["end"], record.events["end"]]))
    return table, [*events.notices, *meaning.notices]


def usual_windows(measured: pd.DataFrame, hours: Sequence[int] | None) -> pd.DataFrame:
    """`first` and `length` of the commonest event at each common time of day, or of `hours`."""
    if hours is not None:
        hours = list(hours)
        if not 0 < len(hours) <= 24 or hours != [(hours[0] + k) % 24 for k in range(len(hours))]:
            raise InputError(
                f"The hours {hours} are no span of a day. Give some like range(16, 19)."
            )
        return pd.DataFrame({"first": [hours[0] * HOUR], "length": len(hours) * HOUR})
    starts, ends = measured["start"], measured["end"]
    table = pd.DataFrame({"first": starts - starts.dt.normalize(), "length": ends - starts})
    parts = [own for _, own in table.groupby(times_of_day(starts, ends))]
    common = [
        own.value_counts().index[0] for own in parts if len(own) >= _LEAST_COMMON * len(table)
    ]
    return pd.DataFrame(sorted(common), columns=table.columns)


def on_days(days: Any, windows: pd.DataFrame, predictor: Predictor, sign: int) -> pd.DataFrame:
    """An event for all meters in each of the `windows` of each day, as if it were the only one."""
    table = pd.DataFrame({"day": days}).merge(windows.reset_index(names="window"), how="cross")
    table["start"] = table["day"] + table["first"]
    kind, tired = predictor.model(sign).events["kind"].mode()[0], predictor.record.events["end"]
    table = table.assign(
        end=table["start"] + table["length"], tired=tiredness(table["start"], tired)
    )
    return table.assign(sign=sign, kind=kind, share=1.0, load_share=1.0)


def localized(wall: pd.Series, zone: tzinfo) -> pd.Series:
    return wall.dt.tz_localize(zone, np.ones(len(wall), bool), "shift_forward")


def zoned(events: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    start = localized(events["start"], zone)
    return events.assign(zoned_start=start, zoned_end=start + (events["end"] - events["start"]))


def undated(events: pd.DataFrame, when: pd.Timestamp, predictor: Predictor) -> pd.DataFrame:
    """The events at the time `when`, with customers as tired as they usually were."""
    return events.assign(when=when, tired=predictor.measured["tired"].median())


def at_temperatures(
    temperatures_c: Sequence[float], windows: pd.DataFrame, predictor: Predictor, sign: int
) -> pd.DataFrame:
    """Events in a later season, on the measured event's day that is nearest, made that warm."""
    if not (weather := predictor.record.weather):
        raise InputError(
            f"{predictor.record.name} has no temperatures. Run baseline again with "
            f"{spell('--weather')}."
        )
    days = predictor.model(sign).events["start"].dt.normalize().unique()
    later = in_a_later_season(predictor.measured, predictor.reference)
    events = undated(on_days(days, windows, predictor, sign), later, predictor)
    air, chosen = predictor.conditions(events, weather)["temperature_c"], []
    for wanted in temperatures_c:
        rows = (wanted - air).abs().dropna().groupby(events["window"]).idxmin()
        chosen.append(events.loc[rows].assign(warmer_c=wanted - air, case=f"{wanted:g} °C"))
    return pd.concat(chosen, ignore_index=True)


def peak_days(
    weather: Weather, windows: pd.DataFrame, predictor: Predictor, sign: int
) -> tuple[pd.DataFrame, list[Notice]]:
    """The harshest day of a normal and of an extreme year: in the season, and in each month.

    The months are those of the measured events. The events lie in a later season.
    """
    measured = predictor.model(sign).events
    later = in_a_later_season(predictor.measured, predictor.reference)
    cold = measured["temperature_c"].groupby(measured["start"].dt.month).mean() < _HEATING_BELOW_C
    days = weather.days[weather.days.month.isin(cold.index)]
    events = undated(on_days(days, windows, predictor, sign), later, predictor)
    warmth = np.mean(
        [weather.at(events["start"] + share * events["length"]) for share in (0.1, 0.5, 0.9)],
        (0, 2),
    )
    month = events["day"].dt.month
    events = events.assign(harsh=np.where(month.map(cold), -warmth, warmth)).dropna(subset="harsh")
    spans = {"winter" if heats else "summer": list(own.index) for heats, own in cold.groupby(cold)}
    spans |= {f"{pd.Timestamp(2001, one, 1):%B}": [one] for one in cold.index}
    chosen, counts = [], []
    for label, months in spans.items():
        # A year begins after the longest stretch without any of these months.
        opening = months[int(np.argmax((np.array(months) - np.roll(months, 1) - 1) % 12))]
        for _, own in events[events["day"].dt.month.isin(months)].groupby("window"):
            years = own.groupby((12 * own["day"].dt.year + own["day"].dt.month - opening) // 12)
            whole = years.size() >= _LEAST_COVERED * 30 * len(months)
            if len(peaks := own.loc[years["harsh"].idxmax()[whole]].sort_values("harsh")):
                counts.append(len(peaks))
                ranks = {NORMAL: (len(peaks) - 1) // 2}
                if len(peaks) > 1:
                    ranks[EXTREME] = min(round(0.9 * (len(peaks) + 1)), len(peaks)) - 1
                chosen += [peaks.iloc[[n]].assign(case=k, month=label) for k, n in ranks.items()]
    if not chosen:
        raise InputError(
            f"{weather.source} runs from {weather.period}, and covers none of the months in which "
            f"events were measured. Give years of weather, or {spell('--events')}."
        )
    message = (
        f"{weather.source} has only {min(counts)} whole year(s) of some months. "
        + ("Its harshest stands for" if max(counts) > 1 else "It cannot show")
        + f" a one-in-ten year, which may be far harsher. Give {ENOUGH_YEARS} years or more."
    )
    notices = [Notice("few_years", message)] * (min(counts) < ENOUGH_YEARS)
    return pd.concat(chosen, ignore_index=True), notices


def with_weather(
    events: pd.DataFrame, weather: Weather, listed: bool
) -> tuple[pd.DataFrame, list[Notice]]:
    """Those of the events with conditions whose hours the weather covers."""
    lacking = events["temperature_c"].isna()
    if lacking.all():
        raise InputError(
            f"{weather.source} runs from {weather.period}, and does not cover the hours of any "
            f"event. Give {spell('--weather')} for those hours."
        )
    dates = listing(list(events["start"][lacking].dt.strftime("%Y-%m-%d %H:%M")))
    message = f"{weather.source} does not cover the events of {dates}, which are left out."
    return events[~lacking], [Notice("events_outside_data", message)] * bool(
        listed and lacking.any()
    )


def is_long(weather: Weather) -> bool:
    """Whether it is a record of years and no forecast."""
    return bool(weather.days[-1] - weather.days[0] >= 330 * DAY)
