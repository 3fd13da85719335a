"""Several random numbers from the one normal draw that a customer gets in each step.

The later digits of a normal number are uniform, and tell next to nothing about its first ones. Each
`stream` multiplies the draw by another large number, and keeps the fraction. That takes more digits
than float32 has, so a draw for a float32 tensor is made in NumPy, from the noise in float64.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from drsim.arrays import Array, all_digits, is_tensor, with_all_digits

Draw = Callable[[Any, Array, int], Array]

# A least-squares fit of v (a + b v² + c / √(d − v²)) to the normal quantile of (1 + v) / 2. It has
# variance 1, is within 0.003 of the normal distribution function, and reaches ±3.4.
_QUANTILE = (0.97888669, 0.38948346, 0.23574347, 1.01359641)


def _in_float64(draw: Draw) -> Draw:
    @wraps(draw)
    def exactly(xp: Any, noise: Array, stream: int) -> Array:
        if not is_tensor(noise) or noise.element_size() == 8:
            return draw(xp, noise, stream)
        exact = draw(np, all_digits(noise), stream)
        return with_all_digits(noise.new_tensor(exact.astype(np.float32)), exact)

    return exactly


def _signed(xp: Any, noise: Array, stream: int) -> Array:
    """Uniform from −1 to 1. No small whole numbers relate the factors of two streams."""
    scaled = noise * (173.2051 * (stream + 2) ** 1.618034)
    return 2 * (scaled - xp.round(scaled))


@_in_float64
def uniform(xp: Any, noise: Array, stream: int) -> Array:
    """A uniform number from 0 to 1 that is independent of `noise` and of the other streams."""
    return (_signed(xp, noise, stream) + 1) * 0.5


@_in_float64
def normal(xp: Any, noise: Array, stream: int) -> Array:
    """A standard normal number from the same stream. It is 0 where `noise` is 0."""
    signed, (a, b, c, d) = _signed(xp, noise, stream), _QUANTILE
    square = signed * signed
    return signed * (a + b * square + c / xp.sqrt(d - square))


def if_noisy(xp: Any, noise: Array, size: Array) -> Array:
    """Return `size`, or 0 in a run without noise, so that such a run has only regular days."""
    return xp.where(noise == 0, 0.0, size)
