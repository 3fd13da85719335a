"""A run appears whole or not at all, and no other file is touched."""

import errno
import itertools
import os
import random
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import small
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError, NoticeWarning, runs
from drsim.folders import commit
from drsim.folders.place import Numbered, claimed, recover

MINE = {"notes.txt": b"mine", "inputs/mine.csv": b"also mine", "drafts/a/b.csv": b"and this"}


def run_of(seed, *names):
    rng = random.Random(seed)
    tables = {name: pd.DataFrame({"kwh": [rng.random() for _ in range(5)]}) for name in names}
    return runs.Run(f"Run {seed}.", {"seed": seed}, tables, files={f"inputs/{seed}.txt": "x"})


def content(folder, hidden=False):
    files = (p for p in Path(folder).rglob("*") if p.is_file())
    found = {p.relative_to(folder).as_posix(): p.read_bytes() for p in files}
    return {k: v for k, v in found.items() if hidden or not k.startswith(".drsim/")}


def with_mine(folder):
    for name, text in MINE.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)
    return folder


@pytest.fixture(params=["exchange", "journal"])
def way(request, monkeypatch):
    if request.param == "journal":
        monkeypatch.setattr(commit, "_can_exchange", lambda folder: False)
    return request.param


def stopped_at(step, fault, save):
    """Save in another process, which meets the fault at its `step`th change to the disk.

    Returns 0 if it got through without meeting it.
    """
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    count, code = itertools.count(), 9

    def meet(event, arguments):
        changes = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link", "sync")
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in changes) and next(count) == step:
            if fault == "kill":
                os._exit(1)
            raise OSError(errno.ENOSPC, "No space left on device")

    try:
        os.fsync = lambda handle: sys.audit("sync")
        sys.addaudithook(meet)
        save()
        code = 0 if next(count) <= step else 3
    except InputError:
        code = 2
    finally:
        os._exit(code)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.parametrize("before", ["a run", "no run"])
def test_a_stop_at_any_step_leaves_the_old_run_or_the_new(
    way, fault, before, tmp_path, monkeypatch
):
    old, new = run_of(1, "both", "old"), run_of(2, "both", "new")
    page = new.html()
    monkeypatch.setattr(runs.Run, "html", lambda run: page + run.summary)
    start = with_mine(old.save(tmp_path / "start") if before == "a run" else tmp_path / "start")
    states, seen = [content(start), content(with_mine(new.save(tmp_path / "end")))], set()
    for step in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(step) / "run")
        code = stopped_at(step, fault, lambda folder=folder: new.save(folder, overwrite=True))
        assert code in (0, 1) if fault == "kill" else code in (0, 2, 3), step
        found = content(folder)
        assert MINE.items() <= found.items()
        # Without result.json nothing takes the folder for a run, and the next reader mends it.
        assert found in states or (fault == "kill" and "result.json" not in found), step
        recover(folder)
        seen.add(states.index(content(folder)))
        assert code not in (0, 3) or content(folder) == states[1]
        if not code:
            break
        if step % 4 == 0:
            new.save(folder, overwrite=True)
            assert content(folder.parent, True) == {f"run/{k}": v for k, v in states[1].items()}
    assert seen == {0, 1} and step > 20


def test_everything_is_on_the_disk_before_the_run_appears(way, tmp_path, monkeypatch):
    """What a power cut would lose is what was not synced."""
    synced, fsync, folder = set(), os.fsync, tmp_path / "run"

    def note(handle):
        if not (folder / "result.json").exists():
            synced.add(os.fstat(handle).st_ino)
        fsync(handle)

    monkeypatch.setattr(os, "fsync", note)
    run_of(1, "a", "b").save(folder)
    assert {(folder / name).stat().st_ino for name in content(folder)} <= synced


names = st.sets(st.sampled_from("abcd"))


@settings(max_examples=25)
@given(names, names, names, st.booleans())
def test_only_a_run_s_files_are_replaced_or_deleted(tmp_path_factory, old, new, mine, overwrite):
    folder = run_of(1, *old).save(tmp_path_factory.mktemp("run"))
    own = {f"{name}.csv": b"mine" for name in mine - old}
    for name, text in own.items():
        (folder / name).write_bytes(text)
    before = content(folder, hidden=True)
    if overwrite and not new & (mine - old):
        run_of(2, *new).save(folder, overwrite)
        assert {p.stem for p in folder.glob("*.csv")} == new | (mine - old)
        assert own.items() <= content(folder).items() and set(runs.load(folder).tables) == new
    else:
        with pytest.raises(InputError, match="already holds"):
            run_of(2, *new).save(folder, overwrite)
        assert content(folder, hidden=True) == before


def test_a_file_that_was_edited_is_kept_under_another_name(way, tmp_path):
    folder = run_of(1, "a").save(tmp_path / "run")
    (folder / "a.csv").write_text("kwh,my remark\n1,too high\n")
    with pytest.warns(NoticeWarning, match="'a.csv' changed"):
        runs.load(folder)
    with pytest.warns(NoticeWarning, match="kept as a.edited-1.csv"):
        run_of(2, "a").save(folder, overwrite=True)
    assert "too high" in (folder / "a.edited-1.csv").read_text()
    assert runs.load(folder).result["seed"] == 2


def test_a_link_is_the_user_s_and_a_manifest_cannot_reach_outside(way, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "1.txt").write_text("x")
    folder = run_of(1).save(tmp_path / "run")
    manifest = folder / "result.json"
    manifest.write_text(manifest.read_text().replace("inputs/1.txt", "../elsewhere/1.txt"))
    shutil.rmtree(folder / "inputs")
    (folder / "inputs").symlink_to(elsewhere)
    with pytest.raises(InputError, match="holds inputs, which no run"):
        run_of(2).save(folder, overwrite=True)
    runs.Run("Plain.").save(folder, overwrite=True)
    assert (folder / "inputs").is_symlink() and content(elsewhere) == {"1.txt": b"x"}


def test_the_working_directory_stays_the_one_that_holds_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(run_of(1, "a").save(tmp_path / "run"))
    run_of(2, "b").save(".", overwrite=True)
    assert Path("b.csv").exists() and not Path("a.csv").exists()


def test_overlapping_runs_get_a_folder_each_and_never_share_one(tmp_path):
    stem = Numbered(tmp_path / "runs" / "bill")
    with claimed(stem, False) as first, claimed(stem, False) as second:
        assert (first.path.name, second.path.name) == ("bill-1", "bill-2")
        with pytest.raises(InputError, match="Another run is writing"):
            run_of(1).save(first.path, overwrite=True)
    assert not list(tmp_path.iterdir())


def test_saving_a_scenario_replaces_only_the_series_of_a_saved_one(tmp_path):
    scenario = small("backlog")
    scenario.save(tmp_path)
    scenario.save(tmp_path)
    (tmp_path / "scenario.toml").write_text('[series]\nload = "inputs/load.csv"\n')
    before = content(tmp_path)
    with pytest.raises(InputError, match="was not saved with a scenario"):
        scenario.save(tmp_path)
    assert content(tmp_path) == before
