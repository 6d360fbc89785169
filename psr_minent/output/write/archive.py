"""`update_archive`: give an archive a new DM, check the result, and only then put it in place."""

import gzip
import math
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
from ...io.formats import is_array, is_fits, load, read_builtin
from ...io.psrfits.common import Psrfits
from ...io.user_data import check_output
from ...numerics import dispersion, units
from ...observation import Observation
from ...options import MAX_DM, check_backend
from ...result import Result
from . import ephemeris, psrfits_edit
from .targets import OVERRULED, copy_target

PROGRAM = "psr-minent"
_SAME_EPOCH = 1e-5  # days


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
    """Write a topocentric DM into a folded archive, in place or to `output`, and return it.

    dm: a number, or a `Result` of this pulsar, which needs the status "ok" unless `force` is set.
    output: a file or a directory. It replaces an earlier update, and with `overwrite` an unrelated
        file, but never another observation, a list or an ephemeris.
    archive_par: also update the ephemeris inside the archive, as `update_par` would.
    backend: "auto" edits PSRFITS itself, keeping every other byte, and leaves the rest to PSRCHIVE.
    """
    name = os.fspath(path)
    if not isinstance(dm, Result):
        dm = float(units.to_number(dm, units.DM, "dm"))
    value = ephemeris.adopted_dm(dm, force)[0] if isinstance(dm, Result) else dm
    if not abs(value) <= MAX_DM:
        raise UsageError(f"a DM of {value:g} is absurd; keep within ±{MAX_DM:g}")
    backend = check_backend(backend)
    file = BinaryFile(name)
    if is_array(file):
        cause = "holds arrays or text, which are read but not updated"
        raise file_error(name, cause, "keep the result with --json, or write it with --par")
    builtin = backend != "psrchive" and is_fits(file)
    old = _stored_observation(file, backend)
    if old.period is None:
        cause = "holds search-mode data, which have no DM to update"
        raise file_error(name, cause, "keep the result with --json, or write it with --par")
    if old.header.duty < 1 and old.header.dedispersed:
        cause = "is gated and stored dedispersed, and programs differ on how to rotate a gate"
        raise file_error(name, cause, "update the file from before it was dedispersed")
    if isinstance(dm, Result):
        _check_result_fits(dm, old)
    if copy := copy_target(name, output):
        guard_copy(copy, name, overwrite)
    if not builtin:
        _check_for_psrchive(file, backend, archive_par, in_place=copy is None)

    with atomic.replacing(copy or name, like=name) as temporary:
        if builtin:
            how = f"{dm.adopted} DM" if isinstance(dm, Result) else "update --dm"
            edit = (
                partial(ephemeris.edit_lines, name=name, dm=dm, force=force)
                if archive_par
                else None
            )
            with open(temporary, "wb") as out:
                command = f"{PROGRAM} {__version__} {how} {value!r} (was {old.header_dm!r})"
                psrfits_edit.write_with_dm(out, Psrfits(file), old, value, command, edit)
        else:
            _write_with_psrchive(name, value, temporary)
        _verify(old, temporary, value, "builtin" if builtin else "psrchive")
        if file.gzipped and (copy is None or copy.endswith(".gz")):
            _compress(temporary)
    return value


def _stored_observation(file: BinaryFile, backend: str) -> Observation:
    """The observation as its writer sees it. PSRCHIVE's view of a .pfd is not ours."""
    if backend != "psrchive" and is_fits(file):
        return read_builtin(file)
    if backend == "auto" and bindings.module() and pfd.recognises(file.head(64)):
        backend = "psrchive"
    return load(file.name, backend=backend)


def _check_result_fits(result: Result, archive: Observation) -> None:
    """Refuse the DM of another pulsar, or one that was measured against a corrected header."""
    period = None if archive.period is None else float(archive.period.mean())
    if not names.agree([archive.source], period, result.source, result.period):
        cause = (
            f"was not updated: it is of {archive.source or 'one period'}, but {result.file} is of "
            f"{result.source or 'another period'}"
        )
        raise archive.error(cause, "give the result of this pulsar, or the DM as a number")
    same_time = result.mjd and archive.mjd and abs(result.mjd - archive.mjd) < _SAME_EPOCH
    if result.header_overruled and (same_time or result.file == archive.header.file):
        raise archive.error(f"was not updated: {OVERRULED}", "correct the header first")


def _check_for_psrchive(file: BinaryFile, backend: str, archive_par: bool, in_place: bool) -> None:
    if backend == "builtin" or not bindings.module():
        cause = "is not PSRFITS, and writing other formats needs PSRCHIVE"
        cure = "leave out --backend builtin" if bindings.module() else bindings.INSTALL
        raise file_error(file.name, cause, cure)
    if archive_par:
        cause = "would be written by PSRCHIVE, and only the built-in writer edits the ephemeris"
        raise file_error(
            file.name, cause, "leave out --archive-par, or use PSRFITS and --backend auto"
        )
    if in_place and not (is_fits(file) or timer.recognises(file.head(timer.HEADER_SIZE))):
        cause = "would be replaced by a file in another format, as PSRCHIVE cannot write its own"
        raise file_error(file.name, cause, "write a copy with -e or -O")


