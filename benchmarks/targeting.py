"""Targeting: a choice among a million, and the response model of 25,000 customers."""

import sys
import time

import numpy as np
import pandas as pd
from timing import median_seconds, peak_gigabytes, verdict

from drsim.learners import Readings
from drsim.learners.targeting import fit_response, select
from drsim.learners.targeting.response import BREAKPOINTS_C
from drsim.reproduce.study import synthetic_readings

CUSTOMERS, SAMPLE = 25_000, 10


def loop_of_lstsq(readings: Readings) -> None:
    """For each customer and hour: the line, and each breakpoint with 15% on either side."""
    for load in readings.load_kwh.to_numpy().T:
        for hour in range(24):
            air, own = readings.temperature_c[hour::24], load[hour::24]
            ones = np.ones(len(air))
            np.linalg.lstsq(np.c_[ones, air], own)
            for point in BREAKPOINTS_C["cooling"]:
                if 0.15 <= np.mean(air > point) <= 0.85:
                    np.linalg.lstsq(np.c_[ones, air, np.maximum(air - point, 0)], own)


def fitting() -> list[bool]:
    homes = synthetic_readings(500, 0, 92, "2017-06-01")
    load = np.tile(homes.load_kwh.to_numpy(), CUSTOMERS // 500)
    load *= np.random.default_rng(0).uniform(0.5, 2, CUSTOMERS)
    frame = pd.DataFrame(load, homes.index, copy=False).rename(columns=str)
    town = Readings(frame, 60, "made up", None, homes.temperature_c)
    few, ratios = town.only(town.meters[:SAMPLE]), []
    for _ in range(3):
        start = time.perf_counter()
        fit_response(town)
        ours = time.perf_counter() - start
        loop = median_seconds({"loop": lambda: loop_of_lstsq(few)}, 3)["loop"]
        ratios.append(loop * CUSTOMERS / SAMPLE / ours)
    print(f"{CUSTOMERS:,} customers: {ours:.1f} s")
    return [
        verdict("a loop of lstsq over the batch", np.median(ratios), at_least=100),
        verdict("gigabytes", peak_gigabytes(), at_most=4),
    ]


def choosing(count: int, share: float) -> bool:
    rng = np.random.default_rng(0)
    mean = rng.gamma(2, 0.3, 1_000_000)
    variance = (mean * rng.uniform(0.1, 1, len(mean))) ** 2
    target = share * np.sort(mean)[-count:].sum()
    assert select(mean, variance, target, count).optimal
    seconds = median_seconds(
        {"ours": lambda: select(mean, variance, target, count), "sort": lambda: np.argsort(mean)}, 5
    )
    what = f"argsorts to choose {count:,} of a million for {share:.1%} of their best mean"
    return verdict(what, seconds["ours"] / seconds["sort"], at_most=10)


if __name__ == "__main__":
    cases = ((1000, 0.9), (100_000, 0.9), (100_000, 0.995), (400_000, 0.5))
    sys.exit(not all([*fitting(), *(choosing(*case) for case in cases)]))
