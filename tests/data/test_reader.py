import numpy as np
import pandas as pd
import pytest

from drsim import InputError
from drsim.data import read_events, read_file, read_series

NEW_YORK = "America/New_York"


def hours(count, start="2024-01-15", form="%Y-%m-%d %H:%M", freq="h"):
    return list(pd.date_range(start, periods=count, freq=freq).strftime(form))


def rows(times, *columns):
    return [",".join(map(str, cells)) for cells in zip(times, *columns, strict=True)]


def values(series):
    return series.frame.to_numpy().T.tolist()


def codes(series):
    return {notice.code for notice in series.notices}


@pytest.mark.parametrize(
    ("header", "reading", "quantity", "expected"),
    [
        ("Usage (Wh)", 500, "load", 0.5),
        ("load_MWh", 2, "load", 2000),
        ("Demand [kW]", 3, "load", 1.5),
        ("DUQ_MW", 1, "load", 500),
        ("Power (W)", 800, "load", 0.4),
        ("kilowatt hours", 2, "load", 2),
        ("Usage (K Wh)", 2, "load", 2),
        ("consumptionKwh", 2, "load", 2),
        ("LBMP ($/MWHr)", -30, "price", -30),
        ("Preis EUR/kWh", 0.3, "price", 300),
        ("rate (cents/kWh)", 12, "price", 120),
        ("price_p_kwh", 11.76, "price", 117.6),
        ("Temp (°F)", 50, "temperature", 10),
        ("air_temperature_K", 283.15, "temperature", 10),
        ("TempC", 10, "temperature", 10),
    ],
)
def test_units_from_the_header(file, header, reading, quantity, expected):
    found = read_file(file(f"time,{header}", *rows(hours(3, freq="30min"), [reading] * 3)))
    assert list(found) == [quantity]
    np.testing.assert_allclose(found[quantity].frame, expected)


def test_a_unit_from_an_option_the_title_or_the_name_is_among_the_guesses(file):
    body = ["time,a", *rows(hours(2), [2, 4])]
    assert values(read_series(file(*body), load_unit="Wh")) == [[0.002, 0.004]]
    for path in (file("Readings in MWh", *body), file(*body, name="zones_mw.csv")):
        series = read_series(path)
        assert values(series) == [[2000, 4000]] and "`load_unit`" in " ".join(series.guesses)


def test_a_missing_unit_that_the_size_gives_away_is_a_warning(file):
    price = read_series(file("time,price", *rows(hours(2), [0.11, 0.3])), "price")
    air = read_series(file("time,temperature", *rows(hours(2), [68, 86])), "temperature")
    np.testing.assert_allclose([*values(price), *values(air)], [[110, 300], [20, 30]])
    assert "assumed_unit" in codes(price) & codes(air)


def test_import_less_export_in_columns_and_in_rows(file):
    wide = file(
        "time,Import (kWh),Export (kWh),Cost", *rows(hours(2), [3, 0], [1, 2], ["$1", "$0"])
    )
    assert values(read_series(wide)) == [[2, -2]]
    flows = ["Active Import Interval (kW)"] * 2 + ["Active Export Interval (kW)"] * 2
    long = file(
        "MPRN,Value,Type,End Time",
        *rows(["0042"] * 4, [6, 0, 2, 4], flows, hours(2, freq="30min") * 2),
    )
    series = read_series(long)
    assert (values(series), list(series.frame)) == ([[2, -2]], ["0042"])
    assert series.start.isoformat() == "2024-01-14T23:30:00+00:00"


def test_columns_that_say_the_same_again_are_not_more_meters(file):
    assert values(read_series(file("time,a,b,Total", *rows(hours(2), [1, 2], [3, 4], [4, 6])))) == [
        [1, 2],
        [3, 4],
    ]
    both = file(
        ",time,Usage kWh,Demand kW,humidity", *rows([0, 1], hours(2), [1, 2], [4, 8], [50, 60])
    )
    assert values(read_series(both)) == [[1, 2]]


