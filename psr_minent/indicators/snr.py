"""pdmp's statistic: the best boxcar S/N of the profile, summed with the file's weights.

See "The other indicators" in docs/method.md, and "`snr` and pdmp" in docs/indicators.md.
Widths here are those of boxcars, in bins.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.pulse import Pulse, weigh_channels
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from .base import Indicator, IndicatorFit, IndicatorSettings
from .profile_statistic import Bootstrap, fit_profiles

# This is pdmp's ratio between one width and the next.
_WIDTH_RATIO = 1.5
# The baseline is the faintest stretch of 1 over this, or 40%, of the turn.
_BASELINES_PER_TURN = 2.5

# A width could win in other noise if its S/N is within this many σ of this fraction of the best.
_RIVAL_SIGMAS = 2
_RIVAL_SNR_FRACTION = 0.97
# This many bins across a boxcar are enough to simulate how its optimum wanders.
_MIN_BINS_PER_BOXCAR = 24
# The simulated profiles also keep this many bins for each harmonic that holds signal.
_MIN_BINS_PER_HARMONIC = 4


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit:
    """Find the DM of highest S/N."""
    scan = weigh_channels(pulse, pulse.weights)
    sigma = _pdmp_sigma(pulse, scan)
    widths = _boxcar_widths(scan.nbin)
    statistic = partial(_best_snr, sigma=sigma, widths=widths)
    peak, err = fit_profiles(pulse, settings, scan, statistic, _bootstrap)

    best_profile = scan.profiles(np.array([peak.dm]))[0]
    snrs = _boxcar_snrs(best_profile, sigma, widths)
    details = {"snr": float(snrs.max()), "width_bins": widths[int(snrs.argmax())]}
    return IndicatorFit(peak=peak, err=err, details=details)


def _boxcar_widths(nbin: int) -> list[int]:
    """The widths that pdmp tries: 1, 2, 3, 4, 6, 9, ... up to half a turn."""
    widths = [1, 2]
    while int(_WIDTH_RATIO * widths[-1]) <= nbin // 2:
        widths.append(int(_WIDTH_RATIO * widths[-1]))
    return widths


def _best_snr(profiles: np.ndarray, sigma: float, widths: list[int]) -> np.ndarray:
    """The S/N (...) of each of the `profiles` (..., nbin), at its best width and phase."""
    return _boxcar_snrs(profiles, sigma, widths).max(axis=0)


def _boxcar_snrs(profiles: np.ndarray, sigma: float, widths: list[int]) -> np.ndarray:
    """The best S/N (nwidth, ...) at each width, of `profiles` (..., nbin) with noise `sigma`."""
    nbin = profiles.shape[-1]
    cumulative = _cumulative_sums(profiles)
    baseline_width = int(nbin / _BASELINES_PER_TURN + 0.5)
    baseline = _boxcar_sums(cumulative, baseline_width, nbin).min(axis=0) / baseline_width

    snrs = []
    for width in widths:
        signal = _boxcar_sums(cumulative, width, nbin).max(axis=0) - width * baseline
        snrs.append(signal / (sigma * np.sqrt(width * (1 + width / nbin))))
    return np.array(snrs)


def _cumulative_sums(profiles: np.ndarray) -> np.ndarray:
    """Cumulative sums over a turn and a half, from 0, with the bins along the first axis."""
    bins = np.moveaxis(profiles, -1, 0)
    sums = np.concatenate([np.zeros_like(bins[:1]), bins, bins[: len(bins) // 2]])
    return np.cumsum(sums, axis=0, out=sums)


def _boxcar_sums(cumulative: np.ndarray, width: int, nbin: int) -> np.ndarray:
    """The sums (nbin, ...) of `width` bins from each bin onwards, given `_cumulative_sums`."""
    return cumulative[width : width + nbin] - cumulative[:nbin]


def _pdmp_sigma(pulse: Pulse, scan: WeightedScan) -> float:
    """The noise in a bin of the summed profile, as pdmp would estimate it.

    pdmp judges each row alone, so what repeats from row to row counts as averaging down too.
    """
    variance = _off_pulse_sigma(fourier.to_profiles(scan.spectra, scan.nbin)) ** 2
    random_variance = min(2 * pulse.noise_spectrum.sum(), variance)
    repeating_variance = variance - random_variance
    return float(np.sqrt(random_variance + repeating_variance / pulse.effective_rows))


def _off_pulse_sigma(channels: np.ndarray) -> float:
    """The noise in the sum of `channels` (nchan, nbin), from the faintest half turn of each."""
    nchan, nbin = channels.shape
    half_turn = nbin // 2
    starts = _boxcar_sums(_cumulative_sums(channels), half_turn, nbin).argmin(axis=0)
    wrapped = np.concatenate([channels, channels[:, :half_turn]], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(wrapped, half_turn, axis=1)
    variances = windows[np.arange(nchan), starts].var(axis=1, ddof=1, dtype=float)
    return float(np.sqrt(variances.sum())) + 1e-30


def _bootstrap(pulse: Pulse, faintness: float) -> Bootstrap:
    """The S/N with only the widths that could win, and in as few bins as resolve them."""
    scan = weigh_channels(pulse, pulse.weights)
    sigma = faintness * np.sqrt(2 * pulse.noise_spectrum.sum())
    widths = _boxcar_widths(scan.nbin)
    profile = fourier.to_profiles(scan.spectra.sum(axis=0), scan.nbin)
    snrs = _boxcar_snrs(profile, sigma, widths)
    min_rival_snr = _RIVAL_SNR_FRACTION * snrs.max() - _RIVAL_SIGMAS
    rival_widths = [width for width, snr in zip(widths, snrs) if snr >= min_rival_snr]

    max_scrunch = min(
        rival_widths[0] / _MIN_BINS_PER_BOXCAR,
        scan.nbin / (_MIN_BINS_PER_HARMONIC * len(pulse.signal_power)),
    )
    # This is the largest power of two that is no more than `max_scrunch`, or else 1.
    scrunch = max(fourier.power_of_two(max_scrunch + 1e-6) // 2, 1)
    scrunched_widths = [round(width / scrunch) for width in rival_widths]
    nbin = scan.nbin // scrunch
    return Bootstrap(
        scan=replace(scan.lowpass(fourier.harmonic_count(nbin)), nbin=nbin),
        statistic=partial(_best_snr, sigma=sigma, widths=scrunched_widths),
    )


INDICATOR = Indicator(fit, label="boxcar S/N")
