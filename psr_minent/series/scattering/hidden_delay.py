"""Test whether the DMs follow the scattering time, as they do if its tail has an unknown shape.

The data show a tail's width. A delay that comes with it, and that no screen of ours has, cannot be
seen in any one epoch. Over many, it makes the DM rise and fall with τ. This is step 5 of
"Changing scattering" in docs/series.md.
"""

from collections.abc import Mapping

import numpy as np

from ...numerics.dispersion import K
from ...portrait.broadening import Broadening
from ...portrait.evidence import marginalise, to_probabilities
from ...portrait.template.fit import TemplateFit
from ...portrait.terms import TERMS
from ..records import Record, in_order_of_time

# These are the prior odds of such a delay against none.
_PRIOR_ODDS = 0.3
# The test needs this many epochs.
_MIN_EPOCHS = 5


def hidden_delay_error(fits: Mapping[Record, TemplateFit], broadening: Broadening) -> float:
    """The DM's 1σ from a hidden delay, at an epoch whose τ is e times that of this `broadening`.

    It is the posterior rms of the DM's regression on ln τ, times the probability that the delay is
    there at all.
    """
    records = in_order_of_time(fits)
    # Steps from one epoch to the next leave out the DM's own slow changes.
    dm_steps = np.diff([fits[record].dm / record.doppler() for record in records])
    tau_steps = np.diff([fits[record].log_tau_ratio for record in records])
    if len(records) < _MIN_EPOCHS or not tau_steps.any():
        return 0.0
    sum_of_squares = tau_steps @ tau_steps
    dm_per_log_tau = dm_steps @ tau_steps / sum_of_squares
    residuals = dm_steps - dm_per_log_tau * tau_steps
    variance = residuals @ residuals / (len(tau_steps) - 3) / sum_of_squares + 1e-100

    # The prior is the flexible screen's on its lag, which is a fraction of the tail's whole delay.
    delay_seconds = broadening.tau * records[0].turn
    dm_of_whole_delay = -broadening.index / 2 * delay_seconds * broadening.freq**2 / K
    prior_sigma = np.array([TERMS["lag"].prior.sigma * dm_of_whole_delay])
    delay = marginalise(np.eye(1) / variance, np.array([dm_per_log_tau / variance]), prior_sigma)
    probability, _ = to_probabilities(np.array([delay.deviance - 2 * np.log(_PRIOR_ODDS), 0]))
    return float(probability * np.sqrt(delay.steps**2 + delay.variances)[0])
