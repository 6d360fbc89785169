"""Options that several commands take, and the writing that `measure` and `update` share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..errors import UsageError
from ..io.files.text import read_entries, read_file_list
from ..output.write.targets import Destination, Output, check_clashes
from ..pipeline.batch import explain
from .console import Console

if TYPE_CHECKING:
    from ..result import Result

Pair = tuple[float, float] | None
Files = Annotated[
    list[str] | None,
    Argument(metavar="FILE", show_default=False, help="Archives, search-mode files or arrays."),
]
FileList = Annotated[
    str | None, Option("-M", metavar="LIST", help="A file that lists more files, one per line.")
]
Backend = Annotated[
    str, Option(metavar="auto|psrchive|builtin", help="Who reads and writes the files.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Quiet = Annotated[bool, Option("-q", "--quiet", help="No progress, notes or warnings.")]
Verbose = Annotated[bool, Option("-v", "--verbose", help="More detail.")]
InPlace = Annotated[bool, Option("-m", help="Write the DM into each archive, in place.")]
Extension = Annotated[
    str | None, Option("-e", metavar="EXT", help="Write copies with this extension.")
]
Directory = Annotated[
    str | None, Option("-O", metavar="DIR", help="Write copies into this directory.")
]
Par = Annotated[
    str | None,
    Option(metavar="FILE", help="Update this ephemeris: in place, or where -e or -O say."),
]
ArchivePar = Annotated[
    bool, Option("--archive-par", help="Also update the ephemeris inside each archive written.")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Let outputs replace unrelated files, but never data.")
]
Html = Annotated[
    str | None, Option(metavar="FILE", help="Write one page, with every figure, for a browser.")
]
DmRange = Annotated[Pair, Option(metavar="LO HI", help="Absolute DMs to search.")]
Zap = Annotated[list[str] | None, Option(metavar="0-4,30-39", help="Leave these channels out.")]
FreqRange = Annotated[Pair, Option(metavar="LO HI", help="Use this band only (MHz).")]
PeriodSearch = Annotated[
    str, Option(metavar="auto|never", help="Align sub-integrations that drift.")
]
Csv = Annotated[bool, Option("--csv", help="Print CSV.")]
Job = Annotated[
    list[str] | None,
    Option("-j", metavar="CMDS", help="psrsh commands to run before measuring."),
]
Script = Annotated[
    str | None, Option("-J", metavar="SCRIPT", help="A psrsh script to run before measuring.")
]
Jobs = Annotated[int, Option(metavar="N", min=1, max=1024, help="Worker processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster.")]


def psrsh_commands(job: list[str] | None, script: str | None) -> list[str]:
    """The commands of -j, then those in the -J script."""
    commands = [part.strip() for text in job or [] for part in text.split(",") if part.strip()]
    return commands + (read_entries(script, "a psrsh script") if script else [])


def all_files(files: list[str] | None, file_list: str | None) -> list[str]:
    """The files on the command line, then those in the -M list."""
    return [*(files or []), *(read_file_list(file_list) if file_list else [])]


@dataclass(frozen=True)
class Writer:
    """Carries out -m, -e, -O and --par. Each method reports, and returns whether it succeeded."""

    destination: Destination
    par: str | None
    archive_par: bool
    force: bool
    backend: str
    console: Console

    def check(
        self, files: Sequence[str], also_read: Sequence[str | None], others: Sequence[Output] = ()
    ) -> list[Output]:
        """Refuse clashing names and a bad ephemeris before any work. Returns all the outputs."""
        where, outputs = self.destination, list(others)
        if self.archive_par and not where.writes:
            raise UsageError("--archive-par changes archives; add -m, -e or -O")
        if where.writes:
            from ..output.write import archive

            outputs += [Output(file, where.copy_of(file), archive.guard_copy) for file in files]
        if self.par:
            from ..output.write import ephemeris

            ephemeris.read_ephemeris(self.par)
            outputs.append(Output(self.par, where.copy_of(self.par), ephemeris.guard_copy))
        check_clashes([*files, self.par, *also_read], outputs, where.overwrite)
        return outputs

    def archive(self, file: str, dm: "float | Result") -> bool:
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
        except Exception as problem:
            self.console.error(explain(file, problem))
            return False
        self.console.note(f"wrote DM {written:.9g} to {output or file}")
        return True

    def ephemeris(self, par: str, dm: "float | Sequence[Result]", err: float | None = None) -> bool:
        from ..output.table import with_error
        from ..output.write.ephemeris import update_par

        output = self.destination.copy_of(par)
        try:
            done = update_par(
                par, dm, output, err=err, force=self.force, overwrite=self.destination.overwrite
            )
        except Exception as problem:
            self.console.error(explain(par, problem))
            return False
        for note in done.notes:
            self.console.note(f"{par}: {note}")
        kind = "DM" if isinstance(dm, float) else "barycentric DM"
        self.console.note(
            f"wrote {kind} {with_error(done.dm, done.err) if done.err else done.dm} to "
            f"{output or par}"
        )
        return True
