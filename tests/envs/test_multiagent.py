import gymnasium
import numpy as np
import pytest
from helpers import ENV_IDS, OBJECTIVES, small
from pettingzoo.test import parallel_api_test, parallel_seed_test

from drsim import InputError
from drsim.envs.multiagent import GroupPricingEnv

pytestmark = pytest.mark.parametrize("kind", ENV_IDS)


@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests_pass(kind):
    parallel_api_test(GroupPricingEnv(small(), kind))
    parallel_seed_test(lambda: GroupPricingEnv(small(), kind))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_with_one_price_the_rewards_add_up_to_the_single_agents(kind, objective):
    scenario = small(objective={"kind": objective})
    many, one = GroupPricingEnv(scenario, kind), gymnasium.make(ENV_IDS[kind], scenario=scenario)
    for env in (many, one):
        env.reset(seed=4)
    rng = np.random.default_rng(0)
    while many.agents:
        action = rng.uniform(-1, 1, one.action_space.shape)
        _, rewards, _, truncations, infos = many.step(dict.fromkeys(many.agents, action))
        _, reward, _, truncated, info = one.step(action)
        assert sum(rewards.values()) == pytest.approx(reward)
        np.testing.assert_allclose(sum(own["load_kwh"] for own in infos.values()), info["load_kwh"])
        assert set(truncations.values()) == {truncated}


def test_one_groups_price_reaches_another_through_capacity_alone(kind):
    def houses(shops_action):
        env = GroupPricingEnv(small(objective={"capacity_kw": 10}), kind)
        env.reset(seed=0)
        size = env.action_space("houses").shape
        actions = dict.fromkeys(env.agents, np.zeros(size))
        with pytest.raises(InputError, match="not finite"):
            env.step(actions | {"offices": np.full(size, np.nan)})
        return env.step(actions | {"shops": np.full(size, shops_action)})[4]["houses"]

    cheap, dear = houses(-1), houses(1)
    np.testing.assert_array_equal(cheap["load_kwh"], dear["load_kwh"])
    assert dear["capacity_cost"] < cheap["capacity_cost"]
