"""The joint fit of DM, scattering time and index, with a free profile.

The tail is fitted beforehand, to the sum of the rows. See "The model" in docs/scattering.md.
"""

from ..model.pulse import Pulse
from ..portrait.scattering.descatter import descatter_pulse
from .base import Indicator, IndicatorFit, IndicatorSettings
from .weighted_power import fit_power


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Find the DM of least χ² in all channels, for the best tail; None if none was fitted."""
    if settings.scattering_fit is None:
        return None
    broadening = settings.scattering_fit.scattered
    pulse, scan = descatter_pulse(pulse, broadening)
    scan = scan.lowpass(len(pulse.signal_power))
    # With the factor of 2, the weighted power is the fall in χ².
    weights = 2 * pulse.wiener_weights
    peak, err = fit_power(pulse, scan, weights, settings.grid(pulse, scan.nharm))
    return IndicatorFit(
        peak=peak, err=err, details={"harmonics": scan.nharm}, err_shared=broadening.err_shared
    )


INDICATOR = Indicator(fit, label="fall in χ² at the best τ")
