"""A wideband template fit: one phase, one DM, and a free amplitude in each sub-band.

The fit itself is in `portrait/template/`. See "The other indicators" in docs/method.md.
"""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics.peak import DmGrid, Peak, find_peak
from ..numerics.scan import Scan
from ..numerics.wiener import wiener_gain
from ..portrait.data import Portrait
from ..portrait.fit import fit_model
from ..portrait.sub_bands import portrait_for_template
from ..portrait.template.fit import fit_template, free_delays
from ..portrait.template.search import search_peaks
from ..portrait.template.standard import Template
from .base import Indicator, IndicatorFit, IndicatorSettings
from .weighted_power import fit_power


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Find the DM of least χ²; None if the template matches in fewer than two sub-bands."""
    if settings.template is None:
        return _fit_own_profile(pulse, settings)
    return _fit_standard(pulse, settings, settings.template)


def _fit_standard(
    pulse: Pulse, settings: IndicatorSettings, standard: Template
) -> IndicatorFit | None:
    """Fit the user's standard profile or portrait. The error is where χ² rises by 1."""
    portrait = portrait_for_template(pulse.on_pulse_band)
    nharm = min(2 * len(pulse.signal_power), pulse.scan.nharm)
    template = standard.at(portrait.freqs)[:, :nharm]
    peak = _find_least_chi2(portrait, template, settings.grid(pulse, template.shape[1]))
    if peak is None:
        return None
    err = pulse.error_inflation * np.sqrt(2 / peak.curvature) if peak.curvature > 0 else np.inf
    return IndicatorFit(peak=peak, err=float(err), details={"template": standard.name})


def _fit_own_profile(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Fit the pulse's own Wiener-filtered profile.

    A template made of the same noise favours the DM that it was summed at, and makes χ² look too
    sharp. So it is summed where it is self-consistent, which is at the peak of the filtered power,
    and the error is that peak's.
    """
    grid = settings.grid(pulse, len(pulse.signal_power))
    power_peak, err = fit_power(pulse, pulse.matched_scan, pulse.wiener_weights, grid)
    pulse = replace(pulse, scan=pulse.scan.at(power_peak.dm))

    portrait = portrait_for_template(pulse.on_pulse_band)
    nharm = len(pulse.signal_power)
    smoothed = pulse.spectrum[:nharm] * wiener_gain(pulse.signal_power)
    template = np.tile(smoothed, (len(portrait.freqs), 1))
    peak = _find_least_chi2(portrait, template, settings.grid(pulse, nharm))
    if peak is None:
        return None
    return IndicatorFit(peak=peak, err=float(err), details={"template": "own profile"})


def _find_least_chi2(portrait: Portrait, template: np.ndarray, grid: DmGrid) -> Peak | None:
    """The peak of the fall in χ² that a `template` (nband, nharm) gives, if it can be fitted.

    The curve is of the fitted model, dispersed about the frequency at which its phase stays put.
    """
    fit = fit_template(portrait, template)
    if fit is None:
        return None
    # A faint pulse's fit is a mean over the likelihood, and may be nearest to a lower peak of that.
    mean = fit.model(portrait, template)
    starts = [mean, *search_peaks(replace(mean, values={}))]
    models = (fit_model(start, free_delays(portrait)) for start in starts)
    model = min(models, key=lambda model: model.chi2)
    weights = model.amplitudes / np.linalg.norm(model.amplitudes)
    matches = Scan(
        spectra=(weights[:, None] * model.cross_spectra).astype(np.complex64),
        slopes=portrait.slopes - portrait.slope_at(fit.freq),
        dm=model.dm,
        nbin=portrait.nbin,
    )
    return find_peak(lambda dms: np.maximum(matches.summed(dms).real.sum(1, float), 0) ** 2, grid)


INDICATOR = Indicator(fit, label="fall in χ²")
