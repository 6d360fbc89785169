"""Lower a portrait's noise, where a bright pulse's change across the band was taken for noise.

model/noise.py measures the noise from the differences between channels. These two measure it again,
as what a better model leaves. Neither raises it.

Neither can stand in for the other. With the components in its place, the scattering fit's DM of a
real LOFAR archive moves by 13 errors. A template's fit has no tail to go by, and without the
components its error on a real archive of J1644-4559 is ten times as large.
"""

import math
from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.wiener import block_smooth, estimate_signal_power
from .data import Portrait
from .free_profile import FreeProfile

# The noise's level can be told from this many powers.
_MIN_NOISE_POWERS = 16

# From this S/N, profile evolution can pass for noise.
_MIN_EVOLUTION_SNR = 100.0
# Each principal component that is taken out needs this many sub-bands, to leave enough noise.
_SUBBANDS_PER_COMPONENT = 4
# A component counts if its singular value is this many times the largest that noise gives.
_MIN_SINGULAR_VALUE_RATIO = 1.1
# Residuals under this fraction of the supposed noise power are only rounding.
_MIN_NOISE_FRACTION = 1e-3
# A harmonic's noise is the mean of this many powers, which makes it good to 7%.
_MIN_POWERS_PER_BLOCK = 200


def noise_without_tail(pulse: Pulse, tailed: FreeProfile) -> Portrait:
    """The portrait with the noise and the signal that a model with a tail gives it.

    The sharp end of the band then gives signal in more harmonics. And with few channels, the tail's
    growth from one to the next has been taken for noise. So the noise may be lowered to that of
    the residuals, though not below the median of the pulse's noise spectrum.
    """
    portrait = tailed.portrait
    nband, nharm = portrait.spectra.shape
    residual_variance = fourier.power(tailed.residuals).sum(axis=0) / (2 * (nband - 1))
    smoothed = block_smooth(residual_variance, math.ceil(_MIN_NOISE_POWERS / nband))
    white_level = stats.median(pulse.noise_spectrum) / pulse.noise_spectrum[:nharm]
    correction = np.clip(smoothed, np.minimum(white_level, 1), 1)

    signal_power = estimate_signal_power(fourier.power(tailed.projections) / (2 * correction))
    if len(signal_power) < 2:
        return portrait
    corrected = replace(
        portrait,
        weights=portrait.weights / correction,
        signal_power=signal_power,
        noise_correction=correction,
    )
    return corrected.lowpass(len(signal_power))


def noise_without_evolution(portrait: Portrait, pulse: Pulse, variance: np.ndarray) -> Portrait:
    """The portrait with the noise that its principal components leave, if it is bright.

    Scintillation makes its evolution look like noise between neighbouring channels. But the pulse
    is a blend of only a few shapes. `variance` (nband,) is that supposed of the pulse's channels.
    """
    spectra = portrait.spectra
    if pulse.snr <= _MIN_EVOLUTION_SNR or len(spectra) < 2 * _SUBBANDS_PER_COMPONENT:
        return portrait
    noise_spectrum = pulse.noise_spectrum[: portrait.nharm]
    for _ in range(2):  # The fainter components show once the noise is nearer the truth.
        if not (left := _left_by_components(spectra, variance, noise_spectrum)):
            break
        factors, noise_spectrum = left
        spectra = spectra / np.sqrt(factors, dtype=np.float32)[:, None]
        variance = variance * factors
    return replace(portrait, spectra=spectra, weights=(portrait.weights > 0) / noise_spectrum)


def _left_by_components(
    spectra: np.ndarray, variance: np.ndarray, noise_spectrum: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Factors (nband,) for `variance` and a new `noise_spectrum`, unless both can stay."""
    nband, nharm = spectra.shape
    whitened = (spectra / np.sqrt(noise_spectrum / 2)).view(float)
    # The eigenvectors of this small matrix are quicker to find than the singular vectors.
    eigenvalues, vectors = np.linalg.eigh(whitened @ whitened.T)
    singular_values = np.sqrt(abs(eigenvalues[::-1]))
    # An m × n matrix of unit noise has singular values up to √m + √n (Marchenko and Pastur).
    threshold = _MIN_SINGULAR_VALUE_RATIO * (np.sqrt(nband) + np.sqrt(2 * nharm))
    max_rank = min(nband, nharm) // _SUBBANDS_PER_COMPONENT
    rank = min(int(np.count_nonzero(singular_values > threshold)), max_rank)
    is_white = noise_spectrum.max() == noise_spectrum.min()
    if rank < 2 and is_white:
        return None
    rank = min(rank + 1, max_rank)  # The supposed noise spectrum may hide the next component.

    def add_real_and_imaginary(values: np.ndarray) -> np.ndarray:
        return values.reshape(nband, nharm, 2).sum(axis=2)

    u = vectors[:, ::-1][:, :rank]
    components = u.T @ whitened
    residuals = whitened - u @ components
    squares = add_real_and_imaginary(residuals**2)
    # The components take some noise with them. This is what they would leave of unit noise.
    kept_by_subband = 1 - np.sum(u**2, axis=1)
    kept_by_harmonic = 1 - np.sum((components / singular_values[:rank, None]) ** 2, axis=0)
    expected = add_real_and_imaginary(np.outer(kept_by_subband, kept_by_harmonic))

    upper_half = slice(nharm // 2, None)
    factors = squares[:, upper_half].sum(axis=1) / expected[:, upper_half].sum(axis=1)
    factors = np.maximum(factors, _MIN_NOISE_FRACTION)
    factors = stats.steady_variance(factors * variance, nharm / 2) / variance
    factors = np.minimum(factors, 1)

    ratios = (squares / factors[:, None]).sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-9)
    min_block_size = min(math.ceil(_MIN_POWERS_PER_BLOCK / nband), max(nharm // 4, 1))
    smoothed = block_smooth(ratios * noise_spectrum, min_block_size)
    return factors, np.clip(smoothed, min(noise_spectrum.min(), 1), noise_spectrum)
