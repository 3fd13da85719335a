"""`pilot` and `impact`, against planted effects, another library, and a real trial."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, runs
from drsim.learners import Readings, read_meters
from drsim.learners.trials import by_time, drawing, means
from drsim.learners.trials.estimator import adjusted
from drsim.learners.trials.periods import periods_of

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
TIMES = pd.date_range("2023-01-02", periods=49 * 24, freq="h", tz="Europe/Zurich", name="timestamp")
SINCE = "2023-01-23"
DURING = TIMES >= SINCE
PEAK = TIMES.hour.isin([17, 18, 19]) & (TIMES.day_of_week < 5)


def homes(count, seed=0, drift=0.1):
    """Homes of many sizes, which use more as winter deepens, each at a pace of its own."""
    rng, ramp = np.random.default_rng(seed), np.linspace(0, 1, len(TIMES))[:, None]
    load = rng.lognormal(0, 0.5, count) * (1 + ramp * rng.normal(0.5, drift, count))
    load = load * rng.gamma(8, 1 / 8, load.shape) * (1 + 0.5 * PEAK[:, None])
    return pd.DataFrame(load, TIMES, [f"home_{k:03}" for k in range(count)])


def planted(load, cut=0.0, treated=None):
    """The load after the cut is moved from the peak to the night, and the groups."""
    treated = np.arange(load.shape[1]) % 2 == 0 if treated is None else treated
    moved = cut * load.to_numpy() * np.outer(PEAK & DURING, treated)
    groups = pd.Series(np.where(treated, "treatment", "control"), load.columns)
    return load - moved + np.roll(moved, 4, axis=0), groups


def impact(load, groups, **more):
    more = {"since": SINCE, "hours": "17-20"} | more
    return runs.impact(Readings(load, 60, "homes"), groups=groups, **more)


def effects(run):
    return run.tables["effects"].set_index("period")


def codes(run):
    return {notice.code for notice in run.notices}


def test_the_estimate_and_its_error_are_those_of_statsmodels():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.lognormal(size=(90, 2)), columns=["a", "b"])
    table = (table - table.mean()).assign(t=rng.random(90) < 0.4)
    table["y"] = 5 + table["a"] - 0.3 * table["t"] + rng.normal(size=90) * (1 + abs(table["b"]))
    fit = smf.ols("y ~ t * (a + b)", table).fit(cov_type="HC3")
    ours = adjusted(table["y"].to_numpy(), table[["a", "b"]].to_numpy(), table["t"].to_numpy())
    assert (ours.change_kw, ours.sd_kw) == pytest.approx((fit.params.iloc[1], fit.bse.iloc[1]))
    assert ours.change_percent == pytest.approx(100 * fit.params.iloc[1] / fit.params.iloc[0])


def test_group_means_give_the_regression_of_statsmodels():
    rng, clock = np.random.default_rng(2), Readings(homes(1), 60, "").clock
    dear = PEAK & (clock.day % 3 == 0)
    control = 1 + rng.random(len(TIMES))
    gap = rng.normal(0, 0.02, 49)[clock.day] + rng.normal(0, 0.02, len(TIMES)) - 0.1 * dear
    periods = periods_of(clock, None, None, False, np.where(dear, 500.0, 100.0))
    ours = by_time.contrasts(control * np.exp(gap), control, periods, periods.named)["500"]
    table = pd.DataFrame({"gap": gap, "dear": 1.0 * dear, "week": periods.week})
    table["time"] = TIMES.hour + 24 * (TIMES.day_of_week > 4)
    fit = smf.ols("gap ~ dear + C(time) + C(week)", table).fit(
        cov_type="cluster", cov_kwds={"groups": clock.day, "use_correction": False}
    )
    share, days = np.exp(fit.params["dear"]), dear.sum() / 3
    assert ours.change_percent == pytest.approx(100 * (share - 1))
    assert ours.sd_percent == pytest.approx(
        100 * share * fit.bse["dear"] * (days / (days - 1)) ** 0.5
    )


def test_a_shift_is_found_in_the_peak_at_night_and_not_in_the_total():
    load, groups = planted(homes(200), 0.2)
    known = pd.DataFrame({"meter": load.columns, "flat": np.arange(200) < 80})
    run = impact(load, groups, attributes=known)
    found, hours = effects(run), run.tables["hours"].set_index("hour")
    assert list(found.index) == ["peak", "off-peak", "total"] and not run.notices
    assert found.loc["peak", "change_percent"] == pytest.approx(-20, abs=2)
    assert (
        found.loc["off-peak", "low_percent"] > 0 and abs(found.loc["total", "change_percent"]) < 1.5
    )
    assert list(hours.index[hours["change_percent"].abs() > 10]) == [17, 18, 19, 21, 22, 23]
    segments = run.tables["segments"].query("period == 'peak'")
    assert list(segments["meters"]) == [120, 80, 66, 67, 67]
    assert list(segments["change_percent"]) == pytest.approx([-20] * 5, abs=4)
    assert run.html().count("<img") == 2


def test_gaps_on_the_cold_days_a_dead_meter_and_a_wild_one_change_little():
    load, groups = planted(homes(200), 0.1)
    clean = effects(impact(load, groups)).loc["peak", "change_percent"]
    load.iloc[-14 * 24 :, 0:120:2] = np.nan  # counted as they are, these would add a cut of 3%
    load.loc[DURING, "home_003"] = 0
    load.loc[DURING, "home_150"] *= 40
    run = impact(load, groups)
    assert effects(run).loc["peak", "change_percent"] == pytest.approx(clean, abs=0.7)
    left_out = run.tables["meters"].query("left_out != ''")
    assert list(left_out["meter"]) == ["home_003", "home_150"]
    assert codes(run) == {"wild_meters", "meters_skipped"}


def test_what_would_make_the_estimate_wrong_is_said():
    load = homes(200, drift=0.3)
    growth = load[14 * 24 : 21 * 24].mean() / load[: 14 * 24].mean()
    assert "placebo_effect" in codes(impact(*planted(load, 0, np.array(growth > growth.median()))))
    large = np.array(load.mean() > load.mean().median())
    assert "groups_differ" in codes(impact(*planted(load, 0, large)))
    load, groups = planted(load)
    gone = load.columns[0:60:2]
    assert "uneven_dropout" in codes(impact(load.drop(columns=gone), groups))
    assert "few_earlier_readings" in codes(impact(load[DURING], groups, since=None))


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    load, groups = planted(homes(30), 0.1)
    load.iloc[700:800, ::3] = np.nan
    whole = effects(impact(load, groups))
    monkeypatch.setattr(means, "_CHUNK_READINGS", 7 * len(TIMES))
    pd.testing.assert_frame_equal(effects(impact(load, groups)), whole)


def test_price_levels_and_group_means():
    load, rng = homes(120), np.random.default_rng(3)
    price = pd.Series(
        rng.choice([40.0, 100, 100, 100, 600], len(TIMES)), TIMES, name="price_per_mwh"
    )
    treated = load.iloc[:, :60].mul(price.map({40: 1.05, 100: 1, 600: 0.9}), axis=0)
    control = load.iloc[:, 60:]
    for own, other in ((treated, control), (treated.mean(axis=1), control.mean(axis=1))):
        found = effects(runs.impact(own, control=other, prices=price, keep_flagged=True))
        assert found["change_percent"].to_dict() == pytest.approx({"600": -10, "40": 5}, abs=1.2)
    load, groups = planted(load, 0.2)
    halves = (load.loc[:, groups == name].mean(axis=1) for name in ("treatment", "control"))
    run = runs.impact(next(halves), control=next(halves), since=SINCE, hours="17-20")
    assert effects(run).loc["peak", "change_percent"] == pytest.approx(-20, abs=2)
    assert "group_means_only" in codes(run)


@pytest.mark.parametrize(
    ("names", "more", "said"),
    [
        (["a", "b"], {}, "Call one of them 'control'"),
        (["Control", "tou", "cpp"], {}, "Name one with `treatment`"),
        (["control", "tou"], {"since": "2024-01-01"}, "leaves nothing on one side"),
        (["control", "tou"], {"hours": "25-26"}, "not a span of one day"),
        (["control", "tou"], {"control": "x.csv"}, "either `groups` or `control`"),
    ],
)
def test_a_fault_is_named(names, more, said):
    load = homes(12)
    with pytest.raises(InputError, match=said):
        impact(load, pd.Series(np.resize(names, 12), load.columns), **more)


def test_a_pilot_of_the_size_that_is_named_has_the_power_on_other_homes():
    run = runs.pilot(Readings(homes(500, drift=0.4), 60, "homes"), "17-20", 8)
    size, rng, others = run.result["meters_needed"], np.random.default_rng(5), homes(2000, 1, 0.4)
    before, recent = others[PEAK & ~DURING].mean(), others[PEAK & ~DURING][-15:].mean()
    table = np.c_[others[PEAK & DURING].mean(), before, recent, others[~DURING].mean()]
    treated, shown = np.arange(size) % 2 == 0, 0
    for _ in range(600):
        rows = table[rng.choice(2000, size, replace=False)]
        shown += (
            adjusted(rows[:, 0] * (1 - 0.08 * treated), rows[:, 1:], treated).row(0.9)["high_kw"]
            < 0
        )
    assert 30 < size < 500 and shown / 600 == pytest.approx(0.8, abs=0.07)
    assert len(run.tables["assignment"]) == 500 and "<img" in run.html()


@settings(max_examples=30)
@given(st.integers(4, 60), st.sampled_from([0.5, 0.25]), st.integers(0, 9))
def test_groups_are_balanced_within_each_stratum(count, share, seed):
    rng = np.random.default_rng(seed)
    load = pd.Series(rng.lognormal(size=count), [f"m{k}" for k in range(count)])
    strata = pd.DataFrame({"kind": rng.choice(list("abc"), count)}, load.index)
    groups = drawing.draw_groups(strata, load, None, share, rng)
    assert list(groups["meter"]) == list(load.index)
    excess = (groups["group"] == "treatment").to_numpy() - share
    assert (
        abs(excess.sum()) < 1
        and (pd.Series(excess).groupby(strata["kind"].array).sum().abs() < 2).all()
    )
    assert len(drawing.draw_groups(strata, load, 4, share, rng)["meter"].unique()) == 4


def test_random_prices_keep_every_bill_within_the_limit():
    readings, rng = Readings(load := homes(20), 60, "homes"), np.random.default_rng(0)
    prices, rise = drawing.draw_prices(readings, 2, 200, 150, 0.5, rng, None)
    assert prices.index[0] == TIMES[-1] + pd.Timedelta(hours=1) and len(prices) == 14 * 24
    assert list(prices.groupby(prices.index.hour).mean()) == pytest.approx([200] * 24)
    bills = prices.to_numpy() @ load[-14 * 24 :] / (200 * load[-14 * 24 :].sum())
    assert 100 * (bills.max() - 1) == pytest.approx(rise) and 0.49 < rise <= 0.5


def test_london_s_trial_against_its_control(real_data):
    folder = real_data / "london_control"
    others = {"control": folder / "control_kwh.csv", "prices": folder / "price.csv"}
    found = effects(runs.impact(folder / "load_kwh.csv", **others, timezone="+00:30"))
    assert found.loc["672", "change_percent"] == pytest.approx(-5.7, abs=0.55)
    assert found.loc["39.9", "change_percent"] == pytest.approx(6.2, abs=0.6)


def test_a_wild_home_is_left_out_of_a_pilot_on_real_meters(real_data):
    readings = read_meters(real_data / "swiss" / "load_kwh.csv")
    groups = pd.Series(np.resize(["treatment", "control"], 270), readings.meters)
    run = runs.impact(readings, groups=groups, since="2018-11-19", hours="17-20")
    assert list(run.tables["meters"].query("left_out == 'wild'")["meter"]) == ["home_079"]
    assert effects(run).loc["peak", "sd_percent"] < 5
