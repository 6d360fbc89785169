"""What the screens of channels and of rows share."""

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats

SIGMAS = 5.0
_VISIBLE = 6.0  # the S/N from which a gate shows a pulse, and not a peak in the noise
_LEAST_OFF = 0.3  # of a turn; with less off the pulse, the fainter half is taken
_DROP = 0.1  # anything weighted below this is dropped


def weight_for(excess: np.ndarray) -> np.ndarray:
    """The weight of data with `excess` times the usual power."""
    return np.where(excess > 1 / _DROP, 0, 1 / np.maximum(excess, 1))


def outlying(ratio: np.ndarray, count: float, scatter: float) -> np.ndarray:
    """Which ratios of mean powers exceed 1 by more than chance, and than their peers, allow."""
    return (stats.excess_sigma(ratio, count) > SIGMAS) & (np.cbrt(ratio) - 1 > SIGMAS * scatter)


def peer_scatter(ratio: np.ndarray) -> float:
    """The `scatter` that `outlying` takes."""
    return float(stats.robust_std(np.cbrt(ratio) - 1))


def off_pulse_mask(pulse: Pulse, nbin: int) -> np.ndarray:
    """A mask (nbin,) of mean square 1 for the phases with little or no emission."""
    off = 1 - fourier.resample(pulse.gate, nbin) if pulse.snr > _VISIBLE else np.ones(nbin)
    if off.mean() < _LEAST_OFF:
        smooth = fourier.to_profiles(pulse.spectrum[: len(pulse.signal_power)], nbin)
        off = (smooth <= np.median(smooth)).astype(float)
    return (off / np.sqrt(np.mean(off**2))).astype(np.float32)


def masked(spectra: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Spectra of the profiles times the mask `off`, less their mean within it."""
    profiles = fourier.to_profiles(spectra, len(off))
    profiles -= (profiles @ off / off.sum())[:, None]
    return fourier.to_spectra(profiles * off)
