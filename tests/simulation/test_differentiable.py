import gymnasium
import numpy as np
import pytest
import torch
from helpers import ENV_IDS, OBJECTIVES, small, small_content

from drsim import InputError
from drsim.simulation import rollout

both_kinds = pytest.mark.parametrize("kind", ENV_IDS)
PRICES = np.random.default_rng(0).uniform(5, 115, (3, 48))


@both_kinds
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_torch_numpy_and_the_environment_agree(kind, objective):
    scenario = small(objective={"kind": objective})
    envs = gymnasium.make_vec(ENV_IDS[kind], 3, scenario=scenario)
    envs.reset(seed=5)
    actions = (PRICES / 60 - 1).reshape(3, -1, *envs.single_action_space.shape)
    expected = sum(envs.step(action)[1] for action in actions.swapaxes(0, 1))
    in_numpy, in_torch = (
        rollout(scenario, p, kind, episodes=3, seed=5) for p in (PRICES, torch.tensor(PRICES))
    )
    for found in (in_numpy, in_torch):
        np.testing.assert_allclose(found.returns, expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(in_torch.load_kwh, in_numpy.load_kwh, atol=1e-6, rtol=0)


@both_kinds
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_gradients_agree_with_finite_differences_of_the_numpy_run(kind, objective):
    scenario = small(objective={"kind": objective})
    point = [PRICES[0], np.array([0.2, 0.5, 0.8]), np.array(70.0), np.array([2.0, 2.5, 3, 3.5])]

    def returns(prices, rate, alpha, capacitance):
        parameters = {
            "shops": {"backlog_rate": rate},
            "offices": {"alpha": alpha},
            "houses": {"capacitance_kwh_per_c": capacitance},
        }
        return rollout(scenario, prices, kind, parameters=parameters).returns.sum()

    leaves = [torch.tensor(value, requires_grad=True) for value in point]
    rng = np.random.default_rng(1)
    for which, gradient in enumerate(torch.autograd.grad(returns(*leaves), leaves)):
        step = 1e-6 * rng.standard_normal(point[which].shape)
        up, down = (
            returns(*(v + sign * step if i == which else v for i, v in enumerate(point)))
            for sign in (1, -1)
        )
        assert up != down
        assert (gradient.numpy() * step).sum() == pytest.approx((up - down) / 2, rel=1e-4)


@both_kinds
@pytest.mark.parametrize(
    "device",
    [
        "meta",
        pytest.param(
            "cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
        ),
    ],
)
def test_no_tensor_strays_from_its_device(kind, device):
    """Torch refuses to mix a CPU tensor with one on the meta device, just as with a GPU."""
    scenario = small(objective={"kind": "profit"})
    env = gymnasium.make(ENV_IDS[kind], scenario=scenario)
    policy = torch.nn.Linear(*env.observation_space.shape, *env.action_space.shape, device=device)
    if (kind, device) == ("real-time", "meta"):  # 48 solves on meta tensors would take a minute
        scenario = small(groups=small_content()["groups"][:2], objective={"kind": "profit"})
    returns = rollout(scenario, policy, kind, episodes=2, days=1).returns
    returns.sum().backward()
    assert {returns.device.type, policy.weight.grad.device.type} == {device}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": np.zeros(5)}, r"broadcast to .*\(1, 48\)"),
        ({"prices": np.nan}, "not finite"),
        ({"days": 3}, "1 to 2 days"),
        ({"parameters": {"shop": {}}}, "Did you mean 'shops'"),
        ({"parameters": {"shops": {"backlog_rate": 2}}}, "out of range"),
        ({"device": "gpu"}, "no device 'gpu'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        rollout(small(), **({"prices": 40} | arguments))


def test_a_replaced_parameter_acts_as_it_would_in_the_scenario():
    def offices(alpha):
        return small(groups=[{"model": "qp", "count": 2, "parameters": {"alpha": alpha}}])

    replaced = rollout(offices(10), PRICES[0], parameters={"qp": {"alpha": 50}})
    np.testing.assert_allclose(replaced.load_kwh, rollout(offices(50), PRICES[0]).load_kwh)
