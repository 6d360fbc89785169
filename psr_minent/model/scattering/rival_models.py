"""Fit the rival models of a pulse: with no tail or with that of each screen, smeared or not.

These are least-squares fits with no evolution, which scoring.py adds. The thin screen is fitted
first, and the other screens start from it. See "The models that are fitted" in docs/scattering.md.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics import fourier, stats
from ...numerics.wiener import block_smooth, estimate_signal_power, wiener_gain
from ..pulse import Pulse
from .broadening import Broadening, ChannelSmearing
from .evolution import EvolvingPortrait, equivalent_width
from .least_squares import fit_portrait, fit_shifts, normal_equations
from .portrait import PRIOR_INDEX, PortraitModel, prior_precisions
from .positivity import DipLimit, find_dip_limit
from .screens import SCREENS
from .sub_bands import SubBands, make_sub_bands

# A tail that takes less than this off χ² is negligible.
_MIN_TAIL_CHI2_DROP = 0.2
# Beside smearing, which widens a pulse in much the same way, a tail needs 2σ.
_MIN_SMEARED_TAIL_CHI2_DROP = 4.0

# The next three are in units of the profile's `equivalent_width`.
# A fit starts from the best of these τ.
_TRIAL_TAUS = np.geomspace(0.1, 6.4, 7)
# A fit of smearing starts from the best of these. A smear of 3.5 would be the whole profile.
_TRIAL_SMEARS = np.array([0.5, 1.0, 2.0, 3.0])
# Less smearing than this is not fitted. It widens a pulse by 0.04%.
_MIN_SMEAR = 0.1

# Where the data favour no tail, a τ² of this fraction of its own error stands for none.
_MIN_TAU_SQUARED_SIGMAS = 0.05
# The noise's level can be told from this many powers.
_MIN_NOISE_POWERS = 16

# These are -2 ln of the prior probability of no smearing, of all that the channels' width
# implies, and of a part of that.
_UNSMEARED_DEVIANCE = 1.6
_FULLY_SMEARED_DEVIANCE = 2.0
_PARTLY_SMEARED_DEVIANCE = 3.4


@dataclass(frozen=True, eq=False)
class ModelFit(EvolvingPortrait):
    """One model's best fit to the sub-bands.

    smear_deviance: -2 ln of the prior probability of its smearing.
    has_negligible_tail: whether it has a tail that hardly lowers χ². It then gets no probability.
    dip_limit: how far its profile may dip below the baseline, if it has a tail.
    """

    smear_deviance: float = _UNSMEARED_DEVIANCE
    has_negligible_tail: bool = False
    dip_limit: DipLimit | None = None

    @property
    def screen(self) -> str | None:
        """The name of its screen, or None if it has no tail."""
        broadening = self.portrait.broadening
        return broadening.screen if broadening.tau else None

    @cached_property
    def dip_chi2(self) -> float:
        """The χ² of any negative flux that undoing its tail leaves."""
        return self.dip_limit.chi2(self.portrait) if self.dip_limit else 0.0


def fit_unscattered_and_thin(
    pulse: Pulse, channels: ChannelSmearing, split: float = np.inf
) -> list[ModelFit]:
    """Fit a DM alone, which comes first, and then smearing, a thin screen's tail, and both.

    With a `split` in MHz, each also has a free delay between the bands on either side of it.
    """
    variance_scale = pulse.error_inflation**2
    bands, amplitudes = make_sub_bands(pulse, 2 * len(pulse.signal_power), split)
    freqs = pulse.on_pulse_band.freqs
    middle_freq = float((freqs[0] + freqs[-1]) / 2)
    shift_parameters = ("dm", "delay") if bands.is_upper.any() else ("dm",)
    tail_parameters = (*shift_parameters, "tau", "index")

    no_broadening = Broadening(middle_freq, index=PRIOR_INDEX)
    start = PortraitModel(bands=bands, dm=bands.dm, broadening=no_broadening, amplitudes=amplitudes)
    dm_only = fit_portrait(start, shift_parameters)
    tailed, predicted_drop = _guess_tail(dm_only, shift_parameters)
    if predicted_drop < _MIN_TAIL_CHI2_DROP * variance_scale:
        # The pulse is no broader at the bottom of the band, so it is not smeared either.
        return [
            ModelFit(dm_only, shift_parameters),
            ModelFit(tailed, tail_parameters, has_negligible_tail=True),
        ]

    # The tail changes the weights, and models can be compared only if they have the same ones.
    tailed = fit_portrait(tailed, tail_parameters)
    bands = _reweight_bands(pulse, tailed)
    dm_only = fit_portrait(replace(dm_only, bands=bands), shift_parameters)
    tailed = fit_portrait(replace(tailed, bands=bands), tail_parameters)

    max_smear = channels.max_smear(dm_only.dm, middle_freq)
    fits = [ModelFit(dm_only, shift_parameters)]
    fits += _fit_smearing(dm_only, shift_parameters, max_smear)
    no_tail_chi2 = min(fit.portrait.chi2 for fit in fits)

    dip_limit = find_dip_limit(dm_only)
    fits.append(ModelFit(tailed, tail_parameters, dip_limit=dip_limit))
    for smeared in _fit_smearing(tailed, tail_parameters, max_smear):
        chi2_drop = no_tail_chi2 - smeared.portrait.chi2
        needs_tail = chi2_drop > _MIN_SMEARED_TAIL_CHI2_DROP * variance_scale
        fits.append(replace(smeared, has_negligible_tail=not needs_tail, dip_limit=dip_limit))
    return fits


def fit_other_screen(thin: ModelFit, screen: str) -> ModelFit:
    """Fit a thin screen's model again with another screen, from a tail of the same width."""
    portrait = thin.portrait
    broadening = portrait.broadening.with_screen(screen)
    dm = portrait.dm - _dm_of_added_delay(portrait, broadening)
    start = replace(portrait, dm=dm).with_broadening(broadening)

    parameters = (*thin.parameters, *SCREENS[screen].shape_derivatives)
    fit = replace(thin, portrait=fit_portrait(start, parameters), parameters=parameters)
    if fit.dip_chi2 > thin.dip_chi2:
        # The fit has run to too long a tail. Leave the tail to scoring.py, which counts the dip.
        return replace(fit, portrait=fit_shifts(start, parameters))
    return fit


