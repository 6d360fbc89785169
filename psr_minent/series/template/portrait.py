"""Fit a smooth portrait to aligned epochs: each harmonic is a polynomial in log frequency.

The fit is linear least squares, so its normal equations are sums to which an epoch can be added, or
from which it can be taken. Only the terms that stand out of the noise are kept, each with its
Wiener gain.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...numerics import fourier
from ...numerics.wiener import estimate_signal_power, wiener_gain
from ...portrait.data import Portrait
from ...portrait.sub_bands import MAX_SUBBANDS, subband_indices
from ...portrait.template.standard import Template

# A sum of many epochs shows this many times one epoch's harmonics, and at least the second number.
_USEFUL_HARMONICS_FACTOR = 6
_MIN_USEFUL_HARMONICS = 32
# A polynomial has this many terms, and the second number more for each factor of e in frequency.
# That makes 6 at L band, and 8 in an octave.
_MIN_TERMS = 5
_TERMS_PER_LOG_FREQ = 5
# A ridge of this fraction of the total weight holds terms that the channels leave undetermined.
_RIDGE_FRACTION = 1e-10
# A part of the band with less than this fraction of the mean weight has not been observed.
_MIN_COVERAGE_FRACTION = 1e-3
# A finished portrait is kept at this many frequencies, which are enough to interpolate linearly.
_TEMPLATE_CHANNELS = 128
# A polynomial is trusted for this many sub-bands beyond what has been observed.
_MAX_EXTRAPOLATED_SUBBANDS = 4


@dataclass(frozen=True)
class PortraitBasis:
    """The first `nterm` Chebyshev polynomials from `low` to `high` MHz, for `nharm` harmonics."""

    low: float
    high: float
    nterm: int
    nharm: int

    @classmethod
    def covering(cls, pulses: Iterable[Portrait]) -> "PortraitBasis":
        """A basis with the band, the terms and the harmonics that any of these pulses needs."""
        needs = [(*p.freqs[[0, -1]], len(p.freqs), _useful_harmonics(p)) for p in pulses]
        lows, highs, nbands, nharms = zip(*needs)
        nterm = _MIN_TERMS + round(_TERMS_PER_LOG_FREQ * np.log(max(highs) / min(lows)))
        return cls(min(lows), max(highs), nterm=min(nterm, max(nbands)), nharm=max(nharms))

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """The polynomials' values (len(freqs), nterm), which are constant beyond the band."""
        positions = 2 * np.log(freqs / self.low) / np.log(self.high / self.low) - 1
        return np.cos(np.arccos(positions.clip(-1, 1))[:, None] * np.arange(self.nterm))


@dataclass(frozen=True, eq=False)
class PortraitSums:
    """Each harmonic's normal equations Nc = b, for its coefficients c.

    matrices: (nharm, nterm, nterm) N.
    projections: (nharm, nterm) b.
    coverage: (MAX_SUBBANDS,) the weight of the data in each equal part of the band.
    """

    matrices: np.ndarray
    projections: np.ndarray
    coverage: np.ndarray

    def plus(self, other: "PortraitSums", sign: int = 1) -> "PortraitSums":
        """These sums with the `other` added, or taken away if the `sign` is -1."""
        return PortraitSums(
            matrices=self.matrices + sign * other.matrices,
            projections=self.projections + sign * other.projections,
            coverage=self.coverage + sign * other.coverage,
        )


@dataclass(frozen=True, eq=False)
class SmoothPortrait:
    """A portrait that can be evaluated at any frequency.

    coefficients: (nharm, nterm) of the `basis`.
    whitening: (nharm, nterm, nterm) W. Before smoothing, the coefficients' covariance is WᵀW.
    low, high: the MHz between which it rests on data.
    """

    basis: PortraitBasis
    coefficients: np.ndarray
    whitening: np.ndarray
    low: float
    high: float

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """The spectra (len(freqs), nharm), which are zero far from the data."""
        margin = _MAX_EXTRAPOLATED_SUBBANDS * (self.basis.high - self.basis.low) / MAX_SUBBANDS
        is_known = (freqs >= self.low - margin) & (freqs <= self.high + margin)
        return is_known[:, None] * (self.basis.at(freqs) @ self.coefficients.T)

    def variance(self, freqs: np.ndarray) -> np.ndarray:
        """The power (len(freqs), nharm) of the noise in `at`, or of what its smoothing missed."""
        return np.sum((self.whitening @ self.basis.at(freqs).T) ** 2, axis=1).T

    def to_template(self) -> Template:
        """The portrait and its variance, sampled across its band."""
        freqs = np.geomspace(self.low, self.high, _TEMPLATE_CHANNELS)
        return Template("the series' own", freqs, self.at(freqs), variance=self.variance(freqs))


