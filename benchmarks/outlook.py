"""How well `outlook` predicts: a second winter in Québec, and simulated houses with a known truth.

python benchmarks/outlook.py quebec DATA/quebec/substation_a.csv
python benchmarks/outlook.py simulated [RUNS]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

from drsim import runs
from drsim.learners import read_meters
from drsim.learners.baselines import estimate_baselines
from drsim.learners.outlook import predict_impacts


def scores(table: pd.DataFrame) -> str:
    """`table` has the predicted events with their `true_kwh`, and the `plain_kwh` of the mean."""
    errors = table[["reduction_kwh", "plain_kwh"]].sub(table["true_kwh"], axis=0)
    rms, absolute = (errors**2).mean() ** 0.5, errors.abs().mean()
    covered = table["true_kwh"].between(table["low_kwh"], table["high_kwh"]).mean()
    kept = (table["true_kwh"] >= table["promise_kw"] * table["hours"]).mean()
    return (
        f"{len(table)} events: RMSE {rms.iloc[0] / rms.iloc[1]:.2f} and MAE "
        f"{absolute.iloc[0] / absolute.iloc[1]:.2f} of the plain mean's, bias "
        f"{errors.iloc[:, 0].sum() / table['true_kwh'].sum():+.0%}, covered {covered:.0%}, "
        f"promise kept {kept:.0%}"
    )


def predicted(found, weather, events, true_kwh, **options) -> pd.DataFrame:
    table = predict_impacts(found, weather, events[["start", "end"]], **options).events
    hours = (table["end"] - table["start"]) / pd.Timedelta(hours=1)
    plain = found.season_total.reduction_kwh / found.season_total.meter_hours
    plain *= found.season_total.meters * hours
    return table.assign(hours=hours, true_kwh=np.asarray(true_kwh), plain_kwh=plain)


def quebec(path: str) -> None:
    readings, events = read_meters(path), path.replace(".csv", "_events.csv")
    whole = estimate_baselines(readings, events).portfolio
    first, second = whole[whole["start"] < "2023-07"], whole[whole["start"] > "2023-07"]
    for since in ("2022-01-01", "2022-10-15"):
        some = readings.during(*readings.index.searchsorted([since, "2023-04-01"]))
        found = estimate_baselines(some, first[["start", "end"]])
        print(
            f"readings from {since}:",
            scores(predicted(found, path, second, second["reduction_kwh"])),
        )


def season(seed: int, year: int):
    """Seven houses through a summer, with up to 24 events on its hottest days."""
    scenario = {
        "seed": seed,
        "series": {"days": 150, "start": f"{year}-05-01"},
        "groups": [{"model": "thermal", "count": 7}],
        "events": {"season_days": 120, "most_events": 24},
    }
    tables = runs.simulate(scenario, env="events", seed=seed + year).tables
    saved, events = (tables["true_baseline"] - tables["load"]).sum(axis=1), tables["events"]
    true = [saved[(saved.index >= a) & (saved.index < b)].sum() for a, b in events.to_numpy()]
    return read_meters(tables["load"], weather=tables["weather"]), tables["weather"], events, true


def simulated(count: str = "10") -> None:
    found: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for seed in range(100, 100 + int(count)):
        readings, weather, events, true = season(seed, 2023)
        whole, order = estimate_baselines(readings, events), np.arange(len(events))
        following = season(seed, 2024)[1:]
        found["next season"].append(predicted(whole, *following))
        found["next season, no spread"].append(predicted(whole, *following, season_spread=0))
        for name, held in (
            ("every third", order % 3 == 2),
            ("second half", order >= len(order) / 2),
        ):
            if (~held).sum() >= 3:
                marked = events.assign(direction=np.where(held, "exclude", "down"))
                some = estimate_baselines(readings, marked)
                found[name].append(predicted(some, weather, events[held], np.array(true)[held]))
        for name, tables in found.items():
            print(f"{seed - 99} runs, {name}:", scores(pd.concat(tables)), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"quebec": quebec, "simulated": simulated}[sys.argv[1]](*sys.argv[2:])
