"""A smooth portrait fitted to aligned epochs: each harmonic is a polynomial in log frequency.

The fit is linear, so it is made from sums to which an epoch is added, or from which it is taken.
Only the terms that stand out of the noise are kept, each with its Wiener gain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..model.template.reduced_pulse import MAX_SUBBANDS, ReducedPulse, subband_indices
from ..numerics import fourier
from ..numerics.wiener import estimate_signal_power, wiener_gain

_TERMS, _TERMS_PER_E = 5, 5  # and more for each factor e in frequency: 6 at L band, 8 in an octave
_RIDGE = 1e-10  # of the total weight, for terms that the channels leave undetermined
_SEEN = 1e-3  # of the mean weight, below which a part of the band has not been seen
_BEYOND = 4  # sub-bands beyond what was seen, to which a polynomial is still trusted


@dataclass(frozen=True)
class Basis:
    """`terms` polynomials from `low` to `high` MHz, for each of `count` harmonics."""

    low: float
    high: float
    terms: int
    count: int

    @classmethod
    def covering(cls, low: float, high: float, nchan: int, count: int) -> "Basis":
        """As many terms as the band needs and `nchan` channels can determine."""
        return cls(low, high, min(_TERMS + round(_TERMS_PER_E * np.log(high / low)), nchan), count)

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """(n, terms)."""
        places = 2 * np.log(freqs / self.low) / np.log(self.high / self.low) - 1
        return legendre.legvander(np.clip(places, -1, 1), self.terms - 1)


@dataclass(frozen=True, eq=False)
class Sums:
    """Normal equations (count, terms, terms) and (count, terms), and the weight by frequency."""

    normal: np.ndarray
    right: np.ndarray
    cover: np.ndarray

    def plus(self, other: "Sums", factor: float = 1.0) -> "Sums":
        """These sums, and `factor` times the `other`."""
        pairs = zip(vars(self).values(), vars(other).values())
        return Sums(*(mine + factor * theirs for mine, theirs in pairs))


@dataclass(frozen=True, eq=False)
class SmoothPortrait:
    """`coefficients` (nharm, terms). Before smoothing, their covariance was `spread`ᵀ `spread`.

    low, high: the MHz between which it rests on data.
    """

    basis: Basis
    coefficients: np.ndarray
    spread: np.ndarray
    low: float
    high: float

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """Spectra (n, nharm), which are zero far from the data."""
        margin = _BEYOND * (self.basis.high - self.basis.low) / MAX_SUBBANDS
        known = (freqs >= self.low - margin) & (freqs <= self.high + margin)
        return known[:, None] * (self.basis.at(freqs) @ self.coefficients.T)

    def variance(self, freqs: np.ndarray) -> np.ndarray:
        """The noise power (n, nharm) in `at`, or of what its smoothing may have missed."""
        return np.sum((self.spread @ self.basis.at(freqs).T) ** 2, axis=1).T


def sums_of(
    basis: Basis,
    band: ReducedPulse,
    aligned: np.ndarray,
    amplitudes: np.ndarray,
    tail: np.ndarray | None,
) -> Sums:
    """One epoch's part: its `aligned` spectra (n, ≤ count) are `amplitudes` (n,) × the portrait.

    tail: a further factor on the portrait, of the shape of `aligned`, if its scattering differs.
    """
    have, design = aligned.shape[1], basis.at(band.freqs) * amplitudes[:, None]
    weights = band.weights[:have]
    normal = np.zeros((basis.count, basis.terms, basis.terms))
    right = np.zeros((basis.count, basis.terms), complex)
    if tail is None:
        normal[:have] = design.T @ design
    else:
        normal[:have] = np.tensordot(fourier.power(tail).T, design[:, :, None] * design[:, None], 1)
        aligned = aligned * tail.conj()
    normal[:have] *= weights[:, None, None]
    right[:have] = weights[:, None] * (aligned.T @ design)
    places = subband_indices(band.freqs, basis.low, basis.high, MAX_SUBBANDS)
    return Sums(normal, right, np.bincount(places, amplitudes**2, MAX_SUBBANDS))


def _whitened(sums: Sums, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthogonal terms of unit noise (count, terms), the weight of each, and the transform."""
    normal = sums.normal[:count]
    ridge = _RIDGE * np.maximum(normal[:, :1, :1], np.median(normal[:, 0, 0])) + 1e-200
    lower = np.linalg.cholesky(normal + ridge * np.eye(normal.shape[1]))
    inverse = np.linalg.inv(lower)
    terms = np.einsum("kij,kj->ki", inverse, sums.right[:count])
    return terms, np.diagonal(lower, axis1=1, axis2=2) ** 2, inverse


def signal_in(sums: Sums) -> np.ndarray:
    """The smooth power (nharm, terms) of each orthogonal term, as far as the profile has any."""
    terms, weights, _ = _whitened(sums, len(sums.right))
    found = [estimate_signal_power(powers) for powers in fourier.power(terms).T]
    signal = np.zeros((max(len(found[0]), 1), len(found)))
    for term, powers in enumerate(found):
        signal[: len(powers), term] = powers[: len(signal)]
    return signal / weights[: len(signal)]


def smoothed(basis: Basis, sums: Sums, signal: np.ndarray) -> SmoothPortrait:
    """The portrait in `sums`. The `signal` may have been judged from more epochs than these."""
    terms, weights, inverse = _whitened(sums, len(signal))
    gain = wiener_gain(signal * weights)
    seen = np.flatnonzero(sums.cover >= min(_SEEN * sums.cover.mean(), sums.cover.max()))
    edges = np.linspace(basis.low, basis.high, MAX_SUBBANDS + 1)
    return SmoothPortrait(
        basis,
        np.einsum("kij,ki->kj", inverse, gain * terms),
        inverse,
        float(edges[seen[0]]),
        float(edges[seen[-1] + 1]),
    )


def mean_profile(band: ReducedPulse) -> np.ndarray:
    """The spectrum (nharm,) of one band's smoothed profile, with its peak at phase 0.5."""
    aligned = band.aligned(band.phase - 0.5, band.dm, band.useful_harmonics)
    weights = band.weights[: band.useful_harmonics]
    peak = fourier.gaussian(band.width, band.useful_harmonics) * (-1) ** fourier.harmonic_numbers(
        band.useful_harmonics
    )
    amplitudes = np.maximum(aligned.real @ (peak * weights), 1e-30)
    spectrum = amplitudes @ aligned / np.linalg.norm(amplitudes)
    gain = wiener_gain(estimate_signal_power(fourier.power(spectrum) * weights))
    return spectrum[: len(gain)] * gain if gain.size else peak.astype(complex)
