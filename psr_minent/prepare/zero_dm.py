"""The zero-DM filter for search-mode data, which acts only where the channels rise together."""

import numpy as np

from ..numerics import stats

_SIGMAS = 5.0  # of the channels' mean, over any span of time
_FEWEST = 8  # channels; the mean of fewer is too much each one's own
_MOST_SPARED = 0.6  # of the channels: where the pulse is in more, the rest give no mean


def subtract_common(
    samples: np.ndarray, live: np.ndarray, spared: np.ndarray | None = None
) -> np.ndarray:
    """Take the channels' mean out of `samples` (nchan, n), of unit noise, where it stands out.

    live: (nchan,) the channels with data. spared: (nchan, n) samples that may hold the pulse.
    Returns the mean as it was, (n,), in units of its noise.
    """
    seen = samples if spared is None else np.where(spared, 0, samples)
    counted = live[:, None] if spared is None else live[:, None] & ~spared
    counts = np.maximum(counted.sum(axis=0), 1)
    common = seen.sum(axis=0) * (counts > (1 - _MOST_SPARED) * live.sum()) / np.sqrt(counts)
    strong = common != stats.clip_at_all_scales(common, _SIGMAS)
    if live.sum() < _FEWEST or not strong.any():
        return common
    strong = stats.dilate(strong, 2)
    at = np.flatnonzero(strong)
    mean = (common / np.sqrt(counts)).astype(np.float32)[at]
    first = np.diff(at, prepend=-2) > 1
    starts, event = np.flatnonzero(first), np.cumsum(first) - 1

    # Each event has a spectrum of its own, which is fitted as far as it stands out of the noise.
    used = np.broadcast_to(counted, samples.shape)[:, at]
    norms = np.add.reduceat(used * mean**2, starts, axis=1) + 1e-12
    change = np.add.reduceat(seen[:, at] * mean, starts, axis=1) / norms - (norms > 2e-12)
    scatter = (change**2 * norms)[live].mean(axis=0)
    gains = 1 + change * np.maximum(1 - 2 / np.maximum(scatter, 1e-12), 0)
    samples[:, at] -= (gains * live[:, None]).astype(np.float32)[:, event] * mean
    return common
