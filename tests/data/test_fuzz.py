"""Whatever is done to a file, each parser ends in a result or an input error, soon and lean."""

import io
import os
import random
import re
import time
import tomllib
import tracemalloc
import zipfile
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest
import tomli_w
from data import samples
from data.test_layouts import CASES

from drsim import InputError
from drsim.data import guess, read_events, read_file
from drsim.data.layouts.schema import Channel, Layout, TableLayout, TimeLayout
from drsim.data.runs import read_run_table

ROUNDS = int(os.environ.get("DRSIM_FUZZ_ROUNDS", "30"))
# A sound file of this size takes a few hundredths of a second and about a megabyte.
MOST_CPU_SECONDS, MOST_BYTES = 10, 500 << 20

TIMES = pd.date_range("2024-11-02 18:00", periods=30, freq="h", tz="America/New_York")
PIECES = [
    *"-+.,;:\"'\t\n\0 /*#<>=%é零",
    *["", "0", "-1", "24", "25", "1e308", "1e-320", "nan", "inf", "9" * 30, "1900", "2199", "0001"],
    *["24:00", "2024-02-30", "1970-01-01", "+99:99", "kWh", "Total", "Export", "UTC", "=1/0"],
]


def lines(head, form):
    body = (form.format(t=t, n=t.hour + 1, x=k % 7 + 0.25, k=k) for k, t in enumerate(TIMES))
    return "\n".join([head, *body])


TEXTS = {
    "wide": lines("time,home_1,Peer,price,temp", "{t},{x},{k}.5,40,3.5"),
    "long": lines(
        "meter;start;type;value;unit",
        "a;{t:%d.%m.%Y %H:%M};Import;{x};kWh\nb;{t:%d.%m.%Y %H:%M};Export;{x};Wh",
    ),
    "parts": lines("# T = Temperature (C)\nYear,Month,Day,Hour,T,DST", "{t:%Y,%m,%d},{n},{x},N"),
    "periods": lines("date,period,Import (kWh),Export (kWh)", "{t:%Y%m%d},{n},{k}00{x},{x}"),
    "uneven": lines("time,Meter reading (kWh),Power (W)", "{t:%Y-%m-%d %H}:{k:02}:17,10{k:02},{x}"),
    "blocks": "\n\n".join(
        lines(f"Meter: {m}1\nTime (EST),kWh", "{t:%x %I:%M %p},{x}") for m in "ab"
    ),
    "days": lines("date," + ",".join(f"HE{h}" for h in range(1, 25)), "2024-01-1{n}" + ",{x}" * 24),
    "title": lines("Prices of 2024-01-15\nHour,Price", "{k},{x}")[:190],
    "turned": "\n".join(
        ",".join(map(str, row))
        for row in (["meter", *TIMES], ["a", *range(30)], ["b", *TIMES.hour])
    ),
    "events": "date,start,end\n2024-01-15,16:00,20:00\n45307,0.25,0.5\n2024-01-17,4 pm,9 pm",
    "own": lines("start,meter,hours", "{t:%Y-%m-%dT%H:%M%z},a,{x}"),
    "green button": samples.green_button(({"uom": 72}, [9, 8, 7]), ({"flowDirection": 19}, [1, 2])),
    "nem12": samples.nem12(("6001", "E1", "kWh", 30, 1), ("6001", "B1", "Wh", 60, 2), quality="V"),
    **{
        name: getattr(samples, name)()
        for name in ("epw", "tmy3", "noaa_lcd", "noaa_isd", "pvgis", "nsrdb")
    },
}
READERS = {"events": read_events, "own": lambda path, **_: read_run_table(path, ["hours"])}


def mangled(text, rng):
    for _ in range(rng.randint(1, 3)):
        rows, kind = text.split("\n"), rng.random()
        at = rng.randrange(min(len(rows), rng.choice([3, 12, 999])))
        words = list(re.finditer(r"\w+|\W", rows[at]))
        if kind < 0.6 and words:
            word = rng.choice(words[: rng.choice([12, 9999])])
            rows[at] = rows[at][: word.start()] + rng.choice(PIECES) + rows[at][word.end() :]
        elif kind < 0.75 and words:  # a word changes throughout
            rows = text.replace(rng.choice(words)[0], rng.choice(PIECES)).split("\n")
        elif kind < 0.85:
            rows[at : at + rng.randint(1, 30)] = [rng.choice(rows)] * rng.choice([0, 1, 9])
        elif kind < 0.9:
            rng.shuffle(rows)
        else:
            rows = text[: rng.randint(0, len(text))].split("\n")
        text = "\n".join(rows)
    return text


