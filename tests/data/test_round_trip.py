"""Any series, written in any supported form, reads back equal. The writer here shares no code."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim.data import read_series

STARTS = {
    "America/New_York": ["2023-03-11", "2023-11-04", "2023-12-30"],
    "Europe/Berlin": ["2024-03-30", "2024-10-26", "2024-02-02"],
    "Australia/Sydney": ["2023-04-01", "2023-09-30"],
    "Asia/Kolkata": ["2022-06-05"],
}
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y/%m/%d",
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M%z"]
UNITS = {
    "kWh": (1, False),
    "Wh": (1000, False),
    "MWh": (0.001, False),
    "kW": (1, True),
    "MW": (0.001, True),
}


@st.composite
def loads(draw):
    zone, minutes = draw(st.sampled_from(list(STARTS))), draw(st.sampled_from([15, 30, 60]))
    start = draw(st.sampled_from(STARTS[zone]))
    index = pd.date_range(start, periods=3 * 24 * 60 // minutes, freq=f"{minutes}min", tz=zone)
    names = draw(
        st.lists(
            st.sampled_from(["007", "Café 2", "north", "A-12", "x,y"]),
            min_size=1,
            max_size=3,
            unique=True,
        )
    )
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.uniform(-200, 3000, (len(index), len(names))).round(2)
    values[rng.random(values.shape) < 0.03] = 0
    values[5:12][rng.random((7, len(names))) < 0.3] = np.nan
    return pd.DataFrame(values, index, names), minutes


def forms(**choices):
    return st.fixed_dictionaries({name: st.sampled_from(among) for name, among in choices.items()})


EITHER = [False, True]
SHAPES = forms(long=EITHER, newest_first=EITHER, ending=EITHER, unit=list(UNITS))
TEXTS = forms(
    date=DATES,
    clock=CLOCKS,
    split=EITHER,
    marks=[
        (",", ".", ""),
        (";", ",", ""),
        (";", ",", "."),
        ("\t", ".", ","),
        (",", ".", ","),
        (";", ",", "\xa0"),
        ("|", ".", "'"),
    ],
    case=[str, str.upper, str.lower, " {} ".format],
    title=EITHER,
    total=EITHER,
    blank=EITHER,
    encoding=["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    newline=["\n", "\r\n"],
    container=["plain", "gzip", "zip", "xlsx"],
)


def arranged(frame, minutes, shape):
    """A table with the column `time`, and the options that it needs."""
    factor, power = UNITS[shape["unit"]]
    wide = frame * factor * (60 / minutes if power else 1)
    wide.index = (frame.index + pd.Timedelta(minutes=minutes * shape["ending"])).rename("time")
    if shape["long"]:
        table = wide.melt(
            var_name="Meter ID", value_name=f"Usage ({shape['unit']})", ignore_index=False
        )
        options = {}
    else:
        table, options = wide, {"load_unit": shape["unit"]}
    return table.reset_index().iloc[:: -1 if shape["newest_first"] else 1], options


def as_rows(table, shape, form):
    _, decimal, thousands = form["marks"]
    word = "End" if shape["ending"] else "Start"
    times = [table["time"].dt.strftime(form[part]) for part in ("date", "clock")]
    columns = (
        {"Date": times[0], f"{word} Time": times[1]}
        if form["split"]
        else {f"Interval {word}": times[0] + " " + times[1]}
    )
    marks = str.maketrans({",": thousands, ".": decimal})
    for name, column in table.drop(columns="time").items():
        numeric = column.dtype == float
        columns[name] = [
            ("" if np.isnan(v) else f"{v:,.7f}".translate(marks)) if numeric else v for v in column
        ]
    named = len(columns) if shape["long"] else 1 + form["split"]
    rows = [[form["case"](name) if j < named else name for j, name in enumerate(columns)]]
    rows += [list(row) for row in zip(*columns.values(), strict=True)]
    if form["blank"]:
        rows[9:9] = [[], [""] * len(columns)]
    title = [["Name", "A. Customer"], ["Exported", "2024-01-05"], []] * form["title"]
    return title + rows + [["Total", *[""] * (len(columns) - 2), "123"]] * form["total"]


def as_bytes(rows, form):
    out = io.BytesIO()
    if form["container"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(out)
        return out.getvalue()
    delimiter = form["marks"][0]
    lines = [delimiter.join(f'"{c}"' if delimiter in c else c for c in row) for row in rows]
    content = form["newline"].join(lines).encode(form["encoding"])
    if form["container"] == "zip":
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/data.csv", content)
        return out.getvalue()
    return gzip.compress(content) if form["container"] == "gzip" else content


def assert_same(series, frame, minutes):
    assert series.step_minutes == minutes and series.flagged is None
    assert [t.isoformat() for t in series.frame.index] == [t.isoformat() for t in frame.index]
    assert sorted(series.frame) == sorted(frame)
    np.testing.assert_allclose(series.frame[frame.columns], frame, atol=1e-6)


@settings(max_examples=400)
@given(loads(), SHAPES, TEXTS)
def test_text_forms(tmp_path_factory, load, shape, form):
    table, options = arranged(*load, shape)
    path = tmp_path_factory.getbasetemp() / "export"
    path.write_bytes(as_bytes(as_rows(table, shape, form), form))
    assert_same(read_series(path, timezone=str(load[0].index.tz), **options), *load)


@given(loads(), SHAPES, st.sampled_from(["frame", "indexed", "parquet", "xlsx", "folder"]))
def test_typed_forms(tmp_path_factory, load, shape, container):
    table, options = arranged(*load, shape)
    source = folder = tmp_path_factory.mktemp("typed")
    options["hour_ending"] = shape["ending"]
    if container == "xlsx":
        options["timezone"] = str(load[0].index.tz)
        table.assign(time=table["time"].dt.tz_localize(None)).to_excel(
            source := folder / "a.xlsx", index=False
        )
    elif container == "parquet":
        table.to_parquet(source := folder / "a.parquet", index=False)
    elif container == "folder":
        table = table.sort_values("time")
        table.iloc[: len(table) * 2 // 3].to_csv(folder / "first.csv.gz", index=False)
        table.iloc[len(table) // 2 :].to_parquet(folder / "second.parquet", index=False)
    else:
        source = table.set_index("time") if container == "indexed" else table
    assert_same(read_series(source, **options), *load)
