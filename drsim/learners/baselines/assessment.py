"""One method's baseline for one event, rehearsed on earlier days and calibrated."""

from dataclasses import dataclass

import numpy as np

from drsim.errors import InputError
from drsim.learners.baselines.calibration import LEAST_REHEARSALS, Spread, calibrate, expected_sizes
from drsim.learners.baselines.schedule import LEAST_HISTORY_DAYS, Schedule
from drsim.learners.baselines.window import BaselineMethod, Estimate, Window


@dataclass(frozen=True, eq=False)
class Assessment:
    """Arrays hold only the meters that are `served`. `reasons` says why the others are not.

    `errors` (days, H, M) and `sizes` (days + 1, H, M) are those of the rehearsals.
    """

    window: Window
    estimate: Estimate
    served: np.ndarray
    reasons: dict[int, str]
    observed_kwh: np.ndarray
    baseline_kwh: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray

    def by_interval(self) -> Spread:
        return calibrate(self.errors, self.sizes)

    def by_event(self) -> Spread:
        """For the sum over the intervals that were read."""
        read = np.isfinite(self.observed_kwh)
        return calibrate(
            *(
                np.where(read, one, 0).sum(axis=1, keepdims=True)
                for one in (self.errors, self.sizes)
            )
        )


class Assessor:
    """Runs a method on a chunk's events. A day that was rehearsed once is not rehearsed again."""

    def __init__(self, method: BaselineMethod, schedule: Schedule) -> None:
        self.method, self.schedule = method, schedule
        self._rehearsed: dict[tuple[int, int], Estimate] = {}

    def assess(self, start: int, end: int) -> Assessment:
        window, load = self.schedule.window(start, end), self.schedule.load_kwh
        estimate = checked_estimate(self.method, window)
        inside, earlier = window.inside, estimate.rehearsals
        if earlier is None:
            self._rehearsed = {
                at: one for at, one in self._rehearsed.items() if at[0] >= window.offset
            }
            earlier = [self._rehearse(start - shift, end - shift) for shift in window.rehearsals]
        estimates = [*earlier, estimate]
        baselines = np.array([one.baseline_kwh[inside] for one in estimates])
        sds = np.array(
            [
                np.ones(baselines.shape[1:]) if one.sd_kwh is None else one.sd_kwh[inside]
                for one in estimates
            ]
        )
        observed = np.array(
            [load[start - shift : end - shift] for shift in (*window.rehearsals[: len(earlier)], 0)]
        )
        errors = (observed - baselines)[:-1]

        past = window.load_kwh[: window.span.start]
        days = np.isfinite(past).sum(axis=0) / window.clock.per_day
        tried = np.isfinite(errors).all(axis=1).sum(axis=0)
        faults = {
            f"It has under {LEAST_HISTORY_DAYS} days of history.": days < LEAST_HISTORY_DAYS,
            "Its history is all zeros.": ~(np.abs(past) > 0).any(axis=0),
            "It has no reading in the event.": np.isnan(observed[-1]).all(axis=0),
            "The method finds too few like days in its history.": ~np.isfinite(baselines[-1]).all(
                axis=0
            ),
            f"It has under {LEAST_REHEARSALS} days on which to try the method.": tried
            < LEAST_REHEARSALS,
        }
        reasons = {
            int(m): why for why, meters in reversed(faults.items()) for m in np.flatnonzero(meters)
        }
        served = ~np.any(list(faults.values()), axis=0)
        sizes = expected_sizes(baselines[..., served], sds[..., served])
        return Assessment(
            window,
            estimate,
            served,
            reasons,
            observed[-1][:, served],
            baselines[-1][:, served],
            errors[..., served],
            sizes,
        )

    def _rehearse(self, start: int, end: int) -> Estimate:
        if (start, end) not in self._rehearsed:
            self._rehearsed[start, end] = checked_estimate(
                self.method, self.schedule.window(start, end, rehearse=False)
            )
        return self._rehearsed[start, end]


def checked_estimate(method: BaselineMethod, window: Window) -> Estimate:
    found = method.estimate(window)
    found = found if isinstance(found, Estimate) else Estimate(np.asarray(found, dtype=float))
    wanted = window.load_kwh[window.span].shape
    if np.shape(found.baseline_kwh) != wanted:
        raise InputError(
            f"{type(method).__name__}.estimate gave the shape {np.shape(found.baseline_kwh)}. "
            f"Return {wanted}: a row for each interval of window.span, and a column per meter."
        )
    return found
