"""drsim.qp.solve against cvxpylayers in its fastest form: forward and backward, T = 24, batch 256.

That form is Moreau's active-set method, a dense running sum, and q = price / α as the parameter.
"""

import sys
import warnings

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from timing import median_seconds, verdict

from drsim.qp import solve

STEPS, BATCH = 24, 256


def compare(learn_limits: bool) -> bool:
    """Limits are either constants, or differ by problem and get gradients too."""
    rng = np.random.default_rng(0)
    price = torch.tensor(rng.uniform(-70, 70, (BATCH, STEPS)), requires_grad=True)
    alpha = torch.tensor(rng.uniform(10, 50, (BATCH, 1)), requires_grad=True)
    weights = torch.tensor(rng.normal(size=(BATCH, STEPS)))
    limits = bounds = [-2.0, 2.0, -5.0, 5.0]
    learned, parameters = [], []
    if learn_limits:
        spread = rng.uniform(0.5, 1.5, (4, BATCH, 1))
        limits = learned = [
            torch.tensor(b * s, requires_grad=True) for b, s in zip(bounds, spread, strict=True)
        ]
        bounds = parameters = [cp.Parameter() for _ in limits]

    y, q = cp.Variable(STEPS), cp.Parameter(STEPS)
    stored = np.tril(np.ones((STEPS, STEPS))) @ y
    constraints = [y >= bounds[0], y <= bounds[1], stored >= bounds[2], stored <= bounds[3]]
    problem = cp.Problem(cp.Minimize(q @ y + 0.5 * cp.sum_squares(y)), constraints)
    layer = CvxpyLayer(problem, [q, *parameters], [y], solver="MOREAU")

    def ours() -> tuple[torch.Tensor, ...]:
        response = solve(price, alpha, *limits)
        return response, *torch.autograd.grad(response, [price, alpha, *learned], weights)

    def theirs() -> tuple[torch.Tensor, ...]:
        (response,) = layer(price / alpha, *(limit[:, 0] for limit in learned))
        return response, *torch.autograd.grad(response, [price, alpha, *learned], weights)

    gaps = [(a - b).abs().max().item() for a, b in zip(ours(), theirs(), strict=True)]
    seconds = median_seconds({"drsim": ours, "cvxpylayers": theirs}, rounds=15)
    print(", ".join(f"{name} {s / BATCH * 1e6:.3g} µs a problem" for name, s in seconds.items()))
    print(f"largest difference: {gaps[0]:.0e} in values, {max(gaps[1:]):.0e} in gradients")
    what = "all six arguments" if learn_limits else "price and α"
    speed = seconds["cvxpylayers"] / seconds["drsim"]
    return verdict(f"speed over cvxpylayers, gradients for {what}", speed, at_least=100)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "solver='auto'")
    sys.exit(not all([compare(learn_limits=False), compare(learn_limits=True)]))
