import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from drsim.errors import InputError
from drsim.learners.targeting import frontier, select, selection, trade_offs


def brute_force(mean, covariance, target, count, cost=None, budget=None):
    x = np.array(list(itertools.product([0, 1], repeat=len(mean))))
    x = x[(x.sum(axis=1) <= count) & (True if cost is None else x @ cost <= budget)]
    total, sd = x @ mean, np.sqrt((x @ covariance * x).sum(axis=1))
    return np.where(
        sd > 0, stats.norm.cdf((total - target) / np.where(sd > 0, sd, 1)), total >= target
    ).max()


def small_case(seed):
    """Every other case is in small whole numbers, so that ties and zero variances abound."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 11)
    count = rng.integers(1, size + 1)
    if seed % 2:
        mean, variance = rng.integers(-1, 5, size) * 1.0, rng.integers(0, 4, size) * 2.0
        return mean, variance, float(rng.integers(1, 3 * count + 2)), count
    mean, variance = rng.normal(1, 1, size), rng.exponential(2, size) * (rng.random(size) > 0.15)
    return mean, variance, rng.uniform(0.1, 1.6) * count, count


def test_exact_search_equals_brute_force_in_any_unit():
    for seed in range(1000):
        mean, variance, target, count = case = small_case(seed)
        found = select(*case)
        assert found.optimal and len(found.indices) <= count
        assert found.reliability == pytest.approx(
            brute_force(mean, np.diag(variance), target, count), abs=1e-9
        ), seed
        assert found.mean == pytest.approx(mean[found.indices].sum(), abs=1e-9)
        for unit in (1e3, 1e-3):
            other = select(mean * unit, variance * unit**2, target * unit, count)
            assert list(other.indices) == list(found.indices), seed


@given(st.integers(0, 10**6), st.integers(20, 400), st.floats(0.05, 1.3))
def test_exact_is_never_below_the_papers_algorithms_whose_bounds_hold(seed, size, share):
    rng = np.random.default_rng(seed)
    mean, variance, count = (
        rng.normal(1, 1, size).round(1),
        rng.exponential(9, size).round(),
        size // 3,
    )
    richest = np.argsort(-mean)[:count]
    target = share * mean[richest].sum()
    exact = select(mean, variance, target, count)
    assert exact.optimal or share > 0.999
    assert (
        exact.reliability
        >= stats.norm.sf(target, mean[richest].sum(), variance[richest].sum() ** 0.5) - 1e-9
    )
    for method in ("slopes", "greedy"):
        other = select(mean, variance, target, count, method=method)
        assert other.reliability - 1e-9 <= exact.reliability <= other.reliability_bound + 1e-9
        if share < 1 and exact.sd:
            margins = [(one.mean - target) / one.sd for one in (other, exact)]
            assert margins[0] >= other.ratio_bound * margins[1] - 1e-9


def test_gradual_greedy_by_hand():
    # 0 is the surest, but too small for the 5 that the first pick needs. After 1 and 2 it will do.
    found = select([1, 9, 5.5, 6], [0.0001, 4, 1, 9], 15, 3, method="greedy")
    assert list(found.indices) == [0, 1, 2]


@pytest.mark.parametrize("kind", ["budget", "factors", "matrix", "all"])
def test_heuristics_stay_within_their_bounds_and_near_the_optimum(kind, monkeypatch):
    monkeypatch.setattr(selection, "ENUMERATED", 0)
    lost = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        mean, own, cost = rng.uniform(0, 2, 11), rng.exponential(1, 11), rng.uniform(1, 3, 11)
        loadings = rng.normal(0.3, 0.4, (11, 2)) * (kind != "budget")
        covariance, target = np.diag(own) + loadings @ loadings.T, rng.uniform(2, 9)
        limits = {"cost": cost, "budget": 9} if kind in ("budget", "all") else {}
        risk = (
            {"variance": covariance}
            if kind == "matrix"
            else {"variance": own, "loadings": loadings}
        )
        found = select(mean, target=target, max_customers=5, **risk, **limits)
        best = brute_force(mean, covariance, target, 5, **limits)
        assert found.reliability - 1e-9 <= best <= found.reliability_bound + 1e-9
        assert len(found.indices) <= 5 and cost[found.indices].sum() <= limits.get("budget", 99)
        assert found.sd**2 == pytest.approx(covariance[np.ix_(found.indices, found.indices)].sum())
        lost.append(best - found.reliability)
        with monkeypatch.context() as patch:
            patch.setattr(selection, "ENUMERATED", frontier.ENUMERATED)
            assert select(
                mean, target=target, max_customers=5, **risk, **limits
            ).reliability == pytest.approx(best)
    assert np.mean(lost) < 0.005


def test_curves_agree_with_select():
    rng = np.random.default_rng(0)
    mean, variance = rng.uniform(0, 2, 200), rng.exponential(1, 200)
    curves = trade_offs(mean, variance, 60, 50)
    assert select(mean, variance, curves.reachable, 50).reliability == pytest.approx(0.95)
    below, at = (
        select(mean, variance, 60, curves.fewest_customers + step).reliability for step in (-1, 0)
    )
    assert below < 0.95 <= at
    assert curves.availability["target"].is_monotonic_decreasing
    assert curves.customers["reliability"].is_monotonic_increasing
    assert curves.bound["ratio_bound"].iloc[0] < curves.bound["ratio_bound"].iloc[-1] <= 1
    assert trade_offs(mean, variance, 999, 50).fewest_customers is None


@pytest.mark.parametrize(
    "changes, said",
    [
        ({"variance": [1, -1]}, r"variance\[1\]"),
        ({"mean": [1, np.nan]}, r"mean\[1\] is not finite"),
        ({"variance": [1]}, "shape"),
        ({"max_customers": 0}, "max_customers"),
        ({"cost": [1, 1]}, "needs a budget"),
        ({"variance": [[1, 2], [2, 1]]}, "no covariance"),
        ({"method": "exakt"}, "Did you mean"),
    ],
)
def test_bad_arguments(changes, said):
    with pytest.raises(InputError, match=said):
        select(**{"mean": [1, 2], "variance": [1, 1], "target": 1, "max_customers": 1} | changes)
