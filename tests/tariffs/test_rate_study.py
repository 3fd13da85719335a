"""Designs from meters, against hand calculations, `bill`, PySAM and a known response."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, runs
from drsim.learners import Readings
from drsim.learners.population import Responsiveness
from drsim.tariffs import Choices, Limits, bill, design_rate
from drsim.tariffs.study import studying
from drsim.tariffs.study.costs import marginal_costs
from drsim.tariffs.study.events import forecast_kw

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
FLAT = {"name": "flat", "fixed_per_month": 10, "energy": [{"rate": 0.2}]}
EVENING = Choices(peak="17-20", ratio=3)
TIERS = [{"up_to": 300, "rate": 0.1}, {"rate": 0.25}]
TODAYS = {
    "flat": FLAT,
    "tiers and a minimum": {
        "energy": [{"tiers": TIERS}],
        "minimum_per_month": 60,
        "fixed_per_day": 0.3,
    },
    "periods and exports": {
        "energy": [{"rate": 0.1, "sell": 0.04}, {"rate": 0.3, "sell": 0.07, "hours": [7, 22]}]
    },
    "hourly netting": {"energy": [{"rate": 0.2, "sell": 0.05}], "exports": "net billing hourly"},
    "demand": FLAT
    | {"demand": [{"rate": 3}, {"rate": 2, "hours": [8, 20]}], "ratchet": {"share": 0.8}},
    "odd demand": FLAT
    | {"demand": [{"rate": 2, "hours": "7:30-9", "days": "mon-sat"}], "holidays": "US"},
}


def homes(seed=0, count=6, days=35, start="2018-01-01"):
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=24 * days, freq="h", tz="Etc/GMT+6")
    hour = index.hour.to_numpy()[:, None]
    shape = 1 + rng.uniform(0, 2, count) * np.exp(-((hour - 18) ** 2) / 4)
    kwh = shape * rng.gamma(20, 0.03, shape.shape) * rng.uniform(0.3, 2, count)
    return pd.DataFrame(kwh, index, [f"home {n}" for n in range(count)])


def in_peak(index):
    return (index.hour >= 17) & (index.hour < 20) & (index.day_of_week < 5)


def codes(found):
    return {notice.code for notice in found.notices}


def test_the_rates_of_steady_load_by_hand():
    found = design_rate(homes(days=28) * 0 + 1.0, FLAT, EVENING).design
    low = 0.2 * 168 / (153 + 3 * 15)
    assert np.unique(found.offer.prices) == pytest.approx([1000 * low, 3000 * low], rel=1e-4)
    assert found.tariff.fixed == {"month": 10}


@pytest.mark.parametrize("name", TODAYS)
@settings(max_examples=2, deadline=None)
@given(seed=st.integers(0, 99), ratio=st.floats(1.5, 6), form=st.sampled_from(["tou", "cpp"]))
def test_any_tariff_of_today_keeps_its_revenue_and_other_charges(name, seed, ratio, form):
    load = homes(seed)
    load.iloc[:, 0] -= 3 * np.exp(-((load.index.hour - 12.0) ** 2) / 6)
    load.iloc[100:160, 1] = np.nan
    found = design_rate(load, TODAYS[name], Choices(form, ratio=ratio)).design
    billed = bill(load, [TODAYS[name], json.loads(json.dumps(found.content))])
    old, new = billed.totals.iloc[0], billed.totals.iloc[1]
    assert new["total"] == pytest.approx(old["total"], rel=2e-4)
    assert (new["demand"], new["fixed"]) == pytest.approx((old["demand"], old["fixed"]))
    for ours, theirs in {
        "flat_bill": "before",
        "bill_before": "after",
        "worst_month_change": None,
    }.items():
        np.testing.assert_allclose(found.impacts[ours], billed.impacts[theirs or ours], atol=1e-8)


@pytest.mark.parametrize("name", ["flat", "tiers and a minimum", "periods and exports"])
def test_pysam_finds_the_bills_that_the_design_states(name):
    pytest.importorskip("PySAM")
    from sam import sam_bills

    load = homes(count=3, days=365)
    found = design_rate(load, TODAYS[name], EVENING).design
    theirs = [sam_bills(found.content, load[meter].to_numpy())["total"].sum() for meter in load]
    np.testing.assert_allclose(found.impacts["bill_before"], theirs, rtol=1e-3)


def test_hours_and_differences_follow_energy_carbon_and_capacity():
    load = homes(days=28) * 0 + 1.0
    dear = in_peak(load.index)
    load[dear] = 2.0
    prices = pd.DataFrame({"price_per_mwh": 30 + 50.0 * dear}, load.index)
    carbon = pd.DataFrame({"carbon": 0.3 + 0.2 * dear}, load.index)
    choices = Choices(capacity_cost=73, carbon_price=100)
    found = design_rate(load, FLAT, choices, prices=prices, carbon=carbon).design
    assert (found.offer.peak == dear).all()
    capacity = 73 * 28 / 365 / 60
    assert np.ptp(found.offer.prices) / 1000 == pytest.approx(0.05 + 0.02 + capacity, rel=1e-3)


def test_a_limit_holds_costs_back_and_refuses_a_ratio():
    load, limits = homes(), Limits(max_bill_rise=2)
    found = design_rate(load, FLAT, Choices(capacity_cost=300), limits)
    assert 1.9 < bill(load, [FLAT, found.design.content]).impacts["change_percent"].max() <= 2
    assert "rates_held_back" in codes(found)
    with pytest.raises(InputError, match="The highest that does is 1"):
        design_rate(load, FLAT, EVENING, limits)


def test_only_a_named_season_has_the_peak():
    load = homes(days=59)
    found = design_rate(load, FLAT, EVENING, Limits(seasons=["feb"])).design
    assert (found.offer.peak == in_peak(load.index) & (load.index.month == 2)).all()


def test_the_range_holds_the_response_of_homes_that_it_does_not_know():
    """They substitute between the peak and the rest of the day, and answer the day's mean price."""
    held = 0
    for seed in range(10):
        rng, load = np.random.default_rng(seed), homes(seed, 20, 14)
        found = design_rate(load, FLAT, EVENING).design
        weekdays, peak = load[load.index.day_of_week < 5].sum(), load[in_peak(load.index)].sum()
        spread = rng.lognormal(-0.125, 0.5, 20)
        substitution, daily = rng.uniform(0.03, 0.115) * spread, rng.uniform(0, 0.05) * spread
        share, (low, high) = peak / weekdays, np.unique(found.offer.prices) / 200
        odds = share / (1 - share) * 3**-substitution
        after = weekdays * (share * high + (1 - share) * low) ** -daily * odds / (1 + odds)
        stated = found.peak_period_change_percent
        held += stated.low <= 100 * (after.sum() / peak.sum() - 1) <= stated.high
    assert held >= 8


