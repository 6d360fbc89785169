"""Find the tails that a template may have, before the changes between epochs are looked at.

This is step 1 of "Changing scattering" in docs/series.md.
"""

from dataclasses import replace

import numpy as np

from ...errors import MinentError
from ...pipeline import folded
from ...pipeline.scattering import channel_smearing
from ...portrait.broadening import Broadening
from ...portrait.scattering.fit import (
    ScatteringFit,
    estimate_broadening,
    fit_scattering,
    likeliest_model,
)
from ...portrait.screens import SCREENS
from ...portrait.terms import PRIOR_INDEX, TERMS
from ..records import PulseSource
from ..template.alignment import Alignment
from ..template.summed import SUM_OPTIONS, sum_archives
from .tail import Tail

# Profile evolution biases the sum's ln τ and index, so these are added to their errors.
_MIN_SUM_ERRORS = np.array([0.15, 0.3])
# Evolution can mislead the sum's fit, but not that of the changes. So the sum rules out no screen,
# and leaves each at least this probability.
_MIN_SCREEN_PROBABILITY = 0.01

# If the sum shows no tail, these values of τ are tried, in widths of the pulse.
_TRIAL_TAU_WIDTHS = np.geomspace(0.1, 3, 4)
# These are the errors of such a trial's ln τ and index.
_TRIAL_ERRORS = np.array([1.0, TERMS["index"].prior.sigma])


# These are tails that a template may have, each with its relative probability.
Candidates = list[tuple[Tail, float]]


def tails_in_sum(alignment: Alignment, pulses: PulseSource) -> Candidates:
    """Fit each screen to the sum of the epochs, as the main command does.

    The likeliest screen of fixed shape is first. The list is empty unless a tail is established.
    """
    try:
        detection = folded.detect_in_folded(sum_archives(alignment, pulses), SUM_OPTIONS)
    except MinentError:  # The sum may have too few channels, for example.
        return []
    scattering_fit = fit_scattering(detection.pulse, channel_smearing(detection.rows))
    if scattering_fit is None or not scattering_fit.established:
        return []

    screens = {model.fit.screen for model in scattering_fit.models}
    candidates = [_screen_candidate(scattering_fit, name) for name in SCREENS if name in screens]
    return sorted(candidates, key=lambda candidate: (candidate[0].has_free_shape, -candidate[1]))


def _screen_candidate(scattering_fit: ScatteringFit, screen: str) -> tuple[Tail, float]:
    """One screen's tail. Its probability is the geometric mean of its prior and its posterior."""
    estimate = estimate_broadening(likeliest_model(scattering_fit.models, screen), 1.0)
    broadening = replace(estimate.broadening, smear=0.0)
    errors = np.hypot([estimate.tau_err / broadening.tau, estimate.index_err], _MIN_SUM_ERRORS)
    posterior = _MIN_SCREEN_PROBABILITY
    if screen in scattering_fit.dm_by_screen:
        posterior = max(scattering_fit.dm_by_screen[screen].probability, posterior)
    prior = SCREENS[broadening.screen].prior
    return Tail(broadening, np.diag(errors)), float(np.sqrt(posterior * prior))


def trial_tails(alignment: Alignment, pulses: PulseSource) -> Candidates:
    """Thin screens of several sizes, to try if the sum of the epochs shows no tail."""
    brightest = max(alignment.fits, key=lambda record: record.snr)
    taus = _TRIAL_TAU_WIDTHS * pulses[brightest].width
    broadenings = [Broadening(alignment.centre_freq, tau, PRIOR_INDEX) for tau in taus]
    return [(Tail(each, np.diag(_TRIAL_ERRORS), is_established=False), 1.0) for each in broadenings]
