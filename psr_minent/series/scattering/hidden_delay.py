"""Test whether the DMs follow the scattering time, as they do if its tail has an unknown shape.

The data show a tail's width. A delay that comes with it, and that no screen of ours has, cannot be
seen in any one epoch. Over many, it makes the DM rise and fall with τ. This is step 5 of
"Changing scattering" in docs/series.md.
"""

import numpy as np

from ...numerics.dispersion import K
from ...portrait.broadening import Broadening
from ...portrait.evidence import marginalise, to_probabilities
from ...portrait.terms import TERMS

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
    variance = residuals @ residuals / (len(tau_steps) - 3) / sum_of_squares + 1e-100

    # The prior is the flexible screen's on its lag, which is a fraction of the tail's whole delay.
    dm_of_whole_delay = -broadening.index / 2 * broadening.tau * turn * broadening.freq**2 / K
    prior_sigma = np.array([TERMS["lag"].prior.sigma * dm_of_whole_delay])
    delay = marginalise(np.eye(1) / variance, np.array([dm_per_log_tau / variance]), prior_sigma)
    probability, _ = to_probabilities(np.array([delay.deviance - 2 * np.log(_PRIOR_ODDS), 0]))
    return float(probability * np.sqrt(delay.steps**2 + delay.variances)[0])
