"""A `Simulator` against the same customer written as a pure step, and when it goes wrong."""

import copy
import pickle
import subprocess
import sys
import time
import venv
from collections import Counter
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outside_models import Abroad, Building, Fragile, PureBuilding

from drsim import InputError, NoticeWarning
from drsim.customers import CustomerModel, Simulator, check_customer_model, run_trial
from drsim.engine.world import world_of
from drsim.scenario import load_scenario
from drsim.simulation import rollout

IDS = ["drsim/RealTimePricing-v0", "drsim/DayAheadPricing-v0", "drsim/EventDispatch-v0"]


def content(model, **group):
    own = {"name": "own", "model": model, "count": 3}
    own["parameters"] = {"share": {"uniform": [0.2, 0.6]}}
    series = {"days": 28, "start": "2023-03-01", "timezone": "America/Chicago"}
    groups = [own | group, {"model": "backlog", "count": 2}]
    return {"groups": groups, "series": series, "episode_days": 2, "events": {"season_days": 5}}


@cache
def scenario_of(model):
    return load_scenario(content(model))


def lived(env, seed=0, **options):
    env.reset(seed=seed, options=options or None)
    rng, infos, ended = np.random.default_rng(0), [], False
    while not ended:
        seen, reward, *ends, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
        infos.append(info | {"seen": seen, "reward": reward})
        ended = np.any(ends)
    return infos