def test_a_file_with_many_price_zones_asks_which(file):
    long = file(
        "Time,Name,PTID,LBMP ($/MWHr)",
        *rows(sorted(hours(2) * 2), ["WEST", "N.Y.C."] * 2, [1, 2] * 2, [10, 20, 11, 21]),
    )
    wide = file("Time,WEST,N.Y.C.", *rows(hours(2), [10, 11], [20, 21]), name="wide.csv")
    for path in (long, wide):
        with pytest.raises(InputError, match=r"'WEST', 'N.Y.C.'.*`price_zone`"):
            read_series(path, "price")
        assert values(read_series(path, "price", price_zone="nyc")) == [[20, 21]]


def test_price_bands(file):
    path = file("time,Tariff", *rows(hours(3), ["Normal", "high", "Low"]))
    with pytest.raises(InputError, match="bands 'Normal', 'high', 'Low'"):
        read_series(path, "price")
    with pytest.raises(InputError, match="line 4: 'Low'"):
        read_series(path, "price", bands={"Normal": 12, "High": 67})
    bands = {"Normal": 12, "High": 67, "Low": 4}
    assert values(read_series(path, "price", bands=bands, price_unit="p/kWh")) == [[120, 670, 40]]


@pytest.mark.parametrize(
    "lines",
    [
        ["date,time,kwh", *(f"2024-01-15,{h:02}:00,{h % 5}" for h in range(1, 25))],
        ["Date,Hour Ending,kwh", *(f"1/15/2024,{h},{h % 5}" for h in range(1, 25))],
        ["date,hour,kwh", *(f"20240115,{h - 1},{h % 5}" for h in range(1, 25))],
        [
            "date,period,kwh",
            *(f"15 Jan 2024,{h - 1:02}:00-{h:02}:00,{h % 5}" for h in range(1, 25)),
        ],
        ["when,kwh", *(f"2024-01-15 {h - 1}:59,{h % 5}" for h in range(1, 25))],
        ["timestamp,kwh", *(f"{1705276800 + 3600 * (h - 1)},{h % 5}" for h in range(1, 25))],
        ["time,kwh", *(f"{45306 + (h - 1) / 24:.8f},{h % 5}" for h in range(1, 25))],
        [
            f"Mon 15 Jan 2024 {(h - 2) % 12 + 1}{'am' if h < 13 else 'pm'},{h % 5}"
            for h in range(1, 25)
        ],
        [
            "Date," + ",".join(f"HE{h}" for h in range(1, 25)),
            "2024-01-15," + ",".join(str(h % 5) for h in range(1, 25)),
        ],
        ["time,usage", ",kWh", *(f"2024-01-15 {h - 1:02}:00,{h % 5} kWh" for h in range(1, 25))],
    ],
)
def test_one_day_written_in_many_ways(file, lines):
    series = read_series(file(*lines))
    assert series.start.isoformat() == "2024-01-15T00:00:00+00:00"
    assert values(series) == [[h % 5 for h in range(1, 25)]]


def test_without_a_zone_times_stand_as_they_are_and_it_is_said(file):
    series = read_series(file("time,kwh", *rows(hours(24, "2024-01-15 01:00"), [1, 2] * 12)))
    assert series.naive and series.start.hour == 1
    assert codes(series) == {"no_timezone", "maybe_hour_ending", "layout_guessed"}


def test_the_repeated_hour_needs_a_zone(file):
    path = file("time,kwh", *rows([f"2017-11-05 0{h}:00" for h in (0, 1, 1, 2)], [1, 2, 3, 4]))
    with pytest.raises(
        InputError, match=r"line 4: '2017-11-05 01:00' occurs twice.*line 3.*`timezone`"
    ):
        read_series(path)
    assert values(read_series(path, timezone=NEW_YORK)) == [[1, 2, 3, 4]]


