"""DM_phase's statistic: the power that is coherent across channels, from Fourier phases alone.

It is Σ_k k² |Σ_n X_nk / |X_nk||², over the channels n and the harmonics k up to a cut-off.
See "The other indicators" in docs/method.md.
"""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier
from ..numerics.peak import Peak, find_peak
from ..numerics.scan import Scan
from ..numerics.wiener import estimate_signal_power
from .base import Indicator, IndicatorFit, IndicatorSettings

# A harmonic under this fraction of its channel's rms is only rounding, which has no phase.
_ROUNDING_FRACTION = 1e-5
# From this signal-to-noise power, a harmonic adds more precision than noise.
_MIN_USEFUL_POWER = 1.5
# The cut-off is sought at up to this many trial DMs near the pulse's.
_MAX_CUTOFF_TRIALS = 49
# There it is sought in twice the harmonics that are known to hold signal, and this many more.
_EXTRA_HARMONICS = 16
# Coherent power counts from this many σ: at the pulse's own DM, and at those trials.
_MIN_SIGMAS_AT_PULSE_DM = 3.7
_MIN_SIGMAS_AT_TRIALS = 5.0
# With fewer channels than this, even perfect coherence is not significant.
_MIN_CHANNELS = 16
# The profile's harmonics that have over this signal-to-noise power are used then.
_MIN_PROFILE_POWER = 4


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Find the DM of most coherent power; None if no harmonic is coherent."""
    pulse = pulse.on_pulse_band
    scan = _keep_only_phases(pulse.scan)
    cutoff = settings.cutoff or _find_cutoff(scan, pulse, settings)
    cutoff = min(cutoff, scan.nharm)
    if cutoff == 0:
        return None

    scan = scan.lowpass(cutoff)
    weights = fourier.harmonic_numbers(cutoff) ** 2
    grid = settings.grid(pulse, cutoff)
    peak = find_peak(lambda dms: fourier.power(scan.summed(dms)) @ weights, grid)
    err = max(_error_from_scatter(scan, peak), pulse.rough_error / 2)
    return IndicatorFit(peak=peak, err=float(err), details={"cutoff": cutoff})


def _keep_only_phases(scan: Scan) -> Scan:
    """Give every harmonic the same modulus, such that a sum of random phases has a power of 1."""
    spectra = scan.spectra
    nchan = len(spectra)
    rounding = _ROUNDING_FRACTION * np.sqrt(fourier.mean_power(spectra))[:, None] + 1e-30
    return replace(scan, spectra=spectra * (nchan**-0.5 / (np.abs(spectra) + rounding)))


def _find_cutoff(scan: Scan, pulse: Pulse, settings: IndicatorSettings) -> int:
    """The last harmonic whose coherent power outweighs its noise, at any DM near the pulse's."""
    cutoff = _last_useful_harmonic(scan.spectra.sum(axis=0), _MIN_SIGMAS_AT_PULSE_DM)

    nharm = min(2 * len(pulse.signal_power) + _EXTRA_HARMONICS, scan.nharm)
    dms = settings.grid(pulse, nharm).dms(max_trials=_MAX_CUTOFF_TRIALS)
    for spectrum in scan.lowpass(nharm).summed(dms):
        cutoff = max(cutoff, _last_useful_harmonic(spectrum, _MIN_SIGMAS_AT_TRIALS))

    if len(pulse.freqs) < _MIN_CHANNELS:
        cutoff = max(cutoff, int(np.count_nonzero(pulse.signal_power > _MIN_PROFILE_POWER)))
    return cutoff


def _last_useful_harmonic(spectrum: np.ndarray, min_sigmas: float) -> int:
    """The last harmonic of a `spectrum` with unit noise that adds precision; 0 if none does."""
    signal_power = estimate_signal_power(fourier.power(spectrum), strong_sigmas=min_sigmas)
    useful = np.flatnonzero(signal_power >= _MIN_USEFUL_POWER)
    return int(useful[-1]) + 1 if useful.size else 0


def _error_from_scatter(scan: Scan, peak: Peak) -> float:
    """The DM's error, from the scatter of the channels' phases about their mean.

    Each phase adds an independent term to the curve's gradient, so their scatter is its noise.
    """
    if not peak.curvature > 0:
        return np.inf
    nchan = len(scan.slopes)
    harmonics = fourier.harmonic_numbers(scan.nharm)
    aligned = scan.at(peak.dm).spectra
    # Each channel against all the others: the real part is agreement, and the imaginary a delay.
    cross_spectra = aligned * (aligned.sum(axis=0) - aligned).conj()

    channel_curvatures = cross_spectra.real @ harmonics**4
    total = channel_curvatures.sum()
    pivot_slope = channel_curvatures @ scan.slopes / (total if total != 0 else 1)
    levers = scan.slopes - pivot_slope

    sum_of_squares = levers**2 @ cross_spectra.imag**2 @ harmonics**6
    freedom = max(nchan - 2, 1)  # A phase and a DM were fitted.
    gradient_sigma = 4 * np.pi * np.sqrt(sum_of_squares * nchan / freedom)
    return gradient_sigma / peak.curvature


INDICATOR = Indicator(fit, label="coherent power")
