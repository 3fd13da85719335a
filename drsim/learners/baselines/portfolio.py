"""All meters together: intervals for each event and for the season, and the test on placebo days.

Neighbours err together, so everything here is calibrated on the errors of the sum itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drsim.learners.baselines.calibration import LEAST_PLACEBO_DAYS, calibrate, ends_of
from drsim.learners.baselines.like_days import Days, most_alike
from drsim.learners.baselines.measuring import SUMMED
from drsim.learners.baselines.season import Season, SeasonError

_DESCRIBING = ["first", "day", "day_off", "temperature_c"]


@dataclass(frozen=True)
class SeasonTotal:
    """The reduction, or load impact, over all events of one direction and all meters.

    Attributes:
        reduction_kwh: the baseline less the metered load.
        low_kwh, high_kwh: its interval.
        meters: the number that have a baseline.
        meter_hours: the sum of their hours in events.
    """

    reduction_kwh: float
    low_kwh: float
    high_kwh: float
    meters: int
    meter_hours: float


@dataclass(frozen=True, eq=False)
class SelfTest:
    """The portfolio's baseline on the placebo days most like the events, where nothing was saved.

    Attributes:
        days: `start`, the `reduction_kwh` that was found and its interval, `baseline_kwh`, and the
            day's `weight`. An interval is calibrated on the days before it alone.
        bias_percent, rmse_percent: of the baseline, by those weights. A positive bias pays for
            what was not saved.
        covered, tested: how many of the intervals hold zero, and how many there are.
        control_correlation: between the loads of the enrolled meters and of the comparison group.
        uncorrected_rmse_percent: without that group. Both are NaN if there is none.
    """

    days: pd.DataFrame
    bias_percent: float
    rmse_percent: float
    covered: int
    tested: int
    control_correlation: float
    uncorrected_rmse_percent: float


@dataclass(frozen=True, eq=False)
class SummedEvent:
    """One event for the whole portfolio. `table` has a row for each of its placebo `days`."""

    start: pd.Timestamp
    days: Days
    table: dict[str, np.ndarray]

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.table["size"] > 0, self.table["error"], np.nan)[:-1]

    def margins(self, position: int, level: float) -> np.ndarray:
        """For the day at `position`, from the placebo days before it."""
        errors, sizes = self.errors[:position], self.table["size"][: position + 1]
        spread = calibrate(errors[:, None, None], sizes[:, None, None], self.days.until(position))
        return spread.quantiles(ends_of(level)).ravel()


def summed_events(rehearsals: pd.DataFrame) -> list[SummedEvent]:
    by_day = rehearsals.groupby(["start", "first"])
    table = by_day.sum().assign(
        **by_day[["group", "surprise"]].mean(), **by_day[_DESCRIBING[1:]].first()
    )
    table = table.reset_index()
    columns = {name: table[name].to_numpy() for name in table.columns[1:]}
    events = []
    for rows in table.groupby("start").indices.values():
        own = {name: values[rows] for name, values in columns.items()}
        events.append(
            SummedEvent(
                table["start"].iloc[rows[0]], Days(*(own[name] for name in _DESCRIBING)), own
            )
        )
    return events


def by_event(sums: pd.DataFrame, events: list[SummedEvent], level: float) -> pd.DataFrame:
    table = sums.groupby("start")[[*SUMMED, "meters"]].sum(min_count=1)
    # Where the comparison group's meters err more than on placebo days, so do the enrolled ones.
    margins = np.array(
        [one.margins(len(one.errors), level) * max(one.table["surprise"][0], 1) for one in events]
    )
    table.insert(1, "low_kwh", table["reduction_kwh"] + margins[:, 0])
    table.insert(2, "high_kwh", table["reduction_kwh"] + margins[:, 1])
    return table.assign(
        like_days=[one.days.like_count for one in events],
        net_kwh=table["reduction_kwh"] - table[["preheat_kwh", "rebound_kwh"]].sum(axis=1),
        sd_kwh=np.ptp(margins, axis=1) / np.ptp(ndtri(ends_of(level))),
        meter_hours=sums.groupby("start")["hours"].sum(),
    ).reset_index()


def season_error(events: list[SummedEvent], surprise: float = 0.0) -> SeasonError:
    """Estimate the error of the season's total reduction.

    `surprise` is the comparison group's own error over the season, in units of its error on a
    placebo day.
    """
    season = Season(events[-1].days.day[-1] + 1, 1)
    for one in events:
        season.add(one.days, one.errors[:, None], one.table["size"][:, None], np.zeros(1, int))
    error = season.error()
    shown = surprise * season.summed_sd / len(events)
    return replace(error, sd=np.maximum(error.sd, np.hypot(shown, error.bias_sd)))


def self_test(events: list[SummedEvent], index: pd.DatetimeIndex, level: float) -> SelfTest:
    rows = []
    for day in most_alike([one.days for one in events]):
        event, position = events[day.event], day.position
        if np.isfinite(error := event.errors[position]):
            enough = np.isfinite(event.errors[:position]).sum() >= LEAST_PLACEBO_DAYS
            low, high = event.margins(position, level) - error if enough else (np.nan, np.nan)
            own = {name: values[position] for name, values in event.table.items()}
            rows.append(own | {"low_kwh": low, "high_kwh": high, "weight": day.weight})
    table = pd.DataFrame(rows)
    table = table.assign(
        start=index[table["first"]], reduction_kwh=-table["error"], baseline_kwh=table["baseline"]
    )
    load = table["baseline"] + table["error"]

    def mean(values: pd.Series) -> float:
        return float(np.average(values, weights=table["weight"]))

    percent, compared = 100 / (mean(load.abs()) or math.nan), table["group"].notna().any()
    return SelfTest(
        table[["start", "reduction_kwh", "low_kwh", "high_kwh", "baseline_kwh", "weight"]],
        percent * mean(table["reduction_kwh"]),
        percent * mean(table["error"] ** 2) ** 0.5,
        int(((table["low_kwh"] <= 0) & (table["high_kwh"] >= 0)).sum()),
        int(table["low_kwh"].count()),
        _moved_together(events),
        percent * mean((table["error"] + table["correction"]) ** 2) ** 0.5
        if compared
        else math.nan,
    )


def _moved_together(events: list[SummedEvent]) -> float:
    """The correlation of the two groups' loads over an event's placebo days: the events' median."""
    found = []
    for event in events:
        own = event.table
        with np.errstate(invalid="ignore", divide="ignore"):
            loads = np.array([(own["baseline"] + own["error"]) / own["readings"], own["group"]])[
                :, :-1
            ]
            if (both := np.isfinite(loads).all(axis=0)).sum() >= LEAST_PLACEBO_DAYS:
                found.append(np.nan_to_num(np.corrcoef(loads[:, both])[0, 1]))
    return float(np.median(found)) if found else math.nan