def assert_alike(infos, others):
    for info, other in zip(infos, others, strict=True):
        assert info.keys() == other.keys()
        for key in info:
            np.testing.assert_allclose(info[key], other[key], rtol=1e-6, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("name", IDS)
def test_every_task_gives_what_the_pure_twin_gives(name):
    ours, twin = (
        gymnasium.make_vec(name, 6, scenario=scenario_of(model), customer_load=True)
        for model in (Building, PureBuilding)
    )
    assert_alike(lived(ours), lived(twin))


@pytest.mark.parametrize("name", IDS[:2])
def test_with_drawn_customers_and_forecasts_and_within_a_household(name):
    def make(model):
        home = {"model": "household", "count": 2, "options": {"members": {"own": model}}}
        more = content(model) | {"resample": True, "forecasts": {"load": "realistic"}}
        more["groups"][1] = home
        return gymnasium.make_vec(name, 3, scenario=more)

    assert_alike(lived(make(Building)), lived(make(PureBuilding)))


def test_a_copy_of_an_environment_and_a_second_one_disturb_nothing():
    env, other = (gymnasium.make(IDS[0], scenario=scenario_of(Building)) for _ in range(2))
    twin = gymnasium.make(IDS[0], scenario=scenario_of(PureBuilding))
    for one in (env, twin):
        one.reset(seed=0)
        for _ in range(5):
            one.step([1.0])
    other.reset(seed=1)
    expected = twin.step([-1.0])[4]["load_kwh"]
    for one in (copy.deepcopy(env), pickle.loads(pickle.dumps(env.unwrapped)), env):
        assert one.step([-1.0])[4]["load_kwh"] == pytest.approx(expected)


def test_the_baseline_gets_the_same_random_numbers_and_another_seed_gets_others():
    scenario = load_scenario(content(Building, parameters={"noise": 0.3}))
    first, second = (rollout(scenario, 40.0, episodes=2, seed=seed) for seed in (0, 1))
    np.testing.assert_allclose(first.load_kwh, first.baseline_kwh, rtol=1e-12)
    np.testing.assert_allclose(first.load_kwh[1], second.load_kwh[0], rtol=1e-12)
    noise = np.random.default_rng(0).standard_normal((1, 48, 50))
    used = run_trial(Building, [40] * 48, {"noise": 0.3}, noise=noise).consumption_kwh
    assert used.std(axis=2).mean() == pytest.approx(0.3, rel=0.05)
    assert (run_trial(Building, [40] * 48, {"noise": 0.3}).consumption_kwh == 1).all()


def test_the_load_to_expect_is_the_mean_over_chance():
    class Car(Simulator):
        def reset(self, parameters, signal, rng):
            self.arrival = round(rng.normal(12, 3))

        def step(self, signal):
            return 1.0 * (signal.hour == self.arrival), 0.0

    groups = [{"model": Car, "count": 40}]
    world = world_of(load_scenario({"groups": groups, "series": {"days": 8}, "episode_days": 1}))
    # A normal law with a deviation of 3 has 13.2% within half a unit of its mean.
    assert world.actual.load_kwh[12:192:24].mean() == pytest.approx(40 * 0.132, rel=0.2)


READINGS = [
    lambda s: s.price + s.demand_kwh + s.hour + s.temperature_c + s.series("sun"),
    lambda s: s.day_of_week + 10 * s.starts_day + s.plan_step + s.announced + s.step_hours,
    lambda s: s.upcoming_price(2.5) + s.reference_price + s.steps_done * np.ones(1),
    lambda s: ((s.prices_ahead + s.hours_ahead + s.series_ahead("sun")) * s.steps_ahead).sum(-1),
    lambda s: (s.demand_ahead_kwh * s.steps_ahead).sum(-1),
]


@settings(max_examples=25, deadline=None)
@given(st.sampled_from(READINGS), st.booleans(), st.sampled_from([30, 60]), st.integers(1, 60))
def test_the_signal_is_that_of_a_customer_model(read, announced, minutes, steps):
    class One(Simulator):
        def step(self, signal):
            return read(signal), 0

    class Many(CustomerModel):
        compiled = False

        def step(self, parameters, state, signal, noise):
            return state, read(signal) + noise, noise

    price, profile, sun, air = np.random.default_rng(steps).uniform(0, 99, (4, steps))
    known = {"profile": profile, "series": {"sun": sun}, "temperature_c": air}
    one, many = (
        run_trial(model, price, {"peak_kw": 2}, announced=announced, step_minutes=minutes, **known)
        for model in (One, Many)
    )
    np.testing.assert_allclose(one.consumption_kwh, many.consumption_kwh, rtol=1e-12)


def test_a_signal_that_is_kept_stays_as_it_was():
    class Late(Simulator):
        def reset(self, parameters, signal, rng):
            self.last = signal

        def step(self, signal):
            last, self.last = self.last, signal
            return np.array([last.price * last.demand_kwh]), last.hour

    trial = run_trial(Late, [10, 20, 30], {"peak_kw": [1, 2]})
    assert trial.consumption_kwh[0].tolist() == [[40, 80], [10, 20], [20, 40]]
    assert trial.discomfort[0, :, 0].tolist() == [0, 0, 1]


def test_the_checker_passes_a_sound_one_and_names_the_fault_of_others():
    class Wild(Simulator):
        def step(self, signal):
            return np.random.default_rng().random(), 0

    class Sharing(Simulator):
        shared = {}

        def reset(self, parameters, signal, rng):
            self.shared["sum"] = 0.0

        def step(self, signal):
            self.shared["sum"] += signal.price
            return self.shared["sum"], 0

    check_customer_model(Building, {"noise": 0.1})
    for model in (Wild, Sharing):
        with pytest.raises(InputError, match="two results for the same seed"):
            check_customer_model(model)
        with pytest.warns(NoticeWarning, match="true baseline and its scores are wrong"):
            gymnasium.make(IDS[0], scenario=content(model, parameters={}))


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"options": {"worker": 2}}, "Did you mean 'workers'"),
        ({"options": {"workers": -1}}, "whole number"),
        ({"options": {"timeout_seconds": "long"}}, "above 0"),
        ({"options": {"python": "no/such/python"}}, "there is no program"),
        ({"model": Simulator}, "has no step"),
        ({"model": Building()}, "Give the class itself"),
        ({"model": "people", "options": {"model": Building}}, "blend two states"),
    ],
)
def test_bad_settings_are_refused(group, message):
    with pytest.raises(InputError, match=message):
        load_scenario(content(**{"model": Building} | group))


def test_a_gradient_is_refused_and_not_made_up():
    import torch

    with pytest.raises(InputError, match="Building is a Simulator, which has no gradient"):
        rollout(scenario_of(Building), torch.full((1, 48), 50.0, requires_grad=True))


def fragile(folder, fault, **options):
    options |= {"fault": fault, "folder": str(folder)}
    group = {"options": options, "parameters": {"weak": [0, 1, 0]}}
    return gymnasium.make(IDS[0], scenario=content(Fragile, **group), reward="absolute")


def notes(folder):
    return [line.split() for line in (folder / "notes").read_text().splitlines()]


