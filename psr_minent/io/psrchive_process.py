"""Run PSRCHIVE in a process of its own, so that it can neither crash ours nor print into it.

On a damaged file PSRCHIVE may corrupt its memory, exit or hang. So a server imports it once, and
forks for each call. The call and its answer go through files in a temporary folder, and the server
is told only that folder's name. See "If it fails" in docs/psrchive.md.
"""

import atexit
import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ..errors import MinentError

Answer = TypeVar("Answer")

_SERVE = f"from {__name__} import serve; serve()"
# Each process has a lock of its own, since a fork may copy one that another thread holds.
_locks: dict[int, threading.Lock] = {}


class PsrchiveCrash(Exception):
    """PSRCHIVE's process gave no answer. The message says how it ended."""


def call(function: Callable[[], Answer], max_seconds: int = 0) -> Answer:
    """Return what `function` gives in a fresh process, and raise any `MinentError` that it does.

    That process works in an empty folder, which is then removed. With `max_seconds`, it is stopped
    after that time.
    """
    lock = _locks.setdefault(os.getpid(), threading.Lock())
    try:
        with lock, tempfile.TemporaryDirectory(prefix="psr-minent-") as folder:
            Path(folder, "call").write_bytes(pickle.dumps(function))
            exit_code = _ask_server(folder, max_seconds)
            if exit_code:
                raise PsrchiveCrash(_describe_exit(exit_code))
            with open(Path(folder, "answer"), "rb") as stream:
                answer, failure = pickle.load(stream)
    except (OSError, EOFError, ValueError) as error:
        raise PsrchiveCrash(f"its process failed with {error!r}") from None
    if failure:
        raise failure
    return answer


def _ask_server(folder: str, max_seconds: int) -> int:
    """Have the call in `folder` made, and return the exit code of the process that made it."""
    server = _server(os.getpid())
    assert server.stdin and server.stdout
    try:
        pickle.dump((folder, max_seconds), server.stdin)
        server.stdin.flush()
        return int(pickle.load(server.stdout))
    except BaseException:  # After Ctrl-C too, nothing may go on writing.
        _stop(server)
        _server.cache_clear()
        raise


@functools.cache
def _server(owner_pid: int) -> "subprocess.Popen[bytes]":
    """Start the server of this process. One that is forked from it gets another."""
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    server = subprocess.Popen(
        [sys.executable, "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=os.sep,
        env={**os.environ, "PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )
    atexit.register(lambda: _stop(server) if os.getpid() == owner_pid else None)
    return server


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError):
        if server.returncode is None:
            os.killpg(server.pid, signal.SIGKILL)
    with contextlib.suppress(OSError), server:  # which closes its pipes, and waits for it
        pass


def _describe_exit(exit_code: int) -> str:
    if exit_code == -signal.SIGALRM:
        return "it took too long"
    if exit_code < 0:
        return f"it crashed: {signal.strsignal(-exit_code)}"
    return f"it stopped with status {exit_code}"


def serve() -> None:
    """Be the server: fork for each call that arrives on stdin, and send back its exit code."""
    import resource

    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for module in ("psrchive", f"{__package__}.bindings"):  # so that no call has to wait for them
        with contextlib.suppress(ImportError):
            __import__(module)
    while True:
        folder, max_seconds = pickle.load(requests)  # This ends the server when its owner has gone.
        child = os.fork()
        if child == 0:
            _answer_and_exit(folder, max_seconds)
        _, status = os.waitpid(child, 0)
        pickle.dump(os.waitstatus_to_exitcode(status), replies)
        replies.flush()


def _answer_and_exit(folder: str, max_seconds: int) -> None:
    """Make the call in `folder`, and leave there its answer and what went wrong, if anything."""
    exit_code = 1
    try:
        signal.alarm(max_seconds)
        os.chdir(folder)
        outcome: tuple[object, object]
        try:
            outcome = (pickle.loads(Path("call").read_bytes())(), None)
        except MinentError as error:
            outcome = (None, error)
        except Exception as error:
            outcome = (None, PsrchiveCrash(f"it gave {error!r:.200}"))
        with open(Path(folder, "answer"), "wb") as stream:
            pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)
        exit_code = 0
    finally:
        os._exit(exit_code)
