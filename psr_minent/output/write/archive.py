"""Give an archive a new DM, check the new file, and only then put it in place.

See "Archives" and "Safety" in docs/writing.md.
"""

import gzip
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from ... import __version__
from ...errors import MinentError, PathLike, UsageError, file_error
from ...io import bindings, names, pfd, timer
from ...io.files import atomic
from ...io.files.binary import BinaryFile
from ...io.formats import is_array, load, read_builtin
from ...io.psrfits.fitsfile import is_fits
from ...io.psrfits.headers import Psrfits
from ...io.user_data import check_output
from ...numerics import units
from ...observation import Observation
from ...options import MAX_DM, check_backend
from ...result import Result
from . import ephemeris, psrfits_edit
from .adopted import adopted_dm
from .read_back import find_fault, verify_update
from .targets import OVERRULED_HEADER_REASON, copy_target

# The command that an update adds to HISTORY starts with this, which marks the file as an update.
_PROGRAM = "psr-minent"
# Two epochs that are less than this many days apart belong to one observation.
_MAX_EPOCH_DIFFERENCE = 1e-5
# A copy has its original's channel frequencies to this relative precision.
_FREQ_TOLERANCE = 1e-6
_GZIP_LEVEL = 6


def update_archive(
    path: PathLike,
    dm: float | Result,
    output: PathLike | None = None,
    *,
    archive_par: bool = False,
    force: bool = False,
    backend: str = "auto",
    overwrite: bool = False,
) -> float:
    """Write a topocentric DM into the folded archive at `path`, and return the DM written.

    `dm` is a number, or a `Result` of the same pulsar. A result is refused if its status is not
    "ok", or if it is faint and far from its header's DM, unless `force` is set.

    The archive is changed in place, unless `output` names a file or a directory for an updated
    copy. The copy replaces an earlier update, and with `overwrite` an unrelated file, but never
    another observation, a list of files or an ephemeris. The new file is read back and checked
    before it replaces anything.

    With `archive_par`, the ephemeris inside the archive is updated too, as `update_par` would.

    With the default `backend`, "auto", PSRFITS is edited directly and keeps every byte that need
    not change, and other formats are written by PSRCHIVE. "builtin" never uses PSRCHIVE, and
    "psrchive" always does.
    """
    name = os.fspath(path)
    if isinstance(dm, Result):
        new_dm, _ = adopted_dm(dm, force)
    else:
        dm = float(units.to_number(dm, units.DM, "dm"))
        new_dm = dm
    if not abs(new_dm) <= MAX_DM:  # which refuses NaN too
        raise UsageError(f"a DM of {new_dm:g} is absurd; keep within ±{MAX_DM:g}")
    backend = check_backend(backend)

    file = BinaryFile(name)
    original = _load_updatable(file, backend)
    if isinstance(dm, Result):
        _check_result_fits(dm, original)
    copy_path = copy_target(name, output)
    if copy_path:
        guard_copy(copy_path, name, overwrite)
    is_builtin = _uses_builtin_writer(file, backend)
    if not is_builtin:
        _check_psrchive_can_write(file, backend, archive_par, in_place=copy_path is None)

    with atomic.replace_file(copy_path or name, like=name) as temporary:
        if is_builtin:
            edit_ephemeris = None
            if archive_par:
                edit_ephemeris = partial(ephemeris.edit_lines, name=name, dm=dm, force=force)
            with open(temporary, "wb") as out:
                psrfits_edit.write_with_dm(
                    out,
                    fits=Psrfits(file),
                    obs=original,
                    dm=new_dm,
                    command=_history_command(dm, new_dm, original.header_dm),
                    edit_ephemeris=edit_ephemeris,
                )
        else:
            _write_with_psrchive(name, new_dm, temporary)
        verify_update(original, temporary, new_dm, "builtin" if is_builtin else "psrchive")
        if file.gzipped and (copy_path is None or copy_path.endswith(".gz")):
            _gzip_in_place(temporary)
    return new_dm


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
    if backend == "auto" and bindings.import_psrchive() and pfd.recognises(file.head(64)):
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
        raise archive.error(
            f"was not updated: {OVERRULED_HEADER_REASON}", "correct the header first"
        )


def _was_measured_on(result: Result, archive: Observation) -> bool:
    """Whether `result` is of this very observation, by its epoch or by its file's name."""
    if result.mjd and archive.mjd and abs(result.mjd - archive.mjd) < _MAX_EPOCH_DIFFERENCE:
        return True
    return result.file == archive.header.file


