"""The effect of a pilot of which only the groups' means are known. Days are the unit of chance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from drsim.learners.trials.estimator import Effect
from drsim.learners.trials.periods import Periods

# A group's mean counts where it has so many of the meters that it usually has.
_LEAST_PRESENT = 0.9
_LEAST_CLUSTERS = 3


def group_mean(load: np.ndarray) -> np.ndarray:
    """Of (intervals, meters). Where many are missing, the mean would be of another group."""
    count = np.isfinite(load).sum(axis=1)
    enough = count >= max(_LEAST_PRESENT * np.median(count), 1)
    return np.where(enough, np.nansum(load, axis=1) / np.maximum(count, 1), np.nan)


def contrasts(
    treated: np.ndarray, control: np.ndarray, periods: Periods, named: Mapping[Any, np.ndarray]
) -> dict[Any, Effect]:
    """The effect in each of the `named` sets of intervals, which do not overlap.

    It is a difference in differences. The log of the groups' ratio is regressed on those sets, on
    the time of day by kind of day, and, if prices come and go, on the week. Errors are clustered by
    day. Before and after are compared by week, since a gap between groups lasts for days. If a mean
    is not positive, the difference takes the place of the ratio.
    """
    clock, inside = periods.clock, np.any([periods.before, *named.values()], axis=0)
    rows = np.flatnonzero(inside & np.isfinite(treated) & np.isfinite(control))
    cluster = (periods.week if periods.has_earlier else clock.day)[rows]
    named = {name: mask[rows] for name, mask in named.items() if mask[rows].any()}
    if not named or len(np.unique(cluster)) < _LEAST_CLUSTERS or not periods.before[rows].any():
        return {}
    own, other = treated[rows], control[rows]
    in_logs = min(own.min(), other.min()) > 0
    outcome = np.log(own / other) if in_logs else own - other
    factors = [(clock.slot + clock.per_day * clock.day_off[clock.day])[rows]]
    factors += [] if periods.has_earlier else [periods.week[rows]]
    wanted = sparse.csr_array(np.array(list(named.values()), float).T)
    design = sparse.hstack([wanted, *map(_dummies, factors)], "csr")
    gram = (design.T @ design).toarray()
    inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
    estimate = inverse @ (design.T @ outcome)
    influence = (design @ inverse[:, : len(named)]) * (outcome - design @ estimate)[:, None]
    sums, found = _dummies(cluster).T @ influence, {}
    is_determined = np.isclose(np.diag(inverse @ gram), 1)
    for k, (name, mask) in enumerate(named.items()):
        # Few clusters on either side understate the error, as few readings do.
        sides = [len(np.unique(cluster[one])) for one in (mask, periods.before[rows])]
        if not is_determined[k] or min(sides) < 2:
            continue
        sd = float(np.sqrt((sums[:, k] ** 2).sum() * min(sides) / (min(sides) - 1)))
        used = float(own[mask].mean())
        usual = used / np.exp(estimate[k]) if in_logs else used - estimate[k]
        sd_kw, scale = (sd * used, 100 / usual) if in_logs else (sd, np.nan)
        degrees = min(sides) - 1 + (max(sides) - 1) * (min(sides) / max(sides)) ** 2
        found[name] = Effect(
            used - usual, sd_kw, usual, scale * (used - usual), scale * sd_kw, degrees
        )
    return found


def _dummies(codes: np.ndarray) -> Any:
    columns = pd.factorize(codes)[0]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), columns)))
