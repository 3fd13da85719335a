"""The paper's Figures 5 to 8: what is traded for what."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from drsim.errors import InputError, spell
from drsim.learners.targeting.frontier import Frontier, polished
from drsim.learners.targeting.hull import best_vertex
from drsim.learners.targeting.problem import Point, Problem, make_problem, margin
from drsim.learners.targeting.selection import select
from drsim.progress import Progress, quiet

_RELIABILITIES = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.999)
_COUNTS = 14


@dataclass(frozen=True, eq=False)
class Curves:
    """Savings are in the unit of the means.

    Attributes:
        availability: the highest `target` for each `reliability`, within the limits.
        customers: by the number of `customers`, the `reliability` of the target, and the
            highest target that is `reachable` at the level.
        bound: Algorithm 1's `ratio_bound` by its number of `slopes`, for independent customers.
        reachable: the highest target at the level, within the limits.
        fewest_customers: who meet the target at the level, or None if no number does.
    """

    availability: pd.DataFrame
    customers: pd.DataFrame
    bound: pd.DataFrame
    reachable: float
    fewest_customers: int | None


class _Search:
    """The portfolios under one limit on their number. A frontier serves every question."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._frontier = (
            None if problem.independent and problem.cost is None else Frontier(problem).explore()
        )

    def _best(self, value: Any) -> float:
        point: Point = (
            best_vertex(self.problem, value)
            if self._frontier is None
            else polished(self.problem, self._frontier.best(value), value)
        )
        return float(value(point.mean, point.variance))

    def reachable(self, level: float) -> float:
        if not 0.5 <= level < 1:
            raise InputError(f"{spell('--level', level)} is out of range. Give a share like 0.95.")
        sure = self._best(lambda mean, variance: mean - ndtri(level) * np.sqrt(variance))
        return max(sure, 0.0) * self.problem.unit

    def reliability(self, target: float) -> float:
        return float(ndtr(self._best(partial(margin, target=target / self.problem.unit))))


def reachable(
    mean: Any,
    variance: Any,
    max_customers: int | None = None,
    *,
    level: float = 0.95,
    cost: Any = None,
    budget: float | None = None,
    loadings: Any = None,
) -> float:
    """Return the highest target that can be promised, in the unit of the means.

    Args:
        mean: each customer's expected saving, in any one unit.
        variance: that of each saving, or a covariance matrix.
        max_customers: the most to choose. By default there is no limit.
        level: the chance with which the promise should be kept.
        cost: what each customer costs to enrol, in currency.
        budget: the most that all may cost. By default there is no limit.
        loadings: (customers, factors), as for `select`.
    """
    return _Search(make_problem(mean, variance, max_customers, cost, budget, loadings)).reachable(
        level
    )


def trade_offs(
    mean: Any,
    variance: Any,
    target: float,
    max_customers: int | None = None,
    *,
    cost: Any = None,
    budget: float | None = None,
    loadings: Any = None,
    level: float = 0.95,
    progress: Progress = quiet,
) -> Curves:
    """Return the `Curves` between the target, its reliability and the number of customers.

    Args:
        mean, variance, target, max_customers, cost, budget, loadings: as for `select`.
        level: the chance with which a promise should be kept.
        progress: called with a stage's name and the share of it that is done.
    """
    problem = make_problem(mean, variance, max_customers, cost, budget, loadings)
    limited, size = _Search(problem), len(problem.mean)
    availability = pd.DataFrame({"reliability": sorted({*_RELIABILITIES, level})})
    availability["target"] = [limited.reachable(one) for one in availability["reliability"]]
    rows: dict[int, dict[str, float]] = {}

    def enough(count: int) -> bool:
        if count not in rows:
            search = limited if count == problem.count else _Search(replace(problem, count=count))
            rows[count] = {
                "customers": count,
                "reliability": search.reliability(target),
                "reachable": search.reachable(level),
            }
            progress("Curves", min(len(rows) / (_COUNTS + np.log2(size) + 1), 1))
        return rows[count]["reliability"] >= level

    low, high = 0, size
    possible = enough(size)
    while possible and high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    spread = np.r_[
        np.linspace(1, size, _COUNTS // 2),
        np.linspace(0.55, 1.15, _COUNTS // 2) * high,
        problem.count,
    ]
    for count in np.clip(spread.round(), 1, size).astype(int).tolist():
        enough(count)
    progress("Curves", 1)
    own = np.diagonal(variance) if np.ndim(variance) == 2 else variance
    bound = pd.DataFrame({"slopes": [5, 10, 20, 40, 80]})
    bound["ratio_bound"] = [
        select(mean, own, target, max_customers, method="slopes", slopes=count).ratio_bound
        for count in bound["slopes"]
    ]
    customers = pd.DataFrame([rows[count] for count in sorted(rows)])
    return Curves(
        availability, customers, bound, limited.reachable(level), high if possible else None
    )
