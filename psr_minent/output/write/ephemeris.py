"""Put a given DM, or the barycentric mean of measured ones, on an ephemeris's DM line.

See "Ephemerides" in docs/writing.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np

from ...errors import MinentError, PathLike, UsageError, file_error, with_flags
from ...io.files.stamp import Input
from ...io.par import chromatic, parfile
from ...io.par import notes as par_notes
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, indexed_key
from ...io.user_data import observation_input
from ...numerics.formatting import with_error
from ...numerics.means import total_mean
from ...numerics.observatory import doppler_towards
from ...options import MAX_DM
from ...result import Result
from . import par_rules
from .adopted import adopted_dm, offset_refusal
from .par_file import ParFile
from .targets import WriteOptions

# The Earth's motion changes a DM by at most this fraction.
_MAX_DOPPLER_FRACTION = 1e-4
# A DM that has no error is taken to be uncertain in this many of its last digits.
_UNCERTAIN_DIGITS = 2
# A DMX value that is moved is written with no more decimals than this.
_MAX_DMX_DECIMALS = 12


@dataclass(frozen=True)
class ParUpdate:
    """The DM and error that are now on the DM line, with notes that the user should read.

    changes: each line that was taken out, after "- ", and put in, after "+ ". There are none if the
        old DM stays.
    """

    dm: float
    err: float | None
    notes: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _DmLineEstimate:
    """The value for the DM line at which the model's delay across the band is one result's."""

    result: Result
    subbands: chromatic.SubBandShares
    dm: float
    err: float  # the statistical error, which is infinite if there is none
    err_sys: float


def write_dm_line(
    path: PathLike,
    dm: float | Sequence[Result],
    output: PathLike | None,
    err: float | None,
    options: WriteOptions,
) -> ParUpdate:
    """Write a number with its `err`, or the mean of results, as `update_par` describes."""
    par = ParFile(path)
    edited, update = edit_dm_line(par.model, dm, err, options)
    used: list[Input] = []
    unused: list[Input] = []
    for result in dm if isinstance(dm, Sequence) else ():
        inputs = used if result.status == "ok" or options.force else unused
        inputs += [observation_input(file, result.mjd, result.band) for file in result.files]
    return replace(update, changes=par.save(edited, output, options, used, unused))


def edit_dm_line(
    ephemeris: Ephemeris, dm: float | Sequence[Result], err: float | None, options: WriteOptions
) -> tuple[Ephemeris, ParUpdate]:
    """Return the ephemeris with the new DM, unless its own should stay, and what it then has."""
    mjds: list[float] = []
    if isinstance(dm, Real | float | int):
        update = _given_dm(ephemeris, float(dm), err)
        options.check_has_error(err)
    else:
        estimates, notes = _estimates_from_results(ephemeris, dm, options.force)
        update = _average(ephemeris, estimates, notes, options.force)
        mjds = [estimate.result.mjd for estimate in estimates if estimate.result.mjd]

    is_measured = isinstance(dm, Sequence)
    old_dm = parfile.parse_number(ephemeris.values.get("DM", ""))
    if old_dm is not None:
        old_err = _error_of_old_dm(ephemeris, old_dm, mjds) if is_measured else None
        reason = _reason_to_keep(update, old_dm, old_err, options)
        if reason:
            return ephemeris, ParUpdate(old_dm, ephemeris.error("DM"), (*update.notes, reason))

    lines, has_old_error = ephemeris.lines_with_dm(update.dm, update.err)
    edited = Ephemeris(ephemeris.name, lines)
    notes = list(update.notes)
    if has_old_error:
        notes.append("the old error stays on the DM line, as none was given")
    if is_measured and old_dm is not None:
        change = edited.number_or_zero("DM") - old_dm
        edited, count = _hold_other_ranges(edited, change, mjds)
        if count:
            notes.append(f"{count} DMX ranges move by {-change:+.6g}, so that their totals stay")
    return edited, replace(update, notes=tuple(notes))


def _given_dm(ephemeris: Ephemeris, dm: float, err: float | None) -> ParUpdate:
    if not (abs(dm) <= MAX_DM and (err is None or 0 < err <= MAX_DM)):
        raise UsageError(
            f"DM {dm} ± {err} is absurd; give a DM within ±{MAX_DM:g} and a positive error"
        )
    return ParUpdate(dm, err, notes=tuple(par_notes.notes_for_given_dm(ephemeris)))


def _error_of_old_dm(ephemeris: Ephemeris, dm: float, mjds: Sequence[float]) -> float:
    """Return the DM line's error, or else its digits', or that of DMX at these `mjds` if less."""
    last_digit = int(Decimal(repr(dm)).as_tuple().exponent)
    from_line = ephemeris.error("DM") or 10.0 ** (last_digit + _UNCERTAIN_DIGITS)
    from_ranges = []
    for mjd in mjds:
        errors = [
            ephemeris.error(indexed_key("DMX_", index))
            for index in par_terms.ranges_at(ephemeris, mjd)
        ]
        from_ranges.append(max(filter(None, errors), default=np.inf))
    return min(from_line, max(from_ranges, default=np.inf))


def _reason_to_keep(
    new: ParUpdate, old_dm: float, old_err: float | None, options: WriteOptions
) -> str | None:
    """Say why the old DM should stay, or return None if it should not."""
    change = new.dm - old_dm
    ours = with_error(new.dm, new.err)
    if options.is_too_small(change, new.err):
        return f"its DM of {old_dm:.9g} stays, as {ours} is within --min-sigma of it"
    if options.force or old_err is None or new.err is None:
        return None
    if old_err < new.err and par_rules.agree(change, old_err, new.err):
        return (
            f"its DM of {old_dm:.9g} stays, as it is more precise than the measured {ours} and "
            "agrees with it; --force writes that"
        )
    return None


def _hold_other_ranges(
    ephemeris: Ephemeris, change: float, mjds: Sequence[float]
) -> tuple[Ephemeris, int]:
    """Take the DM line's `change` out of the DMX ranges that were measured at other epochs.

    Returns the ephemeris, and the number of ranges that moved.
    """
    if not change or "DMMODEL" in ephemeris.values:
        return ephemeris, 0
    ranges = par_terms.mjd_ranges(ephemeris)
    lines = list(ephemeris.lines)
    moved: list[tuple[float, float]] = []
    for index in sorted(ranges, key=lambda index: ranges[index][0] - ranges[index][1]):
        start, stop = ranges[index]
        key = indexed_key("DMX_", index)
        holds_an_epoch = any(start <= mjd <= stop for mjd in mjds)
        # Ranges that overlap add, so one within a longer one has moved with that.
        has_moved = any(first <= (start + stop) / 2 <= last for first, last in moved)
        if holds_an_epoch or has_moved or not ephemeris.error(key):
            continue
        value = round(ephemeris.number_or_zero(key) - change, _MAX_DMX_DECIMALS)
        line_index = ephemeris.line_indices[key]
        lines[line_index], _ = parfile.line_with_value(lines[line_index], value, None)
        moved.append((start, stop))
    return Ephemeris(ephemeris.name, lines), len(moved)


def _estimates_from_results(
    ephemeris: Ephemeris, results: Sequence[Result], force: bool
) -> tuple[list[_DmLineEstimate], list[str]]:
    """Return the DM line that each usable result asks for, and notes on all the results.

    The whole update is refused if any result is of another pulsar, or if none is usable.
    """
    for result in results:
        par_rules.check_pulsar(ephemeris, result.file, result.source, result.period)

    estimates = []
    notes = []
    refusals = []
    for result in results:
        try:
            topocentric_dm = adopted_dm(result, force)
            if result.is_offset:
                raise offset_refusal(result.file, topocentric_dm)
            par_rules.check_not_offset(ephemeris, result.file, topocentric_dm, result.header_dm)
        except MinentError as refusal:
            refusals.append(with_flags(refusal))
            notes.append(f"one archive is left out: {refusals[-1]}")
            continue
        estimate, estimate_notes = _estimate_dm_line(ephemeris, result, topocentric_dm)
        estimates.append(estimate)
        notes += estimate_notes
    if not estimates:
        reason = refusals[0] if refusals else "there is no DM to write; correct the errors above"
        raise MinentError(f"{ephemeris.name} was not updated: {reason}")
    return estimates, notes


def _estimate_dm_line(
    ephemeris: Ephemeris, result: Result, topocentric_dm: float
) -> tuple[_DmLineEstimate, list[str]]:
    """Bring a DM to the barycentre, and subtract what the model's other terms add to it."""
    notes = []
    err_sys = result.err_sys or 0.0
    doppler = result.doppler or doppler_towards(result.mjd, ephemeris.position)
    if doppler is None:
        err_sys = float(np.hypot(err_sys, _MAX_DOPPLER_FRACTION * topocentric_dm))
        notes.append(
            f"{result.file} has no position or date: its DM stays topocentric, with a wider error"
        )
    subbands = chromatic.subbands_or_flat(result.subbands, result.band)
    other_terms = par_terms.dm_terms(ephemeris, result.mjd)
    fd_dm = chromatic.fd_dm(ephemeris, subbands)
    notes += par_notes.notes_for_epoch(ephemeris, result.mjd, other_terms)
    notes += par_notes.notes_for_fd(ephemeris, fd_dm)
    estimate = _DmLineEstimate(
        result=result,
        subbands=subbands,
        dm=topocentric_dm / (doppler or 1) - sum(other_terms.values()) - fd_dm,
        err=result.err or np.inf,
        err_sys=err_sys,
    )
    return estimate, notes


