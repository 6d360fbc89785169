"""Allow for profile evolution, which is a change of the profile with frequency by itself.

Evolution adds E_k ln f to the profile. E is a sum of modes: a stretch about the profile's middle,
a widening of its components, and patches that each have their own spectral index. Each mode also
moves the pulse, and that part looks just like a change of DM. So the part that can be seen says
how far the DM can be off.

The modes' coefficients have Gaussian priors, and are marginalised over. How wide those priors
should be is not known, so that is done at each of several evolution levels.
See "The model" and "Weighing the models" in docs/scattering.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...numerics import fourier
from ...numerics.runs import running_sum
from .least_squares import NormalEquations, amplitude_cross_terms, eliminate_amplitudes
from .portrait import PortraitModel, prior_precisions


class _ModePrior(NamedTuple):
    """A 1σ that a mode's coefficient may have, and -2 ln of the prior probability that it has."""

    sigma: float
    deviance: float


# These apply to the stretch and the widening. Widths and spacings go as f⁰ to f^-0.3.
_WIDTH_PRIORS = (
    _ModePrior(sigma=1e-4, deviance=0.0),
    _ModePrior(sigma=0.2, deviance=1.0),
)
# These apply to the spectral index of each patch. The last is for bursts.
_PATCH_PRIORS = (
    _ModePrior(sigma=1e-4, deviance=0.0),
    _ModePrior(sigma=0.03, deviance=4.0),
    _ModePrior(sigma=0.1, deviance=3.0),
    _ModePrior(sigma=0.3, deviance=2.0),
    _ModePrior(sigma=0.8, deviance=4.0),
    _ModePrior(sigma=2.5, deviance=12.0),
)
# An evolution level is a pair of those priors. The first pair allows no evolution to speak of.
_LEVELS = list(product(_WIDTH_PRIORS, _PATCH_PRIORS))
_LEVEL_WIDTH_SIGMAS = np.array([width.sigma for width, _ in _LEVELS])
_LEVEL_PATCH_SIGMAS = np.array([patch.sigma for _, patch in _LEVELS])
_LEVEL_DEVIANCES = np.array([width.deviance + patch.deviance for width, patch in _LEVELS])
NO_EVOLUTION = 0

# The stretch and the widening come before the patches in every list of modes.
_WIDTH_MODE_COUNT = 2
_MAX_PATCHES = 24
# Patches are at most this many σ apart, where σ is the profile's `equivalent_width`.
_MAX_PATCH_SPACING_SIGMAS = 1.5
# Beyond this many σ a Gaussian is nothing, and slow to work out.
_MAX_PATCH_SIGMAS = 8.0
# The profile's extent is measured at this fraction of its peak...
_EDGE_FRACTION = 0.1
# ...or at this many σ of its noise, if that is higher.
_EDGE_NOISE_SIGMAS = 3.0
# The modes are drawn on at least this many bins for each harmonic.
_MIN_BINS_PER_HARMONIC = 2.3
_MIN_BINS = 64


@dataclass(frozen=True, eq=False)
class LevelPosteriors:
    """The Gaussian posterior of a fit at each evolution level, for n free parameters.

    deviances: (nlevel,) -2 ln of each level's probability, to a constant.
    steps: (nlevel, n + nmode) from the portrait to the posterior's mean. The parameters come
        first, and then the modes' coefficients.
    covariances: (nlevel, n, n) those of the parameters.
    """

    deviances: np.ndarray
    steps: np.ndarray
    covariances: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """The variance of each parameter, (nlevel, n)."""
        return np.einsum("hjj->hj", self.covariances)

    @property
    def best_level(self) -> int:
        """The number of the likeliest evolution level."""
        return int(self.deviances.argmin())

    @property
    def evolution_drop(self) -> float:
        """How much evolution at the likeliest level takes off the deviance."""
        return float(self.deviances[NO_EVOLUTION] - self.deviances.min())


