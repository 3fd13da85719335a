"""drsim.qp.solve against cvxpylayers in its fastest form: forward and backward, T = 24, batch 256."""

import sys
import warnings

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from timing import median_seconds, verdict

from drsim.qp import solve

warnings.filterwarnings("ignore", "solver='auto'")
STEPS, BATCH, REPEATS = 24, 256, 50

y, q = cp.Variable(STEPS), cp.Parameter(STEPS)
limits = [cp.Parameter() for _ in range(4)]
running = np.tril(np.ones((STEPS, STEPS))) @ y
problem = cp.Problem(
    cp.Minimize(q @ y + 0.5 * cp.sum_squares(y)),
    [y >= limits[0], y <= limits[1], running >= limits[2], running <= limits[3]],
)
layer = CvxpyLayer(problem, parameters=[q, *limits], variables=[y], solver="MOREAU")

rng = np.random.default_rng(0)
price, alpha, *limit_values = leaves = [
    torch.tensor(values, requires_grad=True)
    for values in (
        rng.uniform(-70, 70, (BATCH, STEPS)),
        rng.uniform(10, 50, (BATCH, 1)),
        rng.uniform(-3, -1, (BATCH, 1)),
        rng.uniform(1, 3, (BATCH, 1)),
        rng.uniform(-10, -1, (BATCH, 1)),
        rng.uniform(1, 10, (BATCH, 1)),
    )
]
weights = torch.tensor(rng.normal(size=(BATCH, STEPS)))


def ours() -> tuple[torch.Tensor, ...]:
    response = solve(price, alpha, *limit_values)
    return response, *torch.autograd.grad(response, leaves, weights)


def theirs() -> tuple[torch.Tensor, ...]:
    (response,) = layer(price / alpha, *(limit[:, 0] for limit in limit_values))
    return response, *torch.autograd.grad(response, leaves, weights)


gaps = [(a - b).abs().max().item() for a, b in zip(ours(), theirs(), strict=True)]
seconds = median_seconds({"ours": lambda: [ours() for _ in range(REPEATS)], "theirs": theirs})
each = seconds["ours"] / REPEATS
print(f"drsim {each / BATCH * 1e6:.2f} µs, cvxpylayers {seconds['theirs'] / BATCH * 1e6:.0f} µs")
print(f"largest difference: {gaps[0]:.1e} in values, {max(gaps[1:]):.1e} in gradients")
sys.exit(not verdict("speed over cvxpylayers", seconds["theirs"] / each, at_least=100))
