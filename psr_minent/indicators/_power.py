"""Fit the weighted power of the summed spectrum, which several indicators come down to."""

import numpy as np

from ..model.pulse import Pulse
from ..model.uncertainty import optimum_error
from ..model.weighted import WeightedScan
from ..numerics import fourier
from ..numerics.peak import Grid, Peak, find_peak

_CLEAR = 2.0  # signal-to-noise power from which a harmonic is worth its full weight


def power_error(
    pulse: Pulse, scan: WeightedScan, gain: np.ndarray, dm: float, curvature: float
) -> float:
    """The error of the optimum of Σ gain |S|², given its curvature there."""
    spectrum = scan.lowpass(len(gain)).at(dm).spectra.sum(axis=0)
    return optimum_error(pulse, scan, 2 * gain * spectrum, curvature)


def fit_power(pulse: Pulse, scan: WeightedScan, gain: np.ndarray, grid: Grid) -> tuple[Peak, float]:
    """The optimum of Σ gain |S|², and its error."""
    low = scan.lowpass(len(gain))
    peak = find_peak(lambda dms: fourier.power(low.summed(dms)) @ gain, grid)
    return peak, power_error(pulse, scan, gain, peak.dm, peak.curvature)


def clear_harmonics(pulse: Pulse) -> int:
    """How many harmonics reach as far as the signal is stronger than the noise."""
    clear = np.flatnonzero(pulse.signal_power >= min(_CLEAR, pulse.signal_power.max() / 2))
    return min(max(int(clear[-1]) + 1, 2), pulse.scan.nharm)
