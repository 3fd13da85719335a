import numpy as np
import pandas as pd
import pytest
from helpers import small, small_content, write_series
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError
from drsim.scenario import load_scenario


def test_synthetic_series_have_daily_weekly_and_seasonal_shape_and_spikes():
    inputs = load_scenario("backlog").inputs
    index = inputs.index
    price, air = pd.Series(inputs.wholesale_price, index), pd.Series(inputs.temperature_c, index)
    load = inputs.load_kwh.sum(axis=1)
    for series in (price, load):
        assert series[index.hour == 18].mean() > 1.4 * series[index.hour == 3].mean()
        assert series[index.month == 7].mean() > 1.1 * series[index.month == 4].mean()
    for series in (price, inputs.load_kwh["business"]):
        assert series[index.day_of_week < 5].mean() > 1.05 * series[index.day_of_week >= 5].mean()
    assert air[index.month == 7].mean() > air[index.month == 1].mean() + 15
    assert air[index.hour == 15].mean() > air[index.hour == 3].mean() + 5
    assert 0 < (price > 3 * price.median()).mean() < 0.02


@settings(max_examples=30)
@given(st.integers(5, 70), st.integers(1, 9), st.integers(3, 5))
def test_no_training_episode_or_its_forecast_touches_a_held_out_day(days, length, every):
    content = {"groups": [{"model": "backlog", "count": 1}], "episode_days": length}
    series = {
        "days": days,
        "timezone": "Europe/London",
        "start": "2023-03-01",
    }
    calendar = load_scenario(content | {"series": series, "holdout": {"every": every}}).calendar
    held_out = np.r_[~calendar.training_intervals, np.zeros(48, bool)]
    for start in calendar.training_starts:
        assert not held_out[start : start + 24 * calendar.episode_days + 23].any()
    for start in calendar.held_out_starts:
        assert held_out[start : start + 24 * calendar.held_out_episode_days - 1].all()


def test_held_out_days_by_date():
    calendar = small(holdout={"since": "2023-07-15"}).calendar
    assert calendar.held_out.tolist() == [False] * 12 + [True] * 4
    assert calendar.held_out_starts.tolist() == [12 * 24, 14 * 24]
    calendar = small(holdout={"days": ["2023-07-04", ["2023-07-10", "2023-07-11"]]}).calendar
    assert np.flatnonzero(calendar.held_out).tolist() == [1, 7, 8]
    assert calendar.held_out_starts.tolist() == [24, 7 * 24, 8 * 24]


def test_a_short_series_gets_short_episodes_and_says_so():
    scenario = small(episode_days=7, series={"days": 9})
    assert scenario.calendar.episode_days == 2
    assert [notice.code for notice in scenario.notices] == ["short_episodes"]


def test_series_of_other_steps_and_zones_are_aligned(tmp_path):
    prices = write_series(
        tmp_path / "p.csv", "price", np.arange(24 * 9) % 100, zone="Europe/Berlin"
    )
    load = write_series(tmp_path / "l.csv", "a", np.full(96 * 9, 0.25), minutes=15)
    inputs = load_scenario(small_content(step_minutes=30), prices=prices, load=load).inputs
    assert inputs.index[0].isoformat() == "2023-01-02T01:00:00+01:00"
    assert inputs.wholesale_price[:4].tolist() == [1, 1, 2, 2]
    np.testing.assert_allclose(inputs.load_kwh, 0.5)


def test_a_load_file_may_hold_price_and_temperature(tmp_path):
    rows = np.tile([2.0, 5.0, -3.0], (24 * 8, 1))
    load = write_series(tmp_path / "l.csv", ["load_kwh", "price_p_kwh", "temperature_c"], rows)
    inputs = load_scenario(small_content(), load=load).inputs
    assert (inputs.wholesale_price[0], inputs.temperature_c[0]) == (50, -3)
    assert list(inputs.load_kwh.columns) == ["load_kwh"]


def test_a_short_gap_is_bridged_and_a_long_one_costs_its_day(tmp_path):
    values = np.tile(np.arange(24.0), 16)
    values[5:7] = values[24 * 3 + 2 : 24 * 3 + 12] = np.nan
    scenario = load_scenario(
        small_content(), prices=write_series(tmp_path / "p.csv", "price", values)
    )
    np.testing.assert_allclose(scenario.inputs.wholesale_price, np.tile(np.arange(24.0), 16))
    assert not {2 * 24, 3 * 24} & set(scenario.calendar.training_starts)
    assert 0 in scenario.calendar.training_starts
    assert "12 missing" in scenario.notices[0].message


def test_series_that_do_not_overlap_give_both_ranges(tmp_path):
    prices = write_series(tmp_path / "p.csv", "price", np.ones(48), "2020-01-01")
    weather = write_series(tmp_path / "w.csv", "temperature", np.ones(48), "2021-01-01")
    with pytest.raises(InputError, match=r"do not overlap.*2020-01-01.*2021-01-01"):
        load_scenario("backlog", prices=prices, weather=weather)


@pytest.mark.parametrize(
    ("files", "zone", "days"),
    [
        (
            {"prices": "nyiso/nyc_2017.csv", "weather": "iowa/temperature_2017.csv"},
            "America/New_York",
            365,
        ),
        ({"load": "iowa/load_kwh_2017.csv"}, "UTC-06:00", 365),
        ({"load": "pjm/zone_load_mw_2017.csv"}, "America/New_York", 365),
        ({"load": "fontana/load_kwh.csv", "weather": "fontana/temperature.csv"}, "UTC-08:00", 365),
        ({"load": "london/dtou_mean.csv"}, "Europe/London", 365),
    ],
)
def test_real_files_make_scenarios(real_data, files, zone, days):
    scenario = load_scenario("mixed", **{key: real_data / path for key, path in files.items()})
    assert (str(scenario.inputs.index.tz), len(scenario.calendar.dates)) == (zone, days)
    assert len(scenario.calendar.held_out_starts) >= 12


def test_pandas_objects_and_per_file_options(tmp_path):
    index = pd.date_range("2023-01-02", periods=24 * 8, freq="h", tz="UTC")
    readings = np.resize([1.0, 2.0], len(index))
    readings[30] = 900
    write_series(tmp_path / "p.csv", "x", np.full(len(index), 5))
    prices = {"path": tmp_path / "p.csv", "price_unit": "p/kWh"}
    scenario = load_scenario(
        small_content(), load=pd.Series(readings, index, name="a"), prices=prices
    )
    for one in (
        scenario,
        load_scenario(scenario, objective="profit"),
        load_scenario(scenario.save(tmp_path)),
    ):
        assert (one.inputs.wholesale_price[0], one.inputs.load_kwh["a"].max()) == (50, 2)
    with pytest.raises(InputError, match=r"series.prices.price_units: .*Did you mean 'price_unit'"):
        load_scenario("qp", prices={"path": "p.csv", "price_units": "p/kWh"})
