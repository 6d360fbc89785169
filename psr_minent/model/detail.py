"""Fine structure that shows only once the noise off the pulse is gated out."""

import numpy as np

from ..numerics import fourier, stats
from .pulse import Pulse

_FAINT = 20.0  # the S/N below which fine detail on its own is more likely luck
_LONE_SIGMAS = 5.5  # what such detail then needs, as it is the best of many trials


def on_pulse_powers(pulse: Pulse, spectra: np.ndarray) -> tuple[np.ndarray, float]:
    """Power over the noise's in gated `spectra` (..., nharm), and the part that is independent.

    With the off-pulse noise gone, fainter detail shows.
    """
    gate = pulse.gate.astype(np.float32)
    if not pulse.has_off_pulse:
        return fourier.power(spectra) / pulse.noise_spectrum, 1.0
    profiles = fourier.to_profiles(spectra, pulse.nbin)
    profiles -= (profiles @ (1 - gate) / (1 - gate).sum())[..., None]
    duty = float(np.mean(gate**2))
    powers = fourier.power(fourier.to_spectra(gate * profiles)) / (duty * pulse.noise_spectrum)
    return powers, duty**2 / float(np.mean(gate**4))


def sharpest(pulse: Pulse) -> tuple[float, np.ndarray]:
    """The DM near the pulse's at which the most detail shows, and the signal power there."""
    reach = 3.5 * pulse.rough_error
    count = int(np.clip(reach * pulse.turns_per_dm * pulse.scan.nharm, 0, 12))
    dms = pulse.dm + reach * np.arange(-count, count + 1) / max(count, 1)
    powers, independent = on_pulse_powers(pulse, pulse.matched_scan.summed(dms))
    best = int(stats.log_likelihood_ratio(powers, independent).argmax())
    signal = stats.signal_power(
        powers[best], independent, lone=_LONE_SIGMAS if pulse.snr < _FAINT else 0.0
    )
    return dms[best], signal if 2 * len(signal) > len(pulse.signal_power) else pulse.signal_power


def sharpening(pulse: Pulse) -> float:
    """The factor by which that detail lowers the DM's error."""
    with_detail, without = (
        fourier.harmonic_numbers(len(signal)) ** 2 @ (signal * stats.wiener_gain(signal))
        for signal in (sharpest(pulse)[1], pulse.signal_power)
    )
    return float(np.sqrt(max(with_detail / without, 1)))
