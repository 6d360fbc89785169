"""Sub-band alignment, after Lewandowska et al.: the mean correlation of all pairs of sub-bands."""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse, unit_bands
from ..numerics import fourier
from ._power import clear_harmonics, fit_power
from .base import Indicator, IndicatorFit, IndicatorSettings


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """The DM of highest mean Pearson correlation between smoothed sub-band profiles."""
    count = clear_harmonics(pulse)
    bands = unit_bands(pulse, 8, 64)
    nband = len(bands.slopes)
    unit = bands.scaled((count * fourier.mean_power(bands.spectra[:, :count]) + 1e-30) ** -0.5)
    peak, err = fit_power(pulse, unit, np.ones(count), setup.grid(pulse, count))
    # For profiles q of zero mean and unit norm, the mean correlation follows from |Σ q|².
    correlations = (peak.values - nband) / (nband * (nband - 1))
    return IndicatorFit(
        replace(peak, values=correlations), err, {"subbands": nband, "harmonics": count}
    )


INDICATOR = Indicator(fit, "mean correlation")
