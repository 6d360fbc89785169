"""Fit a template to one pulse, for a phase, a DM, and an amplitude in each sub-band.

The `template` indicator, a series and joined bands all use this fit.
See "The template" in docs/series.md.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics import dispersion, fourier, stats
from ...numerics.scan import Scan, add_bands, band_starts
from .correlation import (
    Correlation,
    CorrelationPeak,
    PhaseAndOffset,
    correlate,
    refine_peak,
    search_peaks,
)
from .reduced_pulse import ReducedPulse
from .residuals import ShapeChange, subtract_template

# The part of a change of shape that passes for a shift has this many times the χ² that shows.
_UNSEEN_CHANGE_RATIO = 2.0
# The scatter of the sub-bands' phases can be measured from this many sub-bands.
_MIN_SUBBANDS_FOR_SCATTER = 5
# That scatter widens the errors if it exceeds the noise's by this many σ.
_MIN_SCATTER_SIGMAS = 2.0
# Errors are divided by the peak's true curvature over its expected one, kept within these limits.
_CURVATURE_RATIO_LIMITS = (0.2, 1.2)

# Below this S/N, the likelihood is too far from Gaussian for its peak to be taken.
_MIN_GAUSSIAN_SNR = 25.0
# This many parts of the band are then taken to scintillate independently.
_SCINTLES = 12
# The likelihood is averaged over these distances from its peak, in errors of the DM and the phase.
_LIKELIHOOD_GRID = np.linspace(-10, 10, 41)
# For that grid, the DM's error is raised to the pulse's rough one, but by at most this factor.
_MAX_GRID_STRETCH = 3

# Each point of the χ² curve takes this many Newton steps to its best phase.
_NEWTON_STEPS = 4
# Such a step is at most this many cycles of the last harmonic.
_MAX_NEWTON_CYCLES = 0.2


@dataclass(frozen=True, eq=False)
class TemplateFit:
    """The `dm` by which a template has to be dispersed, and the `phase` in turns of its delay.

    That delay is at the frequency to which the pulse was dedispersed.

    err: the 1σ error of `dm`.
    freq: the MHz at which the phase is independent of the DM. `phase_err` is its 1σ error there.
    amplitudes: (nsub,) the template's factor in each sub-band.
    snr: the S/N of the match, less what the fitted amplitudes draw from the noise.
    misfit, misfit_sigma: as in `Residuals`.
    shape_change: the change of shape from the template, which `err` and `phase_err` allow for.
    rival_chi2: by how much the next best phase, such as an interpulse's, fits worse.
    log_tau_ratio: the log of the scattering time over the template's, if that was fitted.
    """

    phase: float
    dm: float
    err: float
    freq: float
    phase_err: float
    amplitudes: np.ndarray
    snr: float
    misfit: float = 0.0
    misfit_sigma: float = 0.0
    shape_change: ShapeChange = field(default_factory=ShapeChange)
    rival_chi2: float = np.inf
    log_tau_ratio: float = 0.0


def fit_template(
    reduced: ReducedPulse,
    template: np.ndarray,
    template_variance: np.ndarray | None = None,
    start: TemplateFit | None = None,
) -> TemplateFit | None:
    """Fit a template to a pulse; None if the two match in fewer than two sub-bands.

    template: (nsub, nharm) the template's spectra at the frequencies of the pulse's sub-bands.
    template_variance: (nsub, nharm) the template's noise power, if it has any.
    start: an earlier fit, which saves the search.
    """
    nharm = min(template.shape[1], reduced.spectra.shape[1])
    template = template[:, :nharm]
    if template_variance is None:
        template_variance = np.zeros(template.shape)
    template_variance = template_variance[:, :nharm]
    fit = _best_fit(reduced, template, template_variance, start)
    if fit is None:
        return None

    weights = reduced.weights[:nharm]
    residuals = subtract_template(
        aligned=reduced.aligned(fit.phase, fit.dm, nharm),
        template=template,
        template_variance=template_variance,
        weights=weights,
        amplitudes=fit.amplitudes,
        freqs=reduced.freqs,
    )
    change = residuals.shape_change()
    dm_err_from_shape = fit.err * np.sqrt(_UNSEEN_CHANGE_RATIO * change.chromatic)
    phase_err_from_shape = fit.phase_err * np.sqrt(_UNSEEN_CHANGE_RATIO * change.common)

    ripple = residuals.ripple()
    if ripple.max() > 1:
        reweighted = replace(reduced, weights=weights / ripple)
        refit = _best_fit(reweighted, template, template_variance, start=fit)
        if refit is not None:
            fit = refit

    return replace(
        fit,
        err=float(np.hypot(fit.err, dm_err_from_shape)),
        phase_err=float(np.hypot(fit.phase_err, phase_err_from_shape)),
        misfit=residuals.misfit(),
        misfit_sigma=residuals.misfit_sigma(),
        shape_change=change,
    )


def _best_fit(
    reduced: ReducedPulse,
    template: np.ndarray,
    template_variance: np.ndarray,
    start: TemplateFit | None,
) -> TemplateFit | None:
    """The fit from `start` or, without one, the better of those from the search's peaks."""
    correlation = correlate(reduced, template)
    if correlation is None:
        return None

    if start is not None:
        position = PhaseAndOffset(phase=start.phase, dm_offset=start.dm - reduced.dm)
        fit = _fit_from(position, reduced, correlation, template_variance)
        return None if fit is None else replace(fit, rival_chi2=start.rival_chi2)

    fits = []
    for position in search_peaks(correlation, reduced.width):
        fit = _fit_from(position, reduced, correlation, template_variance)
        if fit is not None:
            fits.append(fit)
    if len(fits) < 2:
        return fits[0] if fits else None
    best, rival = sorted(fits, key=lambda fit: -fit.snr)
    return replace(best, rival_chi2=best.snr**2 - rival.snr**2)


