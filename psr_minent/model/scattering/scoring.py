"""Score each fitted model by its deviance, which is -2 ln of its posterior probability.

The marginal likelihood of evolution.py is linear about the fit, so it holds only if evolution
asks for little change of the broadening. A model that could be the best is therefore refined: it
is moved to the broadening that is likeliest with evolution allowed for, and scored again.
See "Weighing the models" in docs/scattering.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .evolution import LevelPosteriors
from .least_squares import safe_step_fraction
from .portrait import SHIFT_PARAMETERS
from .rival_models import ModelFit
from .screens import SCREENS

# A model is worth refining if its deviance is within this of the best.
_MAX_DEVIANCE_TO_REFINE = 15.0
_MAX_REFINEMENTS = 5
# A step that is predicted to lower the deviance by less than this is not worth taking.
_MIN_DEVIANCE_DROP = 1.0
# A step that does not help is tried again, this many times shorter.
_STEP_SHRINKAGE = 3
# A tail whose ln τ has a larger error than this is too short to see.
_MAX_LOG_TAU_ERROR = 0.4


@dataclass(frozen=True, eq=False)
class ScoredFit:
    """A model's fit and its posterior at each evolution level, with all the model's priors."""

    fit: ModelFit
    posteriors: LevelPosteriors

    @property
    def deviance(self) -> float:
        """The deviance at its likeliest evolution level."""
        return float(self.posteriors.deviances.min())


def score_and_refine(
    fits: Sequence[ModelFit], inflated_scale: float, rival_deviance: float = np.inf
) -> list[ScoredFit]:
    """Score the fits, and refine those that come near the best. Their order is kept.

    `rival_deviance` is the least deviance of any models that have been scored already.
    """
    scores = [score_fit(fit, inflated_scale) for fit in fits]
    max_deviance = min(least_deviance(scores), rival_deviance) + _MAX_DEVIANCE_TO_REFINE
    for number, scored in enumerate(scores):
        if not scored.fit.has_negligible_tail and scored.deviance < max_deviance:
            scores[number] = _refine(scored, inflated_scale)
    return scores


def score_fit(fit: ModelFit, inflated_scale: float) -> ScoredFit:
    """Add the priors of a model's smearing and screen, and its dip, to its marginal likelihood."""
    posteriors = fit.posteriors(inflated_scale)
    deviances = posteriors.deviances + fit.smear_deviance + fit.dip_chi2 / inflated_scale
    if fit.screen:
        deviances -= 2 * np.log(SCREENS[fit.screen].prior)
        # Tails too short to see belong to the model without one, and must not count twice. So the
        # width of ln τ's posterior counts in the Occam factor only up to a limit.
        log_tau_variances = posteriors.variances[:, fit.parameters.index("tau")]
        deviances += np.log(np.maximum(log_tau_variances / _MAX_LOG_TAU_ERROR**2, 1))
    return ScoredFit(fit, replace(posteriors, deviances=deviances))


def least_deviance(scores: Sequence[ScoredFit]) -> float:
    """The least deviance of these models, leaving out those with a negligible tail."""
    deviances = [scored.deviance for scored in scores if not scored.fit.has_negligible_tail]
    return min(deviances, default=np.inf)


def _refine(scored: ScoredFit, inflated_scale: float) -> ScoredFit:
    """Take Gauss-Newton steps to the broadening that is likeliest if the profile may evolve.

    Each deviance includes a drop that is only predicted, from a step in the broadening that has not
    been taken. A trial is accepted if it is the better with those drops added back.
    """
    drops = _predicted_drops(scored)
    damping = 1.0
    for _ in range(_MAX_REFINEMENTS):
        fit = scored.fit
        level = scored.posteriors.best_level
        if drops[level] < _MIN_DEVIANCE_DROP:
            break
        steps = scored.posteriors.steps[level, : len(fit.parameters)]
        fraction = damping * safe_step_fraction(fit.parameters, steps)
        trial = score_fit(_step_broadening(fit, fraction * steps), inflated_scale)
        trial_drops = _predicted_drops(trial)

        deviance_before = np.min(scored.posteriors.deviances + drops)
        deviance_after = np.min(trial.posteriors.deviances + trial_drops)
        if deviance_after < deviance_before:
            scored = trial
            drops = trial_drops
        else:
            damping /= _STEP_SHRINKAGE

    # The model gets no credit for a large predicted drop that the steps did not bring about.
    posteriors = scored.posteriors
    unrealised_drop = max(drops[posteriors.best_level] - _MIN_DEVIANCE_DROP, 0)
    posteriors = replace(posteriors, deviances=posteriors.deviances + unrealised_drop)
    return ScoredFit(scored.fit, posteriors)


def _predicted_drops(scored: ScoredFit) -> np.ndarray:
    """How much lower each level's deviance (nlevel,) is than with the broadening held fixed.

    It is θ·C⁻¹θ, for the steps θ in the broadening's parameters and their covariance C.
    """
    parameters = scored.fit.parameters
    columns = [number for number, name in enumerate(parameters) if name not in SHIFT_PARAMETERS]
    steps = scored.posteriors.steps[:, columns]
    covariances = scored.posteriors.covariances[:, columns][:, :, columns]
    weighted_steps = np.linalg.solve(covariances, steps[..., None])[..., 0]
    return np.sum(steps * weighted_steps, axis=1)


def _step_broadening(fit: ModelFit, steps: np.ndarray) -> ModelFit:
    """Take `steps` (n,) in the broadening, with the shifts that are then best with no evolution."""
    equations = fit.equations
    nparam = len(fit.parameters)
    all_steps = np.zeros(len(equations.gradient))  # The modes' coefficients stay at 0.
    all_steps[:nparam] = steps

    # Solve the shifts' own rows of the normal equations, with every other step held fixed.
    shifts = [number for number, name in enumerate(fit.parameters) if name in SHIFT_PARAMETERS]
    remaining_gradient = (equations.gradient - equations.matrix @ all_steps)[shifts]
    all_steps[shifts] += np.linalg.solve(equations.matrix[shifts][:, shifts], remaining_gradient)

    amplitude_steps = equations.amplitude_steps(all_steps)
    portrait = fit.portrait.after_steps(fit.parameters, all_steps[:nparam], amplitude_steps)
    return replace(fit, portrait=portrait.with_best_amplitudes())
