"""Standard streams that may be closed or cut off, without that stopping a write-back half way."""

import os
import sys
from typing import Any, TextIO


class Outlet:
    """Passes text on to a stream until that fails. `lost` then says how."""

    def __init__(self, stream: TextIO, lost: OSError | None = None) -> None:
        self._stream = stream
        self.lost = lost

    def write(self, text: str) -> int:
        self._guarded(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._guarded(self._stream.flush)

    def _guarded(self, call: Any, *arguments: str) -> None:
        """Make a call on the stream. If it fails, send all further text to the null device."""
        try:
            call(*arguments)
        except OSError as error:
            self.lost = error
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def guard() -> None:
    """Replace stdout and stderr by `Outlet`s, so that printing can no longer raise."""
    # Fill any closed descriptor, or the next file opened would get it and be printed into.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for number, name in ((1, "stdout"), (2, "stderr")):
        stream = getattr(sys, name)
        lost = None
        if stream is None:
            stream = open(number, "w", errors="replace", closefd=False)  # noqa: SIM115
            lost = OSError(f"{name} is closed")
        setattr(sys, name, Outlet(stream, lost))


def lost_output() -> OSError | None:
    """Why stdout takes no more, if it does not."""
    return sys.stdout.lost if isinstance(sys.stdout, Outlet) else None


def escape_what_cannot_be_printed() -> None:
    """Where stdout or stderr cannot encode a character, print an escape instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
