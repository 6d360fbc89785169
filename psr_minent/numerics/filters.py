"""Gaussian matched filters. A filter's size is the number of harmonics that it uses."""

import functools

import numpy as np

from . import fourier

WIDTH_TIMES_SIZE = (
    0.4  # a Gaussian of σ = REACH / n turns has all but 0.04% of its power in n harmonics
)


def filter_sizes(nharm: int) -> list[int]:
    """The number of harmonics in each filter, from wide pulses to narrow ones."""
    return [2**n for n in range(1, fourier.power_of_two(nharm).bit_length())]


def filter_size(width: float) -> int:
    """The number of harmonics in the filter of this width."""
    return round(WIDTH_TIMES_SIZE / width)


def matched(spectra: np.ndarray, size: int, noise: np.ndarray | None = None) -> np.ndarray:
    """S/N at 4 × `size` phases, (..., 4 size), of the filter with `size` harmonics.

    `noise` is the noise power of each harmonic of `spectra` (..., nharm); 1 by default.
    """
    count = min(size, spectra.shape[-1])
    shape = _shape(size, count)
    kernel = shape if noise is None else shape / noise[:count]
    kernel = (kernel / np.sqrt(2 * kernel @ shape)).astype(np.float32)
    return fourier.to_profiles(spectra[..., :count] * kernel, 4 * size)


@functools.lru_cache(maxsize=32)
def _shape(size: int, count: int) -> np.ndarray:
    """The first `count` harmonics of a filter. Do not write to them."""
    return fourier.gaussian(WIDTH_TIMES_SIZE / size, count)


def best_match(spectrum: np.ndarray, noise: np.ndarray) -> tuple[float, float, float]:
    """The S/N, width and phase of the filter that best fits one spectrum (nharm,)."""
    best = (-np.inf, 0.0, 0.0)
    for size in filter_sizes(len(spectrum)):
        snr = matched(spectrum, size, noise)
        peak = int(snr.argmax())
        best = max(best, (float(snr[peak]), WIDTH_TIMES_SIZE / size, peak / len(snr)))
    return best
