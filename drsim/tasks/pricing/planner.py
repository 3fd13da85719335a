"""The planner that knows the future, the customers and their noise: the score's 1.

It optimises every price of an episode at once, by gradient through the simulation. Where that has
no gradient, `refining.py` searches on surrogates.
"""

from collections.abc import Callable, Sequence

import numpy as np

from drsim.customers.cost import state_cost
from drsim.progress import Progress, quiet
from drsim.tasks.pricing import refining
from drsim.tasks.pricing.descent import ADAM_STEPS
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.oracles import Report, descended, gradient_fault, runs_per_difference
from drsim.tasks.task import Controller, EpisodeSet, Plan

# Autograd keeps every step, so episodes are planned in batches of about this many customer-steps.
_BATCH_CUSTOMER_STEPS = 1_000_000


def plan(
    task: PricingModel,
    chosen: EpisodeSet,
    rivals: Sequence[Controller],
    progress: Progress = quiet,
    device: str = "cpu",
) -> np.ndarray:
    """Actions (E, steps, A) that cost no more in any episode than the best of `rivals`.

    The search starts from the first rival, which should be a flat price: one that follows the
    market starts many hours on a plateau, where the customers have no more to give.
    """
    fault = gradient_fault(task, chosen, device)
    opaque = refining.opaque_groups(task, chosen, fault)
    # Differences take thousands of runs, which only a model that runs in torch is quick enough for.
    slow = refining.slow_groups(task) if fault else []
    descends = not (slow and opaque)
    runs = (
        ADAM_STEPS * runs_per_difference(task, chosen)
        if descends
        else refining.most_runs(task, chosen)
    )
    size = runs * len(chosen), task.intervals_in(chosen.days + 1)
    state_cost("Planning, if it runs every round,", slow, *size, always=False, fits=bool(opaque))
    best = _actions_of(task, chosen, rivals[0])
    others = [_actions_of(task, chosen, rival) for rival in rivals[1:]]
    batch = max(1, _BATCH_CUSTOMER_STEPS // (task.world.customer_count * best[0].size))

    def improve(
        rows: np.ndarray, search: Callable[[np.ndarray, Report], np.ndarray], report: Progress
    ) -> None:
        parts = [rows[first : first + batch] for first in range(0, len(rows), batch)]
        for number, some in enumerate(parts):

            def headway(done: float, before: int = number) -> None:
                report("Planning", (before + done) / len(parts))

            best[some] = search(some, headway)

    def by_descent(some: np.ndarray, report: Report) -> np.ndarray:
        return descended(task, chosen[some], best[some], None if fault else device, report)

    def by_surrogates(some: np.ndarray, report: Report) -> np.ndarray:
        starts = [actions[some] for actions in (best, *others)]
        return refining.refined(task, chosen[some], starts, opaque, report)

    if descends:
        improve(np.arange(len(chosen)), by_descent, progress)
        for theirs in others:
            costs = [task.cost(chosen, Plan(actions)) for actions in (theirs, best)]
            beaten = np.flatnonzero(costs[0] < costs[1])
            best[beaten] = theirs[beaten]
            improve(beaten, by_descent, quiet)
    if opaque:
        improve(np.arange(len(chosen)), by_surrogates, quiet if descends else progress)
    progress("Planning", 1.0)
    return best


def _actions_of(task: PricingModel, chosen: EpisodeSet, controller: Controller) -> np.ndarray:
    if isinstance(controller, Plan):
        return controller.actions.copy()
    episodes, taken = task.episodes(chosen), []
    cut = task.daily_cap and task.sets_prices and not task.announced
    for _ in range(episodes.length):
        action = np.clip(controller(episodes), -1, 1).astype(np.float64)
        price = episodes.step(action).price
        # In real time the cap may have held the price below what was asked.
        taken.append(task.action_for(price) if cut else action)
    return np.stack(taken, axis=1)