def test_hour_ending_labels_over_both_clock_changes(file):
    for day, labels in (("2017-11-05", (1, 2, 2, 3, 4)), ("2017-03-12", (1, 2, 4, 5, 6))):
        path = file("time,kwh", *rows([f"{day} 0{h}:00" for h in labels], [5, 1, 4, 2, 3]))
        series = read_series(path, timezone=NEW_YORK, hour_ending=True)
        assert (series.start.hour, values(series)) == (0, [[5, 1, 4, 2, 3]])


def test_a_time_that_the_clock_skipped(file):
    times = hours(5, "2017-03-12")
    with pytest.raises(
        InputError, match=r"line 4: .* does not exist in America/New_York.*UTC-05:00"
    ):
        read_series(file("time,kwh", *rows(times, [1, 2, 3, 4, 5])), timezone=NEW_YORK)
    assert values(
        read_series(file("time,kwh", *rows(times, [1, 2, 0, 4, 5])), timezone=NEW_YORK)
    ) == [[1, 2, 4, 5]]


def test_day_and_month_that_cannot_be_told_apart(file):
    path = file("time,kwh", *rows(hours(3, "2024-04-03", "%d/%m/%Y %H:%M"), [1, 2, 3]))
    with pytest.raises(
        InputError, match=r"line 2: '03/04/2024 00:00'.*day_first=True or day_first=False"
    ):
        read_series(path)
    assert [read_series(path, day_first=first).start.month for first in (True, False)] == [4, 3]


def test_repeats_gaps_zeros_and_negatives(file):
    times = hours(7)
    path = file(
        "time,kwh",
        *rows([times[i] for i in (0, 1, 1, 2, 3, 5, 6)], [1, 0, 0, -2, "n/a", 4, 5]),
        "2024-01-15 03:24:01,Null",
    )
    series = read_series(path)
    np.testing.assert_array_equal(values(series), [[1, 0, -2, np.nan, np.nan, 4, 5]])
    assert series.repeats == 1 and "repeats_dropped" in codes(series)


def test_spikes_and_stuck_meters_are_flagged_and_kept_from_fits(file):
    rng = np.random.default_rng(0)
    good, spiky, stuck = rng.uniform(0.2, 3, (3, 200)).round(3)
    good[20:90], spiky[50], stuck[100:130] = 0, 1112, 1.5
    path = file("time,good,spiky,stuck", *rows(hours(200), good, spiky, stuck))
    series = read_series(path)
    assert series.flagged.sum().to_dict() == {"good": 0, "spiky": 1, "stuck": 30}
    assert series.frame["spiky"].max() == 1112 and series.usable["spiky"].max() < 3
    assert {"spikes", "stuck_meter"} <= codes(series)
    assert read_series(path, keep_flagged=True).flagged is None


@pytest.mark.parametrize(("unit", "fine"), [("kWh", 0.25), ("kW", 1)])
def test_a_meter_that_changes_its_step(file, unit, fine):
    times = hours(24) + hours(96, "2024-01-16", freq="15min")
    series = read_series(
        file(f"time,{unit}", *rows(times, [2, 3] * 12 + [fine] * 96)), keep_flagged=True
    )
    assert (series.step_minutes, values(series)) == (60, [[2, 3] * 12 + [1] * 24])


def test_airport_temperatures_go_to_the_nearest_hour(file):
    times = [f"2024-01-15 {t}" for t in ("00:53", "01:53", "02:10", "02:53", "03:53")]
    series = read_series(file("valid,tmpf", *rows(times, [32, 41, 59, "M", 50])), "temperature")
    assert series.start.hour == 1
    np.testing.assert_allclose(values(series), [[0, 10, np.nan, 10]], atol=1e-9)


def test_a_running_total(file):
    body = rows(hours(30), np.cumsum([1, 2, 4] * 10))
    assert values(read_series(file("time,Register (kWh)", *body)))[0][:3] == [2, 4, 1]
    assert "maybe_cumulative" in codes(read_series(file("time,kWh", *body)))


