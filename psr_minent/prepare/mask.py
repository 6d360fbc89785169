"""The user's own mask: `--zap` and `--freq-range`."""

from dataclasses import replace

import numpy as np

from ..observation import Observation
from ..options import Options


def masked(obs: Observation, options: Options) -> Observation:
    """`obs` with zero weight in the channels that the user left out."""
    if not (options.zap or options.freq_range):
        return obs
    nchan, (low, high) = obs.shape[1], options.freq_range or (0.0, np.inf)
    kept = (obs.freqs >= low) & (obs.freqs <= high)
    if not kept.any():
        band = f"{obs.freqs.min():.6g} to {obs.freqs.max():.6g} MHz"
        raise obs.error("has no channel in --freq-range", f"give part of its band, {band}")
    for first, last in options.zap:
        if last >= nchan:
            raise obs.error(f"has no channel {last} to zap", f"give channels 0 to {nchan - 1}")
        kept[:, first : last + 1] = False
    weights = obs.weights * kept
    if np.count_nonzero(weights.any(axis=0)) < 2 <= np.count_nonzero(obs.weights.any(axis=0)):
        cause = "has fewer than two channels left by --zap and --freq-range"
        raise obs.error(cause, "leave more of the band in")
    return replace(obs, weights=weights)
