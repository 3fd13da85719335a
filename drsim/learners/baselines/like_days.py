"""How much each placebo day, an earlier day without an event, is like the day of an event."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.learners.baselines.schedule import Rules, Schedule, place_events
from drsim.learners.readings import Readings

_HALF_LIFE_DAYS = 10.0
LIKE_WITHIN_C = 3.0
"""Days count as alike within so many degrees: about a tenth of a heated home's load."""
LEAST_LIKE_DAYS = 2
_OTHER_KIND_OF_DAY = 0.3
_LEAST_EFFECTIVE_DAYS = 15
"""Fewer would leave a spread uncertain by over a fifth."""
_MOST_REPORTED_DAYS = 24


def effective_count(weights: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the effective sample size: how many equally weighted values give as precise a mean."""
    return weights.sum(axis) ** 2 / np.maximum((weights**2).sum(axis), 1e-300)


def weighted_moments(
    values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By column of `values` (days, M) with gaps: the days' shares, the mean and the variance."""
    shares = weights[:, None] * np.isfinite(values)
    shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
    mean = (shares * np.nan_to_num(values)).sum(axis=0)
    squares = (shares * np.nan_to_num(values - mean) ** 2).sum(axis=0)
    return shares, mean, squares / np.maximum(1 - (shares**2).sum(axis=0), 0.1)


@dataclass(frozen=True, eq=False)
class Days:
    """The placebo days, oldest first, and last the day of the event.

    Attributes:
        first: the first interval of the event's hours on each.
        day: its position on the calendar.
        temperature_c: halfway between the mean of those hours and of the 24 that end with them.
            It is 0 without weather.
    """

    first: np.ndarray
    day: np.ndarray
    day_off: np.ndarray
    temperature_c: np.ndarray

    def until(self, position: int) -> "Days":
        """With the day at `position` in the place of the event's."""
        return Days(
            *(
                one[: position + 1]
                for one in (self.first, self.day, self.day_off, self.temperature_c)
            )
        )

    @cached_property
    def likeness(self) -> np.ndarray:
        """(days + 1, days): the weight of each placebo day in judging each of the other days.

        It falls with the time between them, with the difference in temperature, and for another
        kind of day. Where that leaves too few days, the weights are evened out.
        """
        apart, warmer = (one[:, None] - one[:-1] for one in (self.day, self.temperature_c))
        score = (
            np.log(0.5) * np.abs(apart) / _HALF_LIFE_DAYS
            - np.log1p((warmer / LIKE_WITHIN_C) ** 2)
            + np.log(_OTHER_KIND_OF_DAY) * (self.day_off[:, None] != self.day_off[:-1])
        )
        weights = np.exp(score) * (apart != 0)
        wanted = min(_LEAST_EFFECTIVE_DAYS, 0.75 * (len(self.day) - 2))
        while (few := effective_count(weights) < wanted).any():
            weights[few] **= 0.85
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    @property
    def weights(self) -> np.ndarray:
        """(days,): for the event's day. They add up to 1."""
        return self.likeness[-1]

    @property
    def like_count(self) -> int:
        """The placebo days of the event's kind and about its temperature."""
        near = np.abs(self.temperature_c[:-1] - self.temperature_c[-1]) <= LIKE_WITHIN_C
        return int((near & (self.day_off[:-1] == self.day_off[-1])).sum())


def days_of(schedule: Schedule, firsts: np.ndarray, length: int) -> Days:
    clock, warmth = schedule.clock, np.zeros(len(firsts))
    if (air := schedule.temperature_c) is not None:
        ends = (firsts + length)[:, None]
        means = [
            air[np.maximum(ends - np.arange(1, 1 + count), 0)].mean(axis=1)
            for count in (length, clock.per_day)
        ]
        warmth = np.mean(means, axis=0)
    return Days(firsts, clock.day[firsts], clock.day_off[clock.day[firsts]], warmth)


@dataclass(frozen=True)
class PlaceboDay:
    """The day at `position` among those of an `event`, with its `weight` over all events."""

    event: int
    position: int
    weight: float


def most_alike(events: Sequence[Days]) -> list[PlaceboDay]:
    """The placebo days most like the events, oldest first, each with the event that it suits."""
    total: dict[int, float] = defaultdict(float)
    best: dict[int, tuple[float, int, int]] = {}
    for event, days in enumerate(events):
        for position, (day, weight) in enumerate(zip(days.day[:-1], days.weights, strict=True)):
            total[day] += weight / len(events)
            best[day] = max(best.get(day, (-1, 0, 0)), (weight, event, position))
    kept = sorted(total, key=total.__getitem__)[-_MOST_REPORTED_DAYS:]
    return [PlaceboDay(*best[day][1:], total[day]) for day in sorted(kept)]


def placebo_days(readings: Readings, events: Any, history_days: int = 56) -> pd.DataFrame:
    """Return made-up events on the earlier days that are most like those of the real events.

    Nothing happened on those days, so whatever a learner finds there is its own error. The table
    has their `start` and `end`, the start of the real `event` that each stands in for, and a
    `weight` for its likeness. It can be given wherever events are.

    Args:
        readings: the meters, with their weather if there is any.
        events: what `read_events` takes, or its result.
        history_days: how far before each event to look.
    """
    context = readings.sample()
    placed, inside, _ = place_events(events, context)
    schedule = Schedule.of(context, placed, Rules(history_days=history_days))
    spans, each = placed[inside], []
    for start, end in spans:
        shifts = np.array([*schedule.window(start, end).rehearsals, 0])
        each.append(days_of(schedule, start - shifts, end - start))
    step, index, rows = pd.Timedelta(minutes=context.step_minutes), context.index, []
    for day in most_alike(each):
        (start, end), first = spans[day.event], index[each[day.event].first[day.position]]
        rows.append((first, first + (end - start) * step, index[start], day.weight))
    return pd.DataFrame(rows, columns=["start", "end", "event", "weight"])
