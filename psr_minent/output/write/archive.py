"""Give an archive a new DM, check the new file, and only then put it in place.

See "Archives" and "Safety" in docs/writing.md.
"""

import gzip
import math
import os
import shutil
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ... import __version__
from ...errors import MinentError, PathLike, UsageError, file_error
from ...io import bindings, names, pfd, timer
from ...io.files import atomic
from ...io.files.binary import BinaryFile
from ...io.files.stamp import Input, file_checksum, read_stamp
from ...io.formats import is_array, load, read_builtin
from ...io.par.parfile import Ephemeris
from ...io.psrfits.fitsfile import is_fits
from ...io.psrfits.headers import Psrfits
from ...io.user_data import OutputFile, original_input
from ...numerics.formatting import with_error
from ...observation import Observation
from ...options import MAX_DM, options_as_flags
from ...result import Result
from . import psrfits_edit
from .adopted import adopted_dm
from .ephemeris import edit_dm_line
from .read_back import DM_TOLERANCE, find_fault, verify_update
from .targets import OVERRULED_HEADER_REASON, WriteOptions, copy_target

# Two epochs that are less than this many days apart belong to one observation.
_MAX_EPOCH_DIFFERENCE = 1e-5
_GZIP_LEVEL = 6


@dataclass(frozen=True)
class ArchiveUpdate:
    """An archive's DM before and after an update, with notes that the user should read.

    is_changed: false if --min-sigma left the archive as it was.
    """

    old_dm: float
    dm: float
    is_changed: bool
    notes: tuple[str, ...]


def write_archive(
    name: str,
    given: float | Result,
    output: PathLike | None,
    options: WriteOptions,
    *,
    archive_par: bool,
    backend: str,
) -> ArchiveUpdate:
    """Write a number or a result's DM into an archive, as `update_archive` describes."""
    result = given if isinstance(given, Result) else None
    dm = adopted_dm(given, options.force) if isinstance(given, Result) else given
    if not abs(dm) <= MAX_DM:  # which refuses NaN too
        raise UsageError(f"a DM of {dm:g} is absurd; keep within ±{MAX_DM:g}")

    # 1. Read the archive, and refuse whatever cannot be done.
    version = atomic.file_version(name)
    file = BinaryFile(name)
    original = _load_updatable(file, backend)
    if result:
        _check_result_fits(result, original)
    copy_path = copy_target(name, output)
    is_builtin = _uses_builtin_writer(file, backend)
    if not is_builtin:
        _check_psrchive_can_write(file, backend, archive_par, in_place=copy_path is None)

    # 2. Decide what is to change.
    notes = []
    is_changed = True
    if result and options.is_too_small(dm - original.header_dm, result.err_total):
        ours = with_error(dm, result.err_total)
        dm = original.header_dm
        is_changed = False
        notes.append(f"its DM of {dm:.9g} stays, as {ours} is within --min-sigma of it")
    ephemeris_lines = None
    if archive_par:
        ephemeris_lines, ephemeris_notes = _edit_own_ephemeris(file, given, options)
        is_changed |= ephemeris_lines is not None
        notes += ephemeris_notes
    update = ArchiveUpdate(original.header_dm, dm, is_changed, tuple(notes))

    # 3. Write it beside its target, and check it.
    if copy_path:
        inputs = [original_input(name)]
        if result and len(result.files) > 1:
            inputs += [Input(os.path.basename(band)) for band in result.files]
        copy = archive_copy(copy_path, name, inputs)
        if options.dry_run:
            copy.check(options.overwrite)
            return update
        writing = copy.replace(options.overwrite)
    elif not is_changed:
        return update
    elif options.dry_run:
        atomic.check_writable(name)
        return update
    else:
        writing = atomic.replace_file(name, version)
    with writing as temporary:
        if not is_changed:
            with open(temporary, "wb") as out:
                out.writelines(file.blocks(0, file.size))
        elif is_builtin:
            command = _history_command(result, dm, original.header_dm)
            with open(temporary, "wb") as out:
                fits = Psrfits(file)
                psrfits_edit.write_with_dm(out, fits, original, dm, command, ephemeris_lines)
        else:
            bindings.write_with_dm(name, dm, temporary)
        verify_update(original, temporary, dm, original.header.backend)
        if file.gzipped and (copy_path is None or copy_path.endswith(".gz")):
            _gzip_in_place(temporary)
    return update


def check_unchanged(name: str, result: Result) -> None:
    """Refuse an archive whose checksum is not the one that `result` has for it, if any.

    One that has been given this very DM passes, so that a batch can be run again.
    """
    checksum = dict(result.checksums).get(name)
    if checksum is None or checksum == file_checksum(name):
        return
    header_dm = _load_as_writer_sees_it(BinaryFile(name), "auto").header_dm
    if result.dm is None or not math.isclose(header_dm, result.dm, rel_tol=DM_TOLERANCE):
        cause = "has changed since it was measured, so its DM was not written"
        raise file_error(name, cause, "measure it again")


def _edit_own_ephemeris(
    file: BinaryFile, given: float | Result, options: WriteOptions
) -> tuple[list[str] | None, list[str]]:
    """Return the new lines of the ephemeris inside an archive, or None if it stays, and notes."""
    table = Psrfits(file).table("PSRPARAM") if is_fits(file) else None
    if not table:
        return None, ["it holds no ephemeris, so only its header gets the DM"]
    old = Ephemeris(f"{file.name} (its ephemeris)", [line + "\n" for line in table.lines()])
    new, update = edit_dm_line(old, [given] if isinstance(given, Result) else given, None, options)
    notes = [f"in its ephemeris, {note}" for note in update.notes]
    if new.lines == old.lines:
        return None, notes
    was = old.values.get("DM", "none")
    notes.append(f"its ephemeris's DM goes from {was} to {new.values['DM']}")
    return [line.rstrip("\n") for line in new.lines], notes


