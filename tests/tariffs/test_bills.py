"""Bills against hand calculations, and what the readers of tariffs refuse or name."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError
from drsim.learners import read_meters
from drsim.tariffs import bill, billing, read_tariff

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
ZEROS = [[0] * 24] * 12
FLAT = {
    "energyratestructure": [[{"rate": 0.1}]],
    "energyweekdayschedule": ZEROS,
    "energyweekendschedule": ZEROS,
}
DEMAND = FLAT | {"flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12}


def steady(start="2024-02-01", end="2024-03-01", minutes=60, zone="America/New_York"):
    """1 kW. February 2024 has 696 hours and 21 weekdays."""
    index = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.DataFrame({"load_kwh": minutes / 60}, index)


def toml(text):
    return tomllib.loads(text.replace("; ", "\n"))


def codes(found):
    return {notice.code for notice in found.notices}


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("fixed_per_day = 0.5; [energy]; rate = 0.1", 14.5 + 69.6),
        ("minimum_per_day = 3; [energy]; rate = 0.1", 87),
        (
            "[[energy]]; rate = 0.3; days = 'weekdays'; hours = [16, 21]; [[energy]]; rate = 0.1",
            69.6 + 0.2 * 5 * 21,
        ),
        (  # Presidents' Day
            "holidays = 'US'; [[energy]]; rate = 0; [[energy]]; rate = 1; days = 'mon-fri'",
            20 * 24,
        ),
        ("[[energy]]; rate = 0; [[energy]]; rate = 1; hours = '23:30-06:00'", 6.5 * 29),
        ("[[energy]]; rate = 0; [[energy]]; rate = 1; hours = [[7, 9], [17, 20]]", 5 * 29),
        ("[[energy]]; rate = 2; months = 'nov-feb'; [[energy]]; rate = 1; months = '3-10'", 1392),
        ("[energy]; tiers = [{up_to = 500, rate = 0.1}, {rate = 0.2}]", 50 + 39.2),
        ("[energy]; tier_unit = 'kWh daily'; tiers = [{up_to = 10, rate = 1}, {rate = 0}]", 290),
        ("[[demand]]; rate = 7; [[demand]]; rate = 2; per = 'day'; hours = [9, 17]", 7 + 58),
        (
            "[energy]; rate = 0.1; [critical_peak]; rate = 1; hours = [16, 20]; "
            "dates = [2024-02-05, 2024-02-06]",
            69.6 + 8 * 0.9,
        ),
    ],
)
def test_a_written_tariff(text, total):
    assert bill(steady(), toml(text)).bills["total"].item() == pytest.approx(total)


def test_a_night_when_the_clock_changes_has_its_own_hours():
    night = toml("[[energy]]; rate = 0; [[energy]]; rate = 1; hours = [0, 6]")
    bills = bill(steady("2024-03-01", "2024-12-01"), night).bills.set_index("month")
    assert bills["energy"][["2024-03", "2024-11"]].tolist() == [31 * 6 - 1, 30 * 6 + 1]
    assert bills["complete"].all()


def test_gaps_are_marked_and_a_spike_is_billed():
    load = steady("2024-01-17", "2024-05-01")
    load["load_kwh"] += np.arange(len(load)) % 2 / 10
    load.loc["2024-02"], load.loc["2024-03-05"], load.loc["2024-04-09 12:00"] = np.nan, np.nan, 50
    found = bill(load, DEMAND | {"fixedmonthlycharge": 31})
    assert found.bills["complete"].tolist() == [False, False, False, True]
    np.testing.assert_allclose(found.bills["coverage"], [15 / 31, 0, 719 / 743, 1])
    np.testing.assert_allclose(found.bills["fixed"], [15, np.nan, 31, 31])
    np.testing.assert_allclose(found.bills["demand"], [11, np.nan, 11, 500])
    assert {"incomplete_months", "suspect_readings"} <= codes(found)


def test_demand_is_averaged_over_the_window():
    load = steady(minutes=15)
    load.iloc[100] = 2.25
    peaks = [bill(load, DEMAND | {"demandwindow": w}).bills["peak_kw"].item() for w in (15, 30, 60)]
    assert peaks == [9, 5, 3]
    assert "coarse_readings" in codes(bill(steady(), DEMAND | {"demandwindow": 15}))


def test_hourly_net_billing_nets_within_the_hour():
    load = steady(minutes=30)
    load["load_kwh"] = np.resize([3.0, -1.0], len(load))
    totals = [
        bill(load, toml(f"exports = '{rule}'; [energy]; rate = 1; sell = 0.5")).totals["total"]
        for rule in ("net billing", "net billing hourly")
    ]
    assert [total.item() for total in totals] == [696 * 2.5, 696 * 2]


def test_a_credit_is_carried_over_new_year_until_the_true_up():
    load = steady("2023-12-01", "2024-02-01")
    load.loc["2023-12"] = -0.5
    assert bill(load, FLAT).bills["energy"].tolist() == pytest.approx([0, 37.2])
    found = bill(load, toml("true_up_month = 12; [energy]; rate = 0.1"))
    assert found.bills["energy"].tolist() == pytest.approx([0, 74.4])
    assert {"credit_lapsed", "exports_assumed"} <= codes(found)


@pytest.mark.parametrize(
    ("fields", "total", "named"),
    [
        ({"fueladjustmentsmonthly": [0, 0.02] + [0] * 10}, 79.6 + 13.92, "fueladjustments"),
        ({"flatdemandunit": "kW daily"}, 69.6 + 290, None),
        ({"flatdemandunit": "kVA"}, 79.6, "flatdemandunit"),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 79.6 + 58, None),
        ({"minmonthlycharge": 100}, 100, None),
        ({"demandreactivepowercharge": 0.4}, 79.6, "demandreactivepowercharge"),
        ({"demandreactivepowercharge": 0, "coincidentratestructure": [[{"rate": 0}]]}, 79.6, None),
        ({"coincidentratestructure": [[{"rate": 3}]]}, 79.6, "coincidentratestructure"),
        ({"energyattrs": [{"Rider": "0.01 per kWh"}]}, 79.6, "energyattrs"),
        ({"energyratestructure": [[{"rate": None}]]}, 10, "[0][0] has no rate"),
        ({"salesTax": 0.07}, 79.6, "salesTax"),
        ({"energyratestructure": [[{"rate": 0.1, "rider": 1}]]}, 79.6, "[0][0].rider"),
        ({"dgrules": "Buy All Sell All"}, 79.6, "dgrules"),
        ({"demandratchetpercentage": [0.8] * 12}, 79.6, "demandratchetpercentage"),
        ({"description": "Minimum charge of $1000."}, 79.6, "description"),
    ],
)
def test_a_field_is_billed_or_named(fields, total, named):
    tariff = read_tariff(DEMAND | fields)
    assert bill(steady(), tariff).bills["total"].item() == pytest.approx(total)
    assert [named in notice.message for notice in tariff.notices] == [True] * bool(named)


def test_periods_with_different_tier_limits_fill_their_own():
    text = "[[energy]]; tiers = [{up_to = 500, rate = 0.1}, {rate = 0.2}]; "
    found = bill(steady(), toml(text + "[[energy]]; rate = 1; hours = [16, 20]"))
    assert found.bills["total"].item() == pytest.approx(116 + 50 + 80 * 0.2)
    assert "tariff_assumption" in codes(found)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_downloads_of_the_api_and_of_the_whole_database(tmp_path, encoding):
    bulk = {
        "_id": {"$oid": "b2"},
        "rateName": "Général",
        "energyRateStrux": [{"energyRateTiers": [{"rate": 0.2, "unit": "kWh"}]}],
        "energyWeekdaySched": ZEROS,
        "energyWeekendSched": ZEROS,
        "fixedChargeFirstMeter": 10,
        "fixedChargeUnits": "$/month",
    }
    path = tmp_path / "rates.json"
    path.write_text(json.dumps({"items": [FLAT | {"label": "a1"}, bulk]}), encoding)
    with pytest.raises(InputError, match=r"2 rates.*#a1"):
        read_tariff(path)
    found = bill(steady(), [f"{path}#a1", f"{path}#b2"])
    assert found.totals["total"].to_dict() == pytest.approx({"rates": 69.6, "Général": 149.2})
    assert found.impacts["change"].item() == pytest.approx(79.6) and not found.notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FLAT | {"energyweekdayschedule": [[1] * 24] * 12}, "period 1, which has no rate"),
        (FLAT | {"energyweekendschedule": ZEROS[:11]}, "not 12 rows of 24"),
        (FLAT | {"energyratestructure": [[{"rate": "0,1"}]]}, r"\[0\]\[0\].rate: '0,1'"),
        (FLAT | {"energyratestructure": [[{"rate": 1, "unit": "therm"}]]}, "'therm' is unknown"),
        ({"items": []}, "holds no rate"),
        ({"name": "only a summary"}, "detail=full"),
        (toml("[energy]; rate = 1; hours = [7, 23]"), "no energy rate applies on Mondays"),
        (toml("[energy]; rate = 1; hour = [7, 23]"), "Did you mean 'hours'"),
        (toml("[energy]; rate = 1; fixed_per_day = 1"), "above the first table"),
        (toml("[energy]; rate = 1; hours = [16, 17, 18]"), "not a start and an end"),
        (toml("[energy]; rate = 1; hours = '4pm-9pm'"), "not a start and an end"),
        (toml("[energy]; rate = 1; days = [0, 1]"), "by name"),
        (toml("[energy]; tiers = [{up_to = 9, rate = 1}]"), "but the last"),
        (toml("exports = 'net metering'; [energy]; rate = 1; sell = 1"), "has no effect"),
        (
            toml("[[energy]]; rate = 1; hours = [0, 13]; [[energy]]; rate = 2; hours = [12, 24]"),
            "both apply on Mondays in January at 12:00",
        ),
    ],
)
def test_a_faulty_tariff_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_tariff(content)


def test_hourly_prices_must_cover_the_load():
    prices = steady().rename(columns={"load_kwh": "price_per_mwh"}) * 80
    assert bill(steady(), prices=prices).totals["total"].item() == pytest.approx(696 * 0.08)
    with pytest.raises(InputError, match="no hourly price for 24 of the readings"):
        bill(steady(), prices=prices[:-24])


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from(["net metering", "net billing hourly"]))
def test_a_bill_does_not_depend_on_the_other_meters(seed, exports):
    rng, index = np.random.default_rng(seed), steady("2024-01-01", "2024-04-01").index
    load = pd.DataFrame(rng.normal(0.2, 1, (len(index), 3)), index).add_prefix("home_")
    load.iloc[: rng.integers(1500), 1] = load.iloc[-rng.integers(1, 1500) :, 2] = np.nan
    tariff = toml(
        f"exports = '{exports}'; minimum_per_year = 900; [ratchet]; share = 0.9; [demand]; "
        "rate = 3; [energy]; tiers = [{up_to = 90, rate = 0.1}, {rate = 0.2}]"
    )
    together = bill(load, tariff).bills
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(billing, "_CHUNK_READINGS", 1)
        pd.testing.assert_frame_equal(bill(load, tariff).bills, together)


def test_an_hourly_meter_leaves_the_demand_of_the_others_alone():
    fine = steady(minutes=15)["load_kwh"]
    fine.iloc[777] = 0.9
    hourly = fine.resample("h").sum().reindex(fine.index)
    found = bill(pd.DataFrame({"home_1": fine, "home_2": hourly}), DEMAND)
    assert list(found.bills["demand"]) == pytest.approx([36, 16.5])
    assert found.bills["complete"].all() and codes(found) >= {"coarse_readings"}
    assert any("'home_2' reports every 60 minutes" in one.message for one in found.notices)


def test_fine_readings_beside_a_gap_are_billed_and_a_fit_counts_them_as_lost():
    load = steady(minutes=1).iloc[5:].drop(steady(minutes=1).index[[100, 200]])
    found = bill(load, FLAT)
    assert found.bills["load_kwh"].item() == pytest.approx(696 - 7 / 60)
    assert found.bills["coverage"].item() == pytest.approx(1 - 7 / (696 * 60))
    assert "28 readings share their 15 minutes" in read_meters(load).notices[-1].message
