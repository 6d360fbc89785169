"""The modes of profile evolution, which is a change of the profile with frequency by itself.

They are the changes that a profile p(φ) may have per unit ln f. With φ measured from its middle,
and σ its `equivalent_width`, they are:

    the stretch     -d(φ p) / dφ
    the widening    σ² d²p / dφ²
    the patches     p × a Gaussian window of width σ, at each of several phases

See "The model" in docs/scattering.md.
"""

from typing import NamedTuple

import numpy as np

from ..numerics import fourier
from ..numerics.runs import running_sum

_MAX_PATCHES = 24
# Patches are at most this many σ apart.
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


class OnPulseProfile(NamedTuple):
    """A profile above its baseline, and tapered to zero off the pulse.

    spectrum: (nharm,) the whole profile's, whose `equivalent_width` is `sigma`.
    values: (nbin,) the tapered profile.
    phases: (nbin,) each bin's turns from `middle`, between -0.5 and 0.5.
    middle: the phase in turns of the middle of the pulse.
    half_width: the turns from the middle at which the taper begins.
    """

    spectrum: np.ndarray
    sigma: float
    values: np.ndarray
    phases: np.ndarray
    middle: float
    half_width: float


def equivalent_width(spectrum: np.ndarray) -> float:
    """The σ in turns of the Gaussian that is as sharp as the profile with this `spectrum`.

    The two have the same mean square harmonic number, weighted by power.
    """
    power = fourier.power(spectrum) + 1e-300
    mean_square = power @ fourier.harmonic_numbers(len(power)) ** 2 / power.sum()
    return float(1 / (2 * np.pi * np.sqrt(2 * mean_square)))


def find_on_pulse(spectrum: np.ndarray, noise_sigma: float) -> OnPulseProfile:
    """Find the extent of a pulse that has this noise in a bin, and taper it from 2σ beyond that."""
    sigma = equivalent_width(spectrum)
    nbin = fourier.power_of_two(max(_MIN_BINS_PER_HARMONIC * len(spectrum), _MIN_BINS))
    profile = fourier.to_profiles(spectrum, nbin)
    is_baseline = profile <= profile.min() + 2 * _EDGE_NOISE_SIGMAS * noise_sigma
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
    return OnPulseProfile(spectrum, sigma, profile * taper, phases, middle, half_width)


def width_modes(on_pulse: OnPulseProfile) -> np.ndarray:
    """The spectra (2, nharm) of the stretch and the widening."""
    nharm = len(on_pulse.spectrum)
    angular_rates = 2 * np.pi * fourier.harmonic_numbers(nharm)
    stretch = -1j * angular_rates * fourier.to_spectra(on_pulse.phases * on_pulse.values)[:nharm]
    widening = -((angular_rates * on_pulse.sigma) ** 2) * on_pulse.spectrum
    return np.array([stretch, widening])


def patch_modes(on_pulse: OnPulseProfile) -> np.ndarray:
    """The spectra (npatch, nharm) of the brightest patches.

    The windows' squares add up to 1, so a patch's prior is that of the spectral index at any phase.
    """
    nbin = len(on_pulse.values)
    sigma = on_pulse.sigma
    half_width = on_pulse.half_width
    count = int(2 * half_width / (_MAX_PATCH_SPACING_SIGMAS * sigma)) + 2
    centres = np.linspace(-half_width, half_width, count)
    sum_of_squares = np.sqrt(np.pi) * sigma / (centres[1] - centres[0])

    local_power = running_sum(on_pulse.values**2, round(sigma * nbin))
    centre_bins = np.rint((centres + on_pulse.middle) * nbin).astype(int) % nbin
    brightest = centres[np.argsort(-local_power[centre_bins])[:_MAX_PATCHES]]
    distances = np.minimum(abs(on_pulse.phases - brightest[:, None]) / sigma, _MAX_PATCH_SIGMAS)
    patches = np.exp(-0.5 * distances**2) * (on_pulse.values / np.sqrt(sum_of_squares))
    return fourier.to_spectra(patches)[:, : len(on_pulse.spectrum)]
