"""Timing that the benchmarks share. Rivals take turns, so drift in the machine hits them alike."""

import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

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


def study():
    """The public data if DRSIM_DATA names it, and synthetic series otherwise."""
    from drsim.reproduce.study import Study

    data = os.environ.get("DRSIM_DATA")
    print(f"on {'public' if data else 'synthetic'} data")
    return Study(Path(data) if data else None, 0, False, "cpu", lambda stage, done: None)


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    # On Linux, ru_maxrss would count the parent's peak too.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def verdict(what: str, value: float, at_least: float = 0, at_most: float = float("inf")) -> bool:
    """Print a figure beside its goal, and return whether it holds."""
    holds = at_least <= value <= at_most
    goals = {f"at least {at_least:g}": at_least > 0, f"at most {at_most:g}": at_most < float("inf")}
    goal = " and ".join(text for text, applies in goals.items() if applies)
    print(f"{'ok   ' if holds else 'SHORT'} {what}: {value:.3g} (goal: {goal})")
    return holds
