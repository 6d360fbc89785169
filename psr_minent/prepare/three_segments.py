"""The three-segment RFI removal of Shen & Xu, which is `--clean paper`.

See "RFI" in docs/detection.md.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from ..observation import LazyData, Observation

_SLICE_SAMPLES = 2**25  # About this many samples of a time series are judged together.
_RFI_SIGMAS = 3  # This is the paper's level, both for samples and for their sums.


def clean_observation(obs: Observation) -> Observation:
    """An observation whose rows, or long slices of a time series, are cleaned as they are read."""
    _, nchan, nbin = obs.shape
    nslice = math.ceil(nchan * nbin / _SLICE_SAMPLES) if obs.period is None else 1
    slice_length = math.ceil(nbin / nslice)

    @functools.lru_cache(maxsize=1)
    def clean_slice(row: int, start: int) -> np.ndarray:
        return _read_cleaned(obs, row, start, min(start + slice_length, nbin))

    def read(row: int, start: int, stop: int) -> np.ndarray:
        parts = []
        for origin in range(start - start % slice_length, stop, slice_length):
            parts.append(clean_slice(row, origin)[:, max(start - origin, 0) : stop - origin])
        return np.hstack(parts)

    return replace(obs, data=LazyData(shape=obs.shape, read=read))


def _read_cleaned(obs: Observation, row: int, start: int, stop: int) -> np.ndarray:
    """Read and clean a slice (nchan, stop - start) of a time series, or a whole folded row."""
    samples = obs.row(row, start, stop)
    samples = np.array(samples, np.result_type(samples.dtype, np.float32))
    by_frequency = np.argsort(obs.freqs[row])
    channels = by_frequency[obs.weights[row, by_frequency] > 0]
    if not channels.size:
        return samples
    if obs.period is None:
        samples[channels] = clean_by_thirds(samples[channels])
        return samples

    # Judge the row as the telescope saw it, since a dedispersed pulse would pass for RFI.
    nbin = obs.shape[2]
    lags = np.rint(obs.delays(row, 0.0)[channels] / obs.tsamp[row]).astype(int)
    as_received = channels[:, None], (np.arange(nbin) + lags[:, None]) % nbin
    baselines = np.median(samples[channels], axis=1, keepdims=True)
    samples[as_received] = clean_by_thirds(samples[as_received] - baselines)
    return samples


def clean_by_thirds(samples: np.ndarray) -> np.ndarray:
    """Copy `samples` (nchan, nsamp), with their median in place of RFI.

    Only samples above 3σ count. A moment is RFI if their sum stands 3σ high in every third of the
    band; then a channel is, if it does so in every third of the time.
    """
    is_finite = np.isfinite(samples)
    median = np.median(samples[is_finite]) if is_finite.any() else 0.0
    samples = np.where(is_finite, samples, median)
    excess = np.where(samples > median + _RFI_SIGMAS * samples.std(), samples - median, 0)

    is_bad_time = _is_high_in_all_thirds(excess)
    samples[:, is_bad_time] = median
    excess[:, is_bad_time] = 0

    is_bad_channel = _is_high_in_all_thirds(excess.T)
    samples[is_bad_channel] = median
    return samples


def _is_high_in_all_thirds(excess: np.ndarray) -> np.ndarray:
    """Which columns (n,) of `excess` (m, n) have a sum that stands out in each third of it."""
    sums = np.array([third.sum(axis=0) for third in np.array_split(excess, 3)])
    thresholds = sums.mean(axis=1, keepdims=True) + _RFI_SIGMAS * sums.std(axis=1, keepdims=True)
    return (sums > thresholds).all(axis=0)
