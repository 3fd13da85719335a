"""The twin of plain meters: exact at today's tariff, and within limits at any other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from drsim import InputError, NoticeWarning, runs
from drsim.agents import simulate
from drsim.customers import check_customer_model
from drsim.customers.metered import MeteredCustomer
from drsim.learners import Readings, read_meters
from drsim.learners.population import Responsiveness, find_devices, load_change, population_of
from drsim.scenario import load_scenario
from drsim.tariffs import read_tariff

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")

FLAT = {"energy": [{"rate": 0.2}]}
PEAK = {"energy": [{"rate": 0.1}, {"rate": 0.4, "hours": [17, 20], "days": "weekdays"}]}
TIERS = [{"up_to": 620, "rate": 0.1}, {"rate": 0.3}]
TRIGGER = {"series": "load", "threshold": 3.0, "most_events": 5}
TARIFFS = {
    "flat": FLAT,
    "peak": PEAK,
    "free nights": {"energy": [{"rate": 0.3}, {"rate": 0, "hours": "23:30-06:30"}]},
    "tiers": {
        "energy": [{"tiers": TIERS}, {"rate": 0.9, "hours": [16, 21]}],
        "demand": [{"rate": 5}],
    },
    "hourly": {"energy": [{"rate": 0.01}], "hourly": {"multiplier": 1.0}},
    "events": PEAK | {"critical_peak": {"rate": 1.5, "hours": [17, 20], "trigger": TRIGGER}},
}


def homes(seed=0, days=21, minutes=60, zone="Europe/Zurich", start="2023-03-13 00:00", gaps=0.0):
    """A plain home, one with panels, and one with a car and heating."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    hour, day = np.asarray(index.hour + index.minute / 60), np.arange(len(index)) * minutes // 1440
    air = 8 + 6 * np.sin(day / 2) + 3 * np.sin((hour - 9) / 24 * 2 * np.pi)
    kw = rng.gamma(4, 0.1, (len(index), 3)) + 0.2
    kw[:, 1] -= 3 * np.sin((hour - 6) / 12 * np.pi).clip(0)
    arrives = np.where(rng.random(days) < 0.5, rng.integers(15, 21, days), 99)[day]
    kw[:, 2] += 7 * ((hour >= arrives) & (hour < arrives + 3)) + 0.1 * (17 - air).clip(0)
    kw[rng.random(kw.shape) < gaps / 5] = np.nan
    kw[rng.random((days, 3))[day] < gaps] = np.nan
    load = pd.DataFrame(kw * minutes / 60, index, ["007", "Müller, A.", "total"])
    return Readings(load, minutes, "homes", 60 + 80 * np.sin(day + hour / 4), air)


@settings(max_examples=5, database=None)
@given(
    seed=st.integers(0, 1000),
    tariff=st.sampled_from(list(TARIFFS)),
    minutes=st.sampled_from([15, 30, 60]),
    zone=st.sampled_from(["Europe/Zurich", "America/Santiago", "UTC", "Asia/Kolkata"]),
    start=st.sampled_from(["2023-03-20 00:00", "2023-10-20 07:00"]),
    gaps=st.sampled_from([0, 0.05, 0.4]),
)
@example(1, "peak", 60, "Europe/Zurich", "2023-03-20 00:00", 0.05)
@example(2, "free nights", 60, "Europe/Zurich", "2023-10-20 07:00", 0.4)
@example(3, "tiers", 30, "America/Santiago", "2023-03-20 00:00", 0.05)
@example(4, "hourly", 15, "UTC", "2023-10-20 07:00", 0)
@example(5, "events", 60, "Europe/Zurich", "2023-03-20 00:00", 0.05)
def test_at_todays_tariff_the_twin_equals_the_readings(seed, tariff, minutes, zone, start, gaps):
    readings = homes(seed, 18, minutes, zone, start, gaps)
    run = runs.population(readings, tariff=TARIFFS[tariff], elasticity=0.5)
    load = simulate(load_scenario(run), read_tariff(TARIFFS[tariff]), "day-ahead").load_kwh
    assert list(load) == readings.meters
    load = load.resample(f"{minutes}min").sum().reindex(readings.index)
    read = readings.load_kwh.notna().to_numpy()
    np.testing.assert_allclose(load.to_numpy()[read], readings.load_kwh.to_numpy()[read], atol=1e-8)


@pytest.fixture(scope="module")
def found():
    readings = homes(days=42)
    return readings, find_devices(readings)


def test_the_model_passes_the_checker():
    check_customer_model(MeteredCustomer())


