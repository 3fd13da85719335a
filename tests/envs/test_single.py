import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from helpers import ENV_IDS, OBJECTIVES, SCENARIOS, small
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from drsim import InputError
from drsim.customers import CustomerModel

pytestmark = pytest.mark.parametrize("env_id", ENV_IDS.values())


def make(env_id, scenario=None, **arguments):
    return gymnasium.make(env_id, scenario=scenario or small(), **arguments)


def play(env, steps=1000):
    """Observations and rewards under fixed actions, to the end of the episode at the most."""
    rng, record = np.random.default_rng(0), []
    for _ in range(steps):
        observation, reward, _, truncated, _ = env.step(rng.uniform(-1, 1, env.action_space.shape))
        record.append([*observation, reward])
        if truncated:
            break
    return np.array(record)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "objective"),
    [*((s, "welfare") for s in SCENARIOS), *(("mixed", o) for o in OBJECTIVES[1:])],
)
def test_both_checkers_pass_without_a_warning(env_id, scenario, objective):
    env = make(env_id, scenario, objective=objective)
    check_env(env.unwrapped)
    sb3_check_env(env)


def test_a_seed_fixes_the_episode(env_id):
    first, second = make(env_id), make(env_id)
    records = []
    for env, seed in ((first, 1), (second, 1), (second, 1), (first, 2)):
        env.reset(seed=seed)
        records.append(play(env))
    np.testing.assert_array_equal(records[0], records[1])
    np.testing.assert_array_equal(records[0], records[2])
    assert not np.allclose(records[0], records[3])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_continues_identically(env_id, clone):
    env = make(env_id, objective="profit")
    env.reset(seed=0)
    play(env, 1 if "DayAhead" in env_id else 13)
    twin = clone(env)
    np.testing.assert_array_equal(play(env), play(twin))
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_the_time_limit_truncates(env_id, minutes):
    env = make(env_id, small(step_minutes=minutes))
    env.reset(seed=0)
    steps = 2 * 24 * 60 // minutes // env.action_space.shape[0]
    ends = [env.step(env.action_space.low)[2:4] for _ in range(steps)]
    assert ends == [(False, False)] * (steps - 1) + [(False, True)]
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(env.action_space.low)


def test_an_action_out_of_range_is_clipped(env_id):
    env = make(env_id)
    for action, price in ((-7, 0), (1e30, 120), (0.5, 90)):
        env.reset(seed=0)
        np.testing.assert_allclose(
            env.step(np.full(env.action_space.shape, action))[4]["price"], price
        )


def test_a_bad_action_is_an_error_that_changes_nothing(env_id):
    env, untouched = make(env_id), make(env_id)
    for one in (env, untouched):
        one.reset(seed=0)
    size = env.action_space.shape[0]
    for action, message in [
        (np.full(size, np.nan), r"action\[0\] is nan"),
        (np.full(size, np.inf), "not finite"),
        (np.zeros(size + 1), "shape"),
        (np.zeros((1, size)), "shape"),
        ("high", "not numeric"),
    ]:
        with pytest.raises(InputError, match=message):
            env.step(action)
    np.testing.assert_array_equal(play(env), play(untouched))


def test_reward_and_info_tell_the_same_story(env_id):
    env, absolute = make(env_id), make(env_id, reward="absolute")
    action = np.full(env.action_space.shape, 0.5)
    for one in (env, absolute):
        one.reset(seed=3)
    _, reward, _, _, info = env.step(action)
    assert info["cost"] == pytest.approx(
        info["wholesale_cost"] + info["capacity_cost"] + info["discomfort"]
    )
    assert info["bill"] == pytest.approx(np.sum(info["load_kwh"]) * 90 / 1000)
    assert reward * env.unwrapped.reward_scale == pytest.approx(
        info["baseline_cost"] - info["cost"]
    )
    assert absolute.step(action)[1] == pytest.approx(-info["cost"])


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_rewards_are_of_order_one_and_nothing_at_the_reference_price(env_id, scenario):
    env = make(env_id, scenario)
    env.reset(seed=0)
    assert env.step(np.full(env.action_space.shape, -1 / 3))[1] == pytest.approx(0, abs=1e-9)
    rewards = []
    for seed in range(8):
        env.reset(seed=seed)
        rewards += list(play(env, 24)[:, -1])
    assert 0.3 < np.sqrt(np.mean(np.square(rewards))) < 3


def test_an_episode_on_a_chosen_day_of_a_split(env_id):
    env = make(env_id, split="held-out")
    assert env.reset(options={"day": "2023-07-09"})[1]["interval"] == 6 * 24
    with pytest.raises(InputError, match="No episode of this split starts on 2023-07-03"):
        env.reset(options={"day": "2023-07-03"})


def test_render_draws_the_episode_so_far(env_id):
    env = make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    play(env, 2)
    after = env.render()
    assert (after.shape, after.dtype) == ((480, 800, 3), np.uint8)
    assert (before != after).any()


def test_a_plug_in_that_gives_nan_is_named(env_id):
    class Brittle(CustomerModel):
        def step(self, parameters, state, signal, noise):
            return state, signal.xp.where(signal.price > 100, np.nan, signal.demand_kwh), 0 * noise

    with pytest.raises(InputError, match=r"Brittle gave.*check_customer_model"):
        make(env_id, small(groups=[{"model": Brittle}]))


def test_plain_ppo_learns_with_no_wrapper(env_id):
    env = make(env_id, small("backlog"))
    model = PPO("MlpPolicy", env, seed=0)

    def mean_reward():
        rewards = []
        for seed in range(8):
            observation, truncated = env.reset(seed=seed)[0], False
            while not truncated:
                action = model.predict(observation, deterministic=True)[0]
                observation, reward, _, truncated, _ = env.step(action)
                rewards.append(reward)
        return np.mean(rewards)

    before = mean_reward()
    model.learn(8192)
    assert mean_reward() > before + 0.1


def test_stepping_loads_neither_torch_nor_matplotlib(env_id):
    script = f"""
import sys, gymnasium, drsim, drsim.cli
env = gymnasium.make({env_id!r}, scenario="mixed")
env.reset()
env.step(env.action_space.sample())
print(sorted({{"torch", "matplotlib"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
