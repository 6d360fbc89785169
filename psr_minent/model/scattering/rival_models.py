"""Fit the rival models of a pulse: with no tail or with that of each screen, smeared or not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics import fourier, stats
from ..pulse import Pulse
from .broadening import Broadening, ChannelSmearing
from .evolution import Evolving, Outcomes, resolution
from .portrait import PRIOR_INDEX, SHIFTS, PortraitModel, fitted, stride
from .positivity import DipLimit, dip_limit
from .screens import SCREENS
from .sub_bands import sub_bands

_MIN_TAIL_CHI2 = 0.2  # a tail that takes less off χ² does not show
_MIN_TAIL_CHI2_IF_SMEARED = 4.0  # 2σ, as smearing widens a pulse in much the same way
_START_TAUS = np.geomspace(0.1, 6.4, 7)  # in units of the observed profile's resolution
_START_SMEARS = np.array([0.5, 1.0, 2.0, 3.0])  # the same; 3.5 would be the whole profile
_MIN_SMEAR = 0.1  # in the same unit; it widens a pulse by 0.04%
_MIN_TAU_SQUARED = 0.05  # of its own error: the τ² that stands for none
_MIN_NOISE_POWERS = 16  # from which the noise's level can be told
_MAX_REFINEMENTS = 5
_SETTLED_CHI2 = 1.0  # a step that promises less than this is not worth taking
_MAX_LOG_ERROR = 0.4  # a tail whose log is less well known than this is too short to see

# -2 ln of the prior probability of no smearing, of all that the channels imply, and of a part.
_UNSMEARED_COST = 1.6
_FULLY_SMEARED_COST = 2.0
_PARTLY_SMEARED_COST = 3.4


@dataclass(frozen=True, eq=False)
class ModelFit(Evolving):
    """One model's best fit to the sub-bands.

    smear_cost: -2 ln of the prior probability of its smearing.
    shows: false if it has a tail that is too small to see.
    dip_limit: what its profile is held to, if it has a tail.
    """

    smear_cost: float = _UNSMEARED_COST
    shows: bool = True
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

    def outcomes(self, inflation: float = 1.0) -> Outcomes:
        """As for any evolving portrait, with the priors of its smearing and screen in the costs."""
        outcomes = super().outcomes(inflation)
        costs = outcomes.costs + self.smear_cost + self.dip_chi2 / inflation
        if self.screen:
            costs -= 2 * np.log(SCREENS[self.screen].prior)
            # Tails too short to see belong to the model without one, and must not count twice.
            variances = outcomes.variances[:, self.names.index("tau")]
            costs += np.log(np.maximum(variances / _MAX_LOG_ERROR**2, 1))
        return replace(outcomes, costs=costs)


def fit_thin_models(
    pulse: Pulse, channels: ChannelSmearing, split: float = np.inf
) -> list[ModelFit]:
    """The fit of a DM alone, then those with a thin screen's tail, smearing or both.

    With a `split` in MHz, each also has a free delay between the bands on either side of it.
    """
    bands, amplitudes = sub_bands(pulse, 2 * len(pulse.signal_power), split)
    freq = float((pulse.on_pulse_band.freqs[0] + pulse.on_pulse_band.freqs[-1]) / 2)
    plain_names = ("dm", "delay") if bands.upper.any() else ("dm",)
    tail_names = (*plain_names, "tau", "index")
    plain = PortraitModel(bands, bands.dm, Broadening(freq, index=PRIOR_INDEX), amplitudes)
    plain = fitted(plain, plain_names)
    tailed, promise = _with_tail(plain, plain_names)
    scale = pulse.error_scale**2
    if promise < _MIN_TAIL_CHI2 * scale:  # it is no broader at the bottom of the band
        return [ModelFit(plain, plain_names), ModelFit(tailed, tail_names, shows=False)]

    tailed = fitted(tailed, tail_names)
    bands = _reweighted(pulse, tailed).bands
    plain = fitted(replace(plain, bands=bands), plain_names)
    tailed = fitted(replace(tailed, bands=bands), tail_names)
    most = channels.most_smear(plain.dm, freq)
    no_tail = [ModelFit(plain, plain_names), *_with_smearing(plain, plain_names, most)]
    least_chi2 = min(one.portrait.chi2 for one in no_tail)
    limit = dip_limit(plain)
    fits = [*no_tail, ModelFit(tailed, tail_names, dip_limit=limit)]
    for one in _with_smearing(tailed, tail_names, most):
        shows = least_chi2 - one.portrait.chi2 > _MIN_TAIL_CHI2_IF_SMEARED * scale
        fits.append(replace(one, shows=shows, dip_limit=limit))
    return fits


def through_screen(thin: ModelFit, screen: str) -> ModelFit:
    """The same model with another screen's tail, fitted from one of the same width."""
    portrait, bands = thin.portrait, thin.portrait.bands
    broadening = portrait.broadening.through(screen)
    # The new tail delays the pulse by more, or by less, and the DM makes up for that.
    later = broadening.delays(bands.freqs) - portrait.broadening.delays(bands.freqs)
    weights = fourier.power(portrait.by_lateness).sum(axis=1)
    levers = bands.slopes - np.average(bands.slopes, weights=weights)
    dm = portrait.dm - (weights * levers) @ later / (weights @ levers**2)
    start = replace(portrait, dm=dm).with_broadening(broadening)
    names = (*thin.names, "log_order", "lag") if screen == "flexible" else thin.names
    fit = replace(thin, portrait=fitted(start, names), names=names)
    if fit.dip_chi2 > thin.dip_chi2:  # it has run to too long a tail, so `refined` takes over
        return replace(fit, portrait=fitted(start, [name for name in names if name in SHIFTS]))
    return fit


