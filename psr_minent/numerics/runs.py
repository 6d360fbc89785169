"""Sums and tests over runs of neighbouring samples, along the last axis.

scipy.ndimage has running sums and dilation too, but importing it takes longer than most
measurements.
"""

import numpy as np

# Runs are joined in pairs into longer ones for as long as there are this many.
_MIN_RUNS_TO_CLIP = 8
_MIN_RUNS_TO_SEARCH = 16


def running_sum(values: np.ndarray, half: int) -> np.ndarray:
    """The sum of each value and its `half` neighbours on each side. The last axis wraps."""
    wrapped = values.take(np.arange(-half - 1, values.shape[-1] + half), axis=-1, mode="wrap")
    cumulative = wrapped.cumsum(axis=-1)
    length = 2 * half + 1
    return cumulative[..., length:] - cumulative[..., :-length]


def dilate(mask: np.ndarray, reach: int) -> np.ndarray:
    """Widen a mask by `reach` samples on each side. The last axis wraps."""
    return running_sum(mask, reach) > 0


def clip_at_all_scales(values: np.ndarray, level: float) -> np.ndarray:
    """Clip `values` (..., n) of unit noise so that no run of 1, 2, 4, ... passes `level` σ.

    The runs do not overlap: each is a pair of those of the scale below, as in a Haar transform.
    """
    clipped = np.clip(values, -level, level)

    # Going up the scales, note by how much the mean of each run is over its limit.
    excesses = []
    means = clipped
    run_length = 1
    while means.shape[-1] >= _MIN_RUNS_TO_CLIP:
        run_length *= 2
        limit = level / run_length**0.5
        pair_means = _pair_sums(means) / 2
        means = np.clip(pair_means, -limit, limit)
        excesses.append(pair_means - means)

    # Coming down, hand each run's excess to its two halves, and at last to the samples.
    while excesses:
        excess = np.repeat(excesses.pop(), 2, axis=-1)
        if excesses:
            excesses[-1][..., : excess.shape[-1]] += excess
        else:
            clipped[..., : excess.shape[-1]] -= excess
    return clipped


def peak_at_any_scale(values: np.ndarray, max_run: float = np.inf) -> np.ndarray:
    """The highest |S/N| (...) of any run of 1, 2, 4, ... `max_run` samples.

    values: (..., n), of unit noise.
    """
    peak = abs(values).max(axis=-1)
    run_length = 1
    while values.shape[-1] >= _MIN_RUNS_TO_SEARCH and run_length < max_run:
        run_length *= 2
        values = _pair_sums(values) * 0.5**0.5
        peak = np.maximum(peak, abs(values).max(axis=-1))
    return peak


def _pair_sums(values: np.ndarray) -> np.ndarray:
    """Add neighbours in pairs, from (..., n) to (..., n // 2). An odd last value is dropped."""
    stop = 2 * (values.shape[-1] // 2)
    return values[..., :stop:2] + values[..., 1:stop:2]