def survives(path, content, read=read_file, **options):
    path.write_bytes(content)
    started, arrow_peak = time.process_time(), pa.default_memory_pool().max_memory()
    tracemalloc.start(1)
    try:
        read(path, **options)
    except InputError as error:
        assert path.name in str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak + pa.default_memory_pool().max_memory() - arrow_peak < MOST_BYTES
    assert time.process_time() - started < MOST_CPU_SECONDS


@pytest.mark.parametrize("name", TEXTS)
def test_mangled_text(tmp_path, name):
    for seed in range(ROUNDS):
        rng = random.Random(f"{name} {seed}")
        content, zone = mangled(TEXTS[name], rng).encode(), rng.choice([None, "America/New_York"])
        survives(tmp_path / f"{seed}.csv", content, READERS.get(name, read_file), timezone=zone)


@pytest.mark.parametrize("name", ["long", "parts", "turned", "blocks", *CASES])
def test_a_mangled_layout_and_a_mangled_file_under_a_sound_one(tmp_path, name):
    text = TEXTS.get(name) or CASES[name][0]
    (path := tmp_path / "data.csv").write_text(text, "utf-8")
    zoned = {"timezone": "America/New_York", "day_first": name == "long"}
    sound = tomli_w.dumps(CASES[name][1]) if name in CASES else guess(path, **zoned).to_toml()
    sound = re.sub(r"(?m)^(#.*)?\n", "", sound)
    for seed in range(ROUNDS):
        rng, layout = random.Random(f"{name} {seed}"), tmp_path / "data.csv.toml"
        layout.write_text(sound if seed % 3 == 0 else mangled_keys(sound, rng), "utf-8")
        survives(path, (mangled(text, rng) if seed % 3 == 0 else text).encode(), layout=layout)


def mangled_keys(text, rng):
    """Broken as text, or still TOML with a key added or given another value."""
    if rng.random() < 0.3:
        return mangled(text, rng)
    keys = tomllib.loads(text)
    load = keys.get("load") or keys["temperature"]
    tables = [
        (keys, Layout),
        (keys.setdefault("table", {}), TableLayout),
        (keys["time"], TimeLayout),
    ]
    tables += [(load[0] if isinstance(load, list) else load, Channel)]
    names = re.findall(r'"([^"\n]*)"', text)
    for _ in range(rng.randint(1, 2)):
        table, model = rng.choice(tables)
        name = rng.choice([*names, *names, "*", "..", "column 1", "(?P<a>.*)", rng.choice(PIECES)])
        values = [name, name, [name] * 2, [], {name: rng.choice(names)}, True, 0, 1, 3, -1, 1e9]
        table[rng.choice(list(model.model_fields))] = rng.choice(values)
    return tomli_w.dumps(keys)


def test_a_mangled_workbook(tmp_path):
    rows = [["Time", "kWh"], *([datetime(2024, 1, 15, hour), hour / 4] for hour in range(9))]
    book = zipfile.ZipFile(io.BytesIO(samples.workbook(rows)))
    for seed in range(ROUNDS):
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for name in book.namelist():
                text = book.read(name).decode().replace("<row", "\n<row")
                sheet = name.endswith("sheet1.xml")
                archive.writestr(name, mangled(text, random.Random(seed)) if sheet else text)
        survives(tmp_path / f"{seed}.xlsx", content.getvalue())


def test_mangled_parquet(tmp_path):
    frame = pd.DataFrame({"time": TIMES, "meter": "a", "kwh": range(30)})
    sound = samples.parquet(frame, compression=None)
    for seed in range(ROUNDS):
        rng, content = random.Random(seed), bytearray(sound)
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(4, rng.choice([900, len(sound)]))] = rng.randrange(256)
        survives(tmp_path / f"{seed}.parquet", bytes(content))