def _dm_of_added_delay(portrait: PortraitModel, broadening: Broadening) -> float:
    """The DM that mimics how much more `broadening` delays the pulse than the portrait's does.

    It comes from a weighted linear regression of that added delay on the sub-bands' slopes.
    """
    bands = portrait.bands
    added_delays = broadening.delays(bands.freqs) - portrait.broadening.delays(bands.freqs)
    weights = fourier.power(portrait.phase_derivative).sum(axis=1)
    centred_slopes = bands.slopes - np.average(bands.slopes, weights=weights)
    return (weights * centred_slopes) @ added_delays / (weights @ centred_slopes**2)


def _guess_tail(
    dm_only: PortraitModel, shift_parameters: tuple[str, ...]
) -> tuple[PortraitModel, float]:
    """Return a start for the fit with a tail, and the most that a tail is predicted to lower χ².

    This is a score test at each of several trial τ. A trial tail is treated as a small change of
    the fit of a DM alone, with a coefficient x that is 1 for the whole tail. Once the shifts have
    absorbed what they can of it, χ² drops by 2bx - Ax², where b is its gradient and A its
    curvature. The start is the trial that does best at x = 1, and the greatest drop is b²/A.
    """
    nshift = len(shift_parameters)
    taus = _TRIAL_TAUS * equivalent_width(dm_only)
    shift_derivatives = [dm_only.derivative(name) for name in shift_parameters]
    derivatives = np.vstack([shift_derivatives, _changes_by_tails(dm_only, taus)])
    equations = normal_equations(dm_only, derivatives)

    # Eliminate the shifts from each trial's equation, by a Schur complement.
    shift_priors = np.diag(prior_precisions(shift_parameters) + 1e-300)
    shift_matrix = equations.matrix[:nshift, :nshift] + shift_priors
    cross_terms = equations.matrix[:nshift, nshift:]
    mimicking_shifts = np.linalg.solve(shift_matrix, cross_terms)  # (nshift, ntrial)
    absorbed = np.sum(mimicking_shifts * cross_terms, axis=0)
    curvatures = abs(np.diag(equations.matrix)[nshift:] - absorbed) + 1e-30
    gradients = equations.gradient[nshift:] - equations.gradient[:nshift] @ mimicking_shifts

    best = int(np.argmax(2 * gradients - curvatures))
    tau_fraction = 1.0
    if best == 0:
        # Below the shortest trial, all that can be seen of a tail goes as τ², and so does x.
        min_coefficient = _MIN_TAU_SQUARED_SIGMAS / curvatures[0] ** 0.5
        coefficient = max(gradients[0] / curvatures[0], min_coefficient)
        tau_fraction = min(coefficient, 1) ** 0.5

    start = dm_only.after_steps(shift_parameters, -tau_fraction * mimicking_shifts[:, best])
    start = start.with_broadening(replace(dm_only.broadening, tau=tau_fraction * taus[best]))
    predicted_drop = float(np.max(np.maximum(gradients, 0) ** 2 / curvatures))
    return start, predicted_drop