@settings(max_examples=20, database=None)
@given(seed=st.integers(0, 1000), elasticity=st.floats(0, 2), spread=st.floats(0.1, 3))
def test_any_prices_keep_the_physical_limits(found, seed, elasticity, spread):
    (readings, devices), rng = found, np.random.default_rng(seed)
    today, prices = 100 * rng.lognormal(0, spread, (2, len(readings.index))) - 20
    change = load_change(readings, devices, today, prices, Responsiveness.of(elasticity, 1))
    output = np.outer(devices.solar_shape, devices.parameters["solar_kw"])
    used = (readings.load_kwh.to_numpy() + output).clip(0)
    assert (used + change >= -1e-9).all()
    assert (used + change <= used.max(axis=0) + 1e-6).all()


def test_a_plain_home_follows_its_elasticity_and_a_car_only_shifts(found):
    readings, devices = found
    assert (devices.table["ev_probability"] > 0.5).tolist() == [False, False, True]
    assert (devices.table["solar_probability"] > 0.5).tolist() == [False, True, False]
    peak = (readings.clock.hour >= 17) & (readings.clock.hour < 20) & (readings.clock.day < 40)
    change = load_change(readings, devices, 100, np.where(peak, 200, 100), Responsiveness.of(0.1))
    cut = change[1][peak].sum(axis=0)
    share = cut / readings.load_kwh[peak].sum().to_numpy()
    assert share[0] == pytest.approx(2**-0.1 - 1, rel=0.02)
    assert 2**-0.5 - 1 < share[2] < 2 * share[0]
    kept = change[1].sum(axis=0) / cut
    assert kept[0] == pytest.approx(0.8, abs=0.02)
    assert 0 < kept[2] < 0.2
    automated = load_change(
        readings, devices, 100, np.where(peak, 200, 100), Responsiveness.of(0.065, 1)
    )
    assert automated[1][peak, 0].sum() / readings.load_kwh[peak].sum().iloc[0] == pytest.approx(
        2**-0.111 - 1, rel=0.03
    )


def test_the_twin_responds_as_load_change_says_and_admits_the_assumption(found):
    run = runs.population(found[0], tariff=PEAK, elasticity="-0.02,-0.2", automation=0.5)
    twin = load_scenario(run)
    simulation, parts = simulate(twin, "random", "day-ahead"), population_of(twin)
    assert (parts.responsiveness.low, parts.responsiveness.high) == (0.02, 0.2)
    price = simulation.trace["price"].to_numpy()
    change = load_change(parts.readings, parts.devices, parts.today, price, parts.responsiveness)
    np.testing.assert_allclose(simulation.load_kwh - found[0].load_kwh, change[1], atol=1e-9)
    assert np.abs(change[1]).max() > 0.1
    said = {one.code: one.message for one in simulation.notices}["response_assumed"]
    assert "0.11, in a range from 0.02 to 0.2" in said
    assert population_of(load_scenario("backlog")) is None


def test_runs_on_the_twin_show_the_range(found):
    twin = runs.population(found[0].only(["007"]), tariff=FLAT)
    cuts = runs.simulate(twin, policy=read_tariff(PEAK)).tables["response_range"][
        "change_while_dearer_kwh"
    ]
    load, clock = found[0].load_kwh["007"], found[0].clock
    peak = load[(clock.hour >= 17) & (clock.hour < 20) & (clock.day_of_week < 5)].sum()
    assert cuts.tolist() == pytest.approx(peak * (2 ** -np.array([0.03, 0.065, 0.115]) - 1), 0.02)
    short = load_scenario(twin, overrides={"episode_days": 1, "holdout": {"every": 20}})
    scored = runs.evaluate(scenario=short, policy="wholesale")
    assert scored.tables["response_range"]["elasticity"].tolist() == [0.03, 0.065, 0.115]
    assert scored.tables["response_range"]["cost"].nunique() == 3
    assert "response_assumed" in [one.code for one in scored.notices]


def test_own_load_warns_if_the_model_changes_the_metered_energy(found):
    def codes(model):
        content = {"groups": [{"model": model, "count": 1, "own_load": True}]}
        scenario = load_scenario(content, load=found[0].load_kwh[["007"]])
        return [one.code for one in simulate(scenario, days=1).notices]

    assert "own_load_differs" in codes("backlog")
    assert "own_load_differs" not in codes("metered")


def test_attributes_come_first(found):
    known = pd.DataFrame(
        {"meter": found[0].meters, "Has EV": ["yes", "", "no"], "has_solar": [None, 0, None]}
    )
    run = runs.population(found[0], attributes=known)
    table = run.tables["devices"]
    assert table["ev_probability"][[0, 2]].tolist() == [1, 0]
    assert table["ev_kwh"][2] == table["solar_kwh"][1] == 0
    assert "attributes_contradicted" in [one.code for one in run.notices]


