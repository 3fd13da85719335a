"""A folder that is held while a run is made for it, and that takes the run when it is whole."""

import itertools
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from drsim.errors import InputError, Notice, spell, warn_of
from drsim.folders import ownership
from drsim.folders.commit import JOURNAL, STAGED, WORK, commit, files_under, sync, tidy
from drsim.folders.ownership import along, owned

UNFINISHED, _LOCK, _SCRATCH = (f"{WORK}/{name}" for name in ("unfinished", "lock", "scratch"))


class Numbered(os.PathLike[str]):
    """Stands for the first folder of `STEM-1`, `STEM-2` and so on that nobody has taken."""

    def __init__(self, stem: Path) -> None:
        self.stem = stem

    def __fspath__(self) -> str:
        return str(self.stem)


@dataclass
class Place:
    """`path` is the folder as the user named it, and `real` where it is."""

    path: Path
    real: Path
    overwrite: bool

    @property
    def scratch(self) -> Path:
        """A folder on the same disk, which is deleted when the place is given up."""
        return self.real / _SCRATCH

    @property
    def unfinished(self) -> Path:
        """A folder for work that a stopped run goes on with. It is deleted once a run is whole."""
        return self.real / UNFINISHED

    def check(self, names: Iterable[str], inputs: Collection[Path]) -> set[str]:
        """Refuse if a run with these files cannot be written here. Return the old run's files."""
        old, names, other = owned(self.real), list(names), f"Choose another {spell('--out')}"
        for name in sorted({*names, *old}):
            if self.real / name in inputs:
                raise InputError(
                    f"{self.path / name} is an input of this run, and would be replaced. {other}."
                )
        for name in names:
            *way, file = along(self.real, name)
            blocked = [one for one in way if os.path.lexists(one) and not _is_folder(one)]
            if blocked or (os.path.lexists(file) and name not in old):
                raise InputError(
                    f"{self.path} already holds {(blocked or [file])[0].relative_to(self.real)}, "
                    f"which no run of drsim wrote, so it is not replaced. {other}, or move it."
                )
        if "agent.json" in old and "agent.json" not in names:
            raise InputError(f"{self.path} holds a trained agent. {other}.")
        if old and not self.overwrite:
            raise InputError(
                f"{self.path} already holds a run. {other}, or add {spell('--overwrite')}."
            )
        return old

    def publish(self, write: Callable[[Path], None], inputs: Collection[Path]) -> None:
        """Let `write` fill an empty folder, and make that the run."""
        staged = self.real / STAGED
        with _writing(self.path):
            try:
                staged.mkdir()
                write(staged)
                for name in (new := files_under(staged)):
                    sync(staged / name)
                old = self.check(new, inputs)
                aside = {name: self._free_name(name, new) for name in ownership.edited(self.real)}
                idle = ownership.kept_work(self.real)
                commit(self.real, new, (old - set(aside)) | idle, aside)
            except BaseException:
                tidy(self.real)
                raise
        shutil.rmtree(self.unfinished, ignore_errors=True)
        said = "{} had been edited since its run wrote it, so it was kept as {}."
        warn_of(Notice("file_kept", said.format(self.path / a, b)) for a, b in aside.items())

    def _free_name(self, name: str, new: Collection[str]) -> str:
        stem, suffix = os.path.splitext(name)
        names = (f"{stem}.edited-{number}{suffix}" for number in itertools.count(1))
        return next(one for one in names if one not in new and not os.path.lexists(self.real / one))


@contextmanager
def claimed(out: str | os.PathLike[str], overwrite: bool) -> Iterator[Place]:
    """Hold a folder against other runs. If nothing is left in it, it goes as it came."""
    path = Path(out)
    with _writing(path):
        nearest = next(one for one in (path, *path.absolute().parents) if os.path.lexists(one))
        if not (isinstance(out, Numbered) and nearest == path) and not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder that can be written to. Choose another.")
        made = [one for one in path.absolute().parents if not one.exists()]
        if isinstance(out, Numbered):
            path = next(one for n in itertools.count(1) if _made(one := Path(f"{path}-{n}")))
        if isinstance(out, Numbered) or _made(path):
            made.insert(0, path)
        real = path.resolve()
    try:
        with _locked(real, path):
            try:
                yield Place(path, real, overwrite)
            finally:
                shutil.rmtree(real / _SCRATCH, ignore_errors=True)
    finally:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def recover(folder: Path) -> None:
    """Before a folder is read, bring its run back if the writing of another was stopped."""
    if os.path.exists(folder / JOURNAL):
        with _locked(folder.resolve(), folder):
            pass


@contextmanager
def _locked(real: Path, path: Path) -> Iterator[None]:
    """The system lets go of the lock when its process ends, however that happens."""
    import filelock

    lock = filelock.FileLock(real / _LOCK)
    with _writing(path):
        (real / WORK).mkdir(exist_ok=True)
        if not _is_folder(real / WORK):
            raise InputError(f"{path / WORK} is a link. Delete it.")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {path}. Wait for it, or choose another folder."
            ) from None
        except NotImplementedError:  # a network disk without locks
            pass
    held = (real / WORK).stat()
    try:
        with _writing(path):
            tidy(real)
            shutil.rmtree(real / _SCRATCH, ignore_errors=True)
        yield
    finally:
        # After an exchange the lock went with the old folder, and one that is here is another's.
        ours = False
        with suppress(OSError):
            if ours := os.path.samestat(held, (real / WORK).stat()):
                tidy(real)
        lock.release()
        with suppress(OSError):
            if ours:
                (real / _LOCK).unlink(missing_ok=True)
                (real / WORK).rmdir()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). If another program has one of "
            "its files open, close that. Otherwise make room, or choose another folder."
        ) from None


def _made(folder: Path) -> bool:
    """Of several processes that try the same name, only one makes it."""
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        return False
    return True


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()
