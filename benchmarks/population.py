"""What `drsim population` costs, and how well it finds devices.

    python benchmarks/population.py [METERS]     CPU, memory and Dask, at METERS and 3 times that
    DRSIM_DATA=... python benchmarks/population.py accuracy

METERS is 1,500 by default. Below 1,400 the file is small enough to be read whole.
"""

import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from timing import peak_gigabytes, verdict

from drsim import runs
from drsim.data import synthetic
from drsim.data.calendar import make_calendar
from drsim.learners import read_meters
from drsim.learners.population import find_devices
from drsim.learners.population.added import Additions, cloudy_kw
from drsim.learners.population.solar import clear_sky

PLACE = (47.4, 8.5)


def write_meters(folder: Path, count: int) -> None:
    index = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Zurich")
    clock, air = make_calendar(index, 60), synthetic.temperature_c(index, 0)
    more = Additions(clock, air, cloudy_kw(clock, clear_sky(clock, PLACE)[0], 0), 0)
    rng, kinds = np.random.default_rng(0), {"ev": 0.15, "solar": 0.2, "heat_pump": 0.3}
    schema = pa.table({"meter": [""], "timestamp": index[:1], "kwh": [0.0]}).schema
    with pq.ParquetWriter(folder / "load.parquet", schema) as file:
        for name in (f"home_{k}" for k in range(count)):
            owned = [more.device(kind, name)[0] for kind in kinds if rng.random() < kinds[kind]]
            kwh = (rng.gamma(3, 0.15, 8760) + sum(owned)).round(3)
            file.write_table(pa.table([[name] * 8760, index, kwh], schema=schema))
    pd.DataFrame({"temperature_c": air}, index.rename("timestamp")).to_csv(folder / "weather.csv")


def one_run(folder: Path, jobs: int) -> None:
    began, wall = time.process_time(), time.perf_counter()
    load, weather, out = folder / "load.parquet", folder / "weather.csv", folder / f"out{jobs}"
    runs.population(load, weather=weather, location=PLACE, jobs=jobs, out=out, overwrite=True)
    print(json.dumps([time.process_time() - began, peak_gigabytes(), time.perf_counter() - wall]))


def cost(count: int) -> bool:
    def measured(folder: Path, jobs: int) -> list[float]:
        return json.loads(subprocess.check_output([sys.executable, __file__, folder, str(jobs)]))

    with tempfile.TemporaryDirectory() as name:
        write_meters(folder := Path(name), count)
        small, shared = measured(folder, 1), measured(folder, 2)
        same = filecmp.cmp(folder / "out1/devices.csv", folder / "out2/devices.csv", False)
        write_meters(folder, 3 * count)
        large = measured(folder, 1)
    print(f"{small[2]:.0f} s in one process, {shared[2]:.0f} s on Dask with two; alike: {same}")
    print(f"{small[1]:.2f} GB for {count:,} meter-years, {large[1]:.2f} GB for {3 * count:,}")
    quick = verdict("ms of CPU for each meter-year", 1e3 * large[0] / (3 * count), at_most=50)
    return verdict("memory at 3 times the meters", large[1] / small[1], at_most=1.2) & quick & same


def accuracy(data: Path) -> bool:
    def error(found: pd.Series, true: np.ndarray) -> float:
        return 100 * np.median(np.abs(found / np.nansum(true, axis=0) - 1))

    def table(path: str) -> np.ndarray:
        return pd.read_csv(data / path, index_col=0).to_numpy()

    net, sun = (
        read_meters(data / "fontana_solar/net_kwh.csv"),
        table("fontana_solar/true_solar_kwh.csv"),
    )
    laid = sun[:, np.arange(9) % 8]
    others = np.resize(table("fontana/load_kwh.csv")[:, 8:], laid.shape) - laid
    others = replace(net, load_kwh=pd.DataFrame(others, net.index).rename(columns=str))
    holds = True
    for what, readings, true in (("solar", net, sun), ("solar on other homes", others, laid)):
        found = find_devices(readings, (34.1, -117.4)).table["solar_kwh"]
        holds &= verdict(f"{what}, median error in %", error(found, true), at_most=12)
    without = find_devices(replace(net, load_kwh=net.load_kwh + sun), (34.1, -117.4)).table
    holds &= verdict("kWh of solar in homes without", without["solar_kwh"].sum(), at_most=0)
    pumps = data / "swiss_heat_pumps"
    found = find_devices(read_meters(pumps / "load_kwh.csv", weather=pumps / "temperature.csv"))
    off = error(found.table["heating_kwh"], table("swiss_heat_pumps/true_heat_pump_kwh.csv"))
    return holds & verdict("heating, median error in %", off, at_most=25)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 3:
        one_run(Path(sys.argv[1]), int(sys.argv[2]))
    elif sys.argv[1:] == ["accuracy"]:
        sys.exit(not accuracy(Path(os.environ["DRSIM_DATA"])))
    else:
        sys.exit(not cost(int(sys.argv[1]) if sys.argv[1:] else 1500))
