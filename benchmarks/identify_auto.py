"""The time and the results of `identify --model auto`, beside those of an earlier release.

    python benchmarks/identify_auto.py [METERS]    # DRSIM_RELEASED names a checkout of 924cd55

The meters are equal numbers of `qp`, `backlog` and `thermal`, at a year of random prices.
The time is that of the second of two fits in one process, so it leaves out imports and compiling.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import verdict

from drsim.agents import simulate
from drsim.scenario import load_scenario

HERE = Path(__file__).absolute().parent.parent
KINDS = {"qp": ("total", "qp"), "backlog": ("backlog",), "thermal": ("thermal",)}
TIMED = """
import json, time, warnings
import pandas as pd
from drsim.data import read_series
from drsim.learners import read_meters
from drsim.learners.identify import identify
warnings.simplefilter("ignore")
load, price, air = pd.read_pickle("trial.pickle")
few, whole = (
    read_meters(read_series(some, "load", column="*"), prices=price, weather=air)
    for some in (load.iloc[: 24 * 28, :: load.shape[1] // 3], load)
)
identify(few, "auto", reference_price=40)
start = time.process_time()
found = identify(whole, "auto", reference_price=40)
seconds = time.process_time() - start
found.baseline.pivot(index="timestamp", columns="meter", values="baseline_kwh").to_pickle("found")
print(json.dumps([seconds, list(found.meters["model"]), int(found.meters["misfit"].sum())]))
"""


def compare(each: int, folder: Path) -> bool:
    groups = [
        load_scenario(kind).config.groups[0].model_dump(exclude_none=True) | {"count": each}
        for kind in KINDS
    ]
    trial = simulate({"groups": groups}, "random", "day-ahead")
    logged = trial.load_kwh, trial.trace["price"], trial.trace["temperature_c"]
    pd.to_pickle(logged, folder / "trial.pickle")
    true = trial.true_baseline_kwh.to_numpy()
    response, seconds, errors = trial.load_kwh.to_numpy() - true, {}, {}
    for name, tree in (("now", HERE), ("released", Path(os.environ["DRSIM_RELEASED"]))):
        settings = os.environ | {"PYTHONPATH": str(tree)}
        ran = subprocess.run(
            [sys.executable, "-c", TIMED], env=settings, cwd=folder, capture_output=True, text=True
        )
        if ran.returncode:
            sys.exit(ran.stderr)
        seconds[name], models, failed = json.loads(ran.stdout.splitlines()[-1])
        found = pd.read_pickle(folder / "found")[trial.load_kwh.columns].to_numpy()
        errors[name] = np.mean((found - true).std(axis=0) / response.std(axis=0))
        right = sum(model in [*KINDS.values()][n // each] for n, model in enumerate(models))
        print(
            f"{name}: {seconds[name] / len(models):.2f} s a meter-year; {right} meters of "
            f"the right kind, {failed} fail; the response errs by {errors[name]:.2%}",
            flush=True,
        )
    return all(
        [
            verdict("released time over ours", seconds["released"] / seconds["now"], at_least=4),
            verdict("our error over the released", errors["now"] / errors["released"], at_most=1.1),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not compare((int(sys.argv[1]) if sys.argv[1:] else 30) // 3, Path(folder)))
