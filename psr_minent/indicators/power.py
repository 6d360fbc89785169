"""DM-power's statistic: one DM for each band of fluctuation frequency, and their weighted mean.

See "The other indicators" in docs/method.md.
"""

from dataclasses import replace
from itertools import pairwise
from typing import TypedDict

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.means import weighted_mean
from ..numerics.peak import DmGrid
from .base import Indicator, IndicatorFit, IndicatorSettings
from .weighted_power import fit_power

# The harmonics that hold signal are split into at most this many logarithmic bands.
_MAX_BANDS = 10
# With fewer σ of excess power than this, a band's peak may be the noise's.
_MIN_BAND_SIGMAS = 5.0


class _HarmonicBandFit(TypedDict):
    """The DM of one band, as it is reported. `harmonics` holds the band's first and last."""

    harmonics: list[int]
    dm: float
    err: float


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Find the mean DM of the bands of harmonics; None if no band has a clear peak.

    The curve that is returned with it is that of all harmonics together.
    """
    grid = settings.grid(pulse, len(pulse.signal_power))
    overall_peak, _ = fit_power(pulse, pulse.matched_scan, pulse.wiener_weights, grid)
    bands = _fit_bands(pulse, overall_peak.dm)
    if not bands:
        return None

    dms = np.array([band["dm"] for band in bands])
    errors = np.array([band["err"] for band in bands])
    mean_dm = weighted_mean(dms, errors).value
    dm = float(np.clip(mean_dm, settings.bounds.low, settings.bounds.high))
    return IndicatorFit(
        peak=replace(overall_peak, dm=dm, is_at_edge=overall_peak.is_at_edge or dm != mean_dm),
        err=float(np.sum(errors**-2) ** -0.5),
        details={"bands": bands},
    )


def _fit_bands(pulse: Pulse, overall_dm: float) -> list[_HarmonicBandFit]:
    """Find the peak near `overall_dm` of the power in each band of harmonics that holds signal."""
    nharm = len(pulse.signal_power)
    powers = fourier.power(pulse.spectrum[:nharm]) / pulse.noise_spectrum[:nharm]
    edges = np.unique(np.rint(np.geomspace(1, nharm + 1, _MAX_BANDS + 1)).astype(int)) - 1

    bands = []
    for start, stop in pairwise(edges):
        if stats.excess_sigma(powers[start:stop].mean(), stop - start) < _MIN_BAND_SIGMAS:
            continue
        is_in_band = np.arange(stop) >= start
        step = 1 / (2 * stop * pulse.turns_per_dm)
        grid = DmGrid(centre=overall_dm, half_width=step, step=step)
        peak, err = fit_power(pulse, pulse.matched_scan, is_in_band, grid)
        if not peak.is_at_edge and 0 < err < np.inf:
            harmonics = [int(start) + 1, int(stop)]
            bands.append(_HarmonicBandFit(harmonics=harmonics, dm=peak.dm, err=err))
    return bands


INDICATOR = Indicator(fit, label="fluctuation power")
