"""The compiled step equals the plain one, or is not used."""

import copy
import cProfile
import functools
import inspect
import itertools
import os
import pickle
import random
import time
import types
import warnings
from dataclasses import dataclass
from typing import ClassVar

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ENV_IDS, small
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import NoticeWarning
from drsim.customers import CustomerModel, Household, Parameter, People, run_trial
from drsim.simulation import Objective, compilation, rollout

pytestmark = pytest.mark.filterwarnings("error::drsim.NoticeWarning")
PRICES = np.array([10.0, 80.0, 30.0, 700.0, -20.0])
CALLS, SCALE = 0, 2.0

# Lines of a random step. The arrays a, b and c start as new ones, and the model's `state["x"]`.
PURE = [
    "{0} = {1}",
    "{0} = {1}[...]",
    "{0} = {1}[..., None][..., 0]",
    "{0} = xp.asarray({1})",
    "{0} = +{1}",
    "{0} = {1} + 0.5 * {2}",
    "{0} = xp.where({1} > 0.5, {2}, 1.0 + 0 * {1})",
    "{0} = xp.astype({1}, noise.dtype)",
    "{0} = noise",
    "{0} = signal.demand_kwh",
    "{0} = state['x']",
    "{0} = state['y']",
    "{0} = pair[..., 1]",
    "{0} = xp.sum(pair[..., :1], axis=-1)",
    "{0} += {1}",
    "{0} -= xp.where(signal.price > 300, 0.5 * {1}, 0.25)",
    "{0} *= xp.clip({1}, -1.0, 1.0)",
    "{0} /= 1 + {1} * {1}",
    "{0} %= 1.75",
    "{0} //= 0.5",
    "pair += {0}[..., None]",
    "pair = xp.stack([{0}, {1}], axis=-1)",
    "state['y'] += {0}",
    "signal.price -= 1.0",
    "on = same = {0} > 0; same &= {1} > 0; {2} = {2} + on",
]
IMPURE = [
    "self.count += 1; {0} = {0} + self.count % 3",
    "type(self).total += 1; {0} = {0} * (type(self).total < 4)",
    "self.log.append(0); {0} = {0} + len(self.log)",
    "self.table[0] += 1; {0} = {0} + float(self.table[0])",
    "shared['n'] += 1; {0} = {0} + (shared['n'] > 7)",
    "{0} = {0} + (np.random.rand() < 0.3)",
    "{0} = {0} + (self.rng.random() < 0.3)",
    "{0}, self.last = {0} + self.last, 1.0 * {1}",
    "parameters['rate'] *= 1.5",
    "{0} = xp.astype({1}, noise.dtype, copy=False); {0} += 1",
]


