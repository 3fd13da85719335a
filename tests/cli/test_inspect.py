import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_series

from drsim.data import read_events, read_series
from drsim.scenario import inputs

NAMES = ["=1+1", "<script>", "../x", "007", "price", "\x1b[2J"]


def write_export():
    lines = ["Name,Pat Private", 'Address,"1 Hidden Lane"', "", "Meter ID,Date,Time,Usage (kWh)"]
    lines += [f"{name},15/01/2024,{hour}:00,{hour % 3}" for name in NAMES for hour in range(6)]
    Path("export.csv").write_text("\n".join(lines[:-2] + lines[-1:]))


def test_the_json_has_the_documented_figures(drsim):
    write_export()
    ran = drsim("inspect", "export.csv", "--timezone", "Europe/Berlin", "--json")
    expected = {
        "meters": 6,
        "intervals": 6,
        "step_minutes": 60,
        "start": "2024-01-15T00:00:00+01:00",
        "end": "2024-01-15T06:00:00+01:00",
        "missing": 1,
        "total_kwh": 35,
        "warnings": [],
    }
    found = json.loads(ran.out)
    assert {key: found[key] for key in expected} == expected
    assert any("day first" in guess for guess in found["guesses"])
    assert [path.name for path in Path().iterdir()] == ["export.csv"]


def test_names_stay_text_and_the_preamble_reaches_no_output(drsim):
    write_export()
    ran = drsim("inspect", "export.csv", "--out", "out")
    written = {path.name: path.read_text("utf-8") for path in Path("out").iterdir()}
    assert sorted(written) == ["load.csv", "load.layout.toml", "report.html", "result.json"]
    for text in (ran.out, ran.err, *written.values()):
        assert "Private" not in text and "Hidden" not in text
    assert "<script>" not in written["report.html"] and "&lt;script&gt;" in written["report.html"]
    assert written["report.html"].count("<img") == 2
    assert not any(cell.startswith("=") for cell in written["load.csv"].split(","))
    assert list(read_series("out/load.csv").frame) == NAMES
    assert drsim("inspect", "export.csv", "--out", "out").code == 2
    assert "\x1b" not in drsim("inspect", "export.csv", "--meter-column", "\x1b[2J").err


def test_events_are_recognised_and_written_tidily(drsim):
    Path("e.csv").write_text("Date;From;To\n13.01.2024;16:00;19:00\n")
    assert "Events: 1 from 2024-01-13 16:00" in drsim("inspect", "e.csv", "--out", "out").out
    assert read_events("out/events.csv").frame.equals(read_events("e.csv").frame)


def test_every_command_reads_files_with_the_same_options(drsim):
    ends = pd.date_range("2023-01-02 01:00", periods=24 * 8, freq="h").strftime("%d/%m/%Y %H:%M")
    bands = np.resize(["Low"] * 23 + ["High"], len(ends))
    pd.DataFrame({"Time": ends, "Tariff": bands}).to_csv("p.csv", index=False)
    write_series("w.csv", "temp_f", np.full(24 * 8, 41), zone="America/Chicago")
    command = ["simulate", "backlog", "--prices", "p.csv", "--weather", "w.csv", "--out", "out"]
    command += ["--hour-ending", "--band", "Low=3", "--band", "High=9", "--price-unit", "cents/kWh"]
    assert "--options-for" in drsim(*command).err
    ran = drsim(*command, "--options-for", "prices")
    assert ran.code == 0 and "was read in UTC-06:00 to match" in ran.err
    totals = pd.read_csv("out/totals.csv", index_col=0)
    assert totals.loc["2023-01-02T23:00-06:00", ["wholesale_price", "temperature_c"]].tolist() == [
        90,
        5,
    ]


def test_each_column_is_shown_with_what_it_was_taken_for(drsim):
    rows = [f"2024-01-15T{hour:02}:00Z,{hour % 5}.5,0.25,80" for hour in range(24)]
    Path("a.csv").write_text("\n".join(["time,Import kWh,Export kWh,Humidity", *rows]), "utf-8")
    printed = drsim("inspect", "a.csv").out
    assert "'Export kWh': export (the load is import less export)" in printed
    assert "'Humidity': not read (by its header it is other weather)" in printed


@pytest.mark.parametrize(
    "options",
    [
        ["--timezone", "weather=Europe/Berlin", "--temperature-unit", "F"],
        ["--options-for", "weather", "--timezone", "Europe/Berlin", "--temperature-unit", "F"],
    ],
)
def test_an_option_for_the_weather_reaches_no_other_file(drsim, monkeypatch, options):
    index = pd.date_range("2024-01-15", periods=24 * 30, freq="h", tz="-05:00", name="time")
    pd.DataFrame({"price": 40.0 + index.hour}, index).to_csv("prices.csv")
    in_berlin = index.tz_convert("Europe/Berlin").tz_localize(None)
    pd.DataFrame({"temperature": 32 + 1.8 * index.hour}, in_berlin).to_csv("weather.csv")
    built = []
    monkeypatch.setattr(inputs, "completed", spy(inputs.completed, built))
    files = ["--prices", "prices.csv", "--weather", "weather.csv"]
    assert drsim("simulate", "mixed", *files, *options, "--out", "run").code == 0
    assert built[0].index.hour.tolist() == index.hour.tolist()
    np.testing.assert_allclose(built[0].wholesale_price, 40 + index.hour)
    np.testing.assert_allclose(built[0].temperature_c, index.hour, atol=1e-9)


def spy(function, results):
    def recording(*arguments):
        results.append(function(*arguments))
        return results[-1]

    return recording
