"""After DM-power: one DM for each band of fluctuation frequency, and their weighted mean."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.peak import Grid
from ._power import fit_power
from .base import Indicator, IndicatorFit, IndicatorSettings

_BANDS = 10
_CLEAR = 5.0  # σ of excess power, below which a band's peak may be the noise's


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """Find the peak of the power in each of ten logarithmic bands that holds signal."""
    count = len(pulse.signal_power)
    gain = stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[:count]
    overall, _ = fit_power(pulse, pulse.matched_scan, gain, setup.grid(pulse, count))
    powers = fourier.power(pulse.spectrum[:count]) / pulse.noise_spectrum[:count]
    edges = np.unique(np.rint(np.geomspace(1, count + 1, _BANDS + 1)).astype(int)) - 1
    found = []
    for start, stop in pairwise(edges):
        if stats.excess_sigma(powers[start:stop].mean(), stop - start) < _CLEAR:
            continue
        step = 1 / (2 * stop * pulse.turns_per_dm)
        peak, err = fit_power(
            pulse, pulse.matched_scan, np.arange(stop) >= start, Grid(overall.dm, step, step)
        )
        if not peak.at_edge and 0 < err < np.inf:
            found.append({"harmonics": [int(start) + 1, int(stop)], "dm": peak.dm, "err": err})
    if not found:
        return None
    dms, errors = (np.array([band[key] for band in found]) for key in ("dm", "err"))
    mean = stats.weighted_mean(dms, errors).value
    dm = float(np.clip(mean, setup.bounds.low, setup.bounds.high))
    peak = replace(overall, dm=dm, at_edge=overall.at_edge or dm != mean)
    return IndicatorFit(peak, float(np.sum(errors**-2) ** -0.5), {"bands": found})


INDICATOR = Indicator(fit, "fluctuation power")
