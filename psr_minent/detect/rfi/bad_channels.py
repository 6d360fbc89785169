"""Find bad channels: those that hold something that is neither noise nor the pulse.

Each test gives an "excess" (nchan,): the factor by which a channel is too noisy, or 1 if it is
good. The channel is then weighted down by that factor, or dropped. To add a test, write a function
like `_ripple_excess` and list it in `_CHANNEL_TESTS`, at the end of this file.

Blips that fall on the pulse's track look like signal to all of those tests, so they are sought
apart, by `find_blip_channels`. See "RFI" in docs/detection.md.
"""

from typing import NamedTuple

import numpy as np

from ...model import noise
from ...model.pulse import Pulse, select_channels
from ...numerics import filters, fourier, stats
from ...numerics.runs import peak_at_any_scale
from ...numerics.scan import add_bands
from .outliers import OUTLIER_SIGMAS, apply_phase_mask, is_outlier, off_pulse_mask, peer_scatter

# It takes this many channels to outvote a bad one.
_MIN_CHANNELS = 6
# This part of a channel's pulse power may differ from the mean profile.
_MAX_EVOLUTION_FRACTION = 0.01

# A channel's variance is compared with that of this many neighbours on each side.
_VARIANCE_NEIGHBOURS = 15
# Between these two ratios to its neighbours' variance, a change may be only the bandpass.
_MIN_LOUD_RATIO = 2.0
_MAX_DEAD_RATIO = 0.25

# Ripple is sought in at least this many harmonics, and again in at least this many of the lowest.
_MIN_RIPPLE_HARMONICS = 16
_MIN_LOW_HARMONICS = 4

# Noise does not reach this in a profile.
_MIN_SPIKE_SIGMAS = 6.0
# A spike also has to be this many times the other channels' peak, as they share profile evolution
# and jitter.
_MIN_RATIO_TO_PEERS = 2.0
# On the pulse, those other channels are this many neighbours on each side.
_SPIKE_NEIGHBOURS = 7
# This part of a channel's pulse may lie outside the gate.
_MAX_WING_FRACTION = 0.1
# By this part of its peak, a channel's pulse may differ from the others' at one phase.
_MAX_SHAPE_DIFFERENCE = 0.5
# The kurtosis of noise has a far longer tail than a Gaussian has, so its threshold is high.
_MIN_KURTOSIS_SIGMAS = 8.0

# A burst in a narrow part of the band has more channels than this.
_MAX_BLIP_CHANNELS = 16
# Blips have this part of the S/N² in the steps between channels. A wide scintle has less.
_MIN_STEP_SHARE = 0.2


class ChannelExcess(NamedTuple):
    """The factors (nchan,) by which channels are too noisy.

    shown: the part that a channel's variance shows. It is infinite for a dead channel.
    hidden: the part that its variance misses, such as ripple and spikes.
    """

    shown: np.ndarray
    hidden: np.ndarray


class BlipChannels(NamedTuple):
    """Channels that may hold blips on the pulse's track.

    is_blip: (nchan,) which they are.
    brightest_share: the part of the S/N² that is in the brightest eighth of the channels.
    """

    is_blip: np.ndarray
    brightest_share: float


def measure_channel_excess(pulse: Pulse) -> ChannelExcess:
    """Measure each channel's excess noise, with the pulse fitted and subtracted."""
    nchan = len(pulse.freqs)
    if nchan < _MIN_CHANNELS:
        return ChannelExcess(shown=np.ones(nchan), hidden=np.ones(nchan))
    usual_variance = stats.running_median(pulse.variance, _VARIANCE_NEIGHBOURS)
    max_log_ratio = OUTLIER_SIGMAS * float(
        stats.robust_std(np.log(pulse.variance / usual_variance))
    )
    loudness = _loud_excess(pulse, usual_variance, max_log_ratio)
    is_dead = pulse.variance < usual_variance * min(_MAX_DEAD_RATIO, np.exp(-max_log_ratio))

    variance = np.where(is_dead, usual_variance, pulse.variance)
    _, residuals = noise.fit_channels(pulse.scan.spectra, variance, pulse.amplitudes)
    return ChannelExcess(
        shown=np.where(is_dead, np.inf, loudness), hidden=_hidden_excess(pulse, pulse, residuals)
    )


