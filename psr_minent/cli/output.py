"""Print outcomes to stdout as they arrive, so that a long batch holds none of them."""

import csv
import json
import sys
from typing import Any

from .. import __version__
from ..output.csv_rows import CSV_COLUMNS, csv_cell, csv_rows
from ..output.table import table
from ..pipeline.batch import Outcome
from ..result import SCHEMA


class Printer:
    """Tables. The subclasses print the other formats."""

    def __init__(self, verbose: bool = False, curves: bool = False) -> None:
        self.verbose, self.curves, self.count = verbose, curves, 0

    def add(self, outcome: Outcome) -> None:
        if outcome.result:
            print("\n" * bool(self.count) + table(outcome.result, self.verbose), flush=True)
            self.count += 1

    def close(self) -> None:
        """Finish the output."""


class CsvPrinter(Printer):
    def add(self, outcome: Outcome) -> None:
        writer = csv.DictWriter(sys.stdout, CSV_COLUMNS, lineterminator="\n")
        if not self.count:
            writer.writeheader()
        self.count += 1
        failure = [{"file": outcome.file, "error": outcome.error}]
        for row in csv_rows(outcome.result) if outcome.result else failure:
            writer.writerow({key: csv_cell(value) for key, value in row.items()})


class JsonPrinter(Printer):
    def add(self, outcome: Outcome) -> None:
        entry = outcome.result.to_dict(self.curves) if outcome.result else None
        self.add_entry(entry or {"file": outcome.file, "error": outcome.error})

    def add_entry(self, entry: dict[str, Any]) -> None:
        print(
            ",\n" if self.count else self._opening(),
            json.dumps(entry, allow_nan=False),
            sep="",
            end="",
            flush=True,
        )
        self.count += 1

    def close(self) -> None:
        print("" if self.count else self._opening(), "]}", sep="\n")

    @staticmethod
    def _opening() -> str:
        from ..numerics.dispersion import K

        facts = f'"schema": {SCHEMA}, "version": "{__version__}", "dispersion_constant": {K}'
        return f'{{{facts}, "results": [\n'
