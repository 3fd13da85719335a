"""The job for one chunk of meters: every event's baseline and reduction, as tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsim.learners.baselines.assessment import Assessment
from drsim.learners.baselines.calibration import QUANTILES, ends_of
from drsim.learners.baselines.calls import Batch, Calls
from drsim.learners.baselines.control import Correction
from drsim.learners.baselines.error_checks import meter_checks
from drsim.learners.baselines.event_columns import DIRECTIONS
from drsim.learners.baselines.event_days import event_day, ordinary_load
from drsim.learners.baselines.like_days import Days, most_alike
from drsim.learners.baselines.matching import Comparison, with_comparison
from drsim.learners.baselines.methods import make_method
from drsim.learners.baselines.rules import DayMatching
from drsim.learners.baselines.schedule import Rules, Schedule
from drsim.learners.baselines.season import Season
from drsim.learners.chunks import Tables, joined
from drsim.learners.readings import Readings

QUANTILE_COLUMNS = [f"q{round(1000 * level):03}_kwh" for level in QUANTILES]
BY_METER = ("baseline", "events", "distribution", "season", "placebo", "checks", "matches")
"""The tables that grow with the meters. The others are sums, or list exceptions."""
SUMMED = ["reduction_kwh", "preheat_kwh", "rebound_kwh", "observed_kwh", "baseline_kwh"]

Columns: TypeAlias = dict[str, Any]
"""Arrays of one length, or single values. `start` and `timestamp` count intervals."""


@dataclass(frozen=True, eq=False)
class Measuring:
    """The job that computes baselines and reductions for one chunk of meters.

    A meter's events are kept out of its history, unless they are `made_up`. `segments` has a row
    for each meter, with the number of its segment under each attribute.
    """

    method: Any
    calls: Calls
    rules: Rules
    level: float
    comparison: Comparison | None = None
    made_up: bool = False
    segments: pd.DataFrame | None = None

    def __call__(self, readings: Readings) -> Tables:
        # An operator's rule is cheap, and says itself which days count for a meter.
        pool, names = not isinstance(self.method, DayMatching), readings.meters
        parts = []
        for batch in self.calls.batches(names, pool, readings.clock.per_day):
            whole = len(batch.meters) == len(names)
            own = readings if whole else readings.only([names[one] for one in batch.meters])
            parts.append(self._measure(own, batch))
        tables = joined(parts)
        for name, keys in (
            ("event_days", ["start", "timestamp", "first"]),
            ("ordinary", "interval"),
        ):
            if name in tables and len(parts) > 1:
                tables[name] = tables[name].groupby(keys, as_index=False).sum()
        return tables

    def _measure(self, readings: Readings, batch: Batch) -> Tables:
        method, names = make_method(self.method), np.array(readings.meters, dtype=object)
        spans, signs = self.calls.spans[batch.events], self.calls.signs[batch.events]
        kept_out = spans[:0] if self.made_up else spans
        group = with_comparison(method, readings, kept_out, self.rules, self.comparison)
        schedule, placebos = group.assessor.schedule, []
        wanted = np.flatnonzero(self.calls.wanted[batch.events])
        seasons = {sign: Season(len(schedule.clock.dates), len(names)) for sign in signs[wanted]}
        segments = np.zeros((len(names), 0)) if self.segments is None else self.segments.loc[names]
        rows: dict[str, list[Columns]] = defaultdict(list)
        fullest, surprises = None, np.zeros(len(group.controls))
        for event in wanted:
            start, end = spans[event].tolist()
            found = group.assessor.assess(start, end, batch.called[:, event])
            reasons = np.array(list(found.reasons.values()), dtype=object)
            rows["skipped"].append(
                {"start": start, "meter": names[list(found.reasons)], "reason": reasons}
            )
            if not len(served := np.flatnonzero(found.served)):
                continue
            events, distribution = self._by_event(found, schedule, names[served])
            direction = {"direction": DIRECTIONS[signs[event]]} if self.calls.any_up else {}
            parts = {
                "events": events | direction,
                "distribution": distribution | direction,
                "event_days": event_day(found, schedule),
                "silent": {"meter": names[served][_silent(found)]},
                "profile": _profile(found, schedule),
                "rehearsals": _placebo_totals(found),
            }
            if self.comparison:
                wild = found.control.wild if found.control else slice(0)
                parts["wild"] = {"meter": group.controls[wild]}
                parts["control"] = _state_of(found.control)
                surprises += found.control.surprises if found.control else 0
            for name, columns in parts.items():
                rows[name].append({"start": start} | columns)
            member = np.asarray(segments)[served]
            for number in np.unique(member):
                own = _segment_totals(found, events, (member == number).any(axis=1))
                rows["segments"].append({"start": start, "segment": number} | own)
            rows["baseline"].append(self._by_interval(found, np.arange(start, end), names[served]))
            errors = found.summed(found.errors)
            seasons[signs[event]].add(found.days, errors, found.summed(found.sizes), served)
            placebos.append(
                _Placebos(
                    found.days,
                    names[served],
                    -errors,
                    found.summed(found.placebo_kwh),
                    events["hours"],
                )
            )
            if fullest is None or len(served) >= fullest.served.sum():
                fullest = found
        tables = {name: _table(some, readings.index) for name, some in rows.items()}
        tables["ordinary"] = ordinary_load(schedule, len(names))
        if fullest is None:
            return tables
        checks = meter_checks(fullest, names[np.flatnonzero(fullest.served)])
        correlation = checks.pop("error_correlation")
        refused = checks["relative_rmse"] >= (getattr(method, "accepted_error", None) or np.nan)
        unread = tables["baseline"]["meter"][tables["baseline"]["observed_kwh"].isna()].unique()
        by_meter = pd.concat(
            [self._season(tables["events"], sign, one, names) for sign, one in seasons.items()],
            ignore_index=True,
        )
        counts = {
            "meters": by_meter["meter"].nunique(),
            **(dict(by_meter["direction"].value_counts()) if self.calls.any_up else {}),
            "correlations": correlation.count(),
            "correlation": correlation.sum(),
        }
        by_event = tables["events"].groupby("start")
        return tables | {
            "season": by_meter,
            "placebo": _table(_placebo_rows(placebos), readings.index),
            "checks": checks,
            "matches": group.matches,
            "models": pd.DataFrame(method.describe()),
            "sums": by_event[[*SUMMED, "hours"]]
            .sum(min_count=1)
            .assign(meters=by_event.size())
            .reset_index(),
            "counts": pd.DataFrame([counts]),
            "surprise": pd.DataFrame({"season": [np.linalg.norm(surprises)]}),
            "largest": _largest(tables["events"]),
            "refused": checks[["meter"]][refused],
            "unread": pd.DataFrame({"meter": unread}),
        }

    def _by_interval(self, found: Assessment, intervals: np.ndarray, names: np.ndarray) -> Columns:
        low, high = found.baseline_kwh + found.by_interval().quantiles(ends_of(self.level))
        # A meter that has never fed into the grid will not have done so now.
        floor = np.where(
            (found.window.metered_kwh[:, found.served] < 0).any(axis=0),
            -np.inf,
            np.minimum(found.baseline_kwh, 0),
        )
        columns = {
            "observed_kwh": found.observed_kwh,
            "baseline_kwh": found.baseline_kwh,
            "low_kwh": np.maximum(low, floor),
            "high_kwh": high,
        }
        labels = {
            "timestamp": intervals.repeat(len(names)),
            "meter": np.tile(names, len(intervals)),
        }
        return labels | {name: values.ravel() for name, values in columns.items()}

    def _by_event(
        self, found: Assessment, schedule: Schedule, names: np.ndarray
    ) -> tuple[Columns, Columns]:
        read, spread = np.isfinite(found.observed_kwh), found.by_event()
        baseline, observed = (
            (found.baseline_kwh * read).sum(axis=0),
            np.nansum(found.observed_kwh, axis=0),
        )
        reduction = baseline - observed
        low, high, *quantiles = (
            reduction + spread.quantiles(np.r_[ends_of(self.level), QUANTILES])[:, 0]
        )
        extra, inside = np.subtract(*_around(found, schedule)), found.window.inside
        before, after = (
            np.where(np.isfinite(part).any(axis=0), np.nansum(part, axis=0), np.nan)
            for part in (extra[: inside.start], extra[inside.stop :])
        )
        common = {"meter": names, "reduction_kwh": reduction}
        events = common | {
            "low_kwh": low,
            "high_kwh": high,
            "preheat_kwh": before,
            "rebound_kwh": after,
            "observed_kwh": observed,
            "baseline_kwh": baseline,
            "hours": read.sum(axis=0) * found.window.clock.step_hours,
        }
        return events, common | {"sd_kwh": spread.sd[0]} | dict(
            zip(QUANTILE_COLUMNS, quantiles, strict=True)
        )

    def _season(
        self, events: pd.DataFrame, sign: int, season: Season, names: np.ndarray
    ) -> pd.DataFrame:
        """By meter, the sum of the events in one direction."""
        direction = {"direction": DIRECTIONS[sign]} if self.calls.any_up else {}
        events = events[events["direction"] == DIRECTIONS[sign]] if direction else events
        by_meter = events.groupby("meter")
        table = by_meter[["reduction_kwh", "observed_kwh", "baseline_kwh"]].sum()
        table = table.assign(events=by_meter.size()).reindex(pd.Index(names, name="meter"))
        low, high = table["reduction_kwh"].to_numpy() + season.error().margins(self.level)
        table.insert(1, "low_kwh", low)
        table.insert(2, "high_kwh", high)
        return (
            table.dropna(subset="events").astype({"events": int}).reset_index().assign(**direction)
        )


def _table(rows: Sequence[Columns], index: pd.DatetimeIndex) -> pd.DataFrame:
    """One under the other. A column that some lack is NaN there."""
    names = list(dict.fromkeys(name for one in rows for name in one))
    whole = [np.broadcast_arrays(*(one.get(name, np.nan) for name in names)) for one in rows]
    columns = dict(zip(names, map(np.concatenate, zip(*whole, strict=True)), strict=True))
    times = {name: index[columns[name]] for name in ("start", "timestamp") if name in columns}
    return pd.DataFrame(columns | times)


def _around(found: Assessment, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Observed load and baseline over the event and its guards, NaN where either is unknown."""
    window = found.window
    span = slice(window.offset + window.span.start, window.offset + window.span.stop)
    other = schedule.in_event[span].copy()
    other[window.inside] = False
    observed, baseline = (
        schedule.load_kwh[span][:, found.served],
        found.estimate.baseline_kwh[:, found.served],
    )
    known = np.isfinite(observed + baseline) & ~other[:, None]
    return np.where(known, observed, np.nan), np.where(known, baseline, np.nan)


