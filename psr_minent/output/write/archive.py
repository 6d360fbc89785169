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
from ...io import atomic, bindings, timer
from ...io.binary import BinaryFile
from ...io.formats import is_array, is_fits, load, read_builtin
from ...io.psrfits import Psrfits
from ...numerics import dispersion
from ...observation import Observation
from ...options import MAX_DM, check_backend
from ...result import Result
from . import ephemeris, psrfits_edit

PROGRAM = "psr-minent"


def update_archive(
    path: PathLike,
    dm: float | Result,
    output: PathLike | None = None,
    *,
    archive_par: bool = False,
    force: bool = False,
    backend: str = "auto",
) -> float:
    """Write a topocentric DM into a folded archive, in place or to `output`, and return it.

    dm: a number, or a `Result`, which needs the status "ok" unless `force` is set.
    archive_par: also update the ephemeris inside the archive, as `update_par` would.
    backend: "auto" edits PSRFITS itself, keeping every other byte, and leaves the rest to PSRCHIVE.
    """
    name = os.fspath(path)
    value = ephemeris.adopted_dm(dm, force)[0] if isinstance(dm, Result) else float(dm)
    if not abs(value) <= MAX_DM:
        raise UsageError(f"a DM of {value:g} is absurd; keep within ±{MAX_DM:g}")
    check_backend(backend)
    file = BinaryFile(name)
    if is_array(file):
        cause = "holds arrays, which are read but not updated"
        raise file_error(name, cause, "keep the result with --json, or write it with --par")
    builtin = backend != "psrchive" and is_fits(file)
    old = read_builtin(file) if builtin else load(name, backend=backend)
    if old.period is None:
        cause = "holds search-mode data, which have no DM to update"
        raise file_error(name, cause, "keep the result with --json, or write it with --par")
    if old.header.duty < 1 and old.header.dedispersed:
        cause = "is gated and stored dedispersed, and programs differ on how to rotate a gate"
        raise file_error(name, cause, "update the file from before it was dedispersed")
    if not builtin:
        _check_for_psrchive(file, backend, archive_par, in_place=output is None)

    target = name if output is None else os.fspath(output)
    with atomic.replacing(target, like=name) as temporary:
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
        if file.gzipped and (output is None or target.endswith(".gz")):
            _compress(temporary)
    return value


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


@np.errstate(all="ignore")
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
    if (new.shape, new.header.dedispersed) != (old.shape, old.header.dedispersed):
        raise refusal("had another shape or state")
    if not math.isclose(new.header.duty, old.header.duty):
        raise refusal("had lost its gate")
    if not np.allclose(new.weights, old.weights, rtol=1e-6, atol=0):
        raise refusal("had other weights")
    for row in range(old.shape[0]):
        before, after = old.row(row), new.row(row)
        stored_at = dm - old.header_dm if old.header.dedispersed else 0.0
        if not stored_at and np.array_equal(before, after, equal_nan=True):
            continue
        delays = dispersion.delay(stored_at, old.freqs[row], old.ref_freq)
        turns = (delays + old.offsets[row] - new.offsets[row]) / (old.tsamp[row] * old.shape[2])
        allowed = 2e-3 * np.ptp(before, axis=1) + 1e-6 * abs(before).max(axis=1)
        if np.any(abs(dispersion.rotate(before, turns) - after).max(axis=1) > allowed):
            raise refusal(f"had wrong samples in row {row}")


def is_copy_of(path: PathLike, original: PathLike) -> bool:
    """Whether `path` is what an earlier update made of `original`, and so safe to replace."""
    try:
        file = BinaryFile(path)
        history = Psrfits(file).history if is_fits(file) else None
        if history is None or not history.string("PROC_CMD", -1).startswith(PROGRAM):
            return False
        one, other = read_builtin(file), read_builtin(BinaryFile(original))
    except MinentError:
        return False
    same_band = one.shape == other.shape and np.array_equal(one.freqs, other.freqs)
    return same_band and (one.source, one.mjd) == (other.source, other.mjd)
