"""What `settle` and `target` read of a baseline run, whether it is in memory or in a folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from drsim.data.runs import read_result, read_run_table
from drsim.errors import InputError, Notice
from drsim.folders.results import notices_in
from drsim.learners.baselines.learner import Baselines
from drsim.learners.baselines.measuring import QUANTILE_COLUMNS
from drsim.learners.baselines.portfolio import SeasonTotal
from drsim.learners.stored_tables import in_memory

_CARRIED = (
    "baseline_biased",
    "control_failed",
    "control_mismatch",
    "control_missing",
    "intervals_too_narrow",
    "load_raised",
    "meter_dominates",
    "meters_read_zero",
    "no_like_days",
    "undeclared_events",
)


@dataclass(frozen=True, eq=False)
class Recorded:
    """A finished baseline run. `cautions` are its warnings that `settle` and `target` repeat."""

    source: Baselines | Path
    error_correlation: float
    season_total: SeasonTotal | None
    cautions: tuple[Notice, ...]
    increase_total: SeasonTotal | None = None

    def table(self, name: str, numbers: Sequence[str]) -> pd.DataFrame:
        """`start`, `meter` and the `numbers`, in the order of time.

        A table by event also has `up`: whether the event asked for more load.
        """
        texts = ["direction"] * (bool(self.increase_total) and name != "placebo")
        table = self._rows(name, texts, numbers)
        return table.assign(up=table.pop("direction") == "up" if texts else False)

    def _rows(self, name: str, texts: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
        if isinstance(self.source, Baselines):
            table = in_memory(getattr(self.source, name), ["start", "meter", *texts, *numbers])
            return table.sort_values("start", kind="stable", ignore_index=True)
        table = read_run_table(path := self.source / f"{name}.csv", numbers, texts)
        if (twice := table.duplicated(["start", "meter"])).any():
            start, meter = table[twice].iloc[0, :2]
            raise InputError(
                f"{path}: '{meter}' occurs twice in the event of {start}. Remove one row."
            )
        moments = pd.to_datetime(table["start"], format="ISO8601", utc=True, errors="coerce")
        if moments.isna().any():
            return table
        return table.iloc[moments.argsort(kind="stable")].reset_index(drop=True)

    def distribution(self) -> pd.DataFrame:
        return self.table("distribution", ["reduction_kwh", "sd_kwh", *QUANTILE_COLUMNS])

    def placebo(self) -> pd.DataFrame | None:
        """None for a run from before placebo days were recorded."""
        source = self.source
        if (
            len(source.placebo)
            if isinstance(source, Baselines)
            else (source / "placebo.csv").exists()
        ):
            return self.table("placebo", ["reduction_kwh", "baseline_kwh", "hours", "weight"])
        return None


def recorded(run: Baselines | str | os.PathLike[str]) -> Recorded:
    if isinstance(run, Baselines):
        cautions = _carried(run.notices)
        return Recorded(run, run.error_correlation, run.season_total, cautions, run.increase_total)
    result = read_result(Path(run), "baseline")
    said, total = notices_in(result), None
    if season := result.get("season"):
        low, high, hours = season["low_kwh"], season["high_kwh"], result.get("meter_hours", 0)
        total = SeasonTotal(season["reduction_kwh"], low, high, result["meters"], hours)
    if raised := result.get("increase"):
        net, low, high = (-raised[key] for key in ("increase_kwh", "high_kwh", "low_kwh"))
        raised = SeasonTotal(net, low, high, raised["meters"], raised["meter_hours"])
    correlation = result.get("error_correlation") or 0.0
    return Recorded(Path(run), correlation, total, _carried(said), raised or None)


def _carried(notices: Sequence[Notice]) -> tuple[Notice, ...]:
    return tuple(
        Notice(one.code, f"From the baselines: {one.message}")
        for one in notices
        if one.code in _CARRIED
    )
