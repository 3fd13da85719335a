"""The job for one chunk of meters: every event's baseline and reduction, as tables."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from drsim.learners.baselines.assessment import Assessment, Assessor
from drsim.learners.baselines.calibration import QUANTILES, ends_of
from drsim.learners.baselines.methods import make_method
from drsim.learners.baselines.schedule import Rules, Schedule
from drsim.learners.chunks import Tables
from drsim.learners.readings import Readings

QUANTILE_COLUMNS = [f"q{round(1000 * level):03}_kwh" for level in QUANTILES]
_LEAST_TESTED_DAYS = 20


@dataclass(frozen=True, eq=False)
class Measuring:
    """`events` (E, 2) are kept out of every history. Those that are `wanted` get baselines."""

    method: Any
    events: np.ndarray
    wanted: np.ndarray
    rules: Rules
    level: float

    def __call__(self, readings: Readings) -> Tables:
        schedule, method = Schedule.of(readings, self.events, self.rules), make_method(self.method)
        assessor, names = Assessor(method, schedule), np.array(readings.meters, dtype=object)
        parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        latest: dict[str, Any] = {}
        for start, end in self.wanted.tolist():
            found = assessor.assess(start, end)
            tables = {
                "skipped": pd.DataFrame(
                    {"meter": names[list(found.reasons)], "reason": list(found.reasons.values())}
                )
            }
            if found.served.any():
                served = names[found.served]
                tables["events"], tables["distribution"] = self._by_event(found, schedule, served)
                tables |= {"profile": _profile(found, schedule), "rehearsals": _rehearsals(found)}
                parts["baseline"].append(
                    self._by_interval(found, readings.index[start:end], served)
                )
                latest = (
                    {"found": found, "names": served}
                    if found.served.sum() >= len(latest.get("names", ()))
                    else latest
                )
            for name, table in tables.items():
                table.insert(0, "start", readings.index[np.full(len(table), start)])
                parts[name].append(table)
        joined = {
            name: pd.concat([t for t in some if len(t)] or some[:1], ignore_index=True)
            for name, some in parts.items()
        }
        return joined | (
            {"checks": _checks(**latest), "models": pd.DataFrame(method.describe())}
            if latest
            else {}
        )

    def _by_interval(
        self, found: Assessment, times: pd.DatetimeIndex, names: np.ndarray
    ) -> pd.DataFrame:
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
        labels = {"timestamp": times.repeat(len(names)), "meter": np.tile(names, len(times))}
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def _by_event(
        self, found: Assessment, schedule: Schedule, names: np.ndarray
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        read, spread = np.isfinite(found.observed_kwh), found.by_event()
        baseline, observed = (
            (found.baseline_kwh * read).sum(axis=0),
            np.nansum(found.observed_kwh, axis=0),
        )
        reduction = baseline - observed
        low, high = reduction + spread.quantiles(ends_of(self.level))[:, 0]
        extra, inside = np.subtract(*_around(found, schedule)), found.window.inside
        before, after = (
            pd.DataFrame(part).sum(min_count=1).to_numpy()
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
        quantiles = dict(
            zip(QUANTILE_COLUMNS, reduction + spread.quantiles(QUANTILES)[:, 0], strict=True)
        )
        return pd.DataFrame(events), pd.DataFrame(common | {"sd_kwh": spread.sd[0]} | quantiles)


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


def _profile(found: Assessment, schedule: Schedule) -> pd.DataFrame:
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
        "timestamp": window.clock.index[window.span],
        "part": np.array(["before", "event", "after"])[part],
    }
    return pd.DataFrame(labels | {"meters": np.isfinite(observed).sum(axis=1)} | sums)


def _rehearsals(found: Assessment) -> pd.DataFrame:
    """Errors and their expected sizes, summed over the meters. The last row is the event itself."""
    read = np.isfinite(found.observed_kwh)
    errors = np.concatenate([np.where(read, found.errors, np.nan), np.where(read, 0, np.nan)[None]])
    sizes = np.where(np.isnan(errors), 0, found.sizes)
    return pd.DataFrame(
        {
            "day": np.arange(len(errors)),
            "error": np.nansum(errors, axis=(1, 2)),
            "size": sizes.sum(axis=(1, 2)),
        }
    )


def _checks(found: Assessment, names: np.ndarray) -> pd.DataFrame:
    """What the rehearsals say of each meter. The paper's tests take the middle of the event."""
    errors, middle = found.errors, found.errors.shape[1] // 2
    columns: dict[str, Any] = {"meter": names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a meter may have few errors, or none but zeros
        usual = np.abs(
            np.nanmean(
                found.window.load_kwh[:, found.served][
                    np.isin(found.window.clock.slot, found.window.clock.slot[found.window.event])
                ],
                axis=0,
            )
        )
        columns["relative_rmse"] = np.sqrt(np.nanmean(errors**2, axis=(0, 1))) / usual
        totals = errors.sum(axis=1) / found.sizes[:-1].sum(axis=1)
        squares, days = np.nansum(totals**2, axis=0), np.isfinite(totals).sum(axis=0)
        columns["error_correlation"] = (np.nansum(totals, axis=0) ** 2 - squares) / (
            (days - 1) * squares
        )
        residuals = errors[:, middle] / found.sizes[:-1, middle]
        enough = np.isfinite(residuals).sum(axis=0) >= _LEAST_TESTED_DAYS
        for name, test in (("k_squared_p", stats.normaltest), ("jarque_bera_p", stats.jarque_bera)):
            columns[name] = np.full(len(names), np.nan)
            whole = np.isfinite(residuals).all(axis=0)
            for some in (enough & whole, enough & ~whole):  # SciPy loops where there are gaps
                if some.any():
                    columns[name][some] = test(residuals[:, some], axis=0, nan_policy="omit").pvalue
    return pd.DataFrame(columns)
