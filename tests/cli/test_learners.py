"""The commands that learn from meter files. tests/test_tutorial.py joins them up."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_series

from drsim.agents import simulate
from drsim.learners.targeting import savings_from_run
from drsim.reproduce.study import synthetic_readings
from drsim.scenario import load_scenario

HOMES = synthetic_readings(6, 0, 42, "2017-06-19")
NAMES = ["=1+1", "<b>bold</b>", "007", "d", "e", "f"]
EVENT_DAYS = (28, 31, 36, 39)


def result_of(folder):
    return json.loads(Path(folder, "result.json").read_text())


def codes(folder):
    return [warning["code"] for warning in result_of(folder)["warnings"]]


def write_meters(change=0.0, price=HOMES.price):
    columns = np.c_[HOMES.load_kwh.to_numpy() + change, price, HOMES.temperature_c]
    return write_series("meters.csv", [*NAMES, "price", "temperature_c"], columns, "2017-06-19")


def write_trial():
    price = np.random.default_rng(0).uniform(-60, 60, len(HOMES.index))
    return write_meters(-np.outer(price, [1 / 200, 1 / 400, 0, 0, 0, 0]), price)


def write_season():
    """Each meter saves 2 kWh an hour more than the last, well above the error of a baseline."""
    hours = 24 * np.array(EVENT_DAYS)[:, None] + [16, 17, 18]
    change = np.zeros(HOMES.load_kwh.shape)
    change[hours.ravel()] = -2.0 * np.arange(6)
    events = pd.DataFrame({"start": HOMES.index[hours[:, 0]], "end": HOMES.index[hours[:, 2] + 1]})
    events.to_csv("events.csv", index=False)
    return write_meters(change)


def test_identify_then_target_and_simulate_the_twin(drsim):
    chosen = [part for name in NAMES[:3] for part in ("--meter", name)]
    ran = drsim("identify", write_trial(), *chosen, "--out", "twin")
    assert ran.code == 0 and "2 of 3 meters" in ran.out
    first, second, third = (
        result_of("twin")["meters"][n]["parameters"]["alpha"] for n in NAMES[:3]
    )
    assert first["low"] < 200 < first["high"] and second["low"] < 400 < second["high"]
    assert not third["identifiable"] and "no_response" in codes("twin")
    table = pd.read_csv("twin/baseline.csv")
    assert list(table)[:4] == ["timestamp", "meter", "observed_kwh", "baseline_kwh"]
    assert table["meter"][0] == "'=1+1" and "<b>" not in Path("twin/report.html").read_text("utf-8")
    assert drsim("simulate", "twin/scenario.toml", "--days", 2).code == 0

    asked = ("--target-kwh", 0.5, "--max-customers", 1, "--event-price", 50, "--out", "list")
    assert drsim("target", "twin", *asked).code == 0
    assert result_of("list")["selected"] == ["=1+1"]
    assert result_of("list")["mean_kwh"] == pytest.approx(3 * 50 / 200, rel=0.2)


def test_each_meter_gets_the_model_that_made_it(drsim):
    office = {"peak_kw": 20, "normal_price": 40}
    groups = [
        {"model": "qp", "name": "a", "parameters": office | {"alpha": 20}},
        {"model": "backlog", "name": "b", "parameters": {"peak_kw": 2, "backlog_rate": 0.8}},
        {"model": "qp", "name": "c", "parameters": office | {"alpha": 80}},
    ]
    groups = [group | {"count": 1} for group in groups]
    load_scenario({"series": {"days": 28}, "groups": groups}).save("hidden")
    drsim("simulate", "hidden", "--policy", "random", "--env", "day-ahead", "--out", "trial")
    options = ("--model", "total", "--model", "backlog", "--reference-price", 40, "--out", "twin")
    ran = drsim("identify", "trial/load.csv", "--prices", "trial/prices.csv", *options)
    assert ran.code == 0 and "total for 2, backlog for 1" in ran.out
    found = result_of("twin")["meters"]
    assert [own["model"] for own in found.values()] == ["total", "backlog", "total"]
    assert found["b_1"]["parameters"]["backlog_rate"]["estimate"] == pytest.approx(0.8, abs=0.1)
    candidates = pd.read_csv("twin/candidates.csv")
    assert len(candidates) == 6 and list(candidates["chosen"]) == list(candidates["bic"] == 0)

    # The twin groups its customers by model, and each must still follow its own meter.
    truth, twin = (simulate(one, "tou", "day-ahead").load_kwh for one in ("hidden", "twin"))
    assert list(twin.mean()) == pytest.approx(list(truth.mean().iloc[[0, 2, 1]]), rel=0.05)
    saved = savings_from_run("twin", price=100).customers.set_index("meter")["mean_kwh"]
    alphas = np.array([found[name]["parameters"]["alpha"]["estimate"] for name in ("a_1", "c_1")])
    assert alphas[0] == pytest.approx(20, rel=0.1) and alphas[1] > 3 * alphas[0]
    assert list(saved[["a_1", "c_1"]]) == pytest.approx(3 * 60 / alphas, rel=0.15)


def test_forecast_writes_predictions_and_a_scenario_that_runs(drsim):
    options = ("--model", "linear", "--test-from", "2017-07-24", "--horizon", 6, "--out", "a")
    assert drsim("forecast", write_trial(), *options).code == 0
    table = pd.read_csv("a/predictions.csv")
    errors = 100 * (table["forecast_kwh"] / table["observed_kwh"] - 1).abs()
    assert len(table) == 7 * 24
    assert result_of("a")["test"]["mape_percent"] == pytest.approx(errors.mean(), rel=1e-3)
    assert drsim("simulate", "a/scenario.toml", "--policy", "random", "--days", 2).code == 0


def test_baseline_then_settle_and_target(drsim):
    options = ("--events", "events.csv", "--method", "regression", "--compare", "--out", "a")
    ran = drsim("baseline", write_season(), "--history-days", 14, *options)
    assert ran.code == 0 and "mid-8-of-10" in ran.out
    events, portfolio = pd.read_csv("a/events.csv"), pd.read_csv("a/portfolio.csv")
    assert list(events)[:5] == ["start", "meter", "reduction_kwh", "low_kwh", "high_kwh"]
    assert portfolio["reduction_kwh"].mean() == pytest.approx(2 * 15 * 3, rel=0.05)

    assert drsim("settle", "a", "--rate", 500, "--out", "b").code == 0
    payments = pd.read_csv("b/payments.csv")
    assert list(payments["meter"]) == list(events["meter"])
    assert list(payments["payment"]) == pytest.approx(list(events["reduction_kwh"].clip(0) / 2))
    assert drsim("settle", "a", "--rate", 500, "--quantile", 0.1, "--out", "c").code == 0
    assert result_of("c")["payment"] < result_of("b")["payment"]

    assert drsim("target", "a", "--target-kwh", 40, "--max-customers", 2, "--out", "d").code == 0
    assert set(result_of("d")["selected"]) == {"e", "f"}


def test_target_keeps_to_a_budget_and_says_what_can_be_reached(drsim):
    pd.DataFrame({"meter": NAMES, "cost": [1, 2, 3, 4, 5, 6]}).to_csv("costs.csv", index=False)
    options = ("--target-kwh", 900, "--costs", "costs.csv", "--budget", 7, "--out", "a")
    ran = drsim("target", write_meters(), *options)
    assert ran.code == 0 and "can be promised" in ran.err and "target_out_of_reach" in codes("a")
    assert 0 < pd.read_csv("a/selected.csv")["cost"].sum() <= 7
    result = result_of("a")
    assert result["reliability"] < 0.01 and 0 < result["reachable_kwh"] < result["mean_kwh"]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("identify meters.csv --model totl", "total"),
        ("identify meters.csv --meter g", "no meter 'g'"),
        ("identify meters.csv --fix alpha", "NAME=NUMBER"),
        ("forecast meters.csv --test-from 2019-01-01", "--test-from"),
        ("forecast meters.csv --model lstn", "lstm"),
        ("baseline meters.csv --events none.csv", "none.csv"),
        ("settle . --rate 100", "drsim baseline"),
        ("target meters.csv --target-kwh 1 --hours 19-16", "16-19"),
        ("target meters.csv --target-kwh 1 --budget 3", "--costs"),
        ("train thermal --env events --agent gradient", "--agent ppo"),
        ("reproduce targetting", "targeting"),
        ("reproduce baselines --data .", "is missing"),
    ],
)
def test_a_fault_is_one_message_and_leaves_nothing(command, said, drsim):
    write_meters()
    ran = drsim(*command.split(), "--out", "a")
    assert ran.code == 2 and said in ran.err and ran.err.count("\n") == 1
    assert not Path("a").exists()


@pytest.mark.parametrize("paper", ["identification", "dynamics", "baselines", "targeting"])
def test_reproduce_runs_without_data_and_says_so(paper, drsim):
    assert drsim("reproduce", paper, "--quick", "--out", "a").code == 0
    assert "synthetic_data" in codes("a") and len(list(Path("a").glob("*.csv"))) > 1
