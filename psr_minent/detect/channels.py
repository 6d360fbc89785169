"""The channel screen: what in each channel is neither noise nor the pulse.

Each test gives the factor (nchan,) by which a channel is noisier than its variance says.
"""

import numpy as np

from ..model import noise
from ..model.pulse import Pulse, select_channels
from ..numerics import filters, fourier, stats
from ..numerics.scan import add_bands
from .outliers import SIGMAS, masked, off_pulse_mask, outlying, peer_scatter

_EVOLUTION = 0.01  # the part of a channel's pulse power that may differ from the mean profile
_FEWEST = 6  # channels that can outvote a bad one
_LOUD, _DEAD = 2.0, 0.25  # the least change from the neighbours' variance that is not the bandpass
_SPIKE = 6.0  # σ that noise does not reach in a profile
_PEERS = 2.0  # times the other channels' peak, as evolution and jitter are shared
_WINGS = 0.1  # of a channel's pulse may lie outside the gate
_OWN_PEAK = 0.5  # and by this much its shape may differ from the others' at one phase
_KURTOSIS = 8.0  # errors; its tail is far longer than a Gaussian's
_MOST_BLIPS = 16  # channels; a burst in a narrow part of the band has more
_ABRUPT_SHARE = 0.2  # of the S/N², in the steps between channels; a wide scintle has less


def beside_pulse(data: Pulse, guide: Pulse) -> np.ndarray:
    """The excess off the pulse that `guide` shows, for `data` that RFI dominates."""
    if len(data.freqs) < _FEWEST:
        return np.ones(len(data.freqs))
    return np.maximum(_ripple(data, guide, data.scan.spectra), _spikes(data, guide, None))


