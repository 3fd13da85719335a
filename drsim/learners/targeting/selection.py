"""`select`: the customers whose total saving is likeliest to reach a target."""

import heapq
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from drsim.errors import InputError, spell, suggest, warn_of
from drsim.learners.targeting.frontier import ENUMERATED, Frontier, Value, enumerated, polished
from drsim.learners.targeting.hull import best_vertex
from drsim.learners.targeting.problem import Point, Problem, make_problem, margin, rounded
from drsim.learners.unused_inputs import unused

METHODS = ("exact", "slopes", "greedy")


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of `select`.

    Attributes:
        indices: the positions of the chosen customers, in ascending order.
        reliability: the chance that a normal total reaches the target.
        mean, sd: of their total saving, in the unit of the means.
        optimal: whether it is proven that no portfolio does better.
        reliability_bound: no portfolio does better than this.
        ratio_bound: the margin (mean − target) / sd is at least this share of the best possible.
            It is NaN where the margin is negative.
    """

    indices: np.ndarray
    reliability: float
    mean: float
    sd: float
    optimal: bool
    reliability_bound: float
    ratio_bound: float


def select(
    mean: Any,
    variance: Any,
    target: float,
    max_customers: int | None = None,
    *,
    cost: Any = None,
    budget: float | None = None,
    loadings: Any = None,
    method: str = "exact",
    slopes: int = 10,
) -> Selection:
    """Choose customers so that their total is likeliest to reach `target` (Kwac and Rajagopal).

    Args:
        mean, variance: of each customer's saving, in any one unit. `variance` may be a covariance
            matrix.
        target: the total to reach, in that unit.
        max_customers: the most to choose. By default there is no limit.
        cost, budget: what each customer costs, and the most that all may.
        loadings: (customers, factors). The covariance is then diag(variance) + loadings loadingsᵀ.
        method: "exact", "slopes" (the paper's Algorithm 1, with M = `slopes`) or "greedy" (its
            Algorithm 2). "exact" is proven optimal for independent customers without a budget whose
            means can reach the target, and for any 16 customers. Otherwise it gives a bound.
        slopes: how many Algorithm 1 tries.

    Returns:
        A `Selection`.
    """
    if method not in METHODS:
        raise InputError(f"{spell('--method', method)} is unknown. {suggest(method, METHODS)}")
    if not math.isfinite(target) or slopes < 1:
        raise InputError(
            f"target is {target} and slopes is {slopes}. Give a number, and 1 or more."
        )
    if slopes != 10 and method != "slopes":
        warn_of([unused("slopes", 'it belongs to method="slopes"')])
    problem = make_problem(mean, variance, max_customers, cost, budget, loadings)
    goal = float(rounded(np.array([target / problem.unit]))[0])
    value = partial(margin, target=goal)
    if method == "exact":
        point, ceiling = best_for(problem, goal)
    elif method == "slopes":
        point, ceiling = _by_slopes(Frontier(problem), goal, slopes, value)
    else:
        point, ceiling = _gradually(problem, goal), best_for(problem, goal)[1]
    reached = float(value(point.mean, point.variance))
    optimal = reached >= ceiling or math.isclose(reached, ceiling, rel_tol=1e-9)
    return Selection(
        np.sort(point.indices),
        float(ndtr(reached)),
        point.mean * problem.unit,
        math.sqrt(point.variance) * problem.unit,
        optimal,
        float(ndtr(max(ceiling, reached))),
        1.0 if optimal else reached / ceiling if reached > 0 else math.nan,
    )


def best_for(problem: Problem, goal: float) -> tuple[Point, float]:
    """Return the best portfolio found, and an upper bound on the margin of any portfolio."""
    value = partial(margin, target=goal)
    if problem.independent and problem.cost is None:
        point = best_vertex(problem, value)
        if (reached := float(value(point.mean, point.variance))) > 1e-9:
            return point, reached
    if len(problem.mean) <= ENUMERATED:
        point = enumerated(problem, value)
        return point, float(value(point.mean, point.variance))
    frontier = Frontier(problem)
    _by_slopes(frontier, goal, 10, value)
    frontier.explore(1 if frontier.bold.mean >= goal else -1)
    for factor in (1, 1, 0.7, 0.9, 1.1, 1.4):
        point = frontier.best(value)
        if point.variance > 0:
            frontier.add(factor * (point.mean - goal) / (2 * point.variance))
    if problem.cost is None and problem.count <= 10_000:
        frontier.points.append(_gradually(problem, goal))
    return polished(problem, frontier.best(value), value), frontier.highest_margin(goal)


def _by_slopes(frontier: Frontier, goal: float, count: int, value: Value) -> tuple[Point, float]:
    """Algorithm 1, with the bound of Proposition 1 where that holds."""
    sign, problem = 1 if frontier.bold.mean >= goal else -1, frontier.problem
    angles = np.arange(count) * np.pi / (2 * count)
    # The paper's slope of 0 stands upright here.
    points = [frontier.add(sign * frontier.chord / max(math.tan(angle), 1e-9)) for angle in angles]
    best = frontier.best(value)
    reached = float(value(best.mean, best.variance))
    if reached <= 0 or not problem.independent or problem.cost is not None:
        return best, frontier.highest_margin(goal)
    pairs = zip(points, [*points[1:], frontier.bold], strict=True)
    ratio = min(
        (math.sqrt(a.variance / b.variance) for a, b in pairs if b.mean > goal and b.variance),
        default=1,
    )
    return best, reached / ratio if ratio else math.inf


def _gradually(problem: Problem, goal: float) -> Point:
    """Algorithm 2. The mean that is needed never rises, so the eligible only grow in number."""
    if problem.cost is not None:
        raise InputError("The greedy method knows no costs. Leave out the budget, or use 'exact'.")
    order = np.argsort(-problem.mean, kind="stable")
    order = order[problem.mean[order] > 0]
    if problem.mean[order[: problem.count]].sum() < goal:
        return problem.point(order[: problem.count])
    means, risks = (
        problem.mean[order].tolist(),
        (np.sqrt(problem.own[order]) / problem.mean[order]).tolist(),
    )
    eligible: list[tuple[float, int]] = []
    chosen, seen = [], 0
    for left in range(min(problem.count, len(order)), 0, -1):
        while seen < len(means) and (means[seen] >= goal / left or not eligible):
            heapq.heappush(eligible, (risks[seen], seen))
            seen += 1
        chosen.append(heapq.heappop(eligible)[1])
        goal -= means[chosen[-1]]
    return problem.point(order[chosen])
