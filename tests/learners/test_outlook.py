"""Predictions of impacts that were planted, and the decision to call an event."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, runs
from drsim.learners import read_meters
from drsim.learners.baselines import estimate_baselines
from drsim.learners.outlook import Budget, predict_impacts
from drsim.learners.outlook.daily_call import worth_of_waiting

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
ZONE, NAMES = "America/Toronto", [f"home_{k}" for k in range(4)]
STORED = Path(__file__).parent.parent / "stored"


def weather(first, means):
    index = pd.date_range(first, periods=24 * len(means), freq="h", tz=ZONE)
    return pd.Series(np.repeat(means, 24) * 1.0, index, name="temperature_c")


def listed(*days, hours=("06:00", "09:00"), **columns):
    times = [[f"{day} {hour}" for day in days] for hour in hours]
    return pd.DataFrame({"start": times[0], "end": times[1]} | columns)


def winter(cut=0.4, first="2022-12-01", days=80, seed=0):
    """Each home uses 1 kW and 0.2 kW a degree under 15 °C. Events cut it, and half comes back."""
    rng = np.random.default_rng(seed)
    air = weather(first, rng.uniform(-22, 0, days))
    load = (1 + 0.2 * (15 - air.to_numpy()))[:, None] + rng.normal(0, 0.1, (len(air), 4))
    for day in (chosen := np.arange(24, days, 4)):
        saved = cut * rng.normal(1, 0.04) * load[24 * day + 6 : 24 * day + 9].mean(axis=0)
        load[24 * day + 6 : 24 * day + 10] -= np.outer([1.2, 1, 0.8, -1.5], saved)
    return pd.DataFrame(load, air.index, NAMES), air, listed(*air.index[24 * chosen].date)


def measured(load, air, events, **more):
    return estimate_baselines(read_meters(load, weather=air), events, "regression", **more)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    load, air, events = winter()
    groups = pd.DataFrame({"meter": NAMES, "group": ["a", "b", "b", "b"]})
    folder = tmp_path_factory.mktemp("baseline")
    return runs.baseline(load, events, "regression", weather=air, attributes=groups, out=folder)


def codes(found):
    return {one.code for one in found.notices}


def test_the_impact_follows_the_forecast_hour_by_hour(saved):
    forecast = weather("2023-02-20", [-5, -5, -20, -20]).tz_convert("UTC")
    run = runs.outlook(saved, forecast, listed("2023-02-21", "2023-02-23"), enrolment=1000)
    table, hours = run.tables["events"], run.tables["hourly"]
    true_kw = 0.4 * np.array([5000, 8000])
    assert list(table["reduction_kwh"]) == pytest.approx(list(3 * true_kw), rel=0.05)
    assert list(table["reference_kw"]) == pytest.approx([5000, 8000], rel=0.02)
    assert (table["low_kwh"] < 3 * true_kw).all() and (table["high_kwh"] > 3 * true_kw).all()
    assert table["promise_kw"].between(0.75 * true_kw, true_kw).all()
    assert list(table["net_kwh"]) == pytest.approx(list(1.5 * true_kw), rel=0.15)
    cold = hours[hours["start"] == table["start"][1]]
    assert list(cold["timestamp"].dt.hour) == list(range(4, 11))
    assert list(cold["reduction_kw"] / 3200) == pytest.approx([0, 0, 1.2, 1, 0.8, -1.5, 0], abs=0.1)
    test = run.result["self_test"]["next_event"]
    assert test["error_kw"] < 0.8 * test["error_of_mean_kw"] and test["covered"] >= 9
    assert not codes(run) & {"one_season", "weather_not_measured", "hours_not_measured"}


def test_a_group_gives_its_part_and_odd_minutes_add_up(saved):
    events = listed("2023-02-21", "2023-02-23", hours=("06:15", "08:45"), group=["a", "all"])
    found = predict_impacts(saved, weather("2023-02-20", [-10] * 4), events)
    assert list(found.events["reduction_kwh"]) == pytest.approx([6, 24], rel=0.06)
    inside = found.hourly[found.hourly["part"] == "event"]
    assert list(inside["hours"][:3]) == [0.75, 1, 0.75]
    assert (inside["reduction_kw"] * inside["hours"]).sum() == pytest.approx(
        found.events["reduction_kwh"].sum()
    )


def test_what_was_never_seen_is_warned_of_and_a_later_season_is_less_sure(saved):
    soon, later = (
        predict_impacts(saved, weather(day, [-10]), listed(day))
        for day in ("2023-02-21", "2024-02-21")
    )
    widths = [(one.events["high_kw"] - one.events["low_kw"])[0] for one in (soon, later)]
    assert widths[1] > 2 * widths[0] and "one_season" in codes(later)
    odd = predict_impacts(saved, temperature_c=[-10, -35], hours=range(17, 20))
    assert list(odd.events["temperature_c"]) == pytest.approx([-10, -35])
    assert codes(odd) >= {"weather_not_measured", "hours_not_measured"}


def test_a_baseline_that_is_blind_to_the_weather_is_named(saved):
    load, air, events = winter(days=56)
    blind = estimate_baselines(read_meters(load, weather=air), events, "average")
    for run, named in ((blind, True), (saved, False)):
        found = predict_impacts(run, temperature_c=-20).notices
        assert any("do not follow the weather" in one.message for one in found) is named


def test_two_seasons_that_differ_widen_the_third_and_fail_the_test():
    parts = [winter(days=56), winter(0.15, "2023-12-01", 56, 1)]
    run = measured(*(pd.concat(one) for one in zip(*parts, strict=True)))
    found = predict_impacts(run, temperature_c=-10)
    assert found.tests["next season"].bias_kw > 1 and "promise_not_kept" in codes(found)
    # The four homes would have given 9.6 kW in the first winter, and 3.6 kW in the second.
    assert found.events["low_kw"][0] < 3.6 and found.events["high_kw"][0] > 9.6


def test_normal_and_extreme_years_are_the_median_and_the_ninetieth_percentile(saved):
    air = weather("2000-07-01", np.zeros(19 * 365))
    for year, peak in zip(range(2001, 2020), np.random.default_rng(0).permutation(19), strict=True):
        air[f"{year}-01-14" : f"{year}-01-15"] = -4.0 - peak
    found = predict_impacts(saved, air)
    season = found.events[found.events["month"] == "winter"].set_index("case")
    assert dict(season["temperature_c"]) == {"1-in-2": -13, "1-in-10": -21}
    assert list(season["reduction_kw"]) == pytest.approx([1.6 * 6.6, 1.6 * 8.2], rel=0.05)
    assert "few_years" not in codes(found) and "few_years" in codes(
        predict_impacts(saved, air[:20000])
    )


def test_nothing_is_promised_or_called_where_nobody_responded():
    run, forecast = measured(*winter(0, days=56)), weather("2023-01-27", [-20])
    found = predict_impacts(run, forecast, budget=Budget(1, 100))
    assert "no_response" in codes(found) and not found.call.call
    assert not found.events["promise_kw"].any()


def test_an_event_that_raises_the_load_is_promised_as_an_increase():
    run = measured(*winter(-0.2, days=56), direction="up")
    (event,) = predict_impacts(run, weather("2023-01-27", [-10])).events.to_dict("records")
    assert (
        event["reduction_kw"] == pytest.approx(-4.8, rel=0.06) and 3.5 < event["promise_kw"] < 4.8
    )
    with pytest.raises(InputError, match="asked for less load, and there are 0"):
        predict_impacts(run, temperature_c=-10, direction="down")


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(-5, 20), max_size=6), st.integers(1, 8))
def test_with_known_days_the_worth_of_waiting_is_that_of_the_best_choice(days, left):
    def best(count):
        return max(sum(own) for k in range(count + 1) for own in itertools.combinations(days, k))

    found = worth_of_waiting([np.array([float(one)]) for one in days], left)
    assert found == pytest.approx(best(left) - best(left - 1))


def test_with_unknown_days_one_event_waits_for_a_good_draw():
    # On the last day it brings 5 on average. The day before, take 10 and pass on 0.
    assert worth_of_waiting([np.array([0.0, 10.0])] * 2, 1) == 7.5


@pytest.mark.parametrize(
    ("means", "left", "cost", "call"),
    [
        ([-21, -5], 1, 0, True),
        ([-8, -5], 1, 0, False),
        ([-8, -5], 40, 0, True),
        ([-8, -5], 40, 99, False),
        ([-21, -5], 0, 0, False),
    ],
)
def test_an_event_is_called_when_no_later_day_is_likely_to_be_better(
    saved, means, left, cost, call
):
    terms = {"value_per_kwh": 0.5, "events_left": left, "event_cost": cost}
    run = runs.outlook(saved, weather("2023-02-21", means), **terms)
    assert run.result["call"] is call and ("openadr.json" in run.files) is call
    assert run.summary.startswith("Call" if call else "Do not call")


def test_the_event_is_valid_openadr(saved, real_data):
    from drsim.tariffs.openadr import dispatch_event

    yaml, jsonschema = pytest.importorskip("yaml"), pytest.importorskip("jsonschema")
    document = yaml.safe_load((real_data / "openadr" / "openadr3.yaml").read_text("utf-8"))
    schema = {"$ref": "#/components/schemas/eventRequest", "components": document["components"]}
    run = runs.outlook(saved, weather("2023-02-21", [-21]), value_per_kwh=1, events_left=30)
    event, start = json.loads(run.files["openadr.json"]), pd.Timestamp("2023-06-01 12:00Z")
    assert event["intervalPeriod"] == {"start": "2023-02-21T11:00:00Z", "duration": "PT180M"}
    for one in (event, dispatch_event(start, start + pd.Timedelta(hours=2), "x", 3.0)):
        jsonschema.Draft4Validator(schema).validate(one)


def test_target_promises_for_the_weather_that_is_given(saved):
    mild, cold = (
        runs.target(saved, 1, weather=weather("2023-02-21", [air])).tables["customers"]["mean_kwh"]
        for air in (-5, -20)
    )
    assert [mild.sum(), cold.sum()] == pytest.approx([24, 38.4], rel=0.1)


@pytest.mark.parametrize("folder", ["format-1/learners/baseline", "924cd55/baseline"])
def test_a_stored_run_gives_its_mean_and_says_that_it_has_no_weather(folder):
    run = runs.outlook(STORED / folder, weather("2024-07-01", [30]).tz_localize(None))
    mean = pd.read_csv(STORED / folder / "portfolio.csv")["reduction_kwh"].mean()
    event = run.tables["events"].iloc[0]
    assert event["reduction_kwh"] == pytest.approx(mean, abs=(event["high_kwh"] - mean) / 10)
    assert codes(run) >= {"weather_not_measured", "few_events"} and "What events" in run.html()


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"events": listed("2023-05-01")}, "does not cover the hours of any event"),
        ({"value_per_kwh": 1}, "Give both"),
        ({"value_per_kwh": 1, "events_left": 1, "day": "2023-03-01"}, "has no event with weather"),
        ({"value_per_kwh": 1, "events_left": 1, "season_ends": "soon"}, "is not a date"),
        ({"temperature_c": -5}, "stands for the weather"),
    ],
)
def test_what_cannot_be_answered_is_refused(saved, arguments, fault):
    with pytest.raises(InputError, match=fault):
        runs.outlook(saved, weather("2023-02-21", [-5]), **arguments)
