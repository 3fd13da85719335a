import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from drsim.customers import BacklogCustomer, QPCustomer, ThermalCustomer, run_trial

seeds = st.integers(0, 10**6)


def test_backlog_by_hand():
    # Peak 100 kW and demand 60: a price of 20 leaves 10 unmet, one of 200 half of what is due.
    # The start carries 0.5 × 20 from the reference price of 40.
    trial = run_trial(BacklogCustomer(), [20, 200, 0], {"peak_kw": 100}, profile=0.6)
    np.testing.assert_allclose(trial.consumption_kwh.ravel(), [60, 32.5, 76.25])
    # The paper's discomfort is 100 / peak × unmet², in MW and MWh.
    np.testing.assert_allclose(trial.discomfort.ravel(), 1000 * np.array([0.01, 0.0325, 0]) ** 2)


@given(seeds)
def test_backlog_kept_dropped_and_consumed_adds_up_to_demand(seed):
    rng = np.random.default_rng(seed)
    peak, rate, profile = rng.uniform(1, 9, 4), rng.uniform(0, 1, 4), rng.uniform(0.1, 1, 50)
    noise = rng.standard_normal((1, 50, 4))
    trial = run_trial(
        BacklogCustomer(),
        rng.uniform(-20, 300, 50),
        {"peak_kw": peak, "backlog_rate": rate},
        profile=profile,
        noise=noise,
        reference_price=0,
    )
    demand = (profile[:, None] * peak * (1 + 0.1 * noise[0])).sum(axis=0)
    unmet = np.sqrt(trial.discomfort[0] * peak * 10)  # discomfort = unmet² / (10 × peak)
    dropped = (1 - rate) * unmet.sum(axis=0)
    kept = trial.state["backlog_kwh"][0]
    np.testing.assert_allclose(trial.consumption_kwh[0].sum(axis=0) + dropped + kept, demand)


def change(prices, parameters, model=None, **series):
    """The response of one QP customer whose demand is 10 kW times the profile."""
    trial = run_trial(model or QPCustomer(), prices, {"peak_kw": 10} | parameters, **series)
    hours = series.get("step_minutes", 60) / 60
    return trial.consumption_kwh[0, :, 0] - 10 * hours * np.asarray(series.get("profile", 1))


def test_an_unconstrained_qp_customer_changes_by_price_over_alpha():
    prices = np.linspace(-20, 90, 24)
    np.testing.assert_allclose(change(prices, {"alpha": 20}), -prices / 20, atol=1e-12)


def test_model_10_shares_out_what_passes_the_days_limit():
    prices = np.random.default_rng(0).uniform(20, 60, (2, 24))
    expected = -(prices - prices.mean(axis=1, keepdims=True)) / 25 - 4 / 24
    np.testing.assert_allclose(change(prices.ravel(), {"total_limit_kwh": 4}), expected.ravel())


def test_model_11_has_two_slopes_that_grow_with_responsive_demand():
    parameters = {"alpha": 100, "alpha_decrease": 400, "ghost_load_kw": 2, "normal_price": 50}
    found = change([30, 90, 90], parameters, QPCustomer(True), profile=[0.7, 0.7, 0.2])
    np.testing.assert_allclose(found, [20 * 5 / 100, -40 * 5 / 400, 0], atol=1e-9)


def test_model_1_matches_cvxpy_at_half_hours():
    prices = np.random.default_rng(1).uniform(-60, 60, 48)
    limits = {"power_min_kw": -2, "power_max_kw": 3, "energy_min_kwh": -2, "energy_max_kwh": 4}
    y = cp.Variable(48)
    constraints = [y >= -1, y <= 1.5, cp.cumsum(y) >= -2, cp.cumsum(y) <= 4]
    cp.Problem(cp.Minimize(prices @ y + 12.5 * cp.sum_squares(y)), constraints).solve("CLARABEL")
    np.testing.assert_allclose(change(prices, limits, step_minutes=30), y.value, atol=1e-4)


def test_in_real_time_it_plans_on_what_is_left_of_its_budget():
    prices, limit = np.r_[100, 200, np.full(22, 40.0)], {"energy_min_kwh": -4, "alpha": 10}
    limit |= {"normal_price": 40}
    np.testing.assert_allclose(change(prices, limit, announced=False)[:3], [-4, 0, 0], atol=1e-12)
    # Told of the dearer hour, it stores in the first: −(60 − w)/10 − (160 − w)/10 = −4 at w = 90.
    np.testing.assert_allclose(change(prices, limit)[:3], [3, -7, 0], atol=1e-12)


