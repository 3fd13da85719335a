"""Put a staged run in the place of the old one, so that a stop at any point leaves one of them.

Where the system can exchange two folders in one step, it does. Elsewhere the files are moved one
by one under a journal, `result.json` first out and last in, and a stopped move is undone by the
next command that meets the folder.
"""

import ctypes
import glob
import itertools
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from drsim.errors import InputError
from drsim.folders.ownership import RESULT, along, check_name

WORK = ".drsim"
STAGED, JOURNAL, _OLD = f"{WORK}/new", f"{WORK}/journal.json", f"{WORK}/old"
# A folder with more entries than this is the user's own, and keeps its identity.
_MOST_CARRIED = 200
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def commit(
    folder: Path, new: Collection[str], old: Collection[str], aside: Mapping[str, str]
) -> None:
    """Bring the files `new` out of `STAGED`, delete the files `old`, and rename those `aside`."""
    if not _exchanged(folder, new, old, aside):
        _moved(folder, new, old, aside)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, would outlast a power cut."""
    is_folder = path.is_dir()
    # Windows cannot open a folder, and some network disks cannot sync one.
    with suppress(*(OSError,) * is_folder):
        handle = os.open(path, os.O_RDONLY if is_folder or os.name != "nt" else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def replace(source: Path, target: Path) -> None:
    """Windows refuses while a file is open, as it briefly is in a virus scanner."""
    for wait_seconds in (0.05, 0.2, 1.0):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(wait_seconds)
    source.replace(target)


def files_under(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


def tidy(folder: Path) -> None:
    """Undo a commit that was stopped, and delete what it staged. The caller holds the lock."""
    if (folder / JOURNAL).exists():
        try:
            moves = json.loads((folder / JOURNAL).read_text("utf-8"))
            for source, target, size in reversed(moves):
                check_name(source)
                check_name(target)
                if any(p.is_symlink() for name in (source, target) for p in along(folder, name)):
                    raise ValueError(target)
                if (folder / target).exists() and not (folder / source).exists():
                    if (folder / target).stat().st_size != size:
                        raise ValueError(target)
                    replace(folder / target, folder / source)
            if (folder / _OLD).is_dir() and files_under(folder / _OLD):
                raise ValueError(_OLD)
        except (ValueError, TypeError):
            raise InputError(
                f"{folder}: a run was stopped while it replaced another, and its files changed "
                f"since. Take what you need from {folder / WORK}, and delete that folder."
            ) from None
        _sync_folders(folder, [source for source, _, _ in moves])
        _prune(folder, [target for _, target, _ in moves])
        (folder / JOURNAL).unlink()
    left = folder.parent.glob(f".{glob.escape(folder.name)}{WORK}-{'[0-9a-f]' * 32}")
    for path in (folder / STAGED, folder / _OLD, *left):
        shutil.rmtree(path, ignore_errors=True)


def _moved(
    folder: Path, new: Collection[str], old: Collection[str], aside: Mapping[str, str]
) -> None:
    out = [*((name, f"{_OLD}/{name}") for name in old), *aside.items()]
    pairs = sorted(out, key=lambda pair: pair[0] != RESULT)
    pairs += [(f"{STAGED}/{name}", name) for name in sorted(new, key=lambda name: name == RESULT)]
    draft = folder / f"{STAGED}/{WORK}"
    draft.write_text(json.dumps([(*pair, (folder / pair[0]).stat().st_size) for pair in pairs]))
    sync(draft)
    replace(draft, folder / JOURNAL)
    sync(folder / WORK)
    for source, target in pairs:
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        replace(folder / source, folder / target)
    _sync_folders(folder, [name for pair in pairs for name in pair])
    (folder / JOURNAL).unlink()
    sync(folder / WORK)
    _prune(folder, old)


def _exchanged(
    folder: Path, new: Collection[str], old: Collection[str], aside: Mapping[str, str]
) -> bool:
    """The user's files join the new folder as hard links, so they are never copied or moved."""
    if not _can_exchange(folder):
        return False
    others = list(itertools.islice(_others(folder, old), _MOST_CARRIED + 1))
    # Another run may be at work in a folder within this one.
    if len(others) > _MOST_CARRIED or any(Path(name).name == WORK for name in others):
        return False
    twin = folder.with_name(f".{folder.name}{WORK}-{uuid.uuid4().hex}")
    try:
        twin.mkdir()
        for source, name in (
            *((folder / STAGED / name, name) for name in new),
            *((folder / name, aside.get(name, name)) for name in others),
        ):
            if source.is_dir() and not source.is_symlink():
                (twin / name).mkdir(parents=True, exist_ok=True)
                shutil.copystat(source, twin / name)
            else:
                (twin / name).parent.mkdir(parents=True, exist_ok=True)
                os.link(source, twin / name, follow_symlinks=False)
        shutil.copystat(folder, twin)
        if twin.stat().st_gid != folder.stat().st_gid:
            os.chown(twin, -1, folder.stat().st_gid)
        _sync_folders(twin, [*new, *others])
        _exchange(twin, folder)
    except (OSError, AttributeError):  # this disk or this C library cannot
        shutil.rmtree(twin, ignore_errors=True)
        return False
    with suppress(OSError):
        sync(folder.parent)
        os.utime(folder)
        for name in _others(twin, old):  # what another program wrote in this moment
            there = folder / aside.get(name, name)
            if (twin / name).is_file() and not (there.exists() and there.samefile(twin / name)):
                there.parent.mkdir(parents=True, exist_ok=True)
                replace(twin / name, there)
        shutil.rmtree(twin)
    return True


def _exchange(one: Path, other: Path) -> None:
    rename = ctypes.CDLL(None, use_errno=True).renameat2
    if rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), "the folders cannot be exchanged")


def _can_exchange(folder: Path) -> bool:
    """A shell or a program whose working directory is the folder would be left in the old one."""
    if sys.platform != "linux" or folder.stat().st_uid != os.geteuid() or os.path.ismount(folder):
        return False
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink().is_relative_to(folder):
                return False
    return not Path.cwd().is_relative_to(folder)


def _others(folder: Path, old: Collection[str]) -> Iterator[str]:
    """What the folder holds besides the old run and the work in progress."""
    emptied = {path for name in old for path in along(folder, name)}
    for place, folders, files in os.walk(folder, onerror=_raise):
        if Path(place) == folder:
            folders[:] = [name for name in folders if name != WORK]
        for path in (Path(place, name) for name in (*folders, *files)):
            if path not in emptied:
                yield path.relative_to(folder).as_posix()


def _raise(error: OSError) -> None:
    raise error


def _sync_folders(folder: Path, names: Iterable[str]) -> None:
    for parent in {path.parent for name in names for path in along(folder, name)}:
        sync(parent)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Delete the folders that these files have left empty."""
    parents = {path.parent for name in names for path in along(folder, name)} - {folder}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            parent.rmdir()
