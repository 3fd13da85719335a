"""Trial runs that show whether a simulator repeats itself, and how long it takes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drsim.customers.conditions import AnySeries, Conditions
from drsim.customers.driver import Group
from drsim.customers.model import Arrays, complete_parameters
from drsim.customers.simulators.courses import Course, Origin, Pace, Simulated, same
from drsim.customers.simulators.moment import Leg
from drsim.errors import InputError, NoticeWarning

_CHECKED_STEPS = 48


def check_simulator(model: Simulated, parameters: Arrays | None, series: Arrays | None) -> None:
    """Raise an `InputError` at the first fault. `check_customer_model` has the arguments."""
    rng, given = np.random.default_rng(0), series or {}
    named = {k: np.broadcast_to(np.asarray(v, float), _CHECKED_STEPS) for k, v in given.items()}
    made_up = AnySeries(_CHECKED_STEPS, **{"weather": rng.normal(25, 3, _CHECKED_STEPS)} | named)
    profile = rng.uniform(0.2, 1, (_CHECKED_STEPS, 1))
    profile[8] = 0
    conditions = replace(Conditions.of_days(_CHECKED_STEPS, made_up), profile=profile)
    values = complete_parameters(model, {"peak_kw": 3.0, **(parameters or {})}, 1)
    prices = rng.uniform(0, 150, _CHECKED_STEPS)
    prices[[5, 11, 17]] = 0, -50, 1000
    try:
        for announced in (False, True):
            if not _repeats(model, Origin("", conditions, values, 0), prices, announced):
                raise InputError(model.not_repeatable())
    finally:
        model.place.release()


def try_out(model: Simulated, group: Group) -> None:
    """Before its first use, warn if the simulator of a group does not repeat itself."""
    if model.pace.tried:
        return
    one = group.only(np.zeros(1, dtype=int))
    known, reference = one.conditions, float(one.conditions.reference_price)
    values: Mapping[str, np.ndarray] = one.parameters
    if model is not group.model:  # a member, whose parameters go by other names
        values = complete_parameters(model, {"peak_kw": values["peak_kw"]}, 1)
    shares = np.random.default_rng(0).uniform(1, 2, known.steps_left[0])
    prices = reference + (abs(reference) or 40) * (shares - 1)
    if not _repeats(model, Origin(group.name, known, values, 0), prices, True):
        warnings.warn(
            NoticeWarning("simulator_not_repeatable", model.not_repeatable()), stacklevel=2
        )
    model.pace.tried = True


def _repeats(model: Simulated, origin: Origin, prices: np.ndarray, announced: bool) -> bool:
    """Whether an object does the same in turns with another, which has other prices, as alone."""
    left, draws = origin.conditions.steps_left, np.array([[0.5], [-1.5]])
    pair, in_turns, alone = [Course(origin), Course(origin)], [], []
    for now in range(len(prices)):
        ahead = prices[now : now + (left[now] if announced else 1)]
        done = int(left[0] - left[now])
        legs = [Leg(now, 1, own.tolist(), announced, done) for own in (ahead, ahead[::-1] / 2)]
        pair = model.go_on(pair, legs, draws)
        in_turns.append(pair[0].last)
    model.pace, one = Pace(), [Course(origin)]  # the first objects spent time on imports
    for first in range(0, len(prices), left[0]):
        day = prices[first : first + left[0]].tolist()
        one = model.go_on(one, [Leg(first, len(day), day, announced)], draws)
        alone.append(one[0].last)
    return same(np.concatenate(alone), np.concatenate(in_turns))
