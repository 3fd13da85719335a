"""Random pilots on the Swiss homes, whose true effect is planted, and `impact` on many meters."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from large_files import run, write_parquet
from timing import verdict

from drsim import NoticeWarning, runs
from drsim.learners import Readings, read_meters

SINCE, HOURS = "2018-11-19", "17-20"


def pilots(homes: Readings, count: int, size: int, cut: float, shifted: bool) -> pd.DataFrame:
    """Each pilot's effects beside their `truth`, which is that of its treated homes."""
    rng, index, rows = np.random.default_rng([size, round(100 * cut), shifted]), homes.index, []
    during = index >= SINCE
    peak = during & index.hour.isin([17, 18, 19]) & (index.day_of_week < 5)
    for _ in range(count):
        load = homes.load_kwh.iloc[:, rng.permutation(len(homes.meters))[:size]]
        treated = np.arange(size) % 2 == 0
        saved = cut * np.nan_to_num(load.to_numpy()) * np.outer(peak, treated)
        change = shifted * np.roll(saved, 3, axis=0) - saved
        groups = pd.Series(np.where(treated, "treatment", "control"), load.columns)
        found = runs.impact(
            replace(homes, load_kwh=load + change), groups=groups, since=SINCE, hours=HOURS
        ).tables
        kept = treated & (found["meters"]["left_out"] == "").to_numpy()
        truth = [
            100 * change[mask][:, kept].sum() / np.nansum(load.to_numpy()[mask][:, kept])
            for mask in (peak, during & ~peak, during)
        ]
        rows.append(found["effects"].assign(truth=truth))
    return pd.concat(rows)


def swiss(count: int) -> list[bool]:
    homes, results = read_meters(Path(os.environ["DRSIM_DATA"], "swiss", "load_kwh.csv")), []
    for name, cut, shifted in (
        ("nothing", 0, False),
        ("a shift", 0.1, True),
        ("a saving", 0.1, False),
    ):
        for period, own in pilots(homes, count, 270, cut, shifted).groupby("period", sort=False):
            error, what = own["change_percent"] - own["truth"], f"{name}, {period}"
            covered = 100 * own["truth"].between(own["low_percent"], own["high_percent"]).mean()
            results += [
                verdict(f"{what}: bias, points", abs(error.mean()), at_most=1),
                verdict(f"{what}: standard deviation, points", error.std(), at_most=4.5),
                verdict(f"{what}: 90% intervals that cover, %", covered, 87, 93),
            ]
    for effect in (10, 15):
        size = runs.pilot(homes, HOURS, effect).result["meters_needed"]
        found = pilots(homes, count, size, effect / 100, False).query("period == 'peak'")
        power = 100 * (found["high_percent"] < 0).mean()
        results.append(
            verdict(f"power for {effect}% with the {size} meters named, %", power, 73, 87)
        )
    return results


def large(meters: int) -> list[bool]:
    names = [f"m{number:06}" for number in range(meters)]
    with tempfile.TemporaryDirectory() as folder:
        path, groups = Path(folder, "meters.parquet"), Path(folder, "groups.csv")
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_parquet, path, names, 92, False).result()
        pd.DataFrame({"meter": names, "group": np.resize(["treatment", "control"], meters)}).to_csv(
            groups
        )
        opening = f"from drsim.learners import open_meters; open_meters({str(path)!r})"
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", opening], check=True)
        reading = time.perf_counter() - start
        options = ("--since", "2024-07-15", "--hours", HOURS, "--out", Path(folder, "out"))
        ran = run("impact", path, "--groups", groups, *options)
    return [
        verdict(
            f"impact on {meters:,} meters, over reading them", ran.seconds / reading, at_most=2
        ),
        verdict("its memory, GB", ran.gigabytes, at_most=2),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pilots", type=int, default=200, help="of each kind; 0 for none")
    parser.add_argument("--meters", type=int, default=100_000, help="0 for none")
    given = parser.parse_args()
    warnings.simplefilter("ignore", NoticeWarning)
    results = large(given.meters) if given.meters else []
    results += swiss(given.pilots) if given.pilots and "DRSIM_DATA" in os.environ else []
    sys.exit(not all(results))
