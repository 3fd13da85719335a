"""A parameter to be fitted, and the coordinate in which it is searched."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drsim.arrays import Array
from drsim.customers import Parameter


@dataclass(frozen=True)
class Unknown:
    """The response is about linear in the coordinate, so an interval there is symmetric.

    A "slope" like α has its reciprocal as coordinate, and 0 is no response. A "limit" has its size,
    and infinity is no limit. `scale` is a large but plausible size of the coordinate.
    """

    name: str
    kind: Literal["slope", "limit", "plain"]
    scale: float
    start: float
    low: float = 0.0
    high: float = math.inf
    sign: float = 1.0

    def value(self, coordinate: Array) -> Array:
        return 1 / coordinate if self.kind == "slope" else self.sign * coordinate

    def spread(self, shares: np.ndarray) -> np.ndarray:
        """Coordinates to start a search from, for `shares` between 0 and 1."""
        if self.kind != "plain":
            return self.scale * 100.0 ** (shares - 1)
        if math.isfinite(self.high - self.low):
            return self.low + shares * (self.high - self.low)
        if self.low >= 0:
            return np.maximum(self.scale * 16.0 ** (shares - 0.5), self.low)
        return np.clip(self.start + 0.3 * self.scale * (shares - 0.5), self.low, self.high)


def slope(name: str, scale: float) -> Unknown:
    return Unknown(name, "slope", scale, start=0.1 * scale, low=1e-7 * scale)


def limit(name: str, scale: float, sign: float) -> Unknown:
    return Unknown(name, "limit", scale, start=0.2 * scale, sign=sign)


def plain(name: str, declared: Parameter, default: float) -> Unknown:
    return Unknown(name, "plain", abs(default) or 1.0, default, declared.low, declared.high)