def test_several_files(file, tmp_path):
    first = file("time,kwh", *rows(hours(2), [1, 2]), name="a.csv")
    file("time,kwh", *rows(hours(4, "2024-01-15 02:00", freq="30min"), [1, 2, 3, 4]), name="b.csv")
    file("About these files", name="readme.txt")
    assert values(read_series(tmp_path)) == [[1, 2, 3, 7]]
    rival = file("time,kwh", *rows(hours(2), [1, 9]), name="c.csv")
    with pytest.raises(InputError, match=r"c.csv, line 3: another file.*meter_per_file=True"):
        read_series([first, rival])
    assert read_series([first, rival], meter_per_file=True).frame.to_dict("list") == {
        "a": [1, 2],
        "c": [1, 9],
    }


def test_pandas_objects_pass_the_same_checks():
    index = pd.date_range("2024-01-15", periods=3, freq="h", tz="Europe/Oslo")
    series = read_series(pd.Series([50.0, 68, 86], index, name="°F"), "temperature")
    assert (values(series), str(series.start.tz)) == ([pytest.approx([10, 20, 30])], "Europe/Oslo")
    with pytest.raises(InputError, match=r"row 2: .* occurs twice"):
        read_series(pd.Series([1, 2, 3], index[[0, 1, 1]]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-15 03:00,abc", "line 5: 'abc' under 'kwh' is not a number"),
        ("2024-01-15 03:00,inf", "line 5: .* is infinite"),
        ("2024-01-15 03:00,1,5", "line 5: 3 cells under 2 headers"),
        ('2024-01-15 03:00,"1,5"', "line 5: '1,5'.*`decimal`"),
        ("2024-01-35 03:00,1.5", "line 5: '2024-01-35 03:00' is not a date"),
        ("2024-01-15 3 o'clock,1.5", "line 5: .* is not a date"),
        (",1.5", "line 5: '' is not a date"),
        ("2024-01-15 03:20,1.5", "line 5: .* is off the grid of 60 minutes"),
        ("2042-01-15 03:00,1.5", "line 5: .* lies 6,57. days from the other readings"),
        ("0224-01-15 03:00,1.5", "line 5: .* not between the years"),
        ("2024-01-15 03:00Z,1.5", "line 2: .* has no offset"),
    ],
)
def test_a_faulty_row_is_named(file, row, message):
    lines = rows(hours(12), np.arange(12) % 4 + 0.25)
    with pytest.raises(InputError, match=message):
        read_series(file("time,kwh", *lines[:3], row, *lines[4:]))


def test_a_mark_that_could_be_either(file):
    path = file(
        "time;kwh", *(f"{t};{v}" for t, v in zip(hours(3), ("1.250", "980", "2.100"), strict=True))
    )
    with pytest.raises(InputError, match=r"'1.250'.*decimal=','"):
        read_series(path)
    assert values(read_series(path, decimal=",")) == [[1250, 980, 2100]]


def test_options_override_the_guesses(file):
    path = file(
        "note",
        "made;at;who;x;y",
        *(f"2020-01-01 0{h}:00;2024-01-15 0{h}:00;m;1;2" for h in range(3)),
    )
    series = read_series(
        path, header_line=2, delimiter=";", time_column="AT", meter_column="who", column="y"
    )
    assert (series.start.year, series.frame.to_dict("list")) == (2024, {"m": [2, 2, 2]})
    with pytest.raises(InputError, match="Did you mean 'timezone'"):
        read_series(path, time_zone="UTC")


@pytest.mark.parametrize(
    "lines",
    [
        [
            "start,end",
            "2024-01-15T16:00-05:00,2024-01-15T19:00-05:00",
            "2024-01-13T22:00-05:00,2024-01-14T01:00-05:00",
        ],
        ["Event;Date;From;To", "1;13/01/2024;10 PM;1 AM", "", "2;15/01/2024;4 PM;7 PM"],
        ["End,Begin", "1/14/24 1:00,1/13/24 22:00", "1/15/24 19:00,1/15/24 16:00"],
        [
            "Start,Duration (hours)",
            "2024-01-13 22:00,3",
            "2024-01-15 16:00,3",
            "2024-01-15 16:00,3",
        ],
    ],
)
def test_events_in_many_forms(file, lines):
    frame = read_events(file(*lines), timezone=NEW_YORK).frame
    assert frame.map(lambda time: f"{time:%d %H%z}").to_numpy().tolist() == [
        ["13 22-0500", "14 01-0500"],
        ["15 16-0500", "15 19-0500"],
    ]


