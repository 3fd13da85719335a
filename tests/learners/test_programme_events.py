"""Events for some meters, events that raise the load, days left out, and the ex post tables."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, runs
from drsim.learners import read_meters
from drsim.learners.baselines import estimate_baselines, settle
from drsim.learners.baselines.calls import place_calls
from drsim.learners.baselines.excluded_days import excluded_days
from drsim.learners.targeting import savings_from_run

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
INDEX = pd.date_range("2023-06-01", periods=63 * 24, freq="h", tz="America/Chicago")
DAYS = ["07-18", "07-20", "07-25", "07-27", "07-31", "08-02"]


def homes(names="abcd", noise=0.05, seed=0):
    usual = 10 + 3 * np.sin(INDEX.hour.to_numpy() / 24 * 2 * np.pi)
    draws = np.random.default_rng(seed).normal(0, noise, (len(INDEX), len(names)))
    return pd.DataFrame(usual[:, None] + draws, INDEX, list(names))


def hours(day, first=16, last=19):
    return (INDEX.strftime("%m-%d") == day) & (INDEX.hour >= first) & (INDEX.hour < last)


def events(days=DAYS, **columns):
    times = {k: [f"2023-{day} {h}:00" for day in days] for k, h in (("start", 16), ("end", 19))}
    return pd.DataFrame(times | columns)


def called(load, whom, kw=4.0):
    for day, names, size in zip(DAYS, whom, np.broadcast_to(kw, 6), strict=True):
        load.loc[hours(day), list(names)] -= size
    return load


def measure(load, listed, method="average", control=None, **more):
    return estimate_baselines(read_meters(load, control=control), listed, method, **more)


def said(found, code):
    return " ".join(one.message for one in found.notices if one.code == code)


@pytest.mark.parametrize(
    ("column", "cells"),
    [("Meter ID", ["a; b", "c,d"]), ("who", ["a|b", "c|d"]), ("Group", ["North", "south "])],
)
def test_only_those_who_were_called_are_measured_and_paid(column, cells):
    load = called(homes(), ["ab", "cd"] * 3)
    groups = pd.DataFrame({"meter": list("abcd"), "group": ["north", "north", "south", "south"]})
    found = measure(load, events(**{column: cells * 3}), attributes=groups)
    assert "".join(found.events["meter"]) == "abcd" * 3
    assert list(found.events["reduction_kwh"]) == pytest.approx([12] * 12, abs=0.4)
    assert settle(found, 1000).payments["payment"].sum() == pytest.approx(144, abs=1.5)
    assert list(found.segments["impact_kw"]) == pytest.approx([8, 8], abs=0.1)
    assert list(found.segments["events"]) == [3, 3] and not said(found, "input_unused")


def test_a_meter_gets_the_baseline_that_its_own_events_alone_would_give():
    load = called(homes("ab", noise=1), "ab" * 3)
    both = measure(load, events(meter=list("ab" * 3)), "caiso").events
    alone = measure(load[["b"]], events(DAYS[1::2]), "caiso").events
    pd.testing.assert_frame_equal(both[both["meter"] == "b"].reset_index(drop=True), alone)


def test_many_meters_with_calls_of_their_own_are_pooled_and_still_right():
    names = [f"{number:03}" for number in range(24)]
    mask = np.random.default_rng(1).random((6, 24)) < 0.6
    load = called(homes(names), [np.array(names)[row] for row in mask])
    day, meter = np.nonzero(mask)
    found = measure(load, events(np.array(DAYS)[day], meter=meter), "regression")
    assert list(found.portfolio["meters"]) == list(mask.sum(axis=1))
    assert list(found.events["reduction_kwh"]) == pytest.approx([12] * mask.sum(), abs=0.6)


@settings(max_examples=25, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 6), st.sampled_from("ab*")), min_size=1)
)
def test_each_hour_in_which_a_meter_was_called_counts_once(rows):
    first, length, whom = map(list, zip(*rows, strict=True))
    listed = {"start": INDEX[first], "end": INDEX[np.add(first, length)], "meter": whom}
    free = np.zeros(len(INDEX), bool)
    calls = place_calls(pd.DataFrame(listed), SAMPLE, ["a", "b"], None, "down", free)[0]
    for name in "ab":
        own = calls.spans[calls.patterns[calls.pattern_of.get(name, 0)]]
        asked = {a + k for a, n, who in rows if who in (name, "*") for k in range(n)}
        assert [hour for a, b in own for hour in range(a, b)] == sorted(asked)


SAMPLE = read_meters(homes("a"))


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"group": ["x", "y"]}, "nothing says who is in them"),
        ({"meter": ["x", "y"]}, "the events call 'x', 'y', but the meters are 'a'"),
        ({"direction": ["up", "sideways"]}, "holds 'sideways'"),
    ],
)
def test_a_column_that_cannot_be_honoured_is_refused(columns, fault):
    with pytest.raises(InputError, match=fault):
        measure(homes(), events(DAYS[:2], **columns))


def test_a_column_that_only_titles_the_file_calls_everyone():
    assert not measure(homes("a"), events(site="Main Street")).notices
    found = measure(homes(), events(group="residential"))
    assert len(found.events) == 24 and "Every meter is taken" in said(found, "called_unknown")


def test_strangers_idle_meters_and_unknown_columns_are_named():
    listed = events(DAYS[:2], meter=["a", "a;z"], status=["sent", "void"], event_id=[1, 2])
    found = measure(homes("ab"), listed)
    assert "'z'" in said(found, "called_unknown") and "'b'" in said(found, "meters_not_called")
    assert "'status'" in said(found, "input_unused") and "event_id" not in said(
        found, "input_unused"
    )


@pytest.mark.parametrize("rule", ["mean", "quantile", "accumulate"])
def test_load_that_was_raised_on_request_is_paid_and_kept_apart(rule, tmp_path):
    load = called(homes("ab"), ["ab"] * 6, [4, -2] * 3)
    run = runs.baseline(load, events(direction=["down", "Turn-up"] * 3), "average", out=tmp_path)
    assert run.result["season"]["reduction_kwh"] == pytest.approx(72, abs=1)
    raised = run.result["increase"]
    assert raised["low_kwh"] < 36 < raised["high_kwh"] < 38
    paid = settle(tmp_path, 1000, rule).payments.groupby("direction")
    assert dict(paid["payment"].sum()) == pytest.approx({"down": 72, "up": 36}, abs=1.5)
    assert paid["reduction_kwh"].sum()["up"] == pytest.approx(-36, abs=1)
    assert list(savings_from_run(tmp_path).customers["raw_kwh"]) == pytest.approx([12] * 2, abs=0.3)


def test_a_cautious_quantile_pays_less_for_an_increase_too():
    load = called(homes("a", noise=1), "a" * 6, -4)
    assert "column direction" in said(measure(load, events()), "load_raised")
    rules = settle(measure(load, events(), direction="up"), 1000).rules.set_index("rule")
    assert 50 < rules["payment"]["quantile"] < rules["payment"]["mean"] - 3


def test_flextrack_s_events_that_raise_the_load_are_paid(real_data):
    truth = pd.read_csv(real_data / "flextrack" / "site_a_truth.csv")[:6]
    true = truth.pop("true_reduction_kwh")
    truth["direction"] = np.where(true < 0, "up", "down")
    readings = read_meters(real_data / "flextrack" / "site_a.csv").during(0, 96 * 40)
    paid = settle(estimate_baselines(readings, truth, "regression"), 1000).payments
    raised = paid[paid["direction"] == "up"]
    assert len(raised) == 2 and raised["payment"].sum() == pytest.approx(-true[4:].sum(), rel=0.5)


def test_an_undeclared_event_is_named_and_can_be_left_out():
    load = called(homes(), ["abcd"] * 6)
    assert not measure(load, events()).notices
    load[hours("07-13")] -= 4
    biased = measure(load, events())
    assert said(biased, "undeclared_events").startswith("On '2023-07-13' the")
    assert biased.portfolio["reduction_kwh"][0] < 44
    listed = events([*DAYS, "07-13"], direction=[""] * 6 + ["exclude"])
    for found in (measure(load, events(), exclude_days="2023-07-13"), measure(load, listed)):
        assert list(found.portfolio["reduction_kwh"]) == pytest.approx([48] * 6, abs=0.6)
        assert not found.notices


def test_an_outage_in_an_event_is_named_and_not_paid_once_excluded():
    load = called(homes(), ["abcd"] * 6)
    load[hours("07-20")] = 0
    assert "'2023-07-20'" in said(settle(measure(load, events()), 500), "meters_read_zero")
    found = measure(load, events(), exclude_days=[date(2023, 7, 20)])
    assert "2023-07-20" in said(found, "events_excluded")
    assert settle(found, 1000).payments["payment"].sum() == pytest.approx(240, abs=2)


@pytest.mark.parametrize(
    "text",
    [
        "2023-07-13\n2023-07-14\n",
        "\ufeffdate\r\n2023-07-13..2023-07-14\r\n",
        "Date;why\n13.07.2023;storm\n14.07.2023;storm\n",
        "start,end\n2023-07-13 22:00,2023-07-14 03:00\n",
    ],
)
def test_days_to_leave_out_are_read_however_they_are_listed(text, tmp_path):
    (path := tmp_path / "days.csv").write_text(text, "utf-8")
    assert excluded_days(path) == (date(2023, 7, 13), date(2023, 7, 14))
    with pytest.raises(InputError, match="is no file, date or span"):
        excluded_days("2023-07-14..2023-07-13")


@pytest.mark.parametrize(
    ("struck", "left", "words", "kwh"),
    [
        (10, 0, "not corrected", 48),
        (3, 0, "30% of its", 48),
        (10, 0.1, "not corrected", 48),
        (10, 0.75, "called too", 27),
    ],
)
def test_a_comparison_group_that_fails_is_noticed(struck, left, words, kwh):
    others = homes([f"other_{k}" for k in range(10)], seed=1)
    others.iloc[hours("07-20"), :struck] *= left
    found = measure(called(homes(), ["abcd"] * 6), events(), control=others)
    assert "of '2023-07-20' the" in said(found, "control_failed")
    assert words in said(found, "control_failed")
    assert list(found.portfolio["reduction_kwh"]) == pytest.approx([48, kwh, 48, 48, 48, 48], abs=1)


@pytest.mark.parametrize(
    ("gaps", "more", "cause"),
    [
        (INDEX.hour == 17, {}, "gaps in the event's hours"),
        (hours("07-18"), {}, "no reading in the event"),
        (INDEX < "2023-07-10", {}, "begin at least three weeks"),
        (INDEX < "2023-06-02", {"exclude_days": "2023-06-08..2023-07-15"}, "or are excluded"),
    ],
)
def test_a_refusal_names_its_cause(gaps, more, cause):
    load = homes("a")
    load[gaps] = np.nan
    with pytest.raises(InputError, match=cause):
        measure(load, events(DAYS[:1]), **more)


def test_the_hours_of_an_event_day_show_the_planted_impact_and_rebound():
    load = called(homes(noise=0.3), ["abcd"] * 6)
    for day in DAYS:
        load[hours(day, 15, 16)] += 1
        load[hours(day, 19, 20)] += 2
    air = pd.Series(20.0 + INDEX.hour / 4, INDEX, name="temperature_c")
    found = estimate_baselines(read_meters(load, weather=air), events(), "average")
    planted = np.zeros(24)
    planted[15:20] = -4, 16, 16, 16, -8
    table, truth = found.hourly_impacts, np.tile(planted, 6)
    assert list(table["observed_kw"]) == pytest.approx(list(load.sum(axis=1)[table["timestamp"]]))
    assert list(table["temperature_c"][:24]) == list(20 + np.arange(24) / 4)
    assert 0.83 < ((table["low_kw"] < truth) & (truth < table["high_kw"])).mean() < 0.97
    assert 0.3 < ((table["p30_kw"] < truth) & (truth < table["p70_kw"])).mean() < 0.5
    assert list(found.average_hourly["impact_kw"]) == pytest.approx(list(planted), abs=0.8)
    (average,) = found.average_event.to_dict("records")
    assert average["low_kw"] < 16 < average["high_kw"] < 17
    assert average["net_kwh"] == pytest.approx(36, abs=1.5)
    # The usual load at 16, 17 and 18 h is 7.40, 7.10 and 7.00 kW, and chance gives ±0.5 points.
    assert average["impact_percent"] == pytest.approx(100 * 4 / 7.168, abs=1.5)
    assert (average["season"], average["time_of_day"]) == ("2023-07 to 2023-08", "evening")
