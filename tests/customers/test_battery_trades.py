"""In real time, the home battery makes no trade that cannot pay."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim.customers import run_trial

BATTERIES = {
    "peak_kw": 0,
    "efficiency": [0.9, 0.7, 0.95, 0.9],
    "wear_price": [0, 0, 10, 3],
    "price_spread": [0.5, 0.5, 5, 30],
}


def used_kwh(prices):
    trial = run_trial("home_battery", prices, BATTERIES, announced=False)
    used = trial.consumption_kwh[0]
    return np.where(np.abs(used) > 1e-9, used, 0.0)


@pytest.mark.parametrize("price", [-500.0, -50.0, -1.0, 0.0, 10.0, 39.0])
def test_at_a_steady_low_price_it_never_sells(price):
    used = used_kwh(np.full(240, price))
    assert (used >= 0).all()
    if price <= 10:
        np.testing.assert_allclose(used[:, 0].sum(), 13.5 / np.sqrt(0.9))


@pytest.mark.parametrize("price", [40.0, 60.0, 120.0, 1000.0])
def test_at_a_steady_high_price_it_never_buys(price):
    assert not used_kwh(np.full(240, price)).any()


@settings(max_examples=60)
@given(st.lists(st.floats(-300, 600), max_size=30), st.floats(-300, 600), st.integers(0, 99))
def test_whatever_came_before_it_makes_no_round_trip_within_its_losses(before, level, seed):
    # The least loss is 5%, and the price wobbles by 2% either way.
    steady = level * np.random.default_rng(seed).uniform(0.98, 1.02, 200)
    for used in used_kwh(np.r_[before, steady])[len(before) :].T:
        assert (used >= 0).all() or (used <= 0).all()


def test_it_still_trades_between_two_negative_prices():
    prices = np.tile(np.repeat([-100.0, -10.0], 12), 7)
    used = used_kwh(prices)[-24:, 0]
    assert (used[:12] >= 0).all() and (used[12:] <= 0).all()
    assert used[:12].sum() > 10
    assert used[12:].sum() == pytest.approx(-0.9 * used[:12].sum(), rel=0.01)
