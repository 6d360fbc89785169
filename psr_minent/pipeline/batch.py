"""Run one job for each file, in input order: here, in worker processes, or on a Dask cluster.

Workers only read, measure and draw. Archives are written by the caller, so a worker that dies or
a task that runs twice cannot harm one.
"""

import os
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from ..errors import MinentError, printable
from ..numerics.parallel import Progress, count_cores, keep_freed_memory

Future = TypeVar("Future")

_TASKS_AHEAD_PER_JOB = 16  # how far the workers may run ahead of the outcome that is awaited
_TASKS_AHEAD_ON_DASK = 4096


@dataclass(frozen=True)
class Outcome:
    """What the task for one file made, its error, or both if it failed only in part."""

    file: str
    result: Any = None
    error: str | None = None


class Task(Protocol):
    """The work on one file. It can be pickled, and returns any failure instead of raising it."""

    @property
    def file(self) -> str: ...

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        """Do the work on this many `threads`. Relative paths start from `directory`."""


def _crashed(task: Task) -> Outcome:
    """The outcome of a task whose worker died."""
    cause = "crashed its worker, or the worker was killed"
    return Outcome(
        task.file, error=printable(f"{task.file} {cause}; check the file and the memory, and retry")
    )


def _in_order(
    tasks: Iterable[Task],
    submit: Callable[[Task], Future],
    collect: Callable[[Task, Future], Outcome],
    ahead: int,
) -> Iterator[Outcome]:
    """Yield the tasks' outcomes in order, with at most `ahead` of them submitted and waiting."""
    pending: deque[tuple[Task, Future]] = deque()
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
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _in_processes(tasks: Iterable[Task], jobs: int) -> Generator[Outcome, None, None]:
    """Run the tasks in `jobs` processes.

    Each worker has a pool of its own, so that its death costs one file and no more.
    """
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    threads = max(count_cores() // jobs, 1)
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
            tasks,
            submit=lambda task: supervisors.submit(supervise, task),
            collect=lambda _, future: future.result(),
            ahead=_TASKS_AHEAD_PER_JOB * jobs,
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


def _connect(address: str) -> Any:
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


def _on_dask(tasks: Iterable[Task], client: Any) -> Generator[Outcome, None, None]:
    """Run the tasks on a Dask cluster, whose workers must all see the files at the same paths.

    Dask moves a dead worker's tasks to the others.
    """
    from distributed import KilledWorker

    def submit(task: Task) -> Any:
        return client.submit(task, 1, None, os.getcwd(), pure=False)

    def collect(task: Task, future: Any, may_retry: bool = True) -> Outcome:
        try:
            return future.result()
        except KilledWorker:  # perhaps only for sharing a worker with the file that kills it
            return collect(task, submit(task), may_retry=False) if may_retry else _crashed(task)
        except Exception as error:
            cure = "check the cluster, and that its workers have this version of psr-minent"
            return Outcome(
                task.file, error=printable(f"{task.file} was lost by Dask ({error!r}); {cure}")
            )

    with client:
        yield from _in_order(tasks, submit, collect, _TASKS_AHEAD_ON_DASK)


def run(
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Generator[Outcome, None, None]:
    """Run the tasks on the Dask `scheduler` if there is one, else in `jobs` processes, or here.

    `threads` and `progress` apply to tasks that run here.
    """
    if scheduler:
        return _on_dask(tasks, _connect(scheduler))
    if len(tasks) > 1 and jobs > 1:
        return _in_processes(tasks, min(jobs, len(tasks)))
    return (task(threads, progress) for task in tasks)
