import os
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from drsim import InputError
from drsim.qp import InfeasibleError, solve
from drsim.qp.portable import solve_portable
from drsim.qp.problem import Problem

INF = np.inf


def portable(**arguments):
    """The path that tensors off the CPU take, run on the CPU."""
    defaults = {"alpha_decrease": arguments["alpha"], "leak": 0.0, "energy_start": 0.0}
    limits = {"power_min": -INF, "power_max": INF, "energy_min": -INF, "energy_max": INF}
    tensors = {
        k: torch.as_tensor(v, dtype=torch.float64)
        for k, v in (defaults | limits | arguments).items()
    }
    return solve_portable(Problem(**tensors), 1e-9)


def on_cpu(**arguments):
    return solve(**{k: torch.as_tensor(v, dtype=torch.float64) for k, v in arguments.items()})


both_paths = pytest.mark.parametrize("path", [on_cpu, portable])


def random_problem(seed, degenerate):
    """Limits are laid around a path that meets them, so the problem is feasible."""
    rng = np.random.default_rng(seed)
    steps = int(rng.integers(1, 26))

    def draw(low, high):
        values = rng.uniform(low, high, steps)
        return np.round(values) if degenerate else values

    def slack(high):
        kind = rng.random(steps)
        width = draw(0, high) + (0 if degenerate else 0.05)
        return np.where(kind < rng.choice([0, 0.3, 1]), INF, width)

    leak = rng.choice([0.0, 0.5], steps) if degenerate else rng.uniform(0.01, 0.3, steps)
    leak = leak * (seed % 2) + (0 if degenerate else 1e-3)
    path, stored, start = draw(-2, 2), np.empty(steps), draw(-1, 1)[:1]
    for t in range(steps):
        stored[t] = (1 - leak[t]) * (stored[t - 1] if t else start[0]) + path[t]
    alpha = draw(1, 3)
    return {
        "price": draw(-5, 5),
        "alpha": alpha,
        "alpha_decrease": draw(1, 3) if seed % 3 else alpha.copy(),
        "power_min": path - slack(1.5),
        "power_max": path + slack(1.5),
        "energy_min": stored - slack(2),
        "energy_max": stored + slack(2),
        "leak": leak,
        "energy_start": start,
    }


def clarabel(problem):
    """Solved twice: at a tie an interior point stops near 1e-4, so the second pass zooms in."""
    steps = len(problem["price"])
    left = np.cumprod(1 - problem["leak"])
    response = np.hstack([np.eye(steps), -np.eye(steps)])  # of (increase, decrease)
    stored, initial = np.tril(left[:, None] / left) @ response, left * problem["energy_start"]
    rows = np.vstack([np.eye(2 * steps), response, -response, stored, -stored])
    least = np.r_[
        np.zeros(2 * steps),
        problem["power_min"],
        -problem["power_max"],
        problem["energy_min"] - initial,
        initial - problem["energy_max"],
    ]
    alpha = np.r_[problem["alpha"], problem["alpha_decrease"]]
    price = np.r_[problem["price"], -problem["price"]]
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    found = np.zeros(2 * steps)
    for zoom, reach in ((1, 1e3), (1e-3, 10)):
        move, room = cp.Variable(2 * steps), (least - rows @ found) / zoom
        cost = (price + alpha * found) / zoom @ move + alpha / 2 @ move**2
        near, room = room > -reach, room - 1e-10 / zoom  # an interior, even at equalities
        cp.Problem(cp.Minimize(cost), [rows[near] @ move >= room[near]]).solve("CLARABEL", **tight)
        found += zoom * move.value
    return response @ found


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("degenerate", [False, True])
def test_agrees_with_clarabel(degenerate):
    for seed in range(60):
        problem = random_problem(seed, degenerate)
        expected = clarabel(problem)
        for path in (on_cpu, portable):
            np.testing.assert_allclose(path(**problem), expected, atol=1e-6, rtol=0)


@both_paths
@pytest.mark.parametrize("seed", range(4))
def test_gradcheck_for_every_argument(path, seed):
    problem = random_problem(seed, degenerate=False)
    tensors = [torch.tensor(v, requires_grad=True) for v in problem.values()]

    def function(*arguments):
        return path(**dict(zip(problem, arguments, strict=True)))

    assert torch.autograd.gradcheck(function, tensors, fast_mode=path is portable)


