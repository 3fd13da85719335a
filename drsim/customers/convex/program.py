"""A user's problem for one day, compiled into a batched, differentiable solver."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import torch
from cvxpy.reductions.solvers.conic_solvers.moreau_conif import MOREAU
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from drsim.errors import InputError

_TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
_SOLVER = {"solver": "ipm", "ipm_settings": _TOLERANCES}
# A layer returns variables only, so a variable bounds the discomfort from above. It takes just a
# small share of the objective: a quadratic is solved more exactly than the cone that bounds it.
_BOUND_SHARE = 1e-3

# Batches change size here by design. One of the two notes comes during the user's backward pass,
# where no local filter could catch it.
warnings.filterwarnings("ignore", "Batch size has changed|backward_with_mode: batch size")


@dataclass(frozen=True, eq=False)
class Day:
    """What `formulate` builds on. The day has T intervals: fewer or more if the clock changes.

    Attributes:
        change_kwh: the variable (T,): what the customer adds to its demand.
        demand_kwh, temperature_c: CVXPY parameters (T,).
        hour: the local time of each interval, as plain numbers.
    """

    change_kwh: cp.Variable
    demand_kwh: cp.Parameter
    temperature_c: cp.Parameter
    hour: np.ndarray
    step_hours: float


@dataclass(frozen=True, eq=False)
class Program:
    """The day's discomfort in currency (a vector is summed), and the constraints."""

    discomfort: cp.Expression | float
    constraints: Sequence[cp.Constraint]


Formulation = Callable[[Mapping[str, cp.Parameter], Day], Program]


class CompiledDay:
    """Minimises the bill plus the discomfort, with the first `done` changes already made."""

    def __init__(
        self,
        name: str,
        formulate: Formulation,
        parameters: dict[str, cp.Parameter],
        hour: np.ndarray,
        step_hours: float,
        done: int,
    ) -> None:
        steps = len(hour)
        change, bound = cp.Variable(steps, name="change_kwh"), cp.Variable()
        series = {key: cp.Parameter(steps, name=key) for key in ("demand_kwh", "temperature_c")}
        program = formulate(parameters, Day(change, **series, hour=hour, step_hours=step_hours))
        if not isinstance(program, Program):
            raise InputError(f"{name}.formulate must return Program(discomfort, constraints).")
        # In thousandths of the currency, the unit of price per MWh times kWh.
        discomfort = 1000 * cp.sum(cp.Constant(0) + program.discomfort)
        _check_form(name, discomfort, program.constraints)

        own = {"_price": cp.Parameter(steps), "_past": cp.Parameter(max(done, 1))}
        cost = own["_price"] @ change + (1 - _BOUND_SHARE) * discomfort + _BOUND_SHARE * bound
        constraints = [*program.constraints, discomfort <= bound]
        constraints += [change[:done] == own["_past"]] if done else []
        problem = cp.Problem(cp.Minimize(cost), constraints)
        used = {parameter.id for parameter in problem.parameters()}
        known = {key: p for key, p in (parameters | series | own).items() if p.id in used}
        if len(known) < len(used) or problem.is_mixed_integer():
            raise InputError(
                f"{name}.formulate made a cp.Parameter or an integer variable of its own. Keep "
                "variables continuous, and declare values in `parameters` or in `derive`."
            )
        self.inputs = list(known)
        # CVXPY 1.9.4 hands Moreau constraints like x >= 0 by a side channel that cvxpylayers 1.2
        # does not read, so they would be dropped without a word. This keeps them among the rest.
        with patch.object(MOREAU, "DIR_CONE_KINDS", frozenset(), create=True):
            self._layer = CvxpyLayer(
                problem, list(known.values()), [change, bound], solver="MOREAU", solver_args=_SOLVER
            )

    def solve(self, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, dict[int, str]]:
        """Changes (B, T), discomfort (B,), and why each failed row did. Those rows hold zeros."""
        batch = [values[key] for key in self.inputs]
        rows = source = torch.arange(len(batch[0]))
        if not any(value.requires_grad for value in batch):
            # Under the reference price most environments pose the very same problems.
            table = torch.column_stack(batch).numpy()
            _, first, again = np.unique(table, axis=0, return_index=True, return_inverse=True)
            rows, source = torch.from_numpy(first), torch.from_numpy(again.ravel())
        change, bound = self._layer(*(value[rows] for value in batch))
        status = np.atleast_1d(self._layer.ctx.solver_ctx.get_torch_solver("cpu").info.status)
        reasons = [_REASONS.get(int(code), "could not be solved") for code in status]
        if any(reasons):
            # Solved again without the failures, so that their NaN reaches no gradient.
            fine = torch.tensor([not reason for reason in reasons])
            change, bound = torch.zeros_like(change), torch.zeros_like(bound)
            if fine.any():
                change[fine], bound[fine] = self._layer(*(value[rows[fine]] for value in batch))
        failed = {row: reasons[s] for row, s in enumerate(source.tolist()) if reasons[s]}
        return change[source], bound[source].reshape(-1) / 1000, failed


# By Moreau's status codes, each with its "almost" form.
_REASONS = {
    1: "",
    4: "",
    2: "is infeasible",
    5: "is infeasible",
    3: "is unbounded",
    6: "is unbounded",
}


def _check_form(name: str, discomfort: cp.Expression, constraints: Sequence[cp.Constraint]) -> None:
    parts = {"the discomfort": cp.Minimize(discomfort)}
    for position, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"{name}: constraints[{position}] is not a CVXPY constraint. Make it one."
            )
        parts[f"constraints[{position}]"] = constraint
    for place, part in parts.items():
        if not part.is_dcp():
            raise InputError(
                f"{name}: {place} is not convex by CVXPY's rules (DCP). If a parameter weighs a "
                "convex term, declare it with low=0."
            )
        if not part.is_dcp(dpp=True):
            raise InputError(
                f"{name}: {place} is not DPP: it multiplies two parameters, or divides by one. "
                "Compute that value in `derive`, and use it as a single parameter."
            )
