"""Test whether the DMs follow the scattering time, as they do if its tail has an unknown shape.

The data show a tail's width. A delay that comes with it, and that no screen of ours has, cannot be
seen in any one epoch. Over many, it makes the DM rise and fall with τ.
"""

import numpy as np

from ..model.scattering.broadening import Broadening
from ..model.scattering.portrait import PRIOR_SIGMAS
from ..numerics.dispersion import K

_PRIOR_ODDS = 0.3  # of such a delay against none
_MIN_EPOCHS = 5


def error_per_broadening(
    dms: np.ndarray, broadenings: np.ndarray, tail: Broadening, turn: float
) -> float:
    """The DM's 1σ from such a delay, at an epoch whose τ is e times the template's.

    dms, broadenings: (n,) each epoch's DM and the log of its τ, in order of time.
    turn: seconds.
    """
    # Steps from one epoch to the next leave out the DM's own slow changes.
    dm_steps, steps = np.diff(dms), np.diff(broadenings)
    if len(dms) < _MIN_EPOCHS or not steps.any():
        return 0.0
    slope = dm_steps @ steps / (steps @ steps)
    left = dm_steps - slope * steps
    variance = left @ left / (len(steps) - 3) / (steps @ steps) + 1e-300

    dm_of_whole_delay = -tail.index / 2 * tail.tau * turn * tail.freq**2 / K
    prior_variance = (PRIOR_SIGMAS["lag"] * dm_of_whole_delay) ** 2
    share = prior_variance / (prior_variance + variance)
    fall_in_chi2 = share * slope**2 / variance - np.log1p(prior_variance / variance)
    log_odds = np.log(_PRIOR_ODDS) + fall_in_chi2 / 2
    probability = np.exp(-np.logaddexp(0, -log_odds))
    return float(probability * np.sqrt((share * slope) ** 2 + share * variance))
