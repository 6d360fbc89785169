"""Run one job for each file, in input order: here, in worker processes, or on a Dask cluster.

Workers only read, measure and draw. Archives are written by the caller, so a worker that dies or
a task that runs twice cannot harm one.
"""

import atexit
import os
import queue
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

from ..errors import MinentError, printable
from ..numerics.parallel import Progress, cores, keep_freed_memory

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    """What a job made, its error, or both if it failed only in part.

    part: where a search-mode file lies in time, to tell whether others carry it on.
    others: the archives that were joined to `file`, whose result this is too.
    """

    file: str
    result: Any = None
    error: str | None = None
    part: Any = None
    others: tuple[str, ...] = ()


class Task(Protocol):
    """The work on one file. It can be pickled, and returns any failure instead of raising it."""

    @property
    def file(self) -> str: ...

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        """Relative paths start from `directory`."""


def explain(file: str, error: Exception) -> str:
    """One line for any failure with `file`."""
    if isinstance(error, MinentError):
        return printable(str(error))
    if isinstance(error, MemoryError):
        return printable(f"{file} does not fit in memory; scrunch it, or use fewer --jobs")
    return printable(
        f"{file} met an unexpected {error!r}; check the file, and report this if it is sound"
    )


def hush_psrchive() -> None:
    """For the end of a process: PSRCHIVE would repeat there the warnings that were held back."""
    if "psrchive" in sys.modules:
        sys.stderr.flush()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _crashed(task: Task) -> Outcome:
    cause = "crashed its worker, or the worker was killed"
    return Outcome(
        task.file, error=printable(f"{task.file} {cause}; check the file and the memory, and retry")
    )


def _in_order(
    tasks: Iterable[Task],
    submit: Callable[[Task], T],
    collect: Callable[[Task, T], Outcome],
    ahead: int,
) -> Iterator[Outcome]:
    pending: deque[tuple[Task, T]] = deque()
    for task in tasks:
        pending.append((task, submit(task)))
        if len(pending) >= ahead:
            yield collect(*pending.popleft())
    while pending:
        yield collect(*pending.popleft())


def _watch_parent() -> None:
    """End this worker when its parent ends, and leave Ctrl-C to the parent."""
    import multiprocessing
    import signal
    import threading

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    keep_freed_memory()
    atexit.register(hush_psrchive)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def in_processes(tasks: Iterable[Task], jobs: int) -> Iterator[Outcome]:
    """Each worker has a pool of its own, so that its death costs one file and no more."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    threads = max(cores() // jobs, 1)
    idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()

    def new_worker() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _watch_parent)

    def supervise(task: Task) -> Outcome:
        worker = idle.get()
        try:
            try:
                future = worker.submit(task, threads)
            except BrokenProcessPool:  # it died while idle, which is no fault of this file
                worker = new_worker()
                future = worker.submit(task, threads)
            return future.result()
        except BrokenProcessPool:
            worker = new_worker()
            return _crashed(task)
        finally:
            idle.put(worker)

    for _ in range(jobs):
        idle.put(new_worker())
    supervisors = ThreadPoolExecutor(jobs)
    try:
        yield from _in_order(
            tasks, lambda t: supervisors.submit(supervise, t), lambda _, f: f.result(), 16 * jobs
        )
    except BaseException:
        supervisors.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            process.terminate()
        raise
    finally:
        supervisors.shutdown()
        while not idle.empty():
            idle.get().shutdown()


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`, or in the scheduler file of that name."""
    try:
        from distributed import Client
    except ImportError:
        raise MinentError(
            "--scheduler needs Dask; install it with pip install 'dask[distributed]'"
        ) from None
    where = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        return Client(**where, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MinentError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from None


def on_dask(tasks: Iterable[Task], client: Any) -> Iterator[Outcome]:
    """Dask moves a dead worker's tasks to the others. All must see the files at the same paths."""
    from distributed import KilledWorker

    def submit(task: Task) -> Any:
        return client.submit(task, 1, None, os.getcwd(), pure=False)

    def collect(task: Task, future: Any, again: bool = True) -> Outcome:
        try:
            return future.result()
        except KilledWorker:  # perhaps only for sharing a worker with the file that kills it
            return collect(task, submit(task), False) if again else _crashed(task)
        except Exception as error:
            cure = "check the cluster, and that its workers have this version of psr-minent"
            return Outcome(
                task.file, error=printable(f"{task.file} was lost by Dask ({error!r}); {cure}")
            )

    with client:
        yield from _in_order(tasks, submit, collect, 4096)


def run(
    tasks: Sequence[Task], jobs: int, client: object, backend: str, progress: Progress
) -> Generator[Outcome, None, None]:
    """On the Dask `client` if there is one, else in `jobs` processes, or here."""
    if client:
        yield from on_dask(tasks, client)
    elif len(tasks) > 1 and (jobs > 1 or (backend != "builtin" and find_spec("psrchive"))):
        # PSRCHIVE can crash on a bad file, so even one job of it gets a process of its own.
        yield from in_processes(tasks, min(jobs, len(tasks)))
    else:
        yield from (task(progress=progress) for task in tasks)
