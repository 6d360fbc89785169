"""Measure the noise under a dedispersed pulse, and the pulse's power above it.

The noise power in channel n and harmonic k is taken as variance[n] × noise_spectrum[k]. Both come
from the residuals of a fit of one profile to all channels, so no off-pulse window is needed.
See "The scan" in docs/method.md.
"""

import math

import numpy as np

from ..numerics import fourier, stats
from ..numerics.wiener import block_smooth, estimate_signal_power, log_blocks

# Rounding to single precision is noise too, so the noise is at least this fraction of the power.
_NOISE_FLOOR = 1e-10
# Residuals show the noise from this many channels. With fewer, the common profile absorbs it.
_MIN_CHANNELS = 4
# A first guess at the variance held no pulse if it is under this factor times the residuals',
# plus this many σ of scatter.
_MAX_FIRST_VARIANCE_RATIO = 1.5
_MAX_FIRST_VARIANCE_SIGMAS = 5

# Noise reaches this signal-to-noise power in one harmonic of 3000.
_MIN_STRONG_POWER = 8
# A channel gets an amplitude of its own if that lowers χ² by this much (3σ).
_MIN_AMPLITUDE_CHI2 = 9
# The fit is taken to leave at least this fraction of a channel's noise power in its residuals.
_MIN_NOISE_FRACTION = 0.05

# With this many channels, a pulse changes little between one and the next but one.
_MIN_CHANNELS_TO_SKIP_ONE = 64
# Each block of harmonics in the noise spectrum averages at least this many powers.
_MIN_POWERS_PER_BLOCK = 100
# White noise does not stray by this many σ in any block of harmonics.
_MAX_WHITE_SIGMAS = 3.5
# A Gaussian of σ turns has nearly all of its power in (this / σ) harmonics.
_GAUSSIAN_HARMONICS_TIMES_WIDTH = 0.25