def _profile(found: Assessment, schedule: Schedule) -> Columns:
    window, (observed, baseline) = found.window, _around(found, schedule)
    part = np.searchsorted(
        [window.inside.start, window.inside.stop], np.arange(len(observed)), "right"
    )
    parts = {
        f"{name.replace(' ', '_')}_kwh": np.where(
            np.isnan(observed), np.nan, values[:, found.served]
        )
        for name, values in found.estimate.components.items()
    }
    sums = {
        name: np.nansum(values, axis=1)
        for name, values in ({"observed_kwh": observed, "baseline_kwh": baseline} | parts).items()
    }
    labels = {
        "timestamp": window.offset + np.r_[window.span],
        "part": np.array(["before", "event", "after"])[part],
    }
    return labels | {"meters": np.isfinite(observed).sum(axis=1)} | sums


def _silent(found: Assessment) -> np.ndarray:
    """The meters that read zero all through the event, and did so on no placebo day."""
    earlier = np.nan_to_num(np.abs(found.errors + found.placebo_kwh), nan=1).sum(axis=1)
    return (np.nansum(np.abs(found.observed_kwh), axis=0) == 0) & (earlier > 1e-9).all(axis=0)


def _state_of(control: Correction | None) -> Columns:
    return {
        "dead": [control.dead.mean() if control else 0.0],
        "departure": control.departure if control else 0.0,
        "failed": bool(control and control.failed),
    }


