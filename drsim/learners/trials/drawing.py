"""What chance decides in a pilot: the groups, and a schedule of prices."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from drsim.data.calendar import make_calendar
from drsim.learners.chunks import Meters, Tables, Workers, over_chunks
from drsim.learners.readings import Readings

TREATMENT, CONTROL = "treatment", "control"
# A fit learns most from the extremes. A fifth of the hours at the normal price shows a response
# that differs between dear and cheap hours.
_STEPS = (1, -1, 1, -1, 0)
_CANDIDATES = 32


def draw_groups(
    strata: pd.DataFrame,
    load_kw: pd.Series,
    meters: int | None,
    treated_share: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Line the meters up by their `strata` and their load, and draw lots within small blocks."""
    keys = [*strata.reindex(load_kw.index).astype(str).to_numpy().T][::-1]
    names = load_kw.index[np.lexsort([load_kw.fillna(np.inf).to_numpy(), *keys])]
    if meters:
        edges = np.arange(meters + 1) * len(names) // meters
        names = names[rng.integers(edges[:-1], edges[1:])]
    share = Fraction(treated_share).limit_denominator(20)
    block = np.arange(share.denominator) < share.numerator
    lots = rng.permuted(np.tile(block, (-(-len(names) // len(block)), 1)), axis=1).ravel()
    groups = pd.Series(np.where(lots[: len(names)], TREATMENT, CONTROL), names, name="group")
    return groups[load_kw.index[load_kw.index.isin(names)]].rename_axis("meter").reset_index()


@dataclass(frozen=True, eq=False)
class _BillRises:
    """For `steps` (candidates, intervals): each one's largest rise of a bill, per unit of swing."""

    steps: np.ndarray
    rows: np.ndarray

    def __call__(self, readings: Readings) -> Tables:
        load = np.nan_to_num(readings.load_kwh.to_numpy(float)[self.rows])
        size = np.abs(load).sum(axis=0)
        rises = (self.steps @ load[:, size > 0] / size[size > 0]).max(axis=1, initial=0)
        return {"rises": pd.DataFrame({"candidate": range(len(rises)), "rise": rises})}


def draw_prices(
    source: Meters,
    weeks: int,
    reference: float,
    swing: float,
    most_rise_percent: float,
    rng: np.random.Generator,
    workers: Workers | None,
) -> tuple[pd.Series, float]:
    """Hourly prices from the Monday after the readings, and the largest rise of a bill in percent.

    Each hour of the day is dear as often as cheap, in random order, so that neither the calendar
    nor the weather predicts a price. Bills are those of the last weeks of the readings.
    """
    clock = source.sample().clock
    monday = clock.dates[-1] + pd.Timedelta(days=7 - clock.dates[-1].day_of_week)
    start, end = (
        (monday + pd.Timedelta(weeks=count)).tz_localize(clock.index.tz, True, "shift_forward")
        for count in (0, weeks)
    )
    ahead = make_calendar(pd.date_range(start, end, freq="h", inclusive="left"), 60)
    days = np.resize(_STEPS, 7 * weeks)
    days[-1] -= days.sum()
    table = rng.permuted(np.tile(days[:, None], (_CANDIDATES, 1, 24)), axis=1)
    rows = np.flatnonzero(clock.day > clock.day[-1] - 7 * weeks)
    day = (clock.dates - monday).days.to_numpy()[clock.day[rows]] % (7 * weeks)
    job = _BillRises(table[:, day, clock.hour[rows].astype(int)].astype(float), rows)
    workers = workers and replace(workers, checkpoint=None, on_disk=False)
    rises = over_chunks(job, source, 500, "Bills", workers)["rises"].groupby("candidate").max()
    best, per_swing = int(rises["rise"].argmin()), 100 * rises["rise"].min() / reference
    if per_swing * swing > most_rise_percent:
        swing = np.floor(100 * most_rise_percent / per_swing) / 100
    prices = reference + swing * table[best, ahead.day, ahead.slot]
    return pd.Series(prices, ahead.index, name="price_per_mwh"), per_swing * swing
