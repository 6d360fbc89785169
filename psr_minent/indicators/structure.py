"""The structure parameter of Hessels et al. in SHRINE's form: the smoothed derivative's norm.

Both the smoothing and the derivative are factors on the profile's discrete cosine transform (DCT).
See "The other indicators" in docs/method.md.
"""

import numpy as np
from scipy.fft import dct, idct

from ..model.pulse import Pulse, weigh_channels
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from ..numerics.peak import find_peak
from ..numerics.wiener import wiener_gain
from .base import Indicator, IndicatorFit, IndicatorSettings, optimum_error
from .weighted_power import count_clear_harmonics

# The cut-off is sought at up to this many trial DMs.
_MAX_CUTOFF_TRIALS = 33
# This many terms of the DCT's envelope are averaged, so that one dip does not end it.
_ENVELOPE_TERMS = 6
# The low-pass filter is 1 / (1 + (term / cut-off) ** this).
_LOW_PASS_EXPONENT = 6


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit:
    """Find the DM of most structure, in the sum of the channels scaled to unit noise."""
    pulse = pulse.on_pulse_band
    scan = weigh_channels(pulse, pulse.variance**-0.5)
    nbin = pulse.nbin
    shift = nbin // 2 - round(pulse.phase * nbin)  # A DCT does not wrap, so the pulse is centred.

    def cosine_spectra(dms: np.ndarray) -> np.ndarray:
        return dct(np.roll(scan.profiles(dms), shift, axis=-1).astype(float), norm="ortho")

    cutoff_dms = settings.grid(pulse, len(pulse.signal_power)).dms(max_trials=_MAX_CUTOFF_TRIALS)
    cutoff = _find_cutoff(cosine_spectra(cutoff_dms))
    # A faint pulse can dip to the floor early. There are two cosines for each harmonic.
    cutoff = max(cutoff, 2 * count_clear_harmonics(pulse))
    response = _smoothed_derivative_response(nbin, cutoff)

    def structure(dms: np.ndarray) -> np.ndarray:
        return np.linalg.norm(response * cosine_spectra(dms), axis=-1)

    peak = find_peak(structure, settings.grid(pulse, min(cutoff, scan.nharm)))

    # The error needs the statistic's gradient by the profile, and then by its spectrum.
    best_cosines = cosine_spectra(np.array([peak.dm]))[0]
    norm = peak.value if peak.value != 0 else 1
    gradient_by_bin = idct(response**2 * best_cosines, norm="ortho") / norm
    gradient = 2 * nbin * fourier.to_spectra(np.roll(gradient_by_bin, -shift))
    # The derivative favours noise, whose ripples make a faint pulse's peak look sharper than it is.
    # The pulse alone, once filtered, makes it look blunter. Their geometric mean is calibrated.
    signal_curvature = max(_signal_curvature(pulse, scan.at(peak.dm), gradient), 0)
    curvature = min(peak.curvature, np.sqrt(peak.curvature * signal_curvature))
    err = optimum_error(pulse, scan, gradient, curvature)
    return IndicatorFit(peak=peak, err=err, details={"cutoff": cutoff})


def _signal_curvature(pulse: Pulse, aligned: WeightedScan, gradient: np.ndarray) -> float:
    """The curvature that the pulse alone gives a statistic with this `gradient` by the spectrum.

    A small error δ in DM lowers harmonic k of the signal by a fraction (2πk δ)² V / 2, where V is
    the variance of the channels' slopes, weighted by their flux.
    """
    nharm = len(pulse.signal_power)
    signal = aligned.spectra[:, :nharm].sum(axis=0) * wiener_gain(pulse.signal_power)
    angular_rates = 2 * np.pi * fourier.harmonic_numbers(nharm)
    slope_variance = aligned.slopes**2 @ aligned.flux / aligned.flux.sum()
    return float((gradient[:nharm].conj() * signal).real @ angular_rates**2 * slope_variance)


def _find_cutoff(cosine_spectra: np.ndarray) -> int:
    """The term at which the envelope of the DCTs (ndm, nbin) first falls to its noise floor."""
    envelope = np.abs(cosine_spectra).max(axis=0)
    floor = envelope[len(envelope) // 2 :].mean()
    smoothed = np.convolve(envelope, np.ones(_ENVELOPE_TERMS) / _ENVELOPE_TERMS, "valid")
    at_floor = np.flatnonzero(smoothed <= floor)
    if not at_floor.size:
        return len(envelope)
    return int(at_floor[0]) + _ENVELOPE_TERMS - 1


def _smoothed_derivative_response(nbin: int, cutoff: int) -> np.ndarray:
    """The factors (nbin,) on a DCT that low-pass filter a profile and take its differences."""
    terms = np.arange(nbin)
    difference = 2 * np.sin(np.pi * terms / (2 * nbin))
    return difference / (1 + ((terms + 1) / cutoff) ** _LOW_PASS_EXPONENT)


INDICATOR = Indicator(fit, label="structure parameter")
