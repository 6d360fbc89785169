"""What `psr-minent series` prints and writes."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import explain
from ..io.user_data import OutputFile, check_outputs, figure_output
from ..pipeline.batch import Outcome
from ..series.output import dmx, dmx_edit, template_file, text, tim
from ..series.output.dmx_layout import DmxOptions
from ..series.types import DmSeries
from .printers import failure_entry, json_heading, print_csv
from .writing import Writer, named_for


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
    """Carries out --plot, --save-template, --tim and --par, with the `writer`'s options."""

    writer: Writer
    plot: str | None
    template: str | None
    tim: str | None
    dmx_options: DmxOptions

    def check(self, inputs: Sequence[str | None], others: Sequence[OutputFile]) -> None:
        """Refuse before any work a bad ephemeris, and outputs that clash or cannot be written."""
        outputs = list(others)
        if self.plot:
            outputs.append(figure_output(self._figure()))
        if self.template:
            outputs.append(template_file.template_output(self.template))
        if self.tim:
            outputs.append(tim.tim_output(self.tim))
        for model in self.writer.pars.named if self.writer.pars else ():
            dmx_edit.check_dmx_applies(model)
        self.writer.check([], inputs, outputs)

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
        by_par, found_pars = self.writer.sort_by_par(
            all_series, lambda series: (series.epochs[0].files[0], series.source, series.period)
        )
        for par, of_pulsar in by_par.items():
            succeeded &= self._try(self._write_dmx, of_pulsar, par)
        return succeeded and found_pars

    def _try(self, write: Callable[[Any, str], None], content: Any, path: str) -> bool:
        """Call `write(content, path)`, report any failure, and return whether it succeeded."""
        try:
            write(content, path)
        except Exception as error:
            self.writer.console.error(explain(path, error))
            return False
        return True

    def _check(self, outputs: Sequence[OutputFile]) -> None:
        """Check outputs whose names were not known before the work."""
        check_outputs(self.writer.inputs, outputs, self.writer.options.overwrite)

    def _figure(self) -> str:
        """The name of the figure's file."""
        from ..output.figures import figure_path

        return figure_path(self.plot or "", "series.png")

    def _draw(self, series: DmSeries, path: str) -> None:
        """Draw DM against time."""
        from ..output.figures import save
        from ..series.output.figures import series_figure

        self._check([figure_output(path)])
        if self.writer.options.dry_run:
            self.writer.report_write("the figure", path)
            return
        save(series_figure(series), path, self.writer.options.overwrite)
        self.writer.report(f"drew {path}")

    def _save_template(self, series: DmSeries, path: str) -> None:
        """Write the template, in one file for each layout of the archives."""
        layouts = template_file.template_files(series, path)
        self._check([template_file.template_output(name, series) for name in layouts])
        for name, layout in layouts.items():
            template_file.save_template(series, name, layout, self.writer.options)
            self.writer.report_write("the template", name)

    def _write_toas(self, series: DmSeries, path: str) -> None:
        """Write the .tim file."""
        self._check([tim.tim_output(path)])
        done = tim.write_tim(series, path, self.writer.options)
        for note in done.notes:
            self.writer.console.warn(note)
        noun = "TOAs" if done.count > 1 else "TOA"
        self.writer.report_write(f"{done.count} {noun}", path)

    def _write_dmx(self, all_series: Sequence[DmSeries], par: str) -> None:
        """Write the series of the ephemeris's own pulsar into it, as DMX ranges."""
        output = self.writer.par_copy_of(par)
        done = dmx.update_dmx(par, all_series, output, self.dmx_options, self.writer.options)
        for note in done.notes:
            self.writer.report(f"{par}: {note}")
        if done.changes or output:
            target = f"{output or par}: {done.added} added and {done.updated} updated"
            self.writer.report_write("DMX ranges", target, changes=done.changes)
