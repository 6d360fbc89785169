"""Profiles and their harmonics.

A spectrum here holds harmonics 1, 2, ... of a profile: the mean is dropped, and so is the last
harmonic, which cannot be shifted by part of a bin. Harmonic k adds 2 Re(X e^{2πikφ}) at phase φ.
"""

import numpy as np

FWHM = 2.3548  # of a Gaussian, in σ
MIN_BINS = 8  # three harmonics: fewer cannot tell a pulse from noise


def harmonic_count(nbin: int) -> int:
    """How many harmonics a profile of `nbin` bins has."""
    return nbin // 2 - 1


def harmonic_numbers(count: int) -> np.ndarray:
    """The harmonic numbers 1 to `count`."""
    return np.arange(1.0, count + 1)


def to_spectra(profiles: np.ndarray) -> np.ndarray:
    """(..., nbin) to (..., nharm). Single precision is kept, which NumPy 1 alone would not do."""
    full = np.fft.rfft(profiles, norm="forward")
    if profiles.dtype == np.float32:
        full = full.astype(np.complex64, copy=False)
    return full[..., 1 : profiles.shape[-1] // 2]


def to_profiles(spectra: np.ndarray, nbin: int) -> np.ndarray:
    """(..., nharm) to zero-mean profiles (..., nbin). Harmonics that do not fit are dropped."""
    count = min(spectra.shape[-1], harmonic_count(nbin))
    full = np.zeros((*spectra.shape[:-1], nbin // 2 + 1), spectra.dtype)
    np.multiply(spectra[..., :count], nbin, out=full[..., 1 : count + 1])
    profiles = np.fft.irfft(full, nbin)  # the default norm keeps single precision
    return profiles.astype(full.real.dtype, copy=False)


def power(spectra: np.ndarray) -> np.ndarray:
    """|X|²."""
    return spectra.real**2 + spectra.imag**2


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """The mean of |X|² along the last axis."""
    pairs = spectra.view(spectra.real.dtype)
    return (pairs[..., None, :] @ pairs[..., :, None])[..., 0, 0] / spectra.shape[-1]


def gaussian(width: float, count: int) -> np.ndarray:
    """Harmonics of a Gaussian of unit area whose σ is `width` turns."""
    return np.exp(-2 * (np.pi * width * harmonic_numbers(count)) ** 2)


def power_of_two(minimum: float) -> int:
    """The smallest power of two that is at least `minimum`."""
    return 1 << max(int(np.ceil(np.log2(max(minimum, 1)))), 0)


def resample(values: np.ndarray, nbin: int) -> np.ndarray:
    """A periodic curve at `nbin` points, by linear interpolation."""
    size = len(values)
    closed = np.concatenate([values, values[:1]])
    return np.interp(np.arange(nbin) * (size / nbin), np.arange(size + 1), closed)
