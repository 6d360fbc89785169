"""Fit a template to one portrait, for its delays and an amplitude in each sub-band.

The `template` indicator, a series and joined bands all use this fit.
See "The template" in docs/series.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.on_pulse import smooth_amplitudes
from ..data import Portrait
from ..fit import LeastSquares, gauss_newton
from ..given_profile import GivenProfile
from ..terms import TERMS, delay_turns, sweeping_delays
from .errors import average_over_likelihood, error_inflation
from .residuals import ShapeChange, subtract_template
from .search import search_peaks

# Below this S/N, the likelihood is too far from Gaussian for its peak to be taken.
_MIN_GAUSSIAN_SNR = 25.0
# A step that lowers χ² by less than this leaves the amplitudes as they are.
_MIN_AMPLITUDE_CHI2 = 1.0


@dataclass(frozen=True, eq=False)
class TemplateFit:
    """The `dm` by which a template has to be dispersed, and the `phase` in turns of its delay.

    That delay is at the frequency to which the pulse was dedispersed.

    err: the 1σ error of `dm`.
    freq: the MHz at which the phase is independent of the DM. `phase_err` is its 1σ error there.
    amplitudes: (nband,) the template's factor in each sub-band.
    snr: the S/N of the match, less what the fitted amplitudes draw from the noise.
    further_delays: the value of each other delay that was fitted, by its name.
    split: the MHz of a step between two bands, if there is one.
    misfit, misfit_sigma: as in `Residuals`.
    shape_change: the change of shape from the template, which `err` and `phase_err` allow for.
    rival: the fit at another phase, such as an interpulse's, if that is nearly as good.
    rival_sigmas: by how many σ it is worse.
    log_tau_ratio: the log of the scattering time over the template's, if that was fitted.
    mode_inflation: the factor by which the chance of another mode has widened `err`.
    """

    phase: float
    dm: float
    err: float
    freq: float
    phase_err: float
    amplitudes: np.ndarray
    snr: float
    further_delays: Mapping[str, float] = field(default_factory=dict)
    split: float = np.inf
    misfit: float = 0.0
    misfit_sigma: float = 0.0
    shape_change: ShapeChange = field(default_factory=ShapeChange)
    rival: "TemplateFit | None" = None
    rival_sigmas: float = np.inf
    log_tau_ratio: float = 0.0
    mode_inflation: float = 1.0

    @property
    def step(self) -> float:
        return self.further_delays.get("step", 0.0)

    def values(self, portrait: Portrait) -> dict[str, float]:
        """The value of each delay, for the `portrait` that was fitted."""
        return {"dm": self.dm - portrait.dm, "phase": self.phase, **self.further_delays}

    def delays(self, portrait: Portrait) -> np.ndarray:
        """The turns (nband,) by which those delay each sub-band."""
        return delay_turns(replace(portrait, split=self.split), self.values(portrait))

    def aligned(self, portrait: Portrait, nharm: int) -> np.ndarray:
        """The first `nharm` harmonics of that portrait, with the delays taken out."""
        return portrait.aligned(self.delays(portrait), nharm)

    def model(self, portrait: Portrait, template: np.ndarray, **fields: Any) -> GivenProfile:
        """The model that this fit gives to that portrait, with any further `fields`."""
        if self.split != portrait.split:
            portrait = replace(portrait, split=self.split)
        model = template_model(portrait, template, values=self.values(portrait), **fields)
        return model.with_amplitudes(self.amplitudes * model.norms)

    def moved_to(self, model: GivenProfile) -> "TemplateFit":
        """This fit with the delays of a model."""
        return replace(self, **_delays_of(model))

    def with_errors(self, portrait: Portrait, covariance: np.ndarray) -> "TemplateFit":
        """This fit with the errors in a `covariance` (2, 2) of its DM and its phase."""
        return replace(self, **_errors_from(portrait, covariance))


def _delays_of(model: GivenProfile) -> dict[str, Any]:
    """The fields of a `TemplateFit` that hold a model's delays."""
    further = {name: value for name, value in model.values.items() if TERMS[name].lever}
    return {
        "phase": further.pop("phase"),
        "dm": model.portrait.dm + further.pop("dm"),
        "further_delays": further,
        "split": model.portrait.split,
    }


def _errors_from(portrait: Portrait, covariance: np.ndarray) -> dict[str, Any]:
    """The fields of a `TemplateFit` that hold the `covariance` of its DM and its phase.

    The two are independent at the slope −cov(DM, phase) / var(DM), if the band reaches that.
    """
    freq = portrait.freq_at(-covariance[0, 1] / covariance[0, 0])
    to_phase = np.array([portrait.slope_at(freq), 1])
    phase_err = float(np.sqrt(to_phase @ covariance @ to_phase))
    return {"err": float(np.sqrt(covariance[0, 0])), "freq": freq, "phase_err": phase_err}


def free_delays(portrait: Portrait) -> tuple[str, ...]:
    """The delays that a template is fitted for. The DM is the first, and the phase the second."""
    dm, *further = sweeping_delays(portrait)
    return (dm, "phase", *further)