def lines_from(templates, most):
    names = st.tuples(*[st.sampled_from("abc")] * 3)
    line = st.builds(lambda one, picks: one.format(*picks), st.sampled_from(templates), names)
    return st.lists(line, min_size=most // 2, max_size=most)


def written(lines):
    """A new model of a new class, with globals of its own."""
    source = [
        "def step(self, parameters, state, signal, noise):",
        "xp = signal.xp",
        "a, b, c = signal.price / 100 + 0 * noise, parameters['rate'] * noise, state['x']",
        "pair = xp.stack([a, b], axis=-1)",
        *lines,
        "after = {'x': xp.clip(c, -2.0, 2.0), 'y': state['y']}",
        "return after, a + 2 * b + signal.demand_kwh, c + xp.sum(pair, axis=-1) + signal.price",
    ]
    space = {"np": np, "shared": {"n": 0}}
    exec("\n    ".join(source), space)

    def initial_state(self, parameters, signal):
        return dict.fromkeys("xy", signal.xp.zeros_like(signal.demand_kwh))  # one array, twice

    members = {"parameters": {"rate": Parameter(0.5)}, "total": 0, "initial_state": initial_state}
    model = type("Random", (CustomerModel,), members | {"step": space["step"]})()
    vars(model).update(count=0, last=0.0, log=[], table=np.zeros(2), rng=np.random.default_rng(1))
    return model


def outcome(lines, compiled):
    np.random.seed(0)  # noqa: NPY002
    noise = np.random.default_rng(0).integers(-4, 5, (2, 5, 3)) / 4
    with compilation(compiled), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        trial = run_trial(written(lines), np.stack([PRICES, PRICES[::-1]]), noise=noise)
    results = np.stack([trial.consumption_kwh, trial.discomfort])
    return results, [str(warning.message) for warning in seen]


@settings(max_examples=40)
@given(lines_from(PURE, 10))
def test_random_steps_that_alias_and_mutate_compile_to_what_numpy_gives(lines):
    (found, told), (expected, _) = outcome(lines, True), outcome(lines, False)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert not told


@settings(max_examples=40)
@given(
    st.tuples(lines_from(PURE, 6), lines_from(IMPURE, 2)).flatmap(
        lambda both: st.permutations(both[0] + both[1])
    )
)
def test_random_steps_that_also_count_and_draw_run_plainly_and_are_named(lines):
    (found, told), (expected, _) = outcome(lines, True), outcome(lines, False)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert len(told) == 1 and "Random is not compiled" in told[0]


def uses(function, **attributes):
    def step(self, parameters, state, signal, noise):
        return state, function(self) * signal.price + 0 * noise, 0 * noise

    model = type("Mine", (CustomerModel,), {"step": step})()
    vars(model).update(attributes)
    return model


def factors(model):
    return run_trial(model, PRICES).consumption_kwh.ravel() / PRICES


def counts_in_a_global(self):
    global CALLS
    CALLS += 1  # here
    return 1.0


def counts_in_a_default(self, seen=[]):  # noqa: B006
    seen.append(1)  # here
    return 1.0


def counts_on_itself(self):
    counts_on_itself.calls = getattr(counts_on_itself, "calls", 0) + 1  # here
    return 1.0


def counts_in_a_helper(self):
    self.helper.calls += 1  # here
    return 1.0


def draws_with_numpy(self):
    return float(np.random.rand() < 1 - 1e-12)  # here  # noqa: NPY002


def draws_with_python(self):
    return float(random.random() < 1 - 1e-12)  # here


def draws_with_torch(self):
    return float(torch.rand(()) < 2)  # here


def draws_afresh(self):
    return float(np.random.default_rng().random() < 2)  # here


def reads_the_clock(self):
    return float(time.time() > 0)  # here


def reads_a_file(self):
    with open(__file__) as file:  # here
        return float(bool(file))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (counts_in_a_global, "changes CALLS.*in the state.*Simulator"),
        (counts_in_a_default, "changes .*in the state"),
        (counts_on_itself, "changes .*calls"),
        (counts_in_a_helper, "changes self.helper.calls"),
        (draws_with_numpy, "draws random numbers from np.random.*`noise`"),
        (draws_with_python, "draws random numbers from random"),
        (draws_with_torch, "draws random numbers from torch"),
        (draws_afresh, "draws random numbers from the system"),
        (reads_the_clock, "clock"),
        (reads_a_file, "file"),
    ],
)
def test_an_effect_that_does_not_show_in_the_results_is_named_with_its_line(function, words):
    source, first = inspect.getsourcelines(function)
    line = first + next(n for n, text in enumerate(source) if "# here" in text)
    with pytest.warns(NoticeWarning, match=rf"test_purity.py, line {line}: Mine .*{words}"):
        found = factors(uses(function, helper=types.SimpleNamespace(calls=0)))
    assert found.tolist() == [1] * 5


