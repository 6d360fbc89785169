"""Refine a pulse's rough DM, and look near it for fine structure.

`refined_dm` uses the harmonics that are known to hold signal. Higher ones may be hidden, in two
ways. `fine_structure_dm` looks for those that the rough DM smears out, and `gated_signal_power` for
those that show only once the off-pulse noise is gated out.
"""

from dataclasses import replace

import numpy as np

from ..numerics import fourier
from ..numerics.peak import find_peak
from ..numerics.wiener import estimate_signal_power, log_likelihood_ratio, wiener_gain
from .pulse import Pulse
from .trials import DmBounds, trial_grid

# Smeared structure is sought in up to this many times the harmonics known to hold signal.
_MAX_HARMONICS_FACTOR = 6
# It is sought in at most this many trial DMs, and this many sub-bands.
_MAX_SMEARED_TRIALS = 129
_MAX_SMEARED_SUBBANDS = 64
# Its log-likelihood has to exceed what noise reaches in any trial, which is under the first
# number, plus the second times the log-likelihood that is usual at other DMs.
_MIN_LOG_LIKELIHOOD = 20.0
_MIN_LOG_LIKELIHOOD_FACTOR = 4.0

# Gated structure is sought within this many rough errors of the DM, in up to this many steps.
_GATED_SEARCH_SIGMAS = 3.5
_MAX_GATED_STEPS = 12
# Below this S/N, fine structure that is apart from the rest of the signal is more likely luck.
_MAX_FAINT_SNR = 20.0
# Such structure then needs this many σ, as it is the best of many trials.
_MIN_ISOLATED_SIGMAS = 5.5


def refined_dm(pulse: Pulse, bounds: DmBounds) -> float:
    """The DM at which the Wiener-filtered profile has the most power.

    It is often surer than `pulse.dm`.
    """
    weights = pulse.wiener_weights
    scan = pulse.matched_scan.lowpass(len(weights))
    grid = replace(trial_grid(pulse, bounds, scan.nharm), shown_dms=None)
    return find_peak(lambda dms: fourier.power(scan.summed(dms)) @ weights, grid).dm


def fine_structure_dm(pulse: Pulse, bounds: DmBounds) -> float | None:
    """A nearby DM that clearly shows structure which `pulse.dm` smears out, if there is one.

    Sub-bursts that drift down the band are brightest when piled up, but sharpest at their DM.
    """
    known_nharm = len(pulse.signal_power)
    nharm = min(_MAX_HARMONICS_FACTOR * known_nharm, pulse.scan.nharm)
    if nharm < 2 * known_nharm:
        return None

    dms = trial_grid(pulse, bounds, nharm // 2).dms(max_trials=_MAX_SMEARED_TRIALS)
    spectra = pulse.matched_scan.subbands(_MAX_SMEARED_SUBBANDS).lowpass(nharm).summed(dms)
    new_powers = fourier.power(spectra[:, known_nharm:]) / pulse.noise_spectrum[known_nharm:nharm]
    log_likelihoods = log_likelihood_ratio(new_powers, 1.0)

    usual = max(np.interp(pulse.dm, dms, log_likelihoods), np.median(log_likelihoods))
    if log_likelihoods.max() > _MIN_LOG_LIKELIHOOD + _MIN_LOG_LIKELIHOOD_FACTOR * usual:
        return float(dms[log_likelihoods.argmax()])
    return None


def gated_signal_power(pulse: Pulse) -> tuple[float, np.ndarray]:
    """The DM near the pulse's at which the gated profile shows most, and its signal power there.

    That power is like `pulse.signal_power`, but can reach higher harmonics. If it reaches no more
    than half as far, the pulse's own is returned.
    """
    max_offset = _GATED_SEARCH_SIGMAS * pulse.rough_error
    nsteps = int(np.clip(max_offset * pulse.turns_per_dm * pulse.scan.nharm, 0, _MAX_GATED_STEPS))
    dms = pulse.dm + max_offset * np.arange(-nsteps, nsteps + 1) / max(nsteps, 1)
    powers, independent_fraction = _gated_powers(pulse, pulse.matched_scan.summed(dms))
    best = int(log_likelihood_ratio(powers, independent_fraction).argmax())

    isolated_sigmas = _MIN_ISOLATED_SIGMAS if pulse.snr < _MAX_FAINT_SNR else 0.0
    signal_power = estimate_signal_power(
        powers[best], independent_fraction, lone_sigmas=isolated_sigmas
    )
    if 2 * len(signal_power) > len(pulse.signal_power):
        return dms[best], signal_power
    return dms[best], pulse.signal_power


def _gated_powers(pulse: Pulse, spectra: np.ndarray) -> tuple[np.ndarray, float]:
    """The power in summed `spectra` (..., nharm) over the noise's, once both are gated.

    Gating correlates neighbouring harmonics, so this also returns the fraction of them that are
    independent.
    """
    if not pulse.has_off_pulse:
        return fourier.power(spectra) / pulse.noise_spectrum, 1.0

    gate = pulse.gate.astype(np.float32)
    off_pulse = 1 - gate
    profiles = fourier.to_profiles(spectra, pulse.nbin)
    baselines = profiles @ off_pulse / off_pulse.sum()
    profiles -= baselines[..., None]
    duty_cycle = float(np.mean(gate**2))
    gated_noise = duty_cycle * pulse.noise_spectrum
    powers = fourier.power(fourier.to_spectra(gate * profiles)) / gated_noise
    return powers, duty_cycle**2 / float(np.mean(gate**4))


def precision_gain_from_gating(pulse: Pulse) -> float:
    """The factor, at least 1, by which the structure that gating shows lowers the DM's error."""

    def information(signal_power: np.ndarray) -> float:
        harmonics = fourier.harmonic_numbers(len(signal_power))
        return harmonics**2 @ (signal_power * wiener_gain(signal_power))

    _, gated_power = gated_signal_power(pulse)
    return float(np.sqrt(max(information(gated_power) / information(pulse.signal_power), 1)))
