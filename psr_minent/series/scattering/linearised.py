"""Linearise one epoch's fit to the template, in its shifts, its widths and the template's tail.

Let r be the residuals and J the model's derivatives by the parameters, both in units of the noise.
A small step θ in the parameters then gives the Gauss-Newton approximation

    χ²(θ) = rᵀr − 2 gᵀθ + θᵀMθ,  with the gradient g = Jᵀr and the matrix M = JᵀJ.

The six parameters are, in order:

0. the phase, at the fit's frequency;
1. the DM;
2. x = ln(τ / τ_template);
3. an achromatic change of width, which is like x but the same at all frequencies;
4. ln τ_template;
5. the index of τ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.template.fit import TemplateFit
from ...model.template.reduced_pulse import ReducedPulse
from ...numerics import fourier
from .tail import Tail, scatter_like_epoch

# These select the phase and the DM.
SHIFTS = slice(0, 2)
# These select x and the achromatic change.
WIDTHS = slice(2, 4)
# These select the phase, the DM and x, which each epoch has for itself.
EPOCH_PARAMETERS = slice(0, 3)
# These select ln τ_template and the index, which all epochs share.
TAIL_PARAMETERS = slice(4, 6)

# The harmonics that are used hold this fraction of the power in the template's derivative.
_USEFUL_POWER_FRACTION = 0.999


class ArchiveSample(NamedTuple):
    """One archive's `pulse`, the `template` (nsub, nharm) in its sub-bands, and their `fit`."""

    pulse: ReducedPulse
    template: np.ndarray
    fit: TemplateFit


class QuadraticLikelihood(NamedTuple):
    """A Gaussian likelihood of parameters θ, whose log is gᵀθ − θᵀMθ / 2."""

    matrix: np.ndarray
    gradient: np.ndarray


class LogTauRatio(NamedTuple):
    """The posterior mean and 1σ of an epoch's x = ln(τ / τ_template)."""

    mean: float
    err: float


@dataclass(frozen=True, eq=False)
class LinearisedFit:
    """The `matrix` M (6, 6), the `gradient` g (6,) and the `chi2` rᵀr of one epoch's fit."""

    matrix: np.ndarray
    gradient: np.ndarray
    chi2: float

    def response(self, free: slice, changed: slice) -> np.ndarray:
        """How far the `free` parameters move to make up for a unit step in each `changed` one.

        This is −M_ff⁺ M_fc, of shape (nfree, nchanged), where ⁺ is the pseudo-inverse.
        """
        return -np.linalg.pinv(self.matrix[free, free], hermitian=True) @ self.matrix[free, changed]

    def marginalise(self, free: slice, wanted: slice) -> QuadraticLikelihood:
        """The likelihood of the `wanted` parameters when the `free` ones are fitted too.

        Its matrix is the Schur complement M_ww − M_wf M_ff⁺ M_fw.
        """
        response = self.response(free, wanted)
        return QuadraticLikelihood(
            matrix=self.matrix[wanted, wanted] + self.matrix[wanted, free] @ response,
            gradient=self.gradient[wanted] + self.gradient[free] @ response,
        )


def linearise(sample: ArchiveSample, tail: Tail) -> LinearisedFit:
    """Linearise an epoch's fit, with the amplitude of each sub-band left free."""
    pulse, template, fit = sample
    has_pulse = fit.amplitudes > 0
    nharm = _useful_harmonics(template[has_pulse], pulse)
    whitening = np.sqrt(2 * pulse.weights[:nharm])
    freqs = pulse.freqs[has_pulse]
    unit_model = scatter_like_epoch(template[has_pulse, :nharm], freqs, fit, tail) * whitening
    model = fit.amplitudes[has_pulse, None] * unit_model

    # The vectors are the six columns of J, and then r.
    levers = pulse.slopes[has_pulse] - pulse.slope_at(fit.freq)
    log_derivatives = _log_derivatives(fit, tail, freqs, levers, nharm)
    vectors = np.empty((len(log_derivatives) + 1, *model.shape), complex)
    for vector, log_derivative in zip(vectors, log_derivatives):
        np.multiply(model, log_derivative, out=vector)
    vectors[-1] = pulse.aligned(fit.phase, fit.dm, nharm)[has_pulse] * whitening - model

    # A free amplitude absorbs the part of each vector that lies along its sub-band's model.
    real_vectors = vectors.view(float)
    real_model = unit_model.view(float)
    along_model = np.einsum("jnk,nk->jn", real_vectors, real_model)
    along_model = along_model / np.linalg.norm(real_model, axis=1)
    flat = real_vectors.reshape(len(vectors), -1)
    products = flat @ flat.T - along_model @ along_model.T
    return LinearisedFit(
        matrix=products[:-1, :-1], gradient=products[:-1, -1], chi2=float(products[-1, -1])
    )