def separate(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Separate the noise in dedispersed `spectra` (nchan, nharm) from the pulse.

    Returns each channel's noise power per harmonic (nchan,), and the residuals (nchan, nharm).
    """
    nchan, nharm = spectra.shape
    floor = _NOISE_FLOOR * fourier.mean_power(spectra).astype(float)
    first_variance = _channel_variance(spectra[:, nharm // 2 :], floor)
    amplitudes, residuals = fit_channels(spectra, first_variance, np.sqrt(first_variance))
    if nchan < _MIN_CHANNELS:
        return first_variance, residuals

    variance = _channel_variance(residuals[:, nharm // 4 :], floor)
    scatter = _MAX_FIRST_VARIANCE_SIGMAS * variance / nharm**0.5
    if np.all(first_variance < _MAX_FIRST_VARIANCE_RATIO * variance + scatter):
        return variance, residuals

    # The first guess held some of the pulse, so the fit had the wrong weights.
    _, residuals = fit_channels(spectra, variance, amplitudes)
    return _channel_variance(residuals[:, nharm // 4 :], floor), residuals


def _channel_variance(harmonics: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Each channel's mean power in `harmonics` (nchan, n), without the scatter due to chance."""
    return stats.steady_variance(fourier.mean_power(harmonics) + floor, harmonics.shape[1])


def fit_channels(
    spectra: np.ndarray, variance: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Improve a fit of amplitude × common profile to `spectra` (nchan, nharm).

    This is one round of alternating least squares, from the given `amplitudes` (nchan,).
    Returns the new amplitudes, and the residuals (nchan, nharm), which are scaled up to restore
    the noise that the fit absorbed.
    """
    profile, precision = _common_profile(spectra, variance, amplitudes)
    is_strong = fourier.power(profile) * precision > _MIN_STRONG_POWER
    if is_strong.any():
        nharm = np.flatnonzero(is_strong)[-1] + 1
        template = (profile * is_strong)[:nharm]
        template_power = fourier.power(template).sum()
        fitted = (spectra[:, :nharm] @ template.conj()).real / template_power
        fitted_variance = variance / (2 * template_power)
        has_changed = (fitted - amplitudes) ** 2 > _MIN_AMPLITUDE_CHI2 * fitted_variance
        amplitudes = np.where(has_changed, fitted, amplitudes)
        profile, precision = _common_profile(spectra, variance, amplitudes)

    residuals = amplitudes.astype(np.float32)[:, None] * -profile
    residuals += spectra
    absorbed = amplitudes / variance * amplitudes / precision
    noise_fraction = np.maximum(1 - absorbed, _MIN_NOISE_FRACTION)
    real_pairs = residuals.view(residuals.real.dtype)
    real_pairs /= np.sqrt(noise_fraction, dtype=np.float32)[:, None]
    return amplitudes, residuals


def _common_profile(
    spectra: np.ndarray, variance: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, float]:
    """The least-squares profile (nharm,) for these amplitudes, and 1 over its noise power."""
    weights = amplitudes / variance
    precision = weights @ amplitudes
    return (weights / precision).astype(np.float32) @ spectra, precision


def noise_spectrum_of(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The noise power of each harmonic (nharm,), relative to the channels' `variance` (nchan,).

    It comes from differences between channels, so that profile evolution does not count as noise.
    It is flat unless the `residuals` (nchan, nharm) show clearly that the noise is not white.
    """
    nchan, nharm = residuals.shape
    if nchan < _MIN_CHANNELS:
        return np.ones(nharm)

    to_unit_noise = (variance**-0.5).astype(np.float32)
    real_pairs = channel_differences(residuals * to_unit_noise[:, None]).view(np.float32)
    ndifferences = len(real_pairs)
    squares = np.einsum("ck,ck->k", real_pairs, real_pairs)
    powers = squares.reshape(-1, 2).sum(axis=1, dtype=float) / ndifferences

    min_block_size = math.ceil(_MIN_POWERS_PER_BLOCK / ndifferences)
    smoothed = block_smooth(powers, min_block_size)
    level = float(stats.median(smoothed)) + _NOISE_FLOOR
    starts, sizes, _ = log_blocks(nharm, min_block_size)
    block_powers = np.add.reduceat(powers, starts) / sizes
    sigmas = stats.excess_sigma(block_powers / level, sizes * ndifferences / 2)
    if abs(sigmas).max() < _MAX_WHITE_SIGMAS:
        return np.full(nharm, powers.mean() + _NOISE_FLOOR)
    return smoothed + 1e-6 * level


def channel_differences(values: np.ndarray) -> np.ndarray:
    """Differences (nchan - 2, ...) that keep white noise's power and drop smooth trends.

    With many channels they are first differences that skip one, as neighbours may share noise.
    With few they are second differences.
    """
    if len(values) >= _MIN_CHANNELS_TO_SKIP_ONE:
        return (values[2:] - values[:-2]) * np.float32(0.5**0.5)
    return (values[2:] + values[:-2] - 2 * values[1:-1]) * np.float32(6**-0.5)


def profile_signal_power(
    spectrum: np.ndarray, noise_spectrum: np.ndarray, width: float, snr: float
) -> np.ndarray:
    """The smoothed signal-to-noise power in a profile's harmonics, as far as they hold signal.

    Both spectra are (nharm,). A pulse that is too faint to show in its `spectrum` gets the powers
    of a Gaussian with its `width` and `snr`.
    """
    signal_power = estimate_signal_power(fourier.power(spectrum) / noise_spectrum)
    gaussian_nharm = min(int(_GAUSSIAN_HARMONICS_TIMES_WIDTH / width) + 1, len(spectrum))
    if len(signal_power) >= gaussian_nharm:
        return signal_power
    gaussian_power = fourier.gaussian(width, min(2 * gaussian_nharm, len(spectrum))) ** 2
    return gaussian_power * max(snr, 1) ** 2 / (2 * gaussian_power.sum())
