"""Fit the template's τ, index and screen to the way in which the epochs differ from it.

Profile evolution is the same at every epoch, so it cannot mislead this fit as it can that of the
sum. This is step 4 of "Changing scattering" in docs/series.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...portrait.broadening import Broadening
from ...portrait.evidence import NormalEquations, Posterior, marginalise, to_probabilities
from ...portrait.fit import gauss_newton, safe_fraction
from ...portrait.given_profile import GivenProfile
from ...portrait.template.fit import free_delays
from ...portrait.terms import TERMS
from .candidates import Candidates
from .epoch_fit import TAIL_TERMS, ArchiveSample, epoch_model, log_tau_ratio_of, tail_equations
from .tail import Tail


def refit_tail(samples: Sequence[ArchiveSample], fitted_tail: Tail, candidates: Candidates) -> Tail:
    """Fit each candidate to epochs that have the `fitted_tail`, and return the likeliest.

    It has a fixed shape. Its `screen_err` is the rms by which the other candidates' DMs differ from
    its own, for each unit of x = ln(τ / τ_template).
    """
    # What the last fit left unexplained makes every tail less sure.
    variance = 1 + float(np.mean([sample.fit.shape_change.chi2 for sample in samples]))
    models = [replace(epoch_model(sample, fitted_tail), priors={}) for sample in samples]
    fits = []
    for candidate, _ in candidates:
        starts = [_with_template_tail(model, candidate.broadening) for model in models]
        fits.append(gauss_newton(_TailFit(starts, candidate, variance)))
    # An Occam factor would count against the flexible screen, whose DMs then widen no error. That
    # left the TOAs of the simulated J1643-1224 with errors that were too small.
    deviances = np.array([fit.chi2 - fit.predicted_drop for fit in fits])
    deviances -= 2 * np.log([prior for _, prior in candidates])
    has_free_shape = [candidate.has_free_shape for candidate, _ in candidates]
    best = np.where(has_free_shape, np.inf, deviances).argmin()

    # Regress each candidate's DMs, less the best one's, on x.
    log_tau_ratios = np.array([log_tau_ratio_of(model) for model in fits[best].models])
    dms = np.array([[model.dm for model in fit.models] for fit in fits])
    dm_per_log_tau = (dms - dms[best]) @ log_tau_ratios / (log_tau_ratios @ log_tau_ratios + 1e-300)
    return Tail(
        broadening=fits[best].tail,
        covariance_root=np.linalg.cholesky(fits[best].posterior.covariance),
        screen_err=float(np.sqrt(to_probabilities(deviances) @ dm_per_log_tau**2)),
    )


@dataclass(frozen=True, eq=False)
class _TailFit:
    """The `Fit` of the tail that these epochs' `models` share, with each one's delays and τ.

    The `candidate` is the tail's prior, with independent errors, and the noise has this `variance`.
    """

    models: Sequence[GivenProfile]
    candidate: Tail
    variance: float
    negligible_chi2: float = 0.5

    @property
    def tail(self) -> Broadening:
        return self.models[0].template_tail

    @property
    def offsets(self) -> np.ndarray:
        """The tail's ln τ and index, less the candidate's."""
        prior = self.candidate.broadening
        return np.array([np.log(self.tail.tau / prior.tau), self.tail.index - prior.index])

    @cached_property
    def equations(self) -> list[NormalEquations]:
        return [tail_equations(model) for model in self.models]

    @cached_property
    def posterior(self) -> Posterior:
        matrix = np.sum([epoch.matrix for epoch in self.equations], axis=0) / self.variance
        gradient = np.sum([epoch.gradient for epoch in self.equations], axis=0) / self.variance
        return marginalise(
            matrix, gradient, self.candidate.covariance_root.diagonal(), self.offsets
        )

    @property
    def chi2(self) -> float:
        prior_chi2 = float(np.sum((self.offsets / self.candidate.covariance_root.diagonal()) ** 2))
        return sum(model.data_chi2 for model in self.models) / self.variance + prior_chi2

    @property
    def predicted_drop(self) -> float:
        epochs_drop = sum(epoch.other_drop for epoch in self.equations) / self.variance
        return float(self.posterior.drop) + epochs_drop

    def after_step(self, fraction: float) -> "_TailFit":
        steps = self.posterior.steps
        fraction *= safe_fraction(TAIL_TERMS, steps)
        log_tau_step, index_step = fraction * steps
        tail = replace(
            self.tail,
            tau=float(self.tail.tau * np.exp(log_tau_step)),
            index=float(np.clip(self.tail.index + index_step, *TERMS["index"].prior.limits)),
        )
        models = []
        for model, equations in zip(self.models, self.equations):
            own_terms = (*free_delays(model.portrait), "tau")
            own_steps = fraction * equations.other_steps(steps)
            own_steps *= safe_fraction(own_terms, own_steps)
            models.append(_with_template_tail(model, tail).after_steps(own_terms, own_steps))
        return replace(self, models=models)


def _with_template_tail(model: GivenProfile, tail: Broadening) -> GivenProfile:
    """The model of an epoch with the same x, if the template has this `tail`."""
    tau = tail.tau * np.exp(log_tau_ratio_of(model))
    return replace(model, template_tail=tail, broadening=replace(tail, tau=tau))
