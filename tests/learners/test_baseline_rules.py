"""Day-matching rules against a case worked by hand, and events on the grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim.errors import InputError
from drsim.learners import Readings
from drsim.learners.baselines import DayMatching, estimate_baselines
from drsim.learners.baselines.rules import RULES

# The working days before Wednesday 15 November 2017, the latest first. The 10th is a holiday, the
# 8th has an event, and the clock goes back on the 5th. Those days and the weekends read 100.
LEVELS = {"11-14": 5, "11-13": 9, "11-09": 2, "11-07": 7, "11-06": 4, "11-03": 10, "11-02": 1}
LEVELS |= {"11-01": 6, "10-31": 3, "10-30": 13, "10-27": 8}
EVENTS = pd.DataFrame(
    {
        "start": ["2017-11-08 14:00", "2017-11-15 14:00"],
        "end": ["2017-11-08 16:00", "2017-11-15 16:00"],
    }
)
BY_HAND = {
    "average": 60 / 10,
    "iso-ne": 60 / 10,
    "weighted": np.average([5, 9, 2, 7, 4, 10, 1, 6, 3, 13], weights=0.9 ** np.arange(10)),
    "mid-8-of-10": (60 - 13 - 1) / 8,
    "ercot": (60 - 13 - 1) / 8,
    "high-3-of-10": (13 + 10 + 9) / 3,
    "low-2-of-5": (2 + 4) / 2,
    "morning-adjusted": 6 * (3.9 + 4.5) / 6,
    "caiso": 6 * (3 + 3 + 3.9) / 9,
    "pge": (13 + 10 + 9 + 7 + 6) / 5 * (3 + 3) / 9,
    "nyiso": (13 + 10 + 9 + 8 + 7) / 5,
    "nyiso-adjusted": 9.4 * 0.8,
    "pjm": (9 + 7 + 5 + 4) / 4 + (3.3 - 6.25 / 2),
}


def autumn(minutes=60):
    """A day's level from 14 to 16 h, and half of it otherwise."""
    index = pd.date_range("2017-09-15", "2017-11-17", freq=f"{minutes}min", tz="America/New_York")
    day = index.strftime("%m-%d")
    level = np.array([LEVELS.get(one, 6.0) for one in day], dtype=float)
    level[(index.day_of_week >= 5) | day.isin(["11-10", "11-08"])] = 100
    load = level * np.where(index.hour.isin([14, 15]), 1, 0.5)
    for hour, value in {10: 3, 11: 3, 12: 3.9, 13: 4.5, 14: 1, 15: 1}.items():
        load[(day == "11-15") & (index.hour == hour)] = value
    return Readings(pd.DataFrame({"a": load * minutes / 60}, index), minutes, "a", country="US")


def test_every_rule_has_a_case():
    assert set(RULES) <= set(BY_HAND)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("rule", BY_HAND)
def test_a_rule_gives_what_was_worked_out_by_hand(rule, minutes):
    last = estimate_baselines(autumn(minutes), EVENTS, rule).events.iloc[-1]
    assert last["baseline_kwh"] == pytest.approx(2 * BY_HAND[rule])
    assert last["reduction_kwh"] == pytest.approx(2 * BY_HAND[rule] - 2)


def test_a_weekend_event_takes_weekend_days():
    sunday = pd.DataFrame({"start": ["2017-11-12 14:00"], "end": ["2017-11-12 15:00"]})
    assert estimate_baselines(autumn(), sunday, "pjm").events["baseline_kwh"][0] == pytest.approx(
        100
    )


@settings(max_examples=15)
@given(st.integers(1, 10), st.floats(0.01, 1000), st.integers(0, 99))
def test_high_is_above_mid_is_above_low_in_any_unit(keep, unit, seed):
    readings = autumn()
    noise = np.random.default_rng(seed).lognormal(size=(len(readings.index), 1))
    readings = replace(readings, load_kwh=readings.load_kwh * 0 + noise * unit)
    low, mid, high = (
        estimate_baselines(readings, EVENTS[1:], DayMatching(10, keep, side)).events[
            "baseline_kwh"
        ][0]
        for side in ("low", "mid", "high")
    )
    assert low <= mid * (1 + 1e-12) and mid <= high * (1 + 1e-12)
    assert (keep == 10) == (high == pytest.approx(low))


def test_overlapping_and_outside_events_are_named():
    more = pd.DataFrame(
        {
            "start": ["2017-11-15 15:00", "2018-01-05 14:00"],
            "end": ["2017-11-15 17:30", "2018-01-05 16:00"],
        }
    )
    found = estimate_baselines(autumn(), pd.concat([EVENTS, more]), "average")
    said = {notice.code: notice.message for notice in found.notices}
    assert (
        "2017-11-15 15:00" in said["events_overlap"]
        and "2017-11-15 15:00" in said["events_off_grid"]
    )
    assert "2018-01-05 14:00" in said["events_outside_data"]
    assert list(found.events["hours"]) == [2, 4]
    with pytest.raises(InputError, match="no event lies within"):
        estimate_baselines(autumn(), more[1:], "average")
