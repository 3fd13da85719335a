"""What the learners stored in each released format. `expected.json` is what it gave then."""

import json
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import pytest

from drsim.agents import load_agent, simulate, train
from drsim.data.runs import read_enrolled
from drsim.errors import InputError
from drsim.learners import read_meters
from drsim.learners.baselines import settle
from drsim.learners.dynamics import load_dynamics
from drsim.learners.targeting import savings_from_run

FORMATS = sorted(Path(__file__).parent.glob("format-*/learners"))


def load_of(run, folder):
    return simulate(folder / run, "tou", days=2).trace["load_kwh"].tolist()[12::6]


def savings_of(run, folder):
    return savings_from_run(folder / run).customers[["mean_kwh", "sd_kwh"]].sum().tolist()


def forecast_of(model, folder):
    files = folder / "forecast" / "inputs"
    history = read_meters(
        files / "load.csv", prices=files / "prices.csv", weather=files / "weather.csv"
    )
    found = load_dynamics(folder / model).forecast(history, [40, 110, 40], [25, 25, 25])
    return found[["low_kwh", "forecast_kwh", "high_kwh"]].to_numpy().ravel().tolist()


def payments_of(folder):
    return settle(folder / "baseline", 500, "quantile", quantile=0.9).payments["payment"].tolist()


def dispatch_of(folder):
    env = gymnasium.make("drsim/EventDispatch-v0", scenario=folder / "events")
    action = load_agent(folder / "events")(env.reset(seed=0)[0])
    return [*action, env.step([1, 0.5])[-1]["true_saving_kwh"]]


USES = {
    "twin": partial(load_of, "identify"),
    "learned customer": partial(load_of, "forecast"),
    "savings of the twin": partial(savings_of, "identify"),
    "measured savings": partial(savings_of, "baseline"),
    "payments": payments_of,
    "dispatcher": dispatch_of,
    "hybrid": partial(forecast_of, "forecast"),
} | {
    name: partial(forecast_of, f"models/{name}")
    for name in ("linear", "fnn", "rnn", "lstm", "seasonal")
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.parent.name)
def test_what_was_stored_gives_what_it_gave(folder, use):
    expected = json.loads((folder / "expected.json").read_text())[use]
    assert USES[use](folder) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.parent.name)
def test_a_stored_list_names_its_customers(folder):
    assert read_enrolled(folder / "target") == ["thermal_1"]


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.parent.name)
def test_a_stored_dispatcher_trains_on(folder, tmp_path):
    copy = shutil.copytree(folder / "events", tmp_path / "run")
    resumed = train(copy, "ppo", "events", steps=5000, folder=copy, resume=True)
    assert resumed.steps >= 5000 and 0 < resumed.curve["steps"][1] < 5000


def test_a_run_that_a_spreadsheet_added_a_total_to_pays_the_same(tmp_path):
    shutil.copytree(FORMATS[0] / "baseline", tmp_path / "baseline")
    path = tmp_path / "baseline" / "distribution.csv"
    lines = path.read_text().splitlines()
    numbers = ",9" * (lines[0].count(",") - 1)
    path.write_text("\n".join([*lines[:2], "", *lines[2:], f"Total,{numbers}", "", ""]))
    assert payments_of(tmp_path) == payments_of(FORMATS[0])
    path.write_text("\n".join([*lines, f"2023-07-30T16:00+00:00,{numbers}"]))
    with pytest.raises(InputError, match="line 8: 'meter' is missing"):
        payments_of(tmp_path)
