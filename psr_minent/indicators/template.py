"""A wideband template fit: one phase, one DM, and a free amplitude in each sub-band."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.pulse import Pulse
from ..model.template.fit import fall_in_chi2, fit_template
from ..model.template.reduced_pulse import reduce_pulse
from ..numerics import stats
from ..numerics.peak import find_peak
from ._power import fit_power
from .base import Indicator, IndicatorFit, IndicatorSettings


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """The DM of least χ². Without a standard profile, the smoothed mean profile is the template."""
    err = None
    if setup.template is None:
        # A template made of the same noise favours the DM that it was summed at, and makes χ² look
        # too sharp. So sum it where it is self-consistent, and take the error from there too.
        gain = (
            stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[: len(pulse.signal_power)]
        )
        settled, err = fit_power(pulse, pulse.matched_scan, gain, setup.grid(pulse, len(gain)))
        pulse = replace(pulse, scan=pulse.scan.at(settled.dm))
    band = reduce_pulse(pulse.on_pulse_band)
    shapes = _shapes(pulse, setup, band.freqs)
    if (arrival := fit_template(band, shapes)) is None:
        return None
    curve = partial(fall_in_chi2, band, shapes, arrival)
    peak = find_peak(curve, setup.grid(pulse, shapes.shape[1]))
    if err is None:  # where χ² rises by 1
        err = pulse.error_scale * np.sqrt(2 / peak.curvature) if peak.curvature > 0 else np.inf
    name = setup.template.name if setup.template else "own profile"
    return IndicatorFit(peak, float(err), {"template": name})


def _shapes(pulse: Pulse, setup: IndicatorSettings, freqs: np.ndarray) -> np.ndarray:
    """The template's spectra (n, nharm) at `freqs` (n,) MHz."""
    count = len(pulse.signal_power)
    if setup.template is None:
        own = pulse.spectrum[:count] * stats.wiener_gain(pulse.signal_power)
        return np.tile(own, (len(freqs), 1))
    return setup.template.at(freqs)[:, : min(2 * count, pulse.scan.nharm)]


INDICATOR = Indicator(fit, "fall in χ²")
