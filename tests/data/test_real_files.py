"""Public files as their publishers give them. Expected values come from the data's own notes."""

import json

import numpy as np
import pandas as pd
import pytest

from drsim.cli import main
from drsim.data import read_events, read_series
from drsim.data.summary import summarise

NEW_YORK = "America/New_York"


def tidy(path):
    frame = pd.read_csv(path, index_col=0)
    return frame.set_axis(pd.to_datetime(frame.index, utc=True))


def test_utility_layouts(real_data):
    layouts = json.loads((real_data / "layouts/expected.json").read_text())
    assert len(layouts) >= 4
    for name, expected in layouts.items():
        summary = summarise(
            real_data / "layouts" / name, None, {"timezone": expected.pop("timezone")}
        )
        assert {key: summary.figures[key] for key in expected} == expected
        assert "SAMPLE" not in repr((summary.figures, summary.sentences, summary.guesses))


@pytest.mark.parametrize(("day", "count"), [("0312", 23), ("1105", 25)])
def test_nyiso_days_with_a_clock_change(real_data, day, count):
    path = real_data / f"as-published/nyiso_2017{day}damlbmp_zone.csv"
    prices = read_series(path, "price", timezone=NEW_YORK, price_zone="N.Y.C.").frame
    assert len(prices) == count
    np.testing.assert_allclose(prices, tidy(real_data / "nyiso/nyc_2017.csv").loc[prices.index])


def test_pjm_unsorted_and_hour_ending(real_data):
    path = real_data / "as-published/pjm_DUQ_hourly_2017.csv"
    load = read_series(path, timezone=NEW_YORK, hour_ending=True).frame.iloc[1:, 0]
    np.testing.assert_allclose(
        load, 1000 * tidy(real_data / "pjm/zone_load_mw_2017.csv")["duq"][:-1]
    )


def test_london_household(real_data):
    series = read_series(real_data / "as-published/UKPN-LCL-smartmeter-sample.csv")
    assert (list(series.frame), series.step_minutes, series.repeats) == (["MAC003718"], 30, 12)
    assert series.frame.sum().item() == pytest.approx(3645.714)
    assert series.flagged is None


def test_london_tariff_bands(real_data):
    bands = {"High": 67.2, "Normal": 11.76, "Low": 3.99}
    series = read_series(
        real_data / "as-published/Tariffs.xlsx", "price", bands=bands, price_unit="p/kWh"
    )
    hours = series.frame["price"].round(1).value_counts() / 2
    assert (hours[672.0], hours[39.9]) == (394, 830)


def test_quebecs_spikes_are_flagged_and_ordinary_homes_are_not(real_data):
    for name in "ab":
        series = read_series(real_data / f"quebec/substation_{name}.csv")
        assert series.frame.max().item() > 400 and series.usable.max().item() < 30
        assert series.flagged.sum().item() < 20
        assert len(read_events(real_data / f"quebec/substation_{name}_events.csv").frame) == 59
    assert read_series(real_data / "fontana/load_kwh.csv").flagged is None


@pytest.mark.parametrize("kind", ["exports", "hard-exports"])
def test_exports_of_many_publishers(real_data, capsys, kind):
    folder = real_data / kind
    for name, case in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        if "command" in case:
            continue
        with pytest.raises(SystemExit):
            main(["inspect", str(folder / name), "--json", *case["options"]])
        read = json.loads(capsys.readouterr().out)
        for key in set(case) & set(read) - {"start"}:
            expected = case[key] if key == "quantity" else pytest.approx(case[key], rel=1e-4)
            assert read[key] == expected, (name, key)
        # A row of PVGIS stands for its whole hour, whatever the minute of its image.
        start = pd.Timestamp(case["start"])
        assert pd.Timestamp(read["start"]) == (start.floor("h") if "pvgis" in name else start), name
