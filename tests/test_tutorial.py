"""The two parts of the tutorial, as commands and as one script, on a few customers."""

import json
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest
from helpers import small

ROOT = Path(__file__).parent.parent
LOOP = runpy.run_path(str(ROOT / "tutorial" / "loop.py"))
SCRIPT = runpy.run_path(str(ROOT / "tutorial" / "in_python.py"))


@pytest.fixture(autouse=True)
def empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def result_of(name):
    return json.loads(Path("runs", name, "result.json").read_text())


def test_the_page_gives_the_commands_of_the_script():
    page = re.sub(r" \\\n +", " ", (ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    commands = re.findall(r"^drsim (.*)$", page, re.MULTILINE)
    assert commands[:9] == LOOP["prices"]() + LOOP["events"]()


def test_a_tariff_learned_on_the_twin_works_on_the_hidden_customers():
    group = small("qp").config.groups[0].model_dump(exclude_none=True) | {"count": 3}
    small("qp", groups=[group], series={"days": 48}).save("hidden")
    commands = LOOP["prices"]("hidden")
    commands[2] += " --steps 2500"
    LOOP["run"](commands)
    assert result_of("score")["score"] > 0.7

    before = set(Path().rglob("*"))
    score = SCRIPT["prices"]("hidden", steps=2500).result["score"]
    assert score == pytest.approx(result_of("score")["score"]) and set(Path().rglob("*")) == before


def test_the_enrolled_are_paid_for_about_what_they_saved():
    series = {"days": 56, "start": "2023-06-05"}
    small("thermal", series=series, events={"season_days": 20, "most_events": 3}).save("hidden")
    commands = LOOP["events"]("hidden")
    commands[1] += " --target-kwh 2 --max-customers 6"
    LOOP["run"](commands)
    paid = pd.read_csv("runs/paid/payments.csv")
    assert set(paid["meter"]) == set(result_of("list")["selected"]) and len(paid) <= 6 * 3
    owed = 0.5 * result_of("summer")["true_saving_kwh"]
    assert paid["payment"].sum() == pytest.approx(owed, rel=0.25)

    before = set(Path().rglob("*"))
    run, _ = SCRIPT["events"]("hidden", 2, 6)
    assert list(run.tables["payments"]["payment"]) == pytest.approx(list(paid["payment"]))
    assert run.summary.startswith("Pay $") and set(Path().rglob("*")) == before