def bound_in_total(seed):
    """As a car's: no limit on energy but the last one, and steps in which nothing can move."""
    problem, rng = random_problem(3 * seed, degenerate=False), np.random.default_rng(seed)
    least = rng.uniform(-1, 0, len(problem["price"])) * (seed % 2)
    most = least + rng.uniform(0.1, 2, len(least)) * (rng.random(len(least)) < 0.7)
    most[0] += 0.5
    low = problem["energy_start"] + least.sum() + rng.uniform(0.05, 0.95) * (most - least).sum()
    free = np.full(len(least) - 1, INF)
    limits = {"energy_min": np.r_[-free, low], "energy_max": np.r_[free, low + rng.uniform(0, 1)]}
    if seed % 5 == 0:  # a limit on the way may bind after all
        limits["energy_max"][:-1] = (problem["energy_start"] + least.cumsum())[:-1] + (
            low - problem["energy_start"] - least.sum()
        )
    return problem | limits | {"power_min": least, "power_max": most, "leak": 0 * least}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_problem_that_is_bound_in_total_agrees_with_clarabel_and_finite_differences():
    for seed in range(30):
        problem = bound_in_total(seed)
        np.testing.assert_allclose(on_cpu(**problem), clarabel(problem), atol=1e-6, rtol=0)
        names = ("price", "energy_start", "energy_min")
        leaves = [torch.tensor(problem[name], requires_grad=True) for name in names]

        def function(*arguments, problem=problem, names=names):
            return on_cpu(**problem | dict(zip(names, arguments, strict=True)))

        assert seed % 5 == 0 or torch.autograd.gradcheck(function, leaves, fast_mode=True)


@both_paths
def test_where_nothing_may_move_the_limits_must_still_be_met(path):
    idle = {"price": [5.0, -3.0], "alpha": 1.0, "power_min": 0.0, "power_max": 0.0}
    assert path(**idle, energy_min=0.0, energy_max=2.0).tolist() == [0, 0]
    with pytest.raises(InfeasibleError):
        path(**idle, energy_min=[0.0, 0.1], energy_max=2.0)


def gradients(path, problem):
    tensors = {k: torch.tensor(v, requires_grad=True) for k, v in problem.items()}
    response = path(**tensors)
    weights = torch.linspace(-1, 2, response.numel(), dtype=torch.float64).view_as(response)
    (response * weights).sum().backward()
    return response.detach(), torch.cat([t.grad.ravel() for t in tensors.values()])


