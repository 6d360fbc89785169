"""The Shannon entropy of the dedispersed profile, prepared so that noise does not decide it.

The profile is filtered, gated and raised on a pedestal. All three come from the data, and are the
same for every trial DM.
"""

from dataclasses import dataclass

import numpy as np

from ..model.pulse import Pulse
from ..model.uncertainty import optimum_error
from ..model.weighted import Weighted
from ..numerics import fourier, stats
from ..numerics.peak import find_peak, refine
from .base import Fit, Indicator, Setup

_PEDESTAL_SIGMAS = 5.0
_PEDESTAL_PEAKS = 2.0
_MISMATCH_SIGMAS = 3.0
_MISMATCH_DOUBT = 2.0  # the factor to which the mismatch is known
_FAINT = 20.0  # the S/N below which fine detail on its own is more likely luck
_LONE_SIGMAS = 5.5  # what such detail then needs, as it is the best of many trials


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


def on_pulse_powers(pulse: Pulse, spectra: np.ndarray) -> tuple[np.ndarray, float]:
    """Power over the noise's in gated `spectra` (..., nharm), and the part that is independent.

    With the off-pulse noise gone, fainter detail shows.
    """
    gate = pulse.gate.astype(np.float32)
    if not pulse.gated:
        return fourier.power(spectra) / pulse.colour, 1.0
    profiles = fourier.to_profiles(spectra, pulse.nbin)
    profiles -= (profiles @ (1 - gate) / (1 - gate).sum())[..., None]
    duty = float(np.mean(gate**2))
    powers = fourier.power(fourier.to_spectra(gate * profiles)) / (duty * pulse.colour)
    return powers, duty**2 / float(np.mean(gate**4))


def sharpest(pulse: Pulse) -> tuple[float, np.ndarray]:
    """The DM near the pulse's at which the most detail shows, and the signal power there."""
    reach = 3.5 * pulse.rough_error
    count = int(np.clip(reach * pulse.span * pulse.scan.nharm, 0, 12))
    dms = pulse.dm + reach * np.arange(-count, count + 1) / max(count, 1)
    powers, independent = on_pulse_powers(pulse, pulse.matched.summed(dms))
    best = int(stats.evidence(powers, independent).argmax())
    signal = stats.signal_power(
        powers[best], independent, lone=_LONE_SIGMAS if pulse.snr < _FAINT else 0.0
    )
    return dms[best], signal if 2 * len(signal) > len(pulse.signal) else pulse.signal


def mismatch(pulse: Pulse, scan: Weighted) -> float:
    """Variance of the phase, over the band, that each harmonic drifts by beyond a common DM.

    It is zero unless the harmonics disagree on the DM by more than noise allows, as they do when
    the profile changes with frequency. Strong low harmonics are then worth less than they seem.
    """
    spectrum = scan.spectra.sum(axis=0)
    strengths = fourier.power(spectrum) / pulse.colour[: scan.nharm]
    used = np.flatnonzero(strengths > 9)
    if len(used) < 3:
        return 0.0
    # Each harmonic's phase slope across the band, in units in which its noise is 1 / strength.
    levers = (scan.slopes / np.sqrt(scan.slopes**2 @ scan.variance / 2)).astype(np.float32)
    slopes = ((levers @ scan.spectra)[used] / spectrum[used]).imag / pulse.error_scale
    k, noise = used + 1.0, 1 / strengths[used]
    trials = np.concatenate([[0], noise.min() * np.geomspace(0.01, 1e8, 200)])
    weights = 1 / (noise + trials[:, None])
    chi2 = weights @ slopes**2 - (weights @ (k * slopes)) ** 2 / (weights @ k**2)
    freedom = len(used) - 1
    sigmas = stats.excess_sigma(np.maximum(chi2, 0) / freedom, freedom / 2)
    return float(np.interp(-_MISMATCH_SIGMAS, -sigmas, trials))


def prepare(pulse: Pulse, spectrum: np.ndarray, gain: np.ndarray) -> Preparation:
    """The gate and pedestal for this pulse, whose summed `spectrum` gets the power `gain` (n,)."""
    colour = pulse.colour[: len(gain)]
    response = np.sqrt(gain / colour)
    gate = fourier.resample(pulse.gate, fourier.power_of_two(max(3 * len(gain), 64)))
    profile = fourier.to_profiles(spectrum * response, len(gate))
    baseline = float(profile @ (1 - gate) / (1 - gate).sum() if pulse.gated else profile.min())
    profile = gate * (profile - baseline)
    sigma = np.sqrt(2 * gain.sum())
    pedestal = _PEDESTAL_SIGMAS * sigma + _PEDESTAL_PEAKS * profile.max() - min(profile.min(), 0)
    return Preparation(response, gate, baseline, float(pedestal))


def fit(pulse: Pulse, setup: Setup) -> Fit:
    """The DM of least entropy."""
    dm, signal = sharpest(pulse)
    scan = pulse.matched.lowpass(len(signal))
    aligned = scan.at(dm)
    spectrum, gain = aligned.spectra.sum(axis=0), stats.wiener_gain(signal)
    strengths = stats.block_smooth(fourier.power(spectrum) / pulse.colour[: scan.nharm], 1)
    excess = mismatch(pulse, aligned) * strengths
    ready, grid = prepare(pulse, spectrum, gain / (1 + excess)), setup.grid(pulse, scan.nharm)
    to_nbin = np.log2(pulse.nbin / len(ready.gate))
    peak = find_peak(lambda dms: -ready.entropy(scan.summed(dms)) - to_nbin, grid)
    gradient = ready.gradient(scan.at(peak.dm).spectra.sum(axis=0))
    err = optimum_error(pulse, pulse.matched, gradient, peak.curvature)
    if excess.any() and not peak.at_edge:  # the DM then depends on a mismatch that is noisy too
        other = prepare(pulse, spectrum, gain / (1 + _MISMATCH_DOUBT * excess))
        moved = refine(lambda dms: -other.entropy(scan.summed(dms)), peak.dm, grid.step, grid.step)
        err = float(np.hypot(err, moved[0] - peak.dm))
    return Fit(peak, err, {"harmonics": scan.nharm})


INDICATOR = Indicator(fit, "entropy (bits)", sign=-1)