def archive_sums(
    basis: PortraitBasis,
    pulse: Portrait,
    aligned: np.ndarray,
    amplitudes: np.ndarray,
    kernel_ratio: np.ndarray | None,
) -> PortraitSums:
    """One archive's part of the normal equations.

    Its `aligned` spectra (nband, ≤ nharm) are modelled as `amplitudes` (nband,) times the portrait.
    If its scattering differs from the portrait's, `kernel_ratio` (nband, ≤ nharm) is a further
    factor.
    """
    nharm = aligned.shape[1]
    weights = pulse.weights[:nharm]
    design = basis.at(pulse.freqs) * amplitudes[:, None]

    matrices = np.zeros((basis.nharm, basis.nterm, basis.nterm))
    if kernel_ratio is None:
        matrices[:nharm] = design.T @ design
    else:
        subband_matrices = design[:, :, None] * design[:, None]
        matrices[:nharm] = np.tensordot(fourier.power(kernel_ratio).T, subband_matrices, 1)
        aligned = aligned * kernel_ratio.conj()
    matrices[:nharm] *= weights[:, None, None]

    projections = np.zeros((basis.nharm, basis.nterm), complex)
    projections[:nharm] = weights[:, None] * (aligned.T @ design)
    indices = subband_indices(pulse.freqs, basis.low, basis.high, MAX_SUBBANDS)
    coverage = np.bincount(indices, amplitudes**2, MAX_SUBBANDS)
    return PortraitSums(matrices=matrices, projections=projections, coverage=coverage)


def term_signal_power(sums: PortraitSums) -> np.ndarray:
    """The smoothed signal power (n, nterm) in each orthogonal term, per unit weight of data.

    It ends at the last harmonic in which the first term, the mean profile, has any signal.
    """
    values, weights, _ = _orthogonalise(sums, nharm=len(sums.projections))
    by_term = [estimate_signal_power(powers) for powers in fourier.power(values).T]
    nharm = max(len(by_term[0]), 1)
    signal_power = np.zeros((nharm, len(by_term)))
    for term, powers in enumerate(by_term):
        signal_power[: len(powers), term] = powers[:nharm]
    return signal_power / weights[:nharm]


def fit_portrait(
    basis: PortraitBasis, sums: PortraitSums, signal_power: np.ndarray
) -> SmoothPortrait:
    """Solve the normal equations, with a Wiener filter on each orthogonal term.

    `signal_power` is from `term_signal_power`, and may rest on more epochs than are in `sums`.
    """
    values, weights, whitening = _orthogonalise(sums, nharm=len(signal_power))
    gain = wiener_gain(signal_power * weights)
    min_coverage = min(_MIN_COVERAGE_FRACTION * sums.coverage.mean(), sums.coverage.max())
    observed = np.flatnonzero(sums.coverage >= min_coverage)
    edges = np.linspace(basis.low, basis.high, MAX_SUBBANDS + 1)
    return SmoothPortrait(
        basis=basis,
        coefficients=np.einsum("kij,ki->kj", whitening, gain * values),
        whitening=whitening,
        low=float(edges[observed[0]]),
        high=float(edges[observed[-1] + 1]),
    )


def _orthogonalise(sums: PortraitSums, nharm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the first `nharm` harmonics in polynomials that are orthogonal over the data.

    With the Cholesky factor N = LLᵀ, return L⁻¹b, whose values have independent noise of unit
    power; the squares of L's diagonal, which are the data's weight in each term; and L⁻¹.
    """
    matrices = sums.matrices[:nharm]
    total_weights = np.maximum(matrices[:, :1, :1], np.median(matrices[:, 0, 0]))
    ridge = _RIDGE_FRACTION * total_weights + 1e-200
    lower = np.linalg.cholesky(matrices + ridge * np.eye(matrices.shape[1]))
    whitening = np.linalg.inv(lower)
    values = np.einsum("kij,kj->ki", whitening, sums.projections[:nharm])
    return values, np.diagonal(lower, axis1=1, axis2=2) ** 2, whitening


def _useful_harmonics(pulse: Portrait) -> int:
    """How many of an archive's harmonics could show in a sum of many."""
    useful = max(_USEFUL_HARMONICS_FACTOR * len(pulse.signal_power), _MIN_USEFUL_HARMONICS)
    return min(useful, pulse.nharm)


def mean_profile(pulse: Portrait) -> Template:
    """One archive's Wiener-smoothed profile, with its peak at phase 0.5.

    If no harmonic stands out of the noise, it is a Gaussian of the pulse's width.
    """
    nharm = _useful_harmonics(pulse)
    aligned = pulse.aligned(pulse.phase - 0.5, nharm)
    weights = pulse.weights[:nharm]
    half_turn = (-1) ** fourier.harmonic_numbers(nharm)
    gaussian = fourier.gaussian(pulse.width, nharm) * half_turn
    amplitudes = np.maximum(aligned.real @ (gaussian * weights), 1e-30)
    spectrum = amplitudes @ aligned / np.linalg.norm(amplitudes)
    gain = wiener_gain(estimate_signal_power(fourier.power(spectrum) * weights))
    spectrum = spectrum[: len(gain)] * gain if gain.size else gaussian.astype(complex)
    return Template("one archive's profile", pulse.freqs[:1], spectrum[None])
