"""Scores, planning, training and tariff design for customers that have no gradient."""

import warnings

import numpy as np
import pytest
from outside_models import Building, PureBuilding, Switching

from drsim import InputError, NoticeWarning
from drsim.agents import evaluate, train
from drsim.scenario import load_scenario
from drsim.tariffs import Limits, design
from drsim.tasks.pricing import refining, surrogate
from drsim.tasks.registry import task_of
from drsim.tasks.task import Plan

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    monkeypatch.setattr(surrogate, "_FIRST_STEPS", 120)
    monkeypatch.setattr(surrogate, "_LATER_STEPS", 20)


def scenario_of(model, *others, **more):
    group = {"name": "own", "model": model, "count": 1, "parameters": {"peak_kw": 10}}
    content = {"groups": [group, *others], "series": {"days": 16}, "episode_days": 1}
    return load_scenario(content | more)


@pytest.mark.parametrize(
    ("env", "rules", "others"),
    [
        ("real-time", ["tou", "linear"], []),
        ("day-ahead", ["tou", "mpc"], [{"model": "backlog", "count": 2}]),
    ],
)
def test_scores_are_those_of_the_pure_twin_and_the_ceiling_is_called_best_found(env, rules, others):
    ours, twin = (
        evaluate({name: name for name in rules}, scenario_of(model, *others), env)
        for model in (Building, PureBuilding)
    )
    for name in rules:
        assert ours.results[name].score == pytest.approx(twin.results[name].score, abs=0.05)
    assert ours.results["tou"].cost == pytest.approx(twin.results["tou"].cost)
    codes = [{notice.code for notice in one.notices} for one in (ours, twin)]
    assert "ceiling_best_found" in codes[0] - codes[1]
    assert ("mpc_on_surrogate" in codes[0]) == ("mpc" in rules)


def test_the_planner_finds_the_best_side_of_a_threshold_in_every_hour():
    scenario = scenario_of(Switching)
    found = evaluate({}, scenario)
    # This customer has no memory, so each hour is best at the cheaper of the two ends.
    task = task_of(scenario, "real-time")
    chosen = task.fixed("held-out", 0)
    ends = [task.episodes(chosen).play(task.constant(chosen, end)).cost for end in (-1.0, 1.0)]
    best = task.cost(chosen, Plan(np.where(ends[0] <= ends[1], -1.0, 1.0)[..., None]))
    flat, planner = (found.episodes[f"cost_{name}"].sum() for name in ("best flat", "planner"))
    assert flat - planner > 0.98 * (flat - best.sum()) > 0


@pytest.mark.parametrize(
    ("work", "call"),
    [
        ("Finding the scores 0 and 1", lambda scenario: evaluate({}, scenario)),
        ("Preparing mpc", lambda scenario: evaluate({"mpc": "mpc"}, scenario)),
        ("Fitting the linear rule", lambda scenario: evaluate({"linear": "linear"}, scenario)),
        ("Searching for a tariff", design),
        ("Training", lambda scenario: train(scenario, "ppo")),
    ],
)
def test_the_cost_is_stated_before_it_is_spent(work, call):
    scenario = scenario_of(Building)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* takes about", NoticeWarning)
        with pytest.raises(NoticeWarning, match=f"{work}.* steps of Building"):
            call(scenario)
    assert scenario.groups[0].model.pace.steps < 30_000


def test_a_designed_tariff_is_that_of_the_pure_twin(monkeypatch):
    monkeypatch.setattr(refining, "refined", lambda task, chosen, starts, *more: starts[0])
    limits = Limits(periods=2, seasons=1)
    ours, twin = (design(scenario_of(model), limits=limits) for model in (Building, PureBuilding))
    np.testing.assert_allclose(ours.impacts["bill_after"], twin.impacts["bill_after"], rtol=1e-3)


def test_a_surrogate_takes_the_place_of_the_simulator_alone_also_if_customers_are_drawn():
    drawn = {"model": Building, "count": 2, "parameters": {"share": {"uniform": [0.2, 0.6]}}}
    task = task_of(scenario_of("backlog", drawn, resample=True), "day-ahead")
    fault = task.gradient_fault("cpu")
    assert refining.opaque_groups(task, task.fixed("train", 0), fault) == [1]


def test_ppo_trains_where_the_gradient_agent_is_refused():
    scenario = scenario_of(Building)
    with pytest.raises(InputError, match=r"Building is a Simulator.*ppo"):
        train(scenario, "gradient")
    ours, twin = (train(one, "ppo", steps=500) for one in (scenario, scenario_of(PureBuilding)))
    seen = np.zeros(len(task_of(scenario, "real-time").names), np.float32)
    np.testing.assert_allclose(ours.agent(seen), twin.agent(seen), atol=1e-4)
