"""The model of a portrait whose profile is not known, and is projected out.

The model is linear in the profile S, so S is solved for exactly at every value of the terms. This
is variable projection. For each harmonic, with sums over the sub-bands:

    N_k = √Σ |a_n R_nk|²       `norms`
    U_nk = a_n R_nk / N_k      `unit_vectors`
    c_k = Σ conj(U_nk) X_nk    `projections`, so that the best S_k is c_k / N_k
    r_nk = X_nk - U_nk c_k     `residuals`

Then χ² = Σ g_k |r_nk|² over all n and k. The Wiener gain g keeps harmonics with little signal from
adding much noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import fourier
from .broadening import Broadening
from .evidence import NormalEquations, eliminate
from .model import PortraitModel, kernel_in, real_products

# A drop in χ² is negligible if it is less than this...
_MIN_CHI2_DROP = 0.05
# ...or less than this fraction of the χ² that noise does not explain.
_MIN_MISFIT_FRACTION = 0.003
# The amplitudes' common scale is degenerate with the profile's. A ridge of this fraction of their
# matrix's trace makes it invertible.
_AMPLITUDE_RIDGE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeProfile(PortraitModel):
    """The model with the profile that fits best. Its amplitudes are fitted with the terms."""

    @cached_property
    def norms(self) -> np.ndarray:
        """How strongly each harmonic of the profile enters all the sub-bands, N_k, (nharm,)."""
        return np.sqrt(self.amplitudes**2 @ fourier.power(self.response)) + 1e-150

    @cached_property
    def unit_vectors(self) -> np.ndarray:
        """The pattern U_nk that each harmonic makes over the sub-bands, (nband, nharm)."""
        return self.amplitudes[:, None] * self.response / self.norms

    @cached_property
    def projections(self) -> np.ndarray:
        """The data's component c_k in each unit vector, (nharm,). Its noise is one sub-band's."""
        return np.einsum("nk,nk->k", self.unit_vectors.conj(), self.portrait.whitened)

    @cached_property
    def profile(self) -> np.ndarray:
        """The profile before broadening, Wiener-filtered, as is the model that it gives."""
        return self.portrait.gain * self.projections / self.norms

    @property
    def profile_sigma(self) -> float:
        return float(2 * np.linalg.norm(self.portrait.gain / self.norms))

    @cached_property
    def spectra(self) -> np.ndarray:
        return self.unit_vectors * (self.portrait.gain * self.projections)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.portrait.whitened - self.unit_vectors * self.projections

    @property
    def snr(self) -> float:
        """The S/N of the whole model."""
        return float(np.sqrt(self.portrait.gain @ fourier.power(self.projections)))

    @cached_property
    def data_chi2(self) -> float:
        return float(fourier.power(self.residuals).sum(axis=0) @ self.portrait.gain)

    @property
    def noise_chi2(self) -> float:
        """About the `data_chi2` that noise of unit variance gives by itself."""
        return float(2 * len(self.amplitudes) * self.portrait.gain.sum())

    @property
    def negligible_chi2(self) -> float:
        return max(_MIN_CHI2_DROP, _MIN_MISFIT_FRACTION * (self.chi2 - self.noise_chi2))

    @cached_property
    def amplitude_derivative(self) -> np.ndarray:
        return self.response * self.profile

    def project_out_profile(self, changes: np.ndarray) -> np.ndarray:
        projections = np.einsum("nk,...nk->...k", self.unit_vectors.conj(), changes)
        return changes - self.unit_vectors * projections[..., None, :]

    def eliminate_amplitudes(
        self, matrix: np.ndarray, gradient: np.ndarray, cross_terms: np.ndarray
    ) -> NormalEquations:
        derivative = self.amplitude_derivative
        # Each amplitude acts on one sub-band, so their matrix is diagonal but for the profile.
        amplitude_matrix = np.diag(real_products(derivative, derivative))
        absorbed = (self.unit_vectors.conj() * derivative).view(float)
        amplitude_matrix -= absorbed @ absorbed.T
        ridge = _AMPLITUDE_RIDGE * (np.trace(amplitude_matrix) + 1)
        return eliminate(
            matrix=matrix,
            gradient=gradient,
            cross_terms=cross_terms,
            other_matrix=amplitude_matrix + ridge * np.eye(len(amplitude_matrix)),
            other_gradient=real_products(derivative, self.residuals),
        )

    def with_best_amplitudes(self) -> "FreeProfile":
        derivative = self.amplitude_derivative
        gradient = real_products(derivative, self.residuals)
        steps = gradient / (real_products(derivative, derivative) + 1e-300)
        return replace(self, amplitudes=self.amplitudes + steps)

    def with_broadening(self, broadening: Broadening) -> "FreeProfile":
        """The model with another broadening, and with its amplitudes fitted again.

        They are first scaled to make up for how much more the new kernel dims each sub-band.
        """
        power = fourier.power(self.profile) + 1e-300
        new_kernel = kernel_in(self.portrait, broadening)
        scales = (abs(self.kernel) @ power) / (abs(new_kernel) @ power + 1e-300)
        scaled = replace(self, broadening=broadening, amplitudes=self.amplitudes * scales)
        return scaled.with_best_amplitudes()
