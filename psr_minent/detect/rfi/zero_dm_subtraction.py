"""Subtract a signal at DM 0, which is RFI, without harming the pulse.

There are three ways, for three cases:
- `subtract_zero_dm` fits it together with a pulse whose sweep is long enough to tell them apart.
- `subtract_zero_dm_off_pulse` leaves the on-pulse phases alone, for a pulse with a shorter sweep.
- `subtract_common_profile` needs no pulse, but may take some of one, so it is only for a search.

See "RFI" in docs/detection.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model import noise
from ...model.pulse import Pulse
from ...numerics import fourier, stats
from ...numerics.scan import Scan
from ...numerics.wiener import estimate_signal_power, wiener_gain
from .outliers import apply_phase_mask
from .zero_dm_fit import (
    MIN_SEPARATION,
    JointFit,
    WhitenedChannels,
    fit_jointly,
    unit_vector,
    whiten_channels,
    whitened_strengths,
)

# A pulse that sweeps by fewer widths than this would be subtracted with the RFI.
_MIN_SWEEP_WIDTHS = 4.0
# With fewer channels than this, two free profiles can imitate any DM.
MIN_CHANNELS = 8
# Noise does not reach this in the power at DM 0.
_MIN_RFI_SIGMAS = 5.0
# Less than this part of the pulse's power at DM 0 may be the error of the fit.
_MIN_RFI_FRACTION = 0.003
# A pulse's change across the band may put up to this part of its power at DM 0.
_MAX_EVOLUTION_FRACTION = 0.1
# Between those two, RFI has to hold this part of all the power that the pulse leaves unexplained.
_MIN_UNEXPLAINED_SHARE = 0.7
# The RFI's strength is fitted in each channel if it varies between them by this much.
_MIN_UNEVEN_SIGMAS = 3.0
_MAX_STRENGTH_REFITS = 2
# A signal in fewer channels than this is left to the tests for bad channels.
_MIN_RFI_CHANNELS = 2.5
_COMMON_PROFILE_ROUNDS = 3


class ZeroDmSubtraction(NamedTuple):
    """The channels less a signal at DM 0, and the factor by which that widens the DM's error."""

    scan: Scan
    error_inflation: float


def subtract_zero_dm(data: Pulse, guide: Pulse) -> ZeroDmSubtraction | None:
    """Subtract the signal at DM 0 from `data`. Returns None if there is none that can be told.

    The signal is fitted jointly with a pulse that has the amplitudes of `guide`, so the pulse loses
    nothing that the two do not share.
    """
    sweep = abs(data.dm) * guide.turns_per_dm
    if sweep < _MIN_SWEEP_WIDTHS * guide.width or len(data.freqs) < MIN_CHANNELS:
        return None

    channels = whiten_channels(data, data.scan.nharm)
    pulse_strengths = whitened_strengths(guide)
    # The lever (nchan,) is the pattern that a change of DM, or a smooth change of the profile
    # across the band, makes in the channels.
    mean_slope = pulse_strengths**2 @ data.scan.slopes
    lever = unit_vector(pulse_strengths * (data.scan.slopes - mean_slope))

    even_fit = fit_jointly(channels, pulse_strengths, unit_vector(np.ones(len(data.freqs))))
    if not _has_zero_dm_signal(even_fit, channels, lever):
        return None
    fit = refit_strengths(even_fit, channels)
    if fit is None:
        return None

    spectra = data.scan.spectra - _zero_dm_model(fit, channels, data)
    return ZeroDmSubtraction(
        scan=replace(data.scan, spectra=spectra),
        error_inflation=_error_inflation(fit, channels, lever, guide.signal_power),
    )


def _has_zero_dm_signal(fit: JointFit, channels: WhitenedChannels, lever: np.ndarray) -> bool:
    """Whether there is a signal at DM 0, and not just a pulse that changes across the band.

    A bright scattered pulse with a short sweep puts some power at DM 0. But a smooth change of
    its own profile, along the `lever` (nchan,), then explains more.
    """
    nharm = len(estimate_signal_power(fit.zero_dm_power, strong_sigmas=_MIN_RFI_SIGMAS))
    if nharm == 0:
        return False
    spectra = channels.spectra[:, :nharm]
    zero_dm_power = np.sum(fit.zero_dm_power[:nharm] - 1)
    pulse_power = fourier.power(fit.pulse_sum[:nharm]).sum()
    evolution_power = np.sum(fourier.power(lever @ spectra) - 1)
    noise_power = (len(spectra) - 1) * nharm
    unexplained_power = fourier.power(spectra).sum() - pulse_power - noise_power

    needed_power = np.clip(
        max(evolution_power, _MIN_UNEXPLAINED_SHARE * unexplained_power),
        _MIN_RFI_FRACTION * pulse_power,
        _MAX_EVOLUTION_FRACTION * pulse_power,
    )
    return bool(zero_dm_power > needed_power)


def refit_strengths(fit: JointFit, channels: WhitenedChannels) -> JointFit | None:
    """Fit the RFI's strength in each channel, if it is uneven. None if it is narrow-band."""
    for _ in range(_MAX_STRENGTH_REFITS):
        if not fit.zero_dm_gain.any():
            break
        snrs = _zero_dm_snrs(fit, channels)
        expected_snrs = fit.zero_dm_strengths * (fit.zero_dm_strengths @ snrs)
        reduced_chi2 = np.mean((snrs - expected_snrs) ** 2)
        if stats.excess_sigma(reduced_chi2, len(snrs) / 2) < _MIN_UNEVEN_SIGMAS:
            break
        strengths = unit_vector(snrs)
        # For a signal that is even over n channels, this sum is 1/n.
        if np.sum(strengths**4) > 1 / _MIN_RFI_CHANNELS:
            return None
        fit = fit_jointly(channels, fit.pulse_strengths, strengths)
    return fit


