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
# Real customers respond more at some hours than at others. A model that misses only that is still
# of use if it misses under the first share of the variance, and its mean response to high prices
# and to low ones errs by under the second, which is about the interval of a large trial's result.
_SLIGHT_SHARE, _SLIGHT_ERROR = 0.15, 0.15
# The share that it may miss beside that of how the response follows the price.
_SLIGHT_SHAPE = 0.03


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
        high_price_error, low_price_error: how far the model's mean response lies from the flexible
            model's, as a share of the latter, where the price is above its median and below it.
            At -0.9 the model shows a tenth of the response.
        slight: whether the fault is too small to change the answer.
        better_model: a built-in model that predicts the held-out days clearly better, or "".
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
    high_price_error: float = math.nan
    low_price_error: float = math.nan
    slight: bool = False
    better_model: str = ""

    @property
    def passed(self) -> bool:
        return self.slight or not self.fault


def validate(estimator: Estimator, confounded: bool, folds: Folds | None = None) -> Validation:
    """Cross-validate the estimator's fit."""
    folds = folds or Folds(estimator)
    response = estimator.response()
    fitted = estimator.predicted(estimator.point[None])[:, 0]
    active = np.abs(estimator.change(estimator.point[None])[:, 0]) > estimator.least
    # The fitted baseline of an erratic meter holds a little of each spike, and would predict it.
    usable, level = estimator.meter.usable, (fitted - response) * (not estimator.meter.erratic)
    families = flexible_terms(
        estimator.days, usable, response, level, active | (active.mean() < 0.05)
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
    shares, added = {}, {}
    for name, own in terms.items():
        bent = [split.errors(k, usual + own) for k, split in enumerate(splits)]
        gains = model - folds.losses(splits, bent)
        best = min(best, float((model - gains).sum()))
        # The terms fit some noise as well. On held-out days only their true part gains.
        moved = sum(float(np.sum((a - b) ** 2)) for a, b in zip(errors, bent, strict=True))
        real = float(np.clip(gains.sum() / max(moved, 1e-300), 0, 1))
        added[name] = _added(splits, vectors, usual, own)
        share = shares[name] = real * _share_of(estimator, added[name], response)
        missed = max(missed, share)
        tolerated = _TOLERATED_SATURATION if name == "saturation" else _TOLERATED
        if share > tolerated * (1 if plausible else _IMPLAUSIBLE) and clearness(gains) > needed:
            faults[name] = clearness(gains)
    worst = max(faults, key=lambda name: faults[name] * (name in FAULTS), default="")
    fault = worst and FAULTS.get(
        worst, "the load follows the price in a way that the model does not"
    )
    total = max(float(none.sum()), 1e-300)
    high, low = _mean_errors(estimator, response, added["all"])
    shape = max((shares[name] for name in faults if name not in ("conditions", "all")), default=0)
    small = not (abs(high) > _SLIGHT_ERROR or abs(low) > _SLIGHT_ERROR) and missed < _SLIGHT_SHARE

    return Validation(
        days=len(estimator.rows),
        skill=1 - model.sum() / total,
        skill_z=skill_z,
        flexible_skill=1 - best / total,
        missed_share=missed,
        fault=fault,
        fault_z=max(faults.values(), default=math.nan),
        weak=bool(total - model.sum() < _TELLING_CHI_SQUARE),
        high_price_error=high,
        low_price_error=low,
        slight=worst == "conditions" and small and plausible and shape < _SLIGHT_SHAPE,
    )


def beyond_chance(found: Sequence[Validation]) -> list[Validation]:
    """Drop the uncertain faults, if there are no more of them than chance gives so many meters."""
    count = sum(bool(one.fault) for one in found)
    if stats.binom.sf(count - 1, len(found), _CHANCE) <= 0.05:
        return list(found)
    return [
        one
        if one.fault_z > _CERTAIN
        else replace(one, fault="", fault_z=math.nan, slight=False, better_model="")
        for one in found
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
        return replace(found, fault=fault, fault_z=behind, slight=False)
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


def _added(
    splits: Sequence[Split], vectors: np.ndarray, usual: list[int], terms: list[int]
) -> np.ndarray:
    """(cells,): the kWh that the `terms` add to the response, each fold's by the other folds."""
    weights = [split.coefficients(k, usual + terms)[len(usual) :] for k, split in enumerate(splits)]
    by_fold, added = (
        np.array(weights) @ vectors.T[terms[0] : terms[-1] + 1],
        np.zeros(len(vectors)),
    )
    for split, own in zip(splits, by_fold, strict=True):
        added[split.cells] = own[split.cells]
    return added


def _mean_errors(estimator: Estimator, response: np.ndarray, added: np.ndarray) -> list[float]:
    """Return the `high_price_error` and the `low_price_error`, or NaN for a side without prices.

    Only a change against the usual price shows in a load. That is the price that holds most of
    the time, or else the median.
    """
    price = estimator.days.price[estimator.meter.usable]
    usual = np.quantile(price, 0.5, method="nearest")
    sides, both = [price > usual, price < usual], np.array([response, response + added])
    normal = price == usual if np.mean(price == usual) > 0.2 else np.isfinite(price)
    both -= both[:, normal].mean(axis=1, keepdims=True)
    means = [both[:, side].mean(axis=1) if side.any() else np.full(2, np.nan) for side in sides]
    # Beside a large response on one side, a small one on the other hardly matters.
    least = 0.25 * max((abs(found) for _, found in means if np.isfinite(found)), default=0.0)
    return [
        float(np.sign(found) * (fitted - found) / max(abs(found), least, 1e-300))
        for fitted, found in means
    ]


def _share_of(estimator: Estimator, added: np.ndarray, response: np.ndarray) -> float:
    """Return the variance that is `added` to the response, as a share of their sum's."""
    both = np.array([added, added + response])
    if estimator.design is not None:
        slot = estimator.days.slot[estimator.meter.usable]
        counts = np.maximum(np.bincount(slot), 1)
        both -= [(np.bincount(slot, row) / counts)[slot] for row in both]
    part, whole = np.sum(both**2, axis=1)
    return float(min(part / max(whole, 1e-300), 1.0))
