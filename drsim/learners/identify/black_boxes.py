"""What to tell a user before a customer without a gradient is fitted."""

from dataclasses import replace

import numpy as np

from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.customers.conditions import AnySeries, Conditions
from drsim.customers.cost import simulated, state_cost
from drsim.customers.driver import Group
from drsim.customers.model import complete_parameters
from drsim.data.calendar import Calendar
from drsim.errors import Notice
from drsim.learners.identify.forms import Form

# How often a fit takes a customer through the readings, as counted for one to four parameters.
_RUNS, _RUNS_PER_UNKNOWN = 75, 70
_TRIAL_CUSTOMERS = 4


def before_fitting(form: Form, clock: Calendar, meters: int) -> list[Notice]:
    """State the cost, and return a doubt if the customer's chance cannot be switched off."""
    if not form.lacks_gradient:
        return []
    steps, count = clock.per_day, _TRIAL_CUSTOMERS
    day = Conditions.of_days(
        steps, AnySeries(steps, weather=np.full(steps, 25.0)), clock.step_minutes
    )
    day = replace(day, profile=np.ones((steps, count)), columns=np.arange(count), share_chance=True)
    group = Group("meters", form.model, complete_parameters(form.model, form.fixed, count), day)
    runs = (_RUNS + _RUNS_PER_UNKNOWN * len(form.fitted)) * meters
    state_cost("Identifying", [group.only(np.arange(1))], runs, len(clock.day))
    if not simulated([group]):
        return []
    start, prices = np.zeros(1, dtype=np.int64), np.linspace(0, 120, steps)[None]
    load = cohort_of(group, start).advance(Block(start, prices, True, start + steps), detail=True)[
        0
    ]
    # By the day's second half, a random start has faded.
    if np.ptp(load[:, steps // 2 :], axis=2).mean() <= 0.01 * np.abs(load).mean():
        return []
    message = (
        f"{form.name} draws random numbers that have no mean to fit with, so the fit rests on one "
        "draw of them. The estimates may be biased, and their intervals too narrow. Give it a "
        "parameter that switches its chance off, and fix that."
    )
    return [Notice("chance_not_fitted", message)]
