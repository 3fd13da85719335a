"""A pilot's tables, where each group has enough meters to show how much meters differ."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.learners.trials.estimator import Effect, adjusted, wild
from drsim.learners.trials.periods import TOTAL, Periods

DROPPED_OUT, NO_HISTORY, WILD = "too few readings in the pilot", "too few before it", "wild"


def masks_of(periods: Periods, prefix: str = "") -> dict[Hashable, np.ndarray]:
    """The sets of intervals whose means a `Comparison` needs, under the keys that it asks for."""
    masks: dict[Hashable, np.ndarray] = {(prefix, "before", TOTAL): periods.before}
    for name, mask in periods.named.items():
        masks[prefix, "during", name] = mask
        masks[prefix, "before", name] = periods.usual[name] & periods.before
        masks[prefix, "recent", name] = periods.usual[name] & periods.recent
    return masks


def detail_masks(periods: Periods) -> dict[Hashable, np.ndarray]:
    """Those for the effect by hour, and for the groups' course by week."""
    masks: dict[Hashable, np.ndarray] = {}
    for hour, mask in periods.by_hour.items():
        masks["", "during", hour] = mask
        masks["", "before", hour] = periods.hours[hour] & periods.before
    lead = periods.usual[periods.lead]
    for week in np.unique(periods.week) if periods.has_earlier else ():
        masks["", "week", int(week)] = lead & (periods.week == week)
    return masks


@dataclass(frozen=True, eq=False)
class Comparison:
    """`means` has a row per meter, as `means_kw` gives it for `masks_of(periods, prefix)`."""

    means: pd.DataFrame
    periods: Periods
    prefix: str = ""

    def column(self, phase: str, name: Any) -> np.ndarray:
        key = (self.prefix, phase, name)
        if key not in self.means.columns:
            return np.full(len(self.means), np.nan)
        return np.asarray(self.means.iloc[:, self.means.columns.get_loc(key)])

    @property
    def lead(self) -> str:
        return self.periods.lead

    def earlier(self, name: Any) -> np.ndarray:
        """(meters, figures), the most telling first. A figure that a meter lacks is its total."""
        total = self.column("before", TOTAL)
        own = self.column("before", name)
        own = np.where(np.isnan(own), total, own)
        recent = self.column("recent", name) if self.periods.has_earlier else own
        figures = np.c_[own, np.where(np.isnan(recent), own, recent), total]
        kept = [True, not np.array_equal(figures[:, 1], own, equal_nan=True), name != TOTAL]
        return figures[:, kept] if np.isfinite(total).any() else figures[:, :0]

    @cached_property
    def read(self) -> np.ndarray:
        """Why each meter lacks the readings to take part, or ""."""
        history = np.isfinite(self.column("before", TOTAL))
        reasons = np.where(history | ~history.any(), "", NO_HISTORY)
        return np.where(np.isnan(self.column("during", self.lead)), DROPPED_OUT, reasons)

    @cached_property
    def reasons(self) -> np.ndarray:
        """Why each meter is left out, or "". Nothing here depends on the groups."""
        reasons, rows = self.read.copy(), np.flatnonzero(self.read == "")
        if len(rows):
            reasons[rows[self.wild_among(rows)]] = WILD
        return reasons

    def wild_among(self, rows: np.ndarray) -> np.ndarray:
        outcome, earlier = (one[rows] for one in self._judged)
        found, known = np.zeros(len(rows), bool), np.isfinite(outcome)
        if known.any():
            found[known] = wild(outcome[known], earlier[known])
        return found

    @cached_property
    def _judged(self) -> tuple[np.ndarray, np.ndarray]:
        """The total, which a pilot moves least. By its peak, a meter's group could make it wild."""
        name = TOTAL if TOTAL in self.periods.named else self.lead
        return self.column("during", name), self.earlier(name)[:, :1].sum(axis=1)

    def effect(
        self, name: Any, treated: np.ndarray, rows: np.ndarray | None = None
    ) -> Effect | None:
        rows = self.reasons == "" if rows is None else rows
        return adjusted(self.column("during", name)[rows], self.earlier(name)[rows], treated[rows])

    def balance(self, treated: np.ndarray) -> Effect | None:
        """How much more the treated used before the pilot."""
        rows, earlier = self.reasons == "", self.earlier(self.lead)
        return (
            adjusted(earlier[rows, 0], earlier[rows, :0], treated[rows]) if earlier.size else None
        )

    def weeks(self, treated: np.ndarray) -> Iterator[dict[str, float]]:
        """Each group's mean load in the leading period, week by week."""
        rows = self.reasons == ""
        for _, phase, week in self.means.columns:
            if phase == "week":
                load = pd.Series(self.column(phase, week))
                means = (load[rows & group].mean() for group in (treated, ~treated))
                yield dict(zip(("week", "treatment_kw", "control_kw"), (week, *means), strict=True))
