"""Random readings, written in a random layout, are read back exactly."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import tomli_w
from data import samples
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError
from drsim.data import guess, read, read_file

METERS = ["Solveig", "007", "shop, east"]
UNITS = {"kWh": 1, "Wh": 1000, "MWh": 0.001, "kW": 1, "W": 1000}


def spelled_times(way, starts, step, ending):
    """The cells of each interval's time by column, and the keys of [time] that describe them."""
    shift = pd.Timedelta(minutes=step * ending)
    wall = starts.tz_localize(None) + shift
    days = starts.tz_localize(None).normalize()
    if way == "offsets":
        return {"q": [t.isoformat() for t in starts + shift]}, {"columns": "q"}
    if way == "own format":
        return {"q": wall.strftime("%y%j@%H%M")}, {"columns": "q", "format": "%y%j@%H%M"}
    if way == "date and clock":
        cells = {"q": wall.strftime("%d/%m/%Y"), "r": wall.strftime("%I:%M %p")}
        return cells, {"columns": ["q", "r"], "day_first": True}
    if way == "parts":
        parts = {"year": "q", "month": "r", "day": "s", "hour": "t", "minute": "u"}
        return {name: getattr(wall, part) for part, name in parts.items()}, parts
    if way == "seconds":
        since = "2020-01-01T00:00:00Z"
        seconds = (starts + shift - pd.Timestamp(since)).total_seconds().astype(int)
        return {"q": seconds}, {"columns": "q", "since": since, "counts": "seconds"}
    periods = pd.Series(1, days).groupby(level=0).cumsum().to_numpy()
    keys = {"columns": "q", "period": "r", "step_minutes": step, "marks": "end"}
    return {"q": days.strftime("%Y-%m-%d"), "r": periods}, keys


@st.composite
def files(draw):
    """The content of a file, its layout, and the load in it."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    shape = one_of("wide", "long", "channels", "day rows")
    step, zone = one_of(15, 30, 60), one_of("UTC-05:00", "Europe/Oslo", "America/Chicago")
    first = pd.Timestamp(one_of("2024-01-02", "2024-03-09", "2024-10-26", "2024-11-02"))
    edges = [(first + pd.Timedelta(days=days)).tz_localize(zone) for days in (0, 3)]
    starts = pd.date_range(*edges, freq=f"{step}min", inclusive="left")
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    meters = METERS[: draw(st.integers(1, 3))]
    taken, sent = rng.integers(1, 900, (2, len(starts), len(meters))) / 8
    sent *= shape == "channels"
    truth = pd.DataFrame(taken - sent, starts, meters)

    ways = ("offsets", "own format", "date and clock", "parts", "seconds", "periods")
    way = "periods" if shape == "day rows" else one_of(*ways)
    unit, factor, ending = one_of(*UNITS), one_of(1, 1, 40, -1), one_of(False, True)
    register = unit.endswith("h") and way != "periods" and one_of(False, True)
    scale = UNITS[unit] * (1 if unit.endswith("h") else 60 / step)
    if register:
        starts, ending = starts.append(starts[-1:] + starts.freq), False
        taken, sent = (np.cumsum([[5e4] * len(meters), *own], axis=0) for own in (taken, sent))
    if register and factor < 0:
        factor = 1
    times, time = spelled_times(way, starts, step, ending)
    time = {"marks": "end" if ending else "start", "timezone": zone} | time
    channel = {"unit": unit, "factor": factor, "cumulative": register}
    layout = {"time": time, "load": [channel | {"columns": "x"}], "meter": "who", "table": {}}

    def rows(values, **labels):
        return [
            pd.DataFrame({"who": meter, **labels, **times, "x": own * scale / factor})
            for meter, own in zip(meters, values.T, strict=True)
        ]

    table = pd.concat(rows(taken, kind="in"))
    if shape == "wide":
        cells = dict(zip(meters, taken.T * scale / factor, strict=True))
        table = pd.DataFrame({**times, **cells})
        layout |= {"meter": [], "load": [channel | {"meters": one_of(meters, "*")}]}
    elif shape == "channels":
        table = pd.concat([table, *rows(sent, kind="out"), *rows(taken + 1, kind="varh")])
        layout["load"][0]["where"] = {"kind": "in"}
        layout["load"] += [channel | {"columns": "x", "where": {"kind": "out"}, "flow": "export"}]
        layout["table"] = {one_of("skip", "other_rows"): {"kind": "var*"}}
    elif shape == "day rows":
        table = table.pivot(index=["who", "q"], columns="r", values="x").add_prefix("v")
        table = table.reset_index()
        layout["time"] = time | {"period": "across", "across": one_of("v*", "v1..")}
        layout["load"] = [channel | {"columns": "value"}]
    if way in ("offsets", "seconds") or shape == "day rows":
        table = table.sample(frac=1, random_state=rng)
    elif one_of(False, True):
        table = table.sort_index(kind="stable")
    return saved(table, layout["table"], one_of), layout, truth


def saved(table, keys, one_of):
    container = one_of("text", "text", "gzip", "parquet", "workbook")
    if container == "parquet":
        return samples.parquet(table.reset_index(drop=True))
    title = [["A report"], ["made", "2024-12-31"], []][: one_of(0, 3)]
    if container == "workbook" and table.size < 1500:
        cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        return samples.workbook([*title, list(table), *cells])
    delimiter, keys["decimal"] = one_of(*",;\t|"), one_of(*".,")
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(title)
    table.to_csv(text, index=False, sep=delimiter, decimal=keys["decimal"])
    content = text.getvalue().encode(one_of("utf-8", "utf-16"))
    return gzip.compress(content) if container == "gzip" else content


@settings(max_examples=80)
@given(files())
def test_a_stated_layout_gives_the_readings_back(tmp_path_factory, case):
    (content, layout, truth), folder = case, tmp_path_factory.getbasetemp()
    (folder / "random.dat").write_bytes(content)
    (folder / "random.toml").write_text(tomli_w.dumps(layout), "utf-8")
    load = read(folder / "random.dat", folder / "random.toml")["load"]
    assert sorted(load.frame) == sorted(truth) and (load.frame.index == truth.index).all()
    np.testing.assert_allclose(load.frame[truth.columns], truth, rtol=0, atol=1e-8)
    assert "layout_guessed" not in {notice.code for notice in load.notices}


def assert_its_saved_guess_reads_the_same(path, **options):
    found = read_file(path, **options)
    (saved := path.with_name("guessed.toml")).write_text(guess(path, **options).to_toml(), "utf-8")
    again = read(path, saved)
    assert list(again) == list(found)
    for quantity, series in found.items():
        pd.testing.assert_frame_equal(again[quantity].frame, series.frame)
        assert again[quantity].layout.questions == series.layout.questions


@settings(max_examples=25)
@given(files())
def test_whatever_is_guessed_is_read_the_same_from_its_saved_layout(tmp_path_factory, case):
    (path := tmp_path_factory.getbasetemp() / "random.dat").write_bytes(case[0])
    try:
        read_file(path, timezone=case[1]["time"]["timezone"])
    except InputError as refusal:
        assert "Refused" in refusal.draft.to_toml()
        return
    assert_its_saved_guess_reads_the_same(path, timezone=case[1]["time"]["timezone"])