def refined(fit: ModelFit, outcomes: Outcomes, inflation: float) -> tuple[ModelFit, Outcomes]:
    """The fit with the broadening that is likeliest if the profile may evolve, and its outcomes.

    The outcomes treat a change of broadening as small, so they hold only near the likeliest one.
    """
    promises, part = _promises(fit, outcomes), 1.0
    for _ in range(_MAX_REFINEMENTS):
        strength = outcomes.costs.argmin()
        if promises[strength] < _SETTLED_CHI2:
            break
        steps = outcomes.steps[strength, : len(fit.names)]
        trial = _stepped(fit, part * stride(fit.names, steps) * steps)
        trial_outcomes = trial.outcomes(inflation)
        trial_promises = _promises(trial, trial_outcomes)
        if np.min(trial_outcomes.costs + trial_promises) < np.min(outcomes.costs + promises):
            fit, outcomes, promises = trial, trial_outcomes, trial_promises
        else:
            part /= 3
    unkept = max(promises[outcomes.costs.argmin()] - _SETTLED_CHI2, 0)
    return fit, replace(outcomes, costs=outcomes.costs + unkept)


def _stepped(fit: ModelFit, steps: np.ndarray) -> ModelFit:
    """The fit after `steps` in its broadening, at the DM that is then best with no evolution."""
    equations = fit.equations
    shifts = [number for number, name in enumerate(fit.names) if name in SHIFTS]
    full = np.zeros(len(equations.pull))
    full[: len(steps)] = steps
    left = (equations.pull - equations.matrix @ full)[shifts]
    full[shifts] += np.linalg.solve(equations.matrix[shifts][:, shifts], left)
    portrait = fit.portrait.moved(fit.names, full[: len(steps)], equations.rescale(full))
    return replace(fit, portrait=portrait.rescaled())


def _promises(fit: ModelFit, outcomes: Outcomes) -> np.ndarray:
    """By how much each outcome's cost (n,) relies on a change of the fit's broadening."""
    sizes = [number for number, name in enumerate(fit.names) if name not in SHIFTS]
    steps, covariances = outcomes.steps[:, sizes], outcomes.covariances[:, sizes][:, :, sizes]
    return np.sum(steps * np.linalg.solve(covariances, steps[..., None])[..., 0], axis=1)


