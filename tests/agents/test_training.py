import json
import signal

import numpy as np
import pytest
import torch
from helpers import ENV_IDS, OBJECTIVES, small, small_content, write_series
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from drsim import InputError
from drsim.agents import evaluate, load_agent, train
from drsim.agents.checkpoint import load_checkpoint
from drsim.agents.gradient import GradientTrainer
from drsim.agents.normalisation import measure_normalisation
from drsim.agents.trainer import Job
from drsim.customers import CustomerModel
from drsim.scenario import load_scenario
from drsim.tasks.registry import task_of

AGENTS = ["ppo", "sac", "gradient"]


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


@pytest.mark.parametrize(
    ("name", "env", "steps"),
    [("ppo", "real-time", 3000), ("ppo", "day-ahead", 3000), ("gradient", "day-ahead", 400)],
)
def test_training_depends_on_its_seed_and_not_on_held_out_prices(tmp_path, name, env, steps):
    prices = np.random.default_rng(0).uniform(20, 60, 16 * 24)

    def actions(seed, factor):
        changed = np.where(small().calendar.training_intervals, prices, prices * factor)
        path = write_series(tmp_path / "p.csv", "price", changed, "2023-07-03")
        agent = train(
            load_scenario(small_content(), prices=path), name, env, steps=steps, seed=seed
        ).agent
        return agent(observations(agent))

    first = actions(0, 1)
    np.testing.assert_array_equal(first, actions(0, 3))
    assert not np.allclose(first, actions(1, 1))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("env", ENV_IDS)
@pytest.mark.parametrize("name", AGENTS)
def test_every_agent_trains_everywhere_and_reloads(name, env, objective, tmp_path):
    scenario = small(objective={"kind": objective})
    steps = 1600 if env == "real-time" or name == "sac" else 100
    training = train(scenario, name, env, steps=steps, folder=tmp_path, curve_points=1)
    seen = observations(training.agent)
    actions = training.agent(seen)
    assert np.abs(actions).max() <= 1 and actions.std(axis=0).min() > 0
    assert training.curve["saving_per_day"].nunique() == 2
    np.testing.assert_array_equal(load_agent(tmp_path)(seen), actions)
    np.testing.assert_allclose(training.agent(seen[0]), actions[0], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "env", "steps"),
    [
        ("gradient", "real-time", 90_000),
        ("gradient", "day-ahead", 4000),
        ("sac", "real-time", 60_000),
    ],
)
def test_the_other_agents_beat_the_rules_too(name, env, steps):
    scenario = small("backlog", series={"days": 48})
    agent = train(scenario, name, env, steps=steps, curve_points=1).agent
    results = evaluate({name: agent, "tou": "tou", "wholesale": "wholesale"}, scenario, env).results
    assert max(results["tou"].score, results["wholesale"].score) < results[name].score
    assert results[name].score_low < 1


@pytest.mark.parametrize("name", AGENTS)
def test_evaluating_during_training_does_not_change_it(name):
    def meddle(stage, done):
        evaluate({"random": "random"}, scenario, "day-ahead")

    scenario = small("backlog")
    watched = train(scenario, name, steps=5000, curve_points=50, progress=meddle)
    unwatched = train(scenario, name, steps=5000, curve_points=1)
    assert len(watched.curve) > len(unwatched.curve)
    seen = observations(watched.agent)
    np.testing.assert_array_equal(watched.agent(seen), unwatched.agent(seen))


@pytest.mark.parametrize("name", AGENTS)
def test_ctrl_c_leaves_a_checkpoint_to_resume_from(name, tmp_path):
    def press_ctrl_c(stage, done):
        if done > 0.3:
            signal.raise_signal(signal.SIGINT)

    scenario, shares = small("backlog"), []
    with pytest.raises(KeyboardInterrupt):
        train(scenario, name, steps=12_000, folder=tmp_path, curve_points=1, progress=press_ctrl_c)
    stopped = load_checkpoint(tmp_path)["curve"][-1]
    with pytest.raises(InputError, match="already holds"):
        train(scenario, name, folder=tmp_path)
    with pytest.raises(InputError, match="another scenario"):
        train(small("qp"), name, folder=tmp_path, resume=True)

    resumed = train(
        tmp_path, name, folder=tmp_path, resume=True, progress=lambda _, d: shares.append(d)
    )
    assert 0.3 < shares[0] < 0.9 and 12_000 <= resumed.steps < 15_000
    assert resumed.curve.iloc[1].to_dict() == stopped
    if name == "gradient":
        unbroken, seen = train(scenario, name, steps=12_000).agent, observations(resumed.agent)
        np.testing.assert_array_equal(resumed.agent(seen), unbroken(seen))


def test_a_checkpoint_that_holds_code_is_refused(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    torch.save({"format": 1, "state": Touch()}, tmp_path / "checkpoint.pt")
    with pytest.raises(InputError, match="no checkpoint"):
        train(small(), folder=tmp_path, resume=True)
    assert not (tmp_path / "touched").exists()


def test_the_tensorboard_log_holds_the_curve(tmp_path):
    curve = train(small("backlog"), "gradient", steps=4000, folder=tmp_path).curve
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("saving_per_day")
    np.testing.assert_allclose([(event.step, event.value) for event in logged], curve, rtol=1e-5)


def test_the_gradient_agent_names_customers_without_a_gradient():
    class InNumpy(CustomerModel):
        compiled = False

        def step(self, parameters, state, signal, noise):
            return state, signal.demand_kwh * np.interp(signal.price, [0, 99], [1, 0.5]), 0 * noise

    with pytest.raises(InputError, match=r"do not run in torch.*agent='ppo'"):
        train(small(groups=[{"model": InNumpy}]), "gradient")


def test_the_gradient_agent_learns_to_price_batteries():
    scenario = small(groups=[{"model": "battery", "count": 1}], episode_days=1)
    saving = train(scenario, "gradient", "day-ahead", steps=1000, curve_points=1).curve[
        "saving_per_day"
    ]
    assert saving.iloc[-1] > max(saving.iloc[0], 0)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
@pytest.mark.parametrize("name", AGENTS)
def test_training_on_cuda_gives_an_agent_on_the_cpu(name):
    training = train(small(), name, steps=3000, device="cuda")
    assert np.isfinite(training.agent(observations(training.agent))).all()


@pytest.mark.parametrize("objective", ["welfare", "peak"])
def test_the_gradient_through_the_loop_equals_autograds(objective):
    task = task_of(small(objective={"kind": objective}), "real-time")
    trainer = GradientTrainer(Job(task, measure_normalisation(task), 0.0, 1, 0, "cpu"))
    practice = task.practice_episodes(np.random.default_rng(0), 3, True, False)
    network, found = trainer._network, []
    network.body[-1].weight.data *= 30  # so that the policy reacts to what it has caused
    for backward in (trainer._backward_in_numpy, trainer._backward_in_torch):
        network.zero_grad()
        assert backward(practice) is not False
        found.append(torch.cat([weight.grad.ravel() for weight in network.parameters()]))
    torch.testing.assert_close(*found, rtol=0, atol=1e-4 * found[1].abs().max().item())
