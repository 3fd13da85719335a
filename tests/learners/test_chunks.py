"""Chunks of meters: from Parquet, resumed, and on a cluster of our own on loopback."""

import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from drsim.errors import InputError
from drsim.learners import (
    Readings,
    StoredTable,
    Workers,
    chunks,
    cluster,
    open_meters,
    read_meters,
)
from drsim.learners.baselines import DayMatching, estimate_baselines, placebo_days
from drsim.learners.chunks import over_chunks
from drsim.learners.identify import identify, learner
from drsim.learners.large import blocks
from drsim.learners.targeting import estimate_savings, savings
from drsim.plugins import find_object
from drsim.provenance import digest
from drsim.reproduce.study import synthetic_readings

HOMES = synthetic_readings(12, 0, 30, "2017-07-01")
WEATHER = pd.Series(HOMES.temperature_c, HOMES.index, name="temperature_c")
PRICES = pd.Series(HOMES.price, HOMES.index, name="price_per_mwh")
EVENTS = pd.DataFrame({"start": HOMES.index[[27 * 24 + 15]], "end": HOMES.index[[27 * 24 + 18]]})
OWN_CODE = """
import os, signal
from pathlib import Path
from drsim.learners.baselines import DayMatching

class Fatal(DayMatching):
    '''The first worker to meet the third chunk is killed.'''
    chunk_meters = 2
    def estimate(self, window):
        if window.load_kwh[0, 0] == {third!r} and Path({fuse!r}).exists():
            os.remove({fuse!r})
            os.kill(os.getpid(), signal.SIGKILL)
        return super().estimate(window)
"""


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(blocks, "LARGE_CELLS", 5000)
    monkeypatch.setattr(savings, "CHUNK_METERS", 5)
    monkeypatch.setattr(learner, "CHUNK_METERS", 2)


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as own:
        yield own.scheduler_address


def stored(folder, layout):
    table = HOMES.load_kwh.assign(temperature_c=WEATHER).reset_index()
    if layout != "wide":
        table = table.melt(["timestamp", "temperature_c"], var_name="meter", value_name="load_kwh")
    if layout == "by time":
        table = table.sort_values("timestamp", kind="stable").astype({"meter": "category"})
    table.to_parquet(path := folder / "meters.parquet", row_group_size=1000)
    return path


@pytest.mark.parametrize("layout", ["wide", "by meter", "by time"])
def test_parquet_by_chunks_equals_the_file_read_whole(layout, tmp_path):
    lazy = open_meters(path := stored(tmp_path, layout))
    assert not isinstance(lazy, Readings) and lazy.meters == HOMES.meters
    pd.testing.assert_frame_equal(
        estimate_savings(lazy).customers, estimate_savings(read_meters(path)).customers
    )


@dataclass(frozen=True)
class Summing:
    log: Path

    def __call__(self, readings):
        if self.log.with_suffix(".stop").exists() and "home_09" in readings.meters:
            raise KeyboardInterrupt
        with self.log.open("a") as log:
            print(*readings.meters, file=log)
        return {"sums": readings.load_kwh.sum().rename("kwh").reset_index()}


def test_a_stopped_run_resumes_unless_the_data_has_changed(tmp_path):
    job, workers = Summing(tmp_path / "log"), Workers(checkpoint=tmp_path / "chunks")
    (stop := tmp_path / "log.stop").touch()
    with pytest.raises(KeyboardInterrupt):
        over_chunks(job, HOMES, 4, "", workers)
    stop.unlink()
    sums = over_chunks(job, HOMES, 4, "", workers)["sums"]
    assert job.log.read_text().split() == HOMES.meters
    assert list(sums["kwh"]) == list(HOMES.load_kwh.sum())
    other = synthetic_readings(12, 1, 30, "2017-07-01")
    assert list(over_chunks(job, other, 4, "", workers)["sums"]["kwh"]) == list(
        other.load_kwh.sum()
    )


def test_a_cluster_gives_exactly_the_local_results(scheduler, tmp_path):
    lazy, few = open_meters(stored(tmp_path, "by meter")), HOMES.only(HOMES.meters[:3])
    for table in (
        lambda workers: estimate_savings(lazy, workers=workers).customers,
        lambda workers: identify(few, workers=workers).parameters,
        lambda workers: estimate_baselines(few, EVENTS, history_days=14, workers=workers).events,
    ):
        there = table(Workers(scheduler=scheduler))
        pd.testing.assert_frame_equal(there, table(None), check_exact=True)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="no SIGKILL here")
def test_own_code_travels_and_a_killed_worker_loses_nothing(scheduler, tmp_path):
    fuse, third = tmp_path / "fuse", float(HOMES.load_kwh.iloc[0, 4])
    (tmp_path / "fatal_rule.py").write_text(OWN_CODE.format(fuse=os.fspath(fuse), third=third))
    method = find_object("fatal_rule:Fatal", [tmp_path])
    local = estimate_baselines(HOMES, EVENTS, method)
    fuse.touch()
    there = estimate_baselines(HOMES, EVENTS, method, workers=Workers(scheduler=scheduler))
    assert not fuse.exists() and list(there.events["meter"]) == HOMES.meters
    for name in ("baseline", "events", "portfolio"):
        pd.testing.assert_frame_equal(getattr(there, name), getattr(local, name), check_exact=True)


