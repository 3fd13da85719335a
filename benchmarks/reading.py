"""The reader against pandas on 10 million readings of clean CSV, and its growth in Parquet."""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from timing import median_seconds, peak_gigabytes, verdict

from drsim.data import read_series

HOURS = 10_000
INDEX = pd.date_range("2023-01-01", periods=HOURS, freq="h", tz="America/Chicago")


def write(path: Path, meters: int, long: bool) -> Path:
    values = np.random.default_rng(0).gamma(2, 0.5, (meters, HOURS)).round(3)
    names = [f"home_{number}" for number in range(meters)]
    as_csv = path.suffix == ".csv"
    times = pa.array([time.isoformat() for time in INDEX] if as_csv else INDEX)
    if long:
        meter = pa.DictionaryArray.from_arrays(
            np.arange(meters, dtype=np.int32).repeat(HOURS), names
        )
        table = pa.table(
            {"timestamp": pa.chunked_array([times] * meters), "meter": meter, "kwh": values.ravel()}
        )
    else:
        table = pa.table({"timestamp": times, **dict(zip(names, values, strict=True))})
    if as_csv:
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    else:
        pyarrow.parquet.write_table(table, path)
    return path


def against_pandas(path: Path) -> float:
    def with_pandas() -> None:
        pd.to_datetime(pd.read_csv(path)["timestamp"], utc=True, format="ISO8601")

    seconds = median_seconds({"drsim": lambda: read_series(path), "pandas": with_pandas}, rounds=3)
    print(", ".join(f"{name} {taken:.2f} s" for name, taken in seconds.items()))
    return seconds["drsim"] / seconds["pandas"]


def measure(path: Path) -> tuple[float, float, float]:
    """Seconds and user CPU seconds (each the best of two), and gigabytes beyond the imports'."""
    before, times = peak_gigabytes(), []
    for _ in range(2):
        start = np.array([time.perf_counter(), os.times().user])
        read_series(path)
        times.append([time.perf_counter(), os.times().user] - start)
    return *np.min(times, axis=0), peak_gigabytes() - before


if __name__ == "__main__":
    results = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for layout, long in (("wide", False), ("long", True)):
            path = pool.submit(write, Path(folder, "clean.csv"), 1000, long).result()
            ratio = pool.submit(against_pandas, path).result()
            results.append(verdict(f"{layout} CSV, time over pandas'", ratio, at_most=2))
            small, large = (
                pool.submit(
                    measure, pool.submit(write, Path(folder, "a.parquet"), meters, long).result()
                ).result()
                for meters in (1000, 10_000)
            )
            print(
                f"{layout} Parquet: {small[0]:.2f} s, {small[2]:.2f} GB; then {large[0]:.2f} s, "
                f"{large[2]:.2f} GB"
            )
            for what, k in (("time", 0), ("user CPU time", 1), ("memory", 2)):
                results.append(
                    verdict(f"{what} for ten times as many", large[k] / small[k], at_most=12)
                )
    sys.exit(not all(results))