@dataclass(frozen=True, eq=False)
class EvolvingPortrait:
    """A fitted portrait, linearised in its free `parameters` and in the modes of evolution.

    The DM is the first of the parameters.
    """

    portrait: PortraitModel
    parameters: Sequence[str]

    def posteriors(self, inflated_scale: float) -> LevelPosteriors:
        """Marginalise over the parameters and the modes at each evolution level.

        The noise has a variance of `inflated_scale`. Let A and b be the matrix and gradient of the
        normal equations over that variance, and Λ the priors' precisions. With the priors' part
        added to b, the posterior has the precision A + Λ and the mean θ = (A + Λ)⁻¹ b. Laplace's
        approximation to the marginal likelihood then gives

            deviance = χ² - b·θ + ln det(A + Λ) - ln det Λ - 2 ln P(level).

        The first two terms are the least χ², and the next two are the Occam factor.
        """
        equations = self.equations
        nparam = len(self.parameters)
        precisions = _level_precisions(self.parameters, len(self.modes))
        matrices = equations.matrix / inflated_scale + precisions[:, None] * np.eye(
            precisions.shape[1]
        )
        matrices[:, 0, 0] += 1e-300
        gradient = equations.gradient / inflated_scale
        offsets = self.portrait.prior_offsets(self.parameters)
        gradient[:nparam] -= prior_precisions(self.parameters) * offsets

        # Only the parameters' columns of the inverse are needed, which saves most of the work.
        right_sides = np.column_stack([gradient, np.eye(len(gradient), nparam)])
        solved = np.linalg.solve(matrices, right_sides[None])
        steps = solved[:, :, 0]
        covariances = solved[:, :nparam, 1:]

        data_chi2 = self.portrait.data_chi2 - equations.amplitude_chi2_drop
        deviances = data_chi2 / inflated_scale - steps @ gradient
        deviances += self.portrait.prior_chi2 + _LEVEL_DEVIANCES
        _, log_determinants = np.linalg.slogdet(matrices)
        # The DM's prior is flat, and the same in every model, so it is left out of det Λ.
        deviances += log_determinants - np.log(precisions[:, 1:]).sum(axis=1)
        return LevelPosteriors(deviances=deviances, steps=steps, covariances=covariances)

    def residuals_after(self, steps: np.ndarray) -> np.ndarray:
        """The residuals (nband, nharm) after `steps` in the parameters and then the modes."""
        portrait = self.portrait
        nparam = len(self.parameters)
        change = np.tensordot(steps[:nparam], self.derivatives, 1)
        change += steps[nparam:] @ self.modes * self.mode_response
        change += self.equations.amplitude_steps(steps)[:, None] * portrait.amplitude_derivative
        return portrait.residuals - portrait.project_out_profile(change)

    @cached_property
    def derivatives(self) -> np.ndarray:
        """The model's derivatives by the parameters, (n, nband, nharm)."""
        return np.array([self.portrait.derivative(name) for name in self.parameters])

    @cached_property
    def modes(self) -> np.ndarray:
        """The spectra of the ways in which this profile may evolve, (nmode, nharm)."""
        return evolution_modes(self.portrait)

    @cached_property
    def mode_response(self) -> np.ndarray:
        """The factor a_n R_nk ln f_n, (nband, nharm), by which a mode enters the sub-bands.

        ln f is measured from its mean, weighted by the signal's power.
        """
        portrait = self.portrait
        log_freqs = np.log(portrait.bands.freqs)
        band_shares = fourier.power(portrait.unit_vectors)
        harmonic_powers = fourier.power(portrait.projections)
        mean_log_freq = log_freqs @ band_shares @ harmonic_powers / np.sum(harmonic_powers)
        return (portrait.amplitudes * (log_freqs - mean_log_freq))[:, None] * portrait.response

    @cached_property
    def equations(self) -> NormalEquations:
        """The normal equations for the parameters and then the modes.

        They are those that `normal_equations` would give. But the derivative by mode m is
        E_mk × `mode_response`, so each sum over sub-bands is taken once for all the modes, and
        their derivatives need never be written out.
        """
        portrait = self.portrait
        nparam = len(self.parameters)
        derivatives = portrait.project_out_profile(self.derivatives)
        response = portrait.project_out_profile(self.mode_response)

        # With the residuals stacked last, one product gives both the matrix and the gradient.
        stacked = np.vstack([derivatives, portrait.residuals[None]])
        parameter_rows = _real_products(
            derivatives.reshape(nparam, -1), stacked.reshape(nparam + 1, -1)
        )
        mode_rows = _real_products(self.modes, np.einsum("jnk,nk->jk", stacked, response.conj()))
        gradient = np.concatenate([parameter_rows[:, -1], mode_rows[:, -1]])

        parameter_block = parameter_rows[:, :-1]
        mixed_block = mode_rows[:, :-1]
        mode_block = _real_products(self.modes * fourier.power(response).sum(axis=0), self.modes)
        matrix = np.block([[parameter_block, mixed_block.T], [mixed_block, mode_block]])

        parameter_terms = amplitude_cross_terms(portrait, derivatives)
        mode_terms = _real_products(portrait.amplitude_derivative * response.conj(), self.modes)
        cross_terms = np.hstack([parameter_terms, mode_terms])
        return eliminate_amplitudes(portrait, matrix, gradient, cross_terms)


def _level_precisions(parameters: Sequence[str], nmode: int) -> np.ndarray:
    """The priors' inverse variances at each evolution level, (nlevel, n + nmode)."""
    nparam = len(parameters)
    first_patch = nparam + _WIDTH_MODE_COUNT
    precisions = np.empty((len(_LEVELS), nparam + nmode))
    precisions[:, :nparam] = prior_precisions(parameters)
    precisions[:, nparam:first_patch] = _LEVEL_WIDTH_SIGMAS[:, None] ** -2
    precisions[:, first_patch:] = _LEVEL_PATCH_SIGMAS[:, None] ** -2
    return precisions


