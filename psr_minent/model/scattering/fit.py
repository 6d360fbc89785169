"""Decide why a pulse changes across the band, and which broadening to believe.

`rival_models.py` fits the models, `weighing.py` gives each its probability, and `misfit.py` tests
the best against the data. The rules are in docs/scattering.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..detail import sharpening
from ..pulse import Pulse
from .broadening import Broadening, ChannelSmearing
from .misfit import Misfit, change_of_shape
from .portrait import SHIFTS, PortraitModel, fitted, stride
from .weighing import ScreenDm, WeighedModel, by_screen, weigh_models

MIN_SNR = 15.0  # below this, a change of shape cannot show
_MIN_ODDS = 1.3  # for a tail against none, which any tail needs to be established
_BRIGHT_SNR = 50.0  # from which those odds rise
_USUAL_SHARPENING = 2.0  # gating alone can lower a smooth pulse's error by this factor
_MIN_EVOLUTION_COST = 4.0  # -2 ln of the odds from which evolution is allowed to change the tail


@dataclass(frozen=True, eq=False)
class BroadeningEstimate:
    """The best fit of one model.

    err: the DM's 1σ from the noise, with the broadening and any delay between bands free.
    err_shared: the part of `err` that is due to that freedom.
    tau_err, index_err: with the evolution free too.
    """

    portrait: PortraitModel
    err: float
    err_shared: float
    tau_err: float
    index_err: float

    @property
    def dm(self) -> float:
        return self.portrait.dm

    @property
    def broadening(self) -> Broadening:
        return self.portrait.broadening


@dataclass(frozen=True, eq=False)
class ScatteringFit:
    """Why the pulse changes across the band.

    models: all that were fitted, with their probabilities. The first has a DM alone.
    unscattered, scattered: the likeliest model without a tail, and that of the likeliest screen.
    established: whether the tail is believed.
    dm_by_screen: the DM that each screen gives. None stands for no tail.
    misfit: what the best model leaves unexplained.
    err_unmodelled: the DM's 1σ from what no model holds: that misfit, and smeared channels.
    """

    models: Sequence[WeighedModel]
    unscattered: BroadeningEstimate
    scattered: BroadeningEstimate
    established: bool
    dm_by_screen: Mapping[str | None, ScreenDm]
    misfit: Misfit
    err_unmodelled: float

    @property
    def dm_only(self) -> PortraitModel:
        """The fit of a DM alone."""
        return self.models[0].fit.portrait

    @property
    def adopted(self) -> BroadeningEstimate:
        """The solution with a tail if that is established, and otherwise the one without."""
        return self.scattered if self.established else self.unscattered


def fit_scattering(
    pulse: Pulse, channels: ChannelSmearing, split: float = np.inf
) -> ScatteringFit | None:
    """Fit and weigh the models of a pulse, or return None if it is too faint to try.

    With a `split` in MHz, the bands on either side of it have a free delay between them.
    """
    if pulse.snr < MIN_SNR or np.unique(pulse.on_pulse_band.freqs).size < 2:
        return None
    models, misfit = weigh_models(pulse, channels, split)
    allowed, scale = by_screen(models), pulse.error_scale**2
    plain = models[0].fit.portrait
    screens = [screen for screen in allowed if screen]
    likeliest = max(screens, key=lambda screen: allowed[screen].probability, default="thin")
    # Real profiles evolve in more ways than are modelled, and a broadening can take up a part of
    # that. So it is believed only if it explains over half of the change across the band.
    change, _ = change_of_shape(plain, plain.residuals, scale)
    most_chi2 = plain.data_chi2 - change / 2
    unscattered = estimate_broadening(likeliest_model(models, None), scale)
    if not unscattered.portrait.data_chi2 < most_chi2:  # it is not smeared either
        unscattered = estimate_broadening(models[0], scale)
    scattered = estimate_broadening(likeliest_model(models, likeliest), scale)

    no_tail = allowed[None].probability if None in allowed else 0.0
    main_cause = scattered.portrait.data_chi2 < most_chi2
    established = main_cause and _is_likely_enough(pulse, no_tail, scattered.portrait.snr)
    if not established:  # near τ = 0, χ² is far from a parabola, and allows no tail at all
        tailed = [one for one in models if one.fit.screen]
        if not (least := min(tailed, key=lambda one: one.cost)).fit.shows:
            scattered = estimate_broadening(least, scale)
        reach = (scattered.dm - unscattered.dm) * np.sqrt(no_tail)
        err, loose = np.hypot([scattered.err, scattered.err_shared], reach).tolist()
        scattered = replace(scattered, err=err, err_shared=loose)

    believed = scattered if established else unscattered
    bias = channels.bias(believed.dm, believed.broadening.smear, believed.broadening.freq)
    # Arrival times that wander have a part that goes as f⁻² too, about as large as all the rest.
    by_arrivals = unscattered.err * np.sqrt(misfit.arrival_chi2 / scale)
    unmodelled = float(np.hypot(bias, by_arrivals))
    return ScatteringFit(models, unscattered, scattered, established, allowed, misfit, unmodelled)


def likeliest_model(models: Sequence[WeighedModel], screen: str | None) -> WeighedModel:
    """The likeliest model with this screen. One whose tail does not show is a last resort."""
    own = [one for one in models if one.fit.screen == screen]
    return min(own, key=lambda one: (not one.fit.shows, one.cost))


def _is_likely_enough(pulse: Pulse, no_tail: float, snr: float) -> bool:
    """Whether to believe a tail in a pulse of this `snr`, if the probability of none is `no_tail`.

    Undoing a false tail costs a precise DM many errors, so the odds rise with the square of the
    precision. That comes from a high S/N, and from fine structure which the fit does not use.
    Such structure gets a third power, as a tail would have smoothed it away.
    """
    needed = _MIN_ODDS * max(snr / _BRIGHT_SNR, 1) ** 2
    if 1 - no_tail < needed * no_tail:
        return False
    needed *= max(sharpening(pulse) / _USUAL_SHARPENING, 1) ** 3
    return bool(1 - no_tail > needed * no_tail)


def estimate_broadening(model: WeighedModel, scale: float) -> BroadeningEstimate:
    """The broadening that goes with the likeliest evolution, and the DM that then fits best.

    The noise has `scale` times its expected variance.
    """
    fit, outcomes = model.fit, model.outcomes
    portrait, names, count = fit.portrait, fit.names, len(fit.names)
    evolves = outcomes.costs[0] - outcomes.costs.min() > _MIN_EVOLUTION_COST
    strength = outcomes.costs.argmin() if evolves else 0
    shifts = [name for name in names if name in SHIFTS]
    if count > len(shifts) and fit.shows:
        steps = outcomes.steps[strength, :count]
        moved = portrait.moved(names, steps * stride(names, steps), np.zeros(1))
        portrait = fitted(moved.rescaled(), shifts)
    matrix = fit.equations.matrix[:count, :count] / scale + np.diag(portrait.priors(names)[0])
    variance = np.linalg.inv(matrix)[0, 0]
    errors = dict(zip(names, np.sqrt(outcomes.variances[strength]).tolist()))
    return BroadeningEstimate(
        portrait,
        err=float(np.sqrt(variance)),
        err_shared=float(np.sqrt(max(variance - 1 / matrix[0, 0], 0))),
        tau_err=errors.get("tau", 0.0) * portrait.broadening.tau,
        index_err=errors.get("index", 0.0),
    )
