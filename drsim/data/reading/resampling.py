"""Readings at uneven times, or several a minute, onto a grid with their energy conserved."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drsim.data.reading.registers import rises
from drsim.data.reading.time_parsing import DAY

Kind = Literal["register", "energy", "level"]
"""A running total; the energy of a span; or a power or a price, which holds through its span."""

_STEPS = tuple(60 * minutes for minutes in (1, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440))
# A reading is taken to cover at most so many steps. Beyond them there is a gap.
_LONGEST_SPAN_STEPS = 3


@dataclass(frozen=True)
class Resampled:
    """Values by interval. `doubtful` marks those that readings cover in part, or too coarsely."""

    values: np.ndarray
    doubtful: np.ndarray


def step_for(times: np.ndarray) -> int:
    """The usual step, in seconds, that most of the time is covered at."""
    gaps = np.sort(np.diff(np.unique(times)))
    # One long outage must not decide it.
    gaps = np.minimum(gaps, gaps[max(len(gaps) - 1 - min(len(gaps) // 10, 12), 0)])
    usual = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]
    return next((step for step in _STEPS if usual <= 1.2 * step), DAY)


def resample(
    times: np.ndarray, values: np.ndarray, kind: Kind, ending: bool, edges: np.ndarray
) -> Resampled:
    """The `values` at sorted, distinct `times` on the intervals between `edges`.

    A reading covers the time up to the next, or since the one before if times end their intervals.
    A register rises evenly between its readings.
    """
    step = int(edges[1] - edges[0])
    if len(times) < 2:
        return Resampled(np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1, dtype=bool))
    if kind == "register":
        starts, ends, amounts = times[:-1], times[1:], rises(values)[0]
    else:
        usual = min(int(np.median(np.diff(times))), step)
        spans = (
            np.diff(times, prepend=times[0] - usual)
            if ending
            else np.diff(times, append=times[-1] + usual)
        )
        spans = np.where(
            spans > (1.9 if kind == "energy" else _LONGEST_SPAN_STEPS) * step, step, spans
        )
        starts, ends = (times - spans, times) if ending else (times, times + spans)
        amounts = values * spans if kind == "level" else values
    spans = np.where(np.isnan(amounts), 0, ends - starts)

    def by_interval(each: np.ndarray) -> np.ndarray:
        after = np.cumsum(np.nan_to_num(each))
        curve = np.c_[np.r_[0, after[:-1]], after].ravel()
        return np.diff(np.interp(edges, np.c_[starts, ends].ravel(), curve))

    total, covered = by_interval(amounts), by_interval(spans.astype(float))
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.where(covered > 0.5, total / covered if kind == "level" else total, np.nan)
    coarse = (spans > _LONGEST_SPAN_STEPS * max(step, 1200)) & (amounts != 0)
    partial = covered < (0.5 if kind == "level" else 0.95) * step
    return Resampled(found, (partial | (by_interval(spans * coarse) > 0.5)) & (covered > 0.5))
