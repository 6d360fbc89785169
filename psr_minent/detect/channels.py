"""Interference in the sum of the rows: bad channels, lone harmonics and signals at DM 0."""

import numpy as np

from ..model import noise
from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.scan import Scan
from .outliers import SIGMAS, masked, off_pulse_mask, outlying, peer_scatter, weight_for

_EVOLUTION = 0.01  # the part of a channel's pulse power that may differ from the mean profile


def channel_weights(pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
    """Factors (nchan,) for the weights, and the part of each that the variance does not show."""
    nchan = len(pulse.freqs)
    if nchan < 6:
        return np.ones(nchan), np.ones(nchan)
    usual = stats.running_median(pulse.variance, 15)
    scatter = float(stats.robust_std(np.log(pulse.variance / usual)))
    signal = np.maximum(fourier.mean_power(pulse.scan.spectra) - pulse.variance, 0)
    loud = pulse.variance / (usual + _EVOLUTION * signal)
    loud = np.where((np.log(loud) > SIGMAS * scatter) & (loud > 2), loud, 1)

    count = min(max(2 * len(pulse.signal), 16), pulse.scan.nharm)
    spectra = np.ascontiguousarray(pulse.scan.spectra[:, :count])
    off = off_pulse_mask(pulse, min(fourier.power_of_two(2 * count + 2), pulse.nbin))
    _, residuals = noise.fit_channels(spectra, pulse.variance, pulse.amplitudes)
    quiet = masked(residuals, off)
    on = np.maximum(fourier.power(spectra) - fourier.power(quiet[:, :count]), 0)
    hidden = np.ones(nchan)
    for size in {count, max(count // 8, 4)}:
        level = fourier.mean_power(quiet[:, :size]) / pulse.variance + 1e-30
        allowed = _EVOLUTION * on[:, :size].mean(axis=1) / pulse.variance
        ratio = level / (max(stats.median(level), 1e-30) + allowed)
        bad = outlying(
            ratio, size / np.mean(off**4), peer_scatter(ratio[allowed <= np.median(allowed)])
        )
        hidden = np.maximum(hidden, np.where(bad, ratio, 1))
    factors = weight_for(loud * hidden)
    if np.unique(pulse.freqs[factors > 0]).size < 2:
        return np.ones(nchan), np.ones(nchan)
    return factors, hidden


def lone_channel(pulse: Pulse) -> int | None:
    """The channel that the whole "pulse" comes from, if the others do not share its profile.

    Interference in one channel fits any DM, and `channel_weights` would spare it as a scintle.
    """
    count = len(pulse.signal)
    scan, colour = pulse.matched, pulse.colour[:count]
    spectra = scan.spectra[:, :count] / np.sqrt(colour / 2)  # so that powers are S/N² × variance
    own = fourier.power(spectra).sum(axis=1) - 2 * count * scan.variance
    top = int(own.argmax())
    strong = own[top] > scan.variance[top] * (50 + 10 * count**0.5)
    if len(own) < 6 or not strong or own[top] < 0.2 * own.sum():
        return None
    needed = np.interp(np.sqrt(own[top] / scan.variance[top]), [20, 50], [3.5, SIGMAS])
    purity, probe = own[top] / fourier.power(spectra[top]).sum(), spectra[top].conj()
    others = np.arange(len(own)) != top
    for weights in (pulse.amplitudes / pulse.variance * others, pulse.variance**-0.5 * others):
        rest = weights @ pulse.scan.spectra[:, :count]
        rest /= np.sqrt(colour / 2 * (weights**2 @ pulse.variance)) + 1e-300
        shared = (rest @ probe).real / np.linalg.norm(probe)
        signal = fourier.power(rest).sum() - 2 * count - 6 * count**0.5
        if shared > needed and shared**2 > 0.4 * purity * signal:
            return None
    return top


def without_undispersed(rows: Scan) -> Scan:
    """The data less whatever profile all channels share at DM 0, scaled to each."""
    spectra = np.ascontiguousarray(rows.at(0.0).spectra)
    variance = fourier.mean_power(spectra).astype(float) + 1e-30
    amplitudes = np.sqrt(variance)
    for _ in range(3):
        amplitudes, residuals = noise.fit_channels(spectra, variance, amplitudes)
    return Scan(residuals, rows.slopes, 0.0, rows.nbin)