@given(st.integers(0, 10**6))
def test_the_two_paths_have_the_same_values_and_gradients(seed):
    problem = random_problem(seed, degenerate=False)
    for ours, theirs in zip(gradients(on_cpu, problem), gradients(portable, problem), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


@given(st.integers(0, 10**6))
def test_ties_and_degenerate_limits_give_finite_gradients(seed):
    problem = random_problem(seed, degenerate=True)
    (ours, our_gradient), (theirs, their_gradient) = (
        gradients(path, problem) for path in (on_cpu, portable)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert our_gradient.isfinite().all() and their_gradient.isfinite().all()


@both_paths
def test_a_total_limit_by_hand(path):
    # Free, y would be (−1, −2, −3). A total of −3 moves each step up by one.
    response = path(price=[10, 20, 30], alpha=10, energy_min=[-INF, -INF, -3])
    np.testing.assert_allclose(response, [0, -1, -2], atol=1e-12)


@both_paths
def test_an_equality_constrains_the_gradient_even_when_nothing_presses_on_it(path):
    price = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    path(price=price, alpha=1, energy_min=[-INF, 0], energy_max=[INF, 0])[0].backward()
    assert price.grad.tolist() == [-0.5, 0.5]


@both_paths
@pytest.mark.parametrize("huge", [1e9, 1e30, 1e300])
def test_a_huge_limit_acts_as_none(path, huge):
    shared = {"price": np.linspace(-30, 70, 24), "alpha": 7.0, "energy_min": -3.0}
    response = path(**shared, power_min=-huge, power_max=huge, energy_max=huge)
    np.testing.assert_allclose(response, path(**shared), atol=1e-9)


@both_paths
def test_a_strong_leak_over_a_long_horizon_stays_finite(path):
    limit = np.r_[np.full(199, -INF), -0.5]
    response = path(price=np.ones(200), alpha=1, power_min=-2, energy_min=limit, leak=0.99)
    stored = 0.01 ** np.arange(199, -1, -1) @ response.numpy()
    assert stored == pytest.approx(-0.5)
    np.testing.assert_allclose(response[:190], -1)


def test_broadcast_arguments_get_gradients_in_their_own_shape():
    generator = torch.Generator().manual_seed(0)
    price = torch.randn(3, 1, 6, dtype=torch.float64, generator=generator, requires_grad=True)
    alpha = torch.tensor([[0.7], [1.3]], dtype=torch.float64, requires_grad=True)
    limit = torch.tensor(0.6, dtype=torch.float64, requires_grad=True)

    def function(price, alpha, limit):
        return solve(price, alpha, power_max=0.9, energy_min=-limit, energy_max=limit)

    assert function(price, alpha, limit).shape == (3, 2, 6)
    assert torch.autograd.gradcheck(function, (price, alpha, limit))


def test_a_threaded_batch_equals_its_problems_one_by_one():
    price = np.random.default_rng(0).normal(0, 40, (2000, 24))
    limits = {"power_min": -1, "power_max": 1, "energy_min": -3, "energy_max": 2}
    together = solve(price, 20, **limits)
    for row in (0, 999, 1000, 1999):
        np.testing.assert_array_equal(together[row], solve(price[row], 20, **limits))


@both_paths
def test_infeasible_names_the_batch_index_and_the_step(path):
    floor = np.full((2, 3, 5), -INF)
    floor[1, 2, 3] = 4.5
    with pytest.raises(InfeasibleError, match=r"batch index \(1, 2\).*step 3") as caught:
        path(price=np.zeros(5), alpha=1, power_max=1, energy_min=floor)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.batch_index, copy.step) == ((1, 2), 3)
    with pytest.raises(InfeasibleError, match="step 1"):
        path(price=np.zeros(3), alpha=1, power_min=[0, 2, 0], power_max=1)


def test_limits_that_only_just_meet_in_float32_are_feasible():
    floor = torch.tensor([-INF, -INF, 2.1])
    response = solve(torch.ones(3), 1.0, power_max=torch.tensor(0.7), energy_min=floor)
    assert response.dtype == torch.float32
    np.testing.assert_allclose(response, 0.7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 0}, "alpha is 0.0. It must be positive"),
        ({"price": [1, np.nan]}, r"price\[1\] is nan"),
        ({"leak": 1}, "leak is 1.0"),
        ({"power_min": INF}, "power_min is inf"),
        ({"alpha": [1, 2, 3]}, r"price \(2,\), alpha \(3,\)"),
        ({"energy_start": [1, 2]}, "one value per problem"),
        ({"price": 1}, "scalar"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**({"price": [1, 2], "alpha": 1} | arguments))


def test_an_empty_batch():
    assert solve(torch.zeros(0, 24), 1.0, energy_max=1.0).shape == (0, 24)


def test_tensors_on_another_device_stay_there():
    price = torch.zeros(4, 6, device="meta", requires_grad=True)
    response = solve(price, 2.0, power_min=-1.0, energy_max=torch.tensor(1.0))
    response.sum().backward()
    assert (response.device.type, response.shape) == ("meta", (4, 6))
    assert price.grad.device.type == "meta"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_cuda_agrees_with_the_cpu():
    problem = random_problem(1, degenerate=False)
    response = solve(**{k: torch.tensor(v, device="cuda") for k, v in problem.items()})
    np.testing.assert_allclose(response.cpu(), on_cpu(**problem), atol=1e-9)


def test_a_parallel_solve_leaves_torch_the_threads_that_it_was_given():
    script = """
import numpy as np, torch
from drsim.qp import solve
torch.set_num_threads(1)
solve(np.ones((5000, 24)), 10.0, -3, 3, -8, 8)
print(torch.get_num_threads())
"""
    settings = os.environ | {"NUMBA_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=settings).strip() == b"1"
