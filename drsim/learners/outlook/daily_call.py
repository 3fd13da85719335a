"""Whether a day is worth one of the events that are left: an optimal stopping problem."""

from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice, spell
from drsim.learners.outlook.plans import on_days, undated
from drsim.learners.outlook.predictor import Predictor
from drsim.learners.outlook.weather import DAY, Weather

_LIKE_WITHIN_DAYS, _LEAST_LIKE_DAYS = 15, 10


@dataclass(frozen=True)
class Budget:
    """What a decision to call an event rests on.

    Attributes:
        value_per_kwh: of what an event delivers, in currency.
        events_left: how many may still be called in this season.
        cost: of calling one, in currency.
        day: the day to decide on. By default tomorrow if the forecast has it, or else its first.
        season_ends: the last day for events. By default that on which the measured ones ended.
    """

    value_per_kwh: float
    events_left: int
    cost: float = 0.0
    day: date | str | None = None
    season_ends: date | str | None = None

    def __post_init__(self) -> None:
        for option, value in (
            (spell("--value-per-kwh"), self.value_per_kwh),
            (spell("--events-left"), self.events_left),
            (spell("--event-cost", name="cost"), self.cost),
        ):
            if not 0 <= value < 1e12:
                raise InputError(f"{option} {value:g} is out of range. Give 0 or more.")


@dataclass(frozen=True)
class Call:
    """The decision for one day. Money is in the currency of the value.

    Attributes:
        call: whether to call the event.
        start, end, direction: those of the day's best event.
        delivered_kwh: what it is expected to deliver, as a reduction or as an increase.
        worth: the value of that, less the cost.
        worth_of_waiting: what one more event is expected to be worth in the rest of the season.
        events_left, days_left: before this decision, and after this day.
    """

    call: bool
    start: pd.Timestamp
    end: pd.Timestamp
    direction: str
    delivered_kwh: float
    worth: float
    worth_of_waiting: float
    events_left: int
    days_left: int


def worth_of_waiting(days: list[np.ndarray], events_left: int) -> float:
    """What the last of the events adds, if each of the later `days` is worth one of its values."""
    best = np.zeros(min(events_left, len(days) + 1) + 1)
    for values in reversed(days):
        best[1:] = np.maximum(best[1:], values[:, None] + best[:-1]).mean(axis=0)
    return float(best[-1] - best[-2]) if events_left else 0.0


def decide(
    table: pd.DataFrame,
    budget: Budget,
    predictor: Predictor,
    windows: pd.DataFrame,
    sign: int,
    zone: tzinfo,
) -> tuple[Call, list[Notice]]:
    """`table` has the predicted events of the forecast's days, of which each day may have one."""
    delivered = table["reduction_kwh"].where(table["direction"] == "down", -table["reduction_kwh"])
    table = table.assign(delivered=delivered, worth=delivered * budget.value_per_kwh - budget.cost)
    by_day = table.groupby(table["start"].dt.tz_localize(None).dt.normalize())["worth"]
    best, tomorrow = by_day.max(), pd.Timestamp.now(zone).tz_localize(None).normalize() + DAY
    day = _date(budget.day, spell("--day")) or (
        tomorrow if tomorrow in best.index else best.index[0]
    )
    if day not in best.index:
        raise InputError(
            f"{spell('--day', budget.day)} has no event with weather: those run from "
            f"{best.index[0]:%Y-%m-%d} to {best.index[-1]:%Y-%m-%d}. Give one of those days."
        )
    last, notices = _date(budget.season_ends, spell("--season-ends")), []
    if last is None:
        last = _usual_end(predictor.model(sign).events["start"], day)
        message = (
            f"The season is taken to end on {last:%Y-%m-%d}, going by the measured events. If it "
            f"goes on longer, waiting is worth more: give {spell('--season-ends')}."
        )
        notices.append(Notice("assumed_season_end", message))
    if not day <= last <= day + 366 * DAY:
        raise InputError(
            f"{spell('--season-ends', budget.season_ends)} is not within a year after "
            f"{day:%Y-%m-%d}. Give the last day of this season."
        )
    later = pd.date_range(day + DAY, last)
    usual = _usual_kwh(later[later > best.index[-1]], day, predictor, windows, sign)
    days = [best[[one]].to_numpy() for one in best.index.intersection(later)]
    days += [kwh * budget.value_per_kwh - budget.cost for kwh in usual]
    own, waiting = table.loc[by_day.idxmax()[day]], worth_of_waiting(days, budget.events_left)
    responds = predictor.record.responds[sign]
    call = bool(budget.events_left and responds and own["worth"] > 0 and own["worth"] >= waiting)
    figures = (
        float(own["delivered"]),
        float(own["worth"]),
        waiting,
        budget.events_left,
        len(later),
    )
    return Call(call, own["start"], own["end"], own["direction"], *figures), notices


def _date(given: date | str | None, option: str) -> pd.Timestamp | None:
    try:
        return None if given is None else pd.Timestamp(date.fromisoformat(str(given)[:10]))
    except ValueError:
        raise InputError(f"{option} {given} is not a date. Write it like 2024-03-31.") from None


def _usual_end(starts: pd.Series, day: pd.Timestamp) -> pd.Timestamp:
    """The end of the month in which the year's longest pause begins, or of `day`'s if later."""
    dates = np.sort(starts.dt.day_of_year.unique())
    pauses = (np.roll(dates, -1) - dates - 1) % 365
    ahead = int(dates[pauses.argmax()] - day.day_of_year) % 365
    # A day in the first half of the pause is a late one of the same season.
    return day + (0 if ahead > 365 - pauses.max() / 2 else ahead) * DAY + pd.offsets.MonthEnd(0)


def _usual_kwh(
    days: pd.DatetimeIndex,
    today: pd.Timestamp,
    predictor: Predictor,
    windows: pd.DataFrame,
    sign: int,
) -> list[np.ndarray]:
    """For each day, what its best event would deliver in the run's weather at that time of year."""
    weather: Weather | None = predictor.record.weather
    known = weather.days if weather else pd.DatetimeIndex([today])
    events = undated(on_days(known, windows, predictor, sign), today, predictor)
    events = predictor.conditions(events, weather).dropna(subset="shape_kw")
    kwh = predictor.impacts(events)["mean"] * events["hours"]
    kwh = kwh.groupby(events["day"]).max()
    found = []
    for day in days:
        apart = np.abs((kwh.index.day_of_year.to_numpy() - day.day_of_year + 182) % 365 - 182)
        reach = max(_LIKE_WITHIN_DAYS, np.sort(apart)[:_LEAST_LIKE_DAYS].max())
        found.append(kwh.to_numpy()[apart <= reach])
    return found
