"""Fit the weighted power of the summed spectrum, Σ_k weight_k |S_k(DM)|².

Several indicators come down to this, and differ in how they weight the channels and harmonics.
"""

import numpy as np

from ..model.pulse import Pulse
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from ..numerics.peak import DmGrid, Peak, find_peak
from .base import optimum_error

# From this signal-to-noise power, a harmonic is worth its full weight.
_MIN_CLEAR_POWER = 2.0


def fit_power(
    pulse: Pulse, scan: WeightedScan, weights: np.ndarray, grid: DmGrid
) -> tuple[Peak, float]:
    """The peak of the power with these `weights` for the first harmonics, and its DM's error."""
    filtered = scan.lowpass(len(weights))
    peak = find_peak(lambda dms: fourier.power(filtered.summed(dms)) @ weights, grid)
    return peak, power_error(pulse, scan, weights, dm=peak.dm, curvature=peak.curvature)


def power_error(
    pulse: Pulse, scan: WeightedScan, weights: np.ndarray, *, dm: float, curvature: float
) -> float:
    """The 1σ error of the `dm` at which the weighted power peaks with this `curvature`."""
    spectrum = scan.lowpass(len(weights)).at(dm).spectra.sum(axis=0)
    gradient = 2 * weights * spectrum
    return optimum_error(pulse, scan, gradient, curvature)


def count_clear_harmonics(pulse: Pulse) -> int:
    """The number of the last harmonic in which the signal is clearly stronger than the noise.

    For a faint pulse it is the last with half of the highest power. It is at least 2.
    """
    threshold = min(_MIN_CLEAR_POWER, pulse.signal_power.max() / 2)
    last_clear = int(np.flatnonzero(pulse.signal_power >= threshold)[-1]) + 1
    return min(max(last_clear, 2), pulse.scan.nharm)