def _with_tail(plain: PortraitModel, names: tuple[str, ...]) -> tuple[PortraitModel, float]:
    """A start for the fit with a tail, and the most that a tail promises to lower χ² by.

    Both come from treating tails of several sizes as small changes of the plain fit.
    """
    bands, count = plain.bands, len(names)
    taus = _START_TAUS * resolution(plain)
    trials = (replace(plain.broadening, tau=tau) for tau in taus)
    kernels = np.array([trial.kernel(bands.freqs, len(bands.gain)) for trial in trials])
    share = plain.amplitudes**2 / (plain.amplitudes @ plain.amplitudes)
    changes = plain.model * np.log(kernels / (share @ kernels)[:, None])
    equations = plain.equations(np.vstack([[plain.derivative(name) for name in names], changes]))

    # Each tail's fall in χ², once the named parameters have taken up what they can of it.
    matrix, pull = equations.matrix, equations.pull
    own = matrix[:count, :count] + np.diag(plain.priors(names)[0] + 1e-300)
    shifts = np.linalg.solve(own, matrix[:count, count:])
    sizes = abs(np.diag(matrix)[count:] - np.sum(shifts * matrix[:count, count:], axis=0)) + 1e-30
    pulls = pull[count:] - pull[:count] @ shifts
    best = int(np.argmax(2 * pulls - sizes))
    part = 1.0
    if best == 0:  # below the shortest trial, all that shows of a tail goes as τ²
        squared = max(pulls[0] / sizes[0], _MIN_TAU_SQUARED / sizes[0] ** 0.5)
        part = min(squared, 1) ** 0.5
    start = plain.moved(names, -part * shifts[:, best], np.zeros(1))
    start = start.with_broadening(replace(plain.broadening, tau=part * taus[best]))
    return start, float(np.max(np.maximum(pulls, 0) ** 2 / sizes))


def _reweighted(pulse: Pulse, tailed: PortraitModel) -> PortraitModel:
    """The fit with the signal and the noise as they look once the tail is allowed for.

    The sharp end of the band then shows more harmonics. And with few channels, the tail's growth
    from one to the next has been taken for noise.
    """
    bands = tailed.bands
    nband, nharm = bands.spectra.shape
    left = fourier.power(tailed.residuals).sum(axis=0) / (2 * (nband - 1))
    white = np.minimum(stats.median(pulse.noise_spectrum) / pulse.noise_spectrum[:nharm], 1)
    noise = np.clip(stats.block_smooth(left, -(-_MIN_NOISE_POWERS // nband)), white, 1)
    signal = stats.signal_power(fourier.power(tailed.summed) / (2 * noise))
    if len(signal) < 2:
        return tailed
    spectra = (bands.spectra / np.sqrt(noise))[:, : len(signal)]
    bands = replace(bands, spectra=spectra, gain=stats.wiener_gain(signal), noise=noise)
    return replace(tailed, bands=bands)


def _with_smearing(start: PortraitModel, names: tuple[str, ...], most: float) -> list[ModelFit]:
    """The models that add smearing of `most` turns, or less, where the data allow it."""
    sigma, free = resolution(start), (*names, "smear")
    if most < _MIN_SMEAR * sigma:
        return []

    def smeared(portrait: PortraitModel, smear: float) -> PortraitModel:
        return portrait.with_broadening(replace(portrait.broadening, smear=smear))

    trials = (smeared(start, one) for one in np.unique(np.minimum(_START_SMEARS * sigma, most)))
    partly = fitted(min(trials, key=lambda trial: trial.chi2), free)
    fits = []
    if partly.broadening.smear < most:
        fits.append(ModelFit(partly, free, _PARTLY_SMEARED_COST))
    if most < 2 * max(partly.broadening.smear, sigma):
        fits.append(ModelFit(fitted(smeared(partly, most), names), names, _FULLY_SMEARED_COST))
    return fits
