"""Messages and progress, which always go to stderr."""

import sys
import time
from typing import Any

from ..errors import printable

_SECONDS_BEFORE_BAR = 1.0  # of work, so that a short run shows none
_LOG_INTERVAL = 5.0  # seconds between lines where there is no terminal


def print_error(message: str) -> None:
    """Print one line that even -q prints."""
    print(f"psr-minent: {printable(message)}", file=sys.stderr)


class Console:
    """Notes, warnings and a progress bar, all of which `quiet` turns off.

    It keeps the `errors` and `warnings`, for the report.
    """

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._started = self._logged = time.monotonic()
        self._bar: Any = None
        self.errors: list[str] = []
        self.warnings: list[str] = []

    def note(self, message: str, even_if_quiet: bool = False) -> None:
        """Say what was done."""
        if even_if_quiet or not self.quiet:
            self.clear()
            print(printable(message), file=sys.stderr)

    def warn(self, message: str) -> None:
        """Say what may be wrong."""
        self.warnings.append(message)
        self.note(f"warning: {message}")

    def error(self, message: str) -> None:
        """Say what failed, even if `quiet`."""
        self.errors.append(message)
        self.clear()
        print_error(message)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show how far long work has come: a bar on a terminal, and occasional lines in a log."""
        now = time.monotonic()
        if self.quiet or now - self._started < _SECONDS_BEFORE_BAR:
            return
        if not sys.stderr.isatty():
            if now - self._logged > _LOG_INTERVAL:
                self._logged = now
                print(f"{stage}: {done} of {total}", file=sys.stderr)
            return
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                *progress.Progress.get_default_columns()[:2],
                progress.MofNCompleteColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(stage)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=stage, completed=done, total=total)

    def clear(self) -> None:
        """Take the bar away, before anything else is printed."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def close(self) -> None:
        """Leave no bar behind, however the work ended."""
        self.clear()
