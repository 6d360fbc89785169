"""Fit the template's τ, index and screen to the way in which the epochs differ from it.

Profile evolution is the same at every epoch, so it cannot mislead this fit as it can that of the
sum. This is step 4 of "Changing scattering" in docs/series.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.scattering.broadening import Broadening
from ...model.scattering.portrait import INDEX_LIMITS
from ...model.template.fit import TemplateFit
from .candidates import TailCandidate
from .linearised import EPOCH_PARAMETERS, TAIL_PARAMETERS, ArchiveSample, linearise
from .tail import MAX_LOG_TAU_RATIO, MAX_STEP, Tail

# The fit takes at most this many Gauss-Newton steps.
_MAX_STEPS = 8
# It ends on a step that is predicted to lower χ² by less than this.
_SETTLED_CHI2 = 0.5


@dataclass(frozen=True, eq=False)
class _RefittedTail:
    """One candidate's `tail` after its fit to the changes, and each epoch's fit with that tail.

    deviance: −2 ln of its posterior probability, to a constant.
    """

    tail: Tail
    fits: Sequence[TemplateFit]
    deviance: float


def refit_tail(samples: Sequence[ArchiveSample], candidates: Sequence[TailCandidate]) -> Tail:
    """Fit each candidate to these epochs, and return the likeliest tail of fixed shape.

    Its `screen_err` is the rms by which the other candidates' DMs differ from its own, for each
    unit of x = ln(τ / τ_template).
    """
    # What the last fit left unexplained makes every tail less sure.
    inflation = 1 + float(np.mean([sample.fit.shape_change.chi2 for sample in samples]))
    refits = [_fit_candidate(samples, candidate, inflation) for candidate in candidates]
    deviances = np.array([refit.deviance for refit in refits])
    has_free_shape = [candidate.has_free_shape for candidate in candidates]
    best = np.where(has_free_shape, np.inf, deviances).argmin()

    # Regress each candidate's DMs, less the best one's, on x.
    log_tau_ratios = np.array([fit.log_tau_ratio for fit in refits[best].fits])
    dms = np.array([[fit.dm for fit in refit.fits] for refit in refits])
    dm_per_log_tau = (dms - dms[best]) @ log_tau_ratios / (log_tau_ratios @ log_tau_ratios + 1e-300)
    probabilities = np.exp((deviances.min() - deviances) / 2)
    screen_err = np.sqrt(np.average(dm_per_log_tau**2, weights=probabilities))
    return replace(refits[best].tail, screen_err=float(screen_err))


def _fit_candidate(
    samples: Sequence[ArchiveSample], candidate: TailCandidate, inflation: float
) -> _RefittedTail:
    """Fit the tail's ln τ and index, and each epoch's phase, DM and x, by Gauss-Newton steps.

    The epochs' own parameters are eliminated from each step by their Schur complements, which
    leaves 2 × 2 equations, and are then found by back-substitution. The candidate is the Gaussian
    prior, and the data's χ² is divided by `inflation`.
    """
    samples = list(samples)
    prior_precision = np.diag(candidate.errors**-2.0)
    departure = np.zeros(2)  # This is the change in ln τ and the index from the candidate's.
    for _ in range(_MAX_STEPS):
        tail = Tail(_changed_broadening(candidate.broadening, departure))
        linearised_fits = [linearise(sample, tail) for sample in samples]

        # Step in the tail's parameters.
        marginals = [fit.marginalise(EPOCH_PARAMETERS, TAIL_PARAMETERS) for fit in linearised_fits]
        data_matrix = np.sum([marginal.matrix for marginal in marginals], axis=0)
        data_gradient = np.sum([marginal.gradient for marginal in marginals], axis=0)
        matrix = data_matrix / inflation + prior_precision
        gradient = data_gradient / inflation - prior_precision @ departure
        tail_step = np.linalg.solve(matrix, gradient)
        tail_step /= max(abs(tail_step).max() / MAX_STEP, 1)
        departure = departure + tail_step

        # Step in each epoch's parameters: to their own optimum, and then along with the tail.
        chi2 = 0.0
        epochs_fall_in_chi2 = 0.0
        for index, linearised in enumerate(linearised_fits):
            epoch_matrix = linearised.matrix[EPOCH_PARAMETERS, EPOCH_PARAMETERS]
            epoch_gradient = linearised.gradient[EPOCH_PARAMETERS]
            epoch_step = np.linalg.pinv(epoch_matrix, hermitian=True) @ epoch_gradient
            fall_in_chi2 = epoch_step @ epoch_gradient
            epochs_fall_in_chi2 += fall_in_chi2
            chi2 += linearised.chi2 - fall_in_chi2
            response = linearised.response(EPOCH_PARAMETERS, TAIL_PARAMETERS)
            samples[index] = _take_step(samples[index], epoch_step + response @ tail_step)

        if tail_step @ gradient + epochs_fall_in_chi2 / inflation < _SETTLED_CHI2:
            break

    prior_deviance = departure @ prior_precision @ departure - 2 * np.log(candidate.probability)
    return _RefittedTail(
        tail=replace(tail, covariance_root=np.linalg.cholesky(np.linalg.inv(matrix))),
        fits=[sample.fit for sample in samples],
        deviance=chi2 / inflation + float(prior_deviance),
    )


def _changed_broadening(broadening: Broadening, change: np.ndarray) -> Broadening:
    """Add `change` (2,) to a broadening's ln τ and index, and keep the index within its limits."""
    log_tau_change, index_change = change
    return replace(
        broadening,
        tau=float(broadening.tau * np.exp(log_tau_change)),
        index=float(np.clip(broadening.index + index_change, *INDEX_LIMITS)),
    )


def _take_step(sample: ArchiveSample, step: np.ndarray) -> ArchiveSample:
    """Move an epoch's fit by a `step` (3,) in its phase at `fit.freq`, its DM and its x.

    The whole step is shortened if its part in x is over `MAX_STEP`.
    """
    fit = sample.fit
    _, _, full_log_tau_step = step
    phase_step, dm_step, log_tau_step = step / max(abs(full_log_tau_step) / MAX_STEP, 1)
    log_tau_ratio = np.clip(fit.log_tau_ratio + log_tau_step, -MAX_LOG_TAU_RATIO, MAX_LOG_TAU_RATIO)
    moved = replace(
        fit,
        phase=fit.phase + phase_step - dm_step * sample.pulse.slope_at(fit.freq),
        dm=fit.dm + dm_step,
        log_tau_ratio=float(log_tau_ratio),
    )
    return sample._replace(fit=moved)
