"""Samples of a time series that hold numbers but no sky: lost packets, padding and spikes."""

import numpy as np

from ..numerics import stats

_PADDING_PROBES = 64  # channels in which padding is looked for
_MIN_RUN_ODDS = 25.0  # minus the log of the chance that noise repeats one value for a whole run
_SPIKE_SIGMAS = 4.0
_MIN_SIGN_CHANGES = 6  # more than a pulse and a few lost packets give one spectrum
_MIN_SIGN_CHANGE_FRACTION = 0.03  # of the channels


def dropouts(samples: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Which samples (nchan, n) are in runs of one value under `level`, as lost packets are."""
    same = samples[:, 1:] == samples[:, :-1]
    rates = same[:, :: 1 + same.shape[1] // 256].mean(axis=1) if same.size else np.ones(1)
    varying = rates[rates < 1]
    chance = np.median(varying) if varying.size else 1
    half = int(_MIN_RUN_ODDS / -np.log(np.clip(chance, 1e-3, 0.9))) // 2
    same &= samples[:, 1:] < level
    runs = stats.dilate(~stats.dilate(~np.pad(same, ((0, 0), (1, 1))), half), half)
    return runs[:, 1:] | runs[:, :-1]


def padding_of(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Times at which no `live` channel of `samples` (nchan, n) changes, as in a filled gap."""
    channels = np.flatnonzero(live)
    probes = channels[:: max(len(channels) // _PADDING_PROBES, 1)]
    run = 1 + 64 // max(len(probes), 1)  # longer than chance gives one-bit data
    times = np.arange(samples.shape[1] - 1)  # at which the next sample may be the same
    for channel in probes:
        times = times[samples[channel, times + 1] == samples[channel, times]]
        if len(times) < run:
            return np.zeros(0, int)
    same = np.zeros(samples.shape[1] - 1)
    same[times] = 1
    starts = np.convolve(same, np.ones(run), "valid") == run
    return np.flatnonzero(np.convolve(starts, np.ones(run + 1)))


def scrambled(spectra: np.ndarray) -> np.ndarray:
    """Times at which `spectra` (time, nchan), of unit noise, swing far up and down the band.

    An interferometer sees broad-band RFI so, as its fringes change sign from channel to channel.
    No pulse goes below the baseline, and the zero-DM filter sees no mean to subtract.
    """
    times, channels = np.nonzero(abs(spectra) > _SPIKE_SIGMAS)
    is_up = spectra[times, channels] > 0
    changes = (is_up[1:] != is_up[:-1]) & (times[1:] == times[:-1])
    counts = np.bincount(times[1:][changes], minlength=len(spectra))
    needed = max(_MIN_SIGN_CHANGES, _MIN_SIGN_CHANGE_FRACTION * spectra.shape[1])
    return np.flatnonzero(counts >= needed)
