"""`psr-minent update`, and the writing of a DM that it shares with the main command."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import UsageError, explain
from ..numerics.formatting import with_error
from ..options import MAX_DM, check_backend
from ..output.write.targets import Destination, PlannedOutput, check_clashes
from ..result import Result
from . import flags
from .console import Console


def update(
    dm: Annotated[float, Option(metavar="X", help="Write this DM, as it is.")],
    files: flags.Files = None,
    err: Annotated[
        float | None, Option("--err", metavar="E", help="Write this error beside it in --par.")
    ] = None,
    in_place: flags.InPlace = False,
    extension: flags.Extension = None,
    directory: flags.Directory = None,
    par: flags.Par = None,
    archive_par: flags.ArchivePar = False,
    overwrite: flags.Overwrite = False,
    file_list: flags.FileList = None,
    backend: flags.Backend = "auto",
    quiet: flags.Quiet = False,
    verbose: Annotated[bool, Option("-v", "--verbose", hidden=True)] = False,
    force: Annotated[bool, Option("--force", hidden=True)] = False,
) -> int:
    """Write a given DM into archives (with -m, -e or -O) and into an ephemeris (with --par)."""
    files = flags.all_files(files, file_list)
    destination = Destination(in_place, extension, directory, overwrite)
    backend = check_backend(backend)
    if not (abs(dm) <= MAX_DM and (err is None or 0 < err <= MAX_DM)):
        raise UsageError(
            f"that DM or error is absurd; keep within ±{MAX_DM:g}, with a positive error"
        )
    if not (files or par):
        raise UsageError("there is nothing to update; name archives, or --par FILE")
    if files and not destination.updates_files:
        raise UsageError("nothing says where the archives go; add -m, -e EXT or -O DIR")
    writer = Writer(
        destination=destination,
        par=par,
        archive_par=archive_par,
        force=force,
        backend=backend,
        console=Console(quiet),
    )
    writer.check(files, [file_list])
    succeeded = True
    for file in files:
        succeeded &= writer.write_archive(file, dm)
    if par:
        succeeded &= writer.write_par(par, dm, err)
    return 0 if succeeded else 1


@dataclass(frozen=True)
class Writer:
    """Carries out -m, -e, -O and --par, and reports on the `console` what it did."""

    destination: Destination
    par: str | None
    archive_par: bool
    force: bool
    backend: str
    console: Console

    def check(
        self,
        files: Sequence[str],
        also_read: Sequence[str | None],
        others: Sequence[PlannedOutput] = (),
    ) -> list[PlannedOutput]:
        """Refuse clashing names and a bad ephemeris before any work, and return all the outputs.

        also_read: the run's inputs besides `files`. others: its outputs besides the writer's own.
        """
        destination = self.destination
        outputs = list(others)
        if self.archive_par and not destination.updates_files:
            raise UsageError("--archive-par changes archives; add -m, -e or -O")
        if destination.updates_files:
            from ..output.write import archive

            for file in files:
                outputs.append(PlannedOutput(file, destination.copy_of(file), archive.guard_copy))
        if self.par:
            from ..output.write import ephemeris

            ephemeris.read_ephemeris(self.par)
            outputs.append(
                PlannedOutput(self.par, destination.copy_of(self.par), ephemeris.guard_copy)
            )
        check_clashes([*files, self.par, *also_read], outputs, destination.overwrite)
        return outputs

    def write_archive(self, file: str, dm: float | Result) -> bool:
        """Write a DM into one archive or its copy, and return whether that succeeded."""
        from ..output.write.archive import update_archive

        output = self.destination.copy_of(file)
        try:
            written = update_archive(
                file,
                dm,
                output,
                archive_par=self.archive_par,
                force=self.force,
                backend=self.backend,
                overwrite=self.destination.overwrite,
            )
        except Exception as error:
            self.console.error(explain(file, error))
            return False
        self.console.note(f"wrote DM {written:.9g} to {output or file}")
        return True

    def write_par(self, par: str, dm: float | Sequence[Result], err: float | None = None) -> bool:
        """Write a DM into an ephemeris or its copy, and return whether that succeeded."""
        from ..output.write.ephemeris import update_par

        output = self.destination.copy_of(par)
        try:
            written = update_par(
                par, dm, output, err=err, force=self.force, overwrite=self.destination.overwrite
            )
        except Exception as error:
            self.console.error(explain(par, error))
            return False
        for note in written.notes:
            self.console.note(f"{par}: {note}")
        kind = "DM" if isinstance(dm, float) else "barycentric DM"
        value = with_error(written.dm, written.err) if written.err else written.dm
        self.console.note(f"wrote {kind} {value} to {output or par}")
        return True


def named_for(path: str, pulsar: str | None) -> str:
    """The name of one pulsar's output among several, such as dm_J0437-4715.png for dm.png."""
    if pulsar is None:
        return str(Path(path))
    suffix = re.sub(r"[^A-Za-z0-9+.-]", "_", pulsar)
    return str(Path(path).with_stem(f"{Path(path).stem}_{suffix}"))
