"""How much memory and disk there is, so that work that cannot fit is refused before it begins."""

import shutil
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any

import psutil

from drsim.errors import InputError

# Work this small fits wherever drsim can be imported.
_TRIFLE_BYTES = 50e6
# A container's limit, its use, and the part of that use which the kernel can take back.
_CGROUPS = (
    ("memory.max", "memory.current", "memory.stat", "inactive_file"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "memory/memory.stat",
        "total_inactive_file",
    ),
)


def free_memory() -> int:
    """The bytes that this process may still take, under the machine's limits and its own."""
    free = [psutil.virtual_memory().available]
    for *names, cache in _CGROUPS:
        with suppress(OSError, ValueError, KeyError):
            limit, used, stat = (Path("/sys/fs/cgroup", name).read_text() for name in names)
            cached = dict(line.split() for line in stat.splitlines())[cache]
            free.append(int(limit) - int(used) + int(cached))
    if sys.platform == "linux":
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(most - process.memory_info().vms)
    return max(min(free), 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > _TRIFLE_BYTES and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {_size(needed)} of memory, and {_size(free)} is free. {remedy}"
        )


def check_disk(needed: float, what: str, folder: Path | None = None) -> None:
    """Refuse what does not fit in `folder`, by default that for temporary files."""
    place = _existing(folder or Path(tempfile.gettempdir()))
    if needed > (free := shutil.disk_usage(place).free):
        other = "choose another folder" if folder else "set TMPDIR to a folder on a larger disk"
        raise InputError(
            f"{what} needs about {_size(needed)} of disk in {place}, and {_size(free)} is free. "
            f"Make room, or {other}."
        )


def on_disk_of_temporary_files(folder: Path) -> bool:
    return _existing(folder).stat().st_dev == Path(tempfile.gettempdir()).stat().st_dev


def _existing(folder: Path) -> Path:
    return next(one for one in (folder.absolute(), *folder.absolute().parents) if one.exists())


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


class Scratch:
    """A temporary file of blocks. It has no name, so not even a killed process leaves it behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock, self.size = Lock(), 0
        self.close = weakref.finalize(self, _close, self._file)

    def append(self, content: Any) -> int:
        """Write a contiguous buffer, and return its offset."""
        with self._lock:
            try:
                offset = self._file.seek(self.size)
                self.size += self._file.write(content)
                self._file.flush()
            except OSError as error:
                raise InputError(
                    f"{tempfile.gettempdir()}: a temporary file cannot be written "
                    f"({error.strerror}). Make room, or set TMPDIR to a folder on a larger disk."
                ) from None
        return offset

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)


def _close(file: Any) -> None:
    with suppress(OSError):  # on a full disk, closing tries the failed write again
        file.close()
