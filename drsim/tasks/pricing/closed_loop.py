"""The gradient of real-time episodes for each action of a policy that is inside the loop.

Autograd would spend most of its time on bookkeeping between the steps. But an action reaches later
observations only through the task's memory and the objective's state. So the episodes run forwards
in NumPy, the policy gives its slopes for all steps at once, and the compiled adjoints run back.
"""

import numpy as np

from drsim.engine.stretch import COST, Reversal, Stretch
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.stepped import RealTimeEpisodes
from drsim.tasks.task import BOUND, EpisodeSet, Rule


def action_gradient(
    task: PricingModel,
    chosen: EpisodeSet,
    act: Rule,
    slopes: Rule,
    weigh: Rule,
) -> np.ndarray | None:
    """(steps, E): how the total cost changes with each action, the policy's reactions included.

    The tail's prices count as given. The result is None where this way is not open: with a cap, a
    task of the user's, reports, or a step that is not compiled.

    Args:
        act: from observations (E, D) to actions (E, 1), within −1 and 1.
        slopes: from all observations (steps, E, D) to the action's derivatives by their entries.
        weigh: from the episodes' costs (E,) to their weights in the total.
    """
    if task.announced or task.daily_cap or not (task.takes_shortcuts and task.sets_prices):
        return None
    episodes, objective = task.episodes(chosen), task.world.objective
    episodes.taped, seen = True, []
    for _ in range(episodes.length):
        seen.append(episodes.observe())
        episodes.advance(act(seen[-1]))
        if episodes.stretch is None or not episodes.stretch.reversible:
            return None
    assert episodes.stretch is not None
    observations, first, size = np.array(seen), task.table.shape[1], task.memory_size
    slope = (slopes(observations) * (np.abs(observations) < BOUND))[..., first:]
    shown = episodes.engine.feeder.account.slots_of(objective.observed)
    units = np.array(task.units_of_observed)[:, None]

    reversal = Reversal(episodes.stretch, _reversed_tail(episodes))
    by_memory, gradient = np.zeros((len(chosen), size)), np.zeros(observations.shape[:2])
    for step in reversed(range(episodes.length)):
        decay, gain, _ = episodes.filter[step]
        by_price, by_load = (gain * by_memory).reshape(len(chosen), -1, 2).sum(axis=1).T
        gradient[step] = (by_price + reversal.back(step, by_load)) * 2 * task.price_unit
        by_entry = slope[step] * gradient[step, :, None]
        by_memory = decay * by_memory + by_entry[:, :size]
        if shown:
            reversal.account.state[shown, :, 0] += by_entry[:, size:].T / units
    return gradient * weigh(episodes.stretch.sheet[COST].sum(axis=1))


def _reversed_tail(episodes: RealTimeEpisodes) -> Reversal:
    block, fading, noise = episodes.tail(episodes.last_price)
    tail = Stretch(episodes.engine.feeder, block, noise, taped=True, billed_as_set=False)
    for column, price in enumerate(fading.T):
        tail.live(column, price)
    reversal = Reversal(tail)
    for column in reversed(range(fading.shape[1])):
        reversal.back(column)
    return reversal
