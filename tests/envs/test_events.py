import copy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import small
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from drsim import InputError
from drsim.agents import evaluate_events, simulate_events

ID = "drsim/EventDispatch-v0"
CALL, REST = np.ones(2, dtype=np.float32), -np.ones(2, dtype=np.float32)


def town(name="thermal", **rules):
    events = {"season_days": 10, "most_events": 4} | rules
    return small(name, series={"days": 42, "start": "2023-06-26"}, events=events)


def season(env, actions, seed=0):
    env.reset(seed=seed)
    infos = [env.step(action)[4] for action in actions]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize("name", ["thermal", "mixed"])
def test_both_checkers_pass(name):
    env = gymnasium.make(ID, scenario=town(name))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped)
        check_for_sb3(env.unwrapped)


def test_each_of_a_vector_runs_as_a_single_one_and_the_season_ends():
    scenario = town("mixed")
    many = gymnasium.make_vec(ID, num_envs=3, scenario=scenario)
    one = gymnasium.make(ID, scenario=scenario)
    assert many.reset(seed=5)[0][2] == pytest.approx(one.reset(seed=7)[0])
    for day, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (10, 3, 4))):
        together, alone = many.step(action), one.step(action[2])
        assert together[0][2] == pytest.approx(alone[0], abs=1e-4)
        assert together[1][2] == pytest.approx(alone[1], abs=1e-4)
        assert together[2][2] == alone[2] == (day == 9)


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_the_books_balance_and_no_more_events_are_called_than_allowed(seed):
    actions = np.random.default_rng(seed).uniform(-0.5, 1, (10, 2))
    days = season(gymnasium.make(ID, scenario=town()), actions, seed)
    wanted = actions[:, 0] > 0
    assert list(days["called"]) == list(wanted & (wanted.cumsum() <= 4))
    assert days["profit"] == pytest.approx(days["value"] - days["payment"] - days["penalty"])
    assert not days["payment"][~days["called"]].any() and (days["payment"] >= 0).all()
    assert (np.diff(days["enrolled"]) <= 0).all()


def test_customers_tire_and_opt_out_and_falling_short_costs():
    fresh, tired, gone = (
        season(gymnasium.make(ID, scenario=town("qp", commitment=0.9, **rules)), [CALL] * 4)
        for rules in (
            {"tiring": 0, "opt_out": 0},
            {"tiring": 0.5, "recovery": 0, "opt_out": 0},
            {"tiring": 1, "recovery": 0, "opt_out": 1},
        )
    )
    kept = tired["true_saving_kwh"] / fresh["true_saving_kwh"]
    assert kept == pytest.approx([1, 0.5, 0.25, 0.125], rel=1e-3)
    assert fresh["enrolled"][-1] == 10 and gone["enrolled"][0] == 0
    assert tired["penalty"] == pytest.approx(10 * 40 * tired["shortfall_kwh"] / 1000)
    assert tired["penalty"][0] == 0 < tired["penalty"][1]


def test_the_baseline_method_moves_the_payment_and_not_the_truth():
    one, other = (
        season(gymnasium.make(ID, scenario=town(), baseline=name), [REST, CALL])
        for name in ("low-3-of-10", "high-3-of-10")
    )
    assert one["true_saving_kwh"][1] == other["true_saving_kwh"][1] > 0
    assert one["estimated_saving_kwh"][1] < other["estimated_saving_kwh"][1]
    assert one["payment"][1] < other["payment"][1]


def test_a_copy_goes_on_alike_and_it_renders():
    env = gymnasium.make(ID, scenario=town(), render_mode="rgb_array")
    season(env, [CALL])
    assert copy.deepcopy(env).step(CALL)[1] == env.step(CALL)[1]
    assert env.render().std() > 0


def test_doing_nothing_scores_zero_and_foresight_leads():
    never = {"never": lambda seen: np.tile(REST, (len(seen), 1))}
    results = evaluate_events(never, town(), seasons=8).results
    assert results["never"].score == 0 < results["threshold"].score < results["foresight"].score


def test_only_the_enrolled_answer_and_the_meters_show_the_true_saving():
    scenario = town()
    run = simulate_events(scenario, enrolled=scenario.customer_names[:3])
    saved = run.true_baseline_kwh - run.load_kwh
    assert saved.iloc[:, :3].any().all() and not saved.iloc[:, 3:].any().any()
    during = [saved[(saved.index >= a) & (saved.index < b)] for a, b in run.events.to_numpy()]
    assert np.sum(during) == pytest.approx(run.days["true_saving_kwh"].sum(), rel=1e-4)


def test_faults_are_explained():
    with pytest.raises(InputError, match=r"events\.baseline caisso.*caiso"):
        gymnasium.make(ID, scenario=town(), baseline="caisso").reset(seed=0)
    with pytest.raises(InputError, match="16, 19"):
        town(hours=[19, 16])
