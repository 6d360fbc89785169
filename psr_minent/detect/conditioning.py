"""Condition data for a search, so that no channel, harmonic or spike can dominate it.

These forms of the data are only searched, and never measured. See "The search" in
docs/detection.md.
"""

from dataclasses import replace

import numpy as np

from ..numerics import fourier, stats
from ..numerics.runs import clip_at_all_scales
from ..numerics.scan import Scan
from ..numerics.wiener import block_smooth

# Clipping here costs a faint pulse 1% of its S/N, and bounds what RFI in one channel can add.
_CLIP_SIGMAS = 3.0
# With few channels the clip is raised, so that a bright pulse keeps this S/N.
_MIN_CLIPPED_SNR = 14.0
# A harmonic's amplitude is limited to this many times its channel's rms.
_MAX_HARMONIC_RATIO = 2.5
# With few channels that limit is raised, so that a harmonic of their sum can reach this ratio.
_MIN_SUMMED_HARMONIC_RATIO = 20
# With fewer channels than this, the pulse itself would pass for red noise.
_MIN_CHANNELS_TO_WHITEN = 16
# About this many of a profile's bins give its level and its noise well enough.
_SAMPLED_BINS = 512


def equalise(scan: Scan) -> Scan:
    """Scale a scan so that no channel or harmonic dominates, and its sum has noise of power 1."""
    nchan = len(scan.slopes)
    spectra = normalise_and_limit(scan.spectra, nchan)
    live_count = np.count_nonzero(fourier.mean_power(scan.spectra), axis=-1)
    power = fourier.power(spectra).sum(axis=-2)
    spectra *= whitening_factors(power, live_count, nchan)[..., None, :]
    return replace(scan, spectra=spectra)


def normalise_and_limit(spectra: np.ndarray, nchan: int) -> np.ndarray:
    """Scale each channel of `spectra` (..., n, nharm) to power 1, and limit its strong harmonics.

    nchan: the number of channels in the whole band, of which these may be only some.
    """
    rms = np.sqrt(fourier.mean_power(spectra) + 1e-30)[..., None]
    max_ratio = max(_MAX_HARMONIC_RATIO, _MIN_SUMMED_HARMONIC_RATIO / nchan**0.5)
    # The divisor is the rms, or more for a harmonic over the limit. It is worked out in place.
    divisors = np.abs(spectra)
    divisors *= np.float32(1 / max_ratio)
    np.maximum(rms, divisors, out=divisors)
    return spectra * np.reciprocal(divisors, out=divisors)


def whitening_factors(power: np.ndarray, live_count: np.ndarray | int, nchan: int) -> np.ndarray:
    """Factors (..., nharm) that give the sum of normalised channels white noise of power 1.

    power: (..., nharm) summed over the channels.
    live_count: (...) how many of the `nchan` channels hold data.
    """
    count = np.maximum(live_count, 1)[..., None]
    noise_spectrum = np.ones(power.shape)
    if nchan >= _MIN_CHANNELS_TO_WHITEN:
        noise_spectrum = np.apply_along_axis(block_smooth, -1, power / count, 4) + 1e-6
    return ((noise_spectrum * count) ** -0.5).astype(np.float32)


def clip_level(nchan: int) -> float:
    """The level in σ at which to clip each of this many channels."""
    return max(_CLIP_SIGMAS, _MIN_CLIPPED_SNR / nchan**0.5)


def clip_channels(scan: Scan) -> Scan:
    """Clip each channel, in units of its noise, so that only breadth of band counts."""
    profiles = fourier.to_profiles(scan.spectra, scan.nbin)
    stride = max(scan.nbin // _SAMPLED_BINS, 1)
    profiles -= stats.median(profiles[:, ::stride])[:, None]
    # The noise comes from the steps between neighbouring bins, which slow RFI does not widen.
    steps = profiles[:, 1::stride] - profiles[:, :-1:stride]
    sigmas = np.maximum(stats.robust_std(steps) * 0.5**0.5, 1e-3 * profiles.std(axis=1)) + 1e-30

    level = clip_level(len(scan.slopes))
    profiles = np.clip(profiles / sigmas[:, None], -level, level)
    profiles = clip_at_all_scales(profiles - profiles.mean(axis=1, keepdims=True), level)
    return replace(scan, spectra=np.ascontiguousarray(fourier.to_spectra(profiles), np.complex64))