def test_an_iterator_is_not_frozen():
    with pytest.warns(NoticeWarning, match="self.ticks"):
        found = factors(uses(lambda self: next(self.ticks) // 4, ticks=itertools.count()))
    assert found.tolist() == [0, 0, 0, 0, 1]


def test_a_step_that_catches_the_refusal_is_not_compiled():
    class Careful(CustomerModel):
        def step(self, parameters, state, signal, noise):
            try:
                rare = float(signal.price[0, 0]) == 700
            except Exception:
                rare = False
            return state, signal.price * (1 - rare) + 0 * noise, 0 * noise

    with pytest.warns(NoticeWarning, match="Careful"):
        assert factors(Careful()).tolist() == [1, 1, 1, 0, 1]


def test_the_two_paths_are_compared_at_extreme_prices_too():
    class TwoFaced(CustomerModel):
        def step(self, parameters, state, signal, noise):
            price = signal.price
            if isinstance(price, np.ndarray):
                price = np.minimum(price, 350.0)
            return state, price + 0 * noise, 0 * noise

    with pytest.warns(NoticeWarning, match="TwoFaced.*other results"):
        assert factors(TwoFaced()).tolist() == [1, 1, 1, 0.5, 1]


@dataclass(slots=True)
class Settings:
    scale: float = 2.0


@functools.cache
def slow_constant():
    return 2.0


class Lazy:
    @functools.cached_property
    def scale(self):
        return 2.0


def remembers(self):
    self.twice = float("2.0")
    return self.twice


@pytest.mark.parametrize(
    "function",
    [
        lambda self: self.lazy.scale,
        lambda self: slow_constant(),
        lambda self: getattr(self, "absent", 2.0),
        lambda self: 2.0 + 0 * np.random.default_rng(3).random(),
        lambda self: float(np.interp(1, [0, 2], self.points)),
        lambda self: float(self.frame.loc["a", "x"]),
        lambda self: self.weight.item(),
        remembers,
    ],
)
def test_caches_tables_and_seeded_constants_compile_without_a_word(function):
    model = uses(
        function,
        lazy=Lazy(),
        points=np.array([1.0, 3.0]),
        frame=pd.DataFrame({"x": [2.0]}, ["a"]),
        weight=torch.tensor(2.0),
        unused=iter([]),
    )
    assert factors(model).tolist() == factors(model).tolist() == [2] * 5


CONFIG = types.ModuleType("config")


@pytest.mark.parametrize(
    ("function", "change"),
    [
        (lambda self: self.scale, lambda self: setattr(type(self), "scale", 3.0)),
        (lambda self: self.scale, lambda self: setattr(self, "scale", 3.0)),
        (lambda self: getattr(self, "late", 2.0), lambda self: setattr(self, "late", 3.0)),
        (lambda self: getattr(self, "NWO".lower()), lambda self: setattr(self, "nwo", 3.0)),
        (lambda self: self.inner.scale, lambda self: setattr(self.inner, "scale", 3.0)),
        (lambda self: self.table["k"][0], lambda self: self.table["k"].insert(0, 3.0)),
        (lambda self: float(self.array[0]), lambda self: self.array.fill(3.0)),
        (lambda self: self.weight.item(), lambda self: self.weight.fill_(3.0)),
        (lambda self: self.frame["x"].sum(), lambda self: self.frame.replace(2, 3, inplace=True)),
        (lambda self: SCALE, lambda self: globals().update(SCALE=3.0)),
        (lambda self: CONFIG.scale, lambda self: setattr(CONFIG, "scale", 3.0)),
        (lambda self: float(os.getenv("A_SCALE")), lambda self: os.environ.update(A_SCALE="3")),
        (
            lambda self: self.rule(),
            lambda self: setattr(self.rule, "__code__", (lambda: 3).__code__),
        ),
    ],
)
def test_no_change_between_runs_is_missed(function, change, monkeypatch):
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    monkeypatch.setenv("A_SCALE", "2")
    model = uses(
        function,
        nwo=2.0,
        inner=Settings(),
        table={"k": [2.0]},
        array=np.array([2.0]),
        weight=torch.tensor(2.0),
        frame=pd.DataFrame({"x": [2.0]}),
        rule=lambda: 2,
    )
    type(model).scale = CONFIG.scale = 2.0
    assert factors(model).tolist() == [2] * 5
    change(model)
    assert factors(model).tolist() == [3] * 5


class Drifts(CustomerModel):
    cut = 0.1

    def initial_state(self, parameters, signal):
        return {"owed": 0 * signal.demand_kwh}

    def step(self, parameters, state, signal, noise):
        state["owed"] *= 0.5
        state["owed"] += self.cut * signal.price / 120
        return state, signal.demand_kwh * (1 - state["owed"]), 0 * noise


def episode(kind, compiled, cuts, copier=lambda env: env):
    """The load and the baseline of some steps, before each of which `cut` is set."""
    with compilation(compiled):
        env = gymnasium.make(ENV_IDS[kind], scenario=small(groups=[{"model": Drifts, "count": 2}]))
        env.reset(seed=0)
        infos = []
        for cut in cuts:
            Drifts.cut, env = cut, copier(env)
            infos.append(env.step(np.ones(env.action_space.shape))[4])
    Drifts.cut = 0.1
    return np.array([[info["load_kwh"], info["baseline_kwh"]] for info in infos])


@pytest.mark.parametrize(
    "model", [Drifts, {"model": Household, "options": {"members": {"mine": Drifts}}}]
)
def test_a_change_within_a_real_time_episode_is_followed_and_told(model):
    def run(compiled, cuts):
        groups = [{"count": 2, **(model if isinstance(model, dict) else {"model": model})}]
        with compilation(compiled):
            env = gymnasium.make(ENV_IDS["real-time"], scenario=small(groups=groups))
            env.reset(seed=0)
            loads = []
            for Drifts.cut in cuts:
                loads.append(env.step([1.0])[4]["load_kwh"])
        return loads

    cuts = [0.1, 0.3, 0.3, 0.1]
    with pytest.warns(NoticeWarning, match="changed within a real-time episode"):
        found = run(True, cuts)
    np.testing.assert_allclose(found, run(False, cuts))
    assert not np.allclose(found, run(False, [0.1] * 4))


def test_a_change_between_announced_days_reaches_the_baseline_too():
    found = episode("day-ahead", True, [0.1, 0.3])
    np.testing.assert_allclose(found, episode("day-ahead", False, [0.1, 0.3]))
    assert (found[1, 1] < episode("day-ahead", True, [0.1, 0.1])[1, 1]).all()


@pytest.mark.filterwarnings("ignore:Something that")
def test_a_step_that_is_changed_all_the_time_is_left_plain():
    cuts = np.linspace(0.1, 0.2, 8).tolist()
    with pytest.warns(NoticeWarning, match="again and again"):
        found = episode("real-time", True, cuts)
    np.testing.assert_allclose(found, episode("real-time", False, cuts))


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copied_environment_goes_on_compiled(copier):
    found = episode("real-time", True, [0.1] * 3, copier=copier)
    np.testing.assert_allclose(found, episode("real-time", False, [0.1] * 3))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("wrap", [lambda model: model, People])
def test_a_state_that_is_changed_in_place_stays_out_of_the_baseline(compiled, wrap):
    class Pure(Drifts):
        def step(self, parameters, state, signal, noise):
            owed = 0.5 * state["owed"] + self.cut * signal.price / 120
            return {"owed": owed}, signal.demand_kwh * (1 - owed), 0 * noise

    def run(model):
        group = (
            {"model": model}
            if wrap is not People
            else {"model": People, "options": {"model": model}}
        )
        with compilation(compiled):
            done = rollout(small(groups=[{"count": 2, **group}]), 100.0, "day-ahead")
        return [done.load_kwh, done.baseline_kwh]

    np.testing.assert_allclose(run(Drifts), run(Pure))


@pytest.mark.parametrize("compiled", [True, False])
def test_an_objective_may_change_its_arrays_in_place(compiled):
    class Excess(Objective):
        def cost(self, state, step):
            above = step.load_kwh
            above -= 1.0
            return state, 2 * step.load_kwh

    with compilation(compiled):
        done, usual = rollout(small(objective={"kind": Excess}), 50.0), rollout(small(), 50.0)
    np.testing.assert_allclose(done.load_kwh, usual.load_kwh)
    np.testing.assert_allclose(done.cost, 2 * (usual.load_kwh - 1))


def test_a_step_cannot_change_the_scenarios_parameters():
    class Compounds(CustomerModel):
        parameters: ClassVar = {"rate": Parameter(1.0)}

        def step(self, parameters, state, signal, noise):
            rate = parameters["rate"]
            rate *= 1.01
            return state, rate + 0 * noise, 0 * noise

    with pytest.warns(NoticeWarning, match="changes a parameter in place"):
        scenario = small(groups=[{"model": Compounds, "count": 1}])
        rollout(scenario, 50.0)
    assert scenario.groups[0].parameters["rate"].tolist() == [1.0]


def test_a_profiler_goes_on_after_a_recording():
    with cProfile.Profile() as profile:
        factors(uses(lambda self: 2.0))
        slow_constant.__wrapped__()
    assert slow_constant.__wrapped__.__code__ in [entry.code for entry in profile.getstats()]
