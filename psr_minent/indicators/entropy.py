"""The Shannon entropy of the dedispersed profile, prepared so that noise does not decide it.

The profile is descattered if need be, then filtered, gated and raised on a pedestal. All four come
from the data, and are the same for every trial DM.
"""

from dataclasses import dataclass

import numpy as np

from ..model.detail import sharpest
from ..model.pulse import Pulse
from ..model.scattering.descatter import descattered
from ..model.uncertainty import optimum_error
from ..numerics import fourier, stats
from ..numerics.peak import find_peak
from .base import Indicator, IndicatorFit, IndicatorSettings

_PEDESTAL_SIGMAS = 5.0  # which noise does not reach below the baseline
_PEDESTAL_PEAKS = 1.0  # a lower one costs precision, above all on microstructure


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


def prepare(pulse: Pulse, spectrum: np.ndarray, gain: np.ndarray, peaks: float) -> Preparation:
    """The gate and pedestal for this pulse, whose summed `spectrum` gets the power `gain` (n,)."""
    colour = pulse.noise_spectrum[: len(gain)]
    response = np.sqrt(gain / colour)
    gate = fourier.resample(pulse.gate, fourier.power_of_two(max(3 * len(gain), 64)))
    profile = fourier.to_profiles(spectrum * response, len(gate))
    baseline = float(
        profile @ (1 - gate) / (1 - gate).sum() if pulse.has_off_pulse else profile.min()
    )
    profile = gate * (profile - baseline)
    sigma = np.sqrt(2 * gain.sum())
    pedestal = _PEDESTAL_SIGMAS * sigma + peaks * profile.max() - min(profile.min(), 0)
    return Preparation(response, gate, baseline, float(pedestal))


def fit(pulse: Pulse, setup: IndicatorSettings, peaks: float = _PEDESTAL_PEAKS) -> IndicatorFit:
    """The DM of least entropy, once the broadening in `setup.undone` is undone.

    `peaks` is the pedestal's height above the noise, in units of the profile's peak.
    """
    pulse, scan = (
        descattered(pulse, setup.to_undo) if setup.to_undo else (pulse, pulse.matched_scan)
    )
    dm, signal = sharpest(pulse)
    scan = scan.lowpass(len(signal))
    ready = prepare(pulse, scan.at(dm).spectra.sum(axis=0), stats.wiener_gain(signal), peaks)
    to_nbin = np.log2(pulse.nbin / len(ready.gate))
    grid = setup.grid(pulse, scan.nharm)
    peak = find_peak(lambda dms: -ready.entropy(scan.summed(dms)) - to_nbin, grid)
    gradient = ready.gradient(scan.at(peak.dm).spectra.sum(axis=0))
    err = optimum_error(pulse, scan, gradient, peak.curvature)
    shared = setup.to_undo.err_shared if setup.to_undo else 0.0
    return IndicatorFit(peak, err, {"harmonics": scan.nharm}, err_shared=shared)


INDICATOR = Indicator(fit, "entropy (bits)", sign=-1)
