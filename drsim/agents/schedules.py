"""Policies that fix every price beforehand, such as tariffs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.schedule import Scheduled
from drsim.tasks.task import Controller, Played, Task


class Playable(NamedTuple):
    """A schedule's controller, and the task in which it sets the schedule's very prices."""

    task: PricingTask
    controller: Controller
    fixed_per_day: float
    notices: list[Notice]

    def billed(self, played: Played) -> Played:
        """With the fixed charge in the customers' bills."""
        bills = played.more["bills"] + self.fixed_per_day
        return replace(played, more={**played.more, "bills": bills})


def playable(task: Task, name: str, policy: Scheduled) -> Playable:
    """Return a controller for a schedule. Prices outside the scenario's range are still charged."""
    if not (isinstance(task, PricingTask) and task.sets_prices):
        raise InputError(
            f"'{name}' sets a price for each interval, which the environment '{task.kind}' does "
            "not take. Use day-ahead or real-time."
        )
    world, schedule = task.world, policy.price_schedule(task.world)
    price, own, clock = schedule.price, world.price, world.calendar.clock
    notices, lived = list(schedule.notices), price[: world.calendar.intervals]
    if price.min() < own.min or price.max() > own.max:
        wider = {"min": min(own.min, price.min()), "max": max(own.max, price.max())}
        task = type(task)(task.scenario, replace(world, price=own.model_copy(update=wider)))
    if lived.min() < own.min - 1e-6 or lived.max() > own.max + 1e-6:
        message = (
            f"The prices of '{name}' run from {lived.min():.4g} to {lived.max():.4g} per MWh, and "
            f"the scenario's from {own.min:g} to {own.max:g}, with {own.reference:g} as the normal "
            "price. They are charged as they are, but the customers were not set up for them, and "
            "other policies keep to the range. Set the scenario's [price] to suit the tariff."
        )
        notices.append(Notice("outside_price_range", message))
    means = pd.Series(lived).groupby(clock.day[: len(lived)]).mean()
    if (cap := world.objective.average_price_cap) is not None and means.max() > cap + 1e-6:
        message = (
            f"The objective holds each day's mean price to {cap:g} per MWh, so the prices of "
            f"'{name}' are cut on {(means > cap + 1e-6).sum()} days."
        )
        notices.append(Notice("prices_capped", message))
    if not task.announced and np.ptp(lived) > 0:
        message = (
            f"In real time the customers learn each price of '{name}' only as it begins, and "
            "cannot prepare for it. In the day-ahead environment they know the day's prices."
        )
        notices.append(Notice("tariff_not_announced", message))
    table = np.nan_to_num(clock.by_slot(price), nan=own.min) if task.announced else price[:, None]
    actions, rows = task.action_for(table), task.rows
    return Playable(task, lambda now: actions[rows(now.index)], schedule.fixed_per_day, notices)
