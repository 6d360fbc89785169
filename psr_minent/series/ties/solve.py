"""Solve for each epoch's DM, with its bands tied in phase wherever the data bear that out.

See "Joined bands" in docs/series.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics import stats
from .least_squares import SeriesFit, TiedPhases, fit_series
from .measurements import EpochBands
from .offsets import Offsets
from .unwrap import unwrap_phases

# From this many σ, a disagreement between an epoch's bands widens its error.
_MIN_DISAGREEMENT_SIGMAS = 3.0
# An epoch is untied if its phases contradict its bands' own DMs by more than this many σ.
_MAX_EPOCH_SIGMAS = 4.0
# The epochs that are untied together are those with this fraction of the worst reduced χ².
_WORST_CHI2_FRACTION = 0.7
# If all epochs together contradict their DMs by over this many σ, the offsets are not constant.
_MAX_SERIES_SIGMAS = 3.5
# The zero point's weights are worked out in this many iterations.
_ZERO_POINT_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class EpochSolution:
    """The DMs of a series.

    dms, errors: (nepoch,) each barycentric DM, and its 1σ relative to the zero point.
    zero_err: the 1σ of the zero point, which they all share besides.
    tied: the indices of the epochs whose bands are tied in phase.
    untied: why an epoch that has phases is not tied, by its index.
    dm_gaps: by how much the DMs of an epoch's bands differ, by its index, if they clearly do.
    """

    dms: np.ndarray
    errors: np.ndarray
    zero_err: float
    offsets: Offsets
    tied: frozenset[int]
    untied: Mapping[int, str]
    dm_gaps: Mapping[int, float]


def solve_epochs(
    epochs: Sequence[EpochBands], known: Offsets, max_sigmas: float = _MAX_EPOCH_SIGMAS
) -> EpochSolution:
    """Fit all `epochs` together. The offsets that are `known` have to include every receiver's.

    max_sigmas: by how much an epoch's phases may contradict its DMs.
    """
    # Fit the bands' separate DMs.
    epochs, dm_gaps = _widen_disagreeing_bands(epochs, known)
    separate = fit_series(epochs, {}, known)

    # Tie their phases, and untie those that contradict the DMs, until none does.
    untied = dict.fromkeys(dm_gaps, "their own DMs disagree")
    while True:
        phases, prior, newly_untied = unwrap_phases(epochs, separate, known, excluded=untied)
        untied |= newly_untied
        if not phases:
            fit = separate
            break
        fit = fit_series(epochs, phases, prior)
        broken = _broken_ties(epochs, phases, fit, max_sigmas)
        if not broken:
            break
        untied |= broken

    # Divide the errors between the epochs and the zero point, which a saved template has defined.
    noise_errors = fit.noise_errors * [
        stats.scatter_factor(chi2 / max(freedom, 1), freedom, _MIN_DISAGREEMENT_SIGMAS)
        for chi2, freedom in zip(fit.chi2, fit.freedom)
    ]
    gradient = fit.offsets.zero_point_gradient
    if gradient is None:
        gradient = _zero_point_gradient(fit, noise_errors)
    return EpochSolution(
        dms=fit.dms,
        errors=_relative_errors(fit, noise_errors, gradient),
        zero_err=float(np.linalg.norm(gradient @ fit.offsets.covariance_root)),
        offsets=replace(fit.offsets, zero_point_gradient=gradient),
        tied=frozenset(phases),
        untied=untied,
        dm_gaps=dm_gaps,
    )


def _excess_sigmas(chi2: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The Gaussian σ by which each χ² is too high for its degrees of `freedom`."""
    return stats.excess_sigma(chi2 / freedom, freedom / 2)


def _widen_disagreeing_bands(
    epochs: Sequence[EpochBands], known: Offsets
) -> tuple[list[EpochBands], dict[int, float]]:
    """Make the errors of bands that disagree reach across them. Return the epochs and those gaps.

    The worst epoch goes first, as it has drawn the offsets, and with them the others, its way.
    """
    epochs = list(epochs)
    dm_gaps: dict[int, float] = {}
    while True:
        fit = fit_series(epochs, {}, known)
        sigmas = _excess_sigmas(fit.chi2, np.maximum(fit.freedom, 1))
        worst = int(sigmas.argmax())
        if sigmas[worst] < _MIN_DISAGREEMENT_SIGMAS or worst in dm_gaps:
            return epochs, dm_gaps
        offsets = fit.offsets.by_name()
        bands = epochs[worst]
        gap = float(np.ptp([band.dm - offsets[band.receiver] for band in bands]))
        # Which band is wrong is not known, so the precise one counts for no more than the others.
        epochs[worst] = [replace(band, err=float(np.hypot(band.err, gap))) for band in bands]
        dm_gaps[worst] = gap


def _broken_ties(
    epochs: Sequence[EpochBands], phases: TiedPhases, fit: SeriesFit, max_sigmas: float
) -> dict[int, str]:
    """The epochs whose phases contradict their bands' own DMs the most, if any do, with reasons.

    The test is of the χ² that an epoch's phases add to that of its DMs, with the offsets held.
    """
    indices = list(phases)
    held_offsets = replace(fit.offsets, covariance_root=np.zeros_like(fit.offsets.covariance_root))
    without_phases = fit_series([epochs[index] for index in indices], {}, held_offsets)
    chi2 = np.maximum(fit.chi2[indices] - without_phases.chi2, 0)
    freedom = fit.freedom[indices] - without_phases.freedom

    if (_excess_sigmas(chi2, freedom) > max_sigmas).any():
        reduced_chi2 = chi2 / freedom
        is_worst = reduced_chi2 >= max(reduced_chi2) * _WORST_CHI2_FRACTION
        worst = [indices[position] for position in np.flatnonzero(is_worst)]
        return dict.fromkeys(worst, "their phases contradict the DM within them")
    if _excess_sigmas(chi2.sum(), freedom.sum()) > _MAX_SERIES_SIGMAS:
        return dict.fromkeys(indices, "the offset between them is not the same at every epoch")
    return {}


def _zero_point_gradient(fit: SeriesFit, noise_errors: np.ndarray) -> np.ndarray:
    """How the zero point moves with each offset (noffset,).

    The zero point is the epochs' weighted mean, and their weights depend on it, so this iterates.
    """
    gradient = np.zeros(len(fit.offsets.names))
    for _ in range(_ZERO_POINT_ITERATIONS):
        errors = _relative_errors(fit, noise_errors, gradient)
        gradient = np.average(fit.dm_gradients, axis=0, weights=errors**-2)
    return gradient


def _relative_errors(
    fit: SeriesFit, noise_errors: np.ndarray, zero_point_gradient: np.ndarray
) -> np.ndarray:
    """The 1σ (nepoch,) of each DM less the zero point, from the noise and from the offsets."""
    shifts = (fit.dm_gradients - zero_point_gradient) @ fit.offsets.covariance_root
    return np.hypot(noise_errors, np.linalg.norm(shifts, axis=1))
