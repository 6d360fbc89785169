"""Carry out --html for the main command and for `series`. Only --html imports this."""

import contextlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

from ..errors import MinentError, with_flags
from ..output.html.content import PageOverview, failed_row
from ..output.html.page import HtmlPage
from ..output.html.results import ResultsTabulator
from ..pipeline.batch import Outcome, Task
from ..series.output.page import DrawEpoch, epoch_row, series_overview
from ..series.types import DmSeries
from .console import Console
from .task import MeasureOutcome


class ResultsReport:
    """The main command's page, which takes the outcomes as they arrive."""

    def __init__(self, page: HtmlPage, indicators: Sequence[str], console: Console) -> None:
        self._page = page
        self._results = ResultsTabulator(indicators)
        self._console = console

    def add(self, outcome: MeasureOutcome, errors: Sequence[str]) -> None:
        """Add the row of one outcome, with its picture and the `errors` that it met."""
        if not outcome.result:
            self._page.add(failed_row(outcome.file, outcome.error))
            return
        row = self._results.row((outcome.file, *outcome.joined_files), outcome.result, errors)
        self._page.add(row, outcome.picture)

    def write(self) -> bool:
        """Write the page, and return whether that succeeded."""
        return _write(self._page, self._results.overview(), self._console)


def write_series(
    page: HtmlPage,
    all_series: Sequence[DmSeries],
    failed: Sequence[Outcome],
    run: Callable[[Sequence[Task]], Generator[Outcome, None, None]],
    console: Console,
) -> bool:
    """Draw every epoch and write the page, and return whether all succeeded.

    `run` shares the drawing among the workers.
    """
    epochs = [
        (series, card, epoch) for card, series in enumerate(all_series) for epoch in series.epochs
    ]
    drawn = True
    outcomes = run([DrawEpoch(epoch) for _, _, epoch in epochs])
    with contextlib.closing(outcomes), contextlib.closing(console):
        for done, (outcome, (series, card, epoch)) in enumerate(zip(outcomes, epochs), 1):
            if outcome.error:
                console.error(outcome.error)
                drawn = False
            page.add(epoch_row(series, card, epoch, outcome.error), outcome.result)
            console.progress("figures", done, len(epochs))
    for outcome in failed:
        page.add(failed_row(outcome.file, outcome.error))
    return _write(page, series_overview(all_series), console) and drawn


def _write(page: HtmlPage, overview: PageOverview, console: Console) -> bool:
    """Write the page, report how that went, and return whether it succeeded."""
    try:
        page.write(replace(overview, errors=console.errors, warnings=console.warnings))
    except MinentError as error:
        console.error(with_flags(error))
        return False
    console.note(f"wrote the report to {page.path}")
    return True
