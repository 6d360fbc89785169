"""The forms of the data that are searched. Neither is ever measured."""

from dataclasses import replace

import numpy as np

from ..numerics import fourier, stats
from ..numerics.scan import Scan

_CLIP = 3.0  # σ: costs a faint pulse 1% of its S/N, and bounds what RFI in one channel can add
_REACHABLE = 14.0  # the S/N that a bright pulse keeps, however few the channels
_MANY = 16  # channels; with fewer, the pulse itself would pass for red noise


def equalise(scan: Scan) -> Scan:
    """Scale for a search: no channel or harmonic dominates, and the sum has noise of power 1."""
    nchan = len(scan.slopes)
    spectra = limited(scan.spectra, nchan)
    live = np.count_nonzero(fourier.mean_power(scan.spectra), axis=-1)
    spectra *= whitening(fourier.power(spectra).sum(axis=-2), live, nchan)[..., None, :]
    return replace(scan, spectra=spectra)


def limited(spectra: np.ndarray, nchan: int) -> np.ndarray:
    """Some of `nchan` channels (..., n, nharm), each of power 1 and with no harmonic far above."""
    rms = np.sqrt(fourier.mean_power(spectra) + 1e-30)[..., None]
    size = np.abs(spectra)
    size *= np.float32(1 / max(2.5, 20 / nchan**0.5))
    return spectra * np.reciprocal(np.maximum(rms, size, out=size), out=size)


def whitening(power: np.ndarray, live: np.ndarray | int, nchan: int) -> np.ndarray:
    """Factors (..., nharm) that give the sum of `limited` channels white noise of power 1.

    power: (..., nharm) summed over the channels. live: (...) how many of them hold data.
    """
    count = np.maximum(live, 1)[..., None]
    colour = np.ones(power.shape)
    if nchan >= _MANY:
        colour = np.apply_along_axis(stats.block_smooth, -1, power / count, 4) + 1e-6
    return ((colour * count) ** -0.5).astype(np.float32)


def clip_level(nchan: int) -> float:
    """σ at which to clip this many channels."""
    return max(_CLIP, _REACHABLE / nchan**0.5)


def clipped(scan: Scan) -> Scan:
    """Each channel in units of its noise, and clipped, so that only breadth of band counts."""
    profiles, level = fourier.to_profiles(scan.spectra, scan.nbin), clip_level(len(scan.slopes))
    every = max(scan.nbin // 512, 1)  # a sample gives the level well enough
    profiles -= stats.median(profiles[:, ::every])[:, None]
    steps = profiles[:, 1::every] - profiles[:, :-1:every]  # which slow RFI does not widen
    sigma = np.maximum(stats.robust_std(steps) * 0.5**0.5, 1e-3 * profiles.std(axis=1)) + 1e-30
    profiles = np.clip(profiles / sigma[:, None], -level, level)
    kept = stats.clip_at_all_scales(profiles - profiles.mean(axis=1, keepdims=True), level)
    return replace(scan, spectra=np.ascontiguousarray(fourier.to_spectra(kept), np.complex64))
