"""Choose a meter's model on held-out days, from quick fits beside a linear baseline.

The rivals share one set of weights, so their losses compare and the baseline is factorised once.
Only the winner goes on to the network and the final fit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drsim.learners.identify.days import Days
from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.flexible import flexible_terms
from drsim.learners.identify.folds import Folds, clearness
from drsim.learners.identify.forms import Form
from drsim.learners.identify.validation import Validation, usual_loads, validate

Equip = Callable[[Estimator, Folds], Estimator | None]

# A later or larger model must beat the best so far by this many standard errors: the usual rule of
# cross-validation. A gain in a single block of days comes to exactly one, and must not count. A
# model that trails by more than the second number is not worth refining.
_BETTER, _HOPELESS = 1.01, 3.0
# A model is recommended in place of the user's if it leads by so many.
_CLEARLY = 2.0
# A fold's refit starts from a search on all days, so a large model keeps some of the noise that it
# found there. Each parameter is charged Akaike's two units of chi-square for that.
_CHARGE = 2.0
# A form with more parameters than this costs as much as all the others. It is tried only where the
# flexible model finds this share of the response beside the best so far.
_MANY, _ROOM = 8, 0.001
# After a few steps, a form that gains under this share of what the best one gains is set aside,
# unless the best one leaves that room. A gain in the chi-square of the last size may be chance.
_SKETCH_STEPS, _IN_THE_RACE, _CHANCE_GAIN = 5, 0.9, 50.0


@dataclass(frozen=True, eq=False)
class Choice:
    """The winner's quick fit, and a row for each model that was tried.

    `tested` is the validation of the best model before the last ones were tried, if one was made.
    """

    winner: Estimator
    rows: list[dict[str, object]]
    folds: Folds
    tested: Validation | None


def choose(
    first: Estimator, forms: Sequence[Form], confounded: bool, equip: Equip | None = None
) -> Choice:
    """Return the best of the `forms` for the meter of `first`, under the weights of `first`.

    `equip` may fit one more rival, whose form it has to search for.
    """
    rivals = [first.for_form(form) for form in forms if not form.refines]
    starts = {rival: _sketch(rival) for rival in rivals}
    gains = first.unmoved_loss() - np.array([one.losses(one.point[None])[0] for one in rivals])
    for rival, gain in zip(rivals, gains, strict=True):
        is_cheap = rival.form.is_solved_at_once(rival.days)
        if is_cheap or gain >= _IN_THE_RACE * max(gains) - _CHANCE_GAIN:
            _finish(rival, starts.pop(rival))
    folds, simpler = Folds(first), {rival.form.name: rival for rival in rivals}
    losses = held_out_losses(rivals, folds)
    best = best_of(rivals, losses)
    hopeful = {
        rival.form.name
        for rival, own in zip(rivals, losses, strict=True)
        if clearness(own - losses[best]) < _HOPELESS
    }
    larger = [form for form in forms if form.refines]
    due = [form for form in larger if form.refines in hopeful and len(form.fitted) <= _MANY]
    if due:
        rivals += [_refined(first.for_form(form), simpler[str(form.refines)]) for form in due]
        losses = held_out_losses(rivals, folds)
        best = best_of(rivals, losses)
    larger = [form for form in larger if form not in due]
    if equip and (equipped := equip(first, folds)):
        rivals.append(equipped)
        losses = held_out_losses(rivals, folds)
        if clearness(losses[best] - losses[-1]) > _HOPELESS:
            larger, starts = [], {}
        best = best_of(rivals, losses)
    found = validate(rivals[best], confounded, folds) if larger or starts else None
    if found and (found.fault or found.missed_share > _ROOM):
        for rival, others in starts.items():
            _finish(rival, others)
        due = [form for form in larger if found.fault or form.refines in hopeful]
        rivals += [_refined(first.for_form(form), simpler[str(form.refines)]) for form in due]
        losses = held_out_losses(rivals, folds)
        best = best_of(rivals, losses)

    bics = [
        rival.losses(rival.point[None])[0] + len(rival.point) * math.log(len(rival.load))
        for rival in rivals
    ]
    rows: list[dict[str, object]] = [
        {
            "model": rival.form.name,
            "bic": bics[k] - min(bics),
            "chosen": k == best,
            "held_out_error": losses[k].sum() / max(losses[best].sum(), 1e-300),
            "standard_errors_behind": clearness(losses[k] - losses[best]),
        }
        for k, rival in enumerate(rivals)
    ]
    return Choice(rivals[best], rows, folds, found)


def better_model(fit: Estimator, forms: Sequence[Form], days: Days, folds: Folds) -> str:
    """Return which of the `forms`, fitted on `days`, is clearly better than `fit`, or ""."""
    winner = choose(fit.for_form(forms[0], days), forms, confounded=False).winner
    own, other = held_out_losses([fit, winner], folds)
    is_better = winner.form.name != fit.form.name and clearness(own - other) > _CLEARLY
    return winner.form.name if is_better else ""


def weigh_flexibly(estimator: Estimator) -> None:
    """Set the weights from the residuals of a flexible regression, so that they favour no model."""
    usable, known = estimator.meter.usable, estimator.baseline_kwh
    demand = (estimator.demand_kwh if known is None else known)[usable]
    terms = list(flexible_terms(estimator.days, usable, np.zeros(len(demand)), demand).values())
    vectors = np.vstack([estimator.load - demand, *(family.T for family in terms)]).T
    gram = estimator.project.gram(vectors)
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[1:]
    scaled = gram[1:, 1:] / np.outer(sizes, sizes) + 1e-6 * np.eye(len(sizes))
    weights = np.linalg.lstsq(scaled, gram[1:, 0] / sizes, rcond=None)[0] / sizes
    estimator.weigh_by(estimator.unexplained(vectors @ np.r_[1.0, -weights]))


def held_out_losses(rivals: Sequence[Estimator], folds: Folds) -> list[np.ndarray]:
    """Return the loss of each rival on each held-out block of days."""
    errors = [folds.refitted_errors(rival) for rival in rivals]
    splits = folds.split(np.vstack([one.T for one in (*errors, usual_loads(rivals))]).T)
    usual = [len(rivals) * folds.count + k for k in range(len(rivals))]
    return [
        folds.losses(
            splits, [split.errors(n * folds.count + k, usual) for k, split in enumerate(splits)]
        )
        for n in range(len(rivals))
    ]


def _sketch(estimator: Estimator) -> list[np.ndarray]:
    """Take a few steps from the best start, and return the start that is left to try."""
    if estimator.form.uses_demand:
        estimator.update_demand()
    best, *others = estimator.promising(2)
    estimator.descend_from([best], _SKETCH_STEPS)
    return others


def _finish(estimator: Estimator, others: Sequence[np.ndarray]) -> None:
    estimator.descend_from([estimator.point, *others])
    for _ in range(2 if estimator.form.uses_demand else 1):
        if estimator.form.uses_demand:
            estimator.update_demand()
        estimator.point, _ = estimator.descend(estimator.point, estimator.free, 10, tolerance=0.5)


def _refined(estimator: Estimator, simpler: Estimator) -> Estimator:
    found = dict(zip(simpler.meter.unknowns, simpler.point, strict=True))
    if estimator.form.uses_demand:
        estimator.update_demand()
    estimator.point = np.array([found.get(u, u.start) for u in estimator.meter.unknowns])
    _finish(estimator, [*estimator.promising(2)])
    return estimator


def best_of(rivals: Sequence[Estimator], losses: Sequence[np.ndarray]) -> int:
    """Return the rival with the fewest parameters that is about as good as the best."""
    losses = [
        own + _CHARGE * len(rival.point) / len(own)
        for rival, own in zip(rivals, losses, strict=True)
    ]
    least = losses[int(np.argmin([own.sum() for own in losses]))]
    close = [k for k, own in enumerate(losses) if clearness(own - least) <= _BETTER]
    return min(close, key=lambda k: len(rivals[k].point))
