"""Gather what is reported into a `Result`."""

from dataclasses import replace

import numpy as np

from ..observation import Observation
from ..options import Options
from ..prepare.stream import sweep_per_dm
from ..result import Cleaning, Estimate, PulseResult, Result
from .blanks import with_blanks
from .blends import allow_for_blend
from .figure_data import make_view
from .pulse_means import weighted_means
from .rows import Rows
from .subints import with_subints

_MASK_ROWS = 256  # in the figure


def summarise(
    rows: Rows, options: Options, stacked: dict[str, Estimate], pulses: tuple[PulseResult, ...]
) -> Result:
    """The result, from the estimates of the rows' sum and of any single `pulses`."""
    obs, found, folded = rows.whole, rows.found, rows.whole.period is not None
    stacked, notes = allow_for_blend(stacked, found) if rows.period is None else (stacked, ())
    mask = np.where(rows.obs.weights > 0, found.factors, np.float32(np.nan))
    parts = np.array_split(mask, min(len(mask), _MASK_ROWS))
    view = make_view(
        found.pulse,
        stacked,
        obs.header_dm if folded else rows.obs.header_dm,
        rows.axis,
        not folded,
        rows.by_channel(np.array([np.fmin.reduce(part) for part in parts])),
        obs.freqs[0],
    )
    estimates = stacked
    if options.per_pulse:
        estimates, on_mean = weighted_means(pulses, stacked, found.pulse)
        notes += on_mean
    result = describe(obs, estimates, _cleaning(options.clean, mask, rows))
    timed = not folded and found.status != "no_detection"
    best_period, best_period_err = rows.best_period
    return replace(
        result,
        best_period=best_period,
        best_period_err=best_period_err,
        snr=found.pulse.snr,
        period=result.period or rows.given_period,
        period_source=rows.period_source,
        arrival=rows.arrival if timed else None,
        warnings=(*result.warnings, *rows.warnings, *found.warnings, *notes),
        pulses=pulses,
        stacked=stacked if options.per_pulse else {},
        view=with_blanks(with_subints(view, rows), rows),
    )


def describe(obs: Observation, estimates: dict[str, Estimate], cleaning: Cleaning) -> Result:
    """A result with only the estimates and the facts of the observation."""
    return Result(
        file=obs.header.file,
        source=obs.source,
        mjd=obs.mjd,
        header_dm=obs.header_dm,
        doppler=obs.doppler,
        indicators=estimates,
        snr=None,
        resolution=float(obs.tsamp.mean() / (sweep_per_dm(obs) or np.nan)),
        shape=obs.shape,
        band=(float(obs.freqs.min()), float(obs.freqs.max())),
        backend=obs.header.backend,
        cleaning=cleaning,
        warnings=obs.header.warnings,
        period=None if obs.period is None else float(obs.period.mean()),
        header_overruled=obs.header.overruled,
    )


def _cleaning(method: str, mask: np.ndarray, rows: Rows) -> Cleaning:
    """`mask` (nrow, nchan of the rows) holds weight factors, and NaN where there are no data."""
    by_band, by_row = np.fmax.reduce(mask, axis=0), np.fmax.reduce(mask, axis=1)
    channels = rows.by_channel(by_band)
    return Cleaning(
        method,
        dropped_channels=tuple(np.flatnonzero(channels == 0).tolist()),
        downweighted_channels=tuple(np.flatnonzero((channels > 0) & (channels < 1)).tolist()),
        dropped_rows=tuple(np.flatnonzero(by_row == 0).tolist()),
        dropped_harmonics=tuple((rows.found.birdies + 1).tolist()),
        flagged_profiles=int(np.count_nonzero((mask < by_band) & (by_row > 0)[:, None])),
    )
