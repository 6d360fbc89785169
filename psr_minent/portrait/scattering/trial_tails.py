"""What a tail of each of several lengths would do to a fit that has none.

These are score tests. A trial tail is treated as a small change of the fit, with a coefficient x
that is 1 for the whole tail. Once the fit's own terms have absorbed what they can of it, χ² drops
by 2bx - Ax², where b is its gradient and A its curvature. Unlike a fit of τ, that holds down to
τ = 0 and at any S/N. See "A tail that does not show" in docs/systematics.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..evidence import NormalEquations, to_probabilities
from ..evolution import equivalent_width
from ..free_profile import FreeProfile

# These τ are in units of the profile's `equivalent_width`. A fit starts from the best of the first.
_STARTING_TAUS = np.geomspace(0.1, 6.4, 7)
# A tail that does not show is any of these. A longer one would be wider than the pulse.
_HIDDEN_TAUS = np.geomspace(0.25, 1.7, 7)
_HIDDEN_TAIL_PRIOR = 0.4
# A tail may move the DM by this many times what a thin screen's of the same width does.
_THICK_SCREEN_FACTOR = 1.35
# Where the data favour no tail, a τ² of this fraction of its own error stands for none.
_MIN_TAU_SQUARED_SIGMAS = 0.05


def guess_tail(dm_only: FreeProfile, delays: tuple[str, ...]) -> tuple[FreeProfile, float]:
    """Return a start for the fit with a tail, and the most that a tail is predicted to lower χ².

    The start is the trial that does best at x = 1, and the greatest drop is b²/A.
    """
    taus = _STARTING_TAUS * equivalent_width(dm_only.profile)
    equations = _equations_of_tails(dm_only, delays, taus)
    curvatures = abs(np.diag(equations.matrix)) + 1e-30
    gradients = equations.gradient

    best = int(np.argmax(2 * gradients - curvatures))
    tau_fraction = 1.0
    if best == 0:
        # Below the shortest trial, all that can be seen of a tail goes as τ², and so does x.
        min_coefficient = _MIN_TAU_SQUARED_SIGMAS / curvatures[0] ** 0.5
        coefficient = max(gradients[0] / curvatures[0], min_coefficient)
        tau_fraction = min(coefficient, 1) ** 0.5

    start = dm_only.after_steps(delays, -tau_fraction * equations.coupling[:, best])
    start = start.with_broadening(replace(dm_only.broadening, tau=tau_fraction * taus[best]))
    predicted_drop = float(np.max(np.maximum(gradients, 0) ** 2 / curvatures))
    return start, predicted_drop


def hidden_tail_error(model: FreeProfile, free: Sequence[str], variance: float) -> float:
    """The rms by which a tail has moved the DM of a `model` that has none, in the posterior."""
    taus = _HIDDEN_TAUS * equivalent_width(model.profile)
    equations = _equations_of_tails(model, free, taus)
    drops = (2 * equations.gradient - np.diag(equations.matrix)) / variance
    prior_odds = _HIDDEN_TAIL_PRIOR / (1 - _HIDDEN_TAIL_PRIOR) / len(taus)
    probabilities = to_probabilities(np.append(-drops - 2 * np.log(prior_odds), 0))[:-1]
    return float(_THICK_SCREEN_FACTOR * np.sqrt(probabilities @ equations.coupling[0] ** 2))


def _equations_of_tails(
    model: FreeProfile, free: Sequence[str], taus: np.ndarray
) -> NormalEquations:
    """The equations for the x of a tail of each of `taus` turns, with the `free` terms eliminated.

    A tail changes the model by the model times ln(B / mean B), as the observed profile already
    holds the mean kernel.
    """
    portrait = model.portrait
    tails = [replace(model.broadening, tau=tau, smear=0.0) for tau in taus]
    kernels = np.array([tail.kernel(portrait.freqs, portrait.nharm) for tail in tails])
    band_shares = model.amplitudes**2 / (model.amplitudes @ model.amplitudes)
    changes = model.spectra * np.log(kernels / (band_shares @ kernels)[:, None])
    return model.equations(np.vstack([model.derivatives(free), changes])).without_first(len(free))
