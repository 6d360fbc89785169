"""Profiles and their harmonics.

A spectrum here holds harmonics 1, 2, ... of a profile: the mean is dropped, and so is the last
harmonic, which cannot be shifted by part of a bin. Harmonic k adds 2 Re(X e^{2πikφ}) at phase φ.
"""

import numpy as np

FWHM = 2.3548  # A Gaussian's full width at half maximum is this many σ.
MIN_BINS = 8  # These give three harmonics, and fewer cannot tell a pulse from noise.


def harmonic_count(nbin: int) -> int:
    """How many harmonics a profile of `nbin` bins has."""
    return nbin // 2 - 1


def harmonic_numbers(count: int) -> np.ndarray:
    """The harmonic numbers 1 to `count`."""
    return np.arange(1.0, count + 1)


def to_spectra(profiles: np.ndarray) -> np.ndarray:
    """Transform profiles (..., nbin) to spectra (..., nharm).

    Single precision is kept, which NumPy 1 alone would not do.
    """
    full = np.fft.rfft(profiles, norm="forward")
    if profiles.dtype == np.float32:
        full = full.astype(np.complex64, copy=False)
    return full[..., 1 : profiles.shape[-1] // 2]


def to_profiles(spectra: np.ndarray, nbin: int) -> np.ndarray:
    """Transform spectra (..., nharm) to zero-mean profiles (..., nbin).

    Harmonics that do not fit are dropped, and any that are lacking count as zero.
    """
    nharm = min(spectra.shape[-1], harmonic_count(nbin))
    full = np.zeros((*spectra.shape[:-1], nbin // 2 + 1), spectra.dtype)
    np.multiply(spectra[..., :nharm], nbin, out=full[..., 1 : nharm + 1])
    profiles = np.fft.irfft(full, nbin)  # The default norm keeps single precision.
    return profiles.astype(full.real.dtype, copy=False)


def power(spectra: np.ndarray) -> np.ndarray:
    """The power |X|² of each harmonic."""
    return spectra.real**2 + spectra.imag**2


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """The mean of |X|² along the last axis, which has to be contiguous.

    It is the dot product of the real and imaginary parts with themselves, so no array of powers is
    made.
    """
    parts = spectra.view(spectra.real.dtype)
    total_power = (parts[..., None, :] @ parts[..., :, None])[..., 0, 0]
    return total_power / spectra.shape[-1]


def sharp_harmonics(spectra: np.ndarray, fraction: float) -> int:
    """How many harmonics of `spectra` (n, nharm) hold this fraction of their derivative's power."""
    cumulative = np.cumsum(power(spectra).sum(axis=0) * harmonic_numbers(spectra.shape[1]) ** 2)
    return int(np.searchsorted(cumulative, fraction * cumulative[-1])) + 1


def gaussian(width: float, count: int) -> np.ndarray:
    """The first `count` harmonics of a Gaussian of unit area whose σ is `width` turns."""
    return np.exp(-2 * (np.pi * width * harmonic_numbers(count)) ** 2)


def power_of_two(minimum: float) -> int:
    """The smallest power of two that is at least `minimum`."""
    exponent = int(np.ceil(np.log2(max(minimum, 1))))
    return 2**exponent


def resample(values: np.ndarray, nbin: int) -> np.ndarray:
    """Resample a periodic curve (n,) to `nbin` points, by linear interpolation."""
    size = len(values)
    closed = np.concatenate([values, values[:1]])
    positions = np.arange(nbin) * (size / nbin)
    return np.interp(positions, np.arange(size + 1), closed)
