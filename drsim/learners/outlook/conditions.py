"""What an event's impact depends on: its hours, its weather and the load to expect in it."""

import numpy as np
import pandas as pd

from drsim.learners.outlook.reference import SAME_SEASON_DAYS, Reference
from drsim.learners.outlook.weather import DAY, HOUR, Weather, hours_of

_RECOVERY_DAYS = 5.0
"""The half-life of the tiredness that an event leaves."""
_YEAR = 365 * DAY


def conditions_of(
    events: pd.DataFrame, reference: Reference, weather: Weather | None
) -> pd.DataFrame:
    """`events` with what the model reads. They have `start` and `end` on the wall clock.

    An event that has a time `when` only borrows the weather of its day, `warmer_c` degrees warmer:
    it lies on a working day, at that time.
    """
    events = events.reset_index(drop=True)
    made_up = "when" in events
    events = events.assign(
        when=events["when" if made_up else "start"],
        warmer_c=events.get("warmer_c", 0.0),
        day_off=False if made_up else reference.days_off(events["start"]),
    )
    hours = hours_of(events["start"], events["end"])
    found = in_hours(hours, events, reference, weather).mul(hours["hours"], axis=0)
    length = (events["end"] - events["start"]) / HOUR
    found = found.groupby(hours["event"]).sum(skipna=False).div(length, axis=0)
    level, age = reference.level(events["when"], found["recent_c"].to_numpy())
    middle = events["start"] + (events["end"] - events["start"]) / 2
    return events.join(found).assign(
        hours=length,
        middle=middle.dt.hour + middle.dt.minute / 60,
        tired=events["tired"] if "tired" in events else tiredness(events["start"], events["end"]),
        level=level,
        years_on=np.clip((age - SAME_SEASON_DAYS) / (365 - SAME_SEASON_DAYS), 0, 1),
    )


def in_hours(
    hours: pd.DataFrame, events: pd.DataFrame, reference: Reference, weather: Weather | None
) -> pd.DataFrame:
    """The weather and the reference's shape in each `timestamp` of each `event`."""
    wall, own = hours["timestamp"].dt.tz_localize(None), events.iloc[hours["event"]]
    air = weather.at(wall) if weather else np.full((len(wall), 2), np.nan)
    air = air + own["warmer_c"].to_numpy()[:, None]
    shape = reference.shape_kw(wall, air, own["day_off"].to_numpy())
    columns = {"temperature_c": air[:, 0], "recent_c": air[:, 1], "shape_kw": shape}
    return pd.DataFrame(columns, hours.index)


def in_a_later_season(measured: pd.DataFrame, reference: Reference) -> pd.Timestamp:
    """A time for events that have no date: a year after all that was read."""
    return max(measured["end"].max(), reference.days.index[-1]) + _YEAR


def tiredness(starts: pd.Series, ends: pd.Series) -> np.ndarray:
    """How many events `ends` before each of `starts`, where each counts less as time passes."""
    days = (starts.to_numpy()[:, None] - ends.to_numpy()) / DAY
    return np.asarray((0.5 ** (np.abs(days) / _RECOVERY_DAYS) * (days >= 0)).sum(axis=1))
