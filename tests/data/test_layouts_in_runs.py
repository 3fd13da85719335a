"""Layouts in commands, scenarios and saved runs."""

import json
import re
import tempfile

import numpy as np
import pandas as pd
import pytest

from drsim import runs
from drsim.cli import main
from drsim.scenario import load_scenario

LAYOUT = """
[time]
columns = "q"
format = "%y%j%H"
marks = "start"
timezone = "Europe/Oslo"
[[load]]
meters = ["x", "y"]
unit = "Wh"
"""
HOURS = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
WH = np.random.default_rng(0).integers(200, 900, (len(HOURS), 2))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    pd.DataFrame(WH, HOURS.strftime("%y%j%H").rename("q"), ["x", "y"]).to_csv("odd.csv")
    twice = ["Usage (kWh)", "Consumption (kWh)"]
    pd.DataFrame(WH / 1000, HOURS.rename("time"), twice).to_csv("twice.csv")
    (tmp_path / "odd.toml").write_text(LAYOUT)
    (tmp_path / "flat.toml").write_text("[[energy]]\nrate = 0.1\n")
    return tmp_path


@pytest.fixture
def drsim(capsys):
    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def test_a_run_reads_by_a_layout_and_keeps_it(folder, drsim):
    assert drsim("bill odd.csv --layout odd.toml --tariff flat.toml --out run")[0] == 0
    assert pd.read_csv("run/bills.csv")["load_kwh"].sum() == pytest.approx(WH.sum() / 1000)
    again = runs.inspect("odd.csv", layout="run/load.layout.toml")
    assert again.result["total_kwh"] == pytest.approx(WH.sum() / 1000)


def test_a_saved_layout_reads_the_same_and_is_not_replaced_unasked(folder, drsim):
    line = "inspect twice.csv --column Usage* --json --save-layout"
    first = json.loads(drsim(f"{line} saved.toml")[1])
    again = json.loads(drsim("inspect twice.csv --layout saved.toml --json")[1])
    assert again["total_kwh"] == first["total_kwh"] == pytest.approx(WH[:, 0].sum() / 1000)
    assert drsim(f"{line} odd.toml")[0] == 2 and (folder / "odd.toml").read_text() == LAYOUT
    assert drsim(f"{line} twice.csv --overwrite")[0] == 2
    assert drsim(f"{line} odd.toml --overwrite")[0] == 0


@pytest.mark.parametrize(
    "line",
    [
        "inspect twice.csv",
        "inspect twice.csv --save-layout draft.toml",
        "simulate mixed --load twice.csv",
    ],
)
def test_a_refusal_names_its_draft(folder, drsim, line):
    status, _, message = drsim(line)
    (draft,) = re.findall(r"draft in (\S+\.toml)", message)
    assert status == 2 and 'columns = "time"' in (folder / draft).read_text("utf-8")


def test_a_scenario_finds_its_layout_beside_it_and_keeps_the_layouts_clock(folder, monkeypatch):
    (folder / "town.toml").write_text(
        '[series]\ntimezone = "UTC"\nload = { path = "odd.csv", layout = "odd.toml" }\n'
        '[[groups]]\nmodel = "backlog"\ncount = 2\n'
    )
    monkeypatch.chdir(folder.parent)
    load = load_scenario(folder / "town.toml").inputs["load"].frame
    assert load.loc["2024-01-02 00:00+01:00"].tolist() == pytest.approx(WH[24] / 1000)
