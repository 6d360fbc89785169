"""Score each fitted model by its deviance, which is -2 ln of its posterior probability.

The marginal likelihood of evolving.py is linear about the fit, so it holds only if evolution
asks for little change of the broadening. A model that could be the best is therefore refined: it
is moved to the broadening that is likeliest with evolution allowed for, and scored again.
See "Weighing the models" in docs/scattering.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..evidence import Posterior
from ..evolving import LEVEL_DEVIANCES, NO_EVOLUTION
from ..fit import gauss_newton, safe_fraction
from ..screens import SCREENS
from ..terms import delays_among
from .rival_models import ModelFit

# A model is worth refining if its deviance is within this of the best.
_MAX_DEVIANCE_TO_REFINE = 15.0
_MAX_REFINEMENTS = 5
# A step that is predicted to lower the deviance by less than this is not worth taking.
_MIN_DEVIANCE_DROP = 1.0
# A tail whose ln τ has a larger error than this is too short to see.
_MAX_LOG_TAU_ERROR = 0.4


@dataclass(frozen=True, eq=False)
class ScoredFit:
    """A model's fit, with its posterior and its `deviances` (nlevel,) at each evolution level.

    probabilities: (nlevel,) once it is weighed. Those of all models at all levels add up to 1.

    As a `Fit`, it steps to the broadening that is likeliest if the profile may evolve. Its
    deviances hold a drop that is only predicted, from the step that has not been taken.
    """

    fit: ModelFit
    inflated_scale: float
    posterior: Posterior
    deviances: np.ndarray
    probabilities: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def deviance(self) -> float:
        """The deviance at its likeliest evolution level."""
        return float(self.deviances.min())

    @property
    def probability(self) -> float:
        """The model's probability, whatever the evolution."""
        return float(self.probabilities.sum())

    @property
    def best_level(self) -> int:
        return int(self.deviances.argmin())

    @property
    def evolution_drop(self) -> float:
        """How much evolution at the likeliest level takes off the deviance."""
        return float(self.deviances[NO_EVOLUTION] - self.deviance)

    @property
    def chi2(self) -> float:
        return float(np.min(self.deviances + self._predicted_drops))

    @property
    def predicted_drop(self) -> float:
        return float(self._predicted_drops[self.best_level])

    @property
    def negligible_chi2(self) -> float:
        return _MIN_DEVIANCE_DROP

    def after_step(self, fraction: float) -> "ScoredFit":
        """Step in the broadening, with the delays that are then best with no evolution."""
        fit = self.fit
        nfree = len(fit.free)
        ndelay = len(delays_among(fit.free))
        steps = self.posterior.steps[self.best_level].copy()
        steps *= fraction * safe_fraction(fit.free, steps)
        steps[nfree:] = 0
        steps[:ndelay] = fit.equations.without_first(ndelay).other_steps(steps[ndelay:])
        model = fit.model.after_steps(fit.free, steps, fit.equations.other_steps(steps))
        return score_fit(replace(fit, model=model.with_best_amplitudes()), self.inflated_scale)

    @cached_property
    def _predicted_drops(self) -> np.ndarray:
        """How much lower each level's deviance is than with the broadening held fixed.

        It is θ·C⁻¹θ, for the steps θ in the broadening's terms and their covariance C.
        """
        terms = slice(len(delays_among(self.fit.free)), len(self.fit.free))
        steps = self.posterior.steps[:, terms]
        covariances = self.posterior.covariance[:, terms, terms]
        return np.sum(steps * np.linalg.solve(covariances, steps[..., None])[..., 0], axis=1)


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
            refined = gauss_newton(scored, _MAX_REFINEMENTS)
            # The model gets no credit for a large drop that the steps did not bring about.
            unrealised_drop = max(refined.predicted_drop - _MIN_DEVIANCE_DROP, 0)
            scores[number] = replace(refined, deviances=refined.deviances + unrealised_drop)
    return scores


def score_fit(fit: ModelFit, inflated_scale: float) -> ScoredFit:
    """Find a model's marginal likelihood, and add the priors of its smearing and its screen."""
    posterior = fit.posterior(inflated_scale)
    data_chi2 = fit.model.data_chi2 - fit.equations.other_drop + fit.dip_chi2
    deviances = data_chi2 / inflated_scale + fit.model.prior_chi2() + posterior.deviance
    deviances += LEVEL_DEVIANCES + fit.smear_deviance
    if fit.screen:
        deviances -= 2 * np.log(SCREENS[fit.screen].prior)
        # Tails too short to see belong to the model without one, and must not count twice. So the
        # width of ln τ's posterior counts in the Occam factor only up to a limit.
        log_tau_variances = posterior.variances[:, fit.free.index("tau")]
        deviances += np.log(np.maximum(log_tau_variances / _MAX_LOG_TAU_ERROR**2, 1))
    return ScoredFit(fit, inflated_scale, posterior, deviances)


def least_deviance(scores: Sequence[ScoredFit]) -> float:
    """The least deviance of these models, leaving out those with a negligible tail."""
    deviances = [scored.deviance for scored in scores if not scored.fit.has_negligible_tail]
    return min(deviances, default=np.inf)
