"""What a user writes to plug in a simulator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


class Simulator:
    """One customer as a plain Python object, which may keep anything on `self`.

    drsim makes one object for each customer and course of prices, and never copies one. Where two
    courses part, it takes a new object through the same past. So a simulator must repeat itself:
    draw random numbers from `rng` alone, and share nothing that changes between objects.

    A scenario's `options` table goes to `__init__`. The options `workers`, `python` and
    `timeout_seconds` take the place of the class's own values.
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    """Names, each with a `Parameter` or a default. Every simulator also gets `peak_kw`."""

    identified: ClassVar[tuple[str, ...] | None] = None
    """What `identify` fits by default. None is every parameter but `noise` and `normal_price`."""

    path_options: ClassVar[tuple[str, ...]] = ()
    """The options that are paths. In a scenario they count from its folder."""

    reported: ClassVar[tuple[str, ...]] = ()
    """Attributes to read after each step, whose totals are in `info` and in traces."""

    workers: ClassVar[int] = 0
    """How many worker processes share the objects. With 0 they live in this process."""

    python: ClassVar[str | None] = None
    """The workers' Python, or its virtual environment. It needs NumPy, and not drsim."""

    timeout_seconds: ClassVar[float] = 300.0
    """How long one call may take in a worker, before the worker is stopped."""

    def reset(self, parameters: dict[str, float], signal: Any, rng: np.random.Generator) -> None:
        """Set the customer up, as if it had long been paying the reference price.

        Args:
            parameters: this customer's values by name.
            signal: that of the first interval, at the reference price.
            rng: the customer's random numbers. Its true baseline gets the same ones.
        """

    def step(self, signal: Any) -> tuple[float, float]:
        """Return the consumption in kWh and the discomfort in currency, for one more interval.

        Args:
            signal: the names of a `Signal`, as floats and as arrays over the rest of the day.
        """
        raise NotImplementedError("Define step(self, signal).")

    def close(self) -> None:
        """Release what the object holds. It is called once, when its episode is over."""
