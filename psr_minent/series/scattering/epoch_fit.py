"""Fit one epoch whose scattering time may differ from the template's.

Besides its delays, it has two terms of shape: "tau", and an achromatic change of "width". This is
step 3 of "Changing scattering" in docs/series.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics import dispersion, fourier
from ...portrait.data import Portrait
from ...portrait.evidence import NormalEquations
from ...portrait.fit import LeastSquares, gauss_newton
from ...portrait.given_profile import GivenProfile
from ...portrait.template.fit import TemplateFit, fit_template, free_delays
from ...portrait.terms import TERMS, TermPrior
from .tail import MAX_LOG_TAU_RATIO, Tail, scatter_like_epoch

# These are the terms of the template's tail, which all epochs share.
TAIL_TERMS = ("tau", "index")

# The harmonics that are used hold this fraction of the power in the template's derivative.
_USEFUL_POWER_FRACTION = 0.999
# The change of shape is measured again at a new τ, at most this many times.
_MAX_ROUNDS = 4
# That ends once τ moves by less than this many errors.
_SETTLED_ERRORS = 0.1
# An epoch whose ln τ has a larger error than this says too little of τ to report it.
_MAX_LOG_TAU_ERROR = 0.5


class ArchiveSample(NamedTuple):
    """One archive's `portrait`, the `template` (nband, nharm) in its sub-bands, and their `fit`."""

    portrait: Portrait
    template: np.ndarray
    fit: TemplateFit


def fit_with_tail(
    portrait: Portrait,
    template: np.ndarray,
    tail: Tail | None,
    template_variance: np.ndarray | None = None,
    start: TemplateFit | None = None,
) -> TemplateFit | None:
    """Do `fit_template`, with the scattering time as free as the `tail` allows.

    Its errors are for the τ that was found. `with_tail_errors` adds the doubt about that.
    """
    if tail is None or not tail.spread:
        return fit_template(portrait, template, template_variance, start)

    for _ in range(_MAX_ROUNDS):
        log_tau_ratio = start.log_tau_ratio if start else 0.0
        scattered = scatter_like_epoch(template, portrait.freqs, start, tail)
        fit = fit_template(portrait, scattered, template_variance, start)
        if fit is None:
            return None
        fit = replace(fit, log_tau_ratio=log_tau_ratio)
        widths = width_fit(ArchiveSample(portrait, template, fit), tail)
        log_tau_err = np.sqrt(widths.posterior.variances[-2])
        if abs(widths.posterior.steps[-2]) < _SETTLED_ERRORS * log_tau_err:
            break
        model = gauss_newton(widths).model
        if abs(log_tau_ratio_of(model) - log_tau_ratio) < _SETTLED_ERRORS * log_tau_err:
            break
        start = replace(fit.moved_to(model), log_tau_ratio=log_tau_ratio_of(model))
    return fit


def epoch_model(sample: ArchiveSample, tail: Tail | None) -> GivenProfile:
    """The model of a fitted epoch, in the harmonics that say anything of its width."""
    portrait, template, fit = sample
    used = template[fit.amplitudes > 0, : portrait.nharm]
    nharm = fourier.sharp_harmonics(used, _USEFUL_POWER_FRACTION)
    if tail is None:
        return fit.model(portrait, template[:, :nharm])

    log_tau = np.log(tail.broadening.tau)
    limits = (log_tau - MAX_LOG_TAU_RATIO, log_tau + MAX_LOG_TAU_RATIO)
    priors = {
        "tau": TermPrior(tail.spread, log_tau, limits),
        "width": TermPrior(tail.achromatic_spread, 0),
    }
    return fit.model(
        portrait,
        template[:, :nharm],
        broadening=tail.at_epoch(fit.log_tau_ratio),
        template_tail=tail.broadening,
        priors=priors,
    )


