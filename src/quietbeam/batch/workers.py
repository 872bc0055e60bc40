"""Running tasks on Dask workers, which may die, pause or leave."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from ..base.notes import warn

Task = TypeVar("Task")

_WAIT = 120.0  # seconds without work, once a worker has been seen
_TELL = 20.0  # seconds without work, after which the user is told


class WorkerDiedError(Exception):
    """A task's worker died while it ran."""


class ClusterLostError(Exception):
    """No more work can be done on the cluster."""


def in_turn(function: Callable[[Task], Any], tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
    """Each task with its result or its exception, from this process."""
    for task in tasks:
        try:
            result = function(task)
        except Exception as error:  # One bad recording never stops the others.
            result = error
        yield task, result


class Workers:
    """A client's workers. The cluster is lost when none has worked for ``wait`` seconds.

    By default there is no limit until a first worker comes, since it may be in a queue.
    """

    def __init__(self, client: Any, wait: float | None) -> None:
        self._client, self._wait = client, wait
        self._has_had_workers = self._is_lost = False

    def run(
        self, function: Callable[[Task], Any], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Any]]:
        """Each task with its result or its exception.

        One whose worker dies is tried again after all the others, and a third time alone. If those
        tries use up the cluster, they fail, and later calls run in this process.
        """
        if self._is_lost:
            yield from in_turn(function, tasks)
            return
        suspects: dict[int, Task] = {}
        for task, result in self._stream(function, tasks):
            if isinstance(result, WorkerDiedError):
                suspects[id(task)] = task
            else:
                yield task, result
        try:
            yield from self._again(function, [*suspects.values()], suspects)
            for task in [*suspects.values()]:
                yield from self._again(function, [task], suspects)
        except ClusterLostError:
            self._is_lost = True
        for task in suspects.values():
            yield task, WorkerDiedError()

    def _again(
        self, function: Callable[[Task], Any], tasks: list[Task], suspects: dict[int, Task]
    ) -> Iterator[tuple[Task, Any]]:
        for task, result in self._stream(function, tasks):
            if not isinstance(result, WorkerDiedError):
                yield suspects.pop(id(task)), result

    def _stream(
        self, function: Callable[[Task], Any], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Any]]:
        """Keep two tasks a thread in flight, so that memory does not grow with the study."""
        from distributed import Event, KilledWorker

        waiting, ended = iter(tasks), SimpleQueue[Any]()
        running: dict[Any, tuple[Task, str]] = {}
        idle_since, has_told = time.monotonic(), False
        while True:
            threads = self._ask(lambda: sum(self._client.nthreads().values()))
            self._has_had_workers |= threads > 0
            for task in islice(waiting, max(2 * max(1, threads) - len(running), 0)):
                name = f"quietbeam-{uuid.uuid4().hex}"
                future = self._client.submit(_once, function, task, name, key=name)
                running[future] = task, name
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=min(2.0, (self._wait or _WAIT) / 4))
            except Empty:
                if self._ask(self._is_working):
                    idle_since, has_told = time.monotonic(), False
                else:
                    has_told = self._bear(time.monotonic() - idle_since, has_told)
                continue
            if not future.done():  # Its result went with its worker, and it is being made again.
                future.add_done_callback(ended.put)
                continue
            if future.cancelled():
                raise ClusterLostError("The Dask scheduler went away.")
            try:
                result = future.result(timeout=self._wait or _WAIT)
            except Exception as error:
                is_lost = isinstance(error, KilledWorker) or not future.done()
                result = WorkerDiedError() if is_lost else error
            task, name = running.pop(future)
            future.release()
            with suppress(ClusterLostError):
                self._ask(Event(name, self._client).clear)
            yield task, result
            idle_since, has_told = time.monotonic(), False

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            if self._client.status == "running":
                return question()
        except (OSError, RuntimeError) as error:
            raise ClusterLostError("The Dask scheduler went away.") from error
        raise ClusterLostError("The Dask scheduler went away.")

    def _is_working(self) -> bool:
        """Whether any worker runs a task. One that is short of memory stays, but takes none."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return any(own["metrics"].get("task_counts", {}).get("executing") for own in workers)

    def _bear(self, seconds: float, has_told: bool) -> bool:
        """Give up if the cluster has been idle for too long. Returns whether the user knows."""
        limit = self._wait or (_WAIT if self._has_had_workers else float("inf"))
        cause = "Its workers have gone, or have paused for want of memory."
        if not self._has_had_workers:
            cause = "No worker has joined it."
        if seconds > limit:
            raise ClusterLostError(
                f"The cluster has done nothing for {limit:g} s (--wait sets that limit). {cause}"
            )
        if seconds > _TELL and not has_told:
            end = "until one comes; --wait sets a limit" if limit > 1e99 else f"up to {limit:g} s"
            warn(f"The cluster is doing nothing. {cause} Waiting {end}.")
        return seconds > _TELL


def _once(function: Callable[[Task], Any], task: Task, name: str) -> Any:
    """Run a task on one thread, unless it was begun before.

    Dask hands a dead worker's task straight to the next, so one task could kill them all.
    """
    import numba
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit reaches it)
    from distributed import Event
    from threadpoolctl import threadpool_limits

    if (begun := Event(name)).is_set():
        return WorkerDiedError()
    begun.set()
    # Workers share the cores out, so BLAS and Numba must not do so again.
    numba.config.NUMBA_NUM_THREADS = 1  # Our kernels size their thread pools by it.
    with threadpool_limits(1):
        return function(task)