def test_those_who_gain_join_first():
    load = homes(count=2, days=28) * 0 + 1.0
    load.loc[in_peak(load.index), "home 0"] = 0.0
    found = design_rate(load, FLAT, EVENING).design
    row = found.opt_in.set_index("joined").loc["all who gain"]
    low = 0.2 * (153 + 168) / (2 * 153 + 45)
    assert row["meters"] == 1 and row["cut_kept_percent"] == pytest.approx(0, abs=1)
    assert row["revenue_change_before"] == pytest.approx(4 * 153 * (low - 0.2), rel=1e-3)


def test_only_a_home_with_a_car_answers_a_demand_charge():
    load = homes(count=2, days=59) * 0.5
    for day in range(0, 58, 3):
        first = 24 * day + 16 + day % 5
        load.iloc[first : first + 3, 0] += 7
    known = pd.DataFrame({"meter": load.columns, "has_ev": ["yes", "no"]})
    today = {"energy": [{"rate": 0.2}]}
    # Against a tariff with the same energy rate, the demand charge is all that changes.
    choices = Choices(demand_charge=5, compare=[today | {"demand": [{"rate": 5}]}])
    found = design_rate(load, today, choices, Limits(periods=1), attributes=known)
    assert abs(found.design.revenue_change_percent) < 0.01 and found.design.tariff.demand
    own = found.candidates[1].impacts
    saved = own["bill_before"] - own["bill_after"]
    assert 0 < saved[0] < 2 * 5 * 7 and saved[1] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(own["load_after_kwh"], own["load_kwh"])


def test_critical_peaks_fall_on_the_hottest_days_and_use_no_later_reading():
    load, rng = homes(days=365), np.random.default_rng(1)
    daily = 12 - 14 * np.cos(2 * np.pi * np.arange(365) / 365) + rng.normal(0, 3, 365)
    air = daily.repeat(24)
    readings = Readings(load.mul(1 + 0.1 * (air - 20).clip(0), axis=0), 60, "homes", None, air)
    found = design_rate(readings, FLAT, Choices("cpp"), Limits(max_events=10)).design
    days = [day.timetuple().tm_yday - 1 for day in found.tariff.critical_peak.dates]
    assert len(days) == 10 and len(set(days) & set(np.argsort(-daily)[:15])) >= 8
    costs = marginal_costs(readings.clock, readings.load_kwh.sum(axis=1).to_numpy(), {}, 0)
    levels = costs.load_kwh.reshape(365, 24).mean(axis=1)
    other = np.where(np.arange(365) >= 199, 5 * levels, levels)
    np.testing.assert_array_equal(*(forecast_kw(v, costs, air)[:201] for v in (levels, other)))


