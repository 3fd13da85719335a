import json

import numpy as np
import pytest
from helpers import small, small_content, write_series

from drsim import InputError
from drsim.agents import evaluate, load_agent, train
from drsim.scenario import load_scenario


@pytest.fixture(scope="module")
def training():
    return train(small("backlog", series={"days": 48}), steps=60_000)


def observations(agent):
    return np.random.default_rng(0).normal(size=(20, len(agent.card.observation_names)))


def test_ppo_beats_the_rules_on_held_out_days(training):
    policies = {"ppo": training.agent, "tou": "tou", "wholesale": "wholesale"}
    results = evaluate(policies, small("backlog", series={"days": 48})).results
    assert max(results["tou"].score, results["wholesale"].score) < results["ppo"].score < 1
    assert training.curve["saving_per_day"].iloc[-1] > training.curve["saving_per_day"].iloc[0]


def test_a_reloaded_agent_gives_the_same_actions(training, tmp_path):
    training.agent.save(tmp_path)
    assert json.loads((tmp_path / "agent.json").read_text())["format"] == 1
    seen = observations(training.agent)
    np.testing.assert_array_equal(load_agent(tmp_path)(seen), training.agent(seen))


def test_weights_that_hold_a_pickle_are_refused(training, tmp_path):
    training.agent.save(tmp_path)
    np.savez(tmp_path / "agent.npz", weight=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="not the weights"):
        load_agent(tmp_path)


def test_an_agent_refuses_an_environment_that_it_cannot_read(training):
    with pytest.raises(InputError, match="sets real-time prices"):
        evaluate({"ppo": training.agent}, small(), "day-ahead")
    with pytest.raises(InputError, match="tracks a target"):
        evaluate({"ppo": training.agent}, small(objective={"kind": "tracking"}))


@pytest.mark.parametrize("env", ["real-time", "day-ahead"])
def test_training_depends_on_its_seed_and_not_on_held_out_prices(tmp_path, env):
    prices = np.random.default_rng(0).uniform(20, 60, 16 * 24)

    def actions(seed, factor):
        changed = np.where(small().calendar.training_intervals, prices, prices * factor)
        path = write_series(tmp_path / "p.csv", "price", changed, "2023-07-03")
        agent = train(
            load_scenario(small_content(), prices=path), env=env, steps=3000, seed=seed
        ).agent
        return agent(observations(agent))

    first = actions(0, 1)
    np.testing.assert_array_equal(first, actions(0, 3))
    assert not np.allclose(first, actions(1, 1))
