"""Running tasks one after another, or on Dask workers."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from itertools import islice
from typing import Any, TypeVar

from ..base.errors import InputError
from ..io.guard import one_line

Task = TypeVar("Task")
Runner = Callable[[Callable[[Task], Any], Iterable[Task]], Iterator[tuple[Task, Any]]]
"""Yields each task with its result as it ends, or with the exception that ended it."""

_LOOPBACK = "127.0.0.1"
_BYTES_PER_WORKER = 2e9
# Dask's profiler feeds only its dashboard, and its malloc setting makes every array a system call.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextmanager
def open_runner(workers: int | None, scheduler: str | None, n_tasks: int) -> Iterator[Runner[Any]]:
    """A lab's scheduler, or a local cluster, or this process if ``workers`` is 0.

    Nothing starts, or connects, until there is work to run.
    """
    if workers == 0:
        yield _in_turn
        return
    if find_spec("distributed") is None:
        raise InputError("Workers need Dask: pip install 'quietbeam[batch]'. Or pass --serial.")
    with ExitStack() as stack:

        @cache
        def client() -> Any:
            address = scheduler or stack.enter_context(_local_cluster(workers, n_tasks))
            return stack.enter_context(_connect(address))

        yield lambda function, tasks: _on_workers(client(), function, tasks)


def _connect(address: Any) -> Any:
    from distributed import Client

    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({one_line(error)}). Check that it "
            "runs, and give its address as tcp://HOST:PORT."
        ) from error


@contextmanager
def _local_cluster(workers: int | None, n_tasks: int) -> Iterator[Any]:
    """Single-threaded worker processes on loopback, by default one a core if memory allows."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    fitting = max(1, min(CPU_COUNT, int(MEMORY_LIMIT // _BYTES_PER_WORKER)))
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=min(workers or fitting, n_tasks),
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            # Without a dashboard there is still a health-check port, by default 8787.
            scheduler_kwargs=dict(dashboard=False, dashboard_address=f"{_LOOPBACK}:0"),
            memory_limit=0,  # Tasks leave no data on a worker, so there is nothing to spill.
            silence_logs=logging.ERROR,
        ) as cluster,
    ):
        yield cluster


def _in_turn(function: Callable[[Task], Any], tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
    for task in tasks:
        try:
            result = function(task)
        except Exception as error:  # One bad recording never stops the others.
            result = error
        yield task, result


def _on_workers(
    client: Any, function: Callable[[Task], Any], tasks: Iterable[Task]
) -> Iterator[tuple[Task, Any]]:
    """A task that was on a worker each time it died gets one more try, alone."""
    from distributed import KilledWorker

    suspects = []
    for task, result in _stream(client, function, iter(tasks)):
        if isinstance(result, KilledWorker):
            suspects.append(task)
        else:
            yield task, result
    for task in suspects:
        yield from _stream(client, function, iter([task]))


def _stream(
    client: Any, function: Callable[[Task], Any], tasks: Iterator[Task]
) -> Iterator[tuple[Task, Any]]:
    """Keep two tasks a thread in flight, so that memory does not grow with the study."""
    from distributed import as_completed

    running: dict[Any, Task] = {}
    finished = as_completed(loop=client.loop)
    while True:
        room = 2 * max(1, sum(client.nthreads().values())) - len(running)
        for task in islice(tasks, max(room, 0)):
            future = client.submit(_on_one_thread, function, task, pure=False)
            running[future] = task
            finished.add(future)
        if not running:
            return
        future = next(finished)
        if future.cancelled():
            raise InputError("The Dask scheduler went away. Run the command again to resume.")
        try:
            result = future.result()
        except Exception as error:
            result = error
        future.release()
        yield running.pop(future), result


def _on_one_thread(function: Callable[[Task], Any], task: Task) -> Any:
    """Workers share the cores out, so BLAS and Numba must not do so again."""
    import numba
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit reaches it)
    from threadpoolctl import threadpool_limits

    numba.config.NUMBA_NUM_THREADS = 1  # Our kernels size their thread pools by it.
    with threadpool_limits(1):
        return function(task)