def _fit_from(
    start: PhaseAndOffset,
    reduced: ReducedPulse,
    correlation: Correlation,
    template_variance: np.ndarray,
) -> TemplateFit | None:
    """Fit the peak of the correlation that is nearest to `start`, and work out its errors."""
    peak = refine_peak(correlation, start)
    if peak is None:
        return None

    is_used = correlation.is_used
    amplitudes = np.zeros(len(is_used), np.float32)
    amplitudes[is_used] = peak.expected_snrs / correlation.template_snrs
    weights = reduced.weights[: template_variance.shape[1]]
    template_noise = (amplitudes[:, None] ** 2 * template_variance * weights)[is_used]
    inflation = _scatter_inflation(correlation, peak, template_noise)
    inflation /= _curvature_ratio(correlation, peak)

    snr = max(peak.expected_snrs @ peak.measured_snrs / np.linalg.norm(peak.expected_snrs), 0)
    fit = TemplateFit(
        phase=float(peak.position.phase),
        dm=float(reduced.dm + peak.position.dm_offset),
        err=float(inflation / np.sqrt(peak.dm_information)),
        freq=float((peak.shares @ reduced.freqs[is_used] ** -2.0) ** -0.5),
        phase_err=float(inflation / np.sqrt(peak.phase_information)),
        amplitudes=amplitudes,
        snr=float(np.sqrt(max(snr**2 - peak.freedom, 0))),
    )
    if snr < _MIN_GAUSSIAN_SNR:
        return _average_over_likelihood(fit, reduced, correlation, peak.pivot_slope)
    return fit


def _scatter_inflation(
    correlation: Correlation, peak: CorrelationPeak, template_noise: np.ndarray
) -> float:
    """How much more the sub-bands' phases scatter than their noise allows, if clearly so.

    `template_noise` (nused, nharm) is the fitted template's noise power over the data's.
    """
    effective_subbands = 1 / (peak.shares @ peak.shares)
    if effective_subbands < _MIN_SUBBANDS_FOR_SCATTER:
        return 1.0

    power = correlation.template_power
    angular_freqs = 2 * np.pi * fourier.harmonic_numbers(power.shape[1])
    noise_factors = 1 + (template_noise * power) @ angular_freqs**2 / (power @ angular_freqs**2)
    chi2s = peak.gradients**2 / correlation.curvatures / noise_factors

    freedom = effective_subbands - 2  # A phase and a DM were fitted.
    reduced_chi2 = peak.shares @ chi2s * effective_subbands / freedom
    if stats.excess_sigma(reduced_chi2, freedom / 2) > _MIN_SCATTER_SIGMAS:
        return float(np.sqrt(reduced_chi2))
    return 1.0


def _curvature_ratio(correlation: Correlation, peak: CorrelationPeak) -> float:
    """The curvature that the pulse gives to the peak, over that which the amplitudes predict.

    Amplitudes that were fitted to the noise deepen the optimum without making it any surer.
    """
    from_noise = (peak.freedom + 1) * (peak.shares @ correlation.curvatures)
    ratio = (peak.curvature - from_noise) / peak.phase_information
    return float(np.clip(ratio, *_CURVATURE_RATIO_LIMITS))


