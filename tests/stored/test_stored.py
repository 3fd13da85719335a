"""Run folders as each released format wrote them. `totals.json` is what they gave then."""

import json
import shutil
from pathlib import Path

import pytest

from drsim.agents import load_agent, simulate, train

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("format-*/*/agent.json"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_run_gives_what_it_gave_and_trains_on(run, tmp_path):
    expected, agent = (
        json.loads((run.parent / "totals.json").read_text())[run.name],
        load_agent(run),
    )
    trace = simulate(run, agent, agent.card.env).trace
    assert trace[list(expected)].sum().to_dict() == pytest.approx(expected, rel=1e-4)

    copy = shutil.copytree(run, tmp_path / "run")
    more = {"real-time": 6000, "day-ahead": 300}[agent.card.env]
    resumed = train(copy, run.name, agent.card.env, steps=more, folder=copy, resume=True)
    assert resumed.steps >= more and 0 < resumed.curve["steps"][1] < more
