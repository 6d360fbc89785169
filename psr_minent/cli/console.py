"""Messages and progress, which always go to stderr."""

import codecs
import sys
import time
from typing import Any

from ..errors import printable

_PATIENCE = 1.0  # seconds of work before a bar appears
_LOG_INTERVAL = 5.0  # seconds between lines where there is no terminal


_PLAIN = {"±": "+/-", "×": "x", "σ": "sigma", "χ": "chi", "²": "2"}


def survive_any_locale() -> None:
    """Where stdout or stderr cannot encode a character, spell it in ASCII instead of failing."""

    def spell(problem: UnicodeError) -> tuple[str, int]:
        assert isinstance(problem, UnicodeEncodeError)
        character = problem.object[problem.start]
        return _PLAIN.get(character, ascii(character)[1:-1]), problem.start + 1

    codecs.register_error("psr_minent.spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="psr_minent.spell")


def error(message: str) -> None:
    """One line that even -q prints."""
    print(f"psr-minent: {printable(message)}", file=sys.stderr)


class Console:
    """Notes, warnings and a progress bar, all of which `quiet` turns off."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._started = self._logged = time.monotonic()
        self._bar: Any = None

    def note(self, message: str) -> None:
        if not self.quiet:
            self.clear()
            print(printable(message), file=sys.stderr)

    def warn(self, message: str) -> None:
        self.note(f"warning: {message}")

    def error(self, message: str) -> None:
        self.clear()
        error(message)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show how far long work has come: a bar on a terminal, and occasional lines in a log."""
        now = time.monotonic()
        if self.quiet or now - self._started < _PATIENCE:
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
