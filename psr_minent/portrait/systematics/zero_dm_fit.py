"""Fit a pulse whose sweep is short, with a signal at DM 0 under it.

Such a signal adds Z_k v_nk to the model, where the unit vector v has the same S/N in every channel
and the phases of DM 0. Its spectrum Z has a Gaussian prior, and is marginalised over.
See "A signal at DM 0" in docs/systematics.md.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics import fourier
from ...numerics.dispersion import phase_ramp
from ...numerics.wiener import block_smooth
from ..data import Portrait
from ..evidence import NormalEquations, to_probabilities, variance_with_misfit
from ..fit import LeastSquares, gauss_newton
from ..free_profile import FreeProfile
from ..terms import TermPrior

# This is the prior probability that a signal at DM 0 lies under the pulse.
_PRIOR = 0.1
# Its S/N is any of these times the pulse's.
_STRENGTHS = (0.07, 0.25, 0.8)
# It is an impulse of any of these times the pulse's width, or red noise.
_WIDTHS = (1.0, 0.4)
# A step in DM is held to about this part of the portrait's `drift_dm`.
_DM_DAMPING = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class UnderZeroDm(FreeProfile):
    """A free profile, over a signal at DM 0 that has this signal-to-noise `rfi_power` (nharm,)."""

    rfi_power: np.ndarray

    @cached_property
    def _separable(self) -> np.ndarray:
        """The part (nband, nharm) of v that a change of the profile cannot imitate."""
        return super().project_out_profile(zero_dm_vectors(self.portrait))

    @cached_property
    def _rfi_variance(self) -> np.ndarray:
        """The variance (nharm,) along `_separable`, over that of the noise alone."""
        return 1 + self.rfi_power * fourier.power(self._separable).sum(axis=0)

    @cached_property
    def projections(self) -> np.ndarray:
        data = self.portrait.whitened
        rfi = np.einsum("nk,nk->k", self._separable.conj(), data)
        rfi = rfi * self.rfi_power / self._rfi_variance * zero_dm_vectors(self.portrait)
        return np.einsum("nk,nk->k", self.unit_vectors.conj(), data - rfi)

    def project_out_profile(self, changes: np.ndarray) -> np.ndarray:
        """Also scale down the part that the signal could explain, until it has unit variance."""
        along = np.einsum("nk,...nk->...k", self._separable.conj(), changes)
        along *= self.rfi_power / (self._rfi_variance + self._rfi_variance**0.5)
        return super().project_out_profile(changes) - self._separable * along[..., None, :]

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.project_out_profile(self.portrait.whitened)

    @property
    def occam_chi2(self) -> float:
        """What marginalising over the signal adds to the deviance."""
        return float(2 * self.portrait.gain @ np.log(self._rfi_variance))

    def equations(self, derivatives: np.ndarray) -> NormalEquations:
        """The signal couples the amplitudes, so each gets a whole derivative, as a term does."""
        nband = len(self.amplitudes)
        by_amplitude = np.eye(nband)[:, :, None] * self.amplitude_derivative
        projected = self.project_out_profile(np.vstack([by_amplitude, derivatives]))
        jacobian = projected.reshape(len(projected), -1).view(float)
        matrix = jacobian @ jacobian.T
        # The amplitudes' common scale is degenerate with the profile's, and is held.
        matrix[:nband, :nband] += np.outer(self.amplitudes, self.amplitudes) * (
            np.trace(matrix[:nband, :nband]) / (self.amplitudes @ self.amplitudes)
        )
        gradient = jacobian @ self.residuals.ravel().view(float)
        return NormalEquations(matrix, gradient).without_first(nband)

    def with_best_amplitudes(self) -> "UnderZeroDm":
        return self


@dataclass(frozen=True)
class ZeroDmFit:
    """The DM and its 1σ if there is a signal at DM 0, averaged over that signal's kinds.

    deviance: with the prior of such a signal, on the scale of a `ScoredFit`'s.
    chi2_at_header: the least χ² with the pulse at the header's DM.
    """

    dm: float
    err: float
    deviance: float
    chi2_at_header: float


def zero_dm_vectors(portrait: Portrait) -> np.ndarray:
    """The unit vectors v, (nband, nharm)."""
    strengths = portrait.flat / np.linalg.norm(portrait.flat)
    return strengths[:, None] * phase_ramp(portrait.dm * portrait.slopes, portrait.nharm)


def fit_under_zero_dm(model: FreeProfile, header_dm: float, variance: float) -> ZeroDmFit:
    """Fit the DM of a `model` again, over each kind of signal, in noise of this `variance`.

    A strong signal can leave a second optimum, so the fit starts from the `header_dm` too.
    """
    portrait = model.portrait
    free = {"dm": TermPrior(_DM_DAMPING * portrait.drift_dm)}
    held = {"dm": TermPrior(0.0)}

    def fit(start: FreeProfile, **changes: Any) -> LeastSquares[UnderZeroDm]:
        given = {each.name: getattr(start, each.name) for each in fields(start)}
        return gauss_newton(LeastSquares(UnderZeroDm(**given | changes), ["dm"], variance))

    fits = []
    at_header = []
    for powers in _rfi_powers(model):
        start = model
        for power in powers:
            fits.append(fit(start, rfi_power=power, priors=free))
            start = fits[-1].model
        at_header.append(fit(start, values={"dm": header_dm - portrait.dm}, priors=held))
        fits[-1] = min(fits[-1], fit(at_header[-1].model, priors=free), key=lambda one: one.chi2)

    variances = np.array([variance / one.equations.matrix[0, 0] for one in fits])
    deviances = np.array([one.chi2 + one.model.occam_chi2 for one in fits]) - np.log(variances)
    deviances -= 2 * np.log(_PRIOR / len(fits))
    best = fits[int(deviances.argmin())]
    inflation = variance_with_misfit(best.chi2, best.model.noise_chi2)
    weights = to_probabilities(deviances / inflation)
    dms = np.array([one.model.dm for one in fits])
    dm = float(weights @ dms)
    return ZeroDmFit(
        dm=dm,
        err=float(np.sqrt(weights @ (inflation * variances + (dms - dm) ** 2))),
        deviance=float(-2 * np.logaddexp.reduce(-deviances / 2)),
        chi2_at_header=min(one.chi2 for one in at_header),
    )


def _rfi_powers(model: FreeProfile) -> list[list[np.ndarray]]:
    """The signal-to-noise powers (nharm,) of each kind of signal, at rising strengths.

    The last kind holds all the power that there is at DM 0.
    """
    portrait = model.portrait
    pulse_power = model.snr**2 / 2
    shapes = [fourier.gaussian(portrait.sigma * width, portrait.nharm) ** 2 for width in _WIDTHS]
    shapes.append(fourier.harmonic_numbers(portrait.nharm) ** -2)
    kinds = [
        [strength**2 * pulse_power * shape / shape.sum() for strength in _STRENGTHS]
        for shape in shapes
    ]
    at_zero_dm = np.einsum("nk,nk->k", zero_dm_vectors(portrait).conj(), portrait.whitened)
    return [*kinds, [block_smooth(fourier.power(at_zero_dm) / 2, 2)]]
