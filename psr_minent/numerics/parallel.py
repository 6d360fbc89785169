"""Threads for large work, and reports of its progress.

How work is divided never depends on the number of threads, so neither do results. That number and
the progress callback are context variables, which `use_threads` sets for all that runs inside it.
This module does not import NumPy.
"""

import contextlib
import ctypes
import functools
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")
Progress = Callable[[str, int, int], None]
"""Called as progress(stage, done, total)."""

_MAX_DEFAULT_THREADS = 4  # Each thread holds rows in memory, and more gain little.

# These are the numbers by which glibc's mallopt knows two of its settings.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MAX_HEAP_BLOCK_BYTES = 2**25  # Smaller blocks come from the heap, where they can be reused.
_MAX_FREE_HEAP_BYTES = 2**27  # The heap keeps this much free memory before it gives any back.

_threads: ContextVar[int] = ContextVar("threads", default=1)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def use_threads(threads: int | None, progress: Progress | None) -> Iterator[None]:
    """Within this context, let `ordered_map` use `threads` and send reports to `progress`.

    By default there is a thread for each core, up to a limit. BLAS is held to one thread.
    """
    threads_token = _threads.set(threads or min(count_cores(), _MAX_DEFAULT_THREADS))
    progress_token = _progress.set(progress)
    try:
        with _threadpool_controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(threads_token)
        _progress.reset(progress_token)


def ordered_map(
    function: Callable[[T], U], items: Iterable[T], is_large: bool = True
) -> Iterator[U]:
    """Yield `function` of each item in order, on several threads if the work is `is_large`.

    `items` is consumed in the calling thread, only a little ahead of the results.
    """
    threads = _threads.get()
    if threads == 1 or not is_large:
        yield from map(function, items)
        return

    def call_without_more_threads(item: T) -> U:
        _threads.set(1)
        return function(item)

    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[U]] = deque()
        for item in items:
            pending.append(pool.submit(copy_context().run, call_without_more_threads, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def with_progress(stage: str, items: Iterable[T], total: int) -> Iterator[T]:
    """Yield `items`, of which there are `total`, and report the progress of `stage` after each."""
    report = _progress.get()
    for done, item in enumerate(items, 1):
        yield item
        if report and total > 1:
            report(stage, done, total)


def batches(count: int, cost: int, max_cost: int) -> list[slice]:
    """Divide `count` items of equal `cost` into even batches, and return their slices.

    A batch costs up to about `max_cost`, or else holds a single item.
    """
    nbatch = max(min(1 + count * cost // max_cost, count), 1)
    size, nlonger = divmod(count, nbatch)  # The first `nlonger` batches hold one item more.
    edges = [index * size + min(index, nlonger) for index in range(nbatch + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def count_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of rows, which it would give back and fault in again each time.

    This holds for the whole process, so it is for the program and its workers, not the library.
    """
    if sys.platform != "linux":
        return
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(_M_MMAP_THRESHOLD, _MAX_HEAP_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _MAX_FREE_HEAP_BYTES)


@functools.cache
def _threadpool_controller() -> Any:
    """The handle on the thread pools of BLAS and its like, made only once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
