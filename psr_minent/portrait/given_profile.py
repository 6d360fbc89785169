"""The model of a portrait whose profile is given, as a template in each sub-band.

With the template T in units of the noise, and sums over the harmonics:

    N_n = √Σ |T_nk R_nk|²         `norms`
    U_nk = T_nk R_nk / N_n        `amplitude_derivative`
    c_n = Re Σ conj(U_nk) X_nk    `projections`, which are the sub-bands' S/N

The model is a_n U_nk, so an amplitude is the S/N that its sub-band is expected to have, and the
least χ² is at the peak of Σ a_n c_n. A fit holds the amplitudes, as a faint sub-band's own would
follow its noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .broadening import NO_BROADENING, Broadening
from .evidence import NormalEquations
from .model import PortraitModel, kernel_in, real_products

# A sub-band that the template lacks has this norm, so that it can be divided by.
_MIN_NORM = 1e-100


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenProfile(PortraitModel):
    """The model with a `template` (nband, nharm), which is 0 in any sub-band that it lacks.

    template_tail: the broadening that the template has already. `broadening` takes its place.
    """

    template: np.ndarray
    template_tail: Broadening = NO_BROADENING
    broadening: Broadening = NO_BROADENING

    @property
    def kernel(self) -> np.ndarray:
        return super().kernel / kernel_in(self.portrait, self.template_tail)

    @cached_property
    def _unscaled(self) -> np.ndarray:
        return self.response * self.portrait.whitening * self.template

    @cached_property
    def norms(self) -> np.ndarray:
        """The S/N that the template has in each sub-band, N_n, (nband,)."""
        return np.sqrt(real_products(self._unscaled, self._unscaled)) + _MIN_NORM

    @cached_property
    def amplitude_derivative(self) -> np.ndarray:
        """The pattern U_nk that each sub-band makes over the harmonics, (nband, nharm)."""
        return self._unscaled * (1 / self.norms)[:, None]

    @cached_property
    def projections(self) -> np.ndarray:
        """The data's component c_n in each unit vector, (nband,)."""
        return real_products(self._unscaled, self.portrait.whitened) / self.norms

    @cached_property
    def cross_spectra(self) -> np.ndarray:
        """The terms conj(U_nk) X_nk of those, (nband, nharm)."""
        return self.amplitude_derivative.conj() * self.portrait.whitened

    @property
    def is_covered(self) -> np.ndarray:
        """Which sub-bands the template has, (nband,)."""
        return self.norms > _MIN_NORM

    @property
    def template_factors(self) -> np.ndarray:
        """The factor on the template in each sub-band, (nband,)."""
        return self.amplitudes / self.norms

    def with_amplitudes(self, amplitudes: np.ndarray) -> "GivenProfile":
        """The model with other amplitudes. What does not depend on them is not worked out again."""
        model = replace(self, amplitudes=amplitudes)
        vars(model).update(response=self.response, _unscaled=self._unscaled, norms=self.norms)
        return model

    @property
    def profile(self) -> np.ndarray:
        """The template's mean over the band."""
        shares = self.amplitudes**2 / (self.amplitudes @ self.amplitudes)
        return shares / self.norms @ self.template * self.portrait.whitening

    @cached_property
    def spectra(self) -> np.ndarray:
        return self._unscaled * self.template_factors[:, None]

    @property
    def data_chi2(self) -> float:
        """The χ² of the residuals, less that of the data alone."""
        return float(self.amplitudes @ (self.amplitudes - 2 * self.projections))

    def eliminate_amplitudes(
        self, matrix: np.ndarray, gradient: np.ndarray, cross_terms: np.ndarray
    ) -> NormalEquations:
        """The `norms` take up any change along a unit vector, so the amplitudes take no steps."""
        return NormalEquations(
            matrix=matrix - cross_terms.T @ cross_terms,
            gradient=gradient - cross_terms.T @ (self.projections - self.amplitudes),
            coupling=np.zeros_like(cross_terms),
        )
