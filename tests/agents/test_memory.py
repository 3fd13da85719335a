"""The agent with memory, and the networks that PPO and SAC share among slots."""

import numpy as np
import pytest
import torch

from drsim.agents import load_agent, simulate, train
from drsim.errors import InputError
from drsim.scenario import load_scenario

GROUP = {"model": "backlog", "count": 1, "parameters": {"backlog_rate": {"uniform": [0, 1]}}}
SCENARIO = {"resample": True, "episode_days": 2, "series": {"days": 30}, "groups": [GROUP]}


@pytest.mark.parametrize("env", ["real-time", "day-ahead"])
def test_a_stored_agent_remembers_its_episode_and_no_other(env, tmp_path):
    scenario = load_scenario(SCENARIO)
    trained = train(scenario, "memory", env, steps=1, folder=tmp_path, curve_points=1).agent
    agent, size = load_agent(tmp_path), len(trained.card.observation_names)
    seen = np.random.default_rng(0).normal(0, 0.3, (4, 2, size)).astype(np.float32)
    seen[-1, 1], state, actions = seen[-1, 0], None, []
    for observation in seen:
        action, state = agent.predict(observation, state)
        actions.append(action)
    assert not np.array_equal(*action)
    np.testing.assert_allclose(actions, trained.network(torch.tensor(seen)).detach(), atol=1e-6)
    restarted = agent.predict(seen[0], state, np.array([True, False]))[0]
    assert (restarted[0] == actions[0][0]).all() and (restarted[1] != actions[0][1]).any()
    assert len(simulate(scenario, agent, env, days=3).trace) == 72
    with pytest.raises(InputError, match="has a memory"):
        agent(seen[0])


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_day_ahead_run_that_began_with_dense_networks_resumes(algorithm, tmp_path, monkeypatch):
    def layout(steps, **more):
        run = train(SCENARIO, algorithm, "day-ahead", steps=steps, curve_points=1, **more)
        return run.agent.card.architecture.layout

    assert layout(800) == "by-slot"
    with monkeypatch.context() as patched:
        patched.setattr("drsim.tasks.pricing.model.PricingModel.acts_by_slot", False)
        layout(1, folder=tmp_path)
    assert layout(800, folder=tmp_path, resume=True) == "dense"
