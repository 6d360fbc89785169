"""Print outcomes to stdout as they arrive, so that a long batch holds none of them."""

import csv
import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from .. import __version__
from ..output.csv_rows import CSV_COLUMNS, csv_cell, csv_rows
from ..output.table import table
from ..pipeline.batch import Outcome
from ..result import SCHEMA


class TablePrinter:
    """Prints each result as a table, with a blank line between them."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._has_started = False

    def add(self, outcome: Outcome) -> None:
        """Print one outcome, unless it is only an error."""
        if outcome.result is None:
            return
        gap = "\n" if self._has_started else ""
        print(gap + table(outcome.result, self._verbose), flush=True)
        self._has_started = True

    def close(self) -> None:
        """Tables need no ending."""


class CsvPrinter:
    """Prints each result as rows of one CSV file."""

    def __init__(self) -> None:
        self._has_started = False

    def add(self, outcome: Outcome) -> None:
        """Print one outcome's rows. A failure is one row with its error."""
        rows: Iterable[dict[str, Any]] = [failure_entry(outcome)]
        if outcome.result:
            rows = csv_rows(outcome.result)
        print_csv(rows, CSV_COLUMNS, with_header=not self._has_started)
        self._has_started = True

    def close(self) -> None:
        """CSV needs no ending."""


class JsonPrinter:
    """Prints each result as one line of the "results" list of a JSON document."""

    def __init__(self, curves: bool = False) -> None:
        self._curves = curves
        self._has_started = False

    def add(self, outcome: Outcome) -> None:
        """Print one outcome's result, or its error."""
        if outcome.result:
            self.add_entry(outcome.result.to_dict(self._curves))
        else:
            self.add_entry(failure_entry(outcome))

    def add_entry(self, entry: dict[str, Any]) -> None:
        """Print any entry of the list."""
        before = ",\n" if self._has_started else self._opening()
        print(before + json.dumps(entry, allow_nan=False), end="", flush=True)
        self._has_started = True

    def close(self) -> None:
        """End the list and the document."""
        before = "" if self._has_started else self._opening()
        print(before + "\n]}")

    @staticmethod
    def _opening() -> str:
        """The document up to its first entry."""
        empty = json.dumps({**json_heading(), "results": []})
        return empty.removesuffix("]}") + "\n"


def json_heading() -> dict[str, Any]:
    """The keys with which every JSON document of measurements starts."""
    from ..numerics.dispersion import K  # it imports NumPy, which --help does without

    return {"schema": SCHEMA, "version": __version__, "dispersion_constant": K}


def failure_entry(outcome: Outcome) -> dict[str, Any]:
    """What JSON and CSV say of a file that failed."""
    return {"file": outcome.file, "error": outcome.error}


def print_csv(rows: Iterable[dict[str, Any]], columns: Sequence[str], with_header: bool) -> None:
    """Print these `columns` of the rows as CSV."""
    writer = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
    if with_header:
        writer.writeheader()
    for row in rows:
        writer.writerow({key: csv_cell(value) for key, value in row.items()})
