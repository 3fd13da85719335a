"""Test a fit on held-out days, against no response and against a flexible model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.flexible import FAULTS, flexible_terms
from drsim.learners.identify.folds import FOLDS, Folds, Split, clearness
from drsim.learners.identify.unknowns import Unknown

# Gains on held-out days, in standard errors. Terms that explain nothing lose on such days, so
# chance passes the first for under `_CHANCE` of meters whose model is right, and the second almost
# never. Prices that move with the baseline let any term in the price gain, so they need the second.
_SUSPECT, _CERTAIN, _CHANCE = 1.0, 3.0, 0.04
# Where the model finds no response, any gain is a large share of it, so no tolerance screens it.
_WITHOUT_RESPONSE = 2.0
# The share of the response's variance that a model may miss, since no model of a real customer is
# exact. A line through a response that saturates has the wrong slope long before it misses much.
_TOLERATED, _TOLERATED_SATURATION = 0.015, 0.005
# A fit that needs impossible values to come close goes wrong under other prices, so it may miss
# only this share of that.
_IMPLAUSIBLE = 0.1
# A flexible model needs a gain of about 15 in the chi-square to pay for its own terms and show. If
# the whole response gains less than this, a model can miss a tenth of it and pass.
_TELLING_CHI_SQUARE = 150.0


@dataclass(frozen=True)
class Validation:
    """How a fit did on days that it was not fitted to. Errors are weighted as in the fit.

    Attributes:
        days: how many days were held out, each in its turn.
        skill: the share of the error without a response that the model takes away.
        skill_z: that gain in standard errors.
        flexible_skill: the share that the flexible model takes away.
        missed_share: the share of the response's variance that only the flexible model finds.
        fault, fault_z: what the model gets wrong, or "", and the evidence in standard errors.
        weak: whether the response is too small beside the noise for a wrong model to show.
        test_days, test_skill: as `days` and `skill`, for the days from `test_from` on.
    """

    days: int
    skill: float
    skill_z: float
    flexible_skill: float
    missed_share: float
    fault: str
    fault_z: float
    weak: bool = False
    test_days: int = 0
    test_skill: float = math.nan


def validate(estimator: Estimator, confounded: bool, folds: Folds | None = None) -> Validation:
    """Cross-validate the estimator's fit."""
    folds = folds or Folds(estimator)
    response = estimator.response()
    fitted = estimator.predicted(estimator.point[None])[:, 0]
    active = np.abs(estimator.change(estimator.point[None])[:, 0]) > estimator.least
    usable = estimator.meter.usable
    families = flexible_terms(
        estimator.days, usable, response, fitted - response, active | (active.mean() < 0.05)
    )
    leading = [folds.refitted_errors(estimator), estimator.load - fitted + response]
    vectors = np.vstack(
        [one.T for one in (*leading, usual_loads([estimator]), *families.values())]
    ).T
    splits, unmoved, usual = folds.split(vectors), folds.count, [folds.count + 1]
    ends = np.cumsum([folds.count + 2, *(terms.shape[1] for terms in families.values())])
    terms = {name: list(range(*ends[k : k + 2])) for k, name in enumerate(families)}
    terms["all"] = list(range(ends[0], ends[-1]))

    none = folds.losses(splits, [split.errors(unmoved, usual) for split in splits])
    errors = [split.errors(k, usual) for k, split in enumerate(splits)]
    model = folds.losses(splits, errors)
    best, missed, faults, skill_z = math.inf, 0.0, {}, clearness(none - model)
    needed = _CERTAIN if confounded else _SUSPECT if skill_z > _SUSPECT else _WITHOUT_RESPONSE
    plausible = all(map(Unknown.allows, estimator.meter.unknowns, estimator.point))
    for name, own in terms.items():
        bent = [split.errors(k, usual + own) for k, split in enumerate(splits)]
        gains = model - folds.losses(splits, bent)
        best = min(best, float((model - gains).sum()))
        # The terms fit some noise as well. On held-out days only their true part gains.
        moved = sum(float(np.sum((a - b) ** 2)) for a, b in zip(errors, bent, strict=True))
        real = float(np.clip(gains.sum() / max(moved, 1e-300), 0, 1))
        share = real * _added_share(estimator, splits, vectors, usual, own, response)
        missed = max(missed, share)
        tolerated = _TOLERATED_SATURATION if name == "saturation" else _TOLERATED
        if share > tolerated * (1 if plausible else _IMPLAUSIBLE) and clearness(gains) > needed:
            faults[name] = clearness(gains)
    worst = max(faults, key=lambda name: faults[name] * (name in FAULTS), default="")
    fault = worst and FAULTS.get(
        worst, "the load follows the price in a way that the model does not"
    )
    total = max(float(none.sum()), 1e-300)
    return Validation(
        days=len(estimator.rows),
        skill=1 - model.sum() / total,
        skill_z=skill_z,
        flexible_skill=1 - best / total,
        missed_share=missed,
        fault=fault,
        fault_z=max(faults.values(), default=math.nan),
        weak=bool(total - model.sum() < _TELLING_CHI_SQUARE),
    )


