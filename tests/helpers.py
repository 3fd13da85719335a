"""Small scenarios for the tests."""

import numpy as np
import pandas as pd

from drsim.scenario import load_scenario

SCENARIOS = ["backlog", "qp", "thermal", "mixed"]
ENV_IDS = {"real-time": "drsim/RealTimePricing-v0", "day-ahead": "drsim/DayAheadPricing-v0"}
OBJECTIVES = ["welfare", "tracking", "profit"]


def small_content(name="mixed", **changes):
    """A built-in scenario with a tenth of its customers, for 16 days in episodes of two."""
    groups = load_scenario(name, overrides={"series": {"days": 28}}).config.groups
    groups = [g.model_dump(exclude_none=True) | {"count": g.count // 10} for g in groups]
    series = {"days": 16, "start": "2023-07-03"} | changes.pop("series", {})
    return {"name": name, "episode_days": 2, "groups": groups, "series": series} | changes


def small(name="mixed", **changes):
    return load_scenario(small_content(name, **changes))


def write_series(path, header, values, start="2023-01-02", zone="UTC", minutes=60):
    """A tidy CSV. `header` is one name, or a list with a column of `values` each."""
    index = pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz=zone)
    frame = pd.DataFrame(np.asarray(values), columns=np.atleast_1d(header))
    frame.insert(0, "timestamp", [stamp.isoformat(timespec="minutes") for stamp in index])
    frame.to_csv(path, index=False)
    return path
