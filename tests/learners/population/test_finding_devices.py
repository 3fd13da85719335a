"""Devices in real meters whose truth is known, and readings that cannot tell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu

from drsim import NoticeWarning, runs
from drsim.learners import Readings, read_meters
from drsim.learners.population import find_devices, survey

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")


def truth(path):
    return pd.read_csv(path, index_col=0)


def test_solar_in_fontana(real_data):
    readings = read_meters(real_data / "fontana_solar/net_kwh.csv")
    output = truth(real_data / "fontana_solar/true_solar_kwh.csv")
    for location in ("34.1,-117.4", None):
        found = find_devices(readings, location).table["solar_kwh"]
        assert np.median(np.abs(found / output.sum().to_numpy() - 1)) < 0.12
    with pytest.warns(NoticeWarning, match="west is negative"):
        found = find_devices(readings, "34.1,117.4").table["solar_kwh"]
    assert np.median(np.abs(found / output.sum().to_numpy() - 1)) < 0.12
    without = find_devices(replace(readings, load_kwh=readings.load_kwh + output.to_numpy())).table
    assert (without["solar_probability"] < 0.1).all() and not without["solar_kwh"].any()
    imports = find_devices(replace(readings, load_kwh=readings.load_kwh.clip(lower=0))).table
    assert imports["cannot_tell"].str.contains("solar size").all()


def test_heat_pumps_in_switzerland(real_data):
    folder = real_data / "swiss_heat_pumps"
    table = find_devices(
        read_meters(folder / "load_kwh.csv", weather=folder / "temperature.csv")
    ).table
    true = truth(folder / "true_heat_pump_kwh.csv").sum().to_numpy()
    assert np.median(np.abs(table["heating_kwh"] / true - 1)) < 0.25
    # The last four have a winter's readings alone.
    assert table["cannot_tell"].tolist() == ["", "", *["heating size; cooling"] * 4]


def test_norwegian_cars_on_swiss_homes(real_data):
    readings = read_meters(real_data / "swiss/load_kwh.csv")
    cars = truth(real_data / "norway_ev/on_swiss_homes_kwh.csv")
    laid = cars.reindex(columns=readings.meters, fill_value=0).to_numpy()
    table = find_devices(replace(readings, load_kwh=readings.load_kwh + laid)).table
    chance, has = table["ev_probability"], table["meter"].isin(cars.columns)
    assert mannwhitneyu(chance[has], chance[~has]).statistic / has.sum() / (~has).sum() >= 0.95
    for band in (chance < 0.1, chance.between(0.1, 0.5), chance > 0.5):
        assert has[band].mean() == pytest.approx(chance[band].mean(), abs=0.12)
    placed = has & (chance > 0.5)
    assert np.median(np.abs(table["ev_kwh"][placed] / laid.sum(axis=0)[placed] - 1)) < 0.25


def made_up(days, count=2):
    index = pd.date_range("2023-01-01", periods=24 * days, freq="h", tz="Australia/Sydney")
    rng = np.random.default_rng(0)
    air = 18 + 10 * np.cos(np.arange(len(index)) / 8760 * 2 * np.pi)
    air += rng.normal(0, 2, days).repeat(24)
    load = rng.gamma(4, 0.1, (len(index), count))
    uses = 0.1 * (15 - air).clip(0), 0.2 * (air - 22).clip(0)
    load[:, 0] += sum(uses)
    frame = pd.DataFrame(load, index, [f"m{k}" for k in range(count)])
    return Readings(frame, 60, "homes", temperature_c=air), [use.sum() for use in uses]


def test_heating_and_cooling_of_a_known_size():
    readings, true = made_up(365)
    table = find_devices(readings).table[["heating_kwh", "cooling_kwh"]]
    assert table.iloc[0].tolist() == pytest.approx(true, rel=0.1)
    assert not table.iloc[1].any()


def test_what_cannot_be_told_is_not_reported_as_absent():
    readings = replace(made_up(3)[0], temperature_c=None)
    readings.load_kwh["m1"] = np.nan
    run = runs.population(readings)
    row = run.tables["devices"].iloc[0]
    assert row["cannot_tell"] == "solar; ev; heating; cooling"
    assert np.isnan([row["heating_kwh"], row["heating_probability"]]).all()
    assert run.result["skipped"] == ["m1"] and "cannot tell who has" in run.summary


def test_chunks_add_up_to_the_whole(monkeypatch):
    readings = made_up(30, 20)[0]
    whole = runs.population(readings)
    monkeypatch.setattr(survey, "_CHUNK_READINGS", 1)
    parts = runs.population(readings)
    for name in ("devices", "peak_days"):
        pd.testing.assert_frame_equal(parts.tables[name], whole.tables[name], rtol=1e-5)
    assert parts.files["inputs/load.csv"] == whole.files["inputs/load.csv"]
