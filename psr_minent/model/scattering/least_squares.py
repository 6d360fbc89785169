"""Fit a portrait by Gauss-Newton steps, with its profile and amplitudes eliminated.

Let J_i be the model's derivative by parameter i, less what a change of profile could absorb, and
let r be the residuals. With <x, y> = Re Σ conj(x) y over sub-bands and harmonics, small steps θ
change χ² by

    Δχ² = θ·Aθ - 2 b·θ,    A_ij = <J_i, J_j>,    b_i = <J_i, r>.

A is called the matrix and b the gradient, which is that of the log-likelihood, -χ²/2. The best
steps solve the normal equations Aθ = b, and lower χ² by b·θ. The inverse of A is their covariance.

A complex array's `view(float)` holds its real and imaginary parts in turn, so a plain dot product
of two such views is <x, y>.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics import fourier
from .portrait import SHIFT_PARAMETERS, PortraitModel, prior_precisions

_MAX_ITERATIONS = 12
# A drop in χ² is not worth another step if it is less than this...
_MIN_CHI2_DROP = 0.05
# ...or less than this fraction of the χ² that noise does not explain.
_MIN_MISFIT_FRACTION = 0.003
# No parameter of the broadening, such as the index or ln τ, moves by more than this in one step.
_MAX_BROADENING_STEP = 1.0
# The line search tries these fractions of a step in turn.
_LINE_SEARCH_FRACTIONS = np.array([1, 0.4, 0.1])
# The amplitudes' common scale is degenerate with the profile's. A ridge of this fraction of their
# matrix's trace makes it invertible.
_AMPLITUDE_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The equations `matrix` @ steps = `gradient` for n parameters, with the amplitudes free.

    matrix, gradient: (n, n) and (n,). They hold no priors.
    amplitude_chi2_drop: the drop in χ² from fitting the amplitudes alone.
    amplitude_steps_alone: (nband,) the amplitudes' steps in that fit.
    amplitude_coupling: (nband, n) how far each best amplitude falls per unit of each parameter.
    """

    matrix: np.ndarray
    gradient: np.ndarray
    amplitude_chi2_drop: float
    amplitude_steps_alone: np.ndarray
    amplitude_coupling: np.ndarray

    def amplitude_steps(self, steps: np.ndarray) -> np.ndarray:
        """The best steps (nband,) in the amplitudes, given `steps` (n,) in the parameters."""
        return self.amplitude_steps_alone - self.amplitude_coupling @ steps


def fit_portrait(portrait: PortraitModel, parameters: Sequence[str]) -> PortraitModel:
    """Minimise χ², with the priors, over `parameters` and the amplitudes, from this start."""
    precisions = prior_precisions(parameters)
    noise_chi2 = portrait.noise_chi2
    for _ in range(_MAX_ITERATIONS):
        min_drop = max(_MIN_CHI2_DROP, _MIN_MISFIT_FRACTION * (portrait.chi2 - noise_chi2))
        derivatives = np.array([portrait.derivative(name) for name in parameters])
        equations = normal_equations(portrait, derivatives)
        gradient = equations.gradient - precisions * portrait.prior_offsets(parameters)
        steps = np.linalg.solve(equations.matrix + np.diag(precisions + 1e-300), gradient)
        predicted_drop = steps @ gradient + equations.amplitude_chi2_drop
        if predicted_drop < min_drop:
            break

        better = _line_search(portrait, parameters, steps, equations.amplitude_steps(steps))
        if better is None:
            break
        drop = portrait.chi2 - better.chi2
        portrait = better
        if drop < min_drop:
            break
    return portrait


def fit_shifts(portrait: PortraitModel, parameters: Sequence[str]) -> PortraitModel:
    """Fit only the DM, and any band delay among `parameters`, with the broadening held fixed."""
    return fit_portrait(portrait, [name for name in parameters if name in SHIFT_PARAMETERS])


