"""Fold-mode PSRFITS, read one row at a time."""

import numpy as np

from ...errors import MinentError, damaged, file_error
from ...numerics import dispersion
from ...observation import LazyData, Observation
from ...options import ReadOptions
from ..files.limits import check_shape
from ..polarisation import summed_pols
from ..predictors import segments as predictors
from .common import Psrfits


def read(fits: Psrfits, reading: ReadOptions) -> Observation:
    """The observation in a fold-mode file. Only its small columns are read now."""
    if fits.is_calibrator:
        raise calibrator(fits.name)
    table, npol, nchan = fits.subint, fits.npol, fits.nchan
    nbin = int(fits.key("NBIN") or fits.last("NBIN"))
    check_shape(fits.name, table.nrow, npol, nchan, nbin)
    if (held := table.column("DATA").count) != npol * nchan * nbin:
        what = f"its header claims {npol} × {nchan} × {nbin} samples per row and DATA holds {held}"
        raise damaged(fits.name, what)
    fits.scaling(0)  # refuse misfitting scales now rather than at the first read
    nsum = summed_pols(fits.state, npol)

    @np.errstate(all="ignore")
    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        raw = table.cell("DATA", row, 0, nsum * nchan * nbin).reshape(nsum, nchan, nbin)
        scale, offset = fits.scaling(row)
        values = raw[..., start:stop].astype(np.float32)
        values *= scale[:nsum, :, None]
        values += offset[:nsum, :, None]
        return values[0] if nsum == 1 else values[0] + values[1]

    freqs = np.atleast_2d(reading.frequencies(fits.name, nchan, _frequencies(fits)))
    day, seconds = fits.start
    fractions = (seconds + table.scalars("OFFS_SUB")) / 86400
    aux_dm = table.scalars("AUX_DM") * (fits.last("AUX_DM_C") == 0)
    warnings = () if reading.freqs else fits.order_warnings(freqs[0])
    if not reading.freqs and (table.cell("DAT_FREQ", 0, 0, nchan) == 1).all():
        warnings += ("DAT_FREQ is unset, so PSRCHIVE's grid was assumed; --freqs overrides that",)
    try:
        periods = _periods(fits, day, fractions)
    except MinentError:
        if not reading.period:
            raise
    else:
        reading.check_time_unit(fits.name, None, float(periods.mean()))
    if reading.period:
        periods = np.array([reading.period])
    duty = _duty(fits, nbin, periods[0])
    removed_dm = fits.dm if fits.dedispersed else 0.0
    if duty < 1:
        warnings += (f"the profiles are gated, and cover {duty:.4g} of a turn",)
    if duty < 1 and removed_dm and fits.history and not fits.history.scalar("DEDISP", 0):
        removed_dm *= duty
        warnings += (
            "PSRCHIVE dedisperses a gate as if it were a whole turn, so DM "
            f"{removed_dm:.9g} was taken as removed; --removed-dm overrides that",
        )
    return Observation(
        LazyData((table.nrow, nchan, nbin), read_row, threadsafe=True),
        freqs,
        periods * duty / nbin,
        period=periods,
        weights=fits.weights(),
        removed_dm=removed_dm,
        offsets=auxiliary_delays(aux_dm, freqs),
        mjd=day + float(fractions.mean()) if day else None,
        **fits.metadata(
            dedispersed=fits.dedispersed, epochs=day + fractions, warnings=warnings, duty=duty
        ),
    )


def _duty(fits: Psrfits, nbin: int, period: float) -> float:
    """The part of a turn that the bins cover: NBIN of NBIN_PRD."""
    in_turn = fits.last("NBIN_PRD") if fits.last("NBIN_PRD") > nbin else fits.key("NBIN_PRD")
    if in_turn <= nbin:
        return 1.0
    # Scrunching can leave NBIN_PRD stale. The bins' length, or the history, then shows a turn.
    tbin = fits.key("TBIN") or fits.last("TBIN")
    if abs(tbin * nbin / period - 1) < (1 - nbin / in_turn) / 4:
        return 1.0
    if fits.key("NBIN_PRD") > nbin == fits.last("NBIN") == fits.last("NBIN_PRD"):
        scrunched = fits.history is not None and in_turn in fits.history.scalars("NBIN")
        if scrunched:
            return 1.0
    return nbin / in_turn


def calibrator(name: str) -> Exception:
    """The error for a noise-diode or flux calibrator scan, in any format."""
    return file_error(name, "is a calibrator scan, which has no DM", "give a pulsar observation")


def auxiliary_delays(aux_dm: np.ndarray, freqs: np.ndarray) -> np.ndarray | float:
    """Delays (s) of each row's auxiliary DM, which is referred to infinite frequency."""
    if not aux_dm.any():
        return 0.0
    return dispersion.delay(aux_dm[:, None], np.where(freqs > 0, freqs, np.inf))


def _frequencies(fits: Psrfits) -> np.ndarray:
    freqs = fits.per_channel("DAT_FREQ", float)
    unset = (freqs == 1).all(axis=1)
    width = fits.bandwidth / fits.nchan
    freqs[unset] = fits.centre_freq - (fits.bandwidth + width) / 2 + width * np.arange(fits.nchan)
    return freqs


def _periods(fits: Psrfits, day: int, fractions: np.ndarray) -> np.ndarray:
    polyco, chebyshev = fits.table("POLYCO"), fits.table("T2PREDICT")
    segments = []
    if polyco:
        segments = predictors.table_segments(polyco, day)
    elif chebyshev:
        segments = predictors.chebyshev_segments(chebyshev.lines(), day)
    try:
        if polyco or segments:
            periods = predictors.periods(segments, fractions * 86400)
        else:
            periods = fits.subint.scalars("PERIOD")
    except predictors.NotCovered:
        table = "POLYCO" if polyco else "T2PREDICT"
        cause = f"has no period: its {table} table does not cover the observation"
        raise file_error(fits.name, cause, "install an ephemeris with pam -E") from None
    if not np.all(periods > 0):
        cause = "has no period: no usable POLYCO or T2PREDICT table, or PERIOD column"
        raise file_error(fits.name, cause, "install an ephemeris with pam -E")
    return periods
