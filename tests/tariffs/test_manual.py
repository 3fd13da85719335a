"""The manual's pages on tariffs, run as they stand."""

import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from drsim.cli import main
from drsim.tariffs import read_tariff


def toml_in(page):
    return re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]


def test_the_example_of_a_written_tariff_is_read_without_a_doubt(root):
    tariff = read_tariff(tomllib.loads(toml_in((root / "docs" / "tariffs.md").read_text("utf-8"))))
    assert not tariff.notices and tariff.energy.schedule.sum() == 5 * 4 * 5 * 4


def test_the_worked_example(root, real_data, monkeypatch, tmp_path):
    page = (root / "docs" / "london.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("today.toml").write_text(toml_in(page), "utf-8")
    for command in re.findall(r"^drsim (.*)$", page, re.MULTILINE):
        with pytest.raises(SystemExit) as stopped:
            main([word.replace("$DRSIM_DATA", str(real_data)) for word in command.split()])
        assert stopped.value.code == 0
    assert -6 < pd.read_csv("runs/trial/effects.csv")["change_percent"].min() < -5
    designed = json.loads(Path("runs/tariff/result.json").read_text("utf-8"))
    assert designed["peak_change_kw"]["high"] < 0 < designed["cost_avoided"]["low"]
    assert not {"no_gain", "new_peak"} & {warning["code"] for warning in designed["warnings"]}
    stated = sorted(float(rate) / 100 for rate in re.findall(r"([\d.]+) ¢", page))
    assert stated == pytest.approx(designed["rates"], abs=6e-5)
    impacts = pd.read_csv("runs/bills/impacts.csv")
    assert impacts["after"].sum() == pytest.approx(impacts["before"].sum(), rel=1e-4)
    assert len(impacts) == 59 and impacts["change_percent"].max() <= 8
    day = pd.read_csv("runs/day/prices.csv")
    assert day["price"].max() == pytest.approx(1000 * max(designed["rates"]))
