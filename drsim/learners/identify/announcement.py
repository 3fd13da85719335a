"""Tell from a few meters whether the customers knew the day's prices in advance."""

from collections.abc import Iterable, Sequence

import numpy as np

from drsim.learners.identify.choosing import choose, held_out_losses, weigh_flexibly
from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.flexible import later_prices
from drsim.learners.identify.folds import Folds, clearness
from drsim.learners.identify.forms import Form
from drsim.learners.identify.inference import z_scores
from drsim.learners.identify.validation import validate

# Standard errors by which the load must follow a later price, and by which one timing must beat
# the other on held-out days. Both decide for all meters at once, so both are strict.
_ANTICIPATES, _CLEAR = 4.0, 2.5
# Foresight that makes less than this share of the response's variance is as good as none.
IDLE_FORESIGHT = 0.01


def were_announced(meters: Iterable[Estimator], forms: Sequence[Form]) -> bool | None:
    """Return whether the prices were announced, or None if the load does not show it.

    A load that follows later prices settles it. Otherwise the `forms` are fitted both ways.
    """
    tried = []
    for estimator in meters:
        tried.append(estimator)
        weigh_flexibly(estimator)
        if _follows_later_prices(estimator):
            return True
    leads = [lead for one in tried if (lead := _lead_of_real_time(one, forms)) is not None]
    if not leads or abs(total := sum(leads) / np.sqrt(len(leads))) < _CLEAR:
        return None
    return bool(total < 0)


def _follows_later_prices(estimator: Estimator) -> bool:
    days, usable = estimator.days, estimator.meter.usable
    signal = days.signal
    known = [signal, np.roll(signal, 1, axis=1) * (days.slot > 0), signal.cumsum(axis=1)]
    residual = estimator.whiten((estimator.load - estimator.demand_kwh[usable])[:, None])[:, 0]
    for later in later_prices(days, signal)[1:]:
        columns = np.transpose([table[usable] for table in (later, *known)])
        if abs(z_scores(estimator, columns, residual)[0]) > _ANTICIPATES:
            return True
    return False


def _lead_of_real_time(first: Estimator, forms: Sequence[Form]) -> float | None:
    """Return by how many standard errors real-time prices fit better, or None if it is all one."""
    folds, unannounced = Folds(first), first.days.timed(False)
    ahead = choose(first, forms, confounded=False).winner
    found = validate(ahead, confounded=False, folds=folds)
    idle = False
    if not found.fault:
        if (
            ahead.form.is_program
            or found.skill_z < _CLEAR
            or hindsight(ahead, ahead.starts) < IDLE_FORESIGHT
        ):
            return None
        idle = hindsight(ahead, ahead.point) < IDLE_FORESIGHT
    blind = choose(first.for_form(first.form, unannounced), forms, confounded=False).winner
    if validate(blind, confounded=False, folds=folds).skill_z < _CLEAR:
        return None
    lead = clearness(np.subtract(*held_out_losses([ahead, blind], folds)))
    # A model that passes by switching its foresight off fits equally well either way. Its twin
    # would never look ahead, although the customers only had nothing to look at.
    return max(lead, _CLEAR) if idle and lead > -_CLEAR else lead


def hindsight(estimator: Estimator, point: np.ndarray) -> float:
    """Return the share of the response's variance at `point` that rests on later prices."""
    days = estimator.days
    ahead, blind, usual = (
        estimator.change(point[None], one)
        for one in (days.timed(True), days.timed(False), days.at_reference)
    )
    return float(np.var(ahead - blind) / (np.var(ahead - usual) or 1.0))
