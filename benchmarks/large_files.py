"""How `inspect` and `bill` grow with the meters, and the memory of a large `simulate`.

The files hold 92 days of 15-minute readings, sorted by time. Each command runs in a process of its
own, and its total must equal that of the readings that were written. At the full size the largest
file takes 6.5 GB and `simulate` 40 GB, in the folder for temporary files.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from timing import verdict

TARIFF = """fixed_per_day = 0.5
[[energy]]
rate = 0.3
hours = [16, 21]
[[energy]]
rate = 0.1
[[demand]]
rate = 5
"""


def readings_wh(meters: int, days: int) -> Iterator[tuple[pd.DatetimeIndex, np.ndarray]]:
    """Six hours at a time: their intervals, and the readings by interval and meter."""
    index = pd.date_range("2024-06-01", periods=96 * days, freq="15min", tz="America/Chicago")
    rng = np.random.default_rng(0)
    for first in range(0, len(index), 24):
        times = index[first : first + 24]
        usual = 100 + 300 * np.sin(np.pi * times.hour.to_numpy() / 24) ** 4
        yield (
            times,
            usual.astype(np.int16)[:, None] + rng.integers(500, size=(24, meters), dtype=np.int16),
        )


def as_bytes(texts: list[str]) -> np.ndarray:
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1)


def write_csv(path: Path, names: list[str], days: int, wide: bool) -> int:
    """Returns the Wh in all. Every cell has a fixed width, so that lines are rows of an array."""
    cells, total = as_bytes([f",{wh / 1000:.3f}" for wh in range(1000)]), 0
    keys = as_bytes([f",{name}" for name in names])
    with path.open("wb") as file:
        file.write(",".join(["timestamp", *(names if wide else ["meter", "kwh"])]).encode() + b"\n")
        for times, wh in readings_wh(len(names), days):
            total += int(wh.sum(dtype=np.int64))
            for stamp, own in zip(as_bytes([one.isoformat() for one in times]), wh, strict=True):
                parts = [cells[own].reshape(1, -1)] if wide else [keys, cells[own]]
                rows = len(parts[0])
                parts = [np.tile(stamp, (rows, 1)), *parts, np.full((rows, 1), 10, np.uint8)]
                file.write(np.hstack(parts))
    return total


def write_parquet(path: Path, names: list[str], days: int, wide: bool) -> int:
    if wide:
        times, wh = zip(*readings_wh(len(names), days), strict=True)
        whole = np.concatenate(wh)
        columns = dict(zip(names, whole.T / 1000, strict=True))
        pq.write_table(pa.table({"timestamp": times[0].append(times[1:]), **columns}), path)
        return int(whole.sum(dtype=np.int64))
    keys, total = pa.array(names * 24), 0
    kinds = {"timestamp": pa.timestamp("us", "America/Chicago"), "meter": keys.type, "kwh": "f8"}
    with pq.ParquetWriter(path, schema := pa.schema(kinds)) as file:
        for times, wh in readings_wh(len(names), days):
            total += int(wh.sum(dtype=np.int64))
            file.write_table(
                pa.table([times.repeat(len(names)), keys, wh.ravel() / 1000], schema=schema)
            )
    return total


class Ran(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def run(*arguments: object) -> Ran:
    start = time.perf_counter()
    command = [sys.executable, "-m", "drsim", *map(str, arguments)]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, seconds = os.waitstatus_to_exitcode(status), time.perf_counter() - start
        output.seek(0)
        printed = output.read().decode()
    if process.returncode:
        sys.exit(printed)
    return Ran(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, printed)


def reading(folder: Path, kind: str, meters: int, days: int, wide: bool) -> dict[str, Ran]:
    path, out, found = folder / f"meters.{kind}", folder / "bills", {}
    (tariff := folder / "tariff.toml").write_text(TARIFF)
    names = [f"m{number:06}" for number in range(meters)]
    # A child's peak of memory counts its parent's, so the file is written in another process.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        write = write_csv if kind == "csv" else write_parquet
        kwh = pool.submit(write, path, names, days, wide).result() / 1000
    found["inspect"] = run("inspect", path, "--json")
    printed = found["inspect"].output
    totals = [json.JSONDecoder().raw_decode(printed, printed.index("{"))[0]["total_kwh"]]
    found["bill"] = run("bill", path, "--tariff", tariff, "--out", out)
    totals.append(pd.read_csv(out / "bills.csv")["load_kwh"].sum())
    np.testing.assert_allclose(totals, kwh, rtol=1e-9)
    for command, (seconds, gigabytes, _) in found.items():
        size = f"{meters:,} meters in {path.stat().st_size / 1e9:.2f} GB of {kind}"
        print(f"{command}, {size}: {seconds:.1f} s and {gigabytes:.2f} GB", flush=True)
    shutil.rmtree(out)
    path.unlink()
    return found


def simulating(folder: Path, customers: int) -> bool:
    (scenario := folder / "s.toml").write_text(
        f'[[groups]]\nmodel = "backlog"\ncount = {customers}'
    )
    seconds, gigabytes, _ = run("simulate", scenario, "--out", out := folder / "simulated")
    written = sum(file.stat().st_size for file in out.iterdir()) / 1e9
    print(f"simulate, a year of {customers:,} customers: {seconds:.0f} s, {written:.1f} GB written")
    return verdict("simulate, GB of memory", gigabytes, at_most=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="csv, parquet or simulate; by default all")
    parser.add_argument("--meters", type=int, default=2000, help="and ten times as many")
    parser.add_argument("--days", type=int, default=92)
    parser.add_argument("--customers", type=int, default=100_000)
    parser.add_argument("--wide", action="store_true", help="a column per meter")
    given = parser.parse_args()
    results = []
    for part in given.parts or ("csv", "parquet", "simulate"):
        with tempfile.TemporaryDirectory() as place:
            if part == "simulate":
                results.append(simulating(Path(place), given.customers))
                continue
            few, many = (
                reading(Path(place), part, count, given.days, given.wide)
                for count in (given.meters, 10 * given.meters)
            )
        for name, (seconds, gigabytes, _) in many.items():
            what = f"{name} of {part}, for ten times the meters"
            results += [
                verdict(f"{what}: time", seconds / few[name].seconds, at_most=12),
                verdict(f"{what}: memory", gigabytes / few[name].gigabytes, at_most=1.5),
                verdict(f"{name} of {part}, GB of memory", gigabytes, at_most=2),
            ]
    sys.exit(not all(results))
