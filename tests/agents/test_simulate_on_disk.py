"""`simulate` in stretches, on disk, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from drsim import room, runs
from drsim.agents import simulate, simulate_events, traces
from drsim.data import read_series
from drsim.errors import InputError
from drsim.learners import stored_load
from drsim.runs import simulating
from drsim.tariffs import read_tariff
from drsim.tariffs.simulated_bills import bill_simulation


def town(count):
    return {"groups": [{"model": "backlog", "count": count}]}


@pytest.mark.parametrize("env", ["real-time", "day-ahead"])
def test_stretches_on_disk_give_what_one_stretch_in_memory_gives(env, monkeypatch, tmp_path):
    whole = simulate(town(30), "random", env, days=3)
    monkeypatch.setattr(traces, "PART_READINGS", 200)
    monkeypatch.setattr(stored_load, "PART_READINGS", 500)
    stored = simulate(town(30), "random", env, days=3, on_disk=True)
    pd.testing.assert_frame_equal(stored.trace, whole.trace, check_exact=True, check_freq=False)
    np.testing.assert_array_equal(stored.true_baseline_kwh.read(), whole.true_baseline_kwh)
    np.testing.assert_array_equal(pd.concat(stored.load_kwh.parts(), axis=1), whole.load_kwh)
    stored.load_kwh.write_csv(tmp_path / "load.csv")
    read = read_series(tmp_path / "load.csv").frame
    assert list(read) == list(whole.load_kwh) and list(read.index) == list(whole.trace.index)
    np.testing.assert_allclose(read, whole.load_kwh, rtol=1e-9)
    tariff = read_tariff({"energy": [{"rate": 0.1}], "demand": [{"rate": 5}]})
    pd.testing.assert_frame_equal(bill_simulation(stored, tariff), bill_simulation(whole, tariff))


def test_numbers_are_written_to_ten_digits_and_gaps_stay_empty(tmp_path):
    index = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC")
    table = stored_load.StoredLoad(index, ["=a", "b", "c"])
    table.put(np.array([[1 / 3, 0.0], [np.nan, -2000 / 3]]), 0, 0)
    table.write_csv(tmp_path / "load.csv")
    assert (tmp_path / "load.csv").read_text().splitlines() == [
        "timestamp,meter:=a:kWh,meter:b:kWh,meter:c:kWh",
        "2024-01-01T00:00+00:00,0.3333333333,0,",
        "2024-01-01T01:00+00:00,,-666.6666667,",
    ]


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(room, "free_memory", lambda: 10**8)
    with pytest.raises(InputError, match=r"about 282 MB of memory, and 100 MB .*on_disk=True"):
        simulate(town(1985))
    with pytest.raises(InputError, match="A season of"):
        simulate_events({"groups": [{"model": "thermal", "count": 4000}]})
    with pytest.raises(InputError, match="drawing 50,000,000 customers"):
        simulate(town(50_000_000))
    monkeypatch.setattr(room.shutil, "disk_usage", lambda _: type("Disk", (), {"free": 10**6}))
    with pytest.raises(InputError, match=r"about 14 MB of disk.*TMPDIR"):
        simulate(town(100), on_disk=True)


def test_the_command_writes_the_same_files_from_disk(monkeypatch, tmp_path):
    held = runs.simulate(town(12), days=2, out=tmp_path / "held")
    monkeypatch.setattr(simulating, "_MOST_HELD_READINGS", 100)
    assert runs.simulate(town(12), days=2, out=tmp_path / "stored").result == held.result
    for name in ("load.csv", "true_baseline.csv"):
        assert (tmp_path / "stored" / name).read_text() == (tmp_path / "held" / name).read_text()