def test_adoption_adds_devices_to_the_homes_that_lack_them(found):
    readings = found[0]
    for kind, owner, sign in (
        ("ev", "total", 1),
        ("solar", "Müller, A.", -1),
        ("heat_pump", "total", 1),
    ):
        run = runs.population(readings, adopt=f"{kind}=1", reference_price=200)
        twin = load_scenario(run)
        more = sign * (simulate(twin).load_kwh - readings.load_kwh)
        assert more[owner].abs().max() < 1e-8 and more.min(axis=None) > -1e-8
        assert more.drop(columns=owner).sum().between(100, 1500).all()
        device = "heating" if kind == "heat_pump" else kind
        assert population_of(twin).devices.table[f"{device}_probability"].all()


def pilot(change, error, **more):
    row = {"period": "high", "change_percent": change, "sd_percent": error}
    effects = [row | {"price": 672.0, "reference_price": 117.6} | more]
    result = {"command": "impact", "hours": [17, 20], "working_days": True, "effects": effects}
    return runs.Run("A pilot.", result)


def test_a_measured_effect_narrows_the_range(found):
    plain = found[0].only(["007"])
    # London's 5.7% at 5.7 times the price is an elasticity of 0.0337.
    precise = runs.population(plain, measured=pilot(-5.7, 0.55)).result["elasticity"]
    assert 0.02 < precise["low"] < 0.0337 < precise["high"] < 0.05
    vague = runs.population(plain, measured=pilot(-5.7, 50)).result["elasticity"]
    assert [vague["low"], vague["high"]] == pytest.approx([0.03, 0.115], rel=0.1)
    with pytest.raises(InputError, match="measured_ratio"):
        runs.population(plain, measured=pilot(-5.7, 1, period="peak", price=None))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", NoticeWarning)
        nothing = runs.population(plain, measured=pilot(0.1, 0.3)).result["elasticity"]
    assert nothing["high"] < 0.01 and "outside the assumed" in str([one.message for one in said])


def test_londons_own_trial_narrows_the_range_about_its_effect(real_data, tmp_path):
    folder, zone = real_data / "london_control", "+00:30"
    control, prices = folder / "control_kwh.csv", folder / "price.csv"
    runs.impact(
        folder / "load_kwh.csv", control=control, prices=prices, timezone=zone, out=tmp_path
    )
    # Hours that straddle a change of price make further levels, which disagree with the rest.
    size = runs.population(control, measured=tmp_path, timezone=zone).result["elasticity"]
    assert size["low"] < 0.0337 < size["high"] < 0.065


def test_events_narrow_the_range(found):
    season = {"reduction_kwh": 100.0, "low_kwh": 95.0, "high_kwh": 105.0}
    result = {"command": "baseline", "season": season, "level": 0.9}
    events = runs.Run("Events.", result, {"portfolio": pd.DataFrame({"baseline_kwh": [1000.0]})})
    run = runs.population(found[0].only(["007"]), measured=events, measured_ratio=4)
    assert run.result["elasticity"]["middle"] == pytest.approx(-np.log(0.9) / np.log(4), rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"elasticity": 7}, "not percentages"),
        ({"elasticity": "much"}, "one to three numbers"),
        ({"adopt": "car=0.3"}, "no device 'car'"),
        ({"adopt": "ev=30"}, "no share"),
        ({"location": "117,34"}, "no place"),
        ({"tariff": FLAT, "reference_price": 100}, "not both"),
    ],
)
def test_bad_options_are_refused(found, given, message):
    with pytest.raises(InputError, match=message):
        runs.population(found[0], **given)


def test_the_default_range_holds_london_and_the_pilots_line(real_data):
    folder = real_data / "london_control"
    readings = read_meters(
        folder / "control_kwh.csv",
        prices=folder / "price.csv",
        weather=folder / "temperature.csv",
        timezone="+00:30",
    )
    devices, clock = find_devices(readings), readings.clock
    load = readings.load_kwh.fillna(0).to_numpy()[:, 0]

    def holds(percent, prices, inside):
        change = load_change(readings, devices, 117.6, prices)[:, inside, 0].sum(axis=1)
        least, _, most = 100 * np.abs(change) / load[inside].sum()
        assert least < percent < most <= 4 * least

    holds(5.7, readings.price, readings.price > 600)
    holds(6.2, readings.price, readings.price < 50)
    peak = (clock.hour >= 17) & (clock.hour < 20) & (clock.day_of_week < 5)
    for ratio in (2, 4):
        shape, line = np.where(peak, ratio, 1.0), 1.1 + 6.5 * np.log(ratio)
        holds(line, 117.6 * shape, peak)
        holds(line, 117.6 * shape * load.sum() / (shape @ load), peak)
