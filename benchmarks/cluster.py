"""Ten times the meters from Parquet, on two new Dask workers: time, and memory per worker."""

import sys
import tempfile
import time
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from timing import peak_gigabytes, verdict

from drsim.learners import Workers, open_meters
from drsim.learners.baselines import estimate_baselines
from drsim.learners.identify import identify
from drsim.learners.targeting import estimate_savings
from drsim.reproduce.baselines import summer_afternoons
from drsim.reproduce.study import synthetic_readings

HOMES = synthetic_readings(256, 0, 92, "2017-05-15")
PRICE = np.random.default_rng(0).uniform(5, 150, len(HOMES.index))
EVENTS = summer_afternoons(HOMES)[-10:]
LEARNERS = {
    "target": (8192, lambda meters, workers: estimate_savings(meters, workers=workers).customers),
    "baseline": (
        2048,
        lambda meters, workers: estimate_baselines(meters, EVENTS, workers=workers).events,
    ),
    "identify": (128, lambda meters, workers: identify(meters, workers=workers).parameters),
}


def write_meters(path: Path, count: int) -> None:
    """In long form, sorted by meter."""
    rng, hours = np.random.default_rng(1), len(HOMES.index)
    schema = pa.schema(
        {"timestamp": pa.timestamp("s", "UTC"), "meter": pa.int64(), "load_kwh": pa.float32()}
    )
    with pq.ParquetWriter(path, schema) as file:
        for first in range(0, count, 256):
            load = HOMES.load_kwh.to_numpy().T * rng.uniform(0.9, 1.1, (256, hours)) - PRICE / 800
            meters = np.repeat(np.arange(first, first + 256), hours)
            table = pa.table([np.tile(HOMES.index.values, 256), meters, load.ravel()], schema)
            file.write_table(table[: (count - first) * hours])


def measure(name: str, count: int, folder: Path) -> tuple[float, float]:
    """Seconds and gigabytes. The workers' imports are not timed."""
    series = pd.DataFrame({"price": PRICE, "temperature_c": HOMES.temperature_c}, HOMES.index)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    write_meters(path := folder / "meters.parquet", count)
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        client.run(exec, "import drsim.learners.baselines, drsim.learners.identify")
        workers, start = Workers(scheduler=cluster.scheduler_address), time.perf_counter()
        meters = open_meters(path, prices=series["price"], weather=series["temperature_c"])
        found = LEARNERS[name][1](meters, workers)
        seconds, memory = time.perf_counter() - start, max(client.run(peak_gigabytes).values())
    assert found["meter"].nunique() == count
    each = f"{2000 * seconds / count:.1f} ms of a worker for each"
    print(f"{name}, {count:,} meters: {seconds:.0f} s, {each}, {memory:.2f} GB a worker")
    return seconds, memory


if __name__ == "__main__":
    results = []
    for name in sys.argv[1:] or LEARNERS:
        with tempfile.TemporaryDirectory() as folder:
            count = LEARNERS[name][0]
            small, large = (measure(name, size, Path(folder)) for size in (count, 10 * count))
        results += [
            verdict("time for ten times the meters", large[0] / small[0], at_most=12),
            verdict(
                "memory per worker for ten times the meters", large[1] / small[1], at_most=1.25
            ),
        ]
    sys.exit(not all(results))
