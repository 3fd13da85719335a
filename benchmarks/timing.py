"""Timing that the benchmarks share. Rivals take turns, so drift in the machine hits them alike."""

import resource
import statistics
import sys
import time
from collections.abc import Callable

TURN_SECONDS = 0.2


def median_seconds(rivals: dict[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """The median time of a call to each function. In its turn, each is called for TURN_SECONDS."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for function in rivals.values():
        function()
    for _ in range(rounds):
        for name, function in rivals.items():
            end = time.perf_counter() + TURN_SECONDS
            while (start := time.perf_counter()) < end:
                function()
                times[name].append(time.perf_counter() - start)
    return {name: statistics.median(taken) for name, taken in times.items()}


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def verdict(what: str, value: float, at_least: float = 0, at_most: float = float("inf")) -> bool:
    """Print a figure beside its goal, and return whether it holds."""
    holds = at_least <= value <= at_most
    goal = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"{'ok   ' if holds else 'SHORT'} {what}: {value:.3g} (goal: {goal})")
    return holds
