"""Weigh whether the scattering time changes between epochs, and by how much.

The model is hierarchical. Each epoch draws its x = ln(τ / τ_template) and an achromatic change of
width from Gaussians, whose rms are the two spreads. The epochs' marginal likelihood is worked out
on a grid of those spreads. This is step 2 of "Changing scattering" in docs/series.md.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...portrait.evidence import marginalise, to_probabilities
from .epoch_fit import ArchiveSample, width_equations, width_fit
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


def weigh_changes(
    samples: Iterable[ArchiveSample], tail: Tail, is_saved: bool = False, is_final: bool = False
) -> tuple[Tail, float]:
    """Give a tail the spreads that these epochs show, and find the deviance that a change saves.

    is_saved: the template is of earlier epochs, so a change that all of these share counts too.
    is_final: as for `width_fit`.
    """
    sigmas = np.stack(np.meshgrid(_SPREADS, _ACHROMATIC_SPREADS, indexing="ij"), axis=-1)
    deviances = np.zeros(sigmas.shape[:2])
    # Each epoch's two changes are integrated out. With the posterior's covariance C, that leaves a
    # likelihood for a change that all share, whose matrix is A − ACA and whose gradient is b − ACb.
    common_matrix = np.zeros((*deviances.shape, 2, 2))
    common_gradient = np.zeros(sigmas.shape)
    dm_shifts = []  # Each is in errors of that epoch's DM, for an x of 1.
    for sample in samples:
        fit = width_fit(sample, tail, is_final)
        widths = width_equations(fit)
        matrix = widths.matrix / fit.variance
        # The changes are counted from the template.
        gradient = widths.gradient / fit.variance + matrix[0] * sample.fit.log_tau_ratio
        changes = marginalise(matrix, gradient, sigmas)
        deviances += changes.deviance
        common_matrix += matrix - matrix @ changes.covariance @ matrix
        common_gradient += gradient - changes.steps @ matrix
        dm_shifts.append(abs(widths.coupling[0, 0]) / sample.fit.err)
    if not is_saved:  # A change that all epochs share is the template's own fault.
        deviances += marginalise(common_matrix, common_gradient, np.full(2, FREE_SPREAD)).deviance

    prior_of_change = _PRIOR_WITH_TAIL if tail.is_established else _PRIOR_WITHOUT_TAIL
    posterior = to_probabilities(deviances)
    posterior *= _spread_priors(_SPREADS, prior_of_change)[:, None]
    posterior *= _spread_priors(_ACHROMATIC_SPREADS, _PRIOR_ACHROMATIC)
    posterior /= posterior.sum()

    varies = posterior[1:].sum() > _MIN_VARIES_PROBABILITY
    spread = _adopted_spread(_SPREADS, posterior.sum(axis=1))
    if not varies and spread * np.median(dm_shifts) < _MIN_DM_SHIFT_ERRORS:
        spread = 0.0
    achromatic_spread = _adopted_spread(_ACHROMATIC_SPREADS, posterior.sum(axis=0))
    tail = replace(tail, spread=spread, achromatic_spread=achromatic_spread, varies=bool(varies))
    return tail, float(deviances[0].min() - deviances[1:].min())


def _spread_priors(spreads: np.ndarray, prior_of_change: float) -> np.ndarray:
    """The prior probability of each of these spreads, of which the first is 0."""
    return np.where(spreads > 0, prior_of_change / (len(spreads) - 1), 1 - prior_of_change)


def _adopted_spread(spreads: np.ndarray, probabilities: np.ndarray) -> float:
    """The rms of the spreads if there is a change, times the probability that there is one.

    A plain rms would be set by large changes that are unlikely.
    """
    probability_of_change = probabilities[1:].sum()
    return float(np.sqrt((probability_of_change * probabilities) @ spreads**2))