def test_a_fault_on_a_worker_comes_back_as_it_is(scheduler):
    flat = read_meters(HOMES.load_kwh.iloc[:, :1], prices=0 * PRICES + 40)
    with pytest.raises(InputError, match="constant 40"):
        identify(flat, workers=Workers(scheduler=scheduler))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"extra 'cluster'.*pip install"):
        estimate_savings(HOMES, workers=Workers(jobs=2))


def test_readings_that_straddle_the_local_hours_are_split_with_a_warning():
    load = pd.Series([2.0, 4.0] * 24, pd.date_range("2023-07-03", periods=48, freq="h", tz="UTC"))
    split = read_meters(load.tz_convert("Asia/Kolkata"))
    assert [notice.code for notice in split.notices] == ["readings_split"]
    assert (split.load_kwh == 3).all(axis=None)
    assert not read_meters(load.tz_convert("Asia/Kolkata"), timezone="UTC").notices


def test_workers_leave_the_large_tables_on_disk(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(DayMatching, "chunk_meters", 4)
    local = estimate_baselines(HOMES, EVENTS, "average")
    monkeypatch.setattr(chunks, "save_chunk", None)  # only a worker's process can write now
    workers = Workers(scheduler=scheduler, checkpoint=tmp_path, on_disk=True)
    there = estimate_baselines(HOMES, EVENTS, "average", workers=workers)
    assert isinstance(there.events, StoredTable) and there.season_total == local.season_total
    there.season.write_csv(tmp_path / "season.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "season.csv"), local.season, check_dtype=False
    )


def test_another_version_on_a_worker_is_explained(scheduler, monkeypatch):
    monkeypatch.setattr("drsim.__version__", "99.0")
    with pytest.raises(InputError, match=r"a worker has drsim .*this machine has drsim 99\.0"):
        estimate_savings(HOMES, workers=Workers(scheduler=scheduler))


def test_a_lost_scheduler_is_explained(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **options
    ) as own:
        results = cluster.on_cluster(max, 0, enumerate(range(50)), 1, own.scheduler_address)
        next(results)
        own.close()
        with pytest.raises(InputError, match="connection to the scheduler was lost"):
            list(results)


@pytest.mark.parametrize("name", ["sums.parquet", "sums.csv", "tables.json"])
def test_a_kept_chunk_that_is_damaged_is_computed_again(name, tmp_path):
    job, workers = Summing(tmp_path / "log"), Workers(checkpoint=tmp_path / "chunks", on_disk=True)
    first = over_chunks(job, HOMES, 4, "", workers, ["sums"])["sums"].files[0].with_name(name)
    first.write_bytes(first.read_bytes().replace(b"4", b"5", 1))
    over_chunks(job, HOMES, 4, "", workers, ["sums"])["sums"].write_csv(tmp_path / "sums.csv")
    assert job.log.read_text().split() == HOMES.meters + HOMES.meters[:4]
    assert list(pd.read_csv(tmp_path / "sums.csv")["kwh"]) == pytest.approx(
        list(HOMES.load_kwh.sum())
    )


def test_a_key_follows_the_content_of_code_and_of_what_it_refers_to():
    def key(source):
        exec("import numpy as np\n" + source, names := {"__name__": "notebook"})
        return digest(names["job"])

    sources = [
        "k = np.ones(2)\ndef job(x): return k * x",
        "k = np.ones(3)\ndef job(x): return k * x",
        "k = np.ones(2)\ndef job(x): return k + x",
        "def inner(x): return 1\njob = lambda x: inner(x)",
        "def inner(x): return 2\njob = lambda x: inner(x)",
        "class Job:\n    def __call__(self, x): return 1\njob = Job()",
        "class Job:\n    def __call__(self, x): return 2\njob = Job()",
        "class Job:\n    def __call__(self, x): return 2\njob = Job()\njob.share = 0.5",
        "class Job:\n    def _own(self): return 1\njob = Job()",
        "class Job:\n    def _own(self): return 2\njob = Job()",
    ]
    keys = list(map(key, sources))
    assert len(set(keys)) == len(sources) and keys == list(map(key, sources))


def test_placebo_days_are_earlier_days_without_an_event_at_the_same_hours():
    starts = HOMES.index[[20 * 24 + 15, 27 * 24 + 15]]
    days = placebo_days(
        HOMES, pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(hours=3)})
    )
    assert len(days) > 10 and (days["start"] < days["event"]).all()
    assert set(days["start"].dt.hour) == {15} and set(days["end"].dt.hour) == {18}
    assert not set(days["start"]) & set(starts) and days["weight"].sum() == pytest.approx(1)
    assert len(estimate_baselines(HOMES, days[-3:], "average").portfolio) == 3
