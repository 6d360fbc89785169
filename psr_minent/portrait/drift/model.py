"""The model of a burst that is made of sub-bursts, each in its own part of the band.

In place of one profile for all sub-bands, it has

    S_nk = Σ_j h_j exp[-(x_n - c_j)² / 2w_j²] exp(-2π²σ_j²k² - 2πik t_j),

so that each sub-burst j is a Gaussian in time and in frequency. The frequency x is that of
`Portrait.places`. The amplitudes a_n are near 1, and hold any scintillation.
See "Drifting bursts" in docs/systematics.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics import fourier
from ..evidence import NormalEquations, eliminate
from ..model import PortraitModel, real_products

# A sub-burst's shape is ln h, t, ln σ, c and ln w. Times are in the portrait's `sigma`, from its
# `phase`.
NSHAPE = 5
HEIGHT, TIME, WIDTH, CENTRE, BANDWIDTH = range(NSHAPE)
# Each has a prior of this 1σ about 0, and one about its mean over the sub-bursts.
_SIGMAS = np.array([10.0, 30.0, 1.0, 2.0, 1.0])
_SIGMAS_ABOUT_MEAN = np.array([0.7, 10.0, 0.3, 10.0, 0.3])
# Scintillation changes the amplitudes by up to about this much.
_AMPLITUDE_SIGMA = 0.7
# A step is cut off at this size, beyond which the model is far from linear.
_MAX_STEPS = np.array([1.0, np.inf, 0.5, 1.0, 0.5])
# A drop in χ² is negligible if it is less than this, or this part of what noise does not explain.
_MIN_CHI2_DROP = 0.2
_MIN_MISFIT_FRACTION = 0.003


@dataclass(frozen=True, eq=False, kw_only=True)
class SubBursts(PortraitModel):
    """The model with sub-bursts of these `shapes` (nburst, 5), which are fitted with the terms."""

    shapes: np.ndarray

    @cached_property
    def _distances(self) -> np.ndarray:
        """How many of its bandwidths each sub-burst is from each sub-band, (nburst, nband)."""
        offsets = self.portrait.places - self.shapes[:, CENTRE, None]
        return offsets * np.exp(-self.shapes[:, BANDWIDTH, None])

    @cached_property
    def _envelopes(self) -> np.ndarray:
        return self.portrait.flat * np.exp(self.shapes[:, HEIGHT, None] - self._distances**2 / 2)

    @cached_property
    def strengths(self) -> np.ndarray:
        """Each sub-burst's amplitude in each sub-band, (nburst, nband)."""
        return self.amplitudes * self._envelopes

    @cached_property
    def _angles(self) -> np.ndarray:
        """The radians (nharm,) of each harmonic in one unit of time."""
        return 2 * np.pi * self.portrait.sigma * fourier.harmonic_numbers(self.portrait.nharm)

    @cached_property
    def _decays(self) -> np.ndarray:
        """Minus twice the log of each Gaussian's harmonics, (nburst, nharm)."""
        return (self._angles * np.exp(self.shapes[:, WIDTH, None])) ** 2

    @cached_property
    def profiles(self) -> np.ndarray:
        """Each sub-burst's harmonics, in units of the noise, (nburst, nharm)."""
        times = self.shapes[:, TIME, None] + self.portrait.phase / self.portrait.sigma
        return np.exp(-self._decays / 2 - 1j * self._angles * times) * self.portrait.whitening

    @cached_property
    def amplitude_derivative(self) -> np.ndarray:
        return self._envelopes.T @ self.profiles * self.response

    @cached_property
    def spectra(self) -> np.ndarray:
        return self.amplitudes[:, None] * self.amplitude_derivative

    @property
    def snrs(self) -> np.ndarray:
        """Each sub-burst's S/N before any tail, (nburst,)."""
        return np.linalg.norm(self.strengths, axis=1) * np.linalg.norm(self.profiles, axis=1)

    @property
    def profile(self) -> np.ndarray:
        return self.strengths.sum(axis=1) @ self.profiles

    @cached_property
    def _prior_matrix(self) -> np.ndarray:
        """The matrix P for which the priors of the shapes s have the χ² s·Ps."""
        identity = np.eye(len(self.shapes))
        about_mean = np.kron(identity - 1 / len(identity), np.diag(_SIGMAS_ABOUT_MEAN**-2))
        return np.kron(identity, np.diag(_SIGMAS**-2)) / len(identity) + about_mean

    @cached_property
    def residual_chi2(self) -> float:
        """The χ² of the residuals alone."""
        return float(real_products(self.residuals, self.residuals).sum())

    @cached_property
    def data_chi2(self) -> float:
        """The χ² of the residuals, with that of the priors of the shapes and the amplitudes."""
        shapes = self.shapes.ravel()
        amplitude_chi2 = np.sum((self.amplitudes - 1) ** 2) / _AMPLITUDE_SIGMA**2
        return float(self.residual_chi2 + shapes @ self._prior_matrix @ shapes + amplitude_chi2)

    @property
    def negligible_chi2(self) -> float:
        noise_chi2 = 2 * self.residuals.size
        return max(_MIN_CHI2_DROP, _MIN_MISFIT_FRACTION * (self.residual_chi2 - noise_chi2))

    def after_steps(
        self, names: Sequence[str], steps: np.ndarray, amplitude_steps: np.ndarray | float = 0.0
    ) -> "SubBursts":
        """The `amplitude_steps` are those of the shapes, followed by those of the amplitudes."""
        shape_steps, own_steps = np.split(np.asarray(amplitude_steps), [self.shapes.size])
        shapes = self.shapes + np.clip(shape_steps.reshape(-1, NSHAPE), -_MAX_STEPS, _MAX_STEPS)
        return replace(super().after_steps(names, steps, own_steps), shapes=shapes)

    def equations(self, derivatives: np.ndarray) -> NormalEquations:
        """The equations for n terms, from which the shapes and the amplitudes are eliminated."""
        return super().equations(np.vstack([derivatives, self._shape_derivatives()]))

    def _shape_derivatives(self) -> np.ndarray:
        """Each is a function of the sub-band times one of the harmonic, (nshape, nband, nharm)."""
        by_band = np.repeat(self.strengths[:, None], NSHAPE, axis=1)
        by_band[:, CENTRE] *= self._distances * np.exp(-self.shapes[:, BANDWIDTH, None])
        by_band[:, BANDWIDTH] *= self._distances**2
        by_harmonic = np.repeat(self.profiles[:, None], NSHAPE, axis=1)
        by_harmonic[:, TIME] *= -1j * self._angles
        by_harmonic[:, WIDTH] *= -self._decays
        derivatives = by_band[..., None] * by_harmonic[..., None, :] * self.response
        return derivatives.reshape(self.shapes.size, *self.response.shape)

    def eliminate_amplitudes(
        self, matrix: np.ndarray, gradient: np.ndarray, cross_terms: np.ndarray
    ) -> NormalEquations:
        """Free the shapes too, which are the last of the terms, and add the priors of both."""
        terms = slice(0, -self.shapes.size)
        shapes = slice(-self.shapes.size, None)
        derivative = self.amplitude_derivative
        amplitude_matrix = np.diag(real_products(derivative, derivative) + _AMPLITUDE_SIGMA**-2)
        amplitude_gradient = real_products(derivative, self.residuals)
        amplitude_gradient -= (self.amplitudes - 1) / _AMPLITUDE_SIGMA**2
        shape_matrix = matrix[shapes, shapes] + self._prior_matrix
        shape_gradient = gradient[shapes] - self._prior_matrix @ self.shapes.ravel()
        mixed = cross_terms[:, shapes]
        return eliminate(
            matrix=matrix[terms, terms],
            gradient=gradient[terms],
            cross_terms=np.vstack([matrix[shapes, terms], cross_terms[:, terms]]),
            other_matrix=np.block([[shape_matrix, mixed.T], [mixed, amplitude_matrix]]),
            other_gradient=np.append(shape_gradient, amplitude_gradient),
        )
