"""From a located pulse to a `Result`: run the indicators and gather what is reported."""

from dataclasses import dataclass, replace

import numpy as np

from .estimates import estimate
from .locate import Located
from .observation import Observation
from .options import Options
from .perpulse import measure_pulses
from .pulse import Bounds
from .pulse_means import weighted_means
from .result import Cleaning, Estimate, PulseResult, Result
from .timeseries import blind
from .timeseries.bandpass import Bandpass
from .verdict import Prior
from .view import make_view


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that wrap, ready to measure, and how they map back to the file.

    axis: the start and the length of a row, in turns or seconds.
    band_of: (nchan,) the channel of `obs` that each of the file's went into, or -1.
    """

    obs: Observation
    prior: Prior
    bounds: Bounds
    found: Located
    times: np.ndarray
    axis: tuple[float, float]
    band_of: np.ndarray
    bandpass: Bandpass | None = None
    warnings: tuple[str, ...] = ()

    def by_channel(self, factors: np.ndarray) -> np.ndarray:
        """Weight factors (..., nchan of the rows) for each of the file's channels instead."""
        left_out = np.where(self.bandpass.dropped, 0, np.nan) if self.bandpass else np.nan
        return np.where(self.band_of >= 0, factors[..., self.band_of], left_out).astype("f4")


def assemble(
    obs: Observation, options: Options, rows: Rows, known: dict[str, Estimate] | None = None
) -> Result:
    """Run the indicators that are not `known` already, and report on everything."""
    found, known = rows.found, known or {}
    rest = replace(options, indicators=tuple(n for n in options.indicators if n not in known))
    pulse = replace(found.pulse, drawn=True)
    estimates = {**estimate(pulse, found.status, rest, rows.prior), **known}
    estimates = stacked = {name: estimates[name] for name in options.indicators}
    pulses: tuple[PulseResult, ...] = ()
    if options.per_pulse:
        pulses = measure_pulses(rows.obs, found, rows.prior, rows.bounds, options, rows.times)
        estimates = weighted_means(pulses, stacked)

    mask = np.where(rows.obs.weights > 0, found.factors, np.float32(np.nan))
    thinned = np.array([np.fmin.reduce(part) for part in np.array_split(mask, min(len(mask), 256))])
    before_dm = obs.header_dm if obs.period is not None else rows.obs.header_dm
    view = make_view(
        pulse,
        stacked,
        before_dm,
        rows.axis,
        obs.period is None,
        rows.by_channel(thinned),
        obs.freqs[0],
    )
    result = describe(obs, estimates, _cleaning(options.clean, mask, rows))
    return replace(
        result,
        snr=found.pulse.snr,
        period=result.period or options.period,
        warnings=(*result.warnings, *rows.warnings, *found.warnings),
        pulses=pulses,
        stacked=stacked if options.per_pulse else {},
        view=view,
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
        resolution=float(obs.tsamp.mean() / (blind.sweep_per_dm(obs) or np.nan)),
        shape=obs.shape,
        band=(float(obs.freqs.min()), float(obs.freqs.max())),
        backend=obs.header.backend,
        cleaning=cleaning,
        warnings=obs.header.warnings,
        period=None if obs.period is None else float(obs.period.mean()),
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
