"""`psr-minent update`"""

from typing import Annotated

from typer import Option

from ..errors import UsageError
from ..options import MAX_DM, check_backend
from ..output.write.targets import Destination
from . import shared
from .console import Console


def update(
    dm: Annotated[float, Option(metavar="X", help="The DM to write, as it is.")],
    files: shared.Files = None,
    err: Annotated[float | None, Option("--err", metavar="E", help="Its error, for --par.")] = None,
    in_place: shared.InPlace = False,
    extension: shared.Extension = None,
    directory: shared.Directory = None,
    par: shared.Par = None,
    archive_par: shared.ArchivePar = False,
    overwrite: shared.Overwrite = False,
    file_list: shared.FileList = None,
    backend: shared.Backend = "auto",
    quiet: shared.Quiet = False,
    verbose: Annotated[bool, Option("-v", "--verbose", hidden=True)] = False,
    force: Annotated[bool, Option("--force", hidden=True)] = False,
) -> int:
    """Write a given DM into archives (with -m, -e or -O) and into an ephemeris (with --par)."""
    files = shared.all_files(files, file_list)
    destination = Destination(in_place, extension, directory, overwrite)
    backend = check_backend(backend)
    if not (abs(dm) <= MAX_DM and (err is None or 0 < err <= MAX_DM)):
        raise UsageError(
            f"that DM or error is absurd; keep within ±{MAX_DM:g}, with a positive error"
        )
    if not (files or par):
        raise UsageError("there is nothing to update; name archives, or --par FILE")
    if files and not destination.writes:
        raise UsageError("nothing says where the archives go; add -m, -e EXT or -O DIR")
    writer = shared.Writer(destination, par, archive_par, force, backend, Console(quiet))
    writer.check(files, [file_list])
    done = [writer.archive(file, dm) for file in files]
    done += [writer.ephemeris(par, dm, err)] if par else []
    return 0 if all(done) else 1
