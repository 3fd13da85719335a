"""Forecasts whose errors are drawn in each episode."""

from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest
from helpers import ENV_IDS

from drsim.agents import simulate
from drsim.compiler import compilation
from drsim.customers import CustomerModel
from drsim.errors import InputError
from drsim.runs.sources import series_arguments
from drsim.scenario import ForecastErrors, fit_forecast_errors, load_scenario
from drsim.tasks.registry import task_of

ALL = dict.fromkeys(("prices", "weather", "load"), "realistic")
HOURS = pd.date_range("2023-07-03", periods=24 * 28, freq="h", tz="UTC")


def scenario(model="backlog", **changes):
    content = {"series": {"days": 60}, "groups": [{"model": model, "count": 3}]}
    return load_scenario(content, **changes)


def seen(own, env, name, steps=1, count=400):
    """(steps, episodes, entries): the entries that start with `name`, in their own units."""
    task = task_of(own, env)
    episodes, rows = task.begin(task.draw("train", list(range(count)), [])), []
    for _ in range(steps):
        rows.append(episodes.observe())
        episodes.step(np.full((count, task.action_size), -1 / 3))
    values = np.array(rows)[..., [label.startswith(f"{name}_") for label in task.names]]
    return {"wholesale": 40 + 30 * values, "temperature": 15 + 15 * values}.get(name, values + 1)


def test_day_ahead_errors_have_the_sizes_of_operators_forecasts():
    drawn, true = scenario(forecasts=ALL), scenario()
    (price, air, load), (real_price, real_air, real_load) = (
        [seen(one, "day-ahead", name)[0] for name in ("wholesale", "temperature", "load")]
        for one in (drawn, true)
    )
    error = air - real_air
    assert 0.025 < np.abs(load / real_load - 1).mean() < 0.036
    assert 0.05 < np.abs(price - real_price).mean() / real_price.mean() < 0.14
    assert 1.0 < np.abs(error).mean() < error.std() < 2.2
    assert 0.92 < np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1] < 0.95
    assert abs(error.mean()) < 0.2


def test_forecasts_of_one_hour_converge():
    drawn, true = scenario(forecasts=ALL), scenario()
    error = seen(drawn, "real-time", "temperature", 13) - seen(true, "real-time", "temperature", 13)
    # Noon, as it is seen from 12, 6, 1 and 0 hours before.
    noon = np.array([error[0, :, 7], error[6, :, 5], error[11, :, 1], error[12, :, 0]])
    assert (np.diff(noon.std(axis=1)) < 0).all() and noon[-1].std() > 0.4
    assert np.corrcoef(noon)[0, 1] > 0.7


def test_a_spike_is_mostly_unforeseen():
    prices = pd.Series(30.0, HOURS)
    prices[prices.index.hour == 17] = np.where(np.arange(28) % 7 == 3, 330.0, 30.0)
    drawn = scenario(prices=prices, forecasts={"prices": "realistic"})
    spike = seen(scenario(prices=prices), "day-ahead", "wholesale")[0, :, 17] > 300
    forecast = seen(drawn, "day-ahead", "wholesale")[0, spike, 17]
    assert spike.any() and 35 < forecast.mean() < 70


def test_the_load_forecast_follows_the_wrong_weather_and_so_does_the_surprise():
    weather = {"weather": pd.Series(33.0, HOURS)}
    drawn = scenario("thermal", **weather, forecasts={"weather": "realistic"})
    true = scenario("thermal", **weather)
    for env, slot, ahead in (("day-ahead", 23, 0), ("real-time", 0, 0)):
        air, load, surprise = (
            seen(drawn, env, name, 2, 50) - seen(true, env, name, 2, 50)
            for name in ("temperature", "load", "surprise")
        )
        # 1/(R × COP) kW per K for each of three houses.
        per_unit = task_of(true, env).world.size_kwh / 2
        slope = np.polyfit(air[ahead, :, slot], load[ahead, :, slot] * per_unit, 1)[0]
        assert slope == pytest.approx(3 / (4.5 * 3), rel=0.01)
        np.testing.assert_allclose(surprise[1, :, 0], -5 * load[0, :, slot], atol=1e-9)


@pytest.mark.parametrize("env_id", [*ENV_IDS.values(), "drsim/EventDispatch-v0"])
def test_a_vector_environment_runs_as_single_ones_and_costs_follow_what_happens(env_id):
    drawn = scenario("thermal", forecasts=ALL)
    many = gymnasium.make_vec(env_id, 3, scenario=drawn)
    one, true = (gymnasium.make(env_id, scenario=s) for s in (drawn, scenario("thermal")))
    together, (alone, _), (exact, _) = many.reset(seed=5)[0], one.reset(seed=7), true.reset(seed=7)
    np.testing.assert_array_equal(together[2], alone)
    assert not np.allclose(alone, exact)
    action = np.full(one.action_space.shape, -0.5)
    observation, *_, info = one.step(action)
    np.testing.assert_allclose(many.step(np.tile(action, (3, 1)))[0][2], observation, atol=1e-6)
    assert "Event" in env_id or info["cost"] == true.step(action)[-1]["cost"]