def _segment_totals(found: Assessment, events: Columns, chosen: np.ndarray) -> Columns:
    return _placebo_totals(found, chosen) | {
        "observed": events["observed_kwh"][chosen].sum(),
        "extra": np.nansum([events[key][chosen] for key in ("preheat_kwh", "rebound_kwh")]),
        "meters": chosen.sum(),
        "meter_hours": events["hours"][chosen].sum(),
    }


def _placebo_totals(found: Assessment, chosen: np.ndarray | bool = True) -> Columns:
    """The placebo days, summed over the meters. The last row is the event itself."""
    read, days = np.isfinite(found.observed_kwh) & chosen, found.days
    control = None if found.control and found.control.failed else found.control
    guards = np.delete(found.span_errors, found.window.inside, axis=1)
    errors = np.where(read, np.concatenate([found.errors, np.zeros((1, *read.shape))]), np.nan)

    def total(values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(errors), 0, values).sum(axis=(1, 2))

    columns = {
        "first": days.first,
        "day": days.day,
        "day_off": days.day_off,
        "temperature_c": days.temperature_c,
        "error": total(errors),
        "size": total(found.sizes),
        "baseline": total(np.concatenate([found.placebo_kwh, found.baseline_kwh[None]])),
        # What the error would be if it were as in the guards.
        "beside": total((np.nansum(guards, axis=1) / max(guards.shape[1], 1))[:, None]),
        "readings": np.isfinite(errors).sum(axis=(1, 2)),
    }
    return columns | {
        "correction": total(control.added_kwh[:, found.window.inside]) if control else 0.0,
        "group": control.group_kwh if control else np.nan,
        "surprise": np.linalg.norm(control.surprises) if control else 0.0,
    }


@dataclass(frozen=True, eq=False)
class _Placebos:
    """One event's placebo days: arrays are (days, meters)."""

    days: Days
    meters: np.ndarray
    reduction_kwh: np.ndarray
    baseline_kwh: np.ndarray
    hours: np.ndarray


def _placebo_rows(events: Sequence[_Placebos]) -> list[Columns]:
    rows = []
    for day in most_alike([one.days for one in events]):
        own = events[day.event]
        read = np.isfinite(own.reduction_kwh[day.position])
        rows.append(
            {
                "start": own.days.first[day.position],
                "meter": own.meters[read],
                "reduction_kwh": own.reduction_kwh[day.position, read],
                "baseline_kwh": own.baseline_kwh[day.position, read],
                "hours": own.hours[read],
                "weight": day.weight,
            }
        )
    return rows


def _largest(events: pd.DataFrame) -> pd.DataFrame:
    """The meters with most load and with most departure from the baseline, and the totals."""
    sizes = events[["observed_kwh", "reduction_kwh"]].abs().groupby(events["meter"]).sum()
    return pd.DataFrame(
        {
            "measure": sizes.columns,
            "meter": sizes.idxmax(),
            "own": sizes.max(),
            "total": sizes.sum(),
        }
    ).reset_index(drop=True)
