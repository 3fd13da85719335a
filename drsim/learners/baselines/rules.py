"""Day-matching rules. Those named after operators follow secondary sources, not their tariffs."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drsim.errors import InputError
from drsim.learners.baselines.window import BaselineMethod, Window


@dataclass(frozen=True)
class DayMatching(BaselineMethod):
    """The mean of `keep` of the last `days` like days, which are ranked by their use in the event.

    Holidays, days with an event, and days with a gap in the event's hours are skipped.

    Attributes:
        select: keep the "high", the "low" or the "mid" days.
        off_days: `days` and `keep` for an event on a weekend or a holiday, if they differ.
        within_days, least_days: how far back to look, and the fewest days that will do.
        skip_eve: skip the day before the event.
        least_share: skip days that use less than this share of the usual.
        decay: the weight of each day relative to the next later one.
        adjustment: "ratio" or "additive", from the event's own day.
        hours_before: the hours before the start that the adjustment spans, such as (4, 1).
        hours_after: those after the end. They count only if later data may be used.
        limits: the range of a ratio.
        accepted_error: the relative RMSE beyond which the operator would refuse the baseline.
    """

    days: int = 10
    keep: int = 10
    select: Literal["high", "mid", "low"] = "high"
    off_days: tuple[int, int] | None = None
    within_days: int = 56
    least_days: int = 3
    skip_eve: bool = False
    least_share: float = 0.0
    decay: float = 1.0
    adjustment: Literal["ratio", "additive"] | None = None
    hours_before: tuple[float, float] = (4, 1)
    hours_after: tuple[float, float] = (0, 0)
    limits: tuple[float, float] = (0.8, 1.2)
    accepted_error: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.keep <= self.days:
            raise InputError(
                f"A rule cannot keep {self.keep} of {self.days} days. Keep from 1 to all of them."
            )

    def estimate(self, window: Window) -> np.ndarray:
        clock, event = window.clock, window.event
        steps = [
            round(hours / clock.step_hours) for hours in (*self.hours_before, *self.hours_after)
        ]
        near = np.r_[
            event.start - steps[0] : event.start - steps[1],
            event.stop + steps[2] : event.stop + steps[3],
        ]
        near = near[(near >= 0) & (near < len(clock.day))]
        wanted = np.r_[window.span, near]

        today = clock.day[event.start]
        back = np.arange(1 + self.skip_eve, min(self.within_days, today) + 1)
        like = (clock.day_off[today - back] == clock.day_off[today]) & ~clock.holiday[today - back]
        sources = clock.same_time(wanted, back[like & ~window.event_days[today - back], None])
        loads = np.where(sources[..., None] >= 0, window.metered_kwh[sources], np.nan)
        weights = self._weights(loads[:, window.inside].sum(axis=1), bool(clock.day_off[today]))
        with np.errstate(invalid="ignore", divide="ignore"):
            present = weights[:, None] * np.isfinite(loads)
            usual = (present * np.nan_to_num(loads)).sum(axis=0) / present.sum(axis=0)
            baseline, expected = np.split(usual, [len(wanted) - len(near)])
            seen = window.metered_kwh[near]
            both = np.isfinite(seen + expected)
            seen, expected = (np.where(both, one, 0).sum(axis=0) for one in (seen, expected))
            if self.adjustment == "ratio":
                return baseline * np.where(expected > 0, np.clip(seen / expected, *self.limits), 1)
        shift = (seen - expected) / np.maximum(both.sum(axis=0), 1)
        return baseline + shift if self.adjustment else baseline

    def _weights(self, use: np.ndarray, day_off: bool) -> np.ndarray:
        """(days, M), the latest day first."""
        days, keep = self.off_days if day_off and self.off_days else (self.days, self.keep)
        fine = np.isfinite(use)
        if self.least_share:
            usual = np.nansum(use, axis=0) / np.maximum(fine.sum(axis=0), 1)
            fine &= use >= np.where(usual > 0, self.least_share * usual, -np.inf)
        fine &= fine.cumsum(axis=0) <= days
        count = fine.sum(axis=0)
        # With fewer days than the rule asks for, the middle still leaves out both ends.
        kept = (
            np.maximum(count - (days - keep), 1)
            if self.select == "mid"
            else np.minimum(keep, count)
        )
        ranked = np.where(fine, use if self.select == "low" else -use, np.inf)
        rank = ranked.argsort(axis=0, kind="stable").argsort(axis=0)
        first = (count - kept) // 2 if self.select == "mid" else 0
        chosen = (
            fine & (rank >= first) & (rank < first + kept) & (count >= min(self.least_days, days))
        )
        return chosen * self.decay ** fine.cumsum(axis=0)


_NYISO = DayMatching(keep=5, off_days=(3, 2), within_days=30, skip_eve=True, least_share=0.25)
RULES = {
    "average": DayMatching(),
    "weighted": DayMatching(decay=0.9),
    "mid-8-of-10": DayMatching(keep=8, select="mid"),
    "high-3-of-10": DayMatching(keep=3),
    "morning-adjusted": DayMatching(adjustment="ratio", hours_before=(2, 0), limits=(0.5, 2.0)),
    "caiso": DayMatching(off_days=(4, 4), within_days=45, least_days=5, adjustment="ratio"),
    "pge": DayMatching(
        keep=5,
        off_days=(5, 3),
        adjustment="ratio",
        hours_before=(4, 2),
        hours_after=(2, 4),
        limits=(0.6, 1.4),
    ),
    "nyiso": _NYISO,
    "nyiso-adjusted": replace(_NYISO, adjustment="ratio", hours_before=(4, 2)),
    "pjm": DayMatching(
        5, 4, off_days=(3, 2), within_days=45, adjustment="additive", accepted_error=0.2
    ),
    "iso-ne": DayMatching(),
    "ercot": DayMatching(keep=8, select="mid"),
}


def x_of_y(name: str) -> DayMatching | None:
    """The rule for a name like high-4-of-5."""
    found = re.fullmatch(r"(high|mid|low)-(\d+)-of-(\d+)", name)
    return DayMatching(int(found[3]), int(found[2]), found[1]) if found else None  # type: ignore[arg-type]
