"""Run a pure function over chunks of meters: here, or on a Dask cluster."""

import hashlib
import io
import json
import pickle
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd
from threadpoolctl import threadpool_limits

import drsim
from drsim.data.writing import write_atomically
from drsim.errors import Notice
from drsim.learners.readings import Readings
from drsim.progress import Progress, quiet

Tables: TypeAlias = dict[str, pd.DataFrame]
Job: TypeAlias = Callable[[Readings], Tables]

# Seeds and thread limits belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.RLock()


class Meters(Protocol):
    """`Readings`, or a Parquet file whose meters are read when their turn comes."""

    @property
    def meters(self) -> list[str]: ...

    def only(self, meters: Sequence[str]) -> Any: ...

    def sample(self) -> Readings: ...


@dataclass(frozen=True)
class Workers:
    """Where chunks of meters are computed. The results do not depend on it.

    Attributes:
        jobs: the number of processes to start on this machine.
        scheduler: the address of a `dask scheduler`, in place of `jobs`.
        checkpoint: a folder that keeps each finished chunk, so that a stopped run resumes.
        progress: called with a stage and the share of it that is done.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Path | None = None
    progress: Progress = quiet


def over_chunks(job: Job, source: Meters, size: int, stage: str, workers: Workers | None) -> Tables:
    """The tables that `job` gives for each chunk of at most `size` meters, one under the other."""
    workers, names = workers or Workers(), source.meters
    count = -(-len(names) // size)
    chunks = [names[i * len(names) // count : (i + 1) * len(names) // count] for i in range(count)]
    folders = {}
    if workers.checkpoint and count > 1:
        folders = {
            n: Path(workers.checkpoint) / _key(job, source.only(c)) for n, c in enumerate(chunks)
        }
    done = {number: _load(f) for number, f in folders.items() if (f / _INDEX).exists()}
    workers.progress(stage, len(done) / count)
    waiting = ((n, source.only(chunk)) for n, chunk in enumerate(chunks) if n not in done)
    results: Iterator[tuple[int, Tables]]
    if len(done) < count and (workers.scheduler or (workers.jobs > 1 and count > 1)):
        from drsim.learners.cluster import on_cluster

        results = on_cluster(run_chunk, job, waiting, workers.jobs, workers.scheduler)
    else:
        results = ((number, run_chunk(job, part)) for number, part in waiting)
    for number, tables in results:
        if folders:
            _save(folders[number], tables)
        done[number] = tables
        workers.progress(stage, len(done) / count)
    return joined([done[number] for number in range(count)])


def loaded(part: Any) -> Readings:
    return part if isinstance(part, Readings) else part.read()


def run_chunk(job: Job, part: Any) -> Tables:
    readings = loaded(part)
    # One thread gives the same rounding on every machine, and at these sizes it is no slower.
    with _one_at_a_time, threadpool_limits(1):
        tables = job(readings)
    return tables | {"notices": notice_table([*readings.notices, *notices_of(tables)])}


def notice_table(notices: Sequence[Notice]) -> pd.DataFrame:
    return pd.DataFrame(list(map(asdict, notices)), columns=["code", "message"])


def notices_of(tables: Mapping[str, pd.DataFrame]) -> tuple[Notice, ...]:
    rows = tables["notices"].drop_duplicates().to_numpy() if "notices" in tables else []
    return tuple(Notice(*row) for row in rows)


def joined(parts: Sequence[Tables]) -> Tables:
    tables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        present = [part[name] for part in parts if name in part]
        tables[name] = pd.concat([t for t in present if len(t)] or present[:1], ignore_index=True)
    return tables


_INDEX = "tables.json"


def _key(job: Job, part: Any) -> str:
    """What a chunk's result depends on. A job that cannot be pickled never resumes."""
    try:
        content = pickle.dumps((drsim.__version__, job, part))
    except (pickle.PicklingError, AttributeError, TypeError):
        content = repr((job, part.meters, pd.Timestamp.now())).encode()
    return hashlib.sha256(content).hexdigest()[:24]


def _save(folder: Path, tables: Tables) -> None:
    for name, table in tables.items():
        table.to_parquet(content := io.BytesIO())
        write_atomically(folder / f"{name}.parquet", content.getvalue())
    write_atomically(folder / _INDEX, json.dumps(list(tables)))


def _load(folder: Path) -> Tables:
    names = json.loads((folder / _INDEX).read_text("utf-8"))
    return {name: pd.read_parquet(folder / f"{name}.parquet") for name in names}


def discard_checkpoint(folder: Path) -> None:
    """Remove the chunks that `over_chunks` kept, and nothing else."""
    for index in folder.glob(f"*/{_INDEX}"):
        shutil.rmtree(index.parent)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