def _uses_builtin_writer(file: BinaryFile, backend: str) -> bool:
    return backend != "psrchive" and is_fits(file)


def _load_updatable(file: BinaryFile, backend: str) -> Observation:
    """Load an archive, and refuse any kind of file whose DM cannot be updated."""
    keep_elsewhere = "keep the result with --json, or write it with --par"
    if is_array(file):
        cause = "holds arrays or text, which are read but not updated"
        raise file_error(file.name, cause, keep_elsewhere)
    obs = _load_as_writer_sees_it(file, backend)
    if obs.period is None:
        cause = "holds search-mode data, which have no DM to update"
        raise file_error(file.name, cause, keep_elsewhere)
    if obs.header.duty < 1 and obs.header.dedispersed:
        cause = "is gated and stored dedispersed, and programs differ on how to rotate a gate"
        raise file_error(file.name, cause, "update the file from before it was dedispersed")
    return obs


def _load_as_writer_sees_it(file: BinaryFile, backend: str) -> Observation:
    """Load a file with the back end that would write it.

    That matters for a .pfd file, which PSRCHIVE and the built-in reader see differently.
    """
    if _uses_builtin_writer(file, backend):
        return read_builtin(file)
    if backend == "auto" and bindings.is_installed() and pfd.recognises(file.head(64)):
        backend = "psrchive"
    return load(file.name, backend=backend)


def _check_result_fits(result: Result, archive: Observation) -> None:
    """Refuse the DM of another pulsar, or one that was measured against a corrected header."""
    period = None if archive.period is None else float(archive.period.mean())
    if not names.matches_file_pulsar([archive.source], period, result.source, result.period):
        cause = (
            f"was not updated: it is of {archive.source or 'one period'}, but {result.file} is of "
            f"{result.source or 'another period'}"
        )
        raise archive.error(cause, "give the result of this pulsar, or the DM as a number")
    if result.header_overruled and _was_measured_on(result, archive):
        cure = "correct the header first, or write the DM with --par"
        raise archive.error(f"was not updated: {OVERRULED_HEADER_REASON}", cure)


def _was_measured_on(result: Result, archive: Observation) -> bool:
    """Whether `result` is of this very observation, by its epoch or by its file's name."""
    if result.mjd and archive.mjd and abs(result.mjd - archive.mjd) < _MAX_EPOCH_DIFFERENCE:
        return True
    return result.file == archive.header.file


def _check_psrchive_can_write(
    file: BinaryFile, backend: str, archive_par: bool, in_place: bool
) -> None:
    """Refuse an update that needs PSRCHIVE, if that is not to be had or cannot do as asked."""
    if backend == "builtin" or not bindings.is_installed():
        cause = "is not PSRFITS, and writing other formats needs PSRCHIVE"
        cure = "leave out --backend builtin" if bindings.is_installed() else bindings.INSTALL_CURE
        raise file_error(file.name, cause, cure)
    if archive_par and bindings.has_ephemeris(file.name):
        cause = "would be written by PSRCHIVE, and only the built-in writer edits the ephemeris"
        cure = "leave out --archive-par, or use PSRFITS and --backend auto"
        raise file_error(file.name, cause, cure)
    if in_place and not (is_fits(file) or timer.recognises(file.head(timer.HEADER_SIZE))):
        cause = "would be replaced by a file in another format, as PSRCHIVE cannot write its own"
        raise file_error(file.name, cause, "write a copy with -e or -O")


def _history_command(result: Result | None, new_dm: float, old_dm: float) -> str:
    """Return the PROC_CMD that records an update in HISTORY, with how its DM was found."""
    origin = f"{result.adopted} DM" if result else "update --dm"
    flags = options_as_flags(result.options) if result else ""
    return f"psr-minent {__version__} {origin} {new_dm!r} (was {old_dm!r}) {flags}".rstrip()


def _gzip_in_place(path: Path) -> None:
    """Compress a file without renaming it."""
    with tempfile.TemporaryFile(dir=path.parent) as uncompressed:
        with open(path, "rb") as source:
            shutil.copyfileobj(source, uncompressed)
        uncompressed.seek(0)
        with open(path, "wb") as out, gzip.GzipFile("", "wb", _GZIP_LEVEL, out) as compressed:
            shutil.copyfileobj(uncompressed, compressed)


def archive_copy(path: str, original: str, inputs: Collection[Input] | None = None) -> OutputFile:
    """Describe the updated copy at `path` of the archive `original`."""
    if path.lower().endswith(".par"):
        raise UsageError(
            f"{path} is an ephemeris's name, and the copy is an archive; choose another name"
        )
    is_version = partial(_is_version, original)
    return OutputFile(
        path, kind="the copy of an archive", inputs=inputs, is_version=is_version, like=original
    )


def _is_version(original_path: str, path: str) -> bool:
    """Whether `path` is of the original's observation, and as we wrote it or with its samples."""
    try:
        copy = read_builtin(BinaryFile(path))
        original = _load_as_writer_sees_it(BinaryFile(original_path), "auto")
    except MinentError:
        return False
    days_apart = abs((copy.mjd or 0.0) - (original.mjd or 0.0))
    is_same_band = math.isclose(copy.freqs.mean(), original.freqs.mean(), rel_tol=1e-6)
    if not (days_apart < _MAX_EPOCH_DIFFERENCE and copy.source == original.source and is_same_band):
        return False
    return read_stamp(path) is not None or find_fault(original, copy, copy.header_dm) is None
