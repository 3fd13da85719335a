"""Play a policy that fixes every price beforehand, such as a tariff."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.errors import Notice
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.schedule import Scheduled
from drsim.tasks.task import Playable


def playable(task: PricingModel, name: str, policy: Scheduled) -> Playable:
    """Return a controller for a schedule. Prices outside the scenario's range are still charged."""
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
    return Playable(task, lambda now: actions[rows(now.index)], notices, schedule.fixed_per_day)
