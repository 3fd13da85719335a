"""Run a pure function over chunks of meters: here, or on a Dask cluster."""

import os
import threading
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd
from threadpoolctl import threadpool_limits

from drsim.data.writing import write_atomically
from drsim.errors import InputError, Notice, gathered_notices, in_command, spell, spelling, warn_of
from drsim.learners.readings import Readings
from drsim.learners.stored_tables import StoredTable, is_whole, load_chunk, save_chunk
from drsim.learners.unused_inputs import unused
from drsim.progress import Progress, quiet
from drsim.provenance import digest

Tables: TypeAlias = dict[str, pd.DataFrame]
Job: TypeAlias = Callable[[Readings], Tables]

_MARK = ".client"
# Seeds and thread limits belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.RLock()


class Meters(Protocol):
    """`Readings`, or a large file whose meters are read when their turn comes."""

    @property
    def meters(self) -> list[str]:
        """Their names."""

    def only(self, meters: Sequence[str]) -> Any:
        """Return some of them.

        Args:
            meters: their names.
        """

    def sample(self) -> Readings:
        """Return one meter, with the clock, the prices and the weather that all share."""


@dataclass(frozen=True)
class Workers:
    """Where chunks of meters are computed. The results do not depend on it.

    Attributes:
        jobs: the number of processes to start on this machine.
        scheduler: the address of a `dask scheduler`, in place of `jobs`.
        checkpoint: a folder that keeps each finished chunk, so that a stopped run resumes.
        progress: called with a stage and the share of it that is done.
        on_disk: if there are several chunks, leave the tables that grow with the meters in
            `checkpoint`, and return each as a `StoredTable`.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Path | None = None
    progress: Progress = quiet
    on_disk: bool = False

    def __post_init__(self) -> None:
        if self.on_disk and not self.checkpoint:
            raise InputError("Workers: on_disk needs a folder. Give one as checkpoint.")


def over_chunks(
    job: Job,
    source: Meters,
    size: int = 500,
    stage: str = "Meters",
    workers: Workers | None = None,
    large: Collection[str] = (),
) -> Tables:
    """Return the tables that `job` gives for each chunk of meters, one under the other.

    The warnings of reading each chunk, and those that the job issues, are issued here, and listed
    in the table "notices".

    Args:
        job: a pure function from `Readings` to DataFrames by name. An index is dropped, unless it
            has a name.
        source: `Readings`, or what `open_meters` returns.
        size: the most meters in a chunk.
        stage: what the progress bar is called.
        workers: where the chunks are computed. By default here.
        large: the tables that grow with the meters. If the workers are `on_disk`, these come back
            as `StoredTable`s.
    """
    workers, names = workers or Workers(), source.meters
    count, large = -(-len(names) // size), tuple(large) if workers.on_disk else ()
    chunks = [names[i * len(names) // count : (i + 1) * len(names) // count] for i in range(count)]
    folders, root = (
        {},
        Path(workers.checkpoint).absolute() if workers.checkpoint and count > 1 else None,
    )
    if root:
        key = digest(job, large, in_command())
        folders = {n: root / digest(key, source.only(c))[:24] for n, c in enumerate(chunks)}
    done = {n: load_chunk(folder, large) for n, folder in folders.items() if is_whole(folder)}
    workers.progress(stage, len(done) / count)
    with _marked(root) as mark:
        waiting = (
            (number, _Order(source.only(chunk), folders.get(number), mark, large, in_command()))
            for number, chunk in enumerate(chunks)
            if number not in done
        )
        results: Iterator[tuple[int, Tables | None]]
        if len(done) < count and (workers.scheduler or (workers.jobs > 1 and count > 1)):
            from drsim.learners.cluster import on_cluster

            results = on_cluster(_carry_out, job, waiting, workers.jobs, workers.scheduler)
        else:
            results = ((number, _carry_out(job, order)) for number, order in waiting)
        for number, tables in results:
            if folders and tables is not None:
                save_chunk(folders[number], tables, large)
            done[number] = load_chunk(folders[number], large) if folders else tables or {}
            workers.progress(stage, len(done) / count)
    whole = joined([done[number] for number in range(count)])
    if workers.scheduler and workers.jobs > 1:
        said = unused(spell("--jobs", workers.jobs), "the scheduler's own workers compute")
        whole["notices"] = notice_table([*notices_of(whole), said])
    warn_of(notices_of(whole))
    return whole


@dataclass(frozen=True)
class _Order:
    """A chunk and the `folder` for its tables. Whoever sees the `mark` shares the client's disk."""

    part: Any
    folder: Path | None
    mark: Path | None
    large: tuple[str, ...]
    flags: bool
    """Whether messages name the flags of a command, as the client's do."""


@contextmanager
def _marked(root: Path | None) -> Iterator[Path | None]:
    if root is None:
        yield None
        return
    made = [folder for folder in (root, *root.parents) if not folder.exists()]
    write_atomically(mark := root / f"{uuid.uuid4().hex}{_MARK}", "")
    try:
        yield mark
    finally:
        mark.unlink(missing_ok=True)
        with suppress(OSError):  # a folder with a finished chunk stays
            for folder in made:
                folder.rmdir()


def _carry_out(job: Job, order: _Order) -> Tables | None:
    """Write the chunk's tables, or else return them for the client to write."""
    with spelling(order.flags):
        tables = run_chunk(job, order.part)
    if order.folder and order.mark and os.path.exists(order.mark):
        with suppress(InputError):  # the worker may be allowed to read only
            save_chunk(order.folder, tables, order.large)
            return None
    return tables


def loaded(part: Any) -> Readings:
    return part if isinstance(part, Readings) else part.read()


def run_chunk(job: Job, part: Any) -> Tables:
    readings = loaded(part)
    # One thread gives the same rounding on every machine, and at these sizes it is no slower.
    with _one_at_a_time, threadpool_limits(1), gathered_notices() as issued:
        tables = job(readings)
    if not (isinstance(tables, dict) and all(isinstance(t, pd.DataFrame) for t in tables.values())):
        raise InputError("A job must return its tables by name, as in {'owls': frame}. Mend it.")
    named = {k: t.reset_index() for k, t in tables.items() if {*t.index.names} - {None, *t.columns}}
    notices = [*readings.notices, *notices_of(tables), *issued]
    return tables | named | {"notices": notice_table(notices)}


def notice_table(notices: Sequence[Notice]) -> pd.DataFrame:
    return pd.DataFrame(list(map(asdict, notices)), columns=["code", "message"])


def notices_of(tables: Mapping[str, pd.DataFrame]) -> tuple[Notice, ...]:
    rows = tables["notices"].drop_duplicates().to_numpy() if "notices" in tables else []
    return tuple(Notice(*row) for row in rows)


def joined(parts: Sequence[Tables]) -> Tables:
    tables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        present = [part[name] for part in parts if name in part]
        present = [table for table in present if len(table)] or present[:1]
        if isinstance(present[0], StoredTable):
            files = tuple(file for table in present for file in table.files)
            tables[name] = StoredTable(files, sum(map(len, present)))
        else:
            tables[name] = pd.concat(present, ignore_index=True)
    return tables
