"""Say what work on customers without a gradient will cost, before it is done."""

import time
import warnings
from collections.abc import Sequence

import numpy as np

from drsim.blocks import Block
from drsim.customers.adapters import simulators_in
from drsim.customers.cohorts import cohort_of
from drsim.customers.driver import Group
from drsim.customers.simulators.checker import try_out
from drsim.errors import NoticeWarning

# Work that the user did not ask for by name is mentioned only if it takes this long.
_WORTH_SAYING_SECONDS = 10.0
_OBJECTS_AT_ONCE = 16
_TIMED_CUSTOMERS, _TIMED_EPISODES = 100, 4


def state_cost(
    work: str,
    groups: Sequence[Group],
    episodes: float,
    intervals: float,
    always: bool = True,
    fits: bool = False,
) -> None:
    """Warn that `work` takes each customer of `groups` through `episodes` of so many `intervals`.

    Unless `always`, quick work goes unmentioned. `fits` says that a surrogate is fitted besides.
    """
    seconds = sum(_seconds(group, episodes, intervals) for group in groups)
    if not groups or not (always or seconds > _WORTH_SAYING_SECONDS):
        return
    steps = episodes * intervals * sum(group.count for group in groups)
    names = " and ".join(dict.fromkeys(type(group.model).__name__ for group in groups))
    message = f"{work} takes about {_rounded(steps)} steps of {names}: {_spoken(seconds)}."
    if fits:
        message += " Fitting a surrogate adds ten seconds or more."
    if seconds > 60:
        spread = ", or the option workers" if simulated(groups) else ""
        message += f" To shorten it, use fewer customers or days{spread}."
    # Each time, and with no line of source beneath it.
    warnings.warn_explicit(NoticeWarning("simulation_cost", message), NoticeWarning, "drsim", 0)


def simulated(groups: Sequence[Group]) -> list[Group]:
    """Return the groups that have a `Simulator`."""
    return [group for group in groups if simulators_in(group.model)]


def in_batches(group: Group, rows: np.ndarray) -> list[np.ndarray]:
    """Return the `rows` to run side by side: all, or for a simulator few, as it may be large."""
    parts = -(-len(rows) * group.count // _OBJECTS_AT_ONCE) if simulated([group]) else 1
    return np.array_split(rows, min(parts, len(rows)))


def _seconds(group: Group, episodes: float, intervals: float) -> float:
    """By the pace that a simulator has shown so far, or else by timing a day."""
    objects, simulators = episodes * group.count, simulators_in(group.model)
    for model in simulators:
        try_out(model, group)
    if simulators:
        return sum(model.pace.seconds(objects, objects * intervals) for model in simulators)
    few, known = group.only(np.arange(min(group.count, _TIMED_CUSTOMERS))), group.conditions
    start = np.zeros(_TIMED_EPISODES, dtype=np.int64)
    prices = np.full((len(start), known.steps_left[0]), float(known.reference_price))
    begun = time.perf_counter()
    cohort_of(few, start).advance(Block(start, prices, False, known.steps_left[start]))
    return (time.perf_counter() - begun) * objects * intervals / (prices.size * few.count)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _spoken(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * size:
            return f"roughly {_rounded(seconds / size)} {unit} at the pace measured here"
    return "a second or two at the pace measured here"