def beyond_chance(found: Sequence[Validation]) -> list[Validation]:
    """Drop the uncertain faults, if there are no more of them than chance gives so many meters."""
    count = sum(bool(one.fault) for one in found)
    if stats.binom.sf(count - 1, len(found), _CHANCE) <= 0.05:
        return list(found)
    return [
        one if one.fault_z > _CERTAIN else replace(one, fault="", fault_z=math.nan) for one in found
    ]


def with_test_days(found: Validation, estimator: Estimator, tested: np.ndarray) -> Validation:
    """Add how the fit, just as it is, does on the cells `tested` (D, T) that it never saw."""
    if estimator.baseline_kwh is not None:
        tested = tested & np.isfinite(estimator.baseline_kwh)
    if not tested.any():
        return found
    whole = estimator.for_cells(estimator.meter.usable | tested)
    errors = whole.load - whole.predicted(whole.point[None])[:, 0]
    whole.weigh_by(whole.unexplained(errors))
    folds = Folds(whole, tested[whole.meter.usable])
    splits = folds.split(np.column_stack([errors, errors + whole.response(), usual_loads([whole])]))
    model, none = (folds.losses(splits, [splits[0].errors(k, [2])]) for k in range(2))
    skill = 1 - model.sum() / max(none.sum(), 1e-300)
    found = replace(found, test_days=int(tested.any(axis=1).sum()), test_skill=skill)
    if len(model) >= FOLDS and (behind := clearness(model - none)) > _CERTAIN:
        fault = "on the test days it does worse than assuming no response"
        return replace(found, fault=fault, fault_z=behind)
    return found


def usual_loads(estimators: Sequence[Estimator]) -> np.ndarray:
    """(cells, n): what each customer adds at the reference price, such as its usual cooling.

    That is baseline, so every rival may use it. Otherwise a model of heating would win on any
    meter whose load follows the weather.
    """
    return np.hstack(
        [
            one.change(one.point[None], one.days.at_reference) * (one.baseline_kwh is None)
            for one in estimators
        ]
    )


def _added_share(
    estimator: Estimator,
    splits: Sequence[Split],
    vectors: np.ndarray,
    usual: list[int],
    terms: list[int],
    response: np.ndarray,
) -> float:
    """Return the variance that the `terms` add to the response, in kWh, as a share of it."""
    weights = [split.coefficients(k, usual + terms)[len(usual) :] for k, split in enumerate(splits)]
    by_fold, added = (
        np.array(weights) @ vectors.T[terms[0] : terms[-1] + 1],
        np.zeros(len(response)),
    )
    for split, own in zip(splits, by_fold, strict=True):
        added[split.cells] = own[split.cells]
    both = np.array([added, added + response])
    if estimator.design is not None:
        slot = estimator.days.slot[estimator.meter.usable]
        counts = np.maximum(np.bincount(slot), 1)
        both -= [(np.bincount(slot, row) / counts)[slot] for row in both]
    part, whole = np.sum(both**2, axis=1)
    return float(min(part / max(whole, 1e-300), 1.0))
