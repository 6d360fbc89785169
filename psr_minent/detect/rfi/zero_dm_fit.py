"""Tell a pulse from a signal at DM 0, by fitting the two together.

In each harmonic, the whitened channels are modelled as P a + Z b. The unit vector a is the pulse's
strength in each channel, and b is the zero-DM signal's, with the phases of its sweep relative to
the pulse. P and Z, the harmonics of the two profiles, are fitted by linear least squares. In the
low harmonics a and b are nearly parallel, and the two signals are hard to tell apart.

See "The tests" and "Slow pulses" in docs/detection.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.pulse import Pulse
from ...numerics import fourier, stats
from ...numerics.dispersion import phase_ramp
from ...numerics.wiener import estimate_signal_power, wiener_gain

# With less `JointFit.separation` than this, a harmonic cannot tell the pulse from DM 0.
MIN_SEPARATION = 0.1
# A harmonic counts as detail from this separation, as when its cycle is under three sweeps.
_MIN_DETAIL_SEPARATION = 0.3
# A drifting baseline fills this many of the lowest harmonics, so they never count as detail.
_BASELINE_HARMONICS = 4
_MIN_DETAIL_SIGMAS = 5.0
# Detail that follows the sweep has at most this part of its power at DM 0 too.
_MAX_DETAIL_FRACTION_AT_ZERO_DM = 0.2


@dataclass(frozen=True)
class ZeroDmComparison:
    """How a pulse compares with a signal at DM 0. The defaults are those of a clear pulse.

    pulse_only_snr: the pulse's S/N beyond what a signal at DM 0 explains.
    zero_dm_only_snr: the S/N at DM 0 beyond what the pulse explains.
    overlap: the part of the pulse's power that a signal at DM 0 could imitate.
    has_swept_detail: whether structure shorter than its sweep clearly follows that sweep.
    """

    pulse_only_snr: float = np.inf
    zero_dm_only_snr: float = 0.0
    overlap: float = 0.0
    has_swept_detail: bool = False


@dataclass(frozen=True, eq=False)
class WhitenedChannels:
    """A pulse's channels in units of their noise.

    spectra: (nchan, nharm), dedispersed at the pulse's DM.
    to_zero_dm: (nchan, nharm) phase factors that take them from there to DM 0.
    """

    spectra: np.ndarray
    to_zero_dm: np.ndarray


@dataclass(frozen=True, eq=False)
class JointFit:
    """The least-squares fit of a pulse and a signal at DM 0.

    pulse_strengths, zero_dm_strengths: (nchan,) unit vectors of each one's strength in a channel.
    pulse_sum, zero_dm_sum: (nharm,) the channels added up with those weights, at the pulse's DM
        and at DM 0. Each has noise of power 1.
    overlap: (nharm,) the complex correlation of the two sums.
    """

    pulse_strengths: np.ndarray
    zero_dm_strengths: np.ndarray
    pulse_sum: np.ndarray
    zero_dm_sum: np.ndarray
    overlap: np.ndarray

    @cached_property
    def separation(self) -> np.ndarray:
        """The part (nharm,) of one signal's power that the other cannot imitate: 1 − |overlap|²."""
        return np.maximum(1 - fourier.power(self.overlap), 1e-6)

    @cached_property
    def pulse_only(self) -> np.ndarray:
        """What DM 0 cannot explain of `pulse_sum`. Its noise power is `separation`."""
        return self.pulse_sum - self.overlap.conj() * self.zero_dm_sum

    @cached_property
    def zero_dm_only(self) -> np.ndarray:
        """What the pulse cannot explain of `zero_dm_sum`. Its noise power is `separation`."""
        return self.zero_dm_sum - self.overlap * self.pulse_sum

    @cached_property
    def zero_dm_power(self) -> np.ndarray:
        """The power (nharm,) of `zero_dm_only`, in units of its noise."""
        return fourier.power(self.zero_dm_only) / self.separation

    @cached_property
    def zero_dm_spectrum(self) -> np.ndarray:
        """The fitted harmonics (nharm,) of the signal at DM 0."""
        return self.zero_dm_only / np.maximum(self.separation, MIN_SEPARATION**2)

    @cached_property
    def zero_dm_gain(self) -> np.ndarray:
        """The Wiener filter (nharm,) for `zero_dm_spectrum`. It is 0 where there is only noise."""
        gain = wiener_gain(estimate_signal_power(self.zero_dm_power))
        return np.pad(gain, (0, len(self.overlap) - len(gain)))


