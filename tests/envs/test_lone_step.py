"""A single real-time environment takes a quicker step, which gives exactly the usual one."""

import copy

import gymnasium
import numpy as np
import pytest
from helpers import ENV_IDS, small

from drsim.tasks.pricing import stepped
from drsim.tasks.pricing.real_time import RealTimePricing


@pytest.mark.parametrize(
    ("name", "objective", "reward"),
    [("backlog", "welfare", "relative"), ("mixed", "tracking", "absolute")],
)
def test_every_number_is_the_same(name, objective, reward, monkeypatch):
    monkeypatch.setattr(stepped, "_CUSTOMER_STEPS", 1)  # a stretch for each day
    scenario = small(name, objective={"kind": objective}, price={"min": -900, "max": 5000})
    actions = np.random.default_rng(0).uniform(-1.3, 1.3, (48, 1)).astype(np.float32)

    def episode(quick):
        env = gymnasium.make(ENV_IDS["real-time"], scenario=scenario, reward=reward)
        env.reset(seed=0)
        assert (env.unwrapped._batch._lone is not None) == quick
        steps = [env.step(action) for action in actions[:30]]
        return [*steps, *map(copy.deepcopy(env).step, actions[30:])]

    found = episode(True)
    monkeypatch.setattr(RealTimePricing, "lone_step", lambda *_: None)
    for ours, theirs in zip(found, episode(False), strict=True):
        np.testing.assert_array_equal(ours[0], theirs[0], strict=True)
        assert repr(ours[1:]) == repr(theirs[1:])
