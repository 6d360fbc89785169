"""Carry out -m, -e, -O and --par, for the main command and for `update`."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ..errors import MinentError, UsageError, explain, with_flags
from ..io.user_data import OutputFile, check_outputs
from ..numerics.formatting import with_error
from ..output.write.targets import Destination, WriteOptions
from ..result import Result
from .console import Console

if TYPE_CHECKING:
    from ..output.write.par_choice import ParChoice

Measured = TypeVar("Measured")


class Writer:
    """Writes DMs into archives and ephemerides, and reports on the `console` what it did."""

    def __init__(
        self,
        destination: Destination,
        options: WriteOptions,
        console: Console,
        par: Sequence[str] | None,
        archive_par: bool = False,
        backend: str = "auto",
    ) -> None:
        if archive_par and not destination.updates_files:
            raise UsageError("--archive-par changes archives; add -m, -e or -O")
        self.destination = destination
        self.options = options
        self.console = console
        self.pars: ParChoice | None = None
        self.inputs: list[str | None] = []
        self._archive_par = archive_par
        self._backend = backend
        if par:
            from ..output.write import par_choice

            self.pars = par_choice.ParChoice(par, console.warn)

    def check(
        self,
        archives: Sequence[str],
        also_read: Sequence[str | None],
        others: Sequence[OutputFile] = (),
    ) -> None:
        """Refuse before any work the outputs that clash, or that could not be written.

        archives: those that -m, -e and -O apply to.
        also_read: the run's other inputs. others: its outputs besides the writer's own.
        """
        self.inputs = [*archives, *also_read, *(self.pars.files if self.pars else ())]
        outputs = list(others)
        if self.destination.in_place and len(set(map(os.path.realpath, archives))) < len(archives):
            raise UsageError("an archive would be written twice; name each file once")
        if self.destination.makes_copies:
            from ..output.write.archive import archive_copy
            from ..output.write.par_file import par_copy

            for file in archives:
                outputs.append(archive_copy(self.destination.copy_of(file) or "", file))
            for model in self.pars.named if self.pars else ():
                outputs.append(par_copy(self.destination.copy_of(model.name) or "", model))
        check_outputs(self.inputs, outputs, self.options.overwrite)

    def write_archive(self, file: str, dm: float | Result) -> str | None:
        """Write a DM into one archive or its copy, and return the error if that failed."""
        from ..output.write.archive import check_unchanged, write_archive

        output = self.destination.copy_of(file)
        try:
            if isinstance(dm, Result):
                check_unchanged(file, dm)
            update = write_archive(
                file, dm, output, self.options, archive_par=self._archive_par, backend=self._backend
            )
        except Exception as error:
            self.console.error(explain(file, error))
            return explain(file, error)
        for note in update.notes:
            self.report(f"{file}: {note}")
        if update.is_changed or output:
            self.report_write(f"DM {update.dm:.9g}", output or file, f"{update.old_dm:.9g}")
        return None

    def write_results_to_pars(self, results: Sequence[Result]) -> bool:
        """Write each pulsar's mean DM into its ephemeris. Returns whether all went well."""
        by_par, succeeded = self.sort_by_par(
            results, lambda result: (result.file, result.source, result.period)
        )
        for par, of_pulsar in by_par.items():
            succeeded &= self.write_par(par, of_pulsar)
        return succeeded

    def sort_by_par(
        self,
        measured: Sequence[Measured],
        identify: Callable[[Measured], tuple[str, str, float | None]],
    ) -> tuple[dict[str, list[Measured]], bool]:
        """Return what goes into each ephemeris, and whether everything found its place.

        `identify` gives the file, the source and the period of each thing that was `measured`.
        """
        if self.pars is None:
            return {}, True
        if self.pars.is_one_file:
            return {self.pars.files[0]: list(measured)}, True
        by_par: dict[str, list[Measured]] = {}
        errors = []
        for one in measured:
            try:
                for par in self.pars.for_pulsar(*identify(one)):
                    by_par.setdefault(par, []).append(one)
            except MinentError as error:
                errors.append(with_flags(error))
        for model in self.pars.named:
            if model.name not in by_par:
                errors.append(f"{model.name} was not updated: no DM is of its pulsar; leave it out")
        for message in errors:
            self.console.error(message)
        return by_par, not errors

    def par_copy_of(self, par: str) -> str | None:
        """Return where the copy of an ephemeris goes, if one is made, and refuse an input."""
        output = self.destination.copy_of(par)
        if output and os.path.realpath(output) in map(os.path.realpath, filter(None, self.inputs)):
            raise MinentError(f"{output} would replace an input; choose another -e or -O")
        return output

    def write_par(self, par: str, dm: float | Sequence[Result], err: float | None = None) -> bool:
        """Write a DM into an ephemeris or its copy, and return whether that succeeded."""
        from ..output.write.ephemeris import write_dm_line

        try:
            output = self.par_copy_of(par)
            update = write_dm_line(par, dm, output, err, self.options)
        except Exception as error:
            self.console.error(explain(par, error))
            return False
        for note in update.notes:
            self.report(f"{par}: {note}")
        if update.changes:
            kind = "DM" if isinstance(dm, float) else "barycentric DM"
            value = with_error(update.dm, update.err) if update.err else update.dm
            self.report_write(f"{kind} {value}", output or par, changes=update.changes)
        elif output:
            self.report_write("an unchanged copy", output)
        return True

    def report(self, message: str) -> None:
        """Print a note. In a dry run the notes are what was asked for, so even -q prints them."""
        self.console.note(message, even_if_quiet=self.options.dry_run)

    def report_write(
        self, what: str, path: str, old: str | None = None, changes: Sequence[str] = ()
    ) -> None:
        """Say `what` was written to `path`. A dry run adds the `old` value or the `changes`."""
        if not self.options.dry_run:
            self.report(f"wrote {what} to {path}")
            return
        replacing = ", which exists" if os.path.exists(path) and not changes else ""
        self.report(
            f"would write {what} to {path}" + (f", in place of {old}" if old else replacing)
        )
        for line in changes:
            self.report(f"  {line}")


def adopted_only(result: Result) -> Result:
    """What --par needs of a result, which is little enough to keep for every file."""
    adopted = {result.adopted: replace(result[result.adopted], curve=None)}
    return replace(result, indicators=adopted, pulses=(), stacked={})


def named_for(path: str, pulsar: str | None) -> str:
    """The name of one pulsar's output among several, such as dm_J0437-4715.png for dm.png."""
    if pulsar is None:
        return str(Path(path))
    suffix = re.sub(r"[^A-Za-z0-9+.-]", "_", pulsar)
    return str(Path(path).with_stem(f"{Path(path).stem}_{suffix}"))
