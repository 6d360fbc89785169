"""Weigh whether the scattering time changes between epochs, and by how much.

The model is hierarchical. Each epoch draws its x = ln(τ / τ_template) and an achromatic change of
width from Gaussians, whose rms are the two spreads. The epochs' marginal likelihood is worked out
on a grid of those spreads. This is step 2 of "Changing scattering" in docs/series.md.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .linearised import (
    SHIFTS,
    WIDTHS,
    ArchiveSample,
    QuadraticLikelihood,
    linearise,
    width_likelihood,
)
from .tail import FREE_SPREAD, Tail

# These spreads of x, and of the achromatic change, are tried. All but 0 are equally likely.
_SPREADS = np.append(0, np.geomspace(0.005, 0.8, 14))
_ACHROMATIC_SPREADS = np.append(0, np.geomspace(0.005, 3.0, 12))
# These are the prior probabilities that τ changes, if the sum shows a tail and if it shows none.
_PRIOR_WITH_TAIL = 0.4
_PRIOR_WITHOUT_TAIL = 0.03
# This is the prior probability that the width changes alike at all frequencies.
_PRIOR_ACHROMATIC = 0.1
# Above this probability, τ is said to change.
_MIN_VARIES_PROBABILITY = 0.9
# Changes of τ that move a DM by fewer errors than this add under 1% to its error, and are ignored.
_MIN_DM_SHIFT_ERRORS = 0.15


class WeighedTail(NamedTuple):
    """A `tail` with the spreads that the epochs give it, and the `probability` that τ changes."""

    tail: Tail
    probability: float


def weigh_changes(
    samples: Iterable[ArchiveSample], tail: Tail, is_saved: bool = False
) -> WeighedTail:
    """Find how much these epochs change in τ, and in achromatic width, for a given tail.

    is_saved: the template is of earlier epochs, so a change that all of these share counts too.
    """
    likelihoods = []
    dm_shifts = []  # Each is in errors of that epoch's DM, for an x of 1.
    for sample in samples:
        linearised = linearise(sample, tail)
        likelihoods.append(width_likelihood(linearised, sample.fit))
        _, dm_per_log_tau = linearised.response(SHIFTS, WIDTHS)[:, 0]
        dm_shifts.append(abs(dm_per_log_tau) / sample.fit.err)

    log_likelihood = _marginal_log_likelihood(likelihoods, frees_common_change=not is_saved)
    prior_of_change = _PRIOR_WITH_TAIL if tail.is_established else _PRIOR_WITHOUT_TAIL
    posterior = np.exp(log_likelihood - np.max(log_likelihood))
    posterior *= _spread_priors(_SPREADS, prior_of_change)[:, None]
    posterior *= _spread_priors(_ACHROMATIC_SPREADS, _PRIOR_ACHROMATIC)
    posterior /= posterior.sum()

    probability = float(posterior[1:].sum())
    varies = probability > _MIN_VARIES_PROBABILITY
    spread = _adopted_spread(_SPREADS, posterior.sum(axis=1))
    if not varies and spread * np.median(dm_shifts) < _MIN_DM_SHIFT_ERRORS:
        spread = 0.0
    achromatic_spread = _adopted_spread(_ACHROMATIC_SPREADS, posterior.sum(axis=0))
    tail = replace(tail, spread=spread, achromatic_spread=achromatic_spread, varies=varies)
    return WeighedTail(tail, probability)


def _spread_priors(spreads: np.ndarray, prior_of_change: float) -> np.ndarray:
    """The prior probability of each of these spreads, of which the first is 0."""
    return np.where(spreads > 0, prior_of_change / (len(spreads) - 1), 1 - prior_of_change)


def _adopted_spread(spreads: np.ndarray, probabilities: np.ndarray) -> float:
    """The rms of the spreads if there is a change, times the probability that there is one.

    A plain rms would be set by large changes that are unlikely.
    """
    probability_of_change = probabilities[1:].sum()
    return float(np.sqrt((probability_of_change * probabilities) @ spreads**2))


def _marginal_log_likelihood(
    epochs: Sequence[QuadraticLikelihood], frees_common_change: bool
) -> np.ndarray:
    """The log-likelihood (nspread, nachromatic) of each pair of spreads, to a constant.

    An epoch's two changes are θ = Su + c, where S has the spreads on its diagonal, u is a pair of
    unit Gaussians, and c is common to all epochs. Each u is integrated out, with the matrix
    A = 1 + SMS and the gradient Sg. That leaves a likelihood for c, whose matrix is the Schur
    complement M − MS A⁻¹ SM and whose gradient is g − MS A⁻¹ Sg.

    frees_common_change: integrate over c too, as a change that all epochs share is the template's
        own fault. Otherwise c is 0.
    """
    grid = np.meshgrid(_SPREADS, _ACHROMATIC_SPREADS, indexing="ij")
    spreads = np.stack(grid, axis=-1)[..., None]  # The diagonal of S is a column (..., 2, 1).
    grid_shape = spreads.shape[:2]

    log_likelihood = np.zeros(grid_shape)
    common_matrix = np.zeros((*grid_shape, 2, 2)) + np.eye(2) / FREE_SPREAD**2
    common_gradient = np.zeros((*grid_shape, 2, 1))
    for epoch in epochs:
        coupling = spreads * epoch.matrix  # SM
        matrix = np.eye(2) + coupling * _transpose(spreads)
        gradient = spreads * epoch.gradient[:, None]
        log_likelihood += _log_gaussian_integral(matrix, gradient)

        absorbed = _transpose(coupling) @ np.linalg.inv(matrix)  # MS A⁻¹
        common_matrix += epoch.matrix - absorbed @ coupling
        common_gradient += epoch.gradient[:, None] - absorbed @ gradient

    if frees_common_change:
        log_likelihood += _log_gaussian_integral(common_matrix, common_gradient)
    return log_likelihood


def _log_gaussian_integral(matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """ln ∫ exp(gᵀθ − θᵀMθ / 2) dθ, which is (gᵀM⁻¹g − ln det M) / 2 to a constant.

    The `matrix` M is (..., 2, 2), and the `gradient` g is (..., 2, 1).
    """
    fall_in_chi2 = np.sum(gradient * np.linalg.solve(matrix, gradient), axis=(-2, -1))
    _, log_determinant = np.linalg.slogdet(matrix)
    return (fall_in_chi2 - log_determinant) / 2


def _transpose(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2)
