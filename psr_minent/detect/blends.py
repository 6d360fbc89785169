"""Find out whether each peak of a burst's profile has the same DM, or bursts overlap.

This gives no verdict. pipeline/estimates.py widens `err_sys` to reach the peaks' DMs.
See "Bursts" in docs/detection.md.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse
from ..model.refine_dm import refined_dm
from ..model.trials import DmBounds
from ..numerics import fourier
from ..numerics.wiener import wiener_gain
from .search import SURE_SNR

# A peak has to stand this high above the noise, and reach this part of the highest one.
_MIN_PEAK_SIGMAS = 6.0
_MIN_PEAK_FRACTION = 0.15
# Two peaks are distinct if the dip between them is this deep, in σ and as part of the lower one.
_MIN_DIP_SIGMAS = 4.0
_MIN_DIP_FRACTION = 0.15
# Only this many of the highest peaks are measured.
_MAX_PEAKS = 4
# Two DMs differ if they are this many combined errors apart.
_MIN_DIFFERENCE_SIGMAS = 3.0
# Where the gate is above this, a bin may hold some of the pulse.
_MIN_ON_PULSE_GATE = 0.01


@dataclass(frozen=True)
class _PeakDm:
    """The DM of one peak of the profile, and its error."""

    dm: float
    err: float


def blended_dm_range(pulse: Pulse) -> tuple[float, float] | None:
    """The lowest and highest DM of the profile's peaks, if those differ by more than noise."""
    if pulse.snr < SURE_SNR:
        return None
    dips = _dips_between_peaks(pulse)
    if len(dips) < 2:
        return None

    profiles = fourier.to_profiles(pulse.scan.spectra, pulse.nbin)
    profiles -= np.median(profiles, axis=1, keepdims=True)
    peaks = [
        _measure_peak(pulse, profiles, start, stop)
        for start, stop in _pairs_around_turn(dips, pulse.nbin)
    ]
    lowest = min(peaks, key=lambda peak: peak.dm + _MIN_DIFFERENCE_SIGMAS * peak.err)
    highest = max(peaks, key=lambda peak: peak.dm - _MIN_DIFFERENCE_SIGMAS * peak.err)
    if highest.dm - lowest.dm > _MIN_DIFFERENCE_SIGMAS * np.hypot(lowest.err, highest.err):
        return lowest.dm, highest.dm
    return None


def _measure_peak(pulse: Pulse, profiles: np.ndarray, start: int, stop: int) -> _PeakDm:
    """Measure the DM of what lies from bin `start` to `stop` of the `profiles` (nchan, nbin).

    The other peaks are replaced by the noise from half a turn away.
    """
    is_inside = (np.arange(pulse.nbin) - start) % pulse.nbin < stop - start
    is_other_peak = ~is_inside & (pulse.gate > _MIN_ON_PULSE_GATE)
    isolated = np.where(is_other_peak, np.roll(profiles, pulse.nbin // 2, axis=1), profiles)
    scan = replace(pulse.scan, spectra=np.ascontiguousarray(fourier.to_spectra(isolated)))
    dm = refined_dm(fit_pulse(scan, pulse.freqs, pulse.weights), DmBounds())
    peak = fit_pulse(scan.at(dm), pulse.freqs, pulse.weights)
    return _PeakDm(dm=peak.dm, err=peak.rough_error * peak.error_inflation)


def _dips_between_peaks(pulse: Pulse) -> list[int]:
    """The lowest bin between each peak of the Wiener-filtered profile and the next, in order."""
    gain = wiener_gain(pulse.signal_power)
    profile = fourier.to_profiles(pulse.spectrum[: len(gain)] * gain, pulse.nbin)
    profile -= np.median(profile)
    sigma = np.sqrt(2 * gain**2 @ pulse.noise_spectrum[: len(gain)])

    two_turns = np.tile(profile, 2)
    dips = [
        (start + int(two_turns[start:stop].argmin())) % pulse.nbin
        for start, stop in _pairs_around_turn(_distinct_peaks(profile, sigma), pulse.nbin)
    ]
    return sorted(dips)


def _distinct_peaks(profile: np.ndarray, sigma: float) -> list[int]:
    """The bins, in order, of the highest peaks that have a clear dip between each two of them."""
    is_maximum = (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))
    min_height = max(_MIN_PEAK_SIGMAS * sigma, _MIN_PEAK_FRACTION * profile.max())
    maxima = np.flatnonzero(is_maximum & (profile > min_height))

    peaks: list[int] = []
    for top in maxima[np.argsort(-profile[maxima])].tolist():
        dip_level = profile[top] - max(_MIN_DIP_FRACTION * profile[top], _MIN_DIP_SIGMAS * sigma)
        dips = [profile[min(top, higher) : max(top, higher)].min() for higher in peaks]
        if all(dip < dip_level for dip in dips):
            peaks.append(top)
    return sorted(peaks[:_MAX_PEAKS])


def _pairs_around_turn(bins: list[int], nbin: int) -> list[tuple[int, int]]:
    """Pair each of the rising `bins` with the next, and the last with the first a turn later."""
    if not bins:
        return []
    return list(pairwise([*bins, bins[0] + nbin]))