def test_a_flexible_share_limits_the_reduction():
    found = change([500, 500], {"flexible_share": 0.25}, profile=[1, 0.4])
    np.testing.assert_allclose(found, [-2.5, -1])


HOUSE = {"peak_kw": 0, "resistance_c_per_kw": 4, "capacitance_kwh_per_c": 3, "gain_kw": 0.5}


@pytest.mark.parametrize(("outdoor", "heat_per_kwh"), [(34, -3.0), (-5, 2.5)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_houses_heat_adds_up(outdoor, heat_per_kwh, minutes):
    """An ODE solver, fed the metered energy as heat, ends at the same temperature."""
    rng, hours = np.random.default_rng(0), minutes / 60
    outside = outdoor + rng.normal(0, 2, 30)
    trial = run_trial(
        ThermalCustomer(),
        rng.uniform(0, 150, 30),
        HOUSE,
        temperature_c=outside,
        step_minutes=minutes,
    )
    heat_kwh = trial.consumption_kwh.ravel() * heat_per_kwh
    start = indoor = 24.0 if outdoor > 20 else 20.0
    lost_kwh = 0.0
    for heat, air in zip(heat_kwh, outside, strict=True):

        def flow(_, y, heat=heat, air=air):
            return [((air - y[0]) / 4 + 0.5 + heat / hours) / 3, (y[0] - air) / 4]

        indoor, lost_kwh = solve_ivp(flow, (0, hours), [indoor, lost_kwh], rtol=1e-11).y[:, -1]
    stored_kwh = 3 * (trial.state["indoor_c"].item() - start)
    assert stored_kwh == pytest.approx(heat_kwh.sum() + 0.5 * 30 * hours - lost_kwh, abs=1e-4)
    assert trial.state["indoor_c"].item() == pytest.approx(indoor, abs=1e-5)


def test_steady_load_has_two_slopes_each_side_and_a_power_limit():
    outside = np.array([-60, 0, 10, 19, 21, 26, 34])
    trial = run_trial(ThermalCustomer(), np.full((7, 3), 40), HOUSE, temperature_c=outside[:, None])
    # Gains of 0.5 kW are worth 2 °C: it heats below 18 °C and cools above 22 °C.
    expected = np.maximum(18 - outside, 0) / (4 * 2.5) + np.maximum(outside - 22, 0) / (4 * 3)
    np.testing.assert_allclose(trial.consumption_kwh[:, -1, 0], np.minimum(expected, 6), atol=1e-12)


def test_a_house_precools_before_an_announced_price_and_rebounds_after():
    prices = np.full(24, 40.0)
    prices[15:18] = 120

    def extra(announced):
        trial = run_trial(ThermalCustomer(), prices, HOUSE, temperature_c=34, announced=announced)
        return trial.consumption_kwh.ravel() - 1.0

    assert extra(True)[12:15].min() > 0.3
    np.testing.assert_allclose(extra(False)[:15], 0, atol=1e-12)
    for announced in (True, False):
        assert extra(announced)[15:18].sum() < -1.5 and extra(announced)[18] > 0.5


@given(seeds)
def test_a_house_with_power_to_spare_stays_in_its_comfort_band(seed):
    rng = np.random.default_rng(seed)
    trial = run_trial(
        ThermalCustomer(),
        rng.uniform(-100, 1000, (8, 30)),
        HOUSE | {"cooling_kw": 50, "heating_kw": 50},
        temperature_c=rng.uniform(-20, 45, (8, 1)),
    )
    assert trial.discomfort.max() <= 0.002 * 2**2 + 1e-12
    assert np.abs(trial.state["indoor_c"] - 22).max() <= 4 + 1e-9


@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize(
    ("model", "name", "value", "others"),
    [
        (BacklogCustomer(), "backlog_rate", 0.4, {}),
        (QPCustomer(True), "alpha", 90.0, {"total_limit_kwh": 0.5, "flexible_share": 0.3}),
        (QPCustomer(), "peak_kw", 3.0, {"energy_min_kwh": -2}),
        (ThermalCustomer(), "capacitance_kwh_per_c", 2.5, {}),
    ],
)
def test_gradients_agree_with_finite_differences(model, name, value, others, announced):
    prices = torch.tensor(np.random.default_rng(0).uniform(10, 90, 8), requires_grad=True)
    parameter = torch.tensor(value, dtype=torch.float64, requires_grad=True)

    def function(prices, parameter):
        chosen = others | {name: parameter}
        trial = run_trial(model, prices, chosen, temperature_c=32, announced=announced)
        return trial.consumption_kwh, trial.discomfort

    assert torch.autograd.gradcheck(function, (prices, parameter))
