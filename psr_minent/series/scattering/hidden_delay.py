"""Test whether the DMs follow the scattering time, as they do if its tail has an unknown shape.

The data show a tail's width. A delay that comes with it, and that no screen of ours has, cannot be
seen in any one epoch. Over many, it makes the DM rise and fall with τ. This is step 5 of
"Changing scattering" in docs/series.md.
"""

import numpy as np

from ...model.scattering.broadening import Broadening
from ...model.scattering.portrait import PRIOR_SIGMAS
from ...numerics.dispersion import K

# These are the prior odds of such a delay against none.
_PRIOR_ODDS = 0.3
# The test needs this many epochs.
_MIN_EPOCHS = 5


def hidden_delay_error(
    dms: np.ndarray, log_tau_ratios: np.ndarray, broadening: Broadening, turn: float
) -> float:
    """The DM's 1σ from a hidden delay, at an epoch whose τ is e times the template's.

    It is the posterior rms of the DM's regression on ln τ, times the probability that the delay is
    there at all.

    dms, log_tau_ratios: (n,) each epoch's DM and ln(τ / τ_template), in order of time.
    broadening: the template's. turn: the seconds in one turn.
    """
    # Steps from one epoch to the next leave out the DM's own slow changes.
    dm_steps = np.diff(dms)
    tau_steps = np.diff(log_tau_ratios)
    if len(dms) < _MIN_EPOCHS or not tau_steps.any():
        return 0.0
    sum_of_squares = tau_steps @ tau_steps
    dm_per_log_tau = dm_steps @ tau_steps / sum_of_squares
    residuals = dm_steps - dm_per_log_tau * tau_steps
    variance = residuals @ residuals / (len(tau_steps) - 3) / sum_of_squares + 1e-300

    # The prior is the flexible screen's on its lag, which is a fraction of the tail's whole delay.
    dm_of_whole_delay = -broadening.index / 2 * broadening.tau * turn * broadening.freq**2 / K
    prior_variance = (PRIOR_SIGMAS["lag"] * dm_of_whole_delay) ** 2
    shrinkage = prior_variance / (prior_variance + variance)
    posterior_rms = np.sqrt((shrinkage * dm_per_log_tau) ** 2 + shrinkage * variance)

    fall_in_chi2 = shrinkage * dm_per_log_tau**2 / variance
    log_bayes_factor = (fall_in_chi2 - np.log1p(prior_variance / variance)) / 2
    log_odds = np.log(_PRIOR_ODDS) + log_bayes_factor
    probability = np.exp(-np.logaddexp(0, -log_odds))
    return float(probability * posterior_rms)
