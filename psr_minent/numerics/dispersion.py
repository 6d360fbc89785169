"""The cold-plasma dispersion law, and the Fourier shifts that undo it.

See "The scan" in docs/method.md.
"""

import numpy as np

K = 1 / 2.41e-4
"""Dispersion constant in s MHz² cm³/pc: the conventional value of PSRCHIVE, tempo and PINT."""

# It is quicker to work out each factor of a phase ramp directly if it is within either limit.
_MAX_DIRECT_FACTORS = 4096
_MAX_DIRECT_HARMONICS = 16


def delay(dm: float | np.ndarray, freqs: np.ndarray, ref_freq: float = np.inf) -> np.ndarray:
    """The seconds by which `freqs` arrive after `ref_freq`, both in MHz: K DM (f⁻² − f_ref⁻²)."""
    return K * dm * (1 / np.square(freqs, dtype=float) - 1 / np.square(ref_freq, dtype=float))


def phasors(turns: np.ndarray) -> np.ndarray:
    """The factors exp(2πi turns), as complex64.

    Whole turns are removed in double precision first, so that many turns cost no accuracy.
    """
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    factors = np.empty(angle.shape, np.complex64)
    np.cos(angle, out=factors.real)
    np.sin(angle, out=factors.imag)
    return factors


def phase_ramp(turns: np.ndarray, count: int, first: int = 1) -> np.ndarray:
    """Factors (..., count) that move harmonics `first`, `first` + 1, ... earlier by `turns` (...).

    By the shift theorem, harmonic k needs exp(2πi k turns). A long ramp is the outer product of a
    coarse and a fine table, each of about √count factors, which needs few sines and cosines.
    """
    turns = np.asarray(turns, float)[..., None]
    if count * turns.size <= _MAX_DIRECT_FACTORS or count <= _MAX_DIRECT_HARMONICS:
        return phasors(turns * np.arange(first, first + count))
    nfine = int(np.ceil(np.sqrt(count)))
    fine = phasors(turns * np.arange(first, first + nfine))
    coarse = phasors(turns * np.arange(0, count, nfine))
    table = coarse[..., :, None] * fine[..., None, :]
    return table.reshape(*turns.shape[:-1], -1)[..., :count]


def rotate(profiles: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Move `profiles` (..., nbin) earlier by `turns` (...), exactly as PSRCHIVE does.

    The mean and the last harmonic, number nbin // 2, stay as they are.
    """
    nbin = profiles.shape[-1]
    nharm = max(nbin // 2 - 1, 0)
    spectra = np.fft.rfft(np.asarray(profiles, float))
    spectra[..., 1 : nbin // 2] *= phase_ramp(turns, nharm)
    return np.fft.irfft(spectra, nbin)
