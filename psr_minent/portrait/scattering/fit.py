"""Decide why a pulse changes across the band, and which broadening to adopt.

`fit_scattering` follows "The steps of the fit" in docs/scattering.md. The package's docstring
defines the terms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.pulse import Pulse
from ...model.refine_dm import precision_gain_from_gating
from ..broadening import Broadening, ChannelSmearing
from ..evidence import marginalise
from ..evolving import NO_EVOLUTION
from ..fit import fit_model, safe_fraction
from ..free_profile import FreeProfile
from ..screens import REFERENCE_SCREEN
from ..terms import delays_among
from .misfit import Misfit, change_of_shape
from .rival_models import fit_unscattered_and_thin
from .scoring import ScoredFit
from .trial_tails import hidden_tail_error
from .weighing import (
    ScreenDm,
    average_by_screen,
    fit_other_screens_and_weigh,
)

# No tail is established with lower odds than these, for a tail against none.
_MIN_TAIL_ODDS = 3.0
# From this S/N, the odds that are needed rise.
_RISING_ODDS_SNR = 50.0
# They rise steeply below this S/N too, where undoing even a true tail does not lower the miss.
_FAINT_TAIL_SNR = 25.0
# A tail that moved the DM by more errors than this would show. What seems to is evolution.
_MAX_HIDDEN_TAIL_SIGMAS = 3.0
# Gating alone can lower a smooth pulse's error by this factor.
_MAX_SMOOTH_SHARPENING = 2.0
# Evolution is allowed to change the tail only if it takes more than this off the deviance.
_MIN_EVOLUTION_DROP = 4.0


@dataclass(frozen=True, eq=False)
class BroadeningEstimate:
    """One model's DM and broadening, with their errors.

    err: the DM's 1σ from the noise, with the broadening and any delay between bands free.
    err_shared: the part of `err` that is due to that freedom.
    tau_err, index_err: the 1σ of τ in turns and of its index, with the evolution free too.
    """

    model: FreeProfile
    err: float
    err_shared: float
    tau_err: float
    index_err: float

    @property
    def dm(self) -> float:
        return self.model.dm

    @property
    def broadening(self) -> Broadening:
        return self.model.broadening


@dataclass(frozen=True, eq=False)
class ScatteringFit:
    """The rival models of a pulse's change across the band, and the decision between them.

    models: all that were fitted, with their probabilities. The first has a DM alone.
    unscattered: the estimate without a tail, which may have smearing.
    scattered: the estimate with the likeliest screen's tail. If no tail is established, it has a
        negligible tail where that fits best, and its errors reach towards the DM without one.
    established: whether the data establish that tail.
    dm_by_screen: the DM that each screen gives. None stands for no tail.
    misfit: what the best model leaves unexplained.
    err_hidden_tail: the DM's 1σ from a tail that is not established, or 0 if one is.
    err_unmodelled: the DM's 1σ from two things that no model holds: arrival times that wander, and
        the bias that smearing leaves because a channel's flux lags its centre frequency.
    """

    models: Sequence[ScoredFit]
    unscattered: BroadeningEstimate
    scattered: BroadeningEstimate
    established: bool
    dm_by_screen: Mapping[str | None, ScreenDm]
    misfit: Misfit
    err_hidden_tail: float
    err_unmodelled: float

    @property
    def dm_only(self) -> FreeProfile:
        """The fit of a DM alone."""
        return self.models[0].fit.model

    @property
    def adopted(self) -> BroadeningEstimate:
        """The estimate with a tail if that is established, and otherwise the one without."""
        return self.scattered if self.established else self.unscattered


def fit_scattering(
    pulse: Pulse, channels: ChannelSmearing, split: float = np.inf, max_drift: float = 0.0
) -> ScatteringFit | None:
    """Fit and weigh the models of a pulse, or return None if it has only one frequency.

    With a `split` in MHz, the bands on either side of it have a free delay between them.
    With a `max_drift`, as in `Portrait`, the pulse may drift.
    """
    if np.unique(pulse.on_pulse_band.freqs).size < 2:
        return None
    variance_scale = pulse.error_inflation**2

    # 1. Fit the models with no tail and with a thin screen's.
    thin_fits = fit_unscattered_and_thin(pulse, channels, split, max_drift)

    # 2. Fit the other screens, weigh all the models, and test the best against the data.
    models, misfit = fit_other_screens_and_weigh(thin_fits, variance_scale)

    # 3. Average the DM over each screen's models.
    dm_by_screen = average_by_screen(models)
    no_tail_probability = dm_by_screen[None].probability if None in dm_by_screen else 0.0

    # 4. Estimate the broadening without a tail, and with the likeliest screen's.
    dm_only = models[0].fit.model
    changed_chi2, _ = change_of_shape(dm_only, dm_only.residuals, variance_scale)
    # Real profiles evolve in more ways than are modelled, and a broadening can take up a part of
    # that. So a broadening is adopted only if it explains half of the change across the band.
    max_chi2 = dm_only.data_chi2 - changed_chi2 / 2
    no_tail = likeliest_model(models, None)
    unscattered = estimate_broadening(no_tail, variance_scale)
    is_smeared = unscattered.model.data_chi2 < max_chi2
    if not is_smeared:
        unscattered = estimate_broadening(models[0], variance_scale)
    screen = _likeliest_screen(dm_by_screen)
    scattered = estimate_broadening(likeliest_model(models, screen), variance_scale)

    # 5. Decide whether scattering is established.
    explains_change = scattered.model.data_chi2 < max_chi2
    established = explains_change and _has_enough_odds(
        pulse, no_tail_probability, scattered.model.snr
    )
    err_hidden_tail = 0.0
    if not established:
        inflated_scale = variance_scale + misfit.added_variance
        err_hidden_tail = hidden_tail_error(no_tail.fit.model, no_tail.fit.free, inflated_scale)
        err_hidden_tail *= no_tail_probability**0.5  # A tail that shows has a screen to reach.
        if None in dm_by_screen:
            err_hidden_tail = min(err_hidden_tail, _MAX_HIDDEN_TAIL_SIGMAS * dm_by_screen[None].err)
        scattered = _prefer_negligible_tail(scattered, models, variance_scale)
        scattered = _widen_towards_no_tail(scattered, unscattered.dm, no_tail_probability)

    # 6. Find the error from what no model holds.
    adopted = scattered if established else unscattered
    smearing_bias = channels.dm_bias(adopted.dm, adopted.broadening.smear, adopted.broadening.freq)
    # Arrival times that wander have a part that goes as f⁻² too, about as large as all the rest.
    arrivals_err = unscattered.err * np.sqrt(misfit.arrival_chi2 / variance_scale)

    return ScatteringFit(
        models=models,
        unscattered=unscattered,
        scattered=scattered,
        established=established,
        dm_by_screen=dm_by_screen,
        misfit=misfit,
        err_hidden_tail=err_hidden_tail,
        err_unmodelled=float(np.hypot(smearing_bias, arrivals_err)),
    )


def likeliest_model(models: Sequence[ScoredFit], screen: str | None) -> ScoredFit:
    """The model with this screen that has the least deviance, at its own best evolution level.

    Screens, in contrast, are compared by their probability over all models and levels. A model
    with a negligible tail is a last resort.
    """
    screen_models = [model for model in models if model.fit.screen == screen]
    return min(screen_models, key=lambda model: (model.fit.has_negligible_tail, model.deviance))


def estimate_broadening(weighed: ScoredFit, variance_scale: float) -> BroadeningEstimate:
    """Find the broadening that goes with the likeliest evolution, and the DM that then fits best.

    That DM is fitted with no evolution. The noise has `variance_scale` times its expected variance.
    """
    fit = weighed.fit
    free = fit.free
    nfree = len(free)
    delays = delays_among(free)
    level = weighed.best_level if weighed.evolution_drop > _MIN_EVOLUTION_DROP else NO_EVOLUTION

    model = fit.model
    if len(delays) < nfree and not fit.has_negligible_tail:
        steps = weighed.posterior.steps[level, :nfree]
        moved = model.after_steps(free, steps * safe_fraction(free, steps))
        model = fit_model(moved.with_best_amplitudes(), delays)

    # The DM is the first term. Its variance is taken with the others free, and then fixed.
    matrix = fit.equations.matrix[:nfree, :nfree] / variance_scale
    variance = marginalise(matrix, np.zeros(nfree), model.prior_sigmas(free)).variances[0]
    errs = dict(zip(free, np.sqrt(weighed.posterior.variances[level]).tolist()))
    return BroadeningEstimate(
        model=model,
        err=float(np.sqrt(variance)),
        err_shared=float(np.sqrt(max(variance - 1 / matrix[0, 0], 0))),
        tau_err=errs.get("tau", 0.0) * model.broadening.tau,
        index_err=errs.get("index", 0.0),
    )


def _likeliest_screen(dm_by_screen: Mapping[str | None, ScreenDm]) -> str:
    """The name of the likeliest screen, or of the thin one if all are ruled out."""
    screens = [screen for screen in dm_by_screen if screen]
    return max(screens, key=lambda name: dm_by_screen[name].probability, default=REFERENCE_SCREEN)


def _has_enough_odds(pulse: Pulse, no_tail_probability: float, snr: float) -> bool:
    """Whether the odds for a tail are high enough to establish one in a pulse of this `snr`.

    Undoing a false tail moves a precise DM by many errors, so the odds needed rise with the square
    of the precision. That comes from a high S/N, and from fine structure which the fit does not
    use. Such structure gets a third power, as a tail would have smoothed it away.
    """
    tail_probability = 1 - no_tail_probability
    min_odds = _MIN_TAIL_ODDS * max(snr / _RISING_ODDS_SNR, 1) ** 2
    min_odds *= max(_FAINT_TAIL_SNR / snr, 1) ** 4
    if tail_probability < min_odds * no_tail_probability:
        return False  # Fine structure could only raise the odds needed, so it is not sought.
    min_odds *= max(precision_gain_from_gating(pulse) / _MAX_SMOOTH_SHARPENING, 1) ** 3
    return bool(tail_probability > min_odds * no_tail_probability)


def _prefer_negligible_tail(
    scattered: BroadeningEstimate, models: Sequence[ScoredFit], variance_scale: float
) -> BroadeningEstimate:
    """Replace the estimate if the tail that fits best of all is a negligible one."""
    tailed = [model for model in models if model.fit.screen]
    best = min(tailed, key=lambda model: model.deviance)
    if best.fit.has_negligible_tail:
        return estimate_broadening(best, variance_scale)
    return scattered


def _widen_towards_no_tail(
    scattered: BroadeningEstimate, unscattered_dm: float, no_tail_probability: float
) -> BroadeningEstimate:
    """Widen the DM's errors by the chance that there is no tail at all.

    Near τ = 0, χ² is far from a parabola, so the errors from its curvature leave that chance out.
    """
    added_err = (scattered.dm - unscattered_dm) * np.sqrt(no_tail_probability)
    return replace(
        scattered,
        err=float(np.hypot(scattered.err, added_err)),
        err_shared=float(np.hypot(scattered.err_shared, added_err)),
    )
