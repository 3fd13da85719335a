"""Stated layouts: what their keys can say, their refusals, and the questions of a guess."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from data import samples

from drsim import InputError
from drsim.data import RefusedError, guess, load_layout, read, read_file, read_series

HOURS = pd.date_range("2024-01-15", periods=72, freq="h")
NOISE = np.random.default_rng(0).gamma(3, 0.2, (4, len(HOURS))).round(3)
PLAIN = {"time": {"columns": "t", "marks": "start"}, "load": {"columns": "x", "unit": "kWh"}}


def codes(series):
    return {notice.code for notice in series.notices}


@pytest.fixture
def table(tmp_path):
    def write(columns, name="data.csv", times=HOURS):
        pd.DataFrame({"time": times, **columns}).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def layout(**changes):
    """The plain layout, with some keys of each section changed."""
    return PLAIN | {
        key: PLAIN[key] | own if key in PLAIN and isinstance(own, dict) else own
        for key, own in changes.items()
    }


# By case: the file, its layout, and each meter's readings from 15 January 2024, 00:00.
CASES = {
    "a code for the day and the period": (
        "1392 01501 0.5\n1392 01502 0.25",
        layout(
            meter="id",
            table={"headers": ["id", "c", "x"], "split": {"c": r"(?P<t>\d{3})(?P<n>\d\d)"}},
            time={"since": "2023-12-31", "counts": "days", "period": "n", "step_minutes": 30}
            | {"marks": "end"},
        ),
        {"1392": [0.5, 0.25]},
    ),
    "no times at all": (
        "x\n1\n2",
        layout(time={"columns": [], "since": "2024-01-15", "step_minutes": 60}),
        {"x": [1, 2]},
    ),
    "no times, and several meters": (
        "id,x\na,1\na,2\nb,3\nb,4",
        layout(meter="id", time={"columns": [], "since": "2024-01-15", "step_minutes": 60}),
        {"a": [1, 2], "b": [3, 4]},
    ),
    "no times, and a row for each meter": (
        "id,v1,v2\na,1,2\nb,3,4",
        layout(
            meter="id",
            time={"columns": [], "since": "2024-01-15", "step_minutes": 60, "across": "v*"},
            load={"columns": "value"},
        ),
        {"a": [1, 2], "b": [3, 4]},
    ),
    "dates without a year": (
        "t,x\n01/15  01:00,1\n01/15  02:00,2",
        layout(time={"format": "%m/%d %H:%M", "since": "2024-01-01", "marks": "end"}),
        {"x": [1, 2]},
    ),
    "the meter and the date on lines of their own": (
        "M,7,2024-01-15\nD,00:00,1\nD,01:00,2\nM,8,2024-01-15\nD,00:00,3\nD,01:00,4",
        layout(
            meter="id",
            table={"headers": ["k", "t", "x"], "from_lines": r"^M,(?P<id>\d+),(?P<day>.*)"},
            time={"columns": ["day", "t"]},
        ),
        {"7": [1, 2], "8": [3, 4]},
    ),
    "the meter in the file's name": (
        "t,x\n2024-01-15 00:00,1\n2024-01-15 01:00,2",
        layout(meter="id", table={"from_name": r"(?P<id>\w+)\.csv$"}),
        {"data": [1, 2]},
    ),
    "a date that is written once": (
        "d,t,x\n2024-01-15,00:00,1\n,01:00,2",
        layout(table={"fill_down": "d"}, time={"columns": ["d", "t"]}),
        {"x": [1, 2]},
    ),
    "a column for each day": (
        "t,2024-01-15\n00:00,1\n01:00,2",
        layout(time={"across": "column 2..", "across_as": "date"}, load={"columns": "value"}),
        {"value": [1, 2]},
    ),
    "a row for each meter": (
        "id,2024-01-15 00:00,2024-01-15 01:00\na,1,2\nb,3,4",
        layout(table={"transposed": True}, time={"columns": "time"})
        | {"load": {"meters": "*", "unit": "kWh"}},
        {"a": [1, 2], "b": [3, 4]},
    ),
    "two flows under each meter": (
        ",a,,b,\nt,in,out,in,out\n2024-01-15 00:00,3,1,5,0\n2024-01-15 01:00,0,2,6,1",
        layout(table={"header_rows": 2, "merged_headers": True})
        | {
            "load": [
                {"meters": "* in", "strip": " in", "unit": "kWh"},
                {"meters": "* out", "strip": " out", "unit": "kWh", "flow": "export"},
            ]
        },
        {"a": [2, -2], "b": [5, 5]},
    ),
    "units, multipliers and marks of a gap": (
        "a,b,t,x,u,m\n1,2,2024-01-15 00:00,500,Wh,4\n1,2,2024-01-15 01:00,ERR,kWh,4\n"
        "1,2,2024-01-15 02:00,99,kWh,4\n1,2,2024-01-15 03:00,1,kWh,4",
        layout(
            meter=["a", "b"],
            load={"unit_column": "u", "factor_column": "m", "missing": ["ERR", 99]},
        ),
        {"1 2": [2, np.nan, np.nan, 4]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_what_a_layout_can_say(file, case):
    text, keys, expected = CASES[case]
    frame = read(file(text), keys)["load"].frame
    assert frame.index[0] == pd.Timestamp("2024-01-15", tz="UTC") and list(frame) == list(expected)
    np.testing.assert_allclose(frame.T, list(expected.values()))


def test_green_button_without_its_metadata(file):
    text = samples.green_button(({}, [0.5, 0.25])).replace("<ReadingType></ReadingType>", "")
    keys = layout(time={"columns": "start"}, load={"columns": "energy"})
    assert read(file(text), keys)["load"].frame.iloc[:, 0].tolist() == [0.5, 0.25]
    assert list(guess(file(text)).questions) == ["load_unit"]


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (["Title", "t,y", "2024-01-15 00:00,1"], PLAIN, "line 2: .* 'x', .* 't', 'y'"),
        (["t,x", "2024-01-15 00:00,1", "soon,2", "2024-01-15 02:00,1"], PLAIN, "line 3: 'soon'"),
        (["t,x", "01/02/2024 00:00,1", "01/02/2024 01:00,1"], PLAIN, "line 2: .* day first or"),
        (
            ["t,k,x", "2024-01-15 00:00,in,1", "2024-01-15 01:00,back,1"],
            layout(load={"where": {"k": "in"}}),
            "line 3: .* 'k = back'",
        ),
        (
            ["t,u,x", "2024-01-15 00:00,kWh,1", "2024-01-15 01:00,m3,1"],
            layout(load={"unit_column": "u"}),
            "line 3: 'm3'",
        ),
    ],
)
def test_a_file_that_does_not_match_is_refused_with_the_place(file, lines, keys, message):
    with pytest.raises(InputError, match=f"data.csv, {message}"):
        read(file(*lines), keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("marks", "mark", "line 3: time.mark: .* 'marks'"),
        ('"start"', '"middle"', "line 3: time.marks: 'middle'"),
        ('marks = "start"', "", "time.marks: say whether"),
        ('"kWh"', '"litres"', "line 6: load.unit: 'litres'"),
        ('unit = "kWh"', "", "load.unit: it is missing"),
        ('unit = "kWh"', 'unit = "kWh"\nmeter = "id"', "line 7: .* above the first"),
        ("[time]", "format = 2\n[time]", "Upgrade"),
        ("[time]", "[table]\nfrom_name = '('\n[time]", "line 2: table.from_name"),
        ("[time]", "[time", "not valid TOML"),
    ],
)
def test_a_fault_in_a_layout_is_named(file, old, new, message):
    text = '[time]\ncolumns = "t"\nmarks = "start"\n[[load]]\ncolumns = "x"\nunit = "kWh"'
    with pytest.raises(InputError, match=f"l.toml.*{message}"):
        load_layout(file(text.replace(old, new), name="l.toml"))


def test_options_edit_a_layout(file):
    path = file("t,x,y (Wh)", "2024-01-15 01:00,1,500", "2024-01-15 02:00,2,250")
    series = read_series(path, layout=PLAIN, load_unit="MWh", hour_ending=True, timezone="+01:00")
    assert series.frame["x"].tolist() == [1000, 2000] and "option_contradicts_file" in codes(series)
    assert series.start.isoformat() == "2024-01-15T00:00:00+01:00"
    assert read_series(path, layout=PLAIN, column="y (Wh)").frame.sum().item() == 0.75


@pytest.mark.parametrize(
    ("columns", "question", "answer", "no_answer"),
    [
        ({"usage": NOISE[0]}, "load_unit", {"load_unit": "kW"}, {"column": "usage"}),
        (
            {"Kitchen (kWh)": NOISE[0], "Garage (kWh)": NOISE[1]},
            "column",
            {"column": "*"},
            {"load_unit": "kWh"},
        ),
    ],
)
def test_only_its_answer_clears_a_question(table, tmp_path, columns, question, answer, no_answer):
    path, saved = table(columns), tmp_path / "saved.toml"
    saved.write_text(guess(path).to_toml(), "utf-8")
    assert list(guess(path).questions) == [question]
    for stated in ({}, {"layout": saved}):
        assert "layout_guessed" in codes(read_series(path, **stated, **no_answer))
        assert "layout_guessed" not in codes(read_series(path, **stated, **answer))
    saved.write_text(saved.read_text("utf-8").partition("[questions]")[0], "utf-8")
    assert "layout_guessed" not in codes(read_series(path, layout=saved))


def test_a_larger_rival_is_asked_about_whatever_the_quantity(table):
    path = table({"POS": NOISE[0], "Forecast MW": 900 * NOISE[1]})
    asked = guess(path, "load", load_unit="MW").questions
    assert list(asked) == ["column"] and "'Forecast MW'" in asked["column"]


def test_a_file_that_says_everything_raises_no_question(table):
    assert not guess(table({"home_1 (kWh)": NOISE[0], "home_2 (kWh)": NOISE[1]})).questions


def test_a_refusal_leaves_a_draft_that_one_entry_completes(table, tmp_path):
    path = table({"Usage (kWh)": NOISE[0], "Consumption (kWh)": NOISE[1]})
    with pytest.raises(RefusedError) as refusal:
        read_file(path)
    text = refusal.value.draft.to_toml().replace("[time]", '[time]\nmarks = "start"')
    (draft := tmp_path / "draft.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match="names no readings"):
        read(path, draft)
    draft.write_text(f'{text}[[load]]\ncolumns = "Usage (kWh)"\nunit = "kWh"', "utf-8")
    np.testing.assert_allclose(read(path, draft)["load"].frame.iloc[:, 0], NOISE[0])


@pytest.mark.parametrize("registers", [(0,), (2,), (0, 1), (1, 2)])
def test_each_meter_keeps_its_own_kind(table, registers):
    values = [
        5000 + np.r_[0, own[:-1].cumsum()] if k in registers else own
        for k, own in enumerate(NOISE[:3])
    ]
    meters = np.repeat(["m0", "m1", "m2"], len(HOURS))
    path = table({"meter": meters, "kWh": np.ravel(values)}, times=np.tile(HOURS, 3))
    np.testing.assert_allclose(read_series(path).frame[:-1].T, NOISE[:3, :-1], atol=1e-9)


def test_a_last_meter_without_readings_is_reported(file):
    rows = [f"{t},{m},{'1.5' * (m == 'm1')}" for m in ("m1", "m2") for t in HOURS[:3]]
    assert "empty_meter" in codes(read_series(file("time,meter,kWh", *rows)))


def test_what_is_left_out_is_counted(tmp_path):
    rows = [f"{t},{kind},1.5" for t in HOURS[:30] for kind in ("Import kWh", "Reactive kvarh")]
    with zipfile.ZipFile(path := tmp_path / "all.zip", "w") as archive:
        archive.writestr("A#1.V01", "\n".join(["time,type,value", *rows, "NA,Import kWh,9"]))
        archive.writestr(
            "B#2", f"time,type,value\n{HOURS[30]},Import kWh,1\n{HOURS[31]},Import kWh,1\nTotal,,2"
        )
        archive.writestr("about.pdf", "%PDF")
        archive.writestr("notes.txt", "Nothing here.")
    series = read_series(path)
    assert len(series.frame) == 32 and {"file_skipped", "rows_skipped"} <= codes(series)
    assert series.left_out == {
        "files that are hidden, or are documents or spare copies": 1,
        "files or sheets that hold no readings": 1,
        "rows that the layout skips": 1,
        "rows of totals or remarks": 1,
        "rows that hold something else": 30,
    }


def test_a_stray_cell_does_not_widen_a_sheet(tmp_path):
    rows = [["time", "kWh"], *([time, 2.5] for time in HOURS[:5]), [*[None] * 16_000, "x"]]
    (path := tmp_path / "stray.xlsx").write_bytes(samples.workbook(rows))
    series = read_series(path)
    assert series.frame.sum().item() == 12.5 and len(series.columns) == 2
    assert series.left_out == {"cells far to the side of a table": 1}


def test_columns_of_a_day_that_were_put_in_another_order_are_refused(file):
    keys = layout(time={"across": "h*", "step_minutes": 60}, load={"columns": "value"})
    with pytest.raises(InputError, match="order of their numbers"):
        read(file("t,h3,h2,h1", "2024-01-15,3,2,1"), keys)


def test_times_that_start_one_step_into_an_hour_are_asked_about(table):
    times = pd.date_range("2024-01-15 06:05", periods=576, freq="5min", tz="UTC")
    path = table({"kWh": np.resize(NOISE, 576)}, times=times)
    assert list(guess(path).questions) == ["hour_ending"]


def test_a_file_without_a_header_is_asked_what_its_times_mark(file):
    rows = [f"{time},{kwh}" for time, kwh in zip(HOURS[7:], NOISE[0], strict=False)]
    assert list(guess(file(*rows), load_unit="kWh").questions) == ["hour_ending"]


def test_readings_that_look_like_a_spreadsheets_dates_are_no_times(file):
    header = ",".join(f"TP{period}" for period in range(1, 49))
    rows = [
        f"m{k},2024-06-0{day}{f',{kwh}' * 48}"
        for k, kwh in enumerate((9000, 41000, 42000))
        for day in (1, 2)
    ]
    frame = read_series(file(f"meter,date,{header}", *rows), load_unit="kWh").frame
    assert frame.shape == (96, 3) and frame.iloc[0].tolist() == [9000, 41000, 42000]


def test_naming_a_column_of_directions_as_the_meters_does_not_silence_the_doubt(table):
    columns = {"EAN": "871", "code": np.repeat(["xa", "xb"], len(HOURS)), "kWh": NOISE[:2].ravel()}
    path = table(columns, times=np.tile(HOURS, 2))
    assert "layout_guessed" in codes(read_series(path, meter_column="code"))
    netted = read_series(path, export_column="xb")
    np.testing.assert_allclose(netted.frame.iloc[:, 0], NOISE[0] - NOISE[1])
    assert "layout_guessed" not in codes(netted)