def measure_off_pulse_excess(data: Pulse, guide: Pulse) -> np.ndarray:
    """Measure each channel's hidden excess (nchan,) off the pulse, in `data` that RFI dominates.

    No pulse can be fitted to such data. `guide`, from a cleaner form of them, shows where it is.
    """
    if len(data.freqs) < _MIN_CHANNELS:
        return np.ones(len(data.freqs))
    return _hidden_excess(data, guide, None)


def channel_snrs(pulse: Pulse) -> np.ndarray:
    """Each channel's S/N (nchan,) in the pulse's matched filter."""
    size = filters.filter_size(pulse.width)
    filtered = filters.matched_snr(pulse.scan.spectra[:, :size], size, pulse.noise_spectrum)
    nphase = filtered.shape[1]
    peak_bin = round(pulse.phase * nphase) % nphase
    return filtered[:, peak_bin] / np.sqrt(pulse.variance)


def find_blip_channels(snrs: np.ndarray) -> BlipChannels:
    """Find the few channels that hold most of the signal and end abruptly, from each one's S/N."""
    brightest = np.argsort(-snrs)[: min(len(snrs) // 8, _MAX_BLIP_CHANNELS)]
    # Noise adds 0.5 to each of these powers, and 2 to the square of each step.
    powers = np.maximum(snrs, 0) ** 2 - 0.5
    total_power = max(powers.sum(), 1)
    brightest_share = powers[brightest].sum() / total_power
    step_share = np.sum(np.diff(snrs) ** 2 - 2) / total_power

    is_blip = np.zeros(len(snrs), bool)
    if brightest_share > 0.5 and step_share > _MIN_STEP_SHARE:
        min_snr = _MIN_SPIKE_SIGMAS + _MIN_RATIO_TO_PEERS * abs(np.median(snrs))
        is_blip[brightest] = snrs[brightest] > min_snr
    return BlipChannels(is_blip, float(brightest_share))


def has_own_sweep(pulse: Pulse, snrs: np.ndarray, chosen: np.ndarray, dm: float) -> bool:
    """Whether runs of neighbouring `chosen` channels are clearly sharper at `dm` than at DM 0.

    A burst in a narrow part of the band is, and a blip is not. `snrs` is each channel's S/N.
    """
    nharm = len(pulse.signal_power)
    weights = snrs[chosen] / np.sqrt(pulse.variance[chosen])
    run_starts = np.flatnonzero(np.diff(np.flatnonzero(chosen), prepend=-2) > 1)
    scan = select_channels(pulse, chosen).scan.lowpass(nharm)

    def chi2_explained(trial_dm: float) -> float:
        """The fall in χ² from fitting one profile to each run."""
        runs = add_bands(scan.at(trial_dm).spectra * weights[:, None], run_starts)
        powers = fourier.power(runs) @ (1 / pulse.noise_spectrum[:nharm])
        return 2 * float(np.sum(powers / add_bands(snrs[chosen] ** 2, run_starts)))

    return chi2_explained(dm) - chi2_explained(0.0) > OUTLIER_SIGMAS**2


def _loud_excess(pulse: Pulse, usual_variance: np.ndarray, max_log_ratio: float) -> np.ndarray:
    """The excess of channels whose variance is far above their neighbours' `usual_variance`."""
    pulse_power = np.maximum(fourier.mean_power(pulse.scan.spectra) - pulse.variance, 0)
    ratios = pulse.variance / (usual_variance + _MAX_EVOLUTION_FRACTION * pulse_power)
    is_loud = (np.log(ratios) > max_log_ratio) & (ratios > _MIN_LOUD_RATIO)
    return np.where(is_loud, ratios, 1)


def _hidden_excess(data: Pulse, guide: Pulse, residuals: np.ndarray | None) -> np.ndarray:
    """The greatest excess (nchan,) that any of `_CHANNEL_TESTS` finds."""
    return np.max([test(data, guide, residuals) for test in _CHANNEL_TESTS], axis=0)


def _ripple_excess(data: Pulse, guide: Pulse, residuals: np.ndarray | None) -> np.ndarray:
    """Test for power off the pulse, in the pulse's own harmonics and in the lowest of them."""
    nharm = min(max(2 * len(guide.signal_power), _MIN_RIPPLE_HARMONICS), data.scan.nharm)
    mask = off_pulse_mask(guide, min(fourier.power_of_two(2 * nharm + 2), data.nbin))
    spectra = data.scan.spectra if residuals is None else residuals
    off_pulse = apply_phase_mask(spectra[:, :nharm], mask)
    pulse_power = fourier.power(data.scan.spectra[:, :nharm]) - fourier.power(off_pulse[:, :nharm])

    excess = np.ones(len(off_pulse))
    for count in {nharm, max(nharm // 8, _MIN_LOW_HARMONICS)}:
        levels = fourier.mean_power(off_pulse[:, :count]) / data.variance + 1e-30
        mean_pulse_power = np.maximum(pulse_power[:, :count], 0).mean(axis=1)
        allowance = _MAX_EVOLUTION_FRACTION * mean_pulse_power / data.variance
        ratios = levels / (max(stats.median(levels), 1e-30) + allowance)
        is_pulse_faint = allowance <= np.median(allowance)
        independent_count = count / np.mean(mask**4)
        is_bad = is_outlier(ratios, independent_count, peer_scatter(ratios[is_pulse_faint]))
        excess = np.maximum(excess, np.where(is_bad, ratios, 1))
    return excess


def _spike_excess(data: Pulse, guide: Pulse, residuals: np.ndarray | None) -> np.ndarray:
    """Test for one high spike off the pulse, for many lower ones, and for one on the pulse."""
    sigmas = np.sqrt(2 * data.variance * data.noise_spectrum.sum()).astype(np.float32)[:, None]
    mask = off_pulse_mask(guide, data.nbin)
    mask /= mask.max()
    profiles = fourier.to_profiles(data.scan.spectra, data.nbin) / sigmas
    profiles -= (profiles @ mask / mask.sum())[:, None]
    off_pulse = profiles * mask
    pulse_peaks = peak_at_any_scale(profiles - off_pulse)
    off_pulse_peaks = peak_at_any_scale(off_pulse)

    one_spike = _peak_excess(
        off_pulse_peaks, stats.median(off_pulse_peaks), _MAX_WING_FRACTION * pulse_peaks
    )

    squares = np.square(off_pulse, out=off_pulse)
    is_beyond_wings = off_pulse_peaks > 2 * _MAX_WING_FRACTION * pulse_peaks
    many_spikes = np.where(is_beyond_wings, _kurtosis_excess(squares, mask), 1)

    excess = np.maximum(one_spike, many_spikes)
    if residuals is None:
        return excess
    residual_peaks = peak_at_any_scale(fourier.to_profiles(residuals, data.nbin) / sigmas)
    usual_peaks = stats.running_median(residual_peaks, _SPIKE_NEIGHBOURS)
    on_pulse_spike = _peak_excess(residual_peaks, usual_peaks, _MAX_SHAPE_DIFFERENCE * pulse_peaks)
    return np.maximum(excess, on_pulse_spike)


def _peak_excess(peaks: np.ndarray, usual_peaks: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """The excess of channels whose highest peak stands far above the usual one. All are in σ.

    allowance: (nchan,) what a channel's own pulse may add to its peak.
    """
    max_peaks = np.maximum(_MIN_RATIO_TO_PEERS * usual_peaks, _MIN_SPIKE_SIGMAS) + allowance
    return np.where(peaks > max_peaks, (peaks / (usual_peaks + 1e-30)) ** 2, 1)


def _kurtosis_excess(squares: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The excess of channels whose kurtosis stands far above the others'.

    squares: (nchan, nbin) the squares of the profiles times the `mask` (nbin,).
    """
    variance = squares.sum(axis=1) / np.sum(mask**2) + 1e-12
    kurtosis = np.einsum("ct,ct->c", squares, squares) / np.sum(mask**4) / variance**2
    kurtosis -= stats.median(kurtosis)
    gaussian_error = np.sqrt(24 / np.sum(mask**4))
    error = max(gaussian_error, float(stats.robust_std(kurtosis)))
    return np.where(kurtosis > _MIN_KURTOSIS_SIGMAS * error, 1 + 2 * kurtosis, 1)


# Each test returns an excess (nchan,), and takes:
#   data: the channels to test.
#   guide: a pulse that shows which phases are off-pulse. It may be `data` itself.
#   residuals: (nchan, nharm) the spectra less the fitted pulse, or None if none could be fitted.
_CHANNEL_TESTS = (_ripple_excess, _spike_excess)
