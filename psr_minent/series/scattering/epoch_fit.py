"""Fit one epoch whose scattering time may differ from the template's.

This is step 3 of "Changing scattering" in docs/series.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.template.fit import TemplateFit, fit_template
from ...model.template.reduced_pulse import ReducedPulse
from ...numerics import dispersion
from .linearised import (
    EPOCH_PARAMETERS,
    SHIFTS,
    TAIL_PARAMETERS,
    WIDTHS,
    ArchiveSample,
    LinearisedFit,
    estimate_log_tau_ratio,
    linearise,
    width_likelihood,
)
from .tail import MAX_LOG_TAU_RATIO, MAX_STEP, Tail

# The fit takes at most this many steps in x.
_MAX_STEPS = 8
# It ends on a step that is smaller than this many errors of x.
_SETTLED_ERRORS = 0.1
# An epoch whose ln τ has a larger error than this says too little of τ to report it.
_MAX_LOG_TAU_ERROR = 0.5


class EpochTau(NamedTuple):
    """An epoch's scattering time in turns, and its 1σ relative to the other epochs'."""

    tau: float
    err: float


def fit_with_tail(
    pulse: ReducedPulse,
    template: np.ndarray,
    tail: Tail | None,
    template_variance: np.ndarray | None = None,
    start: TemplateFit | None = None,
) -> TemplateFit | None:
    """Do `fit_template`, with the scattering time as free as the `tail` allows.

    It alternates between fitting the phase and the DM at a fixed x, and a Gauss-Newton step in x.
    """
    if tail is None or not tail.spread:
        return fit_template(pulse, template, template_variance, start)

    log_tau_ratio = start.log_tau_ratio if start else 0.0
    for _ in range(_MAX_STEPS):
        kernel_ratio = tail.kernel_ratio(pulse.freqs, template.shape[1], log_tau_ratio)
        start = fit_template(pulse, template * kernel_ratio, template_variance, start)
        if start is None:
            return None
        fit = replace(start, log_tau_ratio=log_tau_ratio)
        linearised = linearise(ArchiveSample(pulse, template, fit), tail)
        widths = width_likelihood(linearised, fit)
        estimate = estimate_log_tau_ratio(widths, tail.spread, tail.achromatic_spread)

        step = estimate.mean - log_tau_ratio
        if abs(step) < _SETTLED_ERRORS * estimate.err:
            break
        log_tau_ratio += np.clip(step, -MAX_STEP, MAX_STEP)
        log_tau_ratio = float(np.clip(log_tau_ratio, -MAX_LOG_TAU_RATIO, MAX_LOG_TAU_RATIO))

    covariance = _shift_covariance(fit, linearised, estimate.err, tail, turn=pulse.turn)
    return _with_covariance(pulse, fit, covariance)


def _shift_covariance(
    fit: TemplateFit, linearised: LinearisedFit, log_tau_err: float, tail: Tail, turn: float
) -> np.ndarray:
    """The covariance (2, 2) of the phase at `fit.freq` and the DM, for a `turn` in seconds.

    To the noise's part it adds the shifts that 1σ in x, in the template's τ and index, and in the
    kind of screen would each cause.
    """
    from_tau = linearised.response(SHIFTS, WIDTHS)[:, 0] * log_tau_err
    tail_response = linearised.response(EPOCH_PARAMETERS, TAIL_PARAMETERS)[SHIFTS]
    from_tail = tail_response @ tail.covariance_root
    # Another screen adds a delay that goes as τ does, and passes for a DM of the same gradient.
    delay_per_dm = -2 / tail.broadening.index * dispersion.K / fit.freq**2 / turn
    from_screen = np.array([delay_per_dm, 1]) * tail.screen_err * fit.log_tau_ratio
    shifts = np.column_stack([from_tau, from_tail, from_screen])
    return np.diag([fit.phase_err**2, fit.err**2]) + shifts @ shifts.T


def _with_covariance(pulse: ReducedPulse, fit: TemplateFit, covariance: np.ndarray) -> TemplateFit:
    """Give a fit the errors in this `covariance` (2, 2) of its phase at `fit.freq` and its DM.

    Its frequency moves to where the two are independent again, as far as the band allows. That is
    where the slope differs from the one at `fit.freq` by −cov(phase, DM) / var(DM).
    """
    inverse_slope = pulse.turn / dispersion.K * fit.freq**2
    # This is the new frequency's f⁻² over the old one's.
    slope_ratio = 1 - inverse_slope * covariance[0, 1] / covariance[1, 1]
    min_ratio, max_ratio = (fit.freq / pulse.freqs[[-1, 0]]) ** 2
    slope_ratio = np.clip(slope_ratio, min_ratio, max_ratio)
    to_new_phase = np.array([1, (slope_ratio - 1) / inverse_slope])
    return replace(
        fit,
        err=float(np.sqrt(covariance[1, 1])),
        freq=float(fit.freq / np.sqrt(slope_ratio)),
        phase_err=float(np.sqrt(to_new_phase @ covariance @ to_new_phase)),
    )


def measure_tau(sample: ArchiveSample, tail: Tail) -> EpochTau | None:
    """Measure an epoch's τ from its own data, with a wide prior; None if they say too little."""
    widths = width_likelihood(linearise(sample, tail), sample.fit)
    estimate = estimate_log_tau_ratio(widths, MAX_LOG_TAU_RATIO, tail.achromatic_spread)
    is_measured = estimate.err < _MAX_LOG_TAU_ERROR and abs(estimate.mean) <= MAX_LOG_TAU_RATIO
    if not is_measured:
        return None
    tau = tail.at_epoch(estimate.mean).tau
    return EpochTau(tau=float(tau), err=float(tau * estimate.err))