@pytest.mark.parametrize("env", ENV_IDS)
def test_the_future_reaches_an_observation_only_through_its_forecast(env):
    def task_with(factor, first):
        series = {"prices": 30.0, "weather": 30.0, "load": 1.0}
        scale = np.where(np.arange(len(HOURS)) >= first, factor, 1.0)
        given = {
            name: pd.Series(level * scale * (1 + HOURS.hour / 99), HOURS)
            for name, level in series.items()
        }
        return task_of(scenario("thermal", **given, forecasts=ALL), env)

    def observed(task):
        episodes = task.begin(task.fixed("held-out", 0))
        for _ in range(task.steps_in(1)):
            episodes.step(np.zeros((1, task.action_size)))
        return episodes.observe()

    now = 24 * 22
    same, soon, late = task_with(1.0, now), task_with(1.2, now), task_with(1.2, now + 24)
    np.testing.assert_array_equal(observed(late), observed(same))
    assert not np.allclose(observed(soon), observed(same))
    held = replace(soon.world, forecaster=same.world.forecaster)
    np.testing.assert_allclose(observed(type(soon)(soon.scenario, held)), observed(same), atol=1e-9)


class Planner(CustomerModel):
    """Uses what it expects of the rest of the day."""

    def step(self, parameters, state, signal, noise):
        xp, today = signal.xp, signal.steps_ahead[:, None] >= 0
        both = signal.demand_ahead_kwh + signal.series_ahead("weather")[:, None]
        return state, xp.sum(xp.where(today, both, 0.0), axis=2), 0 * noise


@pytest.mark.parametrize("compiled", [True, False])
def test_a_customer_plans_on_forecasts_and_knows_the_present(compiled):
    def level(value):
        return pd.Series(value + HOURS.hour / 1000, HOURS)

    series = {"weather": level(20.0), "load": level(2.0)}
    own = scenario(Planner, **series, forecasts={"weather": level(21.0), "load": level(2.2)})
    with compilation(compiled):
        load = simulate(own, days=1).load_kwh.iloc[:, 0]
    assert load.iloc[22] == pytest.approx(20.022 + 2.022 + 21.023 + 2.223)


def test_settings_are_saved_and_go_with_their_forecast(tmp_path):
    drawn = scenario(forecasts={"weather": ForecastErrors(size=3), "carbon": "realistic"})
    again = load_scenario(drawn.save(tmp_path))
    assert again.config.forecast_errors["weather"] == ForecastErrors(size=3, autocorrelation=0.935)
    np.testing.assert_allclose(*(seen(s, "day-ahead", "carbon", 1, 4) for s in (drawn, again)))
    assert load_scenario(again, forecasts={"weather": None}).config.drawn_forecasts == ["carbon"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecasts": {"load": ForecastErrors(size=3)}}, "such as 0.05"),
        ({"forecasts": {"load": ForecastErrors(spikes_foreseen=1)}}, "only prices"),
        ({"overrides": {"forecast_errors": {"load": {"size": 0.1}}}}, "is drawn"),
        ({"forecasts": ALL, "overrides": {"forecast_errors": {"load": {"sise": 1}}}}, "'size'"),
    ],
)
def test_wrong_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(**changes)


def test_errors_are_fitted_to_a_pair_of_files(tmp_path):
    hours, rng = (
        pd.date_range("2023-01-01", periods=8000, freq="h", tz="UTC"),
        np.random.default_rng(0),
    )
    error = np.zeros(len(hours))
    for hour in range(1, len(hours)):
        error[hour] = 0.6 * error[hour - 1] + 0.8 * rng.normal()
    air = pd.Series(15 + 8 * np.sin(np.arange(len(hours)) / 50), hours, name="temperature_c")
    air.to_csv(tmp_path / "a.csv")
    (air + error).to_csv(tmp_path / "f.csv")
    option = f"weather=realistic:{tmp_path / 'a.csv'},{tmp_path / 'f.csv'}"
    fitted = series_arguments({"forecasts": option})["forecasts"]["weather"]
    assert (fitted.size, fitted.autocorrelation) == pytest.approx((0.8, 0.6), abs=0.03)
    with pytest.raises(InputError, match="no errors to fit"):
        fit_forecast_errors("weather", air, air)
    with pytest.raises(InputError, match="14 or more"):
        fit_forecast_errors("weather", air[:99], air[:99] + error[:99])
    with pytest.raises(InputError, match="after the colon"):
        series_arguments({"forecasts": "load=realistic:3%"})


def test_real_time_prices_are_harder_to_forecast_than_the_default_says(real_data):
    folder = real_data / "ercot"
    fitted = fit_forecast_errors("prices", folder / "real_time.csv", folder / "day_ahead.csv")
    assert 0.14 < fitted.size < 0.5 and 0.2 < fitted.spikes_foreseen < 0.8
