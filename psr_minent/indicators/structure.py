"""The structure parameter of Hessels et al. in SHRINE's form: the smoothed derivative's norm."""

import numpy as np
from scipy.fft import dct, idct

from ..model.pulse import Pulse, weighted
from ..model.uncertainty import optimum_error
from ..numerics import fourier
from ..numerics.peak import find_peak
from ._power import clear_harmonics
from .base import Indicator, IndicatorFit, IndicatorSettings

_LOOK = 33  # trial DMs at which to look for the cut-off
_SMOOTH = 6  # terms of the envelope that are averaged, so that one dip does not end it


def cutoff(cosines: np.ndarray) -> int:
    """Where the envelope of the DCT spectra (ndm, n) first falls to its noise floor."""
    envelope = np.abs(cosines).max(axis=0)
    floor = envelope[len(envelope) // 2 :].mean()
    below = np.flatnonzero(np.convolve(envelope, np.ones(_SMOOTH) / _SMOOTH, "valid") <= floor)
    return int(below[0]) + _SMOOTH - 1 if below.size else len(envelope)


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit:
    """The DM of most structure, in the sum of channels scaled to unit noise."""
    pulse = pulse.on_pulse_band
    scan, nbin = weighted(pulse, pulse.variance**-0.5), pulse.nbin
    shift = nbin // 2 - round(pulse.phase * nbin)  # a DCT does not wrap, so centre the pulse

    def cosines(dms: np.ndarray) -> np.ndarray:
        return dct(np.roll(scan.profiles(dms), shift, axis=-1).astype(float), norm="ortho")

    count = cutoff(cosines(setup.grid(pulse, len(pulse.signal_power)).dms(most=_LOOK)))
    count = max(count, 2 * clear_harmonics(pulse))  # a faint pulse can dip to the floor early
    index = np.arange(nbin)
    response = 2 * np.sin(np.pi * index / (2 * nbin)) / (1 + ((index + 1) / count) ** 6)
    grid = setup.grid(pulse, min(count, scan.nharm))
    peak = find_peak(lambda dms: np.linalg.norm(response * cosines(dms), axis=-1), grid)
    slope = idct(response**2 * cosines(np.array([peak.dm]))[0], norm="ortho") / (peak.value or 1)
    gradient = 2 * nbin * fourier.to_spectra(np.roll(slope, -shift))
    return IndicatorFit(
        peak, optimum_error(pulse, scan, gradient, peak.curvature), {"cutoff": count}
    )


INDICATOR = Indicator(fit, "structure parameter")
