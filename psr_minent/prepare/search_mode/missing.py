"""Find samples of a time series that hold numbers but no sky: lost packets, padding and spikes.

See "RFI" in docs/detection.md.
"""

import numpy as np

from ...numerics import stats
from ...numerics.runs import dilate, running_sum

# A run of one value is a dropout if noise would give it with a chance of under exp(−this).
_MIN_RUN_LOG_ODDS = 25.0
# The chance that a sample repeats is measured at up to this many times, and kept within limits.
_REPEAT_PROBES = 256
_MIN_REPEAT_CHANCE = 1e-3
_MAX_REPEAT_CHANCE = 0.9

_PADDING_PROBES = 64  # Padding is looked for in about this many channels.
_PADDING_REPEATS = 64  # It needs more repeats, over all of those, than chance gives one-bit data.

_SPIKE_SIGMAS = 4.0  # A sample this far from the baseline, on either side, is a spike.
_MIN_SIGN_CHANGES = 6  # A pulse and a few lost packets give one spectrum's spikes fewer than this.
_MIN_SIGN_CHANGE_FRACTION = 0.03  # The changes also have to reach this part of the channels.

_SWING_PROBES = 32  # Loud fringes are looked for in about this many channels.
_MIN_SWING_RATIO = 1.5  # They go this many times a usual spectrum's spread to each side.


def find_dropouts(samples: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Which `samples` (nchan, n) are in long runs of one value, as those of lost packets are.

    ceiling: (nchan, 1). Only values under it count.
    """
    repeats = samples[:, 1:] == samples[:, :-1]
    chance = np.clip(_repeat_chance(repeats), _MIN_REPEAT_CHANCE, _MAX_REPEAT_CHANCE)
    half_run = int(_MIN_RUN_LOG_ODDS / -np.log(chance)) // 2
    repeats &= samples[:, 1:] < ceiling
    # Erosion and then dilation (a morphological opening) leave only the long runs of repeats.
    eroded = ~dilate(~np.pad(repeats, ((0, 0), (1, 1))), half_run)
    in_long_run = dilate(eroded, half_run)
    # A repeat lies between two samples, and marks both.
    return in_long_run[:, 1:] | in_long_run[:, :-1]


def _repeat_chance(repeats: np.ndarray) -> float:
    """How often a typical channel that varies repeats a value, from `repeats` (nchan, n)."""
    if not repeats.size:
        return 1.0
    stride = 1 + repeats.shape[1] // _REPEAT_PROBES
    rates = repeats[:, ::stride].mean(axis=1)
    varying_rates = rates[rates < 1]
    return float(np.median(varying_rates)) if varying_rates.size else 1.0


def find_padding(samples: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """The times at which no live channel of `samples` (nchan, n) changes, as in a filled gap."""
    channels = np.flatnonzero(is_live)
    probes = channels[:: max(len(channels) // _PADDING_PROBES, 1)]
    min_run = 1 + _PADDING_REPEATS // max(len(probes), 1)

    # Narrow down the times at which the next sample is the same. Real data soon leave none.
    times = np.arange(samples.shape[1] - 1)
    for channel in probes:
        times = times[samples[channel, times + 1] == samples[channel, times]]
        if len(times) < min_run:
            return np.zeros(0, int)

    repeats = np.zeros(samples.shape[1] - 1)
    repeats[times] = 1
    starts_run = np.convolve(repeats, np.ones(min_run), "valid") == min_run
    return np.flatnonzero(np.convolve(starts_run, np.ones(min_run + 1)))


def find_loud_fringes(samples: np.ndarray) -> np.ndarray:
    """The times at which raw `samples` (nchan, n) swing far up and down the band.

    Unlike `find_fringes` it needs no noise level, so it can keep them out of that measurement.
    """
    probes = samples[:: max(len(samples) // _SWING_PROBES, 1)]
    deviations = np.nan_to_num(probes - stats.median(probes)[:, None], posinf=0, neginf=0)
    scales = abs(deviations).mean(axis=1, keepdims=True)
    ordered = np.sort(deviations / np.where(scales > 0, scales, 1), axis=0)
    octile = len(ordered) // 8
    lows, highs = ordered[octile], ordered[-1 - octile]
    min_swing = _MIN_SWING_RATIO * float(stats.median(highs - lows))
    # The usual spread may be 0 if the samples have very few values.
    return np.flatnonzero((np.minimum(highs, -lows) > min_swing) & (min_swing > 0))


def bridge_gaps(spectra: np.ndarray, reach: int) -> None:
    """Give each NaN of `spectra` (time, nchan) the mean of its channel within `reach` samples.

    That presumes no DM. If nothing is within reach, it gets the baseline of 0.
    """
    is_missing = np.isnan(spectra)
    spectra[is_missing] = 0
    if reach:
        ends = (reach, reach), (0, 0)
        sums, counts = (
            running_sum(np.pad(values, ends).T, reach).T[reach:-reach][is_missing]
            for values in (spectra, (~is_missing).astype(np.float32))
        )
        spectra[is_missing] = sums / np.maximum(counts, 1)


def find_fringes(spectra: np.ndarray) -> np.ndarray:
    """The times at which `spectra` (time, nchan), of unit noise, swing far up and down the band.

    An interferometer sees broad-band RFI so, as its fringes change sign from channel to channel.
    No pulse goes below the baseline, and the zero-DM filter sees no mean to subtract.
    """
    times, channels = np.nonzero(abs(spectra) > _SPIKE_SIGMAS)
    is_positive = spectra[times, channels] > 0
    changes_sign = (is_positive[1:] != is_positive[:-1]) & (times[1:] == times[:-1])
    sign_changes = np.bincount(times[1:][changes_sign], minlength=len(spectra))
    min_changes = max(_MIN_SIGN_CHANGES, _MIN_SIGN_CHANGE_FRACTION * spectra.shape[1])
    return np.flatnonzero(sign_changes >= min_changes)