def _average_over_likelihood(
    fit: TemplateFit, reduced: ReducedPulse, correlation: Correlation, pivot_slope: float
) -> TemplateFit:
    """Replace a faint pulse's phase, DM and errors with the mean and rms of their likelihood.

    Its best fit leans on whichever sub-bands the noise has brightened. So the likelihood is
    marginalised over all amplitudes that scintillation could give.
    """
    dm_offsets = _LIKELIHOOD_GRID * max(fit.err, min(reduced.err, _MAX_GRID_STRETCH * fit.err))
    delays = _LIKELIHOOD_GRID * max(fit.phase_err, reduced.width / max(fit.snr, 1))
    nused, nharm = correlation.cross_spectra.shape
    fitted_shifts = fit.phase + (fit.dm - reduced.dm) * correlation.slopes
    shifts = fitted_shifts + np.outer(dm_offsets, correlation.slopes - pivot_slope)
    aligned = correlation.cross_spectra * dispersion.phase_ramp(shifts, nharm)

    starts = band_starts(nused, _SCINTLES)
    sizes = add_bands(np.ones(nused), starts)
    scintles = np.add.reduceat(aligned, starts, axis=1) / np.sqrt(sizes)[:, None]
    snrs = (scintles @ dispersion.phase_ramp(delays, nharm).T).real  # (DM, scintle, delay)
    likelihood = _marginal_likelihood(snrs, fit.snr)

    dm_offset, err = _mean_and_rms(dm_offsets, likelihood.sum(axis=1))
    delay, phase_err = _mean_and_rms(delays, likelihood.sum(axis=0))
    return replace(
        fit,
        phase=float(fit.phase + delay - dm_offset * pivot_slope),
        dm=float(fit.dm + dm_offset),
        err=max(err, fit.err),
        phase_err=max(phase_err, fit.phase_err),
    )


def _marginal_likelihood(snrs: np.ndarray, total_snr: float) -> np.ndarray:
    """The relative likelihood (ndm, ndelay) of scintles with these `snrs` (ndm, nscintle, ndelay).

    Each scintle's true S/N has an exponential prior of mean μ. Integrating over it gives
    exp(x² / 2) Φ(x), where x = snr - 1 / μ and Φ is the normal distribution function.
    """
    from scipy import special  # It is slow to import, and seldom needed.

    inverse_mean = np.sqrt(snrs.shape[1]) / max(total_snr, 1)
    snrs = snrs - inverse_mean
    log_likelihood = (snrs**2 / 2 + special.log_ndtr(snrs)).sum(axis=1)
    return np.exp(log_likelihood - log_likelihood.max())


def _mean_and_rms(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The weighted mean of `values`, and their rms about it."""
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def fall_in_chi2(
    reduced: ReducedPulse, template: np.ndarray, fit: TemplateFit, dms: np.ndarray
) -> np.ndarray:
    """The fall in χ² that the `template` (nsub, nharm) gives at each of the evenly spaced `dms`.

    The phase and the overall scale are fitted at each DM. The amplitudes are those of `fit`.
    """
    nharm = min(template.shape[1], reduced.spectra.shape[1])
    model = fit.amplitudes[:, None] * template[:, :nharm]
    weights = reduced.weights[:nharm]
    cross_spectra = reduced.aligned(fit.phase, fit.dm, nharm) * model.conj() * weights
    scan = Scan(
        spectra=cross_spectra.astype(np.complex64),
        slopes=reduced.slopes - reduced.slope_at(fit.freq),
        dm=fit.dm,
        nbin=reduced.nbin,
    )
    sums = scan.summed(dms)

    angular_freqs = 2 * np.pi * fourier.harmonic_numbers(nharm)
    max_step = _MAX_NEWTON_CYCLES / nharm
    for _ in range(_NEWTON_STEPS):
        gradients = -(sums.imag @ angular_freqs)
        curvatures = np.maximum(sums.real @ angular_freqs**2, 1e-30)
        phase_steps = np.clip(gradients / curvatures, -max_step, max_step)
        sums = sums * dispersion.phase_ramp(phase_steps, nharm)

    correlations = np.maximum(sums.real.sum(axis=1), 0)
    return 2 * correlations**2 / np.sum(fourier.power(model) @ weights)
