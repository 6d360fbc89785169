"""The Shannon entropy of the dedispersed profile, prepared so that noise does not decide it.

The profile is filtered, gated and raised on a pedestal. All three come from the data, and are the
same for every trial DM.
"""

from dataclasses import dataclass

import numpy as np

from .. import fourier, stats
from ..options import Options
from ..peak import find_peak, refine
from ..pulse import Pulse
from . import Fit, Indicator

_PEDESTAL_SIGMAS = 5.0
_PEDESTAL_PEAKS = 0.5


@dataclass(frozen=True, eq=False)
class Preparation:
    """flux = gate × (the profile filtered by `response`, less `baseline`) + `pedestal`."""

    response: np.ndarray
    gate: np.ndarray
    baseline: float
    pedestal: float

    def flux(self, spectra: np.ndarray) -> np.ndarray:
        """Positive profiles (..., len(gate)) from summed spectra, with the pedestal at 1."""
        profiles = fourier.to_profiles(spectra * (self.response / self.pedestal), len(self.gate))
        profiles *= self.gate
        profiles += 1 - self.gate * (self.baseline / self.pedestal)
        return np.maximum(profiles, 1e-3, out=profiles)

    def entropy(self, spectra: np.ndarray) -> np.ndarray:
        """-Σ p log₂ p."""
        flux = self.flux(spectra)
        total = flux.sum(axis=-1)
        return np.log2(total) - np.einsum("...t,...t->...", flux, np.log2(flux)) / total

    def gradient(self, spectrum: np.ndarray) -> np.ndarray:
        """Of minus the entropy, with respect to the summed spectrum."""
        flux = self.flux(spectrum)
        logs, total = np.log2(flux), flux.sum()
        slope = self.gate * (logs - flux @ logs / total) / (total * self.pedestal)
        return 2 * len(flux) * self.response * fourier.to_spectra(slope)[: len(self.response)]


def prepare(pulse: Pulse, spectrum: np.ndarray) -> Preparation:
    """The filter, gate and pedestal that suit the summed `spectrum`."""
    gate, signal = pulse.gate, pulse.signal
    duty = float(np.mean(gate**2))
    if duty < 1:  # with the off-pulse noise gone, fainter detail shows
        profile = fourier.to_profiles(spectrum, pulse.nbin)
        profile -= profile @ (1 - gate) / (1 - gate).sum()
        powers = fourier.power(fourier.to_spectra(gate * profile)) / (duty * pulse.colour)
        gated = stats.signal_power(powers, independent=duty**2 / float(np.mean(gate**4)))
        signal = gated if 2 * len(gated) > len(signal) else signal
    count = len(signal)
    response = np.sqrt(stats.wiener_gain(signal) / pulse.colour[:count])
    gate = fourier.resample(gate, fourier.power_of_two(max(3 * count, 64)))
    profile = fourier.to_profiles(spectrum[:count] * response, len(gate))
    baseline = float(profile @ (1 - gate) / (1 - gate).sum() if gate.min() < 0.5 else profile.min())
    profile = gate * (profile - baseline)
    sigma = np.sqrt(2 * response**2 @ pulse.colour[:count])
    pedestal = _PEDESTAL_SIGMAS * sigma + _PEDESTAL_PEAKS * profile.max() - min(profile.min(), 0)
    return Preparation(response, gate, baseline, float(pedestal))


def fit(pulse: Pulse, options: Options) -> Fit:
    """The DM of least entropy."""
    ready = prepare(pulse, pulse.spectrum)
    scan = pulse.matched.lowpass(len(ready.response))
    to_nbin = np.log2(pulse.nbin / len(ready.gate))
    peak = find_peak(lambda dms: -ready.entropy(scan.summed(dms)) - to_nbin, pulse.grid(scan.nharm))
    gradient = ready.gradient(scan.at(peak.dm).spectra.sum(axis=0))
    return Fit(peak, pulse.error(pulse.matched, gradient, peak.curvature), {"harmonics": scan.nharm})


INDICATOR = Indicator(fit, "entropy (bits)", sign=-1)
