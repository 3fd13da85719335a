"""One method's baseline for one event, tried on placebo days and calibrated."""

from dataclasses import dataclass, replace

import numpy as np

from drsim.errors import InputError
from drsim.learners.baselines.calibration import (
    Spread,
    calibrate,
    expected_sizes,
)
from drsim.learners.baselines.control import Correction, correct
from drsim.learners.baselines.like_days import Days, days_of
from drsim.learners.baselines.refusals import reasons_for
from drsim.learners.baselines.schedule import Schedule
from drsim.learners.baselines.window import BaselineMethod, Estimate, Window


@dataclass(frozen=True, eq=False)
class Assessment:
    """Arrays hold only the meters that are `served`. `reasons` says why the others are not.

    `errors` (days, H, M) and `sizes` (days + 1, H, M) are those of the placebo `days`, and
    `placebo_kwh` their baselines. `span_errors` (days + 1, span, M) have the guards and the event
    too. `control` is the correction that all of these include, unless it has failed.
    """

    window: Window
    estimate: Estimate
    served: np.ndarray
    reasons: dict[int, str]
    observed_kwh: np.ndarray
    baseline_kwh: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray
    placebo_kwh: np.ndarray
    days: Days
    control: Correction | None
    span_errors: np.ndarray

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(days, H, M) over the intervals that were read in the event."""
        return np.where(np.isfinite(self.observed_kwh), values, 0).sum(axis=1)

    def by_interval(self) -> Spread:
        return calibrate(self.errors, self.sizes, self.days)

    def by_event(self) -> Spread:
        """For the sum over the intervals that were read."""
        return calibrate(
            self.summed(self.errors)[:, None], self.summed(self.sizes)[:, None], self.days
        )


class Assessor:
    """Runs a method on a chunk's events. A placebo day that was tried once is not tried again.

    The schedule's last meters are a comparison group, if they are given `control_weights`.
    """

    def __init__(
        self, method: BaselineMethod, schedule: Schedule, control_weights: np.ndarray | None = None
    ) -> None:
        self.method, self.schedule, self.control_weights = method, schedule, control_weights
        self._placebo_estimates: dict[tuple[int, int], Estimate] = {}

    def assess(self, start: int, end: int, called: np.ndarray | None = None) -> Assessment:
        """For all of the enrolled meters, or for those that were `called`."""
        window, load = self.schedule.window(start, end), self.schedule.load_kwh
        estimate = checked_estimate(self.method, window)
        inside, earlier = window.inside, estimate.rehearsals
        if earlier is None:
            self._placebo_estimates = {
                at: one for at, one in self._placebo_estimates.items() if at[0] >= window.offset
            }
            earlier = [
                self._on_placebo_day(start - shift, end - shift) for shift in window.rehearsals
            ]
        estimates = [*earlier, estimate]
        shifts = np.array([*window.rehearsals[: len(earlier)], 0])
        span = np.arange(start - inside.start, window.offset + window.span.stop)
        baselines, observed = (
            np.array([one.baseline_kwh for one in estimates], float),
            load[span - shifts[:, None]],
        )
        sds = np.array(
            [
                np.ones((end - start, load.shape[1])) if one.sd_kwh is None else one.sd_kwh[inside]
                for one in estimates
            ]
        )
        reasons = reasons_for(window, observed[:, inside], baselines[:, inside])
        served, control = reasons == "", None
        if called is not None:
            idle = np.flatnonzero(~called)
            served[idle], reasons[idle] = False, ""
        if (weights := self.control_weights) is not None:
            enrolled = len(served) - len(weights)
            control = correct(
                observed, baselines, inside, served[:enrolled], weights * served[enrolled:]
            )
            reasons, served[enrolled:] = reasons[:enrolled], False
        if control and not control.failed:
            baselines[..., served] += control.added_kwh
            added = baselines[-1] - estimate.baseline_kwh
            parts = {**estimate.components, "comparison group": added}
            estimate = replace(estimate, baseline_kwh=baselines[-1], components=parts)
        span_errors = (observed - baselines)[..., served]
        baselines, observed = baselines[:, inside][..., served], observed[:, inside][..., served]
        return Assessment(
            window,
            estimate,
            served,
            {int(meter): str(reasons[meter]) for meter in np.flatnonzero(reasons != "")},
            observed[-1],
            baselines[-1],
            (observed - baselines)[:-1],
            expected_sizes(baselines, sds[..., served]),
            baselines[:-1],
            days_of(self.schedule, start - shifts, end - start),
            control,
            span_errors,
        )

    def _on_placebo_day(self, start: int, end: int) -> Estimate:
        if (start, end) not in self._placebo_estimates:
            self._placebo_estimates[start, end] = checked_estimate(
                self.method, self.schedule.window(start, end, placebo_days=False)
            )
        return self._placebo_estimates[start, end]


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