def around_pulse(pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
    """The excess that the variance shows, infinite for a dead channel, and the excess it hides."""
    if len(pulse.freqs) < _FEWEST:
        return np.ones(len(pulse.freqs)), np.ones(len(pulse.freqs))
    usual = stats.running_median(pulse.variance, 15)
    limit = SIGMAS * float(stats.robust_std(np.log(pulse.variance / usual)))
    signal = np.maximum(fourier.mean_power(pulse.scan.spectra) - pulse.variance, 0)
    loud = pulse.variance / (usual + _EVOLUTION * signal)
    loud = np.where((np.log(loud) > limit) & (loud > _LOUD), loud, 1)
    dead = pulse.variance < usual * min(_DEAD, np.exp(-limit))
    variance = np.where(dead, usual, pulse.variance)
    _, residuals = noise.fit_channels(pulse.scan.spectra, variance, pulse.amplitudes)
    hidden = np.maximum(_ripple(pulse, pulse, residuals), _spikes(pulse, pulse, residuals))
    return np.where(dead, np.inf, loud), hidden


def possible_blips(snrs: np.ndarray) -> tuple[np.ndarray, float]:
    """Which channels (nchan,) hold most of the signal and end abruptly, by the S/N of each.

    Also returns the share of the S/N² in the brightest eighth of the channels.
    """
    brightest = np.argsort(-snrs)[: min(len(snrs) // 8, _MOST_BLIPS)]
    powers = np.maximum(snrs, 0) ** 2 - 0.5  # less what noise gives
    total = max(powers.sum(), 1)
    share, steps = powers[brightest].sum() / total, np.sum(np.diff(snrs) ** 2 - 2) / total
    found = np.zeros(len(snrs), bool)
    if share > 0.5 and steps > _ABRUPT_SHARE:
        found[brightest] = snrs[brightest] > _SPIKE + _PEERS * abs(np.median(snrs))
    return found, float(share)


def is_swept(pulse: Pulse, snrs: np.ndarray, chosen: np.ndarray, dm: float) -> bool:
    """Whether runs of `chosen` neighbours are clearly sharper at `dm` than at DM 0.

    A burst in a narrow part of the band is, and a blip is not. `snrs` is each channel's S/N.
    """
    count = len(pulse.signal_power)
    weights = snrs[chosen] / np.sqrt(pulse.variance[chosen])
    starts = np.flatnonzero(np.diff(np.flatnonzero(chosen), prepend=-2) > 1)
    scan = select_channels(pulse, chosen).scan.lowpass(count)

    def chi2_fall(trial: float) -> float:
        runs = add_bands(scan.at(trial).spectra * weights[:, None], starts)
        powers = fourier.power(runs) @ (1 / pulse.noise_spectrum[:count])
        return 2 * float(np.sum(powers / add_bands(snrs[chosen] ** 2, starts)))

    return chi2_fall(dm) - chi2_fall(0.0) > SIGMAS**2


def channel_snrs(pulse: Pulse) -> np.ndarray:
    """Each channel's S/N (nchan,) in the pulse's matched filter."""
    size = filters.filter_size(pulse.width)
    snrs = filters.matched(pulse.scan.spectra[:, :size], size, pulse.noise_spectrum)
    at = round(pulse.phase * snrs.shape[1]) % snrs.shape[1]
    return snrs[:, at] / np.sqrt(pulse.variance)


def _ripple(data: Pulse, guide: Pulse, residuals: np.ndarray) -> np.ndarray:
    """Power off the pulse, at the pulse's own harmonics and at the lowest of them."""
    count = min(max(2 * len(guide.signal_power), 16), data.scan.nharm)
    off = off_pulse_mask(guide, min(fourier.power_of_two(2 * count + 2), data.nbin))
    quiet = masked(residuals[:, :count], off)
    on = fourier.power(data.scan.spectra[:, :count]) - fourier.power(quiet[:, :count])
    excess = np.ones(len(quiet))
    for size in {count, max(count // 8, 4)}:
        level = fourier.mean_power(quiet[:, :size]) / data.variance + 1e-30
        allowed = _EVOLUTION * np.maximum(on[:, :size], 0).mean(axis=1) / data.variance
        ratio = level / (max(stats.median(level), 1e-30) + allowed)
        scatter = peer_scatter(ratio[allowed <= np.median(allowed)])
        bad = outlying(ratio, size / np.mean(off**4), scatter)
        excess = np.maximum(excess, np.where(bad, ratio, 1))
    return excess


def _spikes(data: Pulse, guide: Pulse, residuals: np.ndarray | None) -> np.ndarray:
    """One high spike off the pulse, or many lower ones; or one on it, given the `residuals`."""
    sigma = np.sqrt(2 * data.variance * data.noise_spectrum.sum()).astype(np.float32)[:, None]
    off = off_pulse_mask(guide, data.nbin)
    off /= off.max()
    whole = fourier.to_profiles(data.scan.spectra, data.nbin) / sigma
    whole -= (whole @ off / off.sum())[:, None]
    beside = whole * off
    own, peaks = stats.peak_at_any_scale(whole - beside), stats.peak_at_any_scale(beside)
    excess = _outstanding(peaks, stats.median(peaks), _WINGS * own)

    beside *= beside
    level = beside.sum(axis=1) / np.sum(off**2) + 1e-12
    kurtosis = np.einsum("ct,ct->c", beside, beside) / np.sum(off**4) / level**2
    kurtosis -= stats.median(kurtosis)
    error = max(np.sqrt(24 / np.sum(off**4)), float(stats.robust_std(kurtosis)))
    spiky = (kurtosis > _KURTOSIS * error) & (peaks > 2 * _WINGS * own)
    excess = np.maximum(excess, np.where(spiky, 1 + 2 * kurtosis, 1))
    if residuals is None:
        return excess
    peaks = stats.peak_at_any_scale(fourier.to_profiles(residuals, data.nbin) / sigma)
    return np.maximum(excess, _outstanding(peaks, stats.running_median(peaks, 7), _OWN_PEAK * own))


def _outstanding(peaks: np.ndarray, usual: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    spiky = peaks > np.maximum(_PEERS * usual, _SPIKE) + allowed
    return np.where(spiky, (peaks / (usual + 1e-30)) ** 2, 1)