def _changes_by_tails(dm_only: PortraitModel, taus: np.ndarray) -> np.ndarray:
    """The first-order change (ntau, nband, nharm) of the model by a tail of each of `taus` turns.

    It is the model times ln(B / mean B), as the observed profile already holds the mean kernel.
    """
    bands = dm_only.bands
    tails = [replace(dm_only.broadening, tau=tau) for tau in taus]
    kernels = np.array([tail.kernel(bands.freqs, bands.nharm) for tail in tails])
    band_shares = dm_only.amplitudes**2 / (dm_only.amplitudes @ dm_only.amplitudes)
    mean_kernels = band_shares @ kernels
    return dm_only.model * np.log(kernels / mean_kernels[:, None])


def _reweight_bands(pulse: Pulse, tailed: PortraitModel) -> SubBands:
    """Estimate the sub-bands' noise and Wiener gains again, with the tail allowed for.

    The sharp end of the band then gives signal in more harmonics. And with few channels, the tail's
    growth from one to the next has been taken for noise. So the noise may be lowered to that of
    the residuals, though not below the median of the pulse's noise spectrum.
    """
    bands = tailed.bands
    nband, nharm = bands.spectra.shape
    residual_variance = fourier.power(tailed.residuals).sum(axis=0) / (2 * (nband - 1))
    smoothed = block_smooth(residual_variance, math.ceil(_MIN_NOISE_POWERS / nband))
    white_level = stats.median(pulse.noise_spectrum) / pulse.noise_spectrum[:nharm]
    noise_correction = np.clip(smoothed, np.minimum(white_level, 1), 1)

    signal_power = estimate_signal_power(fourier.power(tailed.projections) / (2 * noise_correction))
    if len(signal_power) < 2:
        return bands
    return replace(
        bands,
        spectra=(bands.spectra / np.sqrt(noise_correction))[:, : len(signal_power)],
        gain=wiener_gain(signal_power),
        noise_correction=noise_correction,
    )


def _fit_smearing(
    unsmeared: PortraitModel, parameters: tuple[str, ...], max_smear: float
) -> list[ModelFit]:
    """Fit the models that add a free part of `max_smear` turns of smearing, and all of it.

    The first is left out if it comes to `max_smear` or more. The second is left out if it is far
    more smearing than the data allow.
    """
    sigma = equivalent_width(unsmeared)
    if max_smear < _MIN_SMEAR * sigma:
        return []

    trial_smears = np.unique(np.minimum(_TRIAL_SMEARS * sigma, max_smear))
    trials = (_with_smear(unsmeared, smear) for smear in trial_smears)
    smear_parameters = (*parameters, "smear")
    partly = fit_portrait(min(trials, key=lambda trial: trial.chi2), smear_parameters)

    fits = []
    if partly.broadening.smear < max_smear:
        fits.append(ModelFit(partly, smear_parameters, smear_deviance=_PARTLY_SMEARED_DEVIANCE))
    if max_smear < 2 * max(partly.broadening.smear, sigma):
        fully = fit_portrait(_with_smear(partly, max_smear), parameters)
        fits.append(ModelFit(fully, parameters, smear_deviance=_FULLY_SMEARED_DEVIANCE))
    return fits


def _with_smear(portrait: PortraitModel, smear: float) -> PortraitModel:
    return portrait.with_broadening(replace(portrait.broadening, smear=smear))
