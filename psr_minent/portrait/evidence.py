"""A likelihood that is Gaussian in n terms, its posterior, and its marginal likelihood.

Let J be the model's derivatives and r the residuals, in units of the noise. Small steps θ in the
terms change χ² by

    Δχ² = θ·Aθ - 2 b·θ,    A = JᵀJ,    b = Jᵀr.

A is called the matrix and b the gradient, which is that of the log-likelihood, -χ²/2. The best
steps solve the normal equations Aθ = b, and lower χ² by b·θ. The inverse of A is their covariance.

A *deviance* is -2 ln of a probability, to a constant. It is on the scale of χ², and lower is
likelier.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

# A ridge of this fraction of a matrix's diagonal holds any terms that the data cannot tell apart.
_RIDGE = 1e-13
# A prior whose 1σ is 0 is given this one.
MIN_SIGMA = 1e-9
# What a model leaves beyond the noise counts as further noise, in this many degrees of freedom.
MISFIT_DEGREES_OF_FREEDOM = 20.0


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The equations for n terms, from which m further ones were eliminated and are left free.

    matrix, gradient: (n, n) and (n,). They hold no priors.
    other_drop: the drop in χ² from fitting the others alone.
    other_steps_alone: (m,) the others' steps in that fit.
    coupling: (m, n) how far each of those falls per unit step in each term.
    """

    matrix: np.ndarray
    gradient: np.ndarray
    other_drop: float = 0.0
    other_steps_alone: np.ndarray | float = 0.0
    coupling: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def other_steps(self, steps: np.ndarray) -> np.ndarray:
        """The best steps (m,) in the eliminated terms, given `steps` (n,) in the rest."""
        return self.other_steps_alone - self.coupling @ steps

    def without_first(self, count: int) -> "NormalEquations":
        """The equations from which the first `count` terms are eliminated."""
        return eliminate(
            matrix=self.matrix[count:, count:],
            gradient=self.gradient[count:],
            cross_terms=self.matrix[:count, count:],
            other_matrix=_with_ridge(self.matrix[:count, :count]),
            other_gradient=self.gradient[:count],
        )


def eliminate(
    *,
    matrix: np.ndarray,
    gradient: np.ndarray,
    cross_terms: np.ndarray,
    other_matrix: np.ndarray,
    other_gradient: np.ndarray,
) -> NormalEquations:
    """Free m other terms in equations that hold them fixed, by a Schur complement.

    With steps δ in the others, the whole system is

        A θ + Cᵀδ = b
        C θ + D δ = e,

    where C is `cross_terms` (m, n), and D and e are the others' own matrix and gradient. The second
    line gives δ = D⁻¹e - D⁻¹C θ, which leaves (A - CᵀD⁻¹C) θ = b - CᵀD⁻¹e.
    """
    solved = np.linalg.solve(other_matrix, np.column_stack([cross_terms, other_gradient]))
    coupling = solved[:, :-1]
    steps_alone = solved[:, -1]
    return NormalEquations(
        matrix=matrix - cross_terms.T @ coupling,
        gradient=gradient - cross_terms.T @ steps_alone,
        other_drop=float(other_gradient @ steps_alone),
        other_steps_alone=steps_alone,
        coupling=coupling,
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of n terms. Any leading axes are for rival priors or data.

    precision: (..., n, n) A + Λ, where Λ has the priors' inverse variances on its diagonal.
    prior_precisions: (..., n) that diagonal.
    steps: (..., n) to the posterior's mean.
    covariance: (..., nkept, nkept) that of the first terms.
    drop: (...) by how much the steps lower the χ² of the data and the priors.
    """

    precision: np.ndarray
    prior_precisions: np.ndarray
    steps: np.ndarray
    covariance: np.ndarray
    drop: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """The variance of each of the first terms, (..., nkept)."""
        return np.einsum("...jj->...j", self.covariance)

    @cached_property
    def deviance(self) -> np.ndarray:
        """What marginalising over the terms adds to the χ² from which the steps start, (...).

        It is the Occam factor, ln det(A + Λ) - ln det Λ, less the drop. A flat prior is the same in
        every model, so it is left out of det Λ.
        """
        _, log_determinant = np.linalg.slogdet(self.precision)
        proper_precisions = np.where(self.prior_precisions > 0, self.prior_precisions, 1)
        return log_determinant - np.log(proper_precisions).sum(axis=-1) - self.drop


def marginalise(
    matrix: np.ndarray,
    gradient: np.ndarray,
    sigmas: np.ndarray,
    offsets: ArrayLike = 0.0,
    nkept: int | None = None,
) -> Posterior:
    """Combine a likelihood's `matrix` (..., n, n) and `gradient` (..., n) with Gaussian priors.

    sigmas: (..., n) each prior's 1σ, which may be 0 or infinite.
    offsets: (n,) how far each term now is from the mean of its prior.
    nkept: how many of the first terms need a covariance, if not all. That saves most of the work.
    """
    count = gradient.shape[-1]
    prior_precisions = np.maximum(sigmas, MIN_SIGMA) ** -2.0
    precision = _with_ridge(matrix) + prior_precisions[..., None] * np.eye(count)
    gradient = gradient - np.multiply(prior_precisions, offsets)

    right_sides = np.empty((*precision.shape[:-1], 1 + (nkept or count)))
    right_sides[..., 0] = gradient
    right_sides[..., 1:] = np.eye(count, nkept)
    solved = np.linalg.solve(precision, right_sides)
    return Posterior(
        precision=precision,
        prior_precisions=prior_precisions,
        steps=solved[..., 0],
        covariance=solved[..., :nkept, 1:],
        drop=(solved[..., 0] * gradient).sum(axis=-1),
    )


def to_probabilities(deviances: np.ndarray) -> np.ndarray:
    """The probabilities, which add up to 1, of rival models that have these deviances."""
    odds = np.exp((deviances.min() - deviances) / 2)
    return odds / odds.sum()


def variance_with_misfit(chi2: float, noise_chi2: float) -> float:
    """A factor for the noise's variance, if a fit's `chi2` is over 2σ above the noise's."""
    excess_chi2 = chi2 - noise_chi2 - 2 * np.sqrt(2 * noise_chi2)
    return float(1 + max(excess_chi2, 0) / MISFIT_DEGREES_OF_FREEDOM)


def _with_ridge(matrix: np.ndarray) -> np.ndarray:
    return matrix + (_RIDGE * matrix + 1e-300) * np.eye(matrix.shape[-1])