def compare_with_zero_dm(pulse: Pulse) -> ZeroDmComparison:
    """Compare a pulse with a signal at DM 0 whose strength varies across the band as its own.

    Only the harmonics that hold the pulse are used.
    """
    nharm = len(pulse.signal_power)
    strengths = whitened_strengths(pulse)
    fit = fit_jointly(whiten_channels(pulse, nharm), strengths, strengths)
    separated_power = pulse.signal_power @ fit.separation
    return ZeroDmComparison(
        pulse_only_snr=_pulse_only_snr(fit, wiener_gain(pulse.signal_power)),
        zero_dm_only_snr=_zero_dm_only_snr(fit),
        overlap=float(1 - separated_power / (pulse.signal_power.sum() + 1e-300)),
        has_swept_detail=_has_swept_detail(fit),
    )


def whiten_channels(pulse: Pulse, nharm: int) -> WhitenedChannels:
    """Put the first `nharm` harmonics of each channel in units of their noise."""
    scale = np.outer(pulse.variance**-0.5, pulse.noise_spectrum[:nharm] ** -0.5).astype(np.float32)
    return WhitenedChannels(
        spectra=pulse.scan.spectra[:, :nharm] * scale,
        to_zero_dm=phase_ramp(-pulse.dm * pulse.scan.slopes, nharm),
    )


def whitened_strengths(pulse: Pulse) -> np.ndarray:
    """The pulse's amplitude over the noise in each channel, as a unit vector (nchan,)."""
    return unit_vector(pulse.amplitudes * pulse.variance**-0.5)


def unit_vector(values: np.ndarray) -> np.ndarray:
    """Scale `values` to a norm of 1, in single precision."""
    return (values / (np.linalg.norm(values) + 1e-300)).astype(np.float32)


def fit_jointly(
    channels: WhitenedChannels, pulse_strengths: np.ndarray, zero_dm_strengths: np.ndarray
) -> JointFit:
    """Fit a pulse and a signal at DM 0 whose strengths (nchan,) are these unit vectors."""
    return JointFit(
        pulse_strengths=pulse_strengths,
        zero_dm_strengths=zero_dm_strengths,
        pulse_sum=(pulse_strengths @ channels.spectra).astype(complex),
        zero_dm_sum=(zero_dm_strengths @ (channels.spectra * channels.to_zero_dm)).astype(complex),
        overlap=((pulse_strengths * zero_dm_strengths) @ channels.to_zero_dm).astype(complex),
    )


def _pulse_only_snr(fit: JointFit, gain: np.ndarray) -> float:
    """The matched-filter S/N of what DM 0 cannot explain. `gain` is the pulse's Wiener filter."""
    template = gain * fit.pulse_sum
    noise_bias = gain @ fit.separation  # The template has the same noise as the data.
    match = (template.conj() @ fit.pulse_only).real - noise_bias
    return float(match / np.sqrt(fourier.power(template) @ fit.separation / 2 + 1e-300))


def _zero_dm_only_snr(fit: JointFit) -> float:
    """The S/N at DM 0 that the pulse cannot explain: the root of its excess χ², less 3σ."""
    powers = fourier.power(fit.zero_dm_only) / np.maximum(fit.separation, MIN_SEPARATION)
    excess_chi2 = 2 * np.sum(powers - 1)
    chi2_sigma = 2 * len(powers) ** 0.5
    return float(np.sqrt(max(excess_chi2 - 3 * chi2_sigma, 0)))


def _has_swept_detail(fit: JointFit) -> bool:
    """Whether the harmonics that tell the pulse's DM from 0 hold power at the pulse's DM alone.

    A slow pulse has such detail if it has sub-pulses. A drifting baseline has none, and RFI has
    its sharp edges at DM 0.
    """
    is_detail = fit.separation > _MIN_DETAIL_SEPARATION
    is_detail[:_BASELINE_HARMONICS] = False
    if not is_detail.any():
        return False

    # It is not known how fine the detail is, so the mean power up to each harmonic is tried.
    counts = np.arange(1, is_detail.sum() + 1)
    pulse_power = fourier.power(fit.pulse_only) / fit.separation
    at_pulse_dm = np.cumsum(pulse_power[is_detail]) / counts
    at_zero_dm = np.cumsum(fit.zero_dm_power[is_detail]) / counts
    sigmas = stats.excess_sigma(at_pulse_dm, counts)
    best = int(sigmas.argmax())
    max_at_zero_dm = _MAX_DETAIL_FRACTION_AT_ZERO_DM * (at_pulse_dm[best] - 1)
    is_at_zero_dm_too = at_zero_dm[best] - 1 > max_at_zero_dm
    return bool(sigmas[best] > _MIN_DETAIL_SIGMAS and not is_at_zero_dm_too)