def _zero_dm_snrs(fit: JointFit, channels: WhitenedChannels) -> np.ndarray:
    """The matched-filter S/N (nchan,) of the signal at DM 0, with the fitted pulse taken out."""
    pulse_spectrum = fit.pulse_sum - fit.overlap.conj() * fit.zero_dm_spectrum
    residuals = channels.spectra - np.outer(
        fit.pulse_strengths, pulse_spectrum.astype(np.complex64)
    )
    residuals = residuals * channels.to_zero_dm
    template = fit.zero_dm_gain * fit.zero_dm_spectrum
    return (residuals @ template.conj()).real / np.sqrt(fourier.power(template).sum() / 2)


def _zero_dm_model(fit: JointFit, channels: WhitenedChannels, data: Pulse) -> np.ndarray:
    """The Wiener-filtered signal at DM 0, (nchan, nharm), in the units and at the DM of `data`."""
    amplitudes = fit.zero_dm_strengths * data.variance**0.5
    spectrum = fit.zero_dm_gain * fit.zero_dm_spectrum * data.noise_spectrum**0.5
    return (np.outer(amplitudes, spectrum) * channels.to_zero_dm.conj()).astype(np.complex64)


def _error_inflation(
    fit: JointFit, channels: WhitenedChannels, lever: np.ndarray, signal_power: np.ndarray
) -> float:
    """The factor by which the subtraction widens the error of a pulse with this `signal_power`.

    Part of a change of DM can pass for the signal at DM 0, and that information is gone.
    """
    nharm = len(signal_power)
    overlap = (lever * fit.zero_dm_strengths) @ channels.to_zero_dm[:, :nharm]
    imitated = fourier.power(overlap) / np.maximum(fit.separation[:nharm], MIN_SEPARATION)
    removed = fit.zero_dm_gain[:nharm] * np.minimum(imitated, 1)
    return inflation_from_loss(removed, signal_power)


def inflation_from_loss(lost: np.ndarray, signal_power: np.ndarray) -> float:
    """The factor on a DM's error if each harmonic has `lost` this part of its response to a DM."""
    nharm = len(signal_power)
    information = signal_power * fourier.harmonic_numbers(nharm) ** 2
    lost_fraction = float(information @ lost[:nharm] / information.sum())
    return 1 / max(1 - lost_fraction, MIN_SEPARATION)


def subtract_zero_dm_off_pulse(pulse: Pulse, header_dm: float) -> Scan | None:
    """Subtract what the channels share at DM 0 away from the pulse. None if that is nothing.

    It is for a pulse whose sweep at `header_dm` is too short for a joint fit. Broad-band spikes
    all around the turn are sharpest at DM 0, and would draw its DM there.
    """
    nchan = len(pulse.freqs)
    sweep_widths = abs(header_dm) * pulse.turns_per_dm / pulse.width
    has_short_sweep = 0 < sweep_widths < _MIN_SWEEP_WIDTHS
    if not (has_short_sweep and pulse.has_off_pulse and nchan >= MIN_CHANNELS):
        return None

    mask = (1 - pulse.gate).astype(np.float32)
    sigmas = np.sqrt(pulse.variance, dtype=np.float32)[:, None]
    off_pulse = replace(pulse.scan, spectra=apply_phase_mask(pulse.scan.spectra, mask) / sigmas)
    noise_power = nchan * np.mean(mask**2) * pulse.noise_spectrum
    zero_dm_spectra = off_pulse.at(0.0).spectra
    common = zero_dm_spectra.sum(axis=0)
    zero_dm_power = fourier.power(common) / noise_power
    header_dm_power = fourier.power(off_pulse.at(header_dm).spectra.sum(axis=0)) / noise_power

    signal_power = estimate_signal_power(zero_dm_power, strong_sigmas=_MIN_RFI_SIGMAS)
    nharm = len(signal_power)
    excess_at_zero_dm = np.sum(zero_dm_power[:nharm] - 1)
    excess_at_header_dm = max(np.sum(header_dm_power[:nharm] - 1), 0)
    if excess_at_zero_dm <= 2 * excess_at_header_dm:
        return None  # There is nothing, or it is the pulsar's own faint emission.

    common *= np.pad(wiener_gain(signal_power), (0, len(common) - nharm)).astype(np.float32)
    strengths = (zero_dm_spectra @ common.conj()).real
    model = np.outer(strengths / strengths.sum(), common) * sigmas
    model = apply_phase_mask(replace(off_pulse, spectra=model, dm=0.0).at(pulse.dm).spectra, mask)
    return replace(pulse.scan, spectra=pulse.scan.spectra - model)


def subtract_common_profile(scan: Scan) -> Scan:
    """Subtract whatever profile all the channels share at DM 0, if any. It is only for a search."""
    spectra = np.ascontiguousarray(scan.at(0.0).spectra)
    nchan = len(spectra)
    if nchan < MIN_CHANNELS:
        return scan
    variance = fourier.mean_power(spectra).astype(float) + 1e-30
    common_power = fourier.power((variance**-0.5).astype(np.float32) @ spectra) / nchan
    if not estimate_signal_power(common_power, strong_sigmas=_MIN_RFI_SIGMAS).size:
        return scan
    amplitudes = np.sqrt(variance)
    for _ in range(_COMMON_PROFILE_ROUNDS):
        amplitudes, residuals = noise.fit_channels(spectra, variance, amplitudes)
    return Scan(spectra=residuals, slopes=scan.slopes, dm=0.0, nbin=scan.nbin)
