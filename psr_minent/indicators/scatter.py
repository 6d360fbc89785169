"""The joint fit of DM, scattering time and index, with a free profile."""

from ..model.pulse import Pulse
from ..model.scattering.descatter import descattered
from ..model.uncertainty import optimum_error
from ..numerics import fourier, stats
from ..numerics.peak import find_peak
from .base import Indicator, IndicatorFit, IndicatorSettings


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """The DM of least χ² in all channels, for the tail that was fitted to the rows' sum."""
    if setup.scattering_fit is None:
        return None
    solution = setup.scattering_fit.scattered
    pulse, scan = descattered(pulse, solution)
    scan = scan.lowpass(len(pulse.signal_power))
    gain = 2 * stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[: scan.nharm]
    grid = setup.grid(pulse, scan.nharm)
    peak = find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, grid)
    gradient = 2 * gain * scan.at(peak.dm).spectra.sum(axis=0)
    err = optimum_error(pulse, scan, gradient, peak.curvature)
    return IndicatorFit(peak, err, {"harmonics": scan.nharm}, err_shared=solution.err_shared)


INDICATOR = Indicator(fit, "fall in χ² at the best τ")