def _line_search(
    portrait: PortraitModel,
    parameters: Sequence[str],
    steps: np.ndarray,
    amplitude_steps: np.ndarray,
) -> PortraitModel | None:
    """Take ever smaller fractions of the steps until χ² drops. Return None if it never does."""
    for fraction in safe_step_fraction(parameters, steps) * _LINE_SEARCH_FRACTIONS:
        trial = portrait.after_steps(parameters, fraction * steps, fraction * amplitude_steps)
        if trial.chi2 > portrait.chi2:
            trial = trial.with_best_amplitudes()
        if trial.chi2 < portrait.chi2:
            return trial
    return None


def safe_step_fraction(parameters: Sequence[str], steps: np.ndarray) -> float:
    """The fraction of `steps`, at most 1, that keeps the broadening within its trust region."""
    sizes = [abs(step) for name, step in zip(parameters, steps) if name not in SHIFT_PARAMETERS]
    largest = max(sizes, default=0.0)
    return _MAX_BROADENING_STEP / max(largest, _MAX_BROADENING_STEP)


def normal_equations(portrait: PortraitModel, derivatives: np.ndarray) -> NormalEquations:
    """Build the equations for n parameters from the model's `derivatives` (n, nband, nharm)."""
    projected = portrait.project_out_profile(derivatives)
    jacobian = projected.reshape(len(projected), -1).view(float)
    return eliminate_amplitudes(
        portrait,
        matrix=jacobian @ jacobian.T,
        gradient=jacobian @ portrait.residuals.ravel().view(float),
        cross_terms=amplitude_cross_terms(portrait, projected),
    )


def amplitude_cross_terms(portrait: PortraitModel, projected: np.ndarray) -> np.ndarray:
    """The products (nband, n) of each amplitude's derivative with each of n other derivatives.

    Those are `projected` (n, nband, nharm), and have had the profile projected out.
    """
    amplitude_derivative = portrait.amplitude_derivative.view(float)
    return np.einsum("jnk,nk->nj", projected.view(float), amplitude_derivative)


def eliminate_amplitudes(
    portrait: PortraitModel, matrix: np.ndarray, gradient: np.ndarray, cross_terms: np.ndarray
) -> NormalEquations:
    """Free the amplitudes in equations that hold them fixed, by a Schur complement.

    With steps θ in the parameters and δ in the amplitudes, the whole system is

        A θ + Cᵀδ = b
        C θ + D δ = e,

    where A is `matrix`, b is `gradient` and C is `cross_terms` (nband, n). The second line gives
    δ = D⁻¹e - D⁻¹C θ, which leaves (A - CᵀD⁻¹C) θ = b - CᵀD⁻¹e.
    """
    derivative = portrait.amplitude_derivative
    # Each amplitude acts on one sub-band, so D is diagonal until the profile is projected out.
    amplitude_matrix = np.diag(fourier.power(derivative).sum(axis=1))
    absorbed = (portrait.unit_vectors.conj() * derivative).view(float)
    amplitude_matrix -= absorbed @ absorbed.T
    ridge = _AMPLITUDE_RIDGE * (np.trace(amplitude_matrix) + 1)
    amplitude_matrix += ridge * np.eye(len(amplitude_matrix))
    amplitude_gradient = (portrait.residuals * derivative.conj()).real.sum(axis=1)

    solved = np.linalg.solve(amplitude_matrix, np.column_stack([cross_terms, amplitude_gradient]))
    coupling = solved[:, :-1]  # D⁻¹C
    steps_alone = solved[:, -1]  # D⁻¹e
    return NormalEquations(
        matrix=matrix - cross_terms.T @ coupling,
        gradient=gradient - cross_terms.T @ steps_alone,
        amplitude_chi2_drop=float(amplitude_gradient @ steps_alone),
        amplitude_steps_alone=steps_alone,
        amplitude_coupling=coupling,
    )
