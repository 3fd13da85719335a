"""Whatever a subclass of a task overrides takes effect, whichever code runs its episodes."""

import numpy as np
import pytest
from helpers import small
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim.arrays import NUMPY
from drsim.envs import TaskEnv
from drsim.simulation import RealTimePricing
from drsim.tasks.registry import task_of

SCENARIO = small("backlog")
CAPPED = small(
    "backlog",
    series={"timezone": "America/New_York", "start": "2023-11-04"},
    objective={"kind": "profit", "average_price_cap": 45},
)


class Unchanged(RealTimePricing):
    pass


class Quick(RealTimePricing):
    takes_shortcuts = True


class Forgetful(Quick):
    def remember(self, backend, memory, block, load_kwh):
        return memory + 0.25


class Rewarded(Quick):
    def reward(self, outcome, relative):
        return outcome.price[:, 0]


class Halved(Quick):
    def price_for(self, action):
        return super().price_for(action / 2)


def steps(task, scenario=SCENARIO):
    env = TaskEnv(scenario, task=task)
    env.reset(seed=0)
    return [env.step(np.array([action])) for action in np.linspace(1, -1, 30)]


@pytest.mark.parametrize("scenario", [SCENARIO, CAPPED])
def test_the_shortcuts_give_what_the_methods_give(scenario):
    for quick, plain in zip(steps(Quick, scenario), steps(Unchanged, scenario), strict=True):
        np.testing.assert_array_equal(quick[0], plain[0])
        assert quick[1] == pytest.approx(plain[1])
        assert quick[4] == pytest.approx(plain[4])


def test_an_overridden_memory_is_observed():
    np.testing.assert_array_equal(steps(Forgetful)[2][0][-6:], 0.75)


def test_an_overridden_reward_is_paid():
    assert steps(Rewarded)[0][1] == SCENARIO.config.price.max


@pytest.mark.parametrize(("task", "quick"), [(Quick, True), (Halved, False)])
def test_the_gradient_skips_autograd_only_where_a_class_allows_it(task, quick):
    practice = task_of(SCENARIO, task).practice_episodes(np.random.default_rng(0), 2, False, False)
    gradient = practice.action_gradient(lambda seen: 0 * seen[:, :1], np.zeros_like, np.ones_like)
    assert (gradient is not None) == quick


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 40))
def test_a_plan_that_is_shrunk_midway_is_not_cut(seed, now):
    cap = task_of(CAPPED, "real-time").daily_cap
    prices = np.random.default_rng(seed).uniform(cap.least, cap.least + 3 * cap.room, (1, 49))
    at_once, allowance = cap.cut_days(NUMPY, np.array([0]), prices), 0.0
    for step in range(49):  # the second day has 25 hours
        index = np.array([step])
        if step == now:
            prices[:, now:] = cap.shrink_days(NUMPY, index, prices[:, now:], allowance)
        price, allowance = cap.cut_next(NUMPY, index, prices[:, [step]], allowance)
        assert price.item() == pytest.approx((at_once if step < now else prices)[0, step], abs=1e-6)