def width_fit(
    sample: ArchiveSample, tail: Tail, is_final: bool = False
) -> LeastSquares[GivenProfile]:
    """Begin to fit an epoch's delays and, as the last two terms, its "tau" and its "width".

    A change of shape makes both less sure. It is excused the part that either would explain,
    unless the fit `is_final`, and so has failed to explain that.
    """
    model = epoch_model(sample, tail)
    free = (*free_delays(model.portrait), "tau", "width")
    fit = LeastSquares(model, free)
    unexplained_chi2 = sample.fit.shape_change.chi2
    if unexplained_chi2 and not is_final:
        widths = width_equations(fit)
        unexplained_chi2 -= np.max(widths.gradient**2 / (np.diag(widths.matrix) + 1e-300))
    return replace(fit, variance=1 + max(unexplained_chi2, 0))


def width_equations(fit: LeastSquares[GivenProfile]) -> NormalEquations:
    """The equations of a `width_fit` for "tau" and "width", with the delays left free."""
    return fit.equations.without_first(len(fit.free) - 2)


def tail_equations(model: GivenProfile) -> NormalEquations:
    """The equations for the template's `TAIL_TERMS`, with an epoch's delays and τ left free.

    The template's tail enters only through the ratio of the epoch's kernel to its own.
    """
    own_terms = (*free_delays(model.portrait), "tau")
    derivatives = model.derivatives((*own_terms, *TAIL_TERMS))
    for derivative, name in zip(derivatives[len(own_terms) :], TAIL_TERMS):
        by_term = TERMS[name].derivative
        assert by_term
        derivative -= model.spectra * by_term(model.template_tail, model.portrait)
    return model.equations(derivatives).without_first(len(own_terms))


def log_tau_ratio_of(model: GivenProfile) -> float:
    """An epoch's x = ln(τ / τ_template)."""
    return float(np.log(model.broadening.tau / model.template_tail.tau))


def with_tail_errors(sample: ArchiveSample, tail: Tail | None) -> TemplateFit:
    """Add to the errors of a `fit_with_tail` the shifts that three things would each cause.

    They are 1σ in its own τ, in the template's τ and index, and in the kind of screen.
    """
    portrait, _, fit = sample
    if tail is None or not tail.spread:
        return fit
    widths = width_fit(sample, tail, is_final=True)
    log_tau_err = np.sqrt(widths.posterior.variances[-2])
    # This moves the DM by 1, and leaves the phase at the fit's frequency as it is.
    unit_dm = np.array([1, -portrait.slope_at(fit.freq)])
    unit_phase = np.array([0, 1])
    from_tau = width_equations(widths).coupling[:2, 0] * log_tau_err
    from_tail = tail_equations(widths.model).coupling[:2] @ tail.covariance_root
    # Another screen adds a delay that goes as τ does, and passes for a DM of the same gradient.
    delay_per_dm = -2 / tail.broadening.index * dispersion.K / fit.freq**2 / portrait.turn
    from_screen = (unit_dm + delay_per_dm * unit_phase) * tail.screen_err * fit.log_tau_ratio
    from_noise = [fit.err * unit_dm, fit.phase_err * unit_phase]
    shifts = np.column_stack([*from_noise, from_tau, from_tail, from_screen])
    return fit.with_errors(portrait, shifts @ shifts.T)


def measure_tau(sample: ArchiveSample, tail: Tail) -> tuple[float, float] | None:
    """An epoch's τ in turns from its own data, and the 1σ of that; None if they say too little."""
    posterior = width_fit(sample, replace(tail, spread=MAX_LOG_TAU_RATIO)).posterior
    log_tau_ratio = sample.fit.log_tau_ratio + posterior.steps[-2]
    log_tau_err = np.sqrt(posterior.variances[-2])
    if not (log_tau_err < _MAX_LOG_TAU_ERROR and abs(log_tau_ratio) <= MAX_LOG_TAU_RATIO):
        return None
    tau = tail.at_epoch(log_tau_ratio).tau
    return float(tau), float(tau * log_tau_err)
