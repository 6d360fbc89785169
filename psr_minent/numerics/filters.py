"""Gaussian matched filters, applied to a profile's harmonics.

A filter's size is the number of harmonics that it uses. Its width is its σ, in turns.
"""

import functools
from typing import NamedTuple

import numpy as np

from . import fourier

# A Gaussian of σ = WIDTH_TIMES_SIZE / n turns has all but 0.04% of its power in n harmonics.
WIDTH_TIMES_SIZE = 0.4
_PHASES_PER_HARMONIC = 4  # A filter is tried at this many phases for each of its harmonics.


class FilterMatch(NamedTuple):
    """A matched filter's S/N, and its width and phase in turns. Matches are ordered by S/N."""

    snr: float
    width: float
    phase: float


def best_match(spectrum: np.ndarray, noise: np.ndarray) -> FilterMatch:
    """Find the filter that best fits a spectrum (nharm,), given its noise spectrum (nharm,)."""
    best = FilterMatch(snr=-np.inf, width=0.0, phase=0.0)
    for size in filter_sizes(len(spectrum)):
        snrs = matched_snr(spectrum, size, noise)
        peak = int(snrs.argmax())
        width = WIDTH_TIMES_SIZE / size
        best = max(best, FilterMatch(snr=float(snrs[peak]), width=width, phase=peak / len(snrs)))
    return best


def matched_snr(spectra: np.ndarray, size: int, noise: np.ndarray | None = None) -> np.ndarray:
    """The S/N against phase, (..., 4 × size), of the filter with `size` harmonics.

    noise: (nharm,) the noise spectrum of `spectra` (..., nharm). By default it is 1.
    """
    nharm = min(size, spectra.shape[-1])
    shape = _filter_shape(size, nharm)
    weights = shape if noise is None else shape / noise[:nharm]
    output_noise = np.sqrt(2 * weights @ shape)
    weights = (weights / output_noise).astype(np.float32)
    return fourier.to_profiles(spectra[..., :nharm] * weights, _PHASES_PER_HARMONIC * size)


def filter_sizes(nharm: int) -> list[int]:
    """The sizes 2, 4, 8, ... of the filters for `nharm` harmonics, from wide pulses to narrow."""
    largest = fourier.power_of_two(nharm)
    return [2**exponent for exponent in range(1, largest.bit_length())]


def filter_size(width: float) -> int:
    """The number of harmonics in the filter of this width."""
    return round(WIDTH_TIMES_SIZE / width)


@functools.lru_cache(maxsize=32)
def _filter_shape(size: int, nharm: int) -> np.ndarray:
    """The first `nharm` harmonics of a filter. They are cached, so do not write to them."""
    return fourier.gaussian(WIDTH_TIMES_SIZE / size, nharm)
