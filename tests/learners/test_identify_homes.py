"""`identify` on homes with devices, and the parts that make it fast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import runs
from drsim.agents import simulate
from drsim.learners import read_meters
from drsim.learners.identify.charging import mean_charging_kwh
from drsim.learners.identify.days import fold_days
from drsim.learners.identify.features import Design
from drsim.learners.identify.homes import home_form
from drsim.learners.identify.noise import Whitener
from drsim.learners.identify.projection import Blocks, Projection
from drsim.learners.identify.simulating import Stepper
from drsim.scenario import load_scenario
from drsim.scenario.metering import metered

CAR = {
    "need_kwh": 9.0,
    "power_kw": 7.4,
    "skipped_share": 0.3,
    "price_spread": 9,
    "haste_price": 0.7,
}


def days_of(price):
    index = pd.date_range("2023-01-02", periods=len(price), freq="h", tz="UTC")
    table = pd.DataFrame({"load_kwh": 1 + price / 100, "price_per_mwh": price}, index)
    return fold_days(read_meters(table), 40.0, True)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 2**32 - 1), st.floats(0.3, 1))
def test_the_projection_by_blocks_is_weighted_least_squares(seed, share_read):
    rng = np.random.default_rng(seed)
    interval = np.flatnonzero(rng.random(200) < share_read)
    before, after, gain = rng.uniform(0.5, 2, (3, len(interval)))
    lags, weights = np.array([1, 2, 24]), rng.uniform(-0.4, 0.4, 3)
    seasons = np.abs(np.arange(200) - np.array([[0], [70], [140], [199]])) < 40
    rows = np.vstack([np.ones(200), rng.standard_normal((4, 200)) * seasons])
    whitener = Whitener(interval, before, after, lags, weights)
    project = Projection(whitener, Blocks(np.arange(len(interval)) // 17), Design(rows, 1), gain)

    apart = interval[:, None] - interval
    matrix = (apart == 0) - np.tensordot(weights, apart == lags[:, None, None], 1)
    matrix = after[:, None] * matrix * before
    vectors = rng.standard_normal((len(interval), 3))
    columns, white = matrix @ (gain * rows[:, interval]).T, matrix @ vectors
    left = white - columns @ np.linalg.lstsq(columns, white, rcond=None)[0]
    np.testing.assert_allclose(project(vectors), left, atol=1e-6)
    np.testing.assert_allclose(project.gram(vectors), left.T @ left, atol=1e-5)


def test_the_expected_charging_is_the_mean_of_many_cars():
    group = {"model": "ev", "count": 600, "parameters": CAR | {"peak_kw": 0}}
    cars = load_scenario({"series": {"days": 21}, "groups": [group]})
    price = np.random.default_rng(0).uniform(0, 120, 21 * 24)
    mean = metered(cars, price, 0).mean(axis=1)[24:]
    values = {name: np.array([value]) for name, value in CAR.items()}
    expected = mean_charging_kwh(values, days_of(price))[24:, 0]
    assert np.var(expected - mean) < 0.06 * np.var(mean)
    assert expected.sum() == pytest.approx(mean.sum(), rel=0.07)


def test_the_members_of_a_fit_add_up_to_the_household_of_its_twin():
    price = np.random.default_rng(0).uniform(0, 120, 21 * 24)
    days = replace(days_of(price), temperature_c=np.full((21, 24), 5.0))
    form = home_form().owning(("water_heater", "hvac", "appliances"))
    demand = np.random.default_rng(1).uniform(0.5, 2, days.live.shape)
    values = {name: np.full(3, value) for name, value in form.settings(demand, days).items()}
    values["hvac_comfort_band_c"], values["water_heater_daily_litres"][2] = np.r_[2, 1, 2.0], 90
    whole = {name: np.full(3, p.default) for name, p in form.model.parameters.items()} | values
    np.testing.assert_allclose(
        form.on_cells(values, demand, days, days.live),
        Stepper(form.model).on_cells(whole, demand, days, days.live),
        atol=1e-9,
    )


def test_auto_finds_the_car_and_the_tank_and_their_twin_answers_other_prices(tmp_path):
    parameters = {f"ev_{name}": value for name, value in CAR.items()} | {"peak_kw": 1.2}
    parameters |= {"has_ev": [1, 0], "has_water_heater": [0, 1]}
    group = {"model": "household", "count": 2, "options": {"members": ["ev", "water_heater"]}}
    homes = load_scenario({"series": {"days": 364}, "groups": [group | {"parameters": parameters}]})
    trial = simulate(homes, "random", "day-ahead")
    run = runs.identify(trial.load_kwh, "auto", prices=trial.trace["price"], reference_price=40)
    car, tank = run.result["meters"].values()
    assert car["model"] == tank["model"] == "devices" and not (car["misfit"] or tank["misfit"])
    drawn_kwh = trial.trace["ev_kwh"].sum() / 364
    assert car["parameters"]["ev_need_kwh"]["estimate"] == pytest.approx(drawn_kwh, rel=0.3)
    band = tank["parameters"]["water_heater_comfort_band_c"]["estimate"]
    assert band == pytest.approx(8, rel=0.25) and "ev_need_kwh" not in tank["parameters"]

    run.save(tmp_path / "twin")
    evening = np.isin(np.arange(364 * 24) % 24, range(18, 23))

    def cut(scenario):
        flat, dear = (metered(scenario, np.where(evening, high, 40.0), 0) for high in (40, 110))
        return (flat - dear)[evening].mean(axis=0)

    np.testing.assert_allclose(cut(load_scenario(tmp_path / "twin")), cut(homes), rtol=0.3)
    chosen = runs.target(tmp_path / "twin", target_kwh=1)
    assert chosen.result["selected"]
