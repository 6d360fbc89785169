"""DM_phase's statistic: the power that is coherent across channels, from Fourier phases alone."""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.peak import find_peak
from ..numerics.scan import Scan
from .base import Indicator, IndicatorFit, IndicatorSettings

_LOOK = 49  # trial DMs at which to look for the cut-off
_OUTWEIGHS = 1.5  # signal-to-noise power from which a harmonic adds more precision than noise
_FEW = 16  # channels, below which even perfect coherence is not significant
_STRONG = 4  # signal-to-noise power of the profile's harmonics that are used then


def cutoff(scan: Scan, pulse: Pulse, setup: IndicatorSettings) -> int:
    """The last harmonic whose coherent power outweighs its noise, at any DM near the pulse's."""
    reach = min(2 * len(pulse.signal_power) + 16, scan.nharm)
    around = scan.lowpass(reach).summed(setup.grid(pulse, reach).dms(most=_LOOK))
    best = 0
    for spectrum, sure in ((scan.spectra.sum(axis=0), 3.7), *((row, 5.0) for row in around)):
        clear = np.flatnonzero(stats.signal_power(fourier.power(spectrum), sure=sure) >= _OUTWEIGHS)
        best = max(best, int(clear[-1]) + 1 if clear.size else 0)
    return best


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """The DM at which Σ k² |Σ X/|X||² is highest, over the harmonics k up to the cut-off."""
    pulse = pulse.on_pulse_band
    nchan = len(pulse.freqs)
    spectra = pulse.scan.spectra
    rounding = 1e-5 * np.sqrt(fourier.mean_power(spectra))[:, None] + 1e-30  # which has no phase
    scan = replace(pulse.scan, spectra=spectra * (nchan**-0.5 / (np.abs(spectra) + rounding)))
    fallback = int(np.count_nonzero(pulse.signal_power > _STRONG)) if nchan < _FEW else 0
    count = min(setup.cutoff or max(cutoff(scan, pulse, setup), fallback), scan.nharm)
    if not count:
        return None
    scan = scan.lowpass(count)
    k = fourier.harmonic_numbers(count)
    peak = find_peak(lambda dms: fourier.power(scan.summed(dms)) @ k**2, setup.grid(pulse, count))

    # Each phase is an independent vote on the slope of the curve, so their scatter is its noise.
    aligned = scan.at(peak.dm).spectra
    votes = aligned * (aligned.sum(axis=0) - aligned).conj()
    pull = votes.real @ k**4
    levers = scan.slopes - pull @ scan.slopes / (pull.sum() or 1)
    spread = 4 * np.pi * np.sqrt(levers**2 @ votes.imag**2 @ k**6 * nchan / max(nchan - 2, 1))
    err = spread / peak.curvature if peak.curvature > 0 else np.inf
    return IndicatorFit(peak, float(max(err, pulse.rough_error / 2)), {"cutoff": count})


INDICATOR = Indicator(fit, "coherent power")
