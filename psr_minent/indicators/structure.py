"""The structure parameter of Hessels et al. in SHRINE's form: the smoothed derivative's norm."""

import numpy as np
from scipy.fft import dct, idct

from .. import fourier
from ..options import Options
from ..peak import find_peak
from ..pulse import Pulse
from . import Fit, Indicator
from ._power import clear_harmonics

_LOOK = 33  # trial DMs at which to look for the cut-off


def cutoff(cosines: np.ndarray) -> int:
    """Where the envelope of the DCT spectra (ndm, n) first falls to its noise floor."""
    envelope = np.abs(cosines).max(axis=0)
    floor = envelope[len(envelope) // 2 :].mean()
    below = np.flatnonzero(np.convolve(envelope, np.ones(6) / 6, "valid") <= floor)
    return int(below[0]) + 5 if below.size else len(envelope)


def fit(pulse: Pulse, options: Options) -> Fit:
    """The DM of most structure, in the sum of channels scaled to unit noise."""
    pulse = pulse.lit
    scan, nbin = pulse.weighted(pulse.variance**-0.5), pulse.nbin
    shift = nbin // 2 - round(pulse.phase * nbin)  # a DCT does not wrap, so centre the pulse

    def cosines(dms: np.ndarray) -> np.ndarray:
        return dct(np.roll(scan.profiles(dms), shift, axis=-1).astype(float), norm="ortho")

    count = cutoff(cosines(pulse.grid(len(pulse.signal)).dms(most=_LOOK)))
    count = max(count, 2 * clear_harmonics(pulse))  # a faint pulse can dip to the floor early
    index = np.arange(nbin)
    response = 2 * np.sin(np.pi * index / (2 * nbin)) / (1 + ((index + 1) / count) ** 6)
    grid = pulse.grid(min(count, scan.nharm))
    peak = find_peak(lambda dms: np.linalg.norm(response * cosines(dms), axis=-1), grid)
    slope = idct(response**2 * cosines(np.array([peak.dm]))[0], norm="ortho") / (peak.value or 1)
    gradient = 2 * nbin * fourier.to_spectra(np.roll(slope, -shift))
    return Fit(peak, pulse.error(scan, gradient, peak.curvature), {"cutoff": count})


INDICATOR = Indicator(fit, "structure parameter")
