"""Minimise the costs of a batch of episodes over their actions, given the gradients.

The problem is not convex in general, so Adam first crosses the plateaus and kinks, and L-BFGS then
polishes. Both stall on a charge for the highest load, which `past_ties` is for.
"""

from collections.abc import Callable

import numpy as np

from drsim.arrays import Array, Backend, to_numpy
from drsim.engine.world import World
from drsim.objectives import Objective
from drsim.objectives.revenue import without_account
from drsim.objectives.rounded import Rounded

# Actions (E, steps, A) to their costs (E,) and the gradient of those.
Oracle = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

POLISH_STEPS = 50
ADAM_STEPS, _ADAM_RATE = 40, 0.2
# The widths of a rounded maximum, as shares of the highest load, and the steps of L-BFGS on each.
_WIDTHS, _STEPS_PER_WIDTH = (0.03, 0.01, 0.003, 0.001), 80
_AVERAGED_STEPS, _AVERAGED_RATE = 600, 0.03
# The share of the newest gradient in Adam's mean, and in its mean square.
_SHORT_MEMORY, _LONG_MEMORY = (0.2, 0.05), (0.05, 0.01)


def autograd_oracle(cost_of: Callable[[Array], Array], backend: Backend) -> Oracle:
    """The oracle of a function from actions to costs that runs in torch."""
    import torch

    def oracle(actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leaf = backend.asarray(actions).requires_grad_()
        with torch.enable_grad():
            cost = cost_of(leaf)
            (gradient,) = torch.autograd.grad(cost.sum(), leaf)
        return to_numpy(cost).astype(float), to_numpy(gradient).astype(float)

    return oracle


def descend(
    oracle: Oracle,
    start: np.ndarray,
    polish_steps: int,
    report: Callable[..., None] = lambda _: None,
    adam_steps: int = ADAM_STEPS,
    adam_rate: float = _ADAM_RATE,
) -> np.ndarray:
    """Minimise the cost from `start`, and return each episode's best actions on the way."""
    best, least, calls = start.copy(), np.full(len(start), np.inf), 0

    def ask(actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal calls
        cost, gradient = oracle(actions)
        better = cost < least
        best[better], least[better] = actions[better], cost[better]
        calls += 1
        report(min(calls / (adam_steps + polish_steps), 1.0))
        return cost, gradient

    _, square = _adam(ask, start, adam_steps, adam_rate, _SHORT_MEMORY)
    origin, unit = least.copy(), np.sqrt(square.mean()) or 1.0

    def flat(values: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = ask(values.reshape(start.shape))
        return (cost - origin).sum() / unit, gradient.ravel() / unit

    if polish_steps:
        from scipy.optimize import Bounds, minimize

        options = {"maxfun": polish_steps, "maxcor": 20, "maxls": 5, "ftol": 1e-6}
        minimize(
            flat, best.flatten(), jac=True, method="L-BFGS-B", bounds=Bounds(-1, 1), options=options
        )
    return best


def rounded_objectives(world: World) -> list[Objective]:
    """Ever closer smooth forms of an objective that may remember a peak. Any other has none."""
    if not without_account(world.objective.initial_state()):
        return []
    highest_kw = float(np.abs(world.forecast.load_kwh).max()) / world.calendar.step_hours or 1.0
    return [Rounded(world.objective, share * highest_kw) for share in _WIDTHS]


def past_ties(oracle: Oracle, rounded: list[Oracle], start: np.ndarray) -> np.ndarray:
    """Follow the `rounded` costs from `start`, and return the actions that they end on.

    If the rounding changes nothing, the objective finds its peak by other means than `maximum`.
    """
    if np.array_equal(rounded[0](start)[0], oracle(start)[0]):
        return _by_averaged_gradients(oracle, start)
    actions = descend(rounded[0], start, _STEPS_PER_WIDTH, adam_rate=_ADAM_RATE / 4)
    for closer in rounded[1:]:
        actions = descend(closer, actions, _STEPS_PER_WIDTH, adam_steps=3, adam_rate=0.001)
    return actions


def _by_averaged_gradients(oracle: Oracle, start: np.ndarray) -> np.ndarray:
    """Many small steps with a long memory, in which intervals that tie take turns at the top.

    All actions of an episode share one scale, as Adam's own would hide which of them set the peak.
    """
    return _adam(oracle, start, _AVERAGED_STEPS, _AVERAGED_RATE, _LONG_MEMORY, shared=(1, 2))[0]


def _adam(
    oracle: Oracle,
    actions: np.ndarray,
    steps: int,
    first_rate: float,
    shares: tuple[float, float],
    shared: tuple[int, ...] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Return the last actions and the mean square gradient, which is one along `shared` axes."""
    (fresh, fresh_square), mean, square = shares, np.zeros(()), np.zeros(())
    keep, keep_square = 1 - fresh, 1 - fresh_square
    for step in range(1, steps + 1):
        _, gradient = oracle(actions)
        mean = keep * mean + fresh * gradient
        newest = (gradient**2).mean(axis=shared, keepdims=True)
        square = keep_square * square + fresh_square * newest
        direction = mean / (1 - keep**step) / (np.sqrt(square / (1 - keep_square**step)) + 1e-300)
        rate = first_rate * (1 - step / (steps + 1)) ** 2
        actions = np.clip(actions - rate * direction, -1, 1)
    return actions, square