def test_chunks_change_nothing(monkeypatch):
    whole = design_rate(homes(), TODAYS["tiers and a minimum"], EVENING).design
    monkeypatch.setattr(studying, "_CHUNK_READINGS", 2 * 35 * 24)
    parts = design_rate(homes(), TODAYS["tiers and a minimum"], EVENING).design
    pd.testing.assert_frame_equal(whole.impacts, parts.impacts)
    pd.testing.assert_frame_equal(whole.load_kw, parts.load_kw)


def test_a_rate_that_no_reading_would_pay_is_refused():
    with pytest.raises(InputError, match="when the peak rate holds"):
        design_rate(homes(days=2, start="2018-01-06"), FLAT, EVENING)
    with pytest.raises(InputError, match="when an event can be called"):
        design_rate(homes(days=2), FLAT, Choices("cpp"))


def test_no_response_changes_no_load():
    found = design_rate(homes(), FLAT, EVENING, responsiveness=Responsiveness(0, 0, 0))
    assert found.design.peak_change_kw.low == found.design.peak_change_kw.high == 0
    assert "no_gain" in codes(found)


def test_the_command_compares_candidates_by_segment(tmp_path):
    load = homes()
    known = pd.DataFrame({"meter": load.columns, "income": ["low", "<high>"] * 3})
    run = runs.design(
        load, tariff=FLAT, peak=["17-20", "2-5"], ratio=3, attributes=known, out=tmp_path / "a"
    )
    assert run.tables["impacts"]["meter"].tolist() == list(load)
    first, second = run.tables["candidates"]["peak_change_kw_estimate"]
    assert first < 0 < second and "<high>" not in run.html()
    billed = runs.bill(load, [FLAT, tmp_path / "a"], attributes=known)
    sums = billed.tables["impacts"].iloc[::2][["before", "after"]].sum()
    for table in (run.tables["segments"], billed.tables["segments"]):
        low = table.set_index("segment").loc["low", "change_percent"]
        assert low == pytest.approx(100 * (sums["after"] / sums["before"] - 1))
    assert abs(bill(load, [FLAT, tmp_path / "a/candidate_2.json"]).impacts["change"].sum()) < 0.1


@pytest.mark.parametrize(
    ("choices", "words"),
    [({"peak": "2-5", "ratio": 3}, "no better than today's"), ({"ratio": 1}, "is flat")],
)
def test_a_useless_design_says_so_first(choices, words):
    assert words in runs.design(homes(), tariff=FLAT, **choices).summary.split(".")[0]


def test_a_twin_of_the_meters_gives_the_same_design():
    load = homes()
    twin = runs.population(load, tariff=FLAT)
    direct, found = (runs.design(one, tariff=FLAT, peak="17-20", ratio=3) for one in (load, twin))
    pd.testing.assert_frame_equal(direct.tables["impacts"], found.tables["impacts"], rtol=1e-3)


def test_simulated_customers_are_called_so_and_a_fitted_twin_takes_the_readings():
    town = {"series": {"days": 35}, "groups": [{"model": "backlog", "count": 3}]}
    today = {"energy": [{"rate": 0.04}]}
    run = runs.design(town, tariff=today, peak="17-20", ratio=2)
    assert (
        "simulated_customers" in codes(run) and run.result["peak_period_change_percent"]["high"] < 0
    )
    trial = runs.simulate(town, policy="random")
    twin = runs.identify(trial, prices=trial.tables["totals"][["price"]], model="backlog")
    run = runs.design(twin, tariff=today, peak="17-20", ratio=2, load=trial)
    metered = bill(trial.tables["load"], today).totals["total"].item()
    assert run.result["revenue"] == pytest.approx(metered) and "simulated_customers" not in codes(
        run
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tariff": None}, "today's tariff"),
        ({"peak": "17:30-20"}, "whole hours"),
        ({"ratio": 0.5}, "1 or more"),
        ({"ratio": 4, "max_ratio": 3}, "does not keep"),
        ({"fixed_charge": 500}, "raise it all"),
        ({"carbon_price": 50}, "needs the emissions"),
        ({"critical_ratio": 5}, "for the form cpp"),
        ({"season": "jul"}, "has no readings"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(InputError, match=words):
        runs.design(homes(), **{"tariff": FLAT} | arguments)
