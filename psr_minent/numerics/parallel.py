"""Threads for large work. How work is divided never depends on their number, nor do results."""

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

_MAX_THREADS = 4  # each holds rows in memory, and more gain little
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_threads: ContextVar[int] = ContextVar("threads", default=1)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


def batches(count: int, cost: int, most: int) -> list[slice]:
    """`count` items of equal `cost`, in even batches that cost about `most` or hold one item."""
    number = max(min(1 + count * cost // most, count), 1)
    size, longer = divmod(count, number)
    edges = [index * size + min(index, longer) for index in range(number + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def cores() -> int:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of rows, which it would give back and fault in again each time.

    This holds for the whole process, so it is for the program and its workers, not the library.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**27)


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def working(threads: int | None, progress: Progress | None) -> Iterator[None]:
    """Let `ordered_map` use `threads` and `tracked` report. BLAS is held to one thread."""
    tokens = _threads.set(threads or min(cores(), _MAX_THREADS)), _progress.set(progress)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(tokens[0])
        _progress.reset(tokens[1])


def tracked(stage: str, items: Iterable[T], total: int) -> Iterator[T]:
    """`items`, reporting progress through them."""
    report = _progress.get()
    for done, item in enumerate(items, 1):
        yield item
        if report and total > 1:
            report(stage, done, total)


def ordered_map(function: Callable[[T], U], items: Iterable[T], large: bool = True) -> Iterator[U]:
    """`map`, on several threads if the work is `large`.

    `items` is consumed in the calling thread, only a little ahead of the results.
    """
    threads = _threads.get()
    if threads == 1 or not large:
        yield from map(function, items)
        return

    def alone(item: T) -> U:
        _threads.set(1)
        return function(item)

    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[U]] = deque()
        for item in items:
            pending.append(pool.submit(copy_context().run, alone, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
