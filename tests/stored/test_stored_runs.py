"""A run of each kind, as each release wrote it. `expected.json` is what commands made of it."""

import json
import shutil
from pathlib import Path

import pytest
from stored import storing

from drsim import runs

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)


@pytest.mark.parametrize("use", storing.USES)
@each_release
def test_a_command_makes_of_a_stored_run_what_it_made(record, use, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(record, tmp_path / "runs"))
    expected = json.loads((record / "expected.json").read_text())[use]
    assert storing.run(use, "new")[storing.USES[use]] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", storing.RUNS)
@each_release
def test_a_stored_run_opens_whole_and_can_be_replaced(record, name, tmp_path):
    files = {p.relative_to(record / name) for p in (record / name).rglob("*") if p.is_file()}
    run, stored = runs.load(record / name), json.loads((record / name / "result.json").read_text())
    assert run.result.items() <= stored.items() and len(run.result) == len(stored) - 3
    assert [one.code for one in run.notices] == [one["code"] for one in stored["warnings"]]
    assert set(run.tables) == {p.stem for p in (record / name).glob("*.csv")}
    for key, table in run.tables.items():
        assert len(table) == len((record / name / f"{key}.csv").read_text().splitlines()) - 1

    copy = run.save(tmp_path / "copy")
    assert all((copy / file).read_bytes() == (record / name / file).read_bytes() for file in files)

    old = shutil.copytree(record / name, tmp_path / "old")
    (old / "notes.csv").write_text("mine")
    runs.Run("New.", files={"agent.json": "{}"}).save(old, overwrite=True)
    left = {p.name for p in old.rglob("*")} - {"agent.json"}
    assert left == {"notes.csv", "report.html", "result.json"}
