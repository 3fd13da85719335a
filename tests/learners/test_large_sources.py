"""One reading, whatever the container, the order of the rows, or the size of the chunks."""

import gzip
import zipfile
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, room, runs
from drsim.data import read, read_file, read_series
from drsim.learners import Readings, open_meters, read_meters, stored_load
from drsim.learners.large import blocks, long, series, sorting, wide
from drsim.learners.large.reading import read_large
from drsim.tariffs import bill

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
ZONE = "Europe/Berlin"
# The clock goes back on the second day.
INDEX = pd.date_range("2024-10-26", "2024-10-29", freq="15min", tz=ZONE, inclusive="left")
TARIFF = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}


@contextmanager
def tiny(chunk=4000, block=6000, run=5000):
    """Limits at which a few meters are a large source of many blocks, runs and chunks."""
    limits = {"LARGE_CELLS": 0, "BLOCK_BYTES": block, "BLOCK_CELLS": block // 8}
    limits |= {"RUN_CELLS": run, "BATCH_ROWS": 100, "GROUP_COLUMNS": 4, "CHUNK_CELLS": chunk}
    limits |= {"SAMPLED_METERS": 4, "SAMPLED_COLUMNS": 4, "PART_READINGS": 1000}
    with pytest.MonkeyPatch.context() as patch:
        for module in (blocks, long, series, sorting, wide, stored_load):
            for name in set(limits) & set(vars(module)):
                patch.setattr(module, name, limits[name])
        yield


def homes(count=12, seed=0, index=INDEX):
    values = np.random.default_rng(seed).uniform(0.1, 0.9, (len(index), count)).round(3)
    names = [f"home_{k:02}" for k in range(count)]
    return pd.DataFrame(values, index.rename("timestamp"), names)


def melted(frame, value="kwh"):
    return frame.melt(ignore_index=False, var_name="meter", value_name=value).dropna().reset_index()


def streamed(source, **options):
    with tiny():
        large = read_large(source, options)
    return large.load.only(large.load.load.meters), large


def same_as_whole(source, **options):
    whole, (got, large) = read_file(source, **options), streamed(source, **options)
    expected = whole["load"]
    pd.testing.assert_frame_equal(got.frame, expected.frame, check_like=True, check_freq=False)
    pd.testing.assert_frame_equal(got.usable, expected.usable, check_like=True, check_freq=False)
    for name in ("step_minutes", "longer_steps", "naive", "repeats", "left_out", "source"):
        assert getattr(got, name) == getattr(expected, name), name
    assert {one.code for one in got.notices} == {one.code for one in expected.notices}
    assert set(large.shared) == set(whole) - {"load"}
    for kind, shared in large.shared.items():
        pd.testing.assert_frame_equal(shared.frame, whole[kind].frame, check_freq=False)
    again = read(source, got.layout)["load"].frame
    pd.testing.assert_frame_equal(again, expected.frame, check_like=True)
    return got


def write(table, folder, container):
    folder.mkdir()
    if container == "parquet":
        table.to_parquet(path := folder / "meters.parquet", index=False, row_group_size=700)
    elif container == "parts":
        days = table.assign(part=table["timestamp"].dt.day % 2)
        days.to_parquet(path := folder / "meters", partition_cols=["part"], index=False)
    elif container == "files":
        for day, own in table.groupby(table["timestamp"].dt.day):
            own.to_csv((path := folder) / f"{day}.csv", index=False)
    elif container == "excel":
        text = {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-16"}
        table.to_csv(path := folder / "meters.csv", index=False, **text)
    else:
        table.to_csv(path := folder / f"meters.{container}", index=False)
    return path


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from(["wide", "by meter", "by time", "shuffled"]),
    container=st.sampled_from(["csv", "csv.gz", "zip", "excel", "files", "parquet", "parts"]),
    sizes=st.tuples(st.integers(800, 9000), st.integers(2000, 30_000), st.integers(500, 20_000)),
)
def test_container_order_and_chunks_do_not_change_the_reading(
    seed, shape, container, sizes, tmp_path_factory
):
    rng = np.random.default_rng(seed)
    truth = homes(int(rng.integers(6, 14)), seed)
    truth = truth.mask(rng.random(truth.shape) < 0.01)
    late, hourly = rng.choice(truth.columns, 2, replace=False)
    truth.loc[: INDEX[100], late] = np.nan
    written = truth.copy()
    written[hourly] = np.where(INDEX.minute == 0, rng.uniform(1, 2, len(INDEX)).round(3), np.nan)
    truth[hourly] = written[hourly].ffill() / 4
    table = written.reset_index() if shape == "wide" else melted(written)
    if shape == "by time":
        table = table.sort_values("timestamp", kind="stable")
    elif shape == "shuffled":
        table = table.sample(frac=1, random_state=seed)
    path = write(table, tmp_path_factory.mktemp("any") / "source", container)
    with tiny(*sizes):
        stored = open_meters(path, timezone=ZONE)
        assert not isinstance(stored, Readings)
    for found in (stored.read(), read_meters(path, timezone=ZONE)):
        assert found.longer_steps == {hourly: 60} and list(found.index) == list(INDEX)
        np.testing.assert_allclose(found.load_kwh[truth.columns], truth, rtol=1e-12)


@pytest.mark.parametrize("container", ["csv", "parquet"])
def test_times_that_end_their_intervals_are_guessed_alike(container, tmp_path):
    truth = homes(index=pd.date_range("2024-02-01", periods=192, freq="15min", tz="UTC"))
    got = same_as_whole(write(melted(truth.shift(1, "15min")), tmp_path / "a", container))
    assert got.start == truth.index[0] and "assumed_hour_ending" in {n.code for n in got.notices}


def test_a_repeated_hour_without_offsets_keeps_its_order(tmp_path):
    table = melted(truth := homes()).sort_values("timestamp", kind="stable")
    table["timestamp"] = table["timestamp"].dt.strftime("%d.%m.%Y %H:%M")
    got = same_as_whole(write(table, tmp_path / "a", "csv"), timezone=ZONE)
    np.testing.assert_array_equal(got.frame, truth)


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_counts_add_up_over_chunks_and_weather_is_shared(shape, tmp_path):
    frame = homes()
    frame.iloc[[50, 70], [1, 10]] = 500
    table = melted(frame) if shape == "long" else frame.reset_index()
    table["temperature_c"] = (10 + np.sin(table["timestamp"].dt.hour / 4)).round(1)
    table = pd.concat([table, table.iloc[[3, -3]]])
    path = write(table, tmp_path / "a", "csv")
    path.write_text(f"Export of meters\n\n{path.read_text()}\nEnd of report\n")
    said = {one.code: one.message for one in same_as_whole(path).notices}
    assert "4 readings look impossible" in said["spikes"]
    assert "2 exact repeats" in said["repeats_dropped"]


def test_a_channel_that_only_one_meter_has_and_a_register_among_others(tmp_path):
    frame = homes(20)
    written = frame.assign(home_13=9000 + frame["home_13"].cumsum().shift(fill_value=0))
    exports = melted(frame[["home_09"]] / 2).assign(direction="export")
    table = pd.concat([melted(written).assign(direction="import"), exports])
    got = same_as_whole(write(table, tmp_path / "a", "csv"))
    frame["home_09"] /= 2
    np.testing.assert_allclose(got.frame[frame.columns][:-1], frame[:-1], rtol=1e-6)


def test_import_and_export_columns_of_one_meter_stay_together(tmp_path):
    imports, exports = homes(10), homes(10, 1) / 4
    table = pd.concat(
        [imports.add_suffix(" import kWh"), exports.add_suffix(" export kWh")], axis=1
    )
    got = same_as_whole(write(table.reset_index(), tmp_path / "a", "csv"))
    np.testing.assert_allclose(got.frame, imports - exports)


@pytest.mark.parametrize("name", ["Total", "Feeder"])
@pytest.mark.parametrize("shape", ["long", "wide"])
def test_a_sum_of_all_meters_is_not_counted_twice(shape, name, tmp_path):
    frame = homes().assign(**{name: homes().sum(axis=1).round(3)})
    table = melted(frame) if shape == "long" else frame.reset_index()
    got, _ = streamed(write(table, tmp_path / "a", "csv"))
    assert list(got.frame) == list(homes())


def test_a_row_for_each_day_and_a_key_that_no_header_announces(tmp_path):
    frame = homes(index=pd.date_range("2024-02-01", periods=24 * 20, freq="h"))
    table = melted(frame).assign(date=lambda t: t["timestamp"].dt.date)
    hours = "HE" + (table["timestamp"].dt.hour + 1).astype(str).str.zfill(2)
    days = table.assign(hour=hours).pivot(index=["date", "meter"], columns="hour", values="kwh")
    got = same_as_whole(write(days.reset_index(), tmp_path / "a", "csv"))
    np.testing.assert_array_equal(got.frame, frame)
    by_time = melted(homes(300, index=INDEX[:30])).sort_values("timestamp", kind="stable")
    same_as_whole(write(by_time.rename(columns={"meter": "qq"}), tmp_path / "b", "csv"))


def test_a_row_for_each_meter(tmp_path):
    frame = homes(80, index=pd.date_range("2024-02-01", periods=48, freq="h"))
    frame.T.rename_axis("meter").to_csv(path := tmp_path / "meters.csv")
    np.testing.assert_array_equal(same_as_whole(path).frame, frame)


@pytest.mark.parametrize("header", ["kwh", None])
def test_a_file_for_each_meter(header, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "meters.zip", "w") as archive:
        archive.writestr("README.md", "Readings")
        for name, own in homes().items():
            archive.writestr(f"{name}.csv", own.rename(header or name).to_csv())
    got = same_as_whole(path, meter_per_file=bool(header))
    np.testing.assert_array_equal(got.frame, homes())


def test_meters_join_a_wide_table_in_a_later_file(tmp_path):
    homes().iloc[:96, :9].to_csv(tmp_path / "a.csv")
    homes().iloc[96:].to_csv(tmp_path / "b.csv")
    assert same_as_whole(tmp_path).frame.count().sum() == 12 * len(INDEX) - 3 * 96


def test_options_and_stated_layouts_choose_the_meters(tmp_path):
    homes().to_csv(path := tmp_path / "wide.csv")
    assert list(same_as_whole(path, column=["home_1*", "home_07"]).frame.columns.sort_values()) == [
        "home_07",
        "home_10",
        "home_11",
    ]
    time = {"columns": "timestamp", "marks": "start", "timezone": ZONE}
    layout = {"time": time, "load": {"meters": "home_03..home_10", "unit": "Wh"}}
    np.testing.assert_allclose(
        same_as_whole(path, layout=layout).frame, homes().iloc[:, 3:11] / 1e3
    )
    melted(homes()).to_csv(path := tmp_path / "long.csv", index=False)
    layout = {"meter": "meter", "time": time, "load": {"columns": "kwh", "unit": "kWh"}}
    layout["table"] = {"skip": {"meter": [f"home_0{k}" for k in range(1, 10)]}}
    assert list(streamed(path, layout=layout)[0].frame) == ["home_00", "home_10", "home_11"]


def test_a_finer_meter_in_a_late_chunk_and_a_longer_period(tmp_path):
    fine = pd.date_range(INDEX[0] - pd.Timedelta(hours=5), periods=1100, freq="5min")
    frame = homes(20)
    frame.iloc[40, 2] = 300
    last = melted(homes(1, 5, fine)).assign(meter="home_17")
    table = pd.concat([melted(frame.iloc[:, :17]), last, melted(frame.iloc[:, 18:])])
    got = same_as_whole(path := write(table, tmp_path / "a", "parquet"))
    assert got.step_minutes == 5 and got.flagged["home_02"].sum() == 3
    whole = bill(path, TARIFF)
    with tiny():
        pd.testing.assert_frame_equal(bill(path, TARIFF).bills, whole.bills)


@pytest.mark.parametrize("shape", ["long", "wide"])
@pytest.mark.parametrize("fault", ["0.5x", "1,2,3"])
def test_a_fault_far_down_is_refused_with_its_line(shape, fault, tmp_path):
    table = melted(homes()) if shape == "long" else homes().reset_index()
    lines = table.to_csv(index=False).split("\n")
    lines[-20] = f"{lines[-20].rpartition(',')[0]},{fault}"
    (path := tmp_path / "meters.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=rf"meters.csv, line {len(lines) - 19}:"):
        streamed(path)


def test_a_cut_off_archive_is_refused(tmp_path):
    packed = gzip.compress(melted(homes()).to_csv(index=False).encode())
    (path := tmp_path / "meters.csv.gz").write_bytes(packed[:-500])
    with pytest.raises(InputError, match="cannot be read to its end"):
        streamed(path)


def test_the_other_files_set_the_clock_and_old_attributes_stay(tmp_path):
    index = pd.date_range("2024-02-01", periods=96, freq="h")
    homes(index=index).to_csv(path := tmp_path / "meters.csv")
    (homes(index=index) * 2).iloc[:, 2:].to_csv(known := tmp_path / "known.csv")
    weather = pd.Series(np.arange(96) % 9, index.tz_localize(ZONE), name="temperature_c")
    others = {"weather": weather, "baseline": known, "meters": ["home_11", "home_01"]}
    whole = read_meters(path, **others)
    with tiny():
        stored = open_meters(path, **others)
    assert stored.meters == whole.meters and str(stored.index.tz) == ZONE
    assert [one.code for one in stored.notices] == [one.code for one in whole.notices]
    for name in ("load_kwh", "baseline_kwh", "temperature_c"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(whole, name))


def test_what_cannot_fit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    melted(homes()).to_csv(path := tmp_path / "meters.csv", index=False)
    monkeypatch.setattr(room, "_TRIFLE_BYTES", 0)
    monkeypatch.setattr(room, "free_memory", lambda: 100_000)
    with pytest.raises(InputError, match="reading it whole needs about 1 MB of memory"):
        read_series(path)
    monkeypatch.setattr(room.shutil, "disk_usage", lambda _: type("Disk", (), {"free": 1000}))
    with pytest.raises(InputError, match=r"sorting it by meter needs .* TMPDIR"):
        streamed(path)


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_inspect_says_and_writes_the_same_in_chunks(shape, tmp_path):
    frame = homes()
    frame.iloc[50, 9], frame.iloc[60:70, 3] = 500, np.nan
    frame.loc[INDEX.minute > 0, "home_05"] = np.nan
    table = melted(frame) if shape == "long" else frame.reset_index()
    path = write(table, tmp_path / "a", "excel")
    whole = runs.inspect(path, out=tmp_path / "whole")
    with tiny():
        chunked = runs.inspect(path, out=tmp_path / "chunked")
    assert chunked.result["longer_steps"] == {"home_05": 60} and chunked.result["flagged"] == 1
    assert chunked.summary == whole.summary
    for key in set(whole.result) - {"guesses", "columns"}:
        assert chunked.result[key] == whole.result[key], key
    pd.testing.assert_frame_equal(chunked.tables["load"], whole.tables["load"], check_freq=False)
    (layout,) = (tmp_path / "chunked").glob("*.toml")
    assert read(path, layout)["load"].frame.equals(read_series(path).frame)


def test_what_cannot_be_cut_by_meter_is_read_whole(tmp_path):
    own = melted(homes(1)).drop(columns="meter")
    table = pd.concat([own.assign(direction="import"), own.assign(direction="export", kwh=0.05)])
    with tiny():
        found = open_meters(write(table, tmp_path / "a", "csv"))
    assert isinstance(found, Readings)
    np.testing.assert_allclose(found.load_kwh, homes(1) - 0.05)


def test_a_publisher_is_known_by_its_text_as_in_a_small_file(tmp_path):
    rows = [
        f"ES00000000000000{meter:02}ZZ0F;2022/06/06 {hour:02}:00;1;{500 + hour};100;;;;;1;1;X;\n"
        for hour in range(1, 24)
        for meter in range(30)
    ]
    (path := tmp_path / "curves.csv").write_text("".join(rows))
    got = same_as_whole(path)
    assert got.start.isoformat() == "2022-06-06T00:00:00+02:00" and got.frame.shape == (23, 30)
    np.testing.assert_allclose(got.frame.iloc[0], 0.401)
