"""Widen the errors of a template's fit, where its χ² says too little.

The sub-bands' phases may scatter, their amplitudes were fitted to the noise, and a faint pulse's
likelihood is not Gaussian.
"""

import numpy as np

from ...numerics import dispersion, fourier, stats
from ...numerics.scan import add_bands, band_starts
from ..given_profile import GivenProfile

# The scatter of the sub-bands' phases can be measured from this many sub-bands.
_MIN_SUBBANDS_FOR_SCATTER = 5
# Errors are divided by the peak's true curvature over its expected one, kept within these limits.
_CURVATURE_RATIO_LIMITS = (0.2, 1.2)

# This many parts of the band are taken to scintillate independently.
_SCINTLES = 12
# The likelihood is averaged over these distances from its peak, in errors of the DM and the phase.
_LIKELIHOOD_GRID = np.linspace(-10, 10, 41)
# For that grid, the DM's error is raised to the pulse's rough one, but by at most this factor.
_MAX_GRID_STRETCH = 3


def error_inflation(model: GivenProfile, freedom: float, template_variance: np.ndarray) -> float:
    """The factor on a fitted model's errors, if its amplitudes had these degrees of `freedom`.

    template_variance: (nband, nharm) the template's noise power.
    """
    rates_squared = (2 * np.pi * fourier.harmonic_numbers(model.portrait.nharm)) ** 2
    slope_powers = fourier.power(model.amplitude_derivative) * rates_squared
    curvatures = slope_powers.sum(axis=1) + 1e-300
    information = model.amplitudes**2 * curvatures
    shares = information / information.sum()

    # Amplitudes that were fitted to the noise deepen the peak without making it any surer.
    curvature = model.amplitudes @ (model.cross_spectra.real @ rates_squared)
    from_noise = (freedom + 1) * (shares @ curvatures)
    curvature_ratio = np.clip(
        (curvature - from_noise) / information.sum(), *_CURVATURE_RATIO_LIMITS
    )

    template_noise = (slope_powers * template_variance) @ model.portrait.weights / curvatures
    variances = 1 + model.template_factors**2 * template_noise
    lags, lag_errs = model.arrival_lags(model.residuals)
    return _scatter_inflation((lags / lag_errs) ** 2 / variances, shares) / float(curvature_ratio)


def _scatter_inflation(chi2s: np.ndarray, shares: np.ndarray) -> float:
    """How much more the sub-bands' phases scatter than their noise allows, if clearly so.

    chi2s, shares: (nband,) each phase's χ², and its part of the information.
    """
    effective_subbands = 1 / (shares @ shares)
    if effective_subbands < _MIN_SUBBANDS_FOR_SCATTER:
        return 1.0
    freedom = effective_subbands - 2  # A phase and a DM were fitted.
    return stats.scatter_factor(shares @ chi2s * effective_subbands / freedom, freedom)


def average_over_likelihood(
    model: GivenProfile, *, snr: float, err: float, phase_err: float, pivot_slope: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the rms (2,) of a faint pulse's DM and phase at `pivot_slope`, from the model's.

    Its best fit leans on whichever sub-bands the noise has brightened. So the likelihood is
    marginalised over all amplitudes that scintillation could give. Each scintle's true S/N has an
    exponential prior of mean μ. Integrating over it gives exp(x² / 2) Φ(x), where x is the measured
    S/N less 1 / μ, and Φ is the normal distribution function.
    """
    from scipy import special  # It is slow to import, and seldom needed.

    portrait = model.portrait
    dm_offsets = _LIKELIHOOD_GRID * max(err, min(portrait.err, _MAX_GRID_STRETCH * err))
    delays = _LIKELIHOOD_GRID * max(phase_err, portrait.width / max(snr, 1))
    shifts = np.outer(dm_offsets, portrait.slopes[model.is_covered] - pivot_slope)
    cross_spectra = model.cross_spectra[model.is_covered].astype(np.complex64)
    aligned = cross_spectra * dispersion.phase_ramp(shifts, portrait.nharm)

    starts = band_starts(len(cross_spectra), _SCINTLES)
    sizes = add_bands(np.ones(len(cross_spectra)), starts)
    scintles = np.add.reduceat(aligned, starts, axis=1) / np.sqrt(sizes)[:, None]
    snrs = (scintles @ dispersion.phase_ramp(delays, portrait.nharm).T).real  # (DM, scintle, delay)
    snrs -= np.sqrt(len(starts)) / max(snr, 1)
    log_likelihood = (snrs**2 / 2 + special.log_ndtr(snrs)).sum(axis=1)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    likelihood /= likelihood.sum()
    marginals = np.array([likelihood.sum(axis=1), likelihood.sum(axis=0)])
    values = np.array([dm_offsets, delays])
    means = np.sum(marginals * values, axis=1)
    return means, np.sqrt(np.sum(marginals * (values - means[:, None]) ** 2, axis=1))
