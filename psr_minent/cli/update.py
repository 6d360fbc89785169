"""`psr-minent update`: write a given DM, or saved results, without measuring."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from typer import Option

from ..errors import MinentError, UsageError, explain, file_error
from ..io.files.text import beside_if_missing
from ..io.results import read_results
from ..options import MAX_DM, check_backend
from ..output.write.targets import Destination, WriteOptions
from ..result import Result
from . import flags
from .console import Console
from .writing import Writer

_Dm = Annotated[float | None, Option(metavar="X", help="Write this DM, as it is.")]
_Err = Annotated[
    float | None, Option("--err", metavar="E", help="Write this error beside it in --par.")
]
_From = Annotated[
    str | None,
    Option(
        "--from",
        metavar="RESULTS.json",
        help="Write the DMs that --json saved here: of every archive, or only of those named.",
    ),
]


def update(
    files: flags.Files = None,
    dm: _Dm = None,
    err: _Err = None,
    saved: _From = None,
    in_place: flags.InPlace = False,
    extension: flags.Extension = None,
    directory: flags.Directory = None,
    par: flags.Par = None,
    archive_par: flags.ArchivePar = False,
    dry_run: flags.DryRun = False,
    min_sigma: flags.MinSigma = 0.0,
    force: flags.Force = False,
    overwrite: flags.Overwrite = False,
    file_list: flags.FileList = None,
    backend: flags.Backend = "auto",
    quiet: flags.Quiet = False,
    verbose: Annotated[bool, Option("-v", "--verbose", hidden=True)] = False,
) -> int:
    """Write a given DM or saved results into archives (-m, -e or -O) and ephemerides (--par)."""
    files = flags.all_files(files, file_list)
    destination = Destination(in_place, extension, directory)
    options = WriteOptions(force, overwrite, min_sigma, dry_run)
    if (dm is None) == (saved is None):
        raise UsageError("give either --dm X or --from RESULTS.json; they say what to write")
    if saved is not None and err is not None:
        raise UsageError("saved results have their own errors; leave out --err")
    writer = Writer(destination, options, Console(quiet), par, archive_par, check_backend(backend))
    if dm is None:
        succeeded = _write_saved(writer, saved or "", files, file_list)
    else:
        succeeded = _write_given(writer, dm, err, files, file_list)
    return 0 if succeeded else 1


def _write_given(
    writer: Writer, dm: float, err: float | None, files: Sequence[str], file_list: str | None
) -> bool:
    """Write one DM into all the `files` and ephemerides, and return whether all went well."""
    from ..output.write.par_choice import are_one_pulsar

    pars = writer.pars
    if not (abs(dm) <= MAX_DM and (err is None or 0 < err <= MAX_DM)):
        raise UsageError(
            f"that DM or error is absurd; keep within ±{MAX_DM:g}, with a positive error"
        )
    if not (files or pars):
        raise UsageError("there is nothing to update; name archives, or --par FILE")
    if files and not writer.destination.updates_files:
        raise UsageError("nothing says where the archives go; add -m, -e EXT or -O DIR")
    if pars and (pars.found or not are_one_pulsar(pars.named)):
        raise UsageError("--dm is one pulsar's, and --par is for several; name its ephemeris")
    if writer.options.min_sigma and (files or err is None):
        raise UsageError("with --dm, --min-sigma is only for --par with --err; leave it out")
    writer.check(files, [file_list])
    succeeded = True
    for file in files:
        succeeded &= writer.write_archive(file, dm) is None
    for par in pars.files if pars else ():
        succeeded &= writer.write_par(par, dm, err)
    return succeeded


def _write_saved(writer: Writer, saved: str, files: Sequence[str], file_list: str | None) -> bool:
    """Write the `saved` results, or those of `files`, and return whether all went well."""
    writes_archives = writer.destination.updates_files
    if not (writes_archives or writer.pars):
        raise UsageError("nothing says where the DMs go; add -m, -e EXT, -O DIR or --par")
    results, failed = read_results(saved)
    results = [_with_files_found(result, saved) for result in results]
    if files:
        results = _results_of(results, files, saved)
    else:
        for file in failed:
            writer.console.warn(f"{file} was not measured, so {saved} has no DM for it")
    archives = [file for result in results for file in result.files]
    writer.check(archives, [saved, file_list])

    succeeded = True
    unchanged = []
    for result in results:
        try:
            _check_archives(result, writes_archives, writer.options.force)
        except MinentError as error:
            writer.console.error(explain(result.file, error))
            succeeded = False
            continue
        unchanged.append(result)
        for file in result.files if writes_archives else ():
            succeeded &= writer.write_archive(file, result) is None
    return writer.write_results_to_pars(unchanged) and succeeded


def _with_files_found(result: Result, saved: str) -> Result:
    """Look beside the `saved` results for any of a result's archives that are not here."""
    checksums = [(beside_if_missing(file, saved), sha) for file, sha in result.checksums]
    return replace(result, file=beside_if_missing(result.file, saved), checksums=tuple(checksums))


def _results_of(results: Sequence[Result], files: Sequence[str], saved: str) -> list[Result]:
    """Return the results of these `files`, and refuse a file that has none."""
    index_by_path = {
        os.path.realpath(file): index
        for index, result in enumerate(results)
        for file in result.files
    }
    indices = []
    for file in files:
        if os.path.realpath(file) not in index_by_path:
            raise UsageError(f"{saved} has no result for {file}; name it as it was measured")
        indices.append(index_by_path[os.path.realpath(file)])
    return [results[index] for index in dict.fromkeys(indices)]


def _check_archives(result: Result, writes_archives: bool, force: bool) -> None:
    """Refuse a result if its archives have changed. An ephemeris alone does not need them here."""
    from ..output.write.archive import check_unchanged

    is_archive = result.period is not None and result.arrival is None
    if writes_archives and is_archive and not result.checksums and not force:
        cause = "has a result with no checksum, so it may have changed since"
        raise file_error(result.file, cause, "measure it again, or insist with --force")
    for file, _ in result.checksums:
        if os.path.exists(file):
            check_unchanged(file, result)
