"""What `identify` does to prove its answer, and to say what it had to assume."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from drsim.agents import simulate
from drsim.errors import InputError
from drsim.learners import StoredTable, Workers, read_meters
from drsim.learners.identify import identify, learner
from drsim.learners.identify.descent import Quadratic, minimise
from drsim.learners.identify.validation import Validation, beyond_chance
from drsim.report.identification import identification_page
from drsim.reproduce.study import synthetic_readings
from drsim.scenario import load_scenario
from drsim.scenario.metering import metered


def trial(response, days=56, meters=1, known=True, noise=0.5, price=None):
    """Homes of about 11 kWh an hour that add `response(price − 40)`, a column for each."""
    homes, rng = synthetic_readings(meters, 0, days, "2017-06-05"), np.random.default_rng(0)
    price = rng.uniform(0, 120, 24 * days) if price is None else price
    usual = homes.load_kwh * 11 / homes.load_kwh.mean()
    load = usual + response(price[:, None] - 40) + noise * rng.standard_normal(usual.shape)
    return replace(homes, load_kwh=load, price=price, baseline_kwh=usual if known else None)


def logged(model, env="day-ahead", known=False, **parameters):
    group = {"model": model, "count": 1, "parameters": parameters}
    content = {"series": {"days": 42, "start": "2017-07-03"}, "groups": [group]}
    lived = simulate(content, "random", env)
    return read_meters(
        lived.load_kwh,
        prices=lived.trace["price"],
        weather=lived.trace["temperature_c"],
        baseline=lived.true_baseline_kwh if known else None,
    )


def linear(signal):
    return -signal / 20


def said(found):
    return {notice.code: notice.message for notice in found.notices}


def test_the_skill_is_the_share_of_the_error_that_the_response_makes():
    seen = trial(linear, noise=2.0)
    row = identify(seen, reference_price=40).validation.iloc[0]
    response = np.mean(linear(seen.price - 40) ** 2)
    assert row["passed"] and row["days"] == 56
    assert row["skill"] == pytest.approx(response / (response + 2.0**2), abs=0.05)


@pytest.mark.parametrize(
    ("response", "fault"),
    [
        (lambda signal: -np.clip(signal / 20, -1.5, 1.5), "saturates|bends"),
        (lambda signal: linear(signal + np.roll(signal, 1)), "earlier prices"),
        (lambda signal: linear(signal) * (np.arange(len(signal))[:, None] % 24 > 11), "hour"),
    ],
)
def test_a_wrong_form_fails_with_its_reason(response, fault):
    found = identify(trial(response), reference_price=40)
    assert found.validation["fault"].str.contains(fault).all() and found.meters["misfit"].all()
    assert "model='auto'" in said(found)["model_misfit"]
    page = identification_page(found, {})
    assert "fails its test" in page.answer and page.sections[0].title == "Validation"


def test_saturation_shows_with_an_unknown_baseline_and_auto_mends_it():
    seen = trial(lambda signal: -np.clip(signal / 10, -3, 3), days=84, known=False)
    assert "model_misfit" in said(identify(seen, reference_price=40))
    found = identify(replace(seen, temperature_c=None), "auto", reference_price=40)
    assert list(found.meters["model"]) == ["qp"] and set(said(found)) == {"models_left_out"}
    estimates = found.parameters.set_index("parameter")["estimate"]
    assert list(estimates[["alpha", "power_min_kw"]]) == pytest.approx([10, -3], rel=0.15)


def test_a_pass_on_a_response_that_drowns_in_noise_is_called_weak():
    found = identify(trial(linear, days=28, noise=6.0), reference_price=40)
    assert found.meters["responds"].all() and set(said(found)) == {"validation_weak"}
    assert "too small" in identification_page(found, {}).answer
    assert not identify(trial(linear, days=28, noise=2.0), reference_price=40).notices


def test_right_models_pass():
    found = identify(trial(linear, days=28, meters=30), reference_price=40)
    assert found.meters["misfit"].sum() <= 3 and found.meters["responds"].all()


def test_a_customer_who_stops_responding_fails_on_the_test_days():
    seen = trial(lambda signal: linear(signal) * (np.arange(len(signal))[:, None] < 24 * 42))
    row = identify(seen, reference_price=40, test_from="2017-07-17").validation.iloc[0]
    assert row["test_days"] == 14 and row["test_skill"] < 0 < row["skill"]
    assert "test days" in row["fault"]


def test_a_few_weak_faults_among_many_meters_are_put_down_to_chance():
    sound = Validation(56, 0.5, 9.0, 0.5, 0.0, "", np.nan)
    weak, sure = (replace(sound, fault="it bends", fault_z=z) for z in (1.5, 6.0))

    def faults(found):
        return sum(bool(one.fault) for one in beyond_chance(found))

    assert faults([weak]) == 1 and faults([sound] * 50 + [weak, sure]) == 1
    assert faults([sound] * 40 + [weak] * 10) == 10


def test_a_meter_that_does_not_respond_has_no_sure_figure():
    price = np.random.default_rng(1).choice([10.0, 40.0, 100.0], 24 * 28)
    seen = trial(lambda signal: 0 * signal, days=28, meters=16, price=price)
    found = identify(seen, reference_price=40, rolling_days=14)
    silent = found.meters["meter"][~found.meters["responds"]]
    assert len(silent) >= 14
    for table in (found.parameters, found.drift):
        assert not table[table["meter"].isin(silent)]["identifiable"].any()
    levels = found.response_by_price[found.response_by_price["meter"].isin(silent)]
    assert (levels["low"] <= 0).all() and (levels["high"] >= 0).all()


def test_a_value_at_its_bound_is_not_identifiable():
    seen = logged("backlog", known=True, peak_kw=10, backlog_rate=0.0, noise=0.0)
    found = identify(seen, "backlog", reference_price=40).parameters.set_index("parameter")
    assert found.loc["price_scale", "identifiable"]
    assert "bound of 0" in found.loc["backlog_rate", "reason"]


def test_a_cap_that_the_load_never_reaches_is_not_identifiable():
    seen = logged("qp", known=True, peak_kw=10, normal_price=40)
    share = identify(seen, "backlog", reference_price=40).parameters.iloc[2]
    assert share["parameter"] == "flexible_share" and not share["identifiable"]
    assert share["high"] == 1


def test_a_value_that_no_house_has_is_not_identifiable():
    seen = logged("thermal", known=True, peak_kw=2, comfort_band_c=7.0, price_scale=280.0)
    fix = {"price_scale": 280.0, "resistance_c_per_kw": 4.5, "capacitance_kwh_per_c": 3.0}
    found = identify(seen, "thermal", reference_price=40, fix=fix)
    band, held = found.parameters.iloc[0], found.held("thermal")
    assert held["price_scale"] == 280 and held["gain_kw"] == 0.5 and "foresight" not in held
    assert band["estimate"] == pytest.approx(7, rel=0.15) and not band["identifiable"]
    assert "outside the range of 0 to 5" in band["reason"]


@pytest.mark.parametrize(
    ("model", "parameters", "best"),
    [("backlog", {"peak_kw": 10}, "backlog"), ("qp", {"peak_kw": 10, "normal_price": 40}, "total")],
)
def test_auto_finds_the_kind_without_trying_every_model(model, parameters, best):
    found = identify(logged(model, known=True, **parameters), "auto", reference_price=40)
    assert list(found.meters["model"]) == [best] and not found.notices
    assert "house" not in set(found.candidates["model"])


def test_a_large_model_does_not_win_on_a_noisy_meter_by_chance(real_data):
    iowa = real_data / "iowa"
    files = {"weather": iowa / "temperature_2017.csv", "meters": ["bus_1017"]}
    bus = read_meters(iowa / "load_kwh_2017.csv", **files).during(24 * 150, 24 * 234)
    price = np.random.default_rng(2).uniform(0, 120, len(bus.index))
    load = bus.load_kwh * 20 / bus.load_kwh.mean() - (price[:, None] - 40) / 48
    found = identify(
        replace(bus, load_kwh=load, price=price), ["total", "house"], reference_price=40
    )
    assert list(found.meters["model"]) == ["total"]


def test_a_normal_price_that_is_a_guess_is_said_to_be_one():
    seen = trial(linear, days=14)
    assert "takes 0 per MWh" in said(identify(seen))["reference_price_assumed"]
    assert "reference_price_assumed" not in said(identify(seen, fix={"normal_price": 40}))
    tariff = np.random.default_rng(0).choice([40.0, 120.0, 10.0], 24 * 14, p=[0.7, 0.2, 0.1])
    seen = trial(linear, days=14, price=tariff)
    assert "is 40 per MWh most of the time" in said(identify(seen))["reference_price_assumed"]
    found = identify(seen, "auto")
    assert found.reference_price == 40 and "reference_price_assumed" not in said(found)


@pytest.mark.parametrize(
    ("true", "other"), [("day-ahead", "real-time"), ("real-time", "day-ahead")]
)
def test_the_load_shows_whether_prices_were_announced(true, other):
    seen = logged("qp", true, known=True, peak_kw=5, normal_price=40, total_limit_kwh=2)
    found = identify(seen, env="auto", reference_price=40)
    assert found.env == true and ("prices_not_announced" in said(found)) == (true == "real-time")
    assert found.parameters["estimate"][0] == pytest.approx(25, rel=0.05)
    wrong = identify(seen, env=other, reference_price=40)
    assert wrong.env == other and true in said(wrong)["env_contradicted"]


@pytest.mark.parametrize(
    ("changes", "options", "name"),
    [
        ({}, {"network": torch.nn.Linear}, "network"),
        ({}, {"method": "paper"}, "method"),
        ({}, {"rolling_days": 14}, "rolling"),
        ({}, {"fix": {"ghost_load_kw": 1}}, "ghost_load_kw"),
        ({"country": "US"}, {}, "country"),
        ({"control_kwh": trial(linear, days=14).load_kwh}, {}, "control"),
    ],
)
def test_what_has_no_effect_is_named(changes, options, name):
    found = identify(replace(trial(linear, days=14), **changes), reference_price=40, **options)
    assert name in said(found)["input_unused"]


def test_options_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="both name 'alpha'"):
        identify(trial(linear, days=14), fix={"alpha": 20}, free=["alpha"])
    with pytest.raises(InputError, match="has the option 'speed'"):
        identify(trial(linear, days=14), "auto", options={"speed": 1})


def test_results_left_on_disk_are_the_same_and_so_is_their_twin(monkeypatch, tmp_path):
    monkeypatch.setattr(learner, "CHUNK_METERS", 2)
    monkeypatch.setattr("drsim.learners.twins._CELLS_AT_A_TIME", 500)
    seen = trial(lambda signal: linear(signal + np.roll(signal, 1) * [0, -0.8, 0, -0.8]), 21, 4)
    seen.load_kwh.iloc[100, 2] = np.nan
    names = ["=a", "b,c", "price", "d"]
    frames = {
        key: getattr(seen, key).set_axis(names, axis=1) for key in ("load_kwh", "baseline_kwh")
    }
    held, stored = (
        identify(replace(seen, **frames), ["total", "backlog"], reference_price=40, workers=workers)
        for workers in (None, Workers(checkpoint=tmp_path / "chunks", on_disk=True))
    )
    assert isinstance(stored.baseline, StoredTable) and held.meters["model"].nunique() == 2
    pd.testing.assert_frame_equal(stored.baseline.read(), held.baseline)
    assert identification_page(stored, {}).answer == identification_page(held, {}).answer
    first, second = held.scenario(), load_scenario(stored.save_scenario(tmp_path / "twin"))
    assert list(second.inputs.load_kwh) == list(first.inputs.load_kwh) != names
    np.testing.assert_allclose(metered(second, seen.price, 0), metered(first, seen.price, 0))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_descent_reaches_the_bounded_minimum_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.standard_normal((12, 4)), 2 * rng.standard_normal(12)
    lows, highs = -rng.uniform(0.1, 1, 4), rng.uniform(0.1, 1, 4)

    def expand(point):
        errors = matrix @ point - wanted
        return Quadratic(errors @ errors, matrix.T @ errors, matrix.T @ matrix)

    _, loss = minimise(expand, np.zeros(4), lows, highs, 50, 1e-12)
    assert loss == pytest.approx(2 * lsq_linear(matrix, wanted, (lows, highs)).cost, rel=1e-3)


def test_the_twin_of_another_simulators_house_predicts_its_peak_cut(real_data):
    folder = real_data / "ochre"
    files = {"prices": folder / "prices.csv", "weather": folder / "temperature.csv"}
    house = read_meters(folder / "load_kwh.csv", **files).sample()
    twin = identify(house, "auto", reference_price=40, test_from="2018-08-06").scenario()
    predicted = metered(twin, house.price, 0) - metered(twin, 0 * house.price + 40, 0)
    true = house.load_kwh - read_meters(folder / "true_baseline_kwh.csv").sample().load_kwh
    peak = (house.price == 120) & (house.index >= "2018-08-06")
    assert predicted[peak].mean() == pytest.approx(true[peak].mean().item(), rel=0.12)


def test_a_failed_fit_says_what_it_misses_and_which_model_does_better():
    price = np.random.default_rng(0).choice([40.0, 40.0, 40.0, 200.0, 10.0], 24 * 56)
    seen = trial(lambda signal: -signal / np.where(signal > 0, 100, 20), price=price)
    found = identify(seen, reference_price=40)
    row, low = found.validation.iloc[0], found.response_by_price.iloc[0]
    assert not row["passed"] and row["better_model"] in ("asymmetric", "qp")
    # The homes add 1.5 kWh to about 11 at the low price.
    assert row["low_price_error"] == pytest.approx(low["percent"] / (150 / 11) - 1, abs=0.15)
    assert f"model='{row['better_model']}'" in said(found)["model_misfit"]
    assert "too small" in identification_page(found, {}).answer


def test_a_response_that_varies_a_little_over_the_day_is_approximate():
    hour = np.arange(24 * 56)[:, None] % 24
    for swing, code in ((0.3, "model_approximate"), (1.0, "model_misfit")):
        size = 1 + swing * np.cos(hour * np.pi / 12)
        found = identify(trial(lambda signal: size * linear(signal)), reference_price=40)  # noqa: B023
        row = found.validation.iloc[0]
        assert list(said(found)) == [code] and row["passed"] == (swing < 1)
        assert row["missed_share"] == pytest.approx(swing**2 / (2 + swing**2), rel=0.3)
