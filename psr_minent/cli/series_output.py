"""What `psr-minent series` prints and writes."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import explain
from ..output.write import ephemeris
from ..output.write.targets import Destination, PlannedOutput, check_clashes, guard_figure
from ..pipeline.batch import Outcome
from ..series.output import dmx, dmx_edit, template_file, text, tim
from ..series.output.dmx_layout import DmxOptions
from ..series.types import DmSeries
from .console import Console
from .printers import failure_entry, json_heading, print_csv
from .writing import named_for


def print_series(
    all_series: Sequence[DmSeries], failed: Sequence[Outcome], as_json: bool, as_csv: bool
) -> None:
    """Print each pulsar's series to stdout, as tables unless JSON or CSV is asked for."""
    if as_json:
        document = {
            **json_heading(),
            "series": [series.to_dict() for series in all_series],
            "failed": [failure_entry(outcome) for outcome in failed],
        }
        print(json.dumps(document, indent=1, allow_nan=False))
    elif as_csv:
        rows = (row for series in all_series for row in text.csv_rows(series))
        print_csv(rows, text.CSV_COLUMNS, with_header=True)
    elif all_series:
        print("\n\n".join(map(text.table, all_series)))


@dataclass(frozen=True)
class SeriesWriter:
    """Carries out --plot, --save-template, --tim and --par. None may replace one of `inputs`."""

    inputs: Sequence[str | None]
    plot: str | None
    template: str | None
    tim: str | None
    par: str | None
    dmx_options: DmxOptions
    destination: Destination
    console: Console

    def check(self) -> list[PlannedOutput]:
        """Refuse clashing names and a bad ephemeris before any work. Returns the outputs."""
        outputs = []
        if self.plot:
            outputs.append(PlannedOutput("--plot", self._figure(), guard_figure))
        if self.template:
            outputs.append(PlannedOutput("a template", self.template, template_file.guard_template))
        if self.tim:
            outputs.append(PlannedOutput("--tim", self.tim, tim.guard_tim))
        if self.par:
            dmx_edit.check_dmx_applies(ephemeris.read_ephemeris(self.par)[0])
            outputs.append(
                PlannedOutput(self.par, self.destination.copy_of(self.par), dmx.guard_copy)
            )
        check_clashes(self.inputs, outputs, self.destination.overwrite)
        return outputs

    def write(self, all_series: Sequence[DmSeries]) -> bool:
        """Write every output, and return whether all succeeded.

        If there are several pulsars, their files get their names as a suffix.
        """
        succeeded = True
        for series in all_series:
            pulsar = series.source if len(all_series) > 1 else None
            if self.plot:
                succeeded &= self._try(self._draw, series, named_for(self._figure(), pulsar))
            if self.template:
                succeeded &= self._try(
                    self._save_template, series, named_for(self.template, pulsar)
                )
            if self.tim:
                succeeded &= self._try(self._write_toas, series, named_for(self.tim, pulsar))
        if self.par:
            succeeded &= self._try(self._write_dmx, all_series, self.par)
        return succeeded

    def _try(self, write: Callable[[Any, str], None], content: Any, path: str) -> bool:
        """Call `write(content, path)`, report any failure, and return whether it succeeded."""
        try:
            write(content, path)
        except Exception as error:
            self.console.error(explain(path, error))
            return False
        return True

    def _figure(self) -> str:
        """The name of the figure's file."""
        from ..output.figures import figure_path

        return figure_path(self.plot or "", "series.png")

    def _draw(self, series: DmSeries, path: str) -> None:
        """Draw DM against time."""
        from ..output.figures import save
        from ..series.output.figures import series_figure

        save(series_figure(series), path)
        self.console.note(f"drew {path}")

    def _save_template(self, series: DmSeries, path: str) -> None:
        """Write the template, in one file for each layout of the archives."""
        overwrite = self.destination.overwrite
        for name, layout in template_file.template_files(series, path).items():
            check_clashes(self.inputs, [PlannedOutput("a template", name)], overwrite)
            template_file.save_template(series, name, layout, overwrite)
            self.console.note(f"wrote the template to {name}")

    def _write_toas(self, series: DmSeries, path: str) -> None:
        """Write the .tim file."""
        check_clashes(self.inputs, [PlannedOutput("--tim", path)], self.destination.overwrite)
        done = tim.write_tim(series, path, self.destination.overwrite)
        for note in done.notes:
            self.console.warn(note)
        noun = "TOAs" if done.count > 1 else "TOA"
        self.console.note(f"wrote {done.count} {noun} to {path}")

    def _write_dmx(self, all_series: Sequence[DmSeries], par: str) -> None:
        """Write the series of the ephemeris's own pulsar into it, as DMX ranges."""
        output = self.destination.copy_of(par)
        done = dmx.update_dmx(par, all_series, output, self.destination.overwrite, self.dmx_options)
        for note in done.notes:
            self.console.note(f"{par}: {note}")
        counts = f"{done.added} added and {done.updated} updated"
        self.console.note(f"wrote DMX ranges to {output or par}: {counts}")
