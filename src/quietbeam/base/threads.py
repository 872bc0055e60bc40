"""Threads over blocks of locations, in place of threads inside each matrix product.

That spreads the small eigenproblems as well, and keeps the idle BLAS threads of NumPy and SciPy
from spinning against each other. As many threads are used as BLAS is allowed.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The threads, and their number. They have none of their own, so work that they do is never spread.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def block_threads() -> Iterator[None]:
    """Within this, BLAS has one thread, and `parallel_map` has as many as BLAS had."""
    count = min((library["num_threads"] for library in _blas().info()), default=1)
    if count == 1:
        yield
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        token = _pool.set((pool, count))
        try:
            yield
        finally:
            _pool.reset(token)


def parallel_map(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Map over the items, and yield the outcomes in order.

    Items are drawn in the caller's thread, and only as they are needed, so they may stream.
    """
    if (threads := _pool.get()) is None:
        yield from map(work, items)
        return
    pool, count = threads
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > count + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def slices(total: int, size: int) -> list[slice]:
    """Consecutive blocks of at most some size."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
