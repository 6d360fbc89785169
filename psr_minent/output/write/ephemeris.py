"""`update_par`: write a given DM, or the barycentric mean of measured ones, into an ephemeris."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from ...detect.search import SURE_SNR
from ...errors import MinentError, PathLike, UsageError, file_error
from ...io import names
from ...io.files import atomic
from ...io.files.text import Text, read_text
from ...io.par import notes as par_notes
from ...io.par import parfile
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris
from ...io.user_data import check_output
from ...numerics import barycentre, units
from ...numerics.means import total_mean
from ...options import MAX_DM, MIN_PULSAR_DM
from ...result import Estimate, Result
from .targets import copy_target

_DOPPLER = 1e-4  # the most that the Earth's motion changes a DM by, as a fraction
_OFFSET = 0.1  # no DM falls to this fraction of the ephemeris's: the rest was taken out of the data
_FAR_SIGMAS = 5.0  # total errors from the header's DM, beyond which a faint DM is not written
_FAR_FRACTION = 0.01  # unless it is within this part of the header's DM, which may be rounded


@dataclass(frozen=True)
class ParUpdate:
    """What went on the DM line, and anything about it that the user should know."""

    dm: float
    err: float | None
    notes: tuple[str, ...] = ()


def adopted_dm(result: Result, force: bool) -> tuple[float, Estimate]:
    """The topocentric DM to write, and its estimate.

    It needs `force` if its status is not ok, or if it is faint and far from the header's.
    """
    estimate = result[result.adopted]
    dm = estimate.optimum if estimate.dm is None else estimate.dm
    if dm is None or not (force or estimate.status == "ok"):
        cause = f"has the status {estimate.status}, so its DM was not written"
        cure = "try another indicator" if dm is None else "check it with --plot"
        if estimate.reason:
            rule, _, advice = estimate.reason.partition("; ")
            cause, cure = f"{cause}: {rule}", advice or cure
        raise file_error(result.file, cause, cure + ", or insist with --force" * (dm is not None))
    if not force and _is_faint_and_far(result, dm):
        cause = (
            f"has a DM of {dm:.6g} at an S/N of only {result.snr:.1f}, far from its header's "
            f"{result.header_dm:.6g}, so it was not written"
        )
        raise file_error(result.file, cause, "check it with --plot, or insist with --force")
    return dm, estimate


def _is_faint_and_far(result: Result, dm: float) -> bool:
    """Whether noise or RFI is likelier than a header that is so wrong. Search data have no DM."""
    if result.snr is None or result.snr >= SURE_SNR or result.arrival is not None:
        return False
    allowed = max(_FAR_SIGMAS * (result.err_total or 0), _FAR_FRACTION * abs(result.header_dm))
    return abs(dm - result.header_dm) > allowed


def check_not_offset(ephemeris: Ephemeris, file: str, dm: float, header_dm: float = 0.0) -> None:
    """Refuse what is left of a DM in data that were aligned, with no record of it."""
    model = parfile.to_number(ephemeris.values.get("DM", "")) or 0.0
    vouched = (known for known in (model, header_dm) if known >= MIN_PULSAR_DM)
    if dm < max(MIN_PULSAR_DM, _OFFSET * model) and not any(dm > known / 2 for known in vouched):
        cause = f"is aligned already, so its DM of {dm:.2g} is only an offset"
        raise file_error(file, cause, "measure the archives that it was made from")


def read_ephemeris(path: PathLike) -> tuple[Ephemeris, Text]:
    """An ephemeris, checked to be one, and its text."""
    text = read_text(path, "an ephemeris", parfile.MAX_BYTES)
    ephemeris = Ephemeris(os.fspath(path), text.lines())
    ephemeris.with_dm(0.0, None)
    return ephemeris, text


def update_par(
    path: PathLike,
    dm: float | Result | Sequence[Result],
    output: PathLike | None = None,
    *,
    err: float | None = None,
    force: bool = False,
    overwrite: bool = False,
) -> ParUpdate:
    """Change or add the DM line of an ephemeris, in place or in `output`. No other byte changes.

    A number is written as given, with `err` if there is one. Results of this pulsar are brought to
    the barycentre, freed of the model's other DM terms at their epochs, and averaged.
    Those whose status is not "ok" are left out unless `force` is set, and aligned portraits always.

    `output` may be a directory. It replaces an earlier update, and with `overwrite` an unrelated
    file, but never an observation, a list or another ephemeris.
    """
    ephemeris, text = read_ephemeris(path)
    if copy := copy_target(path, output):
        guard_copy(copy, path, overwrite)
    dm, err = units.to_number(dm, units.DM, "dm"), units.to_number(err, units.DM, "err")
    lines, update = _edit(ephemeris, dm, err, force)
    atomic.write_bytes(copy or path, text.encode("".join(lines)), like=path)
    return update


def edit_lines(lines: list[str], name: str, dm: float | Result, force: bool) -> list[str]:
    """The same edit for the lines of the ephemeris inside the archive `name`."""
    ephemeris = Ephemeris(f"{name} (its ephemeris)", [line + "\n" for line in lines])
    return [line.rstrip("\n") for line in _edit(ephemeris, dm, None, force)[0]]


def guard_copy(path: PathLike, original: PathLike, overwrite: bool, edited: str = "DM") -> None:
    """Refuse to put an updated copy of `original` over a file that is not an earlier one."""
    is_earlier = partial(_is_copy_of, original=original, edited=edited)
    check_output(path, overwrite, f"an earlier update of {original}", is_earlier)


def _is_copy_of(path: PathLike, original: PathLike, edited: str) -> bool:
    """Whether two ephemerides differ only in lines whose keys match the pattern `edited`."""
    try:
        one, other = (
            [
                line.rstrip()
                for line, key in zip(model.lines, model.keys)
                if not re.fullmatch(edited, key)
            ]
            for model, _ in map(read_ephemeris, (path, original))
        )
    except MinentError:
        return False
    return one == other


def _edit(
    ephemeris: Ephemeris, dm: float | Result | Sequence[Result], err: float | None, force: bool
) -> tuple[list[str], ParUpdate]:
    if isinstance(dm, Real | float | int):
        if not (abs(float(dm)) <= MAX_DM and (err is None or 0 < err <= MAX_DM)):
            raise UsageError(
                f"DM {dm} ± {err} is absurd; give a DM within ±{MAX_DM:g} and a positive error"
            )
        update = ParUpdate(float(dm), err, tuple(par_notes.for_given_dm(ephemeris)))
    else:
        update = _combine(ephemeris, [dm] if isinstance(dm, Result) else dm, force)
    lines, stale = ephemeris.with_dm(update.dm, update.err)
    notes = (*update.notes, *["the old error stays on the DM line, as none was given"] * stale)
    return lines, ParUpdate(update.dm, update.err, notes)


def _combine(ephemeris: Ephemeris, results: Sequence[Result], force: bool) -> ParUpdate:
    for result in results:
        check_pulsar(ephemeris, result.file, result.source, result.period)
    notes, refusals, used, rows = [], [], [], []
    for result in results:
        try:
            dm, estimate = adopted_dm(result, force)
            check_not_offset(ephemeris, result.file, dm, result.header_dm)
        except MinentError as refusal:
            refusals.append(refusal)
            notes.append(f"one archive is left out: {refusal}")
            continue
        position, err_sys = ephemeris.position, estimate.err_sys or 0.0
        doppler = result.doppler or barycentre.doppler(result.mjd, position)
        if doppler is None:
            err_sys = float(np.hypot(err_sys, _DOPPLER * dm))
            notes.append(
                f"{result.file} has no position or date: its DM stays topocentric, with a wider "
                "error"
            )
        terms = par_terms.dm_terms(ephemeris, result.mjd)
        notes += par_notes.at_epoch(ephemeris, result.mjd, terms)
        rows.append((dm / (doppler or 1) - sum(terms.values()), estimate.err or np.inf, err_sys))
        used.append(result)
    if not rows:
        why = refusals[0] if refusals else "no archive was measured; correct the errors above"
        raise MinentError(f"{ephemeris.name} was not updated: {why}")
    plain = float(np.mean([value for value, _, _ in rows]))
    if not abs(plain) <= MAX_DM:
        raise file_error(ephemeris.name, "has absurd DM terms", "check DM1, DM2, DMX and DMEPOCH")
    known = [row for row in rows if np.isfinite(row[1])]
    mean = total_mean(*zip(*known)) if known else None
    mjds, bands = [one.mjd for one in used], [one.band for one in used]
    notes += par_notes.for_measured_dm(ephemeris, mjds, bands, mean.err if mean else np.inf)
    if mean is None:
        return ParUpdate(plain, None, tuple(notes))
    if mean.chi2_red is not None:
        notes.append(
            f"the weighted mean of {len(known)} archives has a reduced χ² of {mean.chi2_red:.3g}"
        )
    return ParUpdate(mean.value, mean.err, tuple(notes))


def check_pulsar(ephemeris: Ephemeris, file: str, source: str, period: float | None) -> None:
    """Refuse a measurement of another pulsar than the ephemeris's."""
    if names.agree(ephemeris.names, ephemeris.period, source, period):
        return
    raise MinentError(
        f"{ephemeris.name} was not updated: it is for "
        f"{'/'.join(ephemeris.names) or 'another period'} but {file} is of "
        f"{source or 'another period'}; give archives of one pulsar"
    )
