"""A design from meters: its time and memory, and whether its range holds a known response.

`python rate_study.py 2000` takes 2,000 meter-years in place of 10,000.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from timing import peak_gigabytes, verdict

from drsim import agents, runs, tariffs
from drsim.scenario import load_scenario

INDEX = pd.date_range("2018-01-01", periods=8760, freq="h", tz="Etc/GMT+6", name="timestamp")
TODAY = {"fixed_per_month": 10, "energy": [{"rate": 0.2}]}
FLAT = 0.04


def write(path: Path, count: int) -> None:
    shape = 1 + 0.5 * np.exp(-((INDEX.hour.to_numpy() - 18.0) ** 2) / 8)
    kwh = np.random.default_rng(0).gamma(2, 0.4, (count, len(INDEX)))
    kwh *= shape
    names = [f"home_{number}" for number in range(count)]
    pd.DataFrame(kwh.round(3, out=kwh).T, INDEX, names, copy=False).reset_index().to_parquet(path)


def timed(command: str, path: Path) -> tuple[float, float]:
    """The CPU seconds and the peak memory of a command, with its report."""
    warnings.simplefilter("ignore")
    more = {"peak": "17-20", "ratio": 3} if command == "design" else {}
    start = time.process_time()
    getattr(runs, command)(path, tariff=TODAY, out=path.with_name(f"{path.stem}_{command}"), **more)
    return time.process_time() - start, peak_gigabytes()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def holds_the_truth(name: str, seed: int) -> bool:
    """Simulated households, whose response is scaled so that their elasticity is in the range.

    That elasticity is taken from another tariff, which doubles the price from 15 to 20 h.
    """
    overrides = {"seed": seed, "series": {"days": 42, "start": f"2023-{1 + seed:02}-01"}}
    scenario = load_scenario(name, overrides=overrides)

    def load_under(tariff) -> pd.DataFrame:
        return agents.simulate(scenario, tariffs.read_tariff(tariff), "day-ahead").load_kwh

    def change(tariff, first: int, end: int) -> float:
        peak = (flat.index.hour >= first) & (flat.index.hour < end) & (flat.index.day_of_week < 5)
        return load_under(tariff)[peak].sum().sum() / flat[peak].sum().sum() - 1

    flat = load_under(today := {"energy": [{"rate": FLAT, "sell": FLAT}]})
    doubled = {"energy": [{"rate": FLAT}, {"rate": 2 * FLAT, "hours": [15, 20], "days": "mon-fri"}]}
    elasticity = np.random.default_rng(seed).uniform(0.03, 0.115)
    scale = (2**-elasticity - 1) / change(doubled, 15, 20)
    design = tariffs.design_rate(flat, today, tariffs.Choices(peak="17-20", ratio=3)).design
    truth, stated = 100 * scale * change(design.content, 17, 20), design.peak_period_change_percent
    print(f"{name} {seed}: true {truth:.1f}%, stated {stated.low:.1f}% to {stated.high:.1f}%")
    return stated.low <= truth <= stated.high


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    many = int(sys.argv[1]) if sys.argv[1:] else 10_000
    held = sum(holds_the_truth(("mixed", "suburb")[seed % 2], seed) for seed in range(10))
    results = [verdict("populations of 10 whose change is in the range", held, at_least=8)]
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.parquet"), Path(folder, "large.parquet")
        apart(write, small, many // 10)
        apart(write, large, many)
        seconds = {name: apart(timed, name, small)[0] for name in ("design", "population", "bill")}
        whole, gigabytes = apart(timed, "design", large)
    print(f"CPU seconds for {many // 10:,} meter-years: {seconds}; design of {many:,}: {whole:.0f}")
    others = seconds["population"] + seconds["bill"]
    results += [
        verdict(f"GB for {many:,} meter-years", gigabytes, at_most=2),
        verdict("time over that of a tenth as many", whole / seconds["design"], at_most=12),
        verdict("time over that of population and bill", seconds["design"] / others, at_most=3),
    ]
    sys.exit(not all(results))
