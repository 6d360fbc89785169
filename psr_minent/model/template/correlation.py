"""Correlate a pulse with a template, and find the phase and DM at which they match best.

With cross-spectra C, the S/N of the template in sub-band n is

    snr[n] = Re Σ_k C[n, k] exp(2πik (phase + dm_offset × slope[n])),

where `dm_offset` is from the DM at which the pulse is dedispersed. The least χ² is at the peak of
Σ_n expected_snr[n] × snr[n]. `search_peaks` finds it roughly, and `refine_peak` exactly.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import dispersion, fourier
from ..on_pulse import smooth_amplitudes
from .reduced_pulse import ReducedPulse

# The search has this many trial DMs, whose sweeps reach this many pulse widths each way.
_SEARCH_TRIALS = 17
_MAX_SWEEP_WIDTHS = 4.0
# It uses this many harmonics, or more for a narrow pulse, and tries this many phases for each.
_MIN_SEARCH_HARMONICS = 64
_PHASES_PER_HARMONIC = 16
# A second peak is fitted too if it has this fraction of the first's height.
_MIN_RIVAL_HEIGHT = 0.8
# It has to be this many pulse widths from the first, to count as another peak.
_MIN_RIVAL_WIDTHS = 4.0
# For a broad pulse, the sweep and that distance are each cut to this many turns.
_MAX_TURNS = 0.25

# The refinement takes at most this many steps, and ends on one shorter than this many σ.
_MAX_STEPS = 20
_CONVERGED_SIGMAS = 0.01
# The sub-bands' amplitudes are fitted in this many first steps, and then held.
_AMPLITUDE_STEPS = 2
# A step is divided by the curvature over its expected value, kept within these limits.
_DAMPING_LIMITS = (0.5, 2)


@dataclass(frozen=True, eq=False)
class Correlation:
    """A pulse times a template's conjugate, in the sub-bands where the template has any signal.

    is_used: (nsub,) which sub-bands those are.
    cross_spectra: (nused, nharm), scaled so that each one's real parts add up to its S/N.
    slopes: (nused,) in turns of delay per unit DM.
    template_power: (nused, nharm) the template's power over that of the data's noise.
    template_snrs: (nused,) the S/N that a sub-band has if its amplitude is 1.
    curvatures: (nused,) minus the second derivative by phase of a sub-band's S/N, at a peak of
        height 1. It is also the variance that noise gives to the first derivative.
    """

    is_used: np.ndarray
    cross_spectra: np.ndarray
    slopes: np.ndarray
    template_power: np.ndarray
    template_snrs: np.ndarray
    curvatures: np.ndarray


@dataclass(frozen=True)
class PhaseAndOffset:
    """A template's delay in turns, and its DM less the one at which the pulse is dedispersed."""

    phase: float
    dm_offset: float


@dataclass(frozen=True, eq=False)
class CorrelationPeak:
    """The peak of a `Correlation`, with the terms of the last Gauss-Newton step to it.

    measured_snrs: (nused,) each sub-band's S/N.
    expected_snrs: (nused,) those S/Ns smoothed across the band, with `freedom` degrees of freedom.
    gradients: (nused,) the derivative by phase of each sub-band's S/N.
    shares: (nused,) each sub-band's fraction of `phase_information`.
    pivot_slope: the slope of the frequency at which the phase is independent of the DM.
    phase_information, dm_information: the Fisher information on that phase, and on the DM.
    curvature: the peak's curvature in phase, which ideally equals `phase_information`.
    """

    position: PhaseAndOffset
    measured_snrs: np.ndarray
    expected_snrs: np.ndarray
    freedom: float
    gradients: np.ndarray
    shares: np.ndarray
    pivot_slope: float
    phase_information: float
    dm_information: float
    curvature: float


def correlate(reduced: ReducedPulse, template: np.ndarray) -> Correlation | None:
    """Correlate with a `template` (nsub, nharm); None if under two of its sub-bands have signal."""
    nharm = template.shape[1]
    weights = reduced.weights[:nharm]
    template_power = fourier.power(template) * weights
    is_used = template_power.any(axis=1)
    if np.count_nonzero(is_used) < 2:
        return None

    template_power = template_power[is_used]
    noise_sigmas = np.sqrt(template_power.sum(axis=1) / 2)
    products = (reduced.spectra[:, :nharm] * template.conj())[is_used]
    angular_freqs = 2 * np.pi * fourier.harmonic_numbers(nharm)
    return Correlation(
        is_used=is_used,
        cross_spectra=products * weights / noise_sigmas[:, None],
        slopes=reduced.slopes[is_used],
        template_power=template_power,
        template_snrs=2 * noise_sigmas,
        curvatures=template_power @ angular_freqs**2 / 2 / noise_sigmas**2,
    )