def _check_psrchive_can_write(
    file: BinaryFile, backend: str, archive_par: bool, in_place: bool
) -> None:
    """Refuse an update that needs PSRCHIVE, if that is not to be had or cannot do as asked."""
    if backend == "builtin" or not bindings.import_psrchive():
        cause = "is not PSRFITS, and writing other formats needs PSRCHIVE"
        cure = (
            "leave out --backend builtin" if bindings.import_psrchive() else bindings.INSTALL_CURE
        )
        raise file_error(file.name, cause, cure)
    if archive_par:
        cause = "would be written by PSRCHIVE, and only the built-in writer edits the ephemeris"
        cure = "leave out --archive-par, or use PSRFITS and --backend auto"
        raise file_error(file.name, cause, cure)
    if in_place and not (is_fits(file) or timer.recognises(file.head(timer.HEADER_SIZE))):
        cause = "would be replaced by a file in another format, as PSRCHIVE cannot write its own"
        raise file_error(file.name, cause, "write a copy with -e or -O")


def _history_command(given: float | Result, new_dm: float, old_dm: float) -> str:
    """Return the PROC_CMD that records an update in HISTORY, with where its DM came from."""
    origin = f"{given.adopted} DM" if isinstance(given, Result) else "update --dm"
    return f"{_PROGRAM} {__version__} {origin} {new_dm!r} (was {old_dm!r})"


def _write_with_psrchive(name: str, dm: float, temporary: Path) -> None:
    """Have PSRCHIVE write the archive `name` to `temporary`, with this DM."""
    archive = bindings.open_archive(name)
    with bindings.translate_errors(name, "written"):
        archive.set_dispersion_measure(dm)
        if archive.get_dedispersed():
            archive.dedisperse()
        # PSRCHIVE may choose the extension, so it writes into an empty folder.
        with tempfile.TemporaryDirectory(prefix=temporary.name, dir=temporary.parent) as folder:
            archive.unload(os.path.join(folder, "archive.ar"))
            unloaded = next(Path(folder).iterdir())
            unloaded.replace(temporary)


def _gzip_in_place(path: Path) -> None:
    """Compress a file without renaming it."""
    with tempfile.TemporaryFile(dir=path.parent) as uncompressed:
        with open(path, "rb") as source:
            shutil.copyfileobj(source, uncompressed)
        uncompressed.seek(0)
        with open(path, "wb") as out, gzip.GzipFile("", "wb", _GZIP_LEVEL, out) as compressed:
            shutil.copyfileobj(uncompressed, compressed)


def guard_copy(path: PathLike, original: PathLike, overwrite: bool) -> None:
    """Refuse to put an updated copy of `original` over a file that is not an earlier one."""
    if os.fspath(path).lower().endswith(".par"):
        raise UsageError(
            f"{path} is an ephemeris's name, and the copy is an archive; choose another name"
        )
    is_earlier = partial(_is_update_of, original_path=original)
    check_output(path, overwrite, f"an earlier update of {original}", is_earlier)


def _is_update_of(path: PathLike, original_path: PathLike) -> bool:
    """Whether `path` is an update of the original archive that differs from it in its DM alone."""
    try:
        file = BinaryFile(path)
        last_command = _last_command(file)
        copy = read_builtin(file)
        original = _load_as_writer_sees_it(BinaryFile(original_path), "auto")
    except MinentError:
        return False
    if not _is_same_observation(copy, original):
        return False
    is_marked = last_command.startswith(_PROGRAM)
    # A file with no history has no mark of ours, nor has one that PSRCHIVE wrote for us.
    is_unmarked_update = last_command == "UNKNOWN" and copy.header_dm != original.header_dm
    if not (is_marked or is_unmarked_update):
        return False
    return find_fault(original, copy, copy.header_dm) is None


def _last_command(file: BinaryFile) -> str:
    """Return the last PROC_CMD in a file's HISTORY, or "UNKNOWN" if it has no such table."""
    history = Psrfits(file).history if is_fits(file) else None
    return history.string("PROC_CMD", -1) if history else "UNKNOWN"


def _is_same_observation(copy: Observation, original: Observation) -> bool:
    """Whether `copy` is folded, and has the shape, source, epoch and channels of `original`."""
    if copy.period is None or copy.shape != original.shape or copy.source != original.source:
        return False
    days_apart = abs((copy.mjd or 0.0) - (original.mjd or 0.0))
    if not days_apart < _MAX_EPOCH_DIFFERENCE:
        return False
    return np.allclose(copy.freqs, original.freqs, rtol=_FREQ_TOLERANCE, atol=0)
