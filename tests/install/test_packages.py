"""What pip builds of drsim, and what drsim finds of other packages. No index is asked."""

import ast
import json
import re
import shutil
import subprocess
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_series

from drsim import runs
from drsim.cli import main


def pip(*arguments):
    alone = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *alone], check=True)


def drsim(command):
    with pytest.raises(SystemExit, match="0"):
        main(command.split())


def test_the_wheel_holds_every_file_of_the_package(root, tmp_path):
    source, unwanted = tmp_path / "source", shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "drsim", source / "drsim", ignore=unwanted)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, source)
    wanted = {p.relative_to(source).as_posix() for p in source.glob("drsim/**/*.*")}
    pip("wheel", source, "--wheel-dir", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert wanted - set(wheel.namelist()) == set()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(Path(__file__).parent / "plugin", folder / "source")
    pip("install", source, "--target", folder / "site")
    return folder / "site"


@pytest.fixture
def installed(site, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)


def test_a_learner_is_short_and_uses_public_names_only():
    text = (Path(__file__).parent / "plugin" / "night_owls.py").read_text("utf-8")
    assert len(text.splitlines()) <= 40
    imports = [node for node in ast.parse(text).body if isinstance(node, ast.ImportFrom)]
    for node in (one for one in imports if one.module.startswith("drsim")):
        assert {name.name for name in node.names} <= set(import_module(node.module).__all__)


def test_help_lists_a_package_s_command_without_importing_it(installed, capsys):
    sys.modules.pop("night_owls", None)
    drsim("--help")
    assert re.search(r"From other packages:\n +owls +Find the meters", capsys.readouterr().out)
    assert "night_owls" not in sys.modules
    drsim("owls --help")
    assert re.search(
        r"--most-meters N +How many to list.*--timezone", capsys.readouterr().out, re.S
    )


def test_a_package_s_learner_is_a_command_and_a_function(installed):
    hours = np.tile(np.arange(24), 7)
    load = np.c_[1 + 2.0 * (hours < 6), 1 + 1.0 * (hours > 17), 1 + 9.0 * (hours < 6)]
    write_series("meters.csv", ["home_1", "home_2", "home_3"], load * (1 + hours[:, None] % 2))
    drsim("owls meters.csv --most-meters 2 --load-unit Wh --keep-flagged")
    table = pd.read_csv("runs/owls-1/owls.csv")
    assert table.to_dict("list") == {
        "meter": ["home_3", "home_1"],
        "night_percent": pytest.approx([100 * 60 / 78, 50]),
    }
    assert json.loads(Path("runs/owls-1/result.json").read_text())["command"] == "owls"
    assert "<img" in Path("runs/owls-1/report.html").read_text("utf-8")
    run = runs.owls("meters.csv", most_meters=2, load_unit="Wh", keep_flagged=True)
    pd.testing.assert_frame_equal(run.tables["owls"], table)


def test_a_customer_and_learners_join_from_an_installed_package(installed):
    Path("own.toml").write_text('series = {days = 30}\ngroups = [{model = "frugal", count = 1}]')
    Path("events.csv").write_text("start,end\n2023-01-27T16:00Z,2023-01-27T17:00Z\n")
    drsim("simulate own.toml --policy random --out trial")
    load = pd.read_csv("trial/load.csv", index_col=0).iloc[:, 0]

    drsim("baseline trial/load.csv --events events.csv --method yesterday --out a")
    assert pd.read_csv("a/baseline.csv")["baseline_kwh"][0] == load["2023-01-26T16:00+00:00"]

    drsim("forecast trial/load.csv --prices trial/prices.csv --model persistence --out b")
    result = json.loads(Path("b/result.json").read_text())
    assert result["test"]["mae_kwh"] == pytest.approx(result["rivals"]["persistence"]["mae_kwh"])

    drsim("identify trial/load.csv --prices trial/prices.csv --model frugal --out c")
    assert pd.read_csv("c/parameters.csv")["estimate"][0] == pytest.approx(0.3, abs=0.03)

    drsim("simulate own.toml --objective energy --env one-price --policy random --out d")
    totals = pd.read_csv("d/totals.csv")
    assert totals["cost"].equals(totals["load_kwh"]) and totals["price"].nunique() == 30
