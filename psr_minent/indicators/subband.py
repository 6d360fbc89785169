"""Sub-band alignment, after Lewandowska et al.: the mean correlation of all pairs of sub-bands.

For B profiles q of zero mean and unit norm, that mean is (|Σ q|² - B) / (B² - B). So it peaks
where the power of their sum does. See "The other indicators" in docs/method.md.
"""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse, unit_noise_subbands
from ..numerics import fourier
from .base import Indicator, IndicatorFit, IndicatorSettings
from .weighted_power import count_clear_harmonics, fit_power

# A brighter pulse gets more sub-bands, between these limits.
_MIN_SUBBANDS = 8
_MAX_SUBBANDS = 64


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit:
    """Find the DM of highest mean Pearson correlation between smoothed sub-band profiles."""
    nharm = count_clear_harmonics(pulse)
    subbands = unit_noise_subbands(pulse, _MIN_SUBBANDS, _MAX_SUBBANDS)
    powers = nharm * fourier.mean_power(subbands.spectra[:, :nharm])
    normalised = subbands.scaled((powers + 1e-30) ** -0.5)
    peak, err = fit_power(pulse, normalised, np.ones(nharm), settings.grid(pulse, nharm))

    nsub = len(subbands.slopes)
    npairs = nsub * (nsub - 1)
    correlation_peak = replace(
        peak,
        value=(peak.value - nsub) / npairs,
        curvature=peak.curvature / npairs,
        values=(peak.values - nsub) / npairs,
    )
    return IndicatorFit(
        peak=correlation_peak,
        err=err,
        details={"subbands": nsub, "harmonics": nharm},
    )


INDICATOR = Indicator(fit, label="mean correlation")