def _average(
    ephemeris: Ephemeris,
    estimates: Sequence[_DmLineEstimate],
    earlier_notes: Sequence[str],
    force: bool,
) -> ParUpdate:
    """Take the weighted mean of the estimates that have errors, or the plain mean if none has."""
    dm = float(np.mean([estimate.dm for estimate in estimates]))
    if not abs(dm) <= MAX_DM:
        raise file_error(ephemeris.name, "has absurd DM terms", "check DM1, DMX, DMEPOCH and FD1")

    notes = list(earlier_notes)
    err = None
    with_errors = [estimate for estimate in estimates if np.isfinite(estimate.err)]
    if with_errors:
        mean = total_mean(
            [estimate.dm for estimate in with_errors],
            [estimate.err for estimate in with_errors],
            [estimate.err_sys for estimate in with_errors],
        )
        dm, err = mean.value, mean.err
        if mean.chi2_red is not None:
            notes.append(
                f"the weighted mean of {len(with_errors)} archives has a reduced χ² of "
                f"{mean.chi2_red:.3g}"
            )
    measurements = [(estimate.result.mjd, estimate.subbands) for estimate in estimates]
    notes += par_rules.check_unevaluated_terms(ephemeris, measurements, err or np.inf, force)
    mjds = [mjd for mjd, _ in measurements if mjd is not None]
    notes += par_notes.notes_on_programs(ephemeris, mjds, err or np.inf)
    return ParUpdate(dm=dm, err=err, notes=tuple(notes))
