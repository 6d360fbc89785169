"""What a tail of each of several lengths would do to a fit that has none.

These are score tests. A trial tail is treated as a small change of the fit, with a coefficient x
that is 1 for the whole tail. Once the fit's own terms have absorbed what they can of it, χ² drops
by 2bx - Ax², where b is its gradient and A its curvature. Unlike a fit of τ, that holds down to
τ = 0 and at any S/N. See "A tail that does not show" in docs/systematics.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...numerics import fourier
from ..evidence import NormalEquations, to_probabilities
from ..evolution import equivalent_width
from ..free_profile import FreeProfile

# These τ are in units of the profile's `equivalent_width`. A fit starts from the best of the first.
_STARTING_TAUS = np.geomspace(0.1, 6.4, 7)
# A tail that does not show is any of these, with these prior odds against none.
_HIDDEN_TAUS = np.geomspace(0.2, 4.5, 10)
_HIDDEN_TAIL_ODDS = 0.25
# Another screen may move the DM by this many times what a thin one does.
_OTHER_SCREEN_FACTOR = 1.7
# Below about this S/N the profile's own noise fakes changes of shape, so their χ² counts for less.
_NOISY_PROFILE_SNR = 18.0
# A profile's own asymmetry has this scale, and these degrees of freedom.
_OWN_ASYMMETRY = 0.1
_STUDENT_FREEDOM = 3
# Where the data favour no tail, a τ² of this fraction of its own error stands for none.
_MIN_TAU_SQUARED_SIGMAS = 0.05


def guess_tail(dm_only: FreeProfile, delays: tuple[str, ...]) -> tuple[FreeProfile, float]:
    """Return a start for the fit with a tail, and the most that a tail is predicted to lower χ².

    The start is the trial that does best at x = 1, and the greatest drop is b²/A.
    """
    taus = _STARTING_TAUS * equivalent_width(dm_only.profile)
    equations = _equations_of_tails(dm_only, delays, *_kernels(dm_only, taus))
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
    taus = np.append(0, _HIDDEN_TAUS * equivalent_width(model.profile))
    kernels, mean_kernels = _kernels(model, taus)
    equations = _equations_of_tails(model, free, kernels, mean_kernels)
    drops = (2 * equations.gradient - np.diag(equations.matrix)) / variance
    deviances = _asymmetry_deviances(model, mean_kernels, variance)
    deviances -= drops / (1 + (_NOISY_PROFILE_SNR / model.snr) ** 2)
    deviances[1:] -= 2 * np.log(_HIDDEN_TAIL_ODDS / len(_HIDDEN_TAUS))
    mean_square = to_probabilities(deviances) @ equations.coupling[0] ** 2
    return float(_OTHER_SCREEN_FACTOR * np.sqrt(mean_square))


def _asymmetry_deviances(model: FreeProfile, kernels: np.ndarray, variance: float) -> np.ndarray:
    """How unlikely the profile's asymmetry is, (ntail,), once each kernel's phases are taken out.

    A tail makes a pulse rise faster than it falls. The asymmetry is Σ p′³ / Σ |p′|³, for the
    profile's slope p′. Pulsars have some of their own, which follows Student's t.
    """
    nharm = model.portrait.nharm
    to_slope = 1j * fourier.harmonic_numbers(nharm) * model.portrait.gain
    spectra = model.projections * to_slope * np.exp(-1j * np.angle(kernels))
    slopes = fourier.to_profiles(spectra, fourier.power_of_two(4 * nharm))
    scales = np.mean(abs(slopes) ** 3, axis=1)
    asymmetries = np.mean(slopes**3, axis=1) / scales
    gradients = 6 * fourier.to_spectra(slopes**2)[:, :nharm] * to_slope
    variances = _OWN_ASYMMETRY**2 + variance * fourier.power(gradients).sum(axis=1) / scales**2
    return (_STUDENT_FREEDOM + 1) * np.log1p(asymmetries**2 / variances / _STUDENT_FREEDOM)


def _kernels(model: FreeProfile, taus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernels (ntail, nband, nharm) of tails of `taus` turns, and their means over the band."""
    portrait = model.portrait
    tails = [replace(model.broadening, tau=tau, smear=0.0) for tau in taus]
    kernels = np.array([tail.kernel(portrait.freqs, portrait.nharm) for tail in tails])
    return kernels, model.amplitudes**2 / (model.amplitudes @ model.amplitudes) @ kernels


def _equations_of_tails(
    model: FreeProfile, free: Sequence[str], kernels: np.ndarray, mean_kernels: np.ndarray
) -> NormalEquations:
    """The equations for the x of each tail, from which the `free` terms are eliminated.

    A tail changes the model by the model times ln(B / mean B), as the observed profile already
    holds the mean kernel.
    """
    changes = model.spectra * np.log(kernels / mean_kernels[:, None])
    return model.equations(np.vstack([model.derivatives(free), changes])).without_first(len(free))