def _write_with_psrchive(name: str, dm: float, temporary: Path) -> None:
    archive = bindings.open_archive(name)
    with bindings.errors_of(name, "written"):
        archive.set_dispersion_measure(dm)
        if archive.get_dedispersed():
            archive.dedisperse()
        with tempfile.TemporaryDirectory(prefix=temporary.name, dir=temporary.parent) as folder:
            archive.unload(os.path.join(folder, "archive.ar"))
            next(Path(folder).iterdir()).replace(temporary)  # PSRCHIVE may choose the extension


def _compress(path: Path) -> None:
    with tempfile.TemporaryFile(dir=path.parent) as plain:
        with open(path, "rb") as source:
            shutil.copyfileobj(source, plain)
        plain.seek(0)
        with open(path, "wb") as out, gzip.GzipFile("", "wb", 6, out) as packed:
            shutil.copyfileobj(plain, packed)


def _verify(old: Observation, written: Path, dm: float, backend: str) -> None:
    """Read the new file back: it has to hold the new DM, and the old samples at that DM."""

    def refusal(what: str) -> MinentError:
        cause = f"was left unchanged, because the updated copy {what}"
        return old.error(cause, "rewrite it as current PSRFITS (pam -a PSRFITS -e fits) and retry")

    try:
        new = load(written, backend=backend)
    except MinentError as error:
        raise refusal(
            f"could not be read back ({str(error).removeprefix(str(written)).strip()})"
        ) from None
    if not math.isclose(new.header_dm, dm, rel_tol=2e-7, abs_tol=1e-12):  # Timer keeps 7 digits
        raise refusal(f"read back with DM {new.header_dm!r}")
    if what := _difference(old, new, dm):
        raise refusal(what)


@np.errstate(all="ignore")
def _difference(old: Observation, new: Observation, dm: float) -> str | None:
    """How `new` fails to be `old` with this `dm`; None if it is that."""
    if (new.shape, new.header.dedispersed) != (old.shape, old.header.dedispersed):
        return "had another shape or state"
    if not math.isclose(new.header.duty, old.header.duty):
        return "had lost its gate"
    if not np.allclose(new.weights, old.weights, rtol=1e-6, atol=0):
        return "had other weights"
    for row in range(old.shape[0]):
        before, after = old.row(row), new.row(row)
        stored_at = dm - old.header_dm if old.header.dedispersed else 0.0
        if not stored_at and np.array_equal(before, after, equal_nan=True):
            continue
        delays = dispersion.delay(stored_at, old.freqs[row], old.ref_freq)
        turns = (delays + old.offsets[row] - new.offsets[row]) / (old.tsamp[row] * old.shape[2])
        allowed = 2e-3 * np.ptp(before, axis=1) + 1e-6 * abs(before).max(axis=1)
        if np.any(abs(dispersion.rotate(before, turns) - after).max(axis=1) > allowed):
            return f"had wrong samples in row {row}"
    return None


def guard_copy(path: PathLike, original: PathLike, overwrite: bool) -> None:
    """Refuse to put an updated copy of `original` over a file that is not an earlier one."""
    if os.fspath(path).lower().endswith(".par"):
        raise UsageError(
            f"{path} is an ephemeris's name, and the copy is an archive; choose another name"
        )
    is_earlier = partial(_is_copy_of, original=original)
    check_output(path, overwrite, f"an earlier update of {original}", is_earlier)


def _is_copy_of(path: PathLike, original: PathLike) -> bool:
    """Whether `path` is an update of `original` that differs from it in its DM alone."""
    try:
        file = BinaryFile(path)
        history = Psrfits(file).history if is_fits(file) else None
        command = history.string("PROC_CMD", -1) if history else "UNKNOWN"
        copy = read_builtin(file)
        source = _stored_observation(BinaryFile(original), "auto")
    except MinentError:
        return False
    if copy.period is None or copy.shape != source.shape or copy.source != source.source:
        return False
    same_epoch = abs((copy.mjd or 0.0) - (source.mjd or 0.0)) < _SAME_EPOCH
    if not (same_epoch and np.allclose(copy.freqs, source.freqs, rtol=1e-6, atol=0)):
        return False
    # A file with no history has no mark of ours, nor has one that PSRCHIVE wrote for us.
    is_unmarked_update = command == "UNKNOWN" and copy.header_dm != source.header_dm
    if not (command.startswith(PROGRAM) or is_unmarked_update):
        return False
    return _difference(source, copy, copy.header_dm) is None
