"""Fold-mode PSRFITS, read one row at a time. See "Archives" in docs/formats.md."""

from dataclasses import replace

import numpy as np

from ...errors import MinentError, damaged, file_error
from ...numerics import dispersion
from ...numerics.units import SECONDS_PER_DAY
from ...observation import LazyData, Observation
from ...options import ReadOptions
from ..files.limits import check_shape
from ..polarisation import count_summed_pols
from .headers import Psrfits
from .predictor_tables import read_periods

_UNSET_FREQ = 1  # PSRCHIVE takes DAT_FREQ as unset if every channel has this value.
# The bins fill a turn if they miss it by less than this part of what the gate would leave out.
_MAX_WHOLE_TURN_MISFIT = 0.25


def read(fits: Psrfits, read_options: ReadOptions) -> Observation:
    """Open the observation in a fold-mode file. Its samples stay in the file until asked for."""
    if fits.is_calibrator:
        raise calibrator_error(fits.name)
    data = _open_profiles(fits)
    _, nchan, nbin = data.shape

    freqs = np.atleast_2d(read_options.frequencies(fits.name, nchan, _read_freqs(fits)))
    day, start_seconds = fits.start
    day_fractions = (start_seconds + fits.subint.scalars("OFFS_SUB")) / SECONDS_PER_DAY
    aux_dms = _read_aux_dms(fits)
    warnings = [] if read_options.freqs else _frequency_warnings(fits, freqs[0])
    periods = _choose_periods(fits, day_fractions * SECONDS_PER_DAY, read_options)

    duty = _gate_duty(fits, nbin, periods[0])
    removed_dm = fits.dm if fits.is_dedispersed else 0.0
    if duty < 1:
        warnings.append(f"the profiles are gated, and cover {duty:.4g} of a turn")
        if removed_dm and _was_recorded_dispersed(fits):
            removed_dm *= duty
            warnings.append(
                "PSRCHIVE dedisperses a gate as if it were a whole turn, so DM "
                f"{removed_dm:.9g} was taken as removed; --removed-dm overrides that"
            )

    return Observation(
        data=data,
        freqs=freqs,
        tsamp=periods * duty / nbin,
        period=periods,
        weights=fits.read_weights(),
        header_dm=fits.dm,
        removed_dm=removed_dm,
        ref_freq=fits.centre_freq,
        offsets=auxiliary_delays(aux_dms, freqs),
        source=fits.source,
        mjd=day + float(day_fractions.mean()) if day else None,
        position=fits.position,
        header=replace(
            fits.header(),
            dedispersed=fits.is_dedispersed,
            epochs=day + day_fractions,
            warnings=tuple(warnings),
            duty=duty,
            row_turns=count_row_turns(fits.subint.scalars("TSUBINT"), periods),
            refdm=_possibly_removed_dm(fits),
        ),
    )


def count_row_turns(durations: np.ndarray, periods: np.ndarray) -> float | None:
    """The turns in a typical row of these lengths in seconds, or None if they are unset."""
    turns = float(np.median(durations)) / float(periods[0]) if periods[0] > 0 else 0.0
    return turns if 0 < turns < np.inf else None


def _possibly_removed_dm(fits: Psrfits) -> float:
    """The DM at which an archive with no DM of its own would have been aligned, or 0 if unknown.

    That is the back end's coherent DM. One with an ephemeris is aligned by timing, at another DM.
    """
    if fits.dm or fits.table("PSRPARAM"):
        return 0.0
    return fits.coherent_dm or 0.0


def _open_profiles(fits: Psrfits) -> LazyData:
    """Check the shape of DATA, and give its total intensity as (nrow, nchan, nbin)."""
    table = fits.subint
    npol, nchan = fits.npol, fits.nchan
    nbin = int(fits.stated_number("NBIN"))
    check_shape(fits.name, table.nrow, npol, nchan, nbin)
    count = table.column("DATA").count
    if count != npol * nchan * nbin:
        claim = f"its header claims {npol} × {nchan} × {nbin} samples per row"
        raise damaged(fits.name, f"{claim} and DATA holds {count}")
    fits.read_scaling(0)  # Refuse scales that do not fit here, rather than at the first read.
    nsum = count_summed_pols(fits.state, npol)

    @np.errstate(all="ignore")
    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        raw = table.cell("DATA", row, 0, nsum * nchan * nbin).reshape(nsum, nchan, nbin)
        scale, offset = fits.read_scaling(row)
        values = raw[..., start:stop].astype(np.float32)
        values *= scale[:nsum, :, None]
        values += offset[:nsum, :, None]
        return values[0] if nsum == 1 else values[0] + values[1]

    return LazyData((table.nrow, nchan, nbin), read_row, threadsafe=True)


