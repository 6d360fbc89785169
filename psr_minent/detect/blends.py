"""Bursts that overlap: does each peak of the profile have the same DM?"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse
from ..model.sharpen import best_dm
from ..model.trials import DmBounds
from ..numerics import fourier, stats
from .search import SURE_SNR

_DIP, _DIP_SIGMAS = 0.15, 4.0  # of the lower peak, and σ: a dip that sets two peaks apart
_PEAK_SIGMAS = 6.0
_MOST = 4  # of the highest peaks
_DISAGREE = 3.0  # combined errors


def unlike_dms(pulse: Pulse) -> tuple[float, float] | None:
    """The lowest and highest DM of the profile's peaks, if those differ by more than noise."""
    if pulse.snr < SURE_SNR or len(cuts := _dips(pulse)) < 2:
        return None
    profiles = fourier.to_profiles(pulse.scan.spectra, pulse.nbin)
    profiles -= np.median(profiles, axis=1, keepdims=True)
    found = []
    for start, stop in pairwise([*cuts, cuts[0] + pulse.nbin]):
        # The other peaks give way to the noise from half a turn away.
        inside = (np.arange(pulse.nbin) - start) % pulse.nbin < stop - start
        others = ~inside & (pulse.gate > 0.01)
        alone = np.where(others, np.roll(profiles, pulse.nbin // 2, axis=1), profiles)
        part = replace(pulse.scan, spectra=np.ascontiguousarray(fourier.to_spectra(alone)))
        one = fit_pulse(part, pulse.freqs, pulse.weights)
        one = fit_pulse(part.at(best_dm(one, DmBounds())), pulse.freqs, pulse.weights)
        found.append((one.dm, one.rough_error * one.error_scale))
    low = min(found, key=lambda one: one[0] + _DISAGREE * one[1])
    high = max(found, key=lambda one: one[0] - _DISAGREE * one[1])
    return (low[0], high[0]) if high[0] - low[0] > _DISAGREE * np.hypot(low[1], high[1]) else None


def _dips(pulse: Pulse) -> list[int]:
    """The lowest bin between each distinct peak and the next, around the turn, in order."""
    gain = stats.wiener_gain(pulse.signal_power)
    profile = fourier.to_profiles(pulse.spectrum[: len(gain)] * gain, pulse.nbin)
    profile -= np.median(profile)
    sigma = np.sqrt(2 * gain**2 @ pulse.noise_spectrum[: len(gain)])
    local = (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))
    tops = np.flatnonzero(local & (profile > max(_PEAK_SIGMAS * sigma, _DIP * profile.max())))
    peaks: list[int] = []
    for top in tops[np.argsort(-profile[tops])].tolist():
        level = profile[top] - max(_DIP * profile[top], _DIP_SIGMAS * sigma)
        if all(profile[min(top, one) : max(top, one)].min() < level for one in peaks):
            peaks.append(top)
    peaks = sorted(peaks[:_MOST])
    twice = np.tile(profile, 2)
    ends = pairwise([*peaks, *(one + pulse.nbin for one in peaks[:1])])
    return sorted((a + int(twice[a:b].argmin())) % pulse.nbin for a, b in ends)
