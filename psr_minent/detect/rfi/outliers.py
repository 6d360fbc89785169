"""The outlier test and the off-pulse mask, which the tests of channels and of rows share.

An "excess" is the factor by which data are noisier than they should be. It is 1 for good data.
"""

import numpy as np

from ...model.pulse import Pulse
from ...numerics import fourier, stats

# A channel, profile or row is an outlier from this many σ.
OUTLIER_SIGMAS = 5.0
# From this S/N a gate shows a pulse, and not a peak in the noise.
_MIN_GATE_SNR = 6.0
# If less of the turn than this is off the pulse, the fainter half of the turn is used instead.
_MIN_OFF_PULSE_TURNS = 0.3
# Data that would get less weight than this are dropped.
_MIN_WEIGHT = 0.1


def weight_for_excess(excess: np.ndarray) -> np.ndarray:
    """The weight, from 0 to 1, of data with `excess` times the usual power."""
    return np.where(excess > 1 / _MIN_WEIGHT, 0, 1 / np.maximum(excess, 1))


def is_outlier(ratios: np.ndarray, count: float, scatter: float) -> np.ndarray:
    """Which `ratios` of a mean power to its usual value are too high, for noise and for the rest.

    count: the number of independent powers in each mean.
    scatter: the `peer_scatter` of such ratios.
    """
    exceeds_noise = stats.excess_sigma(ratios, count) > OUTLIER_SIGMAS
    exceeds_peers = np.cbrt(ratios) - 1 > OUTLIER_SIGMAS * scatter
    return exceeds_noise & exceeds_peers


def peer_scatter(ratios: np.ndarray) -> float:
    """The robust σ of the cube roots of power ratios, which are near Gaussian (Wilson-Hilferty)."""
    return float(stats.robust_std(np.cbrt(ratios) - 1))


def off_pulse_mask(pulse: Pulse, nbin: int) -> np.ndarray:
    """A mask (nbin,) of mean square 1 for the phases with little or no emission."""
    mask = np.ones(nbin)
    if pulse.snr > _MIN_GATE_SNR:
        mask -= fourier.resample(pulse.gate, nbin)
    if mask.mean() < _MIN_OFF_PULSE_TURNS:
        smooth_profile = fourier.to_profiles(pulse.spectrum[: len(pulse.signal_power)], nbin)
        mask = (smooth_profile <= np.median(smooth_profile)).astype(float)
    return (mask / np.sqrt(np.mean(mask**2))).astype(np.float32)


def apply_phase_mask(spectra: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Spectra of the profiles times a `mask` (nbin,), after taking out their mean within it."""
    profiles = fourier.to_profiles(spectra, len(mask))
    profiles -= (profiles @ mask / mask.sum())[:, None]
    return fourier.to_spectra(profiles * mask)