def _read_freqs(fits: Psrfits) -> np.ndarray:
    """Read DAT_FREQ in MHz, as (nrow or 1, nchan), with PSRCHIVE's grid where it is unset."""
    freqs = fits.read_channel_values("DAT_FREQ", float)
    is_unset = (freqs == _UNSET_FREQ).all(axis=1)
    channel_width = fits.bandwidth / fits.nchan
    # PSRCHIVE's grid lies one channel below a grid that is symmetric about the centre.
    first_freq = fits.centre_freq - (fits.bandwidth + channel_width) / 2
    freqs[is_unset] = first_freq + channel_width * np.arange(fits.nchan)
    return freqs


def _frequency_warnings(fits: Psrfits, freqs: np.ndarray) -> list[str]:
    """Warn if the first row's `freqs` (nchan,) may be flipped, or had to be assumed."""
    warnings = fits.channel_order_warnings(freqs)
    if (fits.subint.cell("DAT_FREQ", 0, 0, fits.nchan) == _UNSET_FREQ).all():
        warnings.append("DAT_FREQ is unset, so PSRCHIVE's grid was assumed; --freqs overrides that")
    return warnings


def _read_aux_dms(fits: Psrfits) -> np.ndarray:
    """Read each row's auxiliary DM, (nrow,). It is 0 if HISTORY says that it has been removed."""
    aux_dms = fits.subint.scalars("AUX_DM")
    is_removed = fits.history_number("AUX_DM_C") != 0
    return np.zeros_like(aux_dms) if is_removed else aux_dms


def _choose_periods(fits: Psrfits, seconds: np.ndarray, read_options: ReadOptions) -> np.ndarray:
    """Give the user's period as (1,), or else the file's (nrow,) at its rows' epochs, `seconds`."""
    try:
        periods = read_periods(fits, seconds)
    except MinentError:
        if read_options.period:
            return np.array([read_options.period])
        raise
    read_options.check_time_unit(fits.name, None, float(periods.mean()))
    return np.array([read_options.period]) if read_options.period else periods


def _gate_duty(fits: Psrfits, nbin: int, period: float) -> float:
    """Find the part of a turn that the bins cover: `nbin` of NBIN_PRD, or 1 if there is no gate."""
    nbin_per_turn = fits.history_number("NBIN_PRD")
    if nbin_per_turn <= nbin:
        nbin_per_turn = fits.subint_number("NBIN_PRD")
    if nbin_per_turn <= nbin:
        return 1.0
    duty = nbin / nbin_per_turn

    # Scrunching can leave NBIN_PRD stale. The bins' length, or the history, then shows a turn.
    turns_covered = fits.stated_number("TBIN") * nbin / period
    if abs(turns_covered - 1) < _MAX_WHOLE_TURN_MISFIT * (1 - duty):
        return 1.0
    history_shows_turn = nbin == fits.history_number("NBIN") == fits.history_number("NBIN_PRD")
    if history_shows_turn and fits.history and nbin_per_turn in fits.history.scalars("NBIN"):
        return 1.0
    return duty


def _was_recorded_dispersed(fits: Psrfits) -> bool:
    """Whether HISTORY's first row is not dedispersed, so that any dedispersion was PSRCHIVE's."""
    return fits.history is not None and not fits.history.scalar("DEDISP", 0)


def calibrator_error(name: str) -> MinentError:
    """The error for a noise-diode or flux calibrator scan, in any format."""
    return file_error(name, "is a calibrator scan, which has no DM", "give a pulsar observation")


def auxiliary_delays(aux_dms: np.ndarray, freqs: np.ndarray) -> np.ndarray | float:
    """The delays in seconds (nrow, nchan) that the rows' auxiliary DMs (nrow,) cause, or just 0.

    Unlike the archive's DM, an auxiliary DM is referred to infinite frequency.
    """
    if not aux_dms.any():
        return 0.0
    return dispersion.delay(aux_dms[:, None], np.where(freqs > 0, freqs, np.inf))
