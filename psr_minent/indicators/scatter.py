"""The joint fit of DM, scattering time and index, with a free profile."""

from ..model.descatter import descattered
from ..model.pulse import Pulse
from ..model.uncertainty import optimum_error
from ..numerics import fourier, stats
from ..numerics.peak import find_peak
from .base import Fit, Indicator, Setup


def fit(pulse: Pulse, setup: Setup) -> Fit | None:
    """The DM of least χ² in all channels, for the tail that was fitted to the rows' sum."""
    if setup.diagnosis is None:
        return None
    solution = setup.diagnosis.scattered
    pulse, scan = descattered(pulse, solution)
    scan = scan.lowpass(len(pulse.signal))
    gain = 2 * stats.wiener_gain(pulse.signal) / pulse.colour[: scan.nharm]
    grid = setup.grid(pulse, scan.nharm)
    peak = find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, grid)
    gradient = 2 * gain * scan.at(peak.dm).spectra.sum(axis=0)
    err = optimum_error(pulse, scan, gradient, peak.curvature)
    return Fit(peak, err, {"harmonics": scan.nharm}, shared=solution.loose)


INDICATOR = Indicator(fit, "fall in χ² at the best τ")