def template_model(portrait: Portrait, template: np.ndarray, **fields: Any) -> GivenProfile:
    """The model of a portrait with a `template` (nband, n), before anything is fitted."""
    nharm = min(template.shape[1], portrait.nharm)
    return GivenProfile(
        portrait=portrait.lowpass(nharm),
        template=template[:, :nharm],
        amplitudes=portrait.amplitudes,
        **fields,
    )


def fit_template(
    portrait: Portrait,
    template: np.ndarray,
    template_variance: np.ndarray | None = None,
    start: TemplateFit | None = None,
) -> TemplateFit | None:
    """Fit a template to a portrait; None if the two match in fewer than two sub-bands.

    template: (nband, n) the template's spectra at the frequencies of the portrait's sub-bands.
    template_variance: (nband, n) the template's noise power, if it has any.
    start: an earlier fit, which saves the search.
    """
    model = start.model(portrait, template) if start else template_model(portrait, template)
    if template_variance is None:
        template_variance = np.zeros(template.shape)
    variance = template_variance[:, : model.portrait.nharm]
    if np.count_nonzero(model.is_covered) < 2:
        return None
    found = _fit_from(model, variance) if start else _fit_best_peak(model, variance)
    if found is None:
        return None
    fit, model = found
    searched = start or fit

    residuals = subtract_template(model, variance)
    change = residuals.shape_change()
    dm_err_from_shape, phase_err_from_shape = change.unseen_sigmas * [fit.err, fit.phase_err]

    ripple = residuals.ripple()
    if ripple.max() > 1:
        reweighted = replace(model.portrait, weights=model.portrait.weights / ripple)
        fit, _ = _fit_from(replace(model, portrait=reweighted), variance) or (fit, model)

    return replace(
        fit,
        err=float(np.hypot(fit.err, dm_err_from_shape)),
        phase_err=float(np.hypot(fit.phase_err, phase_err_from_shape)),
        misfit=residuals.misfit(),
        misfit_sigma=residuals.misfit_sigma(),
        shape_change=change,
        rival=searched.rival,
        rival_sigmas=searched.rival_sigmas,
    )


def _fit_best_peak(
    model: GivenProfile, variance: np.ndarray
) -> tuple[TemplateFit, GivenProfile] | None:
    """The better of the fits from the search's peaks."""
    fits = [found for peak in search_peaks(model) if (found := _fit_from(peak, variance))]
    if len(fits) < 2:
        return fits[0] if fits else None
    (fit, model), (rival, rival_model) = sorted(fits, key=lambda found: -found[0].snr)
    # Noise gives the difference of two models' χ² a σ of twice the distance between them.
    distance = np.linalg.norm(model.spectra - rival_model.spectra)
    sigmas = float((fit.snr**2 - rival.snr**2) / (2 * distance + 1e-30))
    return replace(fit, rival=rival, rival_sigmas=sigmas), model


def _fit_from(start: GivenProfile, variance: np.ndarray) -> tuple[TemplateFit, GivenProfile] | None:
    """Fit the peak that is nearest to `start`; None if its sub-bands cannot give a DM."""
    free = free_delays(start.portrait)
    model, freedom = _with_smooth_amplitudes(start)
    fitted = LeastSquares(model, free)
    if fitted.predicted_drop > _MIN_AMPLITUDE_CHI2:
        model, freedom = _with_smooth_amplitudes(gauss_newton(fitted, max_steps=1).model)
        fitted = LeastSquares(model, free)
    if np.count_nonzero(model.amplitudes) < 2:
        return None
    fitted = gauss_newton(fitted)
    model = fitted.model

    snr = max(model.amplitudes @ model.projections / np.linalg.norm(model.amplitudes), 0)
    inflation = error_inflation(model, freedom, variance)
    fit = TemplateFit(
        **_delays_of(model),
        **_errors_from(model.portrait, fitted.posterior.covariance[:2, :2] * inflation**2),
        amplitudes=model.template_factors.astype(np.float32),
        snr=float(np.sqrt(max(snr**2 - freedom, 0))),
    )
    if snr >= _MIN_GAUSSIAN_SNR:
        return fit, model

    pivot_slope = model.portrait.slope_at(fit.freq)
    (dm, phase), rms = average_over_likelihood(
        model, snr=fit.snr, err=fit.err, phase_err=fit.phase_err, pivot_slope=pivot_slope
    )
    model = model.after_steps(free[:2], np.array([dm, phase - dm * pivot_slope]))
    err, phase_err = np.maximum(rms, [fit.err, fit.phase_err]).tolist()
    return replace(fit.moved_to(model), err=err, phase_err=phase_err), model


def _with_smooth_amplitudes(model: GivenProfile) -> tuple[GivenProfile, float]:
    """Give a model its sub-bands' S/N, smoothed across the band. Also return its freedom."""
    snrs = model.projections[model.is_covered]
    ones = np.ones(len(snrs))
    amplitudes = np.zeros(len(model.amplitudes))
    amplitudes[model.is_covered], freedom = smooth_amplitudes(snrs, errors=ones, expected=ones)
    return model.with_amplitudes(amplitudes), freedom
