"""Send chunks to `dask.distributed`, a few at a time, and hand back each result as it comes."""

import itertools
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from drsim.errors import InputError
from drsim.plugins import local_modules

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 600


def on_cluster(
    function: Callable[[Any, Any], Any],
    job: Any,
    waiting: Iterator[tuple[int, Any]],
    jobs: int,
    scheduler: str | None,
) -> Iterator[tuple[int, Any]]:
    """`function(job, part)` for each numbered part, at `scheduler` or in `jobs` new processes."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError(
            "--jobs and --scheduler need the extra 'cluster'. Run "
            'pip install "dask[distributed]", or pip install ".[cluster]" in a clone of drsim.'
        ) from None

    with ExitStack() as stack:
        # A worker cannot import what lies in the user's folder, so that code travels with the job.
        for module in local_modules():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        packed = cloudpickle.dumps(job)
        if scheduler is None:
            local = distributed.LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(local).scheduler_address
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: no scheduler with a worker answers ({error}). Start "
                "`dask scheduler` and `dask worker`, and give the address that the first prints."
            ) from None
        numbers: dict[Any, int] = {}
        running = distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            # The part travels inside the task, so the scheduler can rerun it if a worker dies.
            room = 2 * max(len(client.nthreads()), 1) - len(numbers)
            for number, part in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_unpacking, function, packed, part, pure=False)
                numbers[future] = number
                running.add(future)

        top_up()
        for future in running:
            try:
                result = future.result()
            except distributed.KilledWorker:
                raise InputError(
                    f"Chunk {numbers[future] + 1} stopped every worker that tried it. Give the "
                    "workers more memory, and repeat the command: finished chunks are kept."
                ) from None
            yield numbers.pop(future), result
            future.release()
            top_up()


def _unpacking(function: Callable[[Any, Any], Any], packed: bytes, part: Any) -> Any:
    """Unpacked here, a job that lacks a module fails as a task, and the scheduler needs none."""
    return function(pickle.loads(packed), part)
