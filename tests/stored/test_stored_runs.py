"""A run of each kind, as each release wrote it. `expected.json` is what commands made of it."""

import json
import shutil
from pathlib import Path

import pytest
from stored import storing

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)


@pytest.mark.parametrize("use", storing.USES)
@each_release
def test_a_command_makes_of_a_stored_run_what_it_made(record, use, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(record, tmp_path / "runs"))
    expected = json.loads((record / "expected.json").read_text())[use]
    assert storing.run(use, "new")[storing.USES[use]] == pytest.approx(expected, rel=1e-4)
