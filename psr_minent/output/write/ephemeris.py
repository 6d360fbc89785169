"""Write a given DM, or the barycentric mean of measured ones, into an ephemeris.

See "Ephemerides" in docs/writing.md.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from ...errors import MinentError, PathLike, UsageError, file_error, with_flags
from ...io import names
from ...io.files import atomic
from ...io.files.text import DecodedText, read_text
from ...io.par import notes as par_notes
from ...io.par import parfile
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris
from ...io.user_data import check_output
from ...numerics import units
from ...numerics.means import total_mean
from ...numerics.observatory import doppler_towards
from ...options import MAX_DM, MIN_PULSAR_DM
from ...result import Estimate, Result
from .adopted import adopted_dm
from .targets import copy_target

# The Earth's motion changes a DM by at most this fraction.
_MAX_DOPPLER_FRACTION = 1e-4
# No DM falls below this fraction of the ephemeris's, unless the rest was taken out of the data.
_MIN_MODEL_DM_FRACTION = 0.1


@dataclass(frozen=True)
class ParUpdate:
    """The DM and error that went on the DM line, with notes that the user should read."""

    dm: float
    err: float | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _DmLineEstimate:
    """The value for the DM line at which the model's total DM equals one result's."""

    result: Result
    dm: float
    err: float  # the statistical error, which is infinite if there is none
    err_sys: float
    notes: list[str]


def update_par(
    path: PathLike,
    dm: float | Result | Sequence[Result],
    output: PathLike | None = None,
    *,
    err: float | None = None,
    force: bool = False,
    overwrite: bool = False,
) -> ParUpdate:
    """Change or add the DM line of the ephemeris at `path`. No other byte changes.

    `dm` is a number, a `Result` of this pulsar, or several results. A number is written as given,
    with the error `err` if there is one. Results are brought to the barycentre, freed of the
    model's other DM terms at their epochs, and averaged. A result is left out if its status is not
    "ok", or if it is faint and far from its header's DM, unless `force` is set. The result of an
    aligned portrait is always left out.

    The ephemeris is changed in place, unless `output` names a file or a directory for an updated
    copy. The copy replaces an earlier update, and with `overwrite` an unrelated file, but never an
    observation, a list of files or another ephemeris.

    The value returned has the `dm` and `err` that were written, and `notes` on how they were found.
    """
    ephemeris, text = read_ephemeris(path)
    copy_path = copy_target(path, output)
    if copy_path:
        guard_copy(copy_path, path, overwrite)
    dm = units.to_number(dm, units.DM, "dm")
    err = units.to_number(err, units.DM, "err")
    lines, update = _edit_dm_line(ephemeris, dm, err, force)
    atomic.write_bytes(copy_path or path, text.encode("".join(lines)), like=path)
    return update


def edit_lines(lines: list[str], name: str, dm: float | Result, force: bool) -> list[str]:
    """Make the edit of `update_par` in the ephemeris inside the archive `name`.

    Neither `lines` nor the lines returned have line ends.
    """
    ephemeris = Ephemeris(f"{name} (its ephemeris)", [line + "\n" for line in lines])
    edited_lines, _ = _edit_dm_line(ephemeris, dm, None, force)
    return [line.rstrip("\n") for line in edited_lines]


def read_ephemeris(path: PathLike) -> tuple[Ephemeris, DecodedText]:
    """Read an ephemeris and its text, and refuse one whose DM line could not be written."""
    text = read_text(path, "an ephemeris", parfile.MAX_EPHEMERIS_BYTES)
    ephemeris = Ephemeris(os.fspath(path), text.lines())
    ephemeris.lines_with_dm(0.0, None)  # a trial edit, which raises whatever the real one would
    return ephemeris, text


def _edit_dm_line(
    ephemeris: Ephemeris, dm: float | Result | Sequence[Result], err: float | None, force: bool
) -> tuple[list[str], ParUpdate]:
    """Return the ephemeris's lines with the new DM, and what was put on the DM line."""
    if isinstance(dm, Real | float | int):
        is_sane_dm = abs(float(dm)) <= MAX_DM
        if not (is_sane_dm and (err is None or 0 < err <= MAX_DM)):
            raise UsageError(
                f"DM {dm} ± {err} is absurd; give a DM within ±{MAX_DM:g} and a positive error"
            )
        update = ParUpdate(
            dm=float(dm), err=err, notes=tuple(par_notes.notes_for_given_dm(ephemeris))
        )
    else:
        results = [dm] if isinstance(dm, Result) else dm
        estimates, notes = _estimates_from_results(ephemeris, results, force)
        update = _average(ephemeris, estimates, notes)

    lines, has_old_error = ephemeris.lines_with_dm(update.dm, update.err)
    if has_old_error:
        note = "the old error stays on the DM line, as none was given"
        update = replace(update, notes=(*update.notes, note))
    return lines, update


def _estimates_from_results(
    ephemeris: Ephemeris, results: Sequence[Result], force: bool
) -> tuple[list[_DmLineEstimate], list[str]]:
    """Return the DM line that each usable result asks for, and notes on all the results.

    The whole update is refused if any result is of another pulsar, or if none is usable.
    """
    for result in results:
        check_pulsar(ephemeris, result.file, result.source, result.period)

    estimates = []
    notes = []
    refusals = []
    for result in results:
        try:
            topocentric_dm, adopted = adopted_dm(result, force)
            check_not_offset(ephemeris, result.file, topocentric_dm, result.header_dm)
        except MinentError as refusal:
            refusals.append(with_flags(refusal))
            notes.append(f"one archive is left out: {refusals[-1]}")
            continue
        estimate = _estimate_dm_line(ephemeris, result, topocentric_dm, adopted)
        estimates.append(estimate)
        notes += estimate.notes
    if not estimates:
        reason = refusals[0] if refusals else "no archive was measured; correct the errors above"
        raise MinentError(f"{ephemeris.name} was not updated: {reason}")
    return estimates, notes


