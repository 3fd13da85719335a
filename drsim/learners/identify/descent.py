"""Bounded least squares in a trust region, from the normal equations alone.

A fit has thousands of residuals and a handful of unknowns. SciPy's `least_squares` factorises the
whole Jacobian at each step, and needs it with the baseline projected out. Both cost more than the
customer's simulation, and neither is needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Quadratic(NamedTuple):
    """Near a point, the loss after a step d is `loss + 2 * gradient @ d + d @ curvature @ d`."""

    loss: float
    gradient: np.ndarray
    curvature: np.ndarray


def minimise(
    expand: Callable[[np.ndarray], Quadratic],
    start: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    steps: int,
    tolerance: float,
) -> tuple[np.ndarray, float]:
    """Return the nearest minimum and its loss, after at most `steps` calls of `expand`.

    The coordinates should have a scale of about 1. The descent ends when a step gains less than the
    share `tolerance` of the loss.
    """
    point = np.clip(start, lows, highs)
    here, radius = expand(point), 1.0
    if not all(np.isfinite(part).all() for part in here):
        return point, np.inf
    for _ in range(steps - 1):
        step = bounded_step(here, lows - point, highs - point, radius)
        expected = -(2 * here.gradient + here.curvature @ step) @ step
        if not expected > tolerance * here.loss:
            break
        there = expand(np.clip(point + step, lows, highs))
        finite = all(np.isfinite(part).all() for part in there)
        gained = here.loss - there.loss if finite else -np.inf
        length = float(np.linalg.norm(step))
        if gained < 0.25 * expected:
            radius = length / 3
        elif gained > 0.6 * expected:
            radius = max(radius, 2.5 * length)
        if gained > 0:
            point, here = np.clip(point + step, lows, highs), there
    return point, here.loss


def bounded_step(here: Quadratic, least: np.ndarray, most: np.ndarray, radius: float) -> np.ndarray:
    """Return the best step of about `radius` at most, with each coordinate in `least` to `most`."""
    # On a bound, a parameter often switches the others off. So a distant one is only approached.
    least, most = (np.where(np.abs(room) > 0.01, 0.9 * room, room) for room in (least, most))
    step, moving = np.zeros(len(least)), np.ones(len(least), dtype=bool)
    while moving.any():
        gradient = (here.gradient + here.curvature @ np.where(moving, 0.0, step))[moving]
        sizes, axes = np.linalg.eigh(here.curvature[moving][:, moving])
        sizes, along, damping = np.maximum(sizes, 1e-14 * sizes[-1]), axes.T @ gradient, 0.0
        for _ in range(20):
            moves = along / (sizes + damping)
            length = float(np.linalg.norm(moves))
            if length <= 1.1 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(moves**2 / (sizes + damping))
        step[moving] = -axes @ moves
        beyond = np.maximum(step / np.minimum(least, -1e-100), step / np.maximum(most, 1e-100))
        first = int(np.argmax(np.where(moving, beyond, 0.0)))
        if not moving[first] or beyond[first] <= 1:
            break
        step[first], moving[first] = np.clip(step[first], least[first], most[first]), False
    return step
