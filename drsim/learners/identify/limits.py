"""Which limits the data shows, and why the others cannot be told."""

from dataclasses import dataclass

import numpy as np

from drsim.learners.identify.estimator import Estimator

# A limit is searched for, so noise alone gains more from it than from an ordinary parameter.
EVIDENCE_CHI_SQUARE = 12.0
# The middle of the range that Shi and Xu draw M from, as a share of their customer's daily use.
ASSUMED_TOTAL_SHARE = 0.02
_TOTAL = "total_limit_kwh"


@dataclass(frozen=True)
class Undetermined:
    """Why a limit is held, and the range of its size that the data leaves open."""

    reason: str
    low: float
    high: float


def hold_unseen_limits(estimator: Estimator) -> dict[str, Undetermined]:
    """Lift each limit that the fit does as well without, the least needed first."""
    unknowns, held = estimator.meter.unknowns, {}
    estimator.point, best = estimator.descend(estimator.point, estimator.free)
    while True:
        trials = {}
        for j, unknown in enumerate(unknowns):
            if unknown.kind == "limit" and estimator.free[j]:
                trials[j, False] = estimator.without(j)
                if unknown.name == _TOTAL and (assumed := _assumed_total(estimator, j)):
                    trials[j, True] = estimator.without(j, assumed)
        if not trials:
            break
        (j, offset), (point, loss) = min(trials.items(), key=lambda trial: trial[1][1])
        if loss - best > EVIDENCE_CHI_SQUARE:
            break
        estimator.point, estimator.free[j], held[j], best = point, False, offset, loss
    return {unknowns[j].name: _explain(estimator, j, offset) for j, offset in held.items()}


def _by_day(estimator: Estimator, point: np.ndarray) -> np.ndarray:
    values, demand = estimator.meter.values(point[None]), estimator.demand_kwh[None]
    return estimator.form.change(values, demand, estimator.days, estimator.rows)[0]


def _wanted_totals(estimator: Estimator, position: int) -> np.ndarray:
    lifted = estimator.point.copy()
    lifted[position] = np.inf
    return _by_day(estimator, lifted).sum(axis=1)


def _assumed_total(estimator: Estimator, position: int) -> float | None:
    """A value for an M that binds the same way every day, which a fitted baseline absorbs."""
    totals = _wanted_totals(estimator, position)
    if estimator.design is None or not (np.all(totals < 0) or np.all(totals > 0)):
        return None
    daily_use = np.abs(estimator.load).mean() * estimator.days.clock.per_day
    return float(min(ASSUMED_TOTAL_SHARE * daily_use, 0.9 * np.abs(totals).min()))


def _explain(estimator: Estimator, position: int, offset: bool) -> Undetermined:
    unknown = estimator.meter.unknowns[position]
    if offset:
        reason = (
            "It binds every day, so it is a constant that the baseline absorbs. "
            f"{estimator.point[position]:.3g} kWh is assumed. A known baseline, or days with no "
            "price signal, would show it."
        )
        return Undetermined(reason, 0.0, float(np.abs(_wanted_totals(estimator, position)).min()))
    change = _by_day(estimator, estimator.point)
    reached = {
        "power": unknown.sign * change / estimator.days.clock.step_hours,
        "energy": unknown.sign * change.cumsum(axis=1),
        "total": np.abs(change.sum(axis=1)),
    }.get(unknown.name.partition("_")[0], np.zeros(1))
    # A limit that the response passed only a few times would have gone unnoticed.
    low = max(0.0, float(np.quantile(reached, 0.75)))
    return Undetermined("It never binds in the data, or too seldom to show.", low, np.inf)
