"""Each meter keeps its own step, whatever stands beside it."""

import numpy as np
import pandas as pd
import pytest

from drsim.data import read_series

INDEX = pd.date_range("2024-03-08", periods=96 * 5 - 4, freq="15min", tz="America/Chicago")
FINE = pd.Series(np.random.default_rng(0).uniform(0.1, 0.5, len(INDEX)).round(3), INDEX)


def rows(**meters):
    parts = [
        pd.DataFrame({"timestamp": own.index, "meter": name, "kwh": own.to_numpy()})
        for name, own in meters.items()
    ]
    return pd.concat(parts, ignore_index=True)


def summed(rule):
    return FINE.resample(rule).sum().round(6)


@pytest.mark.parametrize("ending", [False, True])
@pytest.mark.parametrize(("rule", "minutes"), [("30min", 30), ("h", 60), ("D", 1440)])
def test_a_coarser_meter_is_shared_out_and_leaves_the_others_alone(rule, minutes, ending):
    fine, coarse = FINE.copy(), summed(rule)
    if ending:
        fine.index, coarse.index = fine.index.shift(1), coarse.index.shift(1)
    series = read_series(rows(m1=fine, m2=coarse), hour_ending=ending)
    assert (series.step_minutes, series.longer_steps) == (15, {"m2": minutes})
    assert series.flagged is None
    np.testing.assert_array_equal(series.frame["m1"], FINE)
    np.testing.assert_allclose(series.frame["m2"], FINE.resample(rule).transform("mean"))


def test_a_meter_whose_step_changed_has_the_longer_one_alone_or_in_company():
    changed = pd.concat([summed("h").iloc[:48], FINE.iloc[192:]])
    alone, both = read_series(rows(m2=changed)), read_series(rows(m1=FINE, m2=changed))
    assert (alone.step_minutes, alone.longer_steps, both.longer_steps) == (60, {}, {"m2": 60})
    np.testing.assert_allclose(alone.frame.iloc[:, 0], summed("h"))
    np.testing.assert_allclose(both.frame["m2"].resample("h").sum(), summed("h"))


def test_files_with_different_steps_keep_them(tmp_path):
    rows(m1=FINE, m3=FINE.iloc[192:]).to_csv(tmp_path / "a.csv", index=False)
    rows(m2=summed("h"), m3=summed("h").iloc[:48]).to_csv(tmp_path / "b.csv", index=False)
    series = read_series(tmp_path)
    assert (series.step_minutes, series.longer_steps) == (15, {"m2": 60, "m3": 60})
    np.testing.assert_array_equal(series.frame["m1"], FINE)
    for meter in ("m2", "m3"):
        np.testing.assert_allclose(series.frame[meter], FINE.resample("h").transform("mean"))


def test_an_hourly_register_among_finer_ones():
    total = 5000 + FINE.cumsum().shift(fill_value=0)
    series = read_series(rows(m1=total, m2=total.iloc[::4]))
    np.testing.assert_allclose(series.frame["m1"], FINE.iloc[:-1])
    np.testing.assert_allclose(series.frame["m2"].resample("h").sum()[:-1], summed("h")[:-1])


def test_a_spike_of_an_hourly_meter_is_flagged():
    hourly = summed("h")
    hourly.iloc[30] = 99
    flagged = read_series(rows(m1=FINE, m2=hourly)).flagged
    assert list(np.flatnonzero(flagged["m2"])) == [120, 121, 122, 123]
