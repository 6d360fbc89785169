"""Carry out --html for the main command and for `series`. Only --html imports this."""

import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Sequence

from ..errors import MinentError, UsageError
from ..output.html.content import Overview, failed_row
from ..output.html.page import Page
from ..output.html.results import Results
from ..output.write.targets import Output, check_clashes
from ..pipeline.batch import Outcome, Task
from ..series.output.page import DrawEpoch, epoch_row, series_overview
from ..series.types import Series
from .console import Console
from .task import Measured


def open_page(
    path: str, inputs: Iterable[str | None], others: Iterable[Output], overwrite: bool
) -> Page:
    """Refuses a page that would replace an input, another output or its directory."""
    if not os.path.basename(path):
        raise UsageError(f"--html {path!r} is not a file's name; give one such as report.html")
    for other in others:
        if other.path:
            check_clashes([], [Output(other.source, other.path), Output("--html", path)], overwrite)
    check_clashes(inputs, [Output("--html", path)], overwrite)
    return Page(path, overwrite)


class ResultsReport:
    """The main command's page, which takes the outcomes as they arrive."""

    def __init__(self, page: Page, indicators: Sequence[str], console: Console) -> None:
        self._page, self._results, self._console = page, Results(indicators), console

    def add(self, outcome: Outcome) -> None:
        if not outcome.result:
            self._page.add(failed_row(outcome.file, outcome.error))
            return
        row = self._results.row((outcome.file, *outcome.others), outcome.result, outcome.error)
        self._page.add(row, outcome.picture if isinstance(outcome, Measured) else None)

    def write(self) -> bool:
        """Returns whether it succeeded."""
        return _write(self._page, self._results.overview(), self._console)


def write_series(
    page: Page,
    found: Sequence[Series],
    failed: Sequence[Outcome],
    run: Callable[[Sequence[Task]], Generator[Outcome, None, None]],
    console: Console,
) -> bool:
    """`run` shares the drawing among the workers. Returns whether all was drawn and written."""
    epochs = [(one, place, epoch) for place, one in enumerate(found) for epoch in one.epochs]
    drawn = True
    with contextlib.closing(run([DrawEpoch(epoch) for *_, epoch in epochs])) as outcomes:
        try:
            for done, (outcome, each) in enumerate(zip(outcomes, epochs), 1):
                if outcome.error:
                    console.error(outcome.error)
                    drawn = False
                page.add(epoch_row(*each, outcome.error), outcome.result)
                console.progress("figures", done, len(epochs))
        finally:
            console.clear()
    for one in failed:
        page.add(failed_row(one.file, one.error))
    return _write(page, series_overview(found), console) and drawn


def _write(page: Page, overview: Overview, console: Console) -> bool:
    try:
        page.write(overview)
    except MinentError as problem:
        console.error(str(problem))
        return False
    console.note(f"wrote the report to {page.path}")
    return True