def test_faulty_events_are_named(file):
    with pytest.raises(InputError, match=r"line 2: .* not before the event's end"):
        read_events(file("start,end", "2024-01-15 16:00,2024-01-15 15:00"))
    overlapping = file(
        "start,end", "2024-01-15 16:00,2024-01-15 19:00", "2024-01-15 18:00,2024-01-15 20:00"
    )
    assert "events_overlap" in codes(read_events(overlapping))
    with pytest.raises(InputError, match="list of events"):
        read_series(overlapping)


def test_meters_named_like_hours_or_beside_an_event_flag_are_still_meters(file):
    names = [f"h{number}" for number in range(1, 15)]
    wide = file(",".join(["time", *names]), *rows(hours(3), *[[1, 2, 3]] * 14))
    assert list(read_series(wide).frame) == names
    flagged = file("start,end,kwh,event", *rows(hours(9), hours(10)[1:], range(9), ["no"] * 9))
    assert values(read_series(flagged)) == [list(range(9))]


def test_price_and_temperature_in_a_long_file_are_one_series_each(file):
    cells = rows(hours(3) * 2, "aaabbb", range(6), [20, 30, 40] * 2, [5, 6, 7] * 2)
    found = read_file(file("time,meter,kwh,price,temperature", *cells))
    assert [values(one) for one in found.values()] == [
        [[0, 1, 2], [3, 4, 5]],
        [[20, 30, 40]],
        [[5, 6, 7]],
    ]
    assert found["price"].repeats == 0


def test_whole_numbers_are_ids_only_where_times_repeat(file):
    long = file("time,dwelling,kwh", *rows(hours(2) * 2, [1, 1, 2, 2], [5, 6, 5, 6]))
    assert read_series(long).frame.to_dict("list") == {"1": [5, 6], "2": [5, 6]}
    wide = file("time,house,meter", *rows(hours(2), [1, 2], [3, 4]))
    assert read_series(wide).frame.to_dict("list") == {"house": [1, 2], "meter": [3, 4]}


def test_markets_own_headers(file):
    ercot = ["DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"]
    ercot += [f"01/15/2024,0{h}:00,HB_WEST,{h},N" for h in (1, 2)]
    entsoe = ["MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU"]
    entsoe += [f"15.01.2024 0{h - 1}:00 - 15.01.2024 0{h}:00,{h},EUR," for h in (1, 2)]
    for lines in (ercot, entsoe):
        (series,) = read_file(file(*lines)).values()
        assert (series.quantity, series.start.hour, values(series)) == ("price", 0, [[1, 2]])


@pytest.mark.parametrize("position", [0, 5])
def test_a_mistyped_first_or_last_time_is_no_header_or_footnote(file, position):
    times = hours(6)
    times[position] = "x" + times[position]
    with pytest.raises(InputError, match=f"line {position + 2}: 'x2024"):
        read_series(file("time,kwh", *rows(times, range(6))))


@pytest.mark.parametrize(("cell", "expected"), [("", np.nan), ("n/a", np.nan), ("1 250.5", 1250.5)])
def test_an_odd_cell_far_down_a_wide_file(file, cell, expected):
    names, column = [f"m{number}" for number in range(12)], [0.5] * 9
    series = read_series(
        file(",".join(["time", *names]), *rows(hours(9), *[column] * 11, [*column[2:], cell, 1]))
    )
    np.testing.assert_array_equal(series.frame["m11"][-3:], [0.5, expected, 1])
