"""Choose the driver that suits a group."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.arrays import NUMPY, Backend
from drsim.blocks import Block
from drsim.customers.adapters import models_within, simulators_in
from drsim.customers.conditions import AnySeries, Conditions
from drsim.customers.drawn import DrawnCohort, DrawnGroup
from drsim.customers.driver import Cohort, Group
from drsim.customers.model import Arrays, CustomerModel
from drsim.customers.networks import steppable
from drsim.customers.simulators.cohort import SimulatorCohort
from drsim.customers.simulators.courses import Simulated


def cohort_of(
    group: Group, start: np.ndarray, backend: Backend = NUMPY, reports: Sequence[str] = ()
) -> Cohort:
    """The kind of `Cohort` that suits the group. It takes the same arguments."""
    if isinstance(group.model, Simulated):
        return SimulatorCohort(group, start, backend, reports)
    if driver := getattr(group.model, "driver", None):  # as a planner's surrogate has
        return driver(group, start, backend, reports)
    if (model := steppable(group.model)) is not group.model:
        group = replace(group, model=model)
    if isinstance(group, DrawnGroup):
        return DrawnCohort(group, start, backend, reports)
    return Cohort(group, start, backend, reports)


def release_simulators(groups: Sequence[Group]) -> None:
    """Stop the worker processes that no episode is using."""
    for model in (one for group in groups for one in simulators_in(group.model)):
        model.place.release()


def lacks_gradient(model: CustomerModel, parameters: Arrays, step_minutes: int = 60) -> bool:
    """Whether the model cannot run on tensors that carry a gradient, as one in NumPy cannot."""
    if simulators_in(model):
        return True
    if all(one.__module__.startswith("drsim.") for one in map(type, models_within(model))):
        return False
    import torch

    steps, start = 24 * 60 // step_minutes, np.zeros(1, dtype=np.int64)
    conditions = Conditions.of_days(steps, AnySeries(steps), step_minutes)
    with warnings.catch_warnings(), np.errstate(all="ignore"), torch.enable_grad():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        first = {k: torch.tensor(v[:1], requires_grad=True) for k, v in parameters.items()}
        prices = torch.linspace(0, 120, steps, dtype=torch.float64, requires_grad=True)[None]
        try:
            cohort = cohort_of(Group("probe", model, first, conditions), start, Backend("cpu"))
            load, _ = cohort.advance(Block(start, prices, True, start + steps))
        except Exception:  # whatever a model for NumPy raises on a tensor
            return True
    return not load.requires_grad