def _real_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re Σ conj(x) y for each row x of `first` (m, k) and y of `second` (n, k), as (m, n)."""
    return np.ascontiguousarray(first).view(float) @ np.ascontiguousarray(second).view(float).T


def equivalent_width(portrait: PortraitModel) -> float:
    """The σ in turns of the Gaussian that is as sharp as the profile before broadening.

    The two have the same mean square harmonic number, weighted by power.
    """
    power = fourier.power(portrait.profile) + 1e-300
    mean_square = power @ fourier.harmonic_numbers(len(power)) ** 2 / power.sum()
    return float(1 / (2 * np.pi * np.sqrt(2 * mean_square)))


def evolution_modes(portrait: PortraitModel) -> np.ndarray:
    """The spectra (nmode, nharm) of the changes that the profile p(φ) may have per unit ln f.

    With φ measured from the profile's middle and σ its `equivalent_width`, they are, in order:

        the stretch     -d(φ p) / dφ
        the widening    σ² d²p / dφ²
        the patches     p × a Gaussian window of width σ, at each of several phases
    """
    spectrum = portrait.profile
    nharm = len(spectrum)
    sigma = equivalent_width(portrait)
    on_pulse = _on_pulse_profile(portrait, sigma)
    angular_rates = 2 * np.pi * fourier.harmonic_numbers(nharm)

    stretch = -1j * angular_rates * fourier.to_spectra(on_pulse.phases * on_pulse.values)[:nharm]
    widening = -((angular_rates * sigma) ** 2) * spectrum
    patches = fourier.to_spectra(_patches(on_pulse, sigma))[:, :nharm]
    return np.vstack([stretch, widening, patches])


class _OnPulseProfile(NamedTuple):
    """The profile before broadening, above its baseline and tapered to zero off the pulse.

    values: (nbin,) the profile.
    phases: (nbin,) each bin's turns from `middle`, between -0.5 and 0.5.
    middle: the phase in turns of the middle of the pulse.
    half_width: the turns from the middle at which the taper begins.
    """

    values: np.ndarray
    phases: np.ndarray
    middle: float
    half_width: float


def _on_pulse_profile(portrait: PortraitModel, sigma: float) -> _OnPulseProfile:
    """Find the pulse's extent, and taper the profile from 2 `sigma` turns beyond that."""
    nbin = fourier.power_of_two(max(_MIN_BINS_PER_HARMONIC * len(portrait.profile), _MIN_BINS))
    profile = fourier.to_profiles(portrait.profile, nbin)
    noise_sigma = 2 * np.linalg.norm(portrait.bands.gain / portrait.norms)
    is_baseline = profile < profile.min() + 2 * _EDGE_NOISE_SIGMAS * noise_sigma
    profile -= np.median(profile[is_baseline])

    # The pulse is all of the turn but the longest run of bins below the threshold.
    peak = profile.max()
    threshold = np.clip(_EDGE_NOISE_SIGMAS * noise_sigma, _EDGE_FRACTION * peak, peak / 2)
    high_bins = np.flatnonzero(profile >= threshold)
    gaps = np.diff(high_bins, append=high_bins[0] + nbin)
    extent = 1 - gaps.max() / nbin
    middle = high_bins[gaps.argmax()] / nbin - extent / 2

    phases = (np.arange(nbin) / nbin - middle + 0.5) % 1 - 0.5
    half_width = min(extent / 2 + 2 * sigma, 0.5)
    taper = np.exp(-0.5 * (np.maximum(abs(phases) - half_width, 0) / sigma) ** 2)
    return _OnPulseProfile(
        values=profile * taper, phases=phases, middle=middle, half_width=half_width
    )


def _patches(on_pulse: _OnPulseProfile, sigma: float) -> np.ndarray:
    """Cut the profile into patches (npatch, nbin) with Gaussian windows, the brightest first.

    The windows' squares add up to 1, so a patch's prior is that of the spectral index at any phase.
    """
    nbin = len(on_pulse.values)
    half_width = on_pulse.half_width
    count = int(2 * half_width / (_MAX_PATCH_SPACING_SIGMAS * sigma)) + 2
    centres = np.linspace(-half_width, half_width, count)
    sum_of_squares = np.sqrt(np.pi) * sigma / (centres[1] - centres[0])

    local_power = running_sum(on_pulse.values**2, round(sigma * nbin))
    centre_bins = np.rint((centres + on_pulse.middle) * nbin).astype(int) % nbin
    brightest = centres[np.argsort(-local_power[centre_bins])[:_MAX_PATCHES]]
    distances = np.minimum(abs(on_pulse.phases - brightest[:, None]) / sigma, _MAX_PATCH_SIGMAS)
    return np.exp(-0.5 * distances**2) * (on_pulse.values / np.sqrt(sum_of_squares))
