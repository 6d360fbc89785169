"""Fit the rival models of a pulse: with no tail or with that of each screen, smeared or not.

These are least-squares fits with no evolution, which scoring.py adds. The thin screen is fitted
first, and the other screens start from it. See "The models that are fitted" in docs/scattering.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.pulse import Pulse
from ..broadening import Broadening, ChannelSmearing
from ..evolution import equivalent_width
from ..evolving import EvolvingModel
from ..fit import fit_model
from ..free_profile import FreeProfile
from ..noise import noise_without_tail
from ..screens import SCREENS
from ..sub_bands import portrait_for_free_profile
from ..terms import PRIOR_INDEX, delays_among, sweeping_delays
from .positivity import DipLimit, find_dip_limit
from .trial_tails import guess_tail

# A tail that takes less than this off χ² is negligible.
_MIN_TAIL_CHI2_DROP = 0.2
# Beside smearing, which widens a pulse in much the same way, a tail needs 2σ.
_MIN_SMEARED_TAIL_CHI2_DROP = 4.0

# The next two are in units of the profile's `equivalent_width`.
# A fit of smearing starts from the best of these. A smear of 3.5 would be the whole profile.
_TRIAL_SMEARS = np.array([0.5, 1.0, 2.0, 3.0])
# Less smearing than this is not fitted. It widens a pulse by 0.04%.
_MIN_SMEAR = 0.1

# These are -2 ln of the prior probability of no smearing, of all that the channels' width
# implies, and of a part of that.
_UNSMEARED_DEVIANCE = 1.6
_FULLY_SMEARED_DEVIANCE = 2.0
_PARTLY_SMEARED_DEVIANCE = 3.4


@dataclass(frozen=True, eq=False)
class ModelFit(EvolvingModel[FreeProfile]):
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
        broadening = self.model.broadening
        return broadening.screen if broadening.tau else None

    @cached_property
    def dip_chi2(self) -> float:
        """The χ² of any negative flux that undoing its tail leaves."""
        return self.dip_limit.chi2(self.model) if self.dip_limit else 0.0


def fit_unscattered_and_thin(
    pulse: Pulse, channels: ChannelSmearing, split: float = np.inf, max_drift: float = 0.0
) -> list[ModelFit]:
    """Fit a DM alone, which comes first, and then smearing, a thin screen's tail, and both.

    With a `split` in MHz, each also has a free delay between the bands on either side of it.
    With a `max_drift`, as in `Portrait`, each has a drift.
    """
    variance_scale = pulse.error_inflation**2
    portrait = portrait_for_free_profile(pulse, 2 * len(pulse.signal_power), split)
    portrait = replace(portrait, max_drift=max_drift)
    freqs = pulse.on_pulse_band.freqs
    middle_freq = float((freqs[0] + freqs[-1]) / 2)
    delays = sweeping_delays(portrait)
    tail_terms = (*delays, "tau", "index")

    no_broadening = Broadening(middle_freq, index=PRIOR_INDEX)
    start = FreeProfile(portrait=portrait, amplitudes=portrait.amplitudes, broadening=no_broadening)
    dm_only = fit_model(start, delays)
    tailed, predicted_drop = guess_tail(dm_only, delays)
    if predicted_drop < _MIN_TAIL_CHI2_DROP * variance_scale:
        # The pulse is no broader at the bottom of the band, so it is not smeared either.
        return [
            ModelFit(dm_only, delays),
            ModelFit(tailed, tail_terms, has_negligible_tail=True),
        ]

    # The tail changes the weights, and models can be compared only if they have the same ones.
    tailed = fit_model(tailed, tail_terms)
    portrait = noise_without_tail(pulse, tailed)
    dm_only = fit_model(replace(dm_only, portrait=portrait), delays)
    tailed = fit_model(replace(tailed, portrait=portrait), tail_terms)

    max_smear = channels.max_smear(dm_only.dm, middle_freq)
    fits = [ModelFit(dm_only, delays)]
    fits += _fit_smearing(dm_only, delays, max_smear)
    no_tail_chi2 = min(fit.model.chi2 for fit in fits)

    dip_limit = find_dip_limit(dm_only)
    fits.append(ModelFit(tailed, tail_terms, dip_limit=dip_limit))
    for smeared in _fit_smearing(tailed, tail_terms, max_smear):
        chi2_drop = no_tail_chi2 - smeared.model.chi2
        needs_tail = chi2_drop > _MIN_SMEARED_TAIL_CHI2_DROP * variance_scale
        fits.append(replace(smeared, has_negligible_tail=not needs_tail, dip_limit=dip_limit))
    return fits


def fit_other_screen(thin: ModelFit, screen: str) -> ModelFit:
    """Fit a thin screen's model again with another screen, from a tail of the same width."""
    start = thin.model.with_broadening(thin.model.broadening.with_screen(screen))

    free = (*thin.free, *SCREENS[screen].shape_derivatives)
    fit = replace(thin, model=fit_model(start, free), free=free)
    if fit.dip_chi2 > thin.dip_chi2:
        # The fit has run to too long a tail. Leave the tail to scoring.py, which counts the dip.
        return replace(fit, model=fit_model(start, delays_among(free)))
    return fit


def _fit_smearing(
    unsmeared: FreeProfile, free: tuple[str, ...], max_smear: float
) -> list[ModelFit]:
    """Fit the models that add a free part of `max_smear` turns of smearing, and all of it.

    The first is left out if it comes to `max_smear` or more. The second is left out if it is far
    more smearing than the data allow.
    """
    sigma = equivalent_width(unsmeared.profile)
    if max_smear < _MIN_SMEAR * sigma:
        return []

    trial_smears = np.unique(np.minimum(_TRIAL_SMEARS * sigma, max_smear))
    trials = (_with_smear(unsmeared, smear) for smear in trial_smears)
    smear_terms = (*free, "smear")
    partly = fit_model(min(trials, key=lambda trial: trial.chi2), smear_terms)

    fits = []
    if partly.broadening.smear < max_smear:
        fits.append(ModelFit(partly, smear_terms, smear_deviance=_PARTLY_SMEARED_DEVIANCE))
    if max_smear < 2 * max(partly.broadening.smear, sigma):
        fully = fit_model(_with_smear(partly, max_smear), free)
        fits.append(ModelFit(fully, free, smear_deviance=_FULLY_SMEARED_DEVIANCE))
    return fits


def _with_smear(model: FreeProfile, smear: float) -> FreeProfile:
    return model.with_broadening(replace(model.broadening, smear=smear))