def _estimate_dm_line(
    ephemeris: Ephemeris, result: Result, topocentric_dm: float, adopted: Estimate
) -> _DmLineEstimate:
    """Bring a DM to the barycentre, and subtract the model's other DM terms at its epoch."""
    notes = []
    err_sys = adopted.err_sys or 0.0
    position = ephemeris.position
    doppler = result.doppler or doppler_towards(result.mjd, position)
    if doppler is None:
        err_sys = float(np.hypot(err_sys, _MAX_DOPPLER_FRACTION * topocentric_dm))
        notes.append(
            f"{result.file} has no position or date: its DM stays topocentric, with a wider error"
        )
    total_dm = topocentric_dm / (doppler or 1)
    other_terms = par_terms.dm_terms(ephemeris, result.mjd)
    notes += par_notes.notes_for_epoch(ephemeris, result.mjd, other_terms)
    return _DmLineEstimate(
        result=result,
        dm=total_dm - sum(other_terms.values()),
        err=adopted.err or np.inf,
        err_sys=err_sys,
        notes=notes,
    )


def _average(
    ephemeris: Ephemeris, estimates: Sequence[_DmLineEstimate], earlier_notes: Sequence[str]
) -> ParUpdate:
    """Take the weighted mean of the estimates that have errors, or the plain mean if none has."""
    unweighted_dm = float(np.mean([estimate.dm for estimate in estimates]))
    if not abs(unweighted_dm) <= MAX_DM:
        raise file_error(ephemeris.name, "has absurd DM terms", "check DM1, DM2, DMX and DMEPOCH")

    notes = list(earlier_notes)
    mjds = [estimate.result.mjd for estimate in estimates]
    bands = [estimate.result.band for estimate in estimates]
    with_errors = [estimate for estimate in estimates if np.isfinite(estimate.err)]
    if not with_errors:
        notes += par_notes.notes_for_measured_dm(ephemeris, mjds, bands, np.inf)
        return ParUpdate(dm=unweighted_dm, err=None, notes=tuple(notes))

    mean = total_mean(
        [estimate.dm for estimate in with_errors],
        [estimate.err for estimate in with_errors],
        [estimate.err_sys for estimate in with_errors],
    )
    notes += par_notes.notes_for_measured_dm(ephemeris, mjds, bands, mean.err)
    if mean.chi2_red is not None:
        notes.append(
            f"the weighted mean of {len(with_errors)} archives has a reduced χ² of "
            f"{mean.chi2_red:.3g}"
        )
    return ParUpdate(dm=mean.value, err=mean.err, notes=tuple(notes))


def check_pulsar(ephemeris: Ephemeris, file: str, source: str, period: float | None) -> None:
    """Refuse a measurement of another pulsar than the ephemeris's."""
    if names.matches_file_pulsar(ephemeris.names, ephemeris.period, source, period):
        return
    raise MinentError(
        f"{ephemeris.name} was not updated: it is for "
        f"{'/'.join(ephemeris.names) or 'another period'} but {file} is of "
        f"{source or 'another period'}; give archives of one pulsar"
    )


def check_not_offset(ephemeris: Ephemeris, file: str, dm: float, header_dm: float = 0.0) -> None:
    """Refuse a DM that is only an offset, as the data were aligned with no record of it.

    Such a DM is too low for a pulsar, or far below the ephemeris's. A low DM is accepted if it is
    over half of a pulsar's DM that the ephemeris or the header gives. See "What is refused" in
    docs/writing.md.
    """
    model_dm = parfile.parse_number(ephemeris.values.get("DM", "")) or 0.0
    is_too_low = dm < max(MIN_PULSAR_DM, _MIN_MODEL_DM_FRACTION * model_dm)
    is_borne_out = any(
        known_dm >= MIN_PULSAR_DM and dm > known_dm / 2 for known_dm in (model_dm, header_dm)
    )
    if is_too_low and not is_borne_out:
        cause = f"is aligned already, so its DM of {dm:.2g} is only an offset"
        raise file_error(file, cause, "measure the archives that it was made from")


def guard_copy(path: PathLike, original: PathLike, overwrite: bool, edited: str = "DM") -> None:
    """Refuse to put an updated copy of `original` over a file that is not an earlier one.

    edited: a regular expression for the keys of the lines that an update may change.
    """
    is_earlier = partial(_is_update_of, original_path=original, edited_keys=edited)
    check_output(path, overwrite, f"an earlier update of {original}", is_earlier)


def _is_update_of(path: PathLike, original_path: PathLike, edited_keys: str) -> bool:
    """Whether two ephemerides differ only in lines whose keys match the pattern `edited_keys`."""
    try:
        return _unedited_lines(path, edited_keys) == _unedited_lines(original_path, edited_keys)
    except MinentError:
        return False


def _unedited_lines(path: PathLike, edited_keys: str) -> list[str]:
    """Read the lines of an ephemeris whose keys do not match the pattern `edited_keys`."""
    ephemeris, _ = read_ephemeris(path)
    return [
        line.rstrip()
        for line, key in zip(ephemeris.lines, ephemeris.keys)
        if not re.fullmatch(edited_keys, key)
    ]
