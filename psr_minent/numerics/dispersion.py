"""The cold-plasma dispersion law, and the Fourier shifts that undo it."""

import numpy as np

K = 1 / 2.41e-4
"""Dispersion constant in s MHz² cm³/pc: the conventional value of PSRCHIVE, tempo and PINT."""

_SMALL, _SHORT = 4096, 16  # factors in all, and in a row, that are quicker to work out directly


def delay(dm: float | np.ndarray, freqs: np.ndarray, ref_freq: float = np.inf) -> np.ndarray:
    """Seconds by which `freqs` (MHz) arrive after `ref_freq`."""
    return K * dm * (1 / np.square(freqs, dtype=float) - 1 / np.square(ref_freq, dtype=float))


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(2πi turns) as complex64, keeping full precision over many turns."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    np.cos(angle, out=out.real)
    np.sin(angle, out=out.imag)
    return out


def phase_ramp(turns: np.ndarray, count: int, first: int = 1) -> np.ndarray:
    """Factors (..., count) that move harmonics `first`, `first` + 1, ... earlier by `turns` (...).

    Built as an outer product of two short tables, which needs few sines and cosines.
    """
    turns = np.asarray(turns, float)[..., None]
    if count * turns.size <= _SMALL or count <= _SHORT:
        return phasors(turns * np.arange(first, first + count))
    fine = int(np.ceil(np.sqrt(count)))
    low = phasors(turns * np.arange(first, first + fine))
    high = phasors(turns * np.arange(0, count, fine))
    table = high[..., :, None] * low[..., None, :]
    return table.reshape(*turns.shape[:-1], -1)[..., :count]


def rotate(profiles: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Move `profiles` (..., nbin) earlier by `turns` (...), exactly as PSRCHIVE does.

    The mean and the last harmonic, number nbin // 2, stay as they are.
    """
    nbin = profiles.shape[-1]
    spectra = np.fft.rfft(np.asarray(profiles, float))
    spectra[..., 1 : nbin // 2] *= phase_ramp(turns, max(nbin // 2 - 1, 0))
    return np.fft.irfft(spectra, nbin)
