"""What `psr-minent series` prints and writes."""

import csv
import json
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .. import __version__
from ..numerics.dispersion import K
from ..output.csv_rows import csv_cell
from ..output.write import ephemeris
from ..output.write.targets import Destination, Output, check_clashes, guard_figure
from ..pipeline.batch import Outcome, explain
from ..result import SCHEMA
from ..series.output import dmx, dmx_ranges, save_template, text, tim
from ..series.output.dmx_layout import Ranges
from ..series.types import Series
from .console import Console


def print_series(found: Sequence[Series], failed: Sequence[Outcome], form: str) -> None:
    """To stdout, in the `form` "table", "json" or "csv"."""
    if form == "json":
        document = {
            **{"schema": SCHEMA, "version": __version__, "dispersion_constant": K},
            "series": [one.to_dict() for one in found],
            "failed": [{"file": one.file, "error": one.error} for one in failed],
        }
        print(json.dumps(document, indent=1, allow_nan=False))
    elif form == "csv":
        writer = csv.DictWriter(sys.stdout, text.CSV_COLUMNS, lineterminator="\n")
        writer.writeheader()
        for row in (row for one in found for row in text.csv_rows(one)):
            writer.writerow({key: csv_cell(value) for key, value in row.items()})
    elif found:
        print("\n\n".join(map(text.table, found)))


@dataclass(frozen=True)
class Outputs:
    """Carries out --plot, --save-template, --tim and --par. None may replace one of `inputs`."""

    inputs: Sequence[str | None]
    plot: str | None
    template: str | None
    tim: str | None
    ordinary_toas: bool
    par: str | None
    ranges: Ranges
    destination: Destination
    console: Console

    def check(self) -> list[Output]:
        """Refuse clashing names and a bad ephemeris before any work. Returns the outputs."""
        outputs = []
        if self.plot:
            outputs.append(Output("--plot", self._figure(), guard_figure))
        if self.template:
            outputs.append(Output("a template", self.template, save_template.guard_template))
        if self.tim:
            outputs.append(Output("--tim", self.tim, tim.guard_tim))
        if self.par:
            dmx_ranges.check(ephemeris.read_ephemeris(self.par)[0])
            outputs.append(Output(self.par, self.destination.copy_of(self.par), dmx.guard_copy))
        check_clashes(self.inputs, outputs, self.destination.overwrite)
        return outputs

    def write(self, found: Sequence[Series]) -> bool:
        """Returns whether all was written. Several pulsars' files get their names as a suffix."""
        jobs: list[tuple[str, Callable[[str], None]]] = []
        for one in found:
            suffix = f"_{re.sub(r'[^A-Za-z0-9+.-]', '_', one.source)}" * (len(found) > 1)
            for path, job in (
                (self.plot and self._figure(), self._draw),
                (self.template, self._save),
                (self.tim, self._write_toas),
            ):
                if path:
                    name = str(Path(path).with_stem(Path(path).stem + suffix))
                    jobs.append((name, partial(job, one)))
        if self.par:
            jobs.append((self.par, partial(self._update, found)))
        succeeded = True
        for name, work in jobs:
            try:
                work(name)
            except Exception as problem:
                self.console.error(explain(name, problem))
                succeeded = False
        return succeeded

    def _figure(self) -> str:
        from ..output.figures import figure_path

        return figure_path(self.plot or "", "series.png")

    def _draw(self, series: Series, path: str) -> None:
        from ..output.figures import save
        from ..series.output.figures import series_figure

        save(series_figure(series), path)
        self.console.note(f"drew {path}")

    def _save(self, series: Series, path: str) -> None:
        overwrite = self.destination.overwrite
        for name, layout in save_template.template_files(series, path).items():
            check_clashes(self.inputs, [Output("a template", name)], overwrite)
            save_template.save_template(series, name, layout, overwrite)
            self.console.note(f"wrote the template to {name}")

    def _write_toas(self, series: Series, path: str) -> None:
        check_clashes(self.inputs, [Output("--tim", path)], self.destination.overwrite)
        done = tim.write_tim(series, path, self.ordinary_toas, self.destination.overwrite)
        for note in done.notes:
            self.console.warn(note)
        self.console.note(f"wrote {done.count} TOA{'s' * (done.count > 1)} to {path}")

    def _update(self, found: Sequence[Series], par: str) -> None:
        output = self.destination.copy_of(par)
        done = dmx.update_dmx(par, found, output, self.destination.overwrite, self.ranges)
        for note in done.notes:
            self.console.note(f"{par}: {note}")
        counts = f"{done.added} added and {done.updated} updated"
        self.console.note(f"wrote DMX ranges to {output or par}: {counts}")