def _useful_harmonics(template: np.ndarray, pulse: ReducedPulse) -> int:
    """How many harmonics hold nearly all that the template says of a pulse's width."""
    nharm = min(template.shape[1], pulse.spectra.shape[1])
    power = fourier.power(template[:, :nharm]).sum(axis=0)
    cumulative = np.cumsum(power * fourier.harmonic_numbers(nharm) ** 2)
    return int(np.searchsorted(cumulative, _USEFUL_POWER_FRACTION * cumulative[-1])) + 1


def _log_derivatives(
    fit: TemplateFit, tail: Tail, freqs: np.ndarray, levers: np.ndarray, nharm: int
) -> list[np.ndarray | float]:
    """The derivative of the log of the model by each parameter. Each broadcasts to (n, nharm).

    `levers` (n,) are the delays at `freqs` behind the fit's frequency, in turns per unit DM.
    """
    broadening = tail.at_epoch(fit.log_tau_ratio)
    by_phase = -2j * np.pi * fourier.harmonic_numbers(nharm)
    by_dm = by_phase * levers[:, None]
    by_log_tau_ratio = broadening.tau_derivative(freqs, nharm)
    by_achromatic = broadening.tau_derivative(np.array([fit.freq]), nharm)

    # The template's τ enters only through the ratio of the epoch's kernel to its own.
    by_template_tau: np.ndarray | float = 0.0
    if fit.log_tau_ratio:
        by_template_tau = by_log_tau_ratio - tail.broadening.tau_derivative(freqs, nharm)
    by_index = by_template_tau * np.log(freqs / broadening.freq)[:, None]
    return [by_phase, by_dm, by_log_tau_ratio, by_achromatic, by_template_tau, by_index]


def width_likelihood(linearised: LinearisedFit, fit: TemplateFit) -> QuadraticLikelihood:
    """The likelihood of an epoch's x and achromatic change, both counted from the template.

    A change of shape that neither explains by itself makes both less sure.
    """
    matrix, gradient = linearised.marginalise(SHIFTS, WIDTHS)
    explained_chi2 = np.max(gradient**2 / (np.diag(matrix) + 1e-300))
    inflation = 1 + max(fit.shape_change.chi2 - explained_chi2, 0)
    gradient_at_template = gradient + matrix[:, 0] * fit.log_tau_ratio
    return QuadraticLikelihood(matrix / inflation, gradient_at_template / inflation)


def estimate_log_tau_ratio(
    widths: QuadraticLikelihood, spread: float, achromatic_spread: float
) -> LogTauRatio:
    """Combine an epoch's `width_likelihood` with Gaussian priors of these rms about 0.

    With the two rms on the diagonal of S, the posterior has the covariance C = S (1 + SMS)⁻¹ S and
    the mean Cg. Unlike (M + S⁻²)⁻¹, that form allows an rms of 0.
    """
    sigmas = np.diag([spread, achromatic_spread])
    covariance = sigmas @ np.linalg.inv(np.eye(2) + sigmas @ widths.matrix @ sigmas) @ sigmas
    return LogTauRatio(
        mean=float(covariance[0] @ widths.gradient), err=float(np.sqrt(covariance[0, 0]))
    )