def search_peaks(correlation: Correlation, width: float) -> list[PhaseAndOffset]:
    """Find the highest peak on a grid, and a second if one at another phase is nearly as high.

    `width` is the pulse's.
    """
    cross_spectra = correlation.cross_spectra[:, : max(_MIN_SEARCH_HARMONICS, int(0.5 / width))]
    nharm = cross_spectra.shape[1]
    nphase = fourier.power_of_two(_PHASES_PER_HARMONIC * nharm)
    turns_per_dm = max(float(np.ptp(correlation.slopes)), 1e-30)
    max_sweep = min(_MAX_SWEEP_WIDTHS * width, _MAX_TURNS)
    dm_offsets = np.linspace(-1, 1, _SEARCH_TRIALS) * max_sweep / turns_per_dm

    strengths = np.sqrt(fourier.power(cross_spectra).sum(axis=1))
    sums = [
        strengths @ (cross_spectra * dispersion.phase_ramp(dm_offset * correlation.slopes, nharm))
        for dm_offset in dm_offsets
    ]
    heights = fourier.to_profiles(np.array(sums), nphase)  # (trial DM, phase)

    peaks = []
    for index in _highest_phases(heights.max(axis=0), width):
        dm_offset = float(dm_offsets[heights[:, index].argmax()])
        peaks.append(PhaseAndOffset(phase=index / nphase, dm_offset=dm_offset))
    return peaks


def _highest_phases(heights: np.ndarray, width: float) -> list[int]:
    """The index of the highest of `heights` (nphase,), and that of its rival if it has one."""
    nphase = len(heights)
    highest = int(heights.argmax())
    distances = abs((np.arange(nphase) - highest + nphase // 2) % nphase - nphase // 2) / nphase
    is_apart = distances > min(_MIN_RIVAL_WIDTHS * width, _MAX_TURNS)
    is_peak = (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    rival_heights = np.where(is_peak & is_apart, heights, 0)
    if rival_heights.max() > _MIN_RIVAL_HEIGHT * heights.max():
        return [highest, int(rival_heights.argmax())]
    return [highest]


def refine_peak(correlation: Correlation, start: PhaseAndOffset) -> CorrelationPeak | None:
    """Climb to the peak by damped Gauss-Newton steps; None if the sub-bands cannot give a DM.

    Each step is solved for the DM and for the phase at the pivot, as those two are independent.
    """
    cross_spectra = correlation.cross_spectra
    slopes = correlation.slopes
    nused, nharm = cross_spectra.shape
    angular_freqs = 2 * np.pi * fourier.harmonic_numbers(nharm)
    ones = np.ones(nused)
    phase = start.phase
    dm_offset = start.dm_offset

    for step in range(_MAX_STEPS):
        aligned = cross_spectra * dispersion.phase_ramp(phase + dm_offset * slopes, nharm)
        if step < _AMPLITUDE_STEPS:
            snrs, freedom = smooth_amplitudes(aligned.real.sum(axis=1), errors=ones, expected=ones)

        information = snrs**2 * correlation.curvatures
        phase_information = information.sum()
        shares = information / phase_information
        pivot_slope = shares @ slopes
        levers = slopes - pivot_slope
        dm_information = information @ levers**2
        if not dm_information > 0:
            return None

        gradients = -aligned.imag @ angular_freqs
        curvature = snrs @ (aligned.real @ angular_freqs**2)
        phase_step = snrs @ gradients / phase_information
        dm_step = (snrs * levers) @ gradients / dm_information

        # The peak is a parabola only near its top, so no step is longer than its width.
        shifts = phase_step + dm_step * levers
        step_in_widths = np.sqrt(shares @ (correlation.curvatures * shifts**2))
        damping = max(np.clip(curvature / phase_information, *_DAMPING_LIMITS), step_in_widths)
        phase += (phase_step - dm_step * pivot_slope) / damping
        dm_offset += dm_step / damping

        step_chi2 = phase_step**2 * phase_information + dm_step**2 * dm_information
        if step > 0 and step_chi2 < _CONVERGED_SIGMAS**2:
            break

    return CorrelationPeak(
        position=PhaseAndOffset(phase=phase, dm_offset=dm_offset),
        measured_snrs=aligned.real.sum(axis=1),
        expected_snrs=snrs,
        freedom=freedom,
        gradients=gradients,
        shares=shares,
        pivot_slope=float(pivot_slope),
        phase_information=phase_information,
        dm_information=dm_information,
        curvature=curvature,
    )
