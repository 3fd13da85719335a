import numpy as np
import pandas as pd
import pytest
from helpers import small

from drsim import InputError
from drsim.agents import evaluate


@pytest.fixture(scope="module")
def scenario():
    return small("backlog", series={"days": 48})


@pytest.fixture(scope="module")
def evaluation(scenario):
    return evaluate({"tou": "tou", "dear": lambda o: np.ones((len(o), 1))}, scenario)


def test_the_score_is_the_share_of_the_planners_saving(evaluation):
    costs = evaluation.episodes.drop(columns="first_day").sum()
    saving = costs["cost_best flat"] - costs
    tou = evaluation.results["tou"]
    assert tou.score == pytest.approx(saving["cost_tou"] / saving["cost_planner"])
    assert 0 < tou.score_low < tou.score < tou.score_high < 1
    assert evaluation.results["dear"].score_high < 0


def test_policies_meet_the_same_held_out_days_and_noise(evaluation, scenario):
    first, *others = evaluation.traces.values()
    held_out = scenario.inputs.index[~scenario.calendar.training_intervals]
    assert first.index.equals(held_out)
    for other in others:
        pd.testing.assert_series_equal(first["baseline_kwh"], other["baseline_kwh"])


def test_the_measures_follow_from_the_trace(evaluation):
    trace, result = evaluation.traces["tou"], evaluation.results["tou"]
    load = trace.groupby("episode")["load_kwh"]
    assert result.peak_kw == pytest.approx(trace["load_kwh"].max())
    assert result.peak_to_average == pytest.approx((load.max() / load.mean()).mean())
    assert result.ramping_kw == pytest.approx(load.diff().abs().mean())
    assert result.bills == pytest.approx(trace["price"] @ trace["load_kwh"] / 1000 / 12)
    assert result.discomfort == pytest.approx(trace["discomfort"].sum() / 12)
    assert evaluation.results["best flat"].worst_tenth_percent == 0
    assert evaluation.results["dear"].worst_tenth_percent > 150


def test_the_seed_fixes_the_figures(evaluation):
    again = small("backlog", series={"days": 48})
    assert evaluate({"tou": "tou"}, again).results["tou"] == evaluation.results["tou"]
    assert evaluate({"tou": "tou"}, again, seed=1).results["tou"] != evaluation.results["tou"]


def test_customers_who_do_not_respond_give_a_warning_and_no_nan():
    group = {"model": "backlog", "count": 2, "parameters": {"flexible_share": 0}}
    evaluation = evaluate({"tou": "tou"}, small(groups=[group]), "day-ahead")
    assert {notice.code for notice in evaluation.notices} == {"nothing_to_gain", "few_episodes"}
    assert evaluation.table().notna().all(axis=None)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ({"x": "tuo"}, "Did you mean 'tou'"),
        ({"x": 3}, "not a policy"),
        ({"x": lambda o: np.zeros(3)}, r"shape \(3,\)"),
        ({"planner": "tou"}, "other names"),
    ],
)
def test_a_bad_policy_is_named(scenario, policies, message):
    with pytest.raises(InputError, match=message):
        evaluate(policies, scenario)
