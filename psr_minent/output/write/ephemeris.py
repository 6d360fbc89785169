"""`update_par`: write a given DM, or the barycentric mean of measured ones, into an ephemeris."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...catalogue import names
from ...errors import MinentError, PathLike, UsageError, file_error
from ...io import atomic, parfile
from ...io.parfile import Ephemeris
from ...io.text import Text, read_text
from ...numerics import barycentre, stats
from ...options import MAX_DM
from ...result import Result

_DOPPLER = 1e-4  # the most that the Earth's motion changes a DM by, as a fraction


@dataclass(frozen=True)
class ParUpdate:
    """What went on the DM line, and anything about it that the user should know."""

    dm: float
    err: float | None
    notes: tuple[str, ...] = ()


def adopted_dm(result: Result, force: bool) -> tuple[float, float | None]:
    """The topocentric DM to write, and its error. A status other than ok needs `force`."""
    estimate = result[result.adopted]
    dm = estimate.optimum if estimate.dm is None else estimate.dm
    if dm is None or not (force or estimate.status == "ok"):
        cause = f"has the status {estimate.status}, so its DM was not written"
        cure = (
            "try another indicator"
            if dm is None
            else "check it with --plot, or insist with --force"
        )
        raise file_error(result.file, cause, cure)
    return dm, estimate.err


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
) -> ParUpdate:
    """Change or add the DM line of an ephemeris, in place or in `output`. No other byte changes.

    A number is written as given, with `err` if there is one. Results of this pulsar are brought to
    the barycentre, freed of the model's DM1, DM2, ... and DMX at their epochs, and averaged.
    Those whose status is not "ok" are left out unless `force` is set.
    """
    ephemeris, text = read_ephemeris(path)
    lines, update = _edit(ephemeris, dm, err, force)
    atomic.write_bytes(path if output is None else output, text.encode("".join(lines)), like=path)
    return update


def edit_lines(lines: list[str], name: str, dm: float | Result, force: bool) -> list[str]:
    """The same edit for the lines of the ephemeris inside the archive `name`."""
    ephemeris = Ephemeris(f"{name} (its ephemeris)", [line + "\n" for line in lines])
    return [line.rstrip("\n") for line in _edit(ephemeris, dm, None, force)[0]]


def is_copy_of(path: PathLike, original: PathLike) -> bool:
    """Whether two ephemerides differ in their DM lines alone."""
    try:
        one, other = (
            [line for line in read_ephemeris(name)[0].lines if line.upper().split()[:1] != ["DM"]]
            for name in (path, original)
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
        update = ParUpdate(float(dm), err)
        if any(key == "DM1" or key.startswith("DMX_") for key in ephemeris.values):
            update = ParUpdate(
                float(dm), err, ("the model's DM1, DM2 or DMX terms add to this DM",)
            )
    else:
        update = _combine(ephemeris, [dm] if isinstance(dm, Result) else dm, force)
    lines, stale = ephemeris.with_dm(update.dm, update.err)
    notes = (*update.notes, *["the old error stays on the DM line, as none was given"] * stale)
    return lines, ParUpdate(update.dm, update.err, notes)


def _combine(ephemeris: Ephemeris, results: Sequence[Result], force: bool) -> ParUpdate:
    for result in results:
        _check_pulsar(ephemeris, result)
    notes, values, errors, refusals = [], [], [], []
    for result in results:
        try:
            dm, err = adopted_dm(result, force)
        except MinentError as refusal:
            refusals.append(refusal)
            notes.append(f"{result.file} is left out, as its status is {result.status}")
            continue
        doppler = result.doppler or barycentre.doppler(result.mjd, ephemeris.position)
        if doppler is None:
            err = err and float(np.hypot(err, _DOPPLER * dm))
            notes.append(
                f"{result.file} has no position or date: its DM stays topocentric, with a wider "
                "error"
            )
        terms = ephemeris.dm_terms(result.mjd)
        if terms:
            notes.append(
                f"at MJD {result.mjd:.3f} the model adds {sum(terms.values()):+.6g} through "
                f"{', '.join(terms)}, which is allowed for so that its total is the measured DM"
            )
        values.append(dm / (doppler or 1) - sum(terms.values()))
        errors.append(err or np.inf)
    if not values:
        why = refusals[0] if refusals else "no archive was measured; correct the errors above"
        raise MinentError(f"{ephemeris.name} was not updated: {why}")
    if others := ephemeris.other_dm_terms():
        notes.append(f"{', '.join(others)} may also add to the model's DM, and is not allowed for")
    if not abs(np.mean(values)) <= MAX_DM:
        raise file_error(ephemeris.name, "has absurd DM terms", "check DM1, DM2, DMX and DMEPOCH")
    known = np.isfinite(errors)
    if not known.any():
        return ParUpdate(float(np.mean(values)), None, tuple(notes))
    mean = stats.weighted_mean(np.array(values)[known], np.array(errors)[known])
    if mean.chi2_red is not None:
        notes.append(
            f"the weighted mean of {known.sum()} archives has a reduced χ² of {mean.chi2_red:.3g}"
        )
    return ParUpdate(mean.value, mean.err, tuple(notes))


def _check_pulsar(ephemeris: Ephemeris, result: Result) -> None:
    """Names that differ, as a B name and a J name do, pass only if the periods agree."""
    if any(names.same(name, result.source) for name in ephemeris.names):
        return
    possible = all(names.may_be_same(name, result.source) for name in ephemeris.names)
    if result.period and ephemeris.period:
        if possible and abs(result.period / ephemeris.period - 1) < 1e-3:
            return
    elif not (ephemeris.names and result.source):
        return
    raise MinentError(
        f"{ephemeris.name} was not updated: it is for "
        f"{'/'.join(ephemeris.names) or 'another period'} but {result.file} is of "
        f"{result.source or 'another period'}; give archives of one pulsar"
    )
