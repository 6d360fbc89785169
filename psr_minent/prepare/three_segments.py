"""`--clean paper`: the three-segment interference removal of Shen & Xu."""

import functools
from dataclasses import replace

import numpy as np

from ..observation import LazyData, Observation

_SLICE = 2**25  # samples of a time series that are judged together
_SIGMAS = 3  # the paper's level, for samples and for their sums


def three_segments(samples: np.ndarray) -> np.ndarray:
    """A copy of (nchan, nsamp) with the median in place of interference.

    Only samples above 3σ count. A moment is interference if their sum stands 3σ high in every
    third of the band; then a channel is, if it does so in every third of the time.
    """
    finite = np.isfinite(samples)
    level = np.median(samples[finite]) if finite.any() else 0.0
    cleaned = np.where(finite, samples, level)
    bright = np.where(cleaned > level + _SIGMAS * cleaned.std(), cleaned - level, 0)
    for kept, summed in ((cleaned, bright), (cleaned.T, bright.T)):
        sums = np.array([third.sum(axis=0) for third in np.array_split(summed, 3)])
        marked = (
            sums > sums.mean(axis=1, keepdims=True) + _SIGMAS * sums.std(axis=1, keepdims=True)
        ).all(0)
        kept[:, marked], summed[:, marked] = level, 0
    return cleaned


def cleaned(obs: Observation) -> Observation:
    """`obs` with each row, or each long slice of a time series, cleaned as it is read."""
    _, nchan, nbin = obs.shape
    length = nbin if obs.period is not None else -(-nbin // -(-nchan * nbin // _SLICE))

    @functools.lru_cache(maxsize=1)
    def piece(row: int, start: int) -> np.ndarray:
        samples = obs.row(row, start, min(start + length, nbin))
        order = np.argsort(obs.freqs[row])
        used = order[obs.weights[row, order] > 0]
        out = np.array(samples, np.result_type(samples.dtype, np.float32))
        if used.size and obs.period is None:
            out[used] = three_segments(out[used])
        elif used.size:  # as the telescope saw it: a dedispersed pulse would pass for interference
            lags = np.rint(obs.delays(row, 0.0)[used] / obs.tsamp[row]).astype(int)
            index = used[:, None], (np.arange(nbin) + lags[:, None]) % nbin
            out[index] = three_segments(out[index] - np.median(out[used], axis=1, keepdims=True))
        return out

    def read(row: int, start: int, stop: int) -> np.ndarray:
        origins = range(start - start % length, stop, length)
        return np.hstack([piece(row, at)[:, max(start - at, 0) : stop - at] for at in origins])

    return replace(obs, data=LazyData(obs.shape, read))
