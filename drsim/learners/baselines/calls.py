"""Events as a programme runs them: each for some of the meters, and in its own direction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import Events
from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell
from drsim.learners.baselines.event_columns import DIRECTIONS, LEFT_OUT, UP, meaning_of
from drsim.learners.baselines.schedule import events_for, joined_spans, on_grid
from drsim.learners.readings import Readings

_MOST_BATCHES = 8
_MOST_POOLED_DAYS = 0.4
"""Meters are pooled only if their events together leave most days free."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Meters of a chunk that go through a method together, with all of their events kept out.

    `meters` and `events` are positions in the chunk and in `Calls.spans`, and `called` is
    (meters, events).
    """

    meters: np.ndarray
    events: np.ndarray
    called: np.ndarray


@dataclass(frozen=True, eq=False)
class Calls:
    """The events on the grid of the readings.

    Attributes:
        spans: (E, 2), first and past-the-last intervals, in order of time.
        signs, kinds: (E,). An event whose sign is `LEFT_OUT` is only kept out of every history.
        wanted: (E,), those that get baselines.
        patterns: (P, E), each set of events in which some meter was called.
        pattern_of: by meter. It is empty if all were called in all events.
    """

    spans: np.ndarray
    signs: np.ndarray
    kinds: np.ndarray
    wanted: np.ndarray
    patterns: np.ndarray
    pattern_of: Mapping[str, int]

    @property
    def any_up(self) -> bool:
        return bool((self.signs[self.wanted] == UP).any())

    def batches(self, meters: Sequence[str], pool: bool, per_day: int) -> Iterator[Batch]:
        """A batch for each pattern. If there are very many, `pool` joins the rare ones."""
        own = np.array([self.pattern_of.get(name, 0) for name in meters])
        present, counts = np.unique(own, return_counts=True)
        present = present[np.argsort(-counts, kind="stable")]
        parts = [[one] for one in present]
        if pool and len(present) > _MOST_BATCHES:
            rare = present[_MOST_BATCHES // 2 :]
            days = np.unique(self.spans[self.patterns[rare].any(axis=0), 0] // per_day)
            busiest = (np.searchsorted(days, days + 28) - np.arange(len(days))).max(initial=0)
            if busiest <= _MOST_POOLED_DAYS * 28:
                parts = [*parts[: _MOST_BATCHES // 2], list(rare)]
        for part in parts:
            positions = np.flatnonzero(np.isin(own, part))
            called = self.patterns[own[positions]]
            events = np.flatnonzero(called.any(axis=0))
            if self.wanted[events].any():
                yield Batch(positions, events, called[:, events])

    def table(self, index: pd.DatetimeIndex) -> pd.DataFrame:
        """By `start`: the latest `end`, the `direction` and the `kind` of the wanted events."""
        first, last = self.spans[self.wanted].T
        table = pd.DataFrame(
            {
                "start": index[first],
                "end": index[last - 1] + (index[1] - index[0]),
                "direction": [DIRECTIONS[sign] for sign in self.signs[self.wanted]],
                "kind": self.kinds[self.wanted],
            }
        )
        table["kind"] = table["kind"].where(table["kind"] != "", table["direction"]).astype("str")
        return table.drop_duplicates("start", keep="last").set_index("start")


def place_calls(
    source: Any,
    context: Readings,
    meters: Sequence[str],
    attributes: pd.DataFrame | None,
    direction: str,
    left_out: np.ndarray,
) -> tuple[Calls, list[Notice]]:
    """Place the events for all `meters`. Those that touch an interval `left_out` are not wanted.

    A meter's overlapping events become one, so that nothing is paid twice.
    """
    events = source if isinstance(source, Events) else events_for(context, source)
    meaning = meaning_of(events, meters, attributes, direction)
    placed, notices = on_grid(events, context, events.frame if events.rows is None else events.rows)
    listed, row, event_of_row = np.unique(
        np.c_[placed, meaning.sign], axis=0, return_index=True, return_inverse=True
    )
    called = meaning.called(len(meters), event_of_row.ravel())
    packed = np.packbits(called, axis=1)
    _, some, pattern_of = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    index, step = context.index, pd.Timedelta(minutes=context.step_minutes)

    def dates(firsts: Any) -> str:
        return listing(
            [f"{index[0] + int(one) * step:%Y-%m-%d %H:%M}" for one in np.unique(firsts)]
        )

    kind_of = dict(zip(listed[:, 0], meaning.kind[row], strict=True))
    patterns, clash = called[some], _overlaps(listed)
    if clash.any():
        each = [_resolved(listed[one], events.source, dates) for one in patterns]
        merged = [
            first
            for pattern in patterns
            for own in [listed[pattern & (listed[:, 2] != LEFT_OUT)]]
            for first in own[_overlaps(own), 0]
        ]
        if merged:
            message = (
                f"{events.source}: the events of {dates(merged)} overlap earlier ones, and are "
                "joined to them."
            )
            notices.append(Notice("events_overlap", message))
        listed, places = np.unique(np.concatenate(each), axis=0, return_inverse=True)
        patterns = np.zeros((len(each), len(listed)), dtype=bool)
        patterns[np.repeat(np.arange(len(each)), list(map(len, each))), places.ravel()] = True
    spans, signs = listed[:, :2], listed[:, 2]
    wanted = (spans[:, 0] >= 0) & (spans[:, 1] <= len(index)) & (signs != LEFT_OUT)
    wanted &= patterns.any(axis=0)
    dropped = wanted & [left_out[max(first, 0) : last].any() for first, last in spans]
    if dropped.any():
        message = (
            f"The events of {dates(spans[dropped, 0])} lie on days that {spell('--exclude-days')} "
            "leaves out. They are neither measured nor paid."
        )
        notices.append(Notice("events_excluded", message))
    if not (wanted := wanted & ~dropped).any():
        raise InputError(
            f"{events.source}: every event of these meters is excluded, or lies outside the "
            "readings. Leave fewer days out, or give other events."
        )
    if len(both := np.intersect1d(*(spans[wanted & (signs == one), 0] for one in DIRECTIONS))):
        raise InputError(
            f"{events.source}: at {dates(both)} some meters are asked for less load and others for "
            "more, which one total cannot show. Measure each direction in a run of its own."
        )
    pattern_of = pattern_of.ravel()
    if (idle := ~patterns[pattern_of][:, wanted].any(axis=1)).any():
        names = listing([meters[one] for one in np.flatnonzero(idle).tolist()])
        message = f"No event calls {names}, so nothing is measured for them."
        notices.append(Notice("meters_not_called", message))
    by_name = dict(zip(meters, pattern_of.tolist(), strict=True)) if len(patterns) > 1 else {}
    kinds = np.array([kind_of[first] for first in spans[:, 0]], dtype=object)
    return Calls(spans, signs, kinds, wanted, patterns, by_name), [*notices, *meaning.notices]


def _overlaps(spans: np.ndarray) -> np.ndarray:
    """Which of the spans, in order of time, begin within an earlier one."""
    return spans[:, 0] < np.r_[-np.inf, np.maximum.accumulate(spans[:, 1])][:-1]


def _resolved(own: np.ndarray, source: str, dates: Any) -> np.ndarray:
    """One meter's events (E, 3) without overlaps. One that meets an excluded span is excluded."""
    parts = [
        np.c_[spans, np.full(len(spans), sign)]
        for sign in (LEFT_OUT, *DIRECTIONS)
        for spans in [joined_spans(own[own[:, 2] == sign, :2])]
    ]
    excluded, asked = parts[0], np.unique(np.concatenate(parts[1:]), axis=0)
    if (opposed := _overlaps(asked)).any():
        raise InputError(
            f"{source}: at {dates(asked[opposed, 0])} a meter is asked for both less and more "
            "load. Correct the times or the directions."
        )
    meets = (asked[:, :1] < excluded[:, 1]) & (asked[:, 1:2] > excluded[:, 0])
    asked[meets.any(axis=1), 2] = LEFT_OUT
    return np.concatenate([excluded, asked])