def running(folder):
    """The processes that left a note, other than this one, and are still there."""
    ids = {int(number) for _, number in notes(folder)} - {psutil.Process().pid}
    time.sleep(0.1)
    there = (psutil.Process(number) for number in ids if psutil.pid_exists(number))
    return [one for one in there if one.status() != psutil.STATUS_ZOMBIE]


@pytest.fixture(scope="module")
def other_python(tmp_path_factory):
    """A virtual environment that has NumPy and nothing else."""
    folder = tmp_path_factory.mktemp("python")
    venv.create(folder, symlinks=sys.platform != "win32")
    packages = next(folder.rglob("site-packages"))
    for part in Path(np.__file__).parent.parent.glob("numpy*"):
        (packages / part.name).symlink_to(part)
    return str(folder)


@pytest.mark.parametrize(
    ("fault", "abroad", "message"),
    [
        ("raise", False, r"its step raised KeyError: 'raise' \(.*outside_models.py, line"),
        ("raise", True, r"its step raised KeyError: 'raise' \(.*outside_models.py, line"),
        ("nan", False, "at a price of 120, which is not finite"),
        ("form", False, "returned 1.0, where two numbers belong"),
        ("crash", True, "its worker process crashed"),
        ("hang", True, r"it hangs: .* within 2 s, at File .*outside_models.py"),
    ],
)
def test_a_fault_names_the_customer_and_leaves_nothing(
    tmp_path, other_python, fault, abroad, message
):
    where = {"python": other_python, "workers": 2, "timeout_seconds": 2} if abroad else {}
    env = fragile(tmp_path, fault, **where)
    env.reset(seed=0)
    before = env.step([0.0])[4]["load_kwh"]
    with pytest.raises(InputError, match=f"Fragile, customer 1 of the group 'own'.*{message}"):
        env.step([1.0])
    assert not running(tmp_path)
    env.reset(seed=0)
    assert env.step([0.0])[4]["load_kwh"] == before
    env.close()
    assert not running(tmp_path)


@pytest.mark.parametrize("abroad", [False, True])
def test_every_object_is_closed_once(tmp_path, other_python, abroad):
    env = fragile(tmp_path, "", **({"python": other_python} if abroad else {}))
    for seed in range(2):
        env.reset(seed=seed)
        env.step([0.0])
    count = Counter(what for what, _ in notes(tmp_path))
    assert count["reset"] - count["close"] == 6  # three customers, and their baseline
    env.close()
    count = Counter(what for what, _ in notes(tmp_path))
    assert count["reset"] == count["close"]
    assert not running(tmp_path)


def test_workers_give_the_same_episodes(tmp_path):
    here, there = (
        load_scenario(content("outside_models:Building", parameters={"noise": 0.2}, options=own))
        for own in ({}, {"workers": 2})
    )
    there = load_scenario(there.save(tmp_path))
    assert there.groups[0].model.workers == 2
    envs = [gymnasium.make_vec(IDS[2], 2, scenario=one) for one in (here, there)]
    assert_alike(*map(lived, envs))
    envs[1].close()


def test_another_python_needs_no_drsim(other_python):
    model = {"model": Abroad, "options": {"python": other_python}}
    trial = run_trial(model, [10, 20, 30], series={"sun": [1, 2, 3]})
    assert trial.consumption_kwh.ravel().tolist() == [1, 2, 3]
    assert trial.discomfort.ravel().tolist() == [60, 50, 30]
    check_customer_model(model)
    with pytest.raises(InputError, match="There is no series 'sun'"):
        run_trial(model, [10])


@pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")
def test_a_hanging_worker_ends_when_drsim_is_killed(tmp_path, other_python):
    options = {"fault": "hang", "folder": str(tmp_path), "python": other_python}
    model = {"model": "outside_models:Fragile", "options": options}
    program = f"from drsim.customers import run_trial; run_trial({model}, [120], {{'weak': 1}})"
    tests = Path(__file__).parent.parent
    with subprocess.Popen([sys.executable, "-c", program], cwd=tests) as parent:
        while parent.poll() is None and not (
            (tmp_path / "notes").exists() and len(notes(tmp_path)) > 1
        ):
            time.sleep(0.1)
        assert len(running(tmp_path)) == 2
        parent.kill()
    deadline = time.monotonic() + 20
    while running(tmp_path):
        assert time.monotonic() < deadline
